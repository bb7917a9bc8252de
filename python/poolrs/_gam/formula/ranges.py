"""The range that each group's own people cover, where a smooth has a curve for each group."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.validation import FloatArray, choice
from .combinations import Combinations
from .terms import Categorical, Term

_NEAR_THE_END = 0.05
"""A group that comes within this share of the study's range of one end is taken to reach it.
Chance alone leaves a wider gap in 1 of 20 groups of 60, if people are spread evenly."""
_WIDE_GAP = 0.25
"""A group lacks a part of a cycle if it has nobody in more than this share of it. Chance alone
leaves such a gap in 1 of 100 groups of 30."""


class OwnRanges(NamedTuple):
    """Each group's range in one column."""

    column: str
    groups: Combinations
    low: FloatArray
    high: FloatArray
    beyond: FloatArray
    """The share of the study's people who are outside it."""

    def describe(self) -> Any:
        """Put it in a form that JSON can hold."""
        return [self.column, self.groups.describe(), *(each.tolist() for each in self[2:])]

    @classmethod
    def read(cls, stored: Any, known: Collection[str]) -> "OwnRanges":
        """Check what `describe` gave."""
        column, groups, *ends = stored
        groups, table = Combinations.read(groups, known), np.array(ends, dtype=np.float64)
        if table.shape != (3, len(groups)) or not np.all(table[0] <= table[1]):
            raise ValueError("the ranges of its groups are malformed")
        return cls(choice(column, "a column", known), groups, *table)


class Gap(NamedTuple):
    """A part of a cycle where the study has people, but one group has none."""

    column: str
    groups: Combinations
    """Just that one."""
    period: float
    start: float
    length: float

    def describe(self) -> Any:
        """Put it in a form that JSON can hold."""
        return [self.column, self.groups.describe(), *self[2:]]

    @classmethod
    def read(cls, stored: Any, known: Collection[str]) -> "Gap":
        """Check what `describe` gave."""
        column, group, *numbers = stored
        period, start, length = map(float, numbers)
        if not 0 < length <= period:
            raise ValueError("a gap in a cycle is malformed")
        group = Combinations.read(group, known)
        return cls(choice(column, "a column", known), group, period, start, length)


def widest_gap(values: FloatArray, period: float) -> tuple[float, float]:
    """Return the last value before the longest part of a cycle that has none, and its length."""
    first = values.min()
    phases = np.unique(np.round(np.mod((values - first) / period, 1), 9) % 1)
    gaps = np.diff(phases, append=1.0)
    return float(first + period * phases[gaps.argmax()]), float(period * gaps.max())


def group_ends(
    groups: Combinations, values: Mapping[str, FloatArray], column: str
) -> tuple[FloatArray, FloatArray]:
    """Return the least and the most that each group has in a column."""
    places, (low, high) = groups.locate(values), np.full((2, len(groups) + 1), np.nan)
    np.fmin.at(low, places, values[column])
    np.fmax.at(high, places, values[column])
    return low[:-1], high[:-1]


def find_ranges(
    terms: Sequence[Term],
    categorical: Categorical,
    values: Mapping[str, FloatArray],
    repeats: Any = None,
) -> tuple[OwnRanges, ...]:
    """List the ranges of the smooths in which some group falls short of the study's."""
    found = []
    pairs = (
        (each.column, tuple(group.column for group in term.view(categorical).groups))
        for term in terms
        for each in term.bounded
    )
    for column, names in dict.fromkeys(pair for pair in pairs if pair[1]):
        groups, x = Combinations.among(values, names), values[column]
        low, high = group_ends(groups, values, column)
        first, last = low.min(), high.max()
        low[low - first < _NEAR_THE_END * (last - first)] = first
        high[last - high < _NEAR_THE_END * (last - first)] = last
        if low.max() > first or high.min() < last:
            beyond = [
                np.average((x < start) | (x > end), weights=repeats)
                for start, end in zip(low, high, strict=True)
            ]
            found.append(OwnRanges(column, groups, low, high, np.array(beyond)))
    return tuple(found)


def find_gaps(
    terms: Sequence[Term], categorical: Categorical, values: Mapping[str, FloatArray]
) -> tuple[Gap, ...]:
    """List the same for curves whose ends meet."""
    found = []
    for along, margins, _, period in (term.view(categorical) for term in terms):
        if not (period and margins) or along[0].function:
            continue
        groups = Combinations.among(values, [each.column for each in margins])
        column, x, places = along[0].column, values[along[0].column], groups.locate(values)
        for place in range(len(groups)):
            start, length = widest_gap(x[places == place], period)
            into, near = np.mod(x - start, period), _NEAR_THE_END * period
            if length > _WIDE_GAP * period and ((into > near) & (into < length - near)).any():
                own = {name: each[place : place + 1] for name, each in groups.values.items()}
                found.append(Gap(column, Combinations(own), period, start, length))
    return tuple(found)
