"""The kinds of term. To add one, subclass `Term`, and have the parser build it.

A term is a product of *margins*: numbers, categories and curves. It declares the *pieces* of the
model matrix that it spans: its null space, which has a flat prior, and those that are penalised.
It also declares its *view*, from which its figure, its table and its default points are made.
Fitting, intervals, tests, scoring and saving see only those.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from ..._base.errors import PoolrsError, warn
from ..._inputs.variables import Variable
from .covariates import Covariate

Categorical: TypeAlias = Collection[str]
"""The columns that hold categories, which only the data can tell."""

_MOST_CODES, _WIDEST_CODES = 6, 10
"""So few whole numbers, over less than this range, look like codes for categories."""


class Piece(NamedTuple):
    """A product of margins: a block of the model matrix, before its nodes and scales are known."""

    axes: frozenset[Covariate] = frozenset()
    """The curves. A piece that has any has the smooth prior, and no straight line in it."""
    factors: frozenset[Covariate] = frozenset()
    category: Covariate | None = None


class View(NamedTuple):
    """How a term is shown."""

    along: tuple[Covariate, ...] = ()
    """The numbers on the axes: one for curves and two for a surface. With none, it is levels."""
    groups: tuple[Covariate, ...] = ()
    """The categories, each of whose levels has its own point, curve or surface."""
    per: Covariate | None = None
    """The number whose effect is shown, for a rise of one unit. Without it, the mean is shown."""


@dataclass(frozen=True)
class Term(ABC):
    """One part of a formula."""

    covariates: tuple[Covariate, ...]

    is_smooth: ClassVar[bool] = False
    """Whether it is known only within its covariates' range, and has no coefficients to report."""

    @property
    def margins(self) -> tuple[Covariate, ...]:
        """All that it is a product of."""
        return self.covariates

    @abstractmethod
    def null_space(self, categorical: Categorical) -> list[Piece]:
        """List its pieces that have a flat prior."""

    def penalised(self, categorical: Categorical) -> list[Piece]:
        """List its other pieces."""
        return []

    @abstractmethod
    def view(self, categorical: Categorical) -> View:
        """Say how it is shown."""

    def implied(self, categorical: Categorical) -> list["Term"]:
        """List the terms that it brings into the model."""
        return []

    def bends(self, piece: Piece) -> bool:
        """Say whether one of its pieces would be zero if it were a straight line."""
        return False

    def is_centred(self, factor: Covariate, piece: Piece) -> bool:
        """Say whether a factor of one of its pieces is measured from its mean."""
        return True

    def check(self, columns: Mapping[str, Variable], terms: Collection["Term"]) -> None:
        """Refuse columns that do not suit it. `terms` are all of the formula's."""
        for covariate in self.margins:
            if covariate.needs_numbers:
                self._require_numbers(columns[covariate.column])

    def _require_numbers(self, column: Variable) -> None:
        if column.levels is not None:
            raise PoolrsError(
                f"{self} needs numbers, but {column.name} holds categories, such as "
                f"{column.levels[0]!r}. Write {column.name} by itself, or after by= in a smooth "
                "of something else."
            )


@dataclass(frozen=True)
class Linear(Term):
    """A slope in a number, or a level for each category."""

    def null_space(self, categorical: Categorical) -> list[Piece]:
        return [_product(self.covariates[0], categorical)]

    def view(self, categorical: Categorical) -> View:
        is_levels = self.covariates[0].column in categorical
        return View(groups=self.covariates) if is_levels else View(self.covariates)

    def __str__(self) -> str:
        return str(self.covariates[0])


@dataclass(frozen=True)
class Smooth(Term):
    """A curve in one number, or a surface in two.

    A curve is a straight line plus a curve that has no line in it. A surface is that in each
    number, the product of their lines, and a curve in both. `by` multiplies each of those.
    """

    by: Covariate | None = None

    is_smooth: ClassVar[bool] = True

    @property
    def margins(self) -> tuple[Covariate, ...]:
        return (*self.covariates, self.by) if self.by else self.covariates

    def null_space(self, categorical: Categorical) -> list[Piece]:
        by = self._multiplier(categorical)
        return [by, *(by._replace(factors=by.factors | some) for some in self._subsets())]

    def penalised(self, categorical: Categorical) -> list[Piece]:
        return [self._multiplier(categorical)._replace(axes=some) for some in self._subsets()]

    def view(self, categorical: Categorical) -> View:
        if self.by and self.by.column in categorical:
            return View(self.covariates, (self.by,))
        return View(self.covariates, per=self.by)

    def implied(self, categorical: Categorical) -> list[Term]:
        return [Linear((self.by,))] if self.by and self.by.column in categorical else []

    def bends(self, piece: Piece) -> bool:
        return bool(piece.axes) or len(piece.factors & set(self.covariates)) > 1

    def is_centred(self, factor: Covariate, piece: Piece) -> bool:
        # A varying coefficient multiplies the number itself, whose zero has a meaning.
        return factor != self.by or not (piece.axes or len(piece.factors) > 1)

    def check(self, columns: Mapping[str, Variable], terms: Collection[Term]) -> None:
        for column in (columns[each.column] for each in self.covariates):
            self._require_numbers(column)
            values = column.values
            if not ((values > values.min()) & (values < values.max())).any():
                raise PoolrsError(
                    f"{self} needs at least 3 distinct values of {column.name}, but there are 2. "
                    f"Write {column.name} without s()."
                )
        super().check(columns, terms)
        if self.by and not self.by.function and columns[self.by.column].levels is None:
            self._warn_if_coded(columns[self.by.column], terms)

    def _warn_if_coded(self, by: Variable, terms: Collection[Term]) -> None:
        width = np.ptp(by.values)
        is_full = Smooth(self.covariates) in terms and width == 1
        is_coded = width < _WIDEST_CODES and np.all(by.values == by.values.round())
        if is_coded and not is_full and len(np.unique(by.values)) <= _MOST_CODES:
            warn(
                f"{self} takes {by.name} as an amount that multiplies one curve, but it has only "
                f"a few whole values. For a curve in each group, write by=C({by.name}).",
                UserWarning,
            )

    def _multiplier(self, categorical: Categorical) -> Piece:
        return _product(self.by, categorical) if self.by else Piece()

    def _subsets(self) -> list[frozenset[Covariate]]:
        return [frozenset(some) for size in (1, 2) for some in combinations(self.covariates, size)]

    def __str__(self) -> str:
        return f"s({', '.join(map(str, self.covariates))}{f', by={self.by}' * bool(self.by)})"


def _product(covariate: Covariate, categorical: Categorical) -> Piece:
    if covariate.column in categorical:
        return Piece(category=covariate)
    return Piece(factors=frozenset([covariate]))
