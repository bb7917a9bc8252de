"""The kinds of term. To add one, subclass `Term`, list it in `KINDS`, and have the parser build it.

A term is a product of *margins*: numbers, categories and curves. It declares the *pieces* of the
model matrix that it spans: its null space, which has a flat prior, and those with another prior.
It also declares its *view*, from which its figure, its table and its default points are made.
Fitting, intervals, tests, scoring and saving see only those.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from ..._base.errors import PoolrsError, warn
from ..._inputs.variables import Variable
from .covariates import Covariate

Categorical: TypeAlias = Collection[str]
"""The columns that hold categories, which only the data can tell."""

_MOST_CODES, _WIDEST_CODES = 6, 10
"""So few whole numbers, over less than this range, look like codes for categories."""
_MOST_NUMBERS = 3
"""In one interaction. A figure has two axes, and can show the effect of a third."""


class Piece(NamedTuple):
    """A product of margins: a block of the model matrix, before its nodes and scales are known."""

    factors: frozenset[Covariate] = frozenset()
    categories: frozenset[Covariate] = frozenset()
    axes: frozenset[Covariate] = frozenset()
    """The curves, which hold nothing of the null space."""
    period: float | None = None
    """That of a curve whose ends meet."""
    prior: Literal["flat", "smooth", "known"] = "flat"
    """A known coefficient is 1."""


class View(NamedTuple):
    """How a term is shown."""

    along: tuple[Covariate, ...] = ()
    """The numbers on the axes: one for curves and two for a surface. With none, it is levels."""
    groups: tuple[Covariate, ...] = ()
    """The categories. Each combination of their levels has its own point, curve or surface."""
    per: Covariate | None = None
    """The number whose effect is shown, for a rise of one unit. Without it, the mean is shown."""
    period: float | None = None
    """If it repeats, one cycle is shown."""


@dataclass(frozen=True)
class Term(ABC):
    """One part of a formula."""

    covariates: tuple[Covariate, ...]

    is_smooth: ClassVar[bool] = False
    """Whether it has a curve, in place of coefficients to report."""
    is_estimated: ClassVar[bool] = True
    """Whether it has anything to test."""

    @property
    def margins(self) -> tuple[Covariate, ...]:
        """All that it is a product of."""
        return self.covariates

    @property
    def key(self) -> Hashable:
        """What two ways of writing the same term have in common."""
        return type(self), frozenset(self.covariates)

    @property
    def bounded(self) -> tuple[Covariate, ...]:
        """The numbers beyond whose range in the study it is unknown."""
        return ()

    @property
    def numbers(self) -> tuple[Covariate, ...]:
        """The margins that cannot hold categories."""
        return tuple(each for each in self.margins if each.needs_numbers)

    def null_space(self, categorical: Categorical) -> list[Piece]:
        """List its pieces that have a flat prior."""
        return []

    def penalised(self, categorical: Categorical) -> list[Piece]:
        """List its other pieces."""
        return []

    @abstractmethod
    def view(self, categorical: Categorical) -> View:
        """Say how it is shown."""

    def implied(self, categorical: Categorical) -> list["Term"]:
        """List the terms that it brings into the model."""
        return []

    def includes(self, other: "Term") -> bool:
        """Say whether another term would add nothing to it, and is no part of it to test alone."""
        return False

    def bends(self, piece: Piece) -> bool:
        """Say whether one of its pieces would be zero if it were a straight line."""
        return False

    def centred(self, piece: Piece) -> frozenset[Covariate]:
        """List the factors of one of its pieces that may be measured from their means."""
        return piece.factors

    def check(self, columns: Mapping[str, Variable], terms: Collection["Term"]) -> None:
        """Refuse columns that do not suit it. `terms` are all of the formula's."""
        for covariate in self.numbers:
            column = columns[covariate.column]
            if column.levels is not None:
                raise PoolrsError(
                    f"{self} needs numbers, but {column.name} holds categories, such as "
                    f"{column.levels[0]!r}. Write {column.name} by itself, or after by= in a "
                    "smooth of something else."
                )
            if column.is_date and covariate.needs_numbers:
                raise PoolrsError(
                    f"{column.name} holds dates, which have no zero, so {covariate} has no "
                    f"meaning. Write {column.name} for a straight line, or s({column.name})."
                )


