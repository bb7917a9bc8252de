"""What random effects do to an estimate.

At a named level, its effect is added to the predictor. If a term's columns are left out, or the
level is new, the estimate is for the population of levels, and integrates over the effect.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..._base.validation import FloatArray, IntArray
from ..._core import LevelErrors
from ..families import Link
from ..formula.groupings import Grouping
from ..solve.solved import Solved, remembered


class Effects(NamedTuple):
    """The sum of the random effects in each of some rows, as a normal variable."""

    levels: IntArray
    """A column for each term: a position in `RandomEffects.effects`, or -1 for its population."""
    shifts: FloatArray
    variances: FloatArray

    def take(self, rows: slice | IntArray) -> "Effects":
        """Keep some rows."""
        return Effects(self.levels[rows], self.shifts[rows], self.variances[rows])


class RandomEffects(NamedTuple):
    """A model's random effects. It is all that a scorer needs of them."""

    groupings: Sequence[Grouping]
    effects: FloatArray
    """Each level's, term after term."""
    means: FloatArray
    variances: FloatArray

    @property
    def starts(self) -> list[int]:
        """Each term's first position in `effects`."""
        return [0, *accumulate(len(each.levels) for each in self.groupings[:-1])]

    def at(self, values: Mapping[str, FloatArray], size: int) -> Effects:
        """Find the effects in some rows. A label that is missing gives NaN."""
        levels = np.empty((size, len(self.groupings)), dtype=np.int64)
        shifts, variances = np.zeros((2, size))
        for term, (grouping, start) in enumerate(zip(self.groupings, self.starts, strict=True)):
            own = grouping.locate(values, size)
            levels[:, term] = np.where(own < 0, -1, own + start)
            shifts += np.where(own < 0, self.means[term], self.effects[own + start])
            variances += (own < 0) * self.variances[term]
            for name in grouping.needs(values) or ():
                shifts[np.isnan(values[name])] = np.nan
        return Effects(levels, shifts, variances)


def random_effects_of(solved: Solved) -> RandomEffects | None:
    """Gather a model's random effects, if it has any."""
    solution = solved.solution
    if not solution.components:
        return None
    means, deviations = np.array([each[:2] for each in solution.components]).T
    return RandomEffects(solved.structure.groupings, solution.effects, means, deviations**2)


@remembered
def level_errors(solved: Solved) -> LevelErrors:
    """Return what gives the errors of the levels' effects."""
    return solved.core.level_errors(solved.solution, solved.threads)


@remembered
def hidden_variances(solved: Solved) -> FloatArray:
    """Return what each level's effect may vary by, beyond what its term's estimate allows.

    A standard deviation near zero draws every level to the middle, and would leave its effect no
    error at all. So the error is at least that of half the deviation's upper confidence limit.
    """
    found = []
    for grouping, each in zip(solved.structure.groupings, solved.solution.components, strict=True):
        excess = max(each.high**2 / 4 - each.deviation**2, 0) if np.isfinite(each.high) else 0
        count = len(grouping.levels)
        found.append(np.full(count, excess * (1 - each.edf / max(count - 1, 1)) ** 2))
    return np.concatenate(found)


class Moments(NamedTuple):
    """Means, with their derivatives by the predictor and by the variance of the effects."""

    means: FloatArray
    slopes: FloatArray
    by_variance: FloatArray | float


def integrate(link: Link, etas: FloatArray, effects: Effects | None, threads: int) -> Moments:
    """Take predictors to means. `effects` has a row for each row of `etas`."""
    if effects is None:
        means = link.mean(etas)
        return Moments(means, link.slope(means), 0.0)
    shifts, variances = (each.reshape(-1, *[1] * (etas.ndim - 1)) for each in effects[1:])
    variances = np.ascontiguousarray(np.broadcast_to(variances, etas.shape))
    found = link.core.integrated((etas + shifts).ravel(), variances.ravel(), threads)
    return Moments(*(each.reshape(etas.shape) for each in found.T))


def means_over(link: Link, etas: FloatArray, effects: Effects | None, threads: int) -> FloatArray:
    """Return those means alone."""
    return link.mean(etas) if effects is None else integrate(link, etas, effects, threads).means


class LevelSlopes(NamedTuple):
    """Some estimates' derivatives by the effects of named levels, with a row for each estimate."""

    levels: IntArray
    slopes: FloatArray

    def times(self, factors: FloatArray) -> "LevelSlopes":
        """Multiply each estimate by a number."""
        return LevelSlopes(self.levels, self.slopes * factors[:, None])

    def less(self, other: "LevelSlopes") -> "LevelSlopes":
        """Subtract one estimate from all of these, or one from each."""
        levels, slopes = (np.broadcast_to(each, self.levels.shape) for each in other)
        return LevelSlopes(np.hstack([self.levels, levels]), np.hstack([self.slopes, -slopes]))

    def covariances(self, solved: Solved, rows: slice | IntArray = slice(None)) -> FloatArray:
        """Return the variance that the levels add, and each row's covariance with the last."""
        if not (self.levels >= 0).any():
            return np.zeros((2, len(self.levels[rows])))
        levels, slopes = (
            np.ascontiguousarray(self.levels[rows]),
            np.ascontiguousarray(self.slopes[rows]),
        )
        found = level_errors(solved).covariances(levels, slopes).T
        roots = slopes * np.append(np.sqrt(hidden_variances(solved)), 0)[levels]
        for lag in (0, 1) if roots.any() else ():
            own, last = slice(lag, None), slice(len(levels) - lag)
            is_same = levels[own, :, None] == levels[last, None, :]
            found[lag, own] += np.einsum("ia,iab,ib->i", roots[own], is_same, roots[last])
        return found


def with_effects(
    solved: Solved, gradients: FloatArray, effects: Effects | None, by_effects: FloatArray
) -> tuple[FloatArray, LevelSlopes]:
    """Complete some gradients, given those by each estimate's shift and variance as two columns.

    A named level's effect moves with the coefficients, and has an error of its own too.
    """
    if effects is None:
        return gradients, LevelSlopes(np.empty((len(gradients), 0), np.int64), by_effects[:, :0])
    is_named, (by_shift, by_variance) = effects.levels >= 0, np.hsplit(by_effects, 2)
    named = LevelSlopes(effects.levels, is_named * by_shift)
    n_spread = len(solved.solution.covariance) - 2 * is_named.shape[1] - gradients.shape[1]
    spread = np.zeros((len(gradients), n_spread))
    gradients = np.hstack([gradients, spread, ~is_named * by_shift, ~is_named * by_variance])
    if is_named.any():
        gradients[:, : solved.structure.starts[-1]] += level_errors(solved).gradients(*named)
    return gradients, named
