"""Readings that were repeated, or not, according to the earlier ones.

A clinic repeats a reading that was high. The second then falls short of the first, by regression
to the mean, and that must not pass for the occasion's level, nor for a smaller error. So each
later reading is compared with the mean of that person's earlier ones, whose error is U:

    E[difference | earlier] = level - E[U | earlier]
    E[(difference - level)^2 | earlier] = error^2 + E[U^2 | earlier]

Both hold under any rule that looks only at earlier readings and the other covariates. The moments
of U come from the density of everyone's first reading, which no such rule has touched. Where all
are repeated, they average to zero and to U's variance, which gives the usual estimates.
"""

import numpy as np

from .._base.validation import FloatArray
from .density import Likelihood
from .readings import Readings

_MOST_ROUNDS = 8
_SETTLED = 2e-3
"""A round changes the error, and the levels in units of it, by less than this."""


class _FirstReadings:
    """How true values are distributed, judging by one reading of each person."""

    def __init__(self, first: FloatArray, predictors: FloatArray, error: float) -> None:
        self._centres = first.mean() + predictors @ (predictors.T @ first)
        self._spread = max(float(np.std(first - self._centres)), error)
        seen, self._error = (first - self._centres) / self._spread, error / self._spread
        kinds = np.zeros(len(seen), dtype=np.int64)
        self._density = Likelihood(seen, kinds, np.array([self._error])).fit(0.0)

    def errors_of(self, means: FloatArray, counts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return E[U] and E[U^2], for each person's mean of so many readings."""
        seen, moments = (means - self._centres) / self._spread, np.zeros((2, len(means)))
        for count in np.unique(counts[counts > 0]):
            error, rows = self._error / np.sqrt(count), counts == count
            mean, spread = self._density.posterior_moments(seen[rows], error)
            moments[:, rows] = -error * mean, error**2 * (mean**2 + spread**2)
        return moments[0] * self._spread, moments[1] * self._spread**2


def allow_for_selection(readings: Readings, predictors: FloatArray) -> Readings:
    """Estimate the levels and the error afresh, where some readings were not made.

    `predictors` has centred, orthonormal columns that span the other covariates.
    """
    if readings.table is None or not np.isnan(readings.table).any():
        return readings
    # A reading that depends on another was made of fewer people, wherever its column stands.
    order = np.argsort(np.isnan(readings.table).sum(axis=0), kind="stable")
    is_read, table = ~np.isnan(readings.table[:, order]), np.nan_to_num(readings.table[:, order])
    before = np.cumsum(is_read, axis=1) - is_read * 1.0
    says = is_read * before / (before + 1)  # one over the variance of a difference
    error, last = readings.error, None
    for _ in range(_MOST_ROUNDS):
        first = _FirstReadings(np.sum(table * (before == 0), axis=1), predictors, error)
        levels, regressions, squares = np.zeros(len(order)), np.zeros(len(order)), 0.0
        for place in np.flatnonzero(says.any(axis=0)):
            earlier = table[:, :place].sum(axis=1) / np.maximum(before[:, place], 1)
            mean, square = first.errors_of(earlier, before[:, place])
            differences, own = table[:, place] - earlier, says[:, place]
            levels[place] = np.average(differences + mean, weights=own)
            regressions[place] = np.average(mean, weights=own)
            excess = square - error**2 / np.maximum(before[:, place], 1)
            squares += own @ ((differences - levels[place]) ** 2 - excess)
            table[:, place] -= levels[place] * is_read[:, place]
        gap = 0.5 * np.log(max(squares / readings.df / error**2, 0.25))
        # The plain iteration circles where only the most extreme readings were repeated.
        length = 1.0 if last is None or last[1] == gap else last[0] / (last[1] - gap)
        step = gap * float(np.clip(length, 0.2, 3))
        error, last = error * float(np.exp(step)), (step, gap)
        if max(abs(step), np.abs(levels).max() / error) < _SETTLED:
            break

    counts, named = readings.counts, int(np.argmin(order))
    means = table.sum(axis=1) / counts
    completed = means - (1 - counts / len(order)) * first.errors_of(means, counts)[0]
    offset = np.nanmean(readings.table[:, 0] - table[:, named])  # the named column keeps its level
    later = says.any(axis=0)
    moves = is_read[:, later] / counts[:, None] - (np.arange(len(order)) == named)[later]
    # Regression to the mean grows as the error's square, so a larger error moves the levels too.
    with_error = -moves @ regressions[later] * 2 / np.sqrt(2 * readings.df)
    alone = moves * error / np.sqrt(says[:, later].sum(axis=0))
    return readings._replace(
        means=means + offset,
        error=error,
        unselected=completed + offset,
        level_errors=np.column_stack([with_error, alone]),
    )
