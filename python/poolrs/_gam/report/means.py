"""A model's means as a short table, along its leading term."""

import numpy as np

from ..._base.text import HIGH, LOW, SIDES, aligned, cells_for, round_steps, three_figures
from ..._base.validation import FloatArray
from ..._inputs.dates import as_dates, as_days
from ..._report.summary import wrap
from ..estimates.estimator import Estimator
from ..estimates.grids import group_points, span
from ..estimates.limits import POINTWISE
from ..estimates.points import Points, crossed
from ..estimates.support import shared_range
from ..formula.terms import View
from ..solve.solved import Solved

_MOST_CURVES, _MOST_CELLS = 6, 60
"""With more groups than this, a table along a number, or of categories alone, is too long."""
_MOST_DATES = 8
_NEAR_A_STEP = 0.1
_DATE_STEPS = {
    "s": (1, 5, 15, 30),
    "m": (1, 5, 15, 30),
    "h": (1, 3, 6, 12),
    "D": (1, 2, 7, 14),
    "M": (1, 2, 3, 6),
    "Y": (1, 2, 5, 10, 20, 50, 100, 1000, 10_000),
}
"""Round steps in each of NumPy's units of time."""


def mean_lines(estimator: Estimator) -> list[str]:
    """Write that part of a summary."""
    structure = estimator.solved.structure
    points = _table_points(estimator.solved)
    limits = estimator.interval(points, POINTWISE)
    decoded = points.decoded(structure)
    names = [name for name in decoded if name in structure.categorical]
    names += [name for name in reversed(decoded) if name not in names]
    headings = (
        estimator.statistic.name if estimator.statistic else estimator.quantity,
        "low",
        "high",
    )
    columns = [(name, cells_for(decoded[name])) for name in names] + [
        (name, [three_figures(value, SIDES.get(name, 0)) for value in values])
        for name, values in zip(headings, limits, strict=False)
    ]
    others = [name for name in structure.formula.fixed_columns if name not in decoded]
    heading = f"The {estimator.quantity}" + f" by {' and '.join(decoded)}" * bool(decoded)
    averaged = f", over the study's mix of {', '.join(others)}" if others else ""
    if groups := " and ".join(each.name for each in structure.groupings):
        averaged += f", in the population that the levels of {groups} were drawn from"
    return [wrap(heading + averaged), *aligned(columns), *_offset_lines(estimator)]


def _offset_lines(estimator: Estimator) -> list[str]:
    """Give the overall level per unit of what the offsets are the logarithms of."""
    structure, terms = estimator.solved.structure, estimator.solved.structure.formula.terms
    estimated = {each.column for term in terms if term.is_estimated for each in term.margins}
    offsets = [each for term in terms if not term.is_estimated for each in term.margins]
    names = [each.column for each in offsets if each.function == "log"]
    if not names or estimated & set(names) or not structure.family.scale.multiplies:
        return []
    limits = estimator.interval(crossed(dict.fromkeys(names, np.ones(1))), POINTWISE)
    estimate, low, high = map(three_figures, (each[0] for each in limits), (0, LOW, HIGH))
    at = ", ".join(f'"{name}": 1' for name in names)
    return [
        wrap(
            f"Per unit of {' and of '.join(names)}, everyone's {estimator.quantity} is {estimate} "
            f"({low} to {high}). For other levels per unit, put {at} among the points."
        )
    ]


def _table_points(solved: Solved) -> Points:
    structure = solved.structure
    view = structure.view(structure.leading_term)
    most = _MOST_CURVES if view.along else _MOST_CELLS
    while len(view.groups) > (not view.along) and group_points(structure, view).size > most:
        view = view._replace(groups=view.groups[:-1])
    along, groups = crossed(_steps(solved, view)), group_points(structure, view)
    values = {name: np.tile(each, groups.size) for name, each in along.values.items()}
    values.update((name, np.repeat(each, along.size)) for name, each in groups.values.items())
    points = Points(values, values, (along.size * groups.size,))
    is_known = np.ones(points.size, dtype=bool)
    for ranges in (each for each in structure.ranges if each.column in values):
        low, high = shared_range(ranges, values, points.size)
        is_known &= (values[ranges.column] >= low) & (values[ranges.column] <= high)
    return points.take(np.flatnonzero(is_known)) if is_known.any() else points


def _steps(solved: Solved, view: View) -> dict[str, FloatArray]:
    structure, steps = solved.structure, {}
    typical = {each.name: each.values for each in solved.data.informing()}
    for covariate in view.along:
        name, (low, high) = covariate.column, span(structure, view, covariate)
        if len(view.along) > 1:
            steps[name] = np.unique(np.quantile(typical[name], [0.1, 0.5, 0.9], method="nearest"))
        elif name in structure.dates:
            days = typical[name][typical[name] <= high]
            steps[name] = _in_season(
                _round_dates(low, high, has_times=bool(np.any(days % 1))), days
            )
        else:
            is_whole = high == structure.extents[name].high
            steps[name] = round_steps(
                typical[name] if is_whole else np.array([low, high]), (low, high)
            )
    return steps


def _in_season(steps: FloatArray, days: FloatArray) -> FloatArray:
    """Replace dates by the middle one of the study's that follow each, if any is far from all."""
    days = np.sort(days)
    places = np.minimum(np.searchsorted(days, steps), len(days) - 1)
    if len(steps) < 2 or np.all(days[places] - steps < _NEAR_A_STEP * (steps[1] - steps[0])):
        return steps
    edges = np.unique([0, *places, len(days)])
    return np.unique(days[(edges[:-1] + edges[1:]) // 2])


def _round_dates(low: float, high: float, *, has_times: bool) -> FloatArray:
    """Choose the starts of some years, months, days or less in a range of days."""
    ends = as_dates(np.array([low, high]))
    for unit in (unit for unit in _DATE_STEPS if has_times or unit in "DMY"):
        first, last = ends.astype(f"datetime64[{unit}]").astype(np.int64)
        for step in (each for each in _DATE_STEPS[unit] if last - first < 2 * _MOST_DATES * each):
            start = first - (first + 1970 * (unit == "Y")) % step
            days = as_days(np.arange(start, last + 1, step).astype(f"datetime64[{unit}]"), "")
            if 1 < len(days := days[(days >= low) & (days <= high)]) <= _MOST_DATES:
                return days
    return np.array([low, high])
