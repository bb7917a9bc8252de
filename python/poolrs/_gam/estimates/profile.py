"""Margins from the profile likelihood, which `rust/core/src/gam/limits` finds.

The likelihood speaks for the coefficients. An estimate's other errors, from random effects, the
spread of people and their sampling, are normal. They add as squares to the margin of a normal
likelihood that would be as steep at the limit, as in Zou and Donner's (2008) recovery of variances.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from ..._base.crossing import Estimates, ResultNoise
from ..._base.validation import FloatArray, IntArray
from ..._core import Profile
from ..families import Link
from ..solve.solved import Solved, remembered
from .parts import Parts, PartsOf
from .statistics import Statistic

_NARROW = 0.1
"""A mean's margin under this, on the scale of its link, stays symmetric: the likelihood would
change it by about a fiftieth. At twice as much, the likelihood's own stands."""
_ONE_POSITIVE = 1.05
"""The error of a log prevalence from one positive pool, and a little more. With less to go on,
only a curve's smoothness keeps the lower limit above zero, and it missed in most simulated seasons
that began from none. So there it is zero."""
_BEYOND_RESULTS = 1000.0
"""A concentration's limit is zero at so many times below every result, and likewise above."""
_LEAST_SHARE, _LARGEST_RATIO = 1e-12, 1e6
_NEAREST_END, _FAR = 3.0, 30.0
"""On the scale of a link."""
_CELLS = 1 << 15
"""The most estimates times coefficients to split into parts at once."""


class Levels(NamedTuple):
    """Estimates of a statistic other than the mean."""

    statistic: Statistic
    slopes: FloatArray
    """What each moves by with everyone's predictor."""
    log_means: Callable[[], FloatArray]


class Shape(NamedTuple):
    """What some estimates are, for their likelihood."""

    kind: Literal["level", "ratio", "difference"]
    parts: PartsOf
    levels: Levels | None = None


@remembered
def _profile(solved: Solved) -> Profile:
    solution, lab, people = solved.solution, solved.data.lab, solved.solution.individuals
    assert solution.cautious_priors is not None
    spread, dispersion = people and (people.a, people.b), (solution.spread / solution.level) ** 2
    noise = ResultNoise(lab.sensitivity, lab.specificity, spread, dispersion)
    return solved.core.profile(solution, solution.cautious_priors, noise, solved.threads)


