"""Linear terms beside the curve: their coding for the core, and their coefficients."""

import unicodedata
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ._columns import Columns
from ._errors import PoolrsError, SparseDataWarning, warn
from ._results import data_frame
from ._terms import named_columns
from ._validation import FloatArray

MAX_TERMS = 100
_MAX_CELLS = 50_000_000
"""The most pools times terms, which bounds the memory of the dense matrices."""
_ALIKE = 1e-7
"""A spread under this share of the people's own counts as none."""


class Coding:
    """The terms, centred at the people's weighted mean and scaled to a spread of one."""

    def __init__(self, columns: Columns) -> None:
        self.terms = columns.terms
        self.labels = [label for term in self.terms for label in term.labels]
        count, n_pools = len(self.labels), len(columns.labels)
        if count > MAX_TERMS or count * n_pools > _MAX_CELLS:
            largest = max(self.terms, key=lambda term: len(term.labels))
            raise PoolrsError(
                f"adjust needs {count:,} coefficients, {len(largest.labels):,} of them for "
                f"{largest.name}, but the limit is {min(MAX_TERMS, _MAX_CELLS // n_pools)}. Merge "
                "categories, or give a numeric column as numbers."
            )
        if len(set(self.labels)) < count:
            raise PoolrsError("Two terms in adjust have the same name. Rename one.")
        self.centres, self.scales = np.zeros(count), np.zeros(count)
        self.pool_means = np.zeros((count, n_pools))
        if not count:
            return
        shares, weights = columns.shares(), columns.relative_weights()
        self._informative = columns.pool_totals(weights) > 0
        people = (shares > 0) & self._informative[columns.codes]
        regressors = (
            term.regressor(term.values, which)
            for term in self.terms
            for which in range(len(term.labels))
        )
        for place, regressor in enumerate(regressors):
            self.centres[place] = np.average(regressor, weights=weights)
            self.scales[place] = np.ptp(regressor[people])
            self.pool_means[place] = columns.pool_totals(
                shares * (regressor - self.centres[place])
            ) / (self.scales[place] or 1)

    def check_identified(self, columns: Columns) -> None:
        """Refuse a term that the pools cannot tell from the covariate or the earlier terms."""
        for term in self.terms:
            if not term.labels:
                raise PoolrsError(f"{term.name} is the same for everyone. Leave it out of adjust.")
        if not self.labels:
            return
        means, covariate = self.pool_means[:, self._informative], columns.names.covariate
        if means.shape[1] < len(means) + 4:
            raise PoolrsError(
                f"Too few pools: the curve and {len(means)} coefficients need at least "
                f"{len(means) + 4}, but there are {means.shape[1]}. Adjust for less."
            )
        x = columns.pool_totals(columns.shares() * (columns.x - np.median(columns.x)))[
            self._informative
        ]
        design = np.vstack([x / (np.ptp(x) or 1), means])
        design -= design.mean(axis=1, keepdims=True)
        triangle = np.asarray(np.linalg.qr(design.T, mode="r"))
        for place, label in enumerate(self.labels, start=1):
            whole = np.linalg.norm(design[place])
            if self.scales[place - 1] == 0:
                cause = "is the same for everyone"
            elif whole < _ALIKE * np.sqrt(len(x)):
                cause = "has the same mix in every pool, so no result shows its effect"
            elif abs(triangle[place, place]) < _ALIKE * whole:
                weights = np.linalg.lstsq(design[:place].T, design[place], rcond=None)[0]
                others = [
                    name
                    for name, weight in zip([covariate, *self.labels], weights, strict=False)
                    if abs(weight) > 1e-6
                ]
                cause = f"is collinear with {' and '.join(others)} in the pools"
            else:
                continue
            raise PoolrsError(f"{label} {cause}. Leave it out of adjust.")

    def offsets(self, adjust: Any) -> list[FloatArray]:
        """Code the caller's values, one array for each coefficient. Absent terms stay at zero."""
        given = {} if adjust is None else named_columns(adjust)
        known = [term.name for term in self.terms]
        if given is None:
            raise PoolrsError(
                f'adjust must give values by name, as in adjust={{"sex": "female"}}, '
                f"not {adjust!r:.60}."
            )
        if unknown := [name for name in given if name not in known]:
            adjusted = f"only for {', '.join(known)}" if known else "for nothing"
            raise PoolrsError(f"adjust names {unknown[0]!r}, but the fit is adjusted {adjusted}.")
        offsets: list[FloatArray] = []
        for term in self.terms:
            values = term.code(given[term.name]) if term.name in given else None
            if values is not None and np.isinf(values).any():
                raise PoolrsError(f"{term.name} is infinite in adjust. Give finite values.")
            for which in range(len(term.labels)):
                centre, scale = self.centres[len(offsets)], self.scales[len(offsets)]
                offsets.append(
                    np.zeros(())
                    if values is None
                    else np.asarray((term.regressor(values, which) - centre) / scale)
                )
        return offsets

    def one_setting(self, adjust: Any) -> FloatArray:
        """Code values that must be the same at every point."""
        offsets = self.offsets(adjust)
        if any(offset.size != 1 or np.isnan(offset).any() for offset in offsets):
            raise PoolrsError("Here adjust takes one value for each name, which is not missing.")
        return np.array([offset.item() for offset in offsets], dtype=np.float64)


def warn_of_stray_levels(columns: Columns) -> None:
    """Warn of what may be a mistyped category. Genotypes such as Aa and AA forbid refusing it."""
    for term in columns.terms:
        spellings: dict[str, str] = {}
        for code, level in enumerate(term.levels or ()):
            folded = " ".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(".")
            pools = columns.codes[term.values == code]
            if (other := spellings.setdefault(folded, level)) != level:
                warn(
                    f"{term.name} has both {other!r} and {level!r}, which count as two categories. "
                    "Spell them alike if they are one.",
                    UserWarning,
                )
            elif pools.min() == pools.max():
                warn(
                    f"{term.name} is {level!r} only in {columns.pool_name(int(pools[0]))}, so one "
                    "assay decides its effect. Check its spelling, or merge it with another "
                    "category.",
                    SparseDataWarning,
                )


class Coefficient(NamedTuple):
    """One term's effect on the mean response, with its 95% confidence limits."""

    estimate: float
    standard_error: float
    low: float
    high: float


class Coefficients(Mapping[str, Coefficient]):
    """The effects of the terms in `adjust`, by name, from `Fit.coefficients`.

    A numeric column has one coefficient under its own name, for a rise of one unit. A categorical
    column has one named like "sex[male]" for each level but its reference.
    """

    __slots__ = ("_references", "_rows")

    def __init__(self, rows: Mapping[str, Coefficient], references: Mapping[str, str]) -> None:
        self._rows, self._references = dict(rows), dict(references)

    @property
    def reference_levels(self) -> Mapping[str, str]:
        """The level that each categorical column's coefficients are compared with."""
        return MappingProxyType(self._references)

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each coefficient, indexed by its name."""
        columns = zip(Coefficient._fields, zip(*self.values(), strict=True), strict=True)
        return data_frame([("term", list(self)), *columns]).set_index("term")

    def __getitem__(self, name: str) -> Coefficient:
        if name not in self._rows:
            raise KeyError(f"{name!r} is not among the coefficients: {', '.join(self._rows)}")
        return self._rows[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._rows, self._references)

    def __repr__(self) -> str:
        shown = [f"{name} {row.estimate:.4g}" for name, row in self.items()]
        return f"<Coefficients: {', '.join(shown[:4])}{', ...' * (len(shown) > 4)}>"
