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


def group_ends(
    groups: Combinations, values: Mapping[str, FloatArray], column: str
) -> tuple[FloatArray, FloatArray]:
    """Return the least and the most that each group has in a column."""
    places, (low, high) = groups.locate(values), np.full((2, len(groups) + 1), np.nan)
    np.fmin.at(low, places, values[column])
    np.fmax.at(high, places, values[column])
    return low[:-1], high[:-1]


def find_ranges(
    terms: Sequence[Term], categorical: Categorical, values: Mapping[str, FloatArray]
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
                np.mean((x < start) | (x > end)) for start, end in zip(low, high, strict=True)
            ]
            found.append(OwnRanges(column, groups, low, high, np.array(beyond)))
    return tuple(found)
