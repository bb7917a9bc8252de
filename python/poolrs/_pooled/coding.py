"""Linear terms beside the curve, coded for the core."""

from typing import Any

import numpy as np

from .._base.errors import PoolrsError, warn
from .._base.rank import ALIKE, dependent_columns
from .._base.validation import DATES_HINT, FloatArray, whole_column_hint
from .._inputs.alignment import warn_if_misaligned
from .._inputs.columns import Columns
from .._inputs.variables import named_columns
from .._tables.header import find_column, fold

MAX_TERMS = 100
_MAX_CELLS = 50_000_000
"""The most pools times terms, which bounds the memory of the dense matrices."""


class Coding:
    """The terms, centred at the people's weighted mean and scaled to a spread of one."""

    def __init__(self, columns: Columns, population: FloatArray | None = None) -> None:
        self.terms = columns.variables
        self.labels = [label for term in self.terms for label in term.labels]
        count, n_pools = len(self.labels), len(columns.labels)
        if count > MAX_TERMS or count * n_pools > _MAX_CELLS:
            largest = max(self.terms, key=lambda term: len(term.labels))
            is_dated = whole_column_hint((largest.levels or ())[:200]) == DATES_HINT
            fix = (
                DATES_HINT if is_dated else "Merge categories, or give a numeric column as numbers."
            )
            raise PoolrsError(
                f"adjust needs {count:,} coefficients, {len(largest.labels):,} of them for "
                f"{largest.name}, but at most {min(MAX_TERMS, _MAX_CELLS // n_pools)} are "
                f"allowed. {fix}"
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
        weights = weights if population is None else population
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
        dependent, names = dict(dependent_columns(design.T)), [covariate, *self.labels]
        for place, label in enumerate(self.labels, start=1):
            if self.scales[place - 1] == 0:
                cause = "is the same for everyone"
            elif np.linalg.norm(design[place]) < ALIKE * np.sqrt(len(x)):
                cause = "has the same mix in every pool, so no result shows its effect"
            elif place in dependent:
                others = [names[other] for other in dependent[place]]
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
        if unknown := [name for name in given if fold(name) not in map(fold, known)]:
            adjusted = f"only for {', '.join(known)}" if known else "for nothing"
            raise PoolrsError(f"adjust names {unknown[0]!r}, but the fit is adjusted {adjusted}.")
        header = list(given)
        given = {
            name: given[header[find_column(header, name, "adjust")]]
            for name in dict.fromkeys(known[find_column(known, key, "The fit")] for key in header)
        }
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

    def check_points(self, x: Any, adjust: Any) -> None:
        """Warn if the points and `adjust` do not line up, or if `x` holds terms that go unused."""
        if not self.terms:
            return
        warn_if_misaligned({"x": x, "adjust": adjust})
        header = set(map(fold, named_columns(x) or ())) if adjust is None else ()
        if unused := [term.name for term in self.terms if fold(term.name) in header]:
            warn(
                f"Only the covariate is taken from x, so the result is at the study's mean of "
                f"{', '.join(unused)}. For each row's own values, pass adjust=x[{unused}] too. For "
                "the mean, pass only the covariate's column.",
                UserWarning,
            )

    def one_setting(self, adjust: Any) -> FloatArray:
        """Code values that must be the same at every point."""
        offsets = self.offsets(adjust)
        if any(offset.size != 1 or np.isnan(offset).any() for offset in offsets):
            raise PoolrsError("Here adjust takes one value for each name, which is not missing.")
        return np.array([offset.item() for offset in offsets], dtype=np.float64)


def refuse_collinear_covariates(columns: Columns) -> None:
    """Refuse a covariate that follows from the others, since no window could separate them."""
    names = columns.names.covariates
    if len(names) < 2:
        return
    x = columns.x[columns.shares() > 0]
    x = (x - x.mean(axis=0)) / np.ptp(x, axis=0)
    for place, others in dependent_columns(x):
        raise PoolrsError(
            f"{names[place]} is collinear with {' and '.join(names[other] for other in others)}, "
            "as a copy, a change of units or a sum would be, so their effects cannot be told "
            "apart. Leave one out."
        )
