"""The points that show a term, where the caller gives none."""

import math
from collections.abc import Mapping

import numpy as np

from ..._base.validation import FloatArray
from ..._inputs.points import DEFAULT_POINTS
from ..formula.combinations import Combinations
from ..formula.covariates import Covariate
from ..formula.ranges import group_ends
from ..formula.structure import Structure
from ..formula.terms import View
from .points import Points, crossed
from .support import shared_range

_SURFACE_STEPS = 11
_STEPS_IN_A_CYCLE, _MOST_STEPS = 24, 2001


def grid(
    structure: Structure,
    view: View,
    people: Mapping[str, FloatArray] | None = None,
    surface_steps: int = _SURFACE_STEPS,
) -> Points:
    """Spread points over a term, one group after another, with the first number varying fastest.

    Each group keeps to its own range: exactly, if the `people` are given. The number that the
    term is `per` is left to be averaged over.
    """
    groups = group_points(structure, view)
    steps = {}
    for each in view.along:
        count = surface_steps if len(view.along) > 1 else _curve_steps(structure, view)
        ends = zip(*_ends(structure, view, each, groups, people), strict=True)
        steps[each.column] = np.array([each.spread(low, high, count) for low, high in ends])
        if each.column in structure.dates and np.ptp(steps[each.column], axis=1).min() >= count:
            days = steps[each.column]
            days[:, 1:-1] = days[:, 1:-1].round()
    places = crossed({name: np.arange(1.0 * each.shape[1]) for name, each in steps.items()})
    values = {
        name: each[:, places.values[name].astype(np.int64)].ravel() for name, each in steps.items()
    }
    values.update((name, np.repeat(each, places.size)) for name, each in groups.values.items())
    return Points(values, values, (groups.size * places.size,))


def group_points(structure: Structure, view: View) -> Points:
    """List the combinations of a term's categories that somebody has. The last varies fastest."""
    names = [each.column for each in view.groups]
    every = crossed(
        {name: np.arange(1.0 * len(structure.extents[name].levels or ())) for name in names[::-1]}
    )
    kept = np.flatnonzero(structure.is_observed(every.values, every.size))
    values = {name: every.values[name][kept] for name in names}
    return Points(values, values, kept.shape)


def span(structure: Structure, view: View, covariate: Covariate) -> tuple[float, float]:
    """Return the range that a number is shown over: the study's, or the first cycle of that."""
    _, low, high = structure.extents[covariate.column]
    if view.period is None:
        return low, high
    return low, min(
        high, float(covariate.invert(covariate.apply(np.array([low])) + view.period)[0])
    )


def _curve_steps(structure: Structure, view: View) -> int:
    """Count enough points to follow any cycles that another term has in the same column."""
    (along,), views = view.along, map(structure.view, structure.formula.terms)
    low, high = along.apply(np.array(span(structure, view, along)))
    cycles = [(high - low) / each.period for each in views if each.period and along in each.along]
    needed = math.ceil(_STEPS_IN_A_CYCLE * max(cycles, default=0))
    return min(max(DEFAULT_POINTS, needed), _MOST_STEPS)


def _ends(
    structure: Structure,
    view: View,
    covariate: Covariate,
    groups: Points,
    people: Mapping[str, FloatArray] | None,
) -> tuple[FloatArray, FloatArray]:
    name, (first, last) = covariate.column, span(structure, view, covariate)
    low, high = np.full(groups.size, first), np.full(groups.size, last)
    limits = [
        shared_range(ranges, groups.values, groups.size)
        for ranges in structure.ranges
        if ranges.column == name
    ]
    if people is not None and groups.values and last == structure.extents[name].high:
        table = Combinations.among(people, list(groups.values))
        places = table.locate(groups.values)
        own_low, own_high = (np.append(each, np.nan) for each in group_ends(table, people, name))
        limits.insert(0, (own_low[places], own_high[places]))
    for start, end in limits:
        start, end = np.fmax(low, start), np.fmin(high, end)
        overlaps = start <= end  # groups that are averaged over may have no range in common
        low, high = np.where(overlaps, start, low), np.where(overlaps, end, high)
    return low, high
