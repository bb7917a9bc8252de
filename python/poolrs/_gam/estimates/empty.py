"""Estimates that involve an empty group. See `formula/empty.py`.

The delta method knows nothing of such a group, whose held coefficient has no variance. So each
estimate is worked out again with the group at its own confidence limit. That move and the usual
margin add as squares, which is Zou and Donner's (2008) recovery of variances. The likelihood of
several groups with nothing detected falls in proportion to their means, so its profile spends all
of its fall on one of them: the largest move counts, and not their sum.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..._base.crossing import Level
from ..._base.validation import BoolArray, FloatArray
from ..families import Link
from ..formula.empty import FAR, empty_groups, null_vectors, places_in_whole
from ..formula.structure import Part, Structure
from ..solve.likelihood import GroupLikelihood, cluster_spread
from ..solve.solved import Solved, remembered
from .ends import rounded_shares
from .limits import Limits
from .points import Points
from .random import LevelSlopes, level_errors

_MOVED = 1e-3
"""An estimate is at an end if holding the groups further out changes it by this share."""
_NEAR = 0.1

Usual = tuple[FloatArray, FloatArray] | None
"""Limits that stand in for the delta method's beside empty groups, such as a bootstrap's."""


class _Trial(NamedTuple):
    """The model with some groups at their confidence limits."""

    solved: Solved
    margin: float
    """How far those lie from the shifts at which their pools have half of their greatest chance."""
    is_joint: bool


def _likelihood(solved: Solved, which: int, at: FloatArray | None = None) -> GroupLikelihood:
    return GroupLikelihood(solved, which, at, cluster_spread(solved))


@remembered
def likelihoods(solved: Solved) -> list[GroupLikelihood]:
    """List the likelihood of each empty group."""
    return [_likelihood(solved, which) for which in range(len(solved.structure.held))]


def _level_of(solved: Solved, own: GroupLikelihood) -> tuple[FloatArray, float]:
    """Return the gradient of a group's mean predictor, and the variance that its sites add."""
    if not own.levels:
        return own.mean_row(), 0.0
    totals = np.bincount(np.concatenate(own.levels), np.tile(own.weights, len(own.levels)))
    levels = np.flatnonzero(totals).astype(np.int64)
    named = LevelSlopes(levels[None], totals[None, levels].astype(np.float64))
    row = own.mean_row() + level_errors(solved).gradients(*named)[0]
    return row, float(named.covariances(solved)[0, 0])


def _trial(solved: Solved, shifts: dict[GroupLikelihood, float], margin: float) -> _Trial:
    """Move some groups. Their pools fix their levels, so a shift errs against the other terms."""
    coefficients, covariance = (
        solved.solution.coefficients.copy(),
        solved.solution.covariance.copy(),
    )
    ties = {}
    for own, shift in shifts.items():
        (row, of_levels), coefficients[own.column] = _level_of(solved, own), shift
        ties[own.column] = -row
        covariance[own.column] = -row @ covariance[: len(row)]
        covariance[:, own.column] = -covariance[:, : len(row)] @ row
        covariance[own.column, own.column] += of_levels
    return _Trial(
        solved.with_solution(ties, coefficients=coefficients, covariance=covariance),
        margin,
        len(shifts) > 1,
    )


@remembered
def _trials_by_level(_: Solved) -> dict[float, list[FloatArray]]:
    return {}


def _trials(solved: Solved, confidence: float) -> Iterator[_Trial]:
    """Yield a trial for each group alone, and last, one for all together."""
    groups, known, chance = likelihoods(solved), _trials_by_level(solved), (1 - confidence) / 2
    if confidence not in known:
        alone, halves = (np.array([own.bound(at) for own in groups]) for at in (chance, 0.5))
        # A group that lies within others has a limit only once they have left their ends.
        together, columns = solved.solution.coefficients.copy(), [own.column for own in groups]
        together[columns] = np.where(np.abs(alone) < FAR, alone, 0.0)
        for which in np.flatnonzero(np.abs(alone) >= FAR).tolist():
            together[columns[which]] = _likelihood(solved, which, together).bound(chance)
        known[confidence] = [alone, np.abs(alone - halves), together[columns]]
    alone, margins, together = known[confidence]
    for own, shift, margin in zip(groups, alone, margins, strict=True):
        yield _trial(solved, {own: shift}, margin)
    for side in (1, -1):
        shifts = {own: at for own, at in zip(groups, together, strict=True) if own.side == side}
        if len(shifts) > 1:
            yield _trial(solved, shifts, margins.max())