def profile_margins(
    solved: Solved,
    shape: Shape,
    link: Link,
    values: FloatArray,
    gradients: FloatArray,
    errors: FloatArray,
    margins: FloatArray,
) -> FloatArray:
    """Replace symmetric margins by two rows: the distances down and up to the limits."""
    found, size = np.array([margins, margins]), solved.structure.starts[-1]
    if solved.solution.cautious_priors is None:
        return found
    trust = np.clip(margins / _NARROW - 1, 0, 1) if shape.kind == "level" else 1.0 * (margins > 0)
    is_wanted = (trust > 0) & np.isfinite(margins + values)
    if solved is not solved.fitted:  # only what rests on a moved group needs limits
        moved = np.abs(gradients[:, list(solved.ties)]).sum(axis=1)
        is_wanted &= moved > 0.1 * np.abs(gradients[:, 0])
    wanted, step = np.flatnonzero(is_wanted), max(_CELLS // size, 1)
    for chosen in np.split(wanted, range(step, len(wanted), step)) if len(wanted) else ():
        own, whole = _tied(solved, gradients[chosen, :size]), errors[chosen]
        variances = np.einsum(
            "ij,ij->i", own @ solved.fitted.solution.covariance[:size, :size], own
        )
        likely, critical = np.sqrt(np.clip(variances, 0, whole**2)), margins[chosen] / whole
        ends = _ends(solved, shape, link, values[chosen], likely, critical)
        with np.errstate(invalid="ignore"):
            parts = _in_order(solved, shape.parts(chosen), len(chosen))
        estimates = Estimates(own, likely, critical, ends, *parts, shape.kind == "difference")
        reach, local = np.split(_profile(solved.fitted).reaches(estimates, solved.threads).T, 2)
        others = critical * np.sqrt(whole**2 - likely**2)
        if shape.levels is not None:
            reach, local, others = _along_mean(solved, shape.levels, chosen, reach, local, others)
        reach = reach + np.hypot(local, others) - local
        reach[reach > ends.T] = np.inf
        if shape.kind == "difference" and solved.family.has_outcomes:
            reach = np.minimum(reach, ends.T)
        found[:, chosen] += trust[chosen] * (reach - margins[chosen])
    return found


def _tied(solved: Solved, rows: FloatArray) -> FloatArray:
    """Let the empty groups that were moved follow the other coefficients."""
    return np.ascontiguousarray(rows + sum(rows[:, [at]] * tie for at, tie in solved.ties.items()))


def _in_order(
    solved: Solved, parts: Parts, count: int
) -> tuple[FloatArray, FloatArray, FloatArray, list[int]]:
    order = np.argsort(parts.owners, kind="stable")
    starts = np.searchsorted(parts.owners[order], np.arange(count + 1))
    rows = parts.rows[order, : solved.structure.starts[-1]]
    return _tied(solved, rows), parts.shares[order], parts.rooms[order], starts.tolist()


def _ends(
    solved: Solved,
    shape: Shape,
    link: Link,
    values: FloatArray,
    errors: FloatArray,
    critical: FloatArray,
) -> FloatArray:
    """Return how far down and up each estimate can go before it is as good as at an end."""
    columns, has_outcomes = solved.columns, solved.family.has_outcomes
    results, least = columns.pool_results, np.full(len(values), _NEAREST_END)
    ends = results[results > 0].min() / _BEYOND_RESULTS, results.max() * _BEYOND_RESULTS
    if shape.kind == "difference":
        top = 1.0 if has_outcomes else ends[1]
        return np.column_stack([values + top, top - values])
    if shape.kind == "ratio":  # a slope may be far from one only by its unit
        ends, margins = (1 / _LARGEST_RATIO, _LARGEST_RATIO), critical * errors
        least = np.where(margins > _NEAREST_END, margins / 2, _FAR)
    elif not link.is_logarithm:
        ends = _LEAST_SHARE, 1 - _LEAST_SHARE
    low, high = link.predictor(np.array(ends))
    found = np.maximum(np.column_stack([values - low, high - values]), least[:, None])
    if shape.kind == "level" and has_outcomes:
        # The error is as large where nearly every pool is positive.
        is_rare = values < np.log(len(results) / columns.n_people)
        found[:, 0] = np.where(is_rare & (errors > _ONE_POSITIVE), critical, found[:, 0])
    return np.asarray(found)


def _along_mean(
    solved: Solved,
    levels: Levels,
    chosen: IntArray,
    reach: FloatArray,
    local: FloatArray,
    others: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Bend a statistic's reach, local margin and other errors as it bends among people alike.

    The spread of people changes with their mean. Far beyond a detection limit it is all but
    unknown, but what counts is the spread where the confidence limit lies.
    """
    slopes, size = levels.slopes[chosen], solved.structure.starts[-1]
    shifts = np.array([[-1.0], [1.0]]) * reach / slopes
    etas = levels.log_means()[chosen] + np.vstack([0 * slopes, np.clip(shifts, -_FAR, _FAR)])
    starts = np.arange(etas.size + 1, dtype=np.int64)
    found = levels.statistic.of_groups(etas.ravel(), None, np.ones(etas.size), starts, None, 1)
    of_spread = found.by_spread @ solved.solution.covariance[size : size + 2, size : size + 2]
    errors = np.sqrt(np.einsum("ij,ij->i", of_spread, found.by_spread))
    own, by_eta, errors = (each.reshape(3, -1) for each in (found.values, found.by_eta, errors))
    with np.errstate(divide="ignore", invalid="ignore"):
        # Unlike people blunt a statistic, so the factor keeps the estimate's own slope.
        moves = (own[1:] - own[0]) * np.fmin(np.abs(slopes / by_eta[0]), 2)
        moves = np.where(np.isinf(shifts), np.copysign(np.inf, moves), moves)
        local = local * np.fmin(np.abs(by_eta[1:] / by_eta[0]), _FAR)
        others = others * np.fmin(errors[1:] / errors[0], 1)
    order = np.argsort(moves, axis=0)
    moves, local, others = (np.take_along_axis(it, order, 0) for it in (moves, local, others))
    return np.maximum(moves * [[-1], [1]], 0), local, others
