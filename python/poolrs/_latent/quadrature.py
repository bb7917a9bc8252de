"""Each person as a pool of the true values that they may have.

A reading is W = X + U, where the error U is normal. The true X is c + E, where c is what the other
covariates predict, and E has a smooth density. Then the mean of a person's result, given all that
was seen of them, is the mean of m(X) over the posterior of X. A few quadrature nodes stand for that
posterior, with their weights as volumes. Pools may be sorted on W, since W is given.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import PoolrsError, SparseDataWarning, warn
from .._base.validation import FloatArray, number, read_only
from .._inputs.columns import Columns
from .._inputs.variables import Variable
from .density import Likelihood
from .readings import Readings
from .selection import allow_for_selection

_STEPS = 0.55 * np.arange(-7, 8)
"""Where a person's nodes lie, in standard deviations of their posterior."""
_FEWEST_PEOPLE = 30
_LEAST_RELIABILITY = 0.1
_LOW_RELIABILITY = 0.5
_ENOUGH_FOR_BENDS = 200
"""With so many people, another covariate may predict this one by more than a straight line."""
_BEYOND = 0.2
"""The range of X leaves out so much of a person at each end, as the range of a sample would."""


class Quadrature(NamedTuple):
    """The true values that each person may have."""

    name: str
    error: float
    """The standard deviation of one reading."""
    is_estimated: bool
    nodes: FloatArray
    """A row for each person."""
    weights: FloatArray
    """The posterior probability of each."""

    def expand(self, columns: Columns) -> Columns:
        """Give each node a row, whose size is its weight."""
        count, values = self.nodes.shape[1], self.nodes.ravel()
        roles = {role: np.repeat(each, count) for role, each in columns.roles.items()}
        return Columns(
            values if columns.x.ndim == 1 else np.empty((len(values), 0)),
            np.repeat(columns.z, count),
            np.repeat(columns.codes, count),
            columns.labels,
            {**roles, "size": self.weights.ravel()},
            columns.names,
            tuple(
                replace(
                    each,
                    values=values if each.name == self.name else np.repeat(each.values, count),
                )
                for each in columns.variables
            ),
        )

    def pack(self) -> tuple[dict[str, Any], dict[str, FloatArray]]:
        """Return a description and some arrays, for a model file."""
        arrays = {"selves": self.nodes.ravel(), "chances": self.weights.ravel()}
        return {"covariate_error": self[:3]}, arrays


def unpack_quadrature(model: Any, arrays: Any, columns: Columns) -> Quadrature | None:
    """Check what `Quadrature.pack` gave, if it is there."""
    if "covariate_error" not in model:
        return None
    name, error, is_estimated = model["covariate_error"]
    nodes, weights = (
        read_only(arrays[each].astype(np.float64).reshape(len(columns.z), -1))
        for each in ("selves", "chances")
    )
    is_sound = nodes.shape == weights.shape and np.isfinite(nodes).all() and (weights > 0).all()
    known = [*columns.names.covariates, *(each.name for each in columns.variables)]
    if not (is_sound and np.allclose(weights.sum(axis=1), 1) and name in known):
        raise ValueError("the true values of its covariate are malformed")
    error = number(error, "covariate_error", lambda value: value > 0, "positive")
    return Quadrature(str(name), error, bool(is_estimated), nodes, weights)