def _with_ends(
    solved: Solved, limits_of: Callable[[Solved], Limits], link: Link, near: Any = np.nan
) -> tuple[Limits, BoolArray]:
    """Put the estimates that follow the held coefficients at the ends that they head for.

    None does if all are `near` estimates that are not at an end, which saves half of the work.
    """
    coefficients, (bottom, top) = solved.solution.coefficients.copy(), link.ends
    held = coefficients[-len(solved.structure.held) :]
    held[np.abs(held) >= FAR] *= 1.5
    found = limits_of(solved)
    if np.all(np.abs(np.log(np.abs(estimate := found.estimate) / np.abs(near))) < _NEAR):
        return found, np.zeros(len(estimate), dtype=bool)
    further = limits_of(solved.with_solution(coefficients=coefficients)).estimate
    is_moved = np.abs(further - estimate) > _MOVED * np.abs(estimate)
    end = np.where(np.abs(further) < np.abs(estimate), 0.0, np.where(estimate > 0, top, bottom))
    estimate = np.where(is_moved, end, estimate)
    estimate = rounded_shares(estimate) if top == 1 else estimate
    return found._replace(estimate=estimate), is_moved | np.isin(estimate, (bottom, top))


def allow_for_empty_groups(
    solved: Solved,
    limits_of: Callable[[Solved], Limits],
    link: Link,
    level: Level,
    usual: Usual = None,
) -> Limits:
    """Widen the confidence limits that a function finds for a model, on the scale of a link."""
    if solved.structure.empty is None:
        return limits_of(solved)
    with np.errstate(all="ignore"):
        (estimate, low, high, errors), is_end = _with_ends(solved, limits_of, link)
        lowest = highest = estimate
        for trial, margin, is_joint in _trials(solved, level.confidence):
            # Groups move together only for what none can move alone, such as a geometric mean.
            is_open = is_end & (lowest == highest) if is_joint else np.ones_like(is_end)
            if not is_open.any():
                continue
            found, is_stuck = _with_ends(trial, limits_of, link, estimate)
            moved, is_freed = np.where(is_open, found.estimate, estimate), is_end & ~is_stuck
            down, up = (np.where(is_freed, _beyond(moved, at, margin), moved) for at in found[1:3])
            lowest = np.fmin(lowest, np.where(moved < estimate, down, estimate))
            highest = np.fmax(highest, np.where(moved > estimate, up, estimate))
        low, high = (
            np.where(is_end, moved, _combined(estimate, own, moved, link))
            for own, moved in zip(usual or (low, high), (lowest, highest), strict=True)
        )
    # Such as the ratio of two groups in which nothing was detected.
    is_unknown = (lowest == link.ends[0]) & (highest == link.ends[1])
    errors = np.where(is_end | is_unknown, np.nan, errors)
    return Limits(np.where(is_unknown & ~is_end, np.nan, estimate), low, high, errors)


def _combined(estimate: FloatArray, usual: FloatArray, moved: FloatArray, link: Link) -> FloatArray:
    """Add the usual margin to that from the trials, on one side of the estimate."""
    centre = link.predictor(estimate)
    margin = np.hypot(link.predictor(usual) - centre, link.predictor(moved) - centre)
    widened = link.mean(centre + np.sign(moved - estimate) * margin)
    # A limit may be a million times its estimate, so upward it is the means that add as squares.
    added = np.minimum(estimate + np.hypot(usual - estimate, moved - estimate), widened)
    widened = np.where(moved > estimate, added, widened)
    is_usual = (moved == estimate) | np.isin(usual, link.ends)
    return np.select([is_usual, np.isin(moved, link.ends)], [usual, moved], widened)


def _beyond(moved: FloatArray, limit: FloatArray, own: float) -> FloatArray:
    """Go from an estimate in a trial toward its limit, by what that adds to a group's margin."""
    margin = np.log(limit / moved)
    added = np.sign(margin) * (np.hypot(margin, own) - own)
    return np.where(np.isnan(added), moved, moved * np.exp(added))


