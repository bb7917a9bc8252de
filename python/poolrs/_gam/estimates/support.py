"""Points that the study says nothing of: beyond a curve's range, or where a group has nobody."""

from collections.abc import Mapping

import numpy as np

from ..._base.errors import PoolrsError, SparseDataWarning, warn
from ..._base.validation import BoolArray, FloatArray, IntArray, plural
from ..._inputs.points import apply_bounds
from ..formula.combinations import Combinations
from ..formula.ranges import Gap, OwnRanges
from ..formula.structure import Structure

MANY_BEYOND = 0.05
"""An average over people rests on a curve's running on if this share of them are beyond its end."""
_ROUNDING = 1e-8
"""As a share of a period."""


class UnsupportedWarning(SparseDataWarning):
    """Some estimates rest on a part of a group's curve that none of its people show."""


def within_study(
    structure: Structure, values: Mapping[str, FloatArray], out_of_bounds: str
) -> dict[str, FloatArray]:
    """Apply `out_of_bounds` to the columns that have a curve."""
    return {name: _bounded(structure, name, each, out_of_bounds) for name, each in values.items()}


def _bounded(structure: Structure, name: str, values: FloatArray, out_of_bounds: str) -> FloatArray:
    levels, low, high = structure.extents[name]
    if levels is not None or not values.size or (values.min() >= low and values.max() <= high):
        return values
    if name not in structure.smoothed:
        if np.isinf(values).any():
            raise PoolrsError(f"{name} is infinite at a point. Give finite values.")
        return values
    if name in structure.dates and out_of_bounds == "raise":
        if len(outside := values[(values < low) | (values > high)]):
            raise PoolrsError(
                f"{name} has {plural(len(outside), 'value')} outside the range of the data, "
                f"{structure.show_range(name, low, high)}; the first is "
                f"{structure.show(name, outside[0])}. Pass out_of_bounds='clip' to use the nearest "
                "end, or 'nan'."
            )
        return values
    values = apply_bounds(values, (low, high), out_of_bounds, name)
    return np.where((values >= low) & (values <= high), values, np.nan)


def within_groups(
    structure: Structure, values: Mapping[str, FloatArray], size: int, out_of_bounds: str
) -> dict[str, FloatArray]:
    """Warn of, refuse or move the points that lie where their own group has nobody."""
    checked = dict(values)
    for table in structure.incomplete:
        checked.update(_observed(structure, table, checked, out_of_bounds))
    for ranges in structure.ranges:
        if ranges.column in checked:
            checked[ranges.column] = _in_range(structure, ranges, checked, size, out_of_bounds)
        elif set(ranges.groups.columns) & set(checked):
            _warn_of_average(structure, ranges, checked, size)
    for gap in (gap for gap in structure.gaps if gap.column in checked):
        checked[gap.column] = _out_of_gap(structure, gap, checked, size, out_of_bounds)
    return checked


def _observed(
    structure: Structure, table: Combinations, values: Mapping[str, FloatArray], out_of_bounds: str
) -> dict[str, FloatArray]:
    """Make the combinations of categories that nobody has missing values."""
    given = {name: values[name] for name in table.columns if name in values}
    if not given:
        return {}
    known = table.of(given)
    places = known.locate(given)
    if left_out := [name for name in table.columns if name not in given]:
        is_short = np.bincount(known.locate(table.values)) < len(table.of(left_out))
        if len(rows := np.flatnonzero(is_short[places] & (places >= 0))):
            names = " and ".join(left_out)
            warn(
                f"Where {structure.show_group(given, rows[0])}, the study lacks some levels of "
                f"{names}, so the estimate is averaged over the others alone. To compare like with "
                f"like, give {names} too.",
                UnsupportedWarning,
            )
    is_new = (places < 0) & ~np.isnan(list(given.values())).any(axis=0)
    if not is_new.any():
        return {}
    cause = f"Nobody in the study is where {structure.show_group(given, int(is_new.argmax()))}"
    if out_of_bounds == "raise":
        raise PoolrsError(f"{cause}, so there is no estimate. Pass out_of_bounds='nan' to get NaN.")
    count = plural(int(is_new.sum()), "point")
    warn(f"{cause}. The estimate is NaN at {count} with such a combination.", SparseDataWarning)
    return {name: np.where(is_new, np.nan, each) for name, each in given.items()}


def _classes(
    groups: Combinations, values: Mapping[str, FloatArray], size: int
) -> tuple[IntArray, IntArray]:
    """Class the groups, and the points, by the categories that the points give."""
    if not set(groups.columns) & set(values):
        return np.zeros(len(groups), dtype=np.int64), np.zeros(size, dtype=np.int64)
    known = groups.of(values)
    return known.locate(groups.values), known.locate(values)