class Deconvolution:
    """The quadrature for a study's people, and its own uncertainty.

    `others` are the covariates that may predict this one. No true value lies under `lowest`.
    """

    def __init__(
        self, name: str, readings: Readings, others: Sequence[Variable], lowest: float = -np.inf
    ) -> None:
        self._predictors = _orthonormal_design(others, len(readings.means))
        readings = allow_for_selection(readings, self._predictors)
        means, counts, error, df, _, unselected, level_errors = readings
        unselected = means if unselected is None else unselected
        centres = unselected.mean() + self._predictors @ (self._predictors.T @ unselected)
        left = max(len(means) - 1 - self._predictors.shape[1], 1)
        self._spread = float(np.sqrt(np.sum((means - centres) ** 2) / left))
        _check(name, readings, self._spread, [each.name for each in others])

        # From here on, the unit is the spread of the readings about their centres.
        seen, (distinct, kinds) = (means - centres) / self._spread, np.unique(counts, False, True)
        errors = error / np.sqrt(distinct) / self._spread
        self._log_error_sd = float((2 * df) ** -0.5)
        self._density = Likelihood(seen, kinds, errors).fit(self._log_error_sd)
        own, self._offsets = errors[kinds, None], np.empty((len(seen), len(_STEPS)))
        for kind, each in enumerate(errors):
            mean, spread = self._density.posterior_moments(seen[kinds == kind], each)
            self._offsets[kinds == kind] = mean[:, None] + spread[:, None] * _STEPS
        self._level_errors = () if level_errors is None else (level_errors / self._spread / own).T
        self._places = seen[:, None] + own * self._offsets
        weights = self._density.posterior(self._places, self._offsets)
        values = _within_range(centres[:, None] + self._spread * self._places, weights, lowest)
        self.quadrature = Quadrature(
            name, error, df < np.inf, read_only(values), read_only(weights)
        )

    def shifts(self, means: FloatArray, columns: Columns) -> list[FloatArray]:
        """List independent errors in the pools' means, of one standard deviation each.

        `means` has each node's mean. A small change s in the logarithms of a person's weights moves
        their mean by the covariance of s with `means`.
        """
        weights, (grid, logs, covariance_factor) = self.quadrature.weights, self._density
        means = means.reshape(weights.shape)
        centred = weights * (means - np.sum(weights * means, axis=1, keepdims=True))
        centred *= columns.shares()[:, None]
        along = np.interp(self._places, grid, np.arange(len(grid)))
        cells = np.minimum(along.astype(np.intp), len(grid) - 2)
        above = centred * (along - cells)
        below = centred - above

        def moved(change: FloatArray) -> Any:
            parts = ((below, change[:-1]), (above, change[1:]))
            return sum(np.einsum("ij,ij->i", part, each[cells]) for part, each in parts)

        shifts = [columns.pool_totals(moved(change)) for change in covariance_factor.T]
        by_error = np.sum(centred * self._offsets**2, axis=1)
        shifts[-1] += self._log_error_sd * columns.pool_totals(by_error)
        by_reading = np.sum(centred * self._offsets, axis=1)
        if by_level := [columns.pool_totals(by_reading * each) for each in self._level_errors]:
            shifts[-1] += by_level[0]
            shifts += by_level[1:]
        by_centre = moved(-np.gradient(logs, grid))
        return shifts + [columns.pool_totals(by_centre * each) for each in self._predictors.T]


def _orthonormal_design(others: Sequence[Variable], n: int) -> FloatArray:
    """Span the categories, and a line in each number that may bend at its quartiles."""
    columns: list[Any] = []
    for each in others:
        if each.levels is not None:
            columns += [each.values == code for code in range(1, len(each.levels))]
        else:
            knots = np.unique(
                np.quantile(each.values, [0, 0.25, 0.5, 0.75] if n > _ENOUGH_FOR_BENDS else [0])
            )
            columns += [np.maximum(each.values - knot, 0) for knot in knots]
    design = np.column_stack([np.empty((n, 0)), *columns])
    design -= design.mean(axis=0)
    design /= np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    sizes, directions = np.linalg.eigh(design.T @ design)
    kept = sizes > 1e-9
    return np.asarray(design @ (directions[:, kept] / np.sqrt(sizes[kept])))


def _check(name: str, readings: Readings, spread: float, others: list[str]) -> None:
    if len(readings.means) < _FEWEST_PEOPLE:
        raise PoolrsError(
            f"covariate_error needs at least {_FEWEST_PEOPLE} people, to estimate how the true "
            f"{name} is distributed, but there are {len(readings.means)}."
        )
    error = readings.error * np.sqrt(np.mean(1 / readings.counts))
    given = f" among people who are alike in {', '.join(others)}" if others else ""
    facts = (
        f"The error in {name} has a standard deviation of {error:.3g}, and its measured values "
        f"have one of {spread:.3g}{given}"
    )
    if error >= np.sqrt(1 - _LEAST_RELIABILITY) * spread:
        raise PoolrsError(
            f"{facts}. With an error about as large as that spread, the readings say next to "
            "nothing of the true values. Check that covariate_error is a standard deviation, in "
            f"the units of {name}."
        )
    if error >= np.sqrt(1 - _LOW_RELIABILITY) * spread:
        warn(
            f"{facts}. So most of their variance is error, and the result leans hard on that "
            "error being normal and of the size given.",
            SparseDataWarning,
        )


def _within_range(values: FloatArray, weights: FloatArray, lowest: float) -> FloatArray:
    order = np.argsort(values, axis=None)
    totals = np.cumsum(weights.ravel()[order])
    ends = values.ravel()[order[np.searchsorted(totals, [_BEYOND, totals[-1] - _BEYOND])]]
    return np.asarray(np.clip(values, max(ends[0], lowest), ends[1]))