@dataclass(frozen=True)
class Linear(Term):
    """A slope in a number, a level for each category, or an interaction: a product of those."""

    def null_space(self, categorical: Categorical) -> list[Piece]:
        return [_product(self.covariates, categorical)]

    def view(self, categorical: Categorical) -> View:
        numbers, categories = _split(self.covariates, categorical)
        return View(numbers[:2], categories, numbers[2] if numbers[2:] else None)

    def check(self, columns: Mapping[str, Variable], terms: Collection[Term]) -> None:
        super().check(columns, terms)
        count = sum(columns[each.column].levels is None for each in self.covariates)
        if count > _MOST_NUMBERS:
            raise PoolrsError(
                f"{self} multiplies {count} numbers, but at most {_MOST_NUMBERS} are allowed. If "
                "some are codes for categories, put them in C(). Or add a column for the product."
            )

    def __str__(self) -> str:
        return _joined(self.covariates)


@dataclass(frozen=True)
class Smooth(Term):
    """A curve in one number, or a surface in two.

    A curve is a straight line plus a curve that has no line in it. A surface is that in each
    number, the product of their lines, and a curve in both. A curve with a period has no line.
    `by` multiplies each of those.
    """

    by: tuple[Covariate, ...] = ()
    period: float | None = None

    is_smooth: ClassVar[bool] = True

    @property
    def margins(self) -> tuple[Covariate, ...]:
        return self.covariates + self.by

    @property
    def key(self) -> Hashable:
        return super().key, frozenset(self.by), self.period

    @property
    def bounded(self) -> tuple[Covariate, ...]:
        return () if self.period else self.covariates

    @property
    def numbers(self) -> tuple[Covariate, ...]:
        return self.covariates + super().numbers

    def null_space(self, categorical: Categorical) -> list[Piece]:
        by = _product(self.by, categorical)
        return [by, *(by._replace(factors=by.factors | some) for some in _subsets(self.bounded))]

    def penalised(self, categorical: Categorical) -> list[Piece]:
        by = _product(self.by, categorical)._replace(period=self.period, prior="smooth")
        return [by._replace(axes=some) for some in _subsets(self.covariates)]

    def view(self, categorical: Categorical) -> View:
        numbers, categories = _split(self.by, categorical)
        return View(self.covariates, categories, numbers[0] if numbers else None, self.period)

    def implied(self, categorical: Categorical) -> list[Term]:
        numbers, categories = _split(self.by, categorical)
        return [Linear(categories)] if categories and not numbers else []

    def includes(self, other: Term) -> bool:
        is_line = isinstance(other, Linear) and set(other.covariates) <= set(self.bounded)
        return is_line and not self.by

    def bends(self, piece: Piece) -> bool:
        if self.period:  # a line whose ends meet is flat
            return bool(piece.axes)
        return bool(piece.axes) or len(piece.factors & set(self.covariates)) > 1

    def centred(self, piece: Piece) -> frozenset[Covariate]:
        # A varying coefficient multiplies the number itself, whose zero has a meaning.
        is_varying = piece.axes or len(piece.factors) > 1
        return piece.factors - set(self.by) if is_varying else piece.factors

    def check(self, columns: Mapping[str, Variable], terms: Collection[Term]) -> None:
        super().check(columns, terms)
        for covariate in self.covariates:
            name, values = covariate.column, covariate.apply(columns[covariate.column].values)
            if self.period:
                self._check_period(columns[name], self.period)
            if not ((values > values.min()) & (values < values.max())).any():
                raise PoolrsError(
                    f"{self} needs at least 3 distinct values of {name}, but there are 2. Write "
                    f"{name} without s()."
                )
        numbers = [each for each in self.by if columns[each.column].levels is None]
        if len(numbers) > 1:
            raise PoolrsError(
                f"{self} has {len(numbers)} numbers after by=, which takes one at most. If they "
                f"are codes for categories, write by={':'.join(f'C({x.column})' for x in numbers)}."
            )
        if numbers and not numbers[0].function:
            self._warn_if_coded(columns[numbers[0].column], terms)

    def _check_period(self, column: Variable, period: float) -> None:
        phases = np.round(np.mod((column.values - column.values.min()) / period, 1), 9) % 1
        if not ((phases > 0) & (phases < phases.max())).any():
            unit = "days" if column.is_date else f"the units of {column.name}"
            raise PoolrsError(
                f"{self} needs values at 3 or more places in its cycle. Give the period in {unit}."
            )

    def _warn_if_coded(self, by: Variable, terms: Collection[Term]) -> None:
        width = np.ptp(by.values)
        is_full = Smooth(self.covariates, (), self.period) in terms and width == 1
        is_coded = width < _WIDEST_CODES and np.all(by.values == by.values.round())
        if is_coded and not is_full and len(np.unique(by.values)) <= _MOST_CODES:
            warn(
                f"{self} takes {by.name} as an amount that multiplies one curve, but it has only "
                f"a few whole values. For a curve in each group, write by=C({by.name}).",
                UserWarning,
            )

    def __str__(self) -> str:
        by = [f"by={_joined(self.by)}"] if self.by else []
        period = [f"period={self.period:.15g}"] if self.period else []
        return f"s({', '.join([*map(str, self.covariates), *by, *period])})"