def in_one_empty_group(structure: Structure, first: Points, second: Points) -> BoolArray:
    """Mark the pairs of points that both name the same empty group."""
    found = np.zeros(first.size, dtype=bool)
    for group in empty_groups(structure):
        is_within = np.ones(first.size, dtype=bool)
        for points, (name, level) in product((first, second), group.named(structure).items()):
            is_within &= points.values.get(name, np.nan) == level
        found |= is_within
    return found


def in_whole_layout(solved: Solved, coefficients: FloatArray) -> tuple[Solved, FloatArray]:
    """Return the model and some coefficients of it with zeros for those that were omitted."""
    whole, places, _ = _whole(solved)
    filled = np.zeros(whole.structure.starts[-1])
    filled[places] = coefficients
    return whole, filled


def from_whole_layout(
    solved: Solved, values: FloatArray, gradients: FloatArray, contrasts: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Take the reported coefficients back. A slope whose contrast needs an empty group is NaN."""
    whole, places, unknown = _whole(solved)
    blocks = [
        whole.structure.blocks[at] for part in whole.structure.linear_parts for at in part.blocks
    ]
    is_slope = np.repeat(
        [bool(block.factors) for block in blocks], [block.size for block in blocks]
    )
    sizes = np.abs(contrasts).max(axis=1, keepdims=True)
    is_unknown = is_slope.astype(bool) & (np.abs(contrasts @ unknown) > 1e-6 * sizes).any(axis=1)
    return np.where(is_unknown, np.nan, values), gradients[:, places]


@remembered
def _whole(solved: Solved) -> tuple[Solved, np.ndarray, FloatArray]:
    """Return that model, the coefficients' places in it, and the slopes' null vectors."""
    structure, data = solved.structure, solved.data
    whole = structure.empty.whole if structure.empty else structure
    inputs, rows = structure.inputs(data.values), data.informs.copy()
    for group in empty_groups(structure):
        rows &= ~group.members(inputs)
    is_slope = np.repeat([bool(block.factors) for block in whole.blocks], np.diff(whole.starts))
    found = null_vectors(whole, [each[rows] for each in inputs])
    lost = np.reshape([found[at] for at in found if is_slope[at]], (-1, whole.starts[-1])).T
    return (
        Solved(data, whole, solved.solution, solved.n_jobs),
        places_in_whole(structure, whole),
        lost,
    )


def p_value_with_empty_groups(solved: Solved, part: Part, p_value: float) -> float:
    """Add what empty groups say against a term's being absent, to the p-value from the others.

    Without the term, each has the level of the rest. The chance of its results is then its own
    p-value, and Bonferroni's rule joins them. It counts every group that could have been empty.
    """
    structure, solution = solved.structure, solved.solution
    own = {structure.covariates.index(each) for each in part.term.margins}
    groups = [
        (which, group)
        for which, group in enumerate(empty_groups(structure))
        if own <= dict(group.levels).keys()
    ]
    if not groups:
        return p_value
    starts, size = structure.starts, structure.starts[-1]
    tested = [at for place in structure.tested(part) for at in range(*starts[place : place + 2])]
    covariance = solution.covariance[:size, :size]
    gains = covariance[:, tested] @ np.linalg.pinv(
        covariance[np.ix_(tested, tested)], hermitian=True
    )
    absent = solution.coefficients - gains @ solution.coefficients[tested]
    covariance = covariance - gains @ covariance[tested]
    absent[[likelihoods(solved)[which].column for which, _ in groups]] = 0
    chances, (nodes, weights) = [], np.polynomial.hermite_e.hermegauss(31)
    for which, _ in groups:
        likelihood = _likelihood(solved, which, absent)
        row, of_levels = _level_of(solved, likelihood)
        spread = np.sqrt(max(float(row @ covariance @ row), 0.0) + of_levels)
        falls = np.array([likelihood.fall(spread * node) for node in nodes])
        chances.append(np.average(np.exp(-np.maximum(falls, 0)), weights=weights))
    of_groups = (len(tested) + len(groups) + 1) * min(chances)
    return float(min(2 * min(of_groups, p_value) if tested else of_groups, 1))