def shared_range(
    ranges: OwnRanges, values: Mapping[str, FloatArray], size: int
) -> tuple[FloatArray, FloatArray]:
    """Return the range that all of the groups cover which each point is in, or averages over."""
    of_groups, of_points = _classes(ranges.groups, values, size)
    low, high = np.full((2, of_groups.max() + 2), np.nan)
    np.fmax.at(low, of_groups, ranges.low)
    np.fmin.at(high, of_groups, ranges.high)
    return low[of_points], high[of_points]


def _in_range(
    structure: Structure,
    ranges: OwnRanges,
    values: Mapping[str, FloatArray],
    size: int,
    out_of_bounds: str,
) -> FloatArray:
    name, x, (low, high) = ranges.column, values[ranges.column], shared_range(ranges, values, size)
    _, first, last = structure.extents[name]
    is_beyond: BoolArray = ((x < low) | (x > high)) & (x >= first) & (x <= last)
    if not is_beyond.any():
        return x
    is_given = set(ranges.groups.columns) <= set(values)
    if out_of_bounds == "clip" and is_given:
        return np.where(is_beyond, np.clip(x, low, high), x)
    row, (of_groups, of_points) = int(is_beyond.argmax()), _classes(ranges.groups, values, size)
    is_short = (of_groups == of_points[row]) & ((x[row] < ranges.low) | (x[row] > ranges.high))
    covered = describe_range(structure, ranges, int(is_short.argmax()))
    _report(structure, covered, ranges, values, is_beyond, out_of_bounds)
    return x


def _out_of_gap(
    structure: Structure, gap: Gap, values: Mapping[str, FloatArray], size: int, out_of_bounds: str
) -> FloatArray:
    name, x = gap.column, values[gap.column]
    into, rounding = np.mod(x - gap.start, gap.period), _ROUNDING * gap.period
    is_beyond = (into > rounding) & (into < gap.length - rounding)
    if not (is_beyond := is_beyond & (_classes(gap.groups, values, size)[1] == 0)).any():
        return x
    if out_of_bounds == "clip" and set(gap.groups.columns) <= set(values):
        return np.where(is_beyond, x - into + gap.length * (2 * into > gap.length), x)
    end = gap.start + gap.length
    end -= gap.period * (end > structure.extents[name].high)
    covered = (
        f"Where {structure.show_group(gap.groups.values, 0)}, the study has nobody in the part of "
        f"the cycle from {name} {structure.show(name, gap.start)} to {structure.show(name, end)}"
    )
    _report(structure, covered, gap, values, is_beyond, out_of_bounds)
    return x


def _report(
    structure: Structure,
    covered: str,
    own: OwnRanges | Gap,
    values: Mapping[str, FloatArray],
    is_beyond: BoolArray,
    out_of_bounds: str,
) -> None:
    name, is_given = own.column, set(own.groups.columns) <= set(values)
    cause = (
        f"{covered}. {name} is outside the range of "
        f"{'its own group' if is_given else 'a group that is averaged over'} at "
        f"{plural(int(is_beyond.sum()), 'point')}; the first is "
        f"{structure.show(name, values[name][is_beyond.argmax()])}."
    )
    if out_of_bounds == "raise":
        fix = "Pass out_of_bounds='clip' to use the group's nearest end."
        groups = " and ".join(own.groups.columns)
        raise PoolrsError(f"{cause} {fix if is_given else f'Give {groups} too.'}")
    warn(f"{cause} There the group's curve only runs on, and may be far off.", UnsupportedWarning)


def _warn_of_average(
    structure: Structure, ranges: OwnRanges, values: Mapping[str, FloatArray], size: int
) -> None:
    of_groups, of_points = _classes(ranges.groups, values, size)
    shares = ranges.beyond * np.isin(of_groups, of_points)
    if shares.max() > MANY_BEYOND:
        warn(
            f"{describe_range(structure, ranges, int(shares.argmax()))}, and {shares.max():.0%} of "
            f"the study is outside that range. An average over everyone's {ranges.column} rests on "
            f"the group's curve running on, and may be far off. Give {ranges.column}, or use "
            "means().",
            UnsupportedWarning,
        )


def describe_range(structure: Structure, ranges: OwnRanges, group: int) -> str:
    """Say what one group covers."""
    ends = structure.show_range(ranges.column, ranges.low[group], ranges.high[group])
    where = structure.show_group(ranges.groups.values, group)
    return f"Where {where}, the study has {ranges.column} only from {ends}"