@dataclass(frozen=True)
class Offset(Term):
    """A number that is added to each person's predictor as it is."""

    is_estimated: ClassVar[bool] = False

    @property
    def numbers(self) -> tuple[Covariate, ...]:
        return self.covariates

    def penalised(self, categorical: Categorical) -> list[Piece]:
        return [Piece(frozenset(self.covariates), prior="known")]

    def view(self, categorical: Categorical) -> View:
        return View(self.covariates)

    def centred(self, piece: Piece) -> frozenset[Covariate]:
        return frozenset()

    def check(self, columns: Mapping[str, Variable], terms: Collection[Term]) -> None:
        super().check(columns, terms)
        if (column := columns[self.covariates[0].column]).is_date:
            raise PoolrsError(f"{self} needs amounts, but {column.name} holds dates.")

    def __str__(self) -> str:
        return f"offset({self.covariates[0]})"


@dataclass(frozen=True)
class RandomEffect(Term):
    """A normal effect for each combination of some columns' values, with one variance.

    Its levels may be far too many for a block, so it has no pieces. See `Structure.groupings`.
    """

    @property
    def name(self) -> str:
        """What follows its bar."""
        return ":".join(each.column for each in self.covariates)

    def view(self, categorical: Categorical) -> View:
        return View(groups=self.covariates)

    def check(self, columns: Mapping[str, Variable], terms: Collection[Term]) -> None:
        own = {each.column for each in self.covariates}
        for term in terms if all(columns[name].levels for name in own) else ():
            fixed = term.by if isinstance(term, Smooth) else term.covariates
            spans = all(columns[each.column].levels for each in fixed)
            if spans and own <= {each.column for each in fixed}:
                raise PoolrsError(
                    f"{term} already gives each {self.name} a level of its own, which leaves "
                    f"nothing for {self}. Remove one."
                )

    def __str__(self) -> str:
        return f"(1 | {self.name})"


KINDS: dict[str, type[Term]] = {
    "linear": Linear,
    "smooth": Smooth,
    "offset": Offset,
    "random": RandomEffect,
}
"""By their names in a model file."""


def _split(
    margins: Iterable[Covariate], categorical: Categorical
) -> tuple[tuple[Covariate, ...], tuple[Covariate, ...]]:
    """Part the numbers from the categories."""
    return (
        tuple(each for each in margins if each.column not in categorical),
        tuple(each for each in margins if each.column in categorical),
    )


def _product(margins: Iterable[Covariate], categorical: Categorical) -> Piece:
    numbers, categories = _split(margins, categorical)
    return Piece(frozenset(numbers), frozenset(categories))


def _subsets(margins: tuple[Covariate, ...]) -> list[frozenset[Covariate]]:
    return [frozenset(some) for size in (1, 2) for some in combinations(margins, size)]


def _joined(margins: Iterable[Covariate]) -> str:
    return ":".join(map(str, margins))
