"""Noticing that pools were formed by sorting people, within bands, or by a design for a formula.

Pool mates are then alike by design, though they were drawn one by one. Mates who are alike because
they were caught or enrolled together leave another pattern: their pools' ranges overlap by chance,
or have no width. Where that cannot be ruled out, the answer is no.
"""

import numpy as np

from .._base.validation import FloatArray, IntArray
from . import labels as _labels
from .columns import Columns
from .evenness import is_too_even

_NEARLY_ALL = 0.95
"""A design has a few pools of leftovers."""
_FEWEST_POOLS = 10
"""Fewer can fall into any pattern by chance."""
_LEAST_COVERED = 0.25
"""Sorted pairs span half of the covariate's range between them, and larger pools more."""
_MOST_STRATA = 12
"""A number that pool mates share is taken for a stratum, such as a year, up to so many values."""
_NEIGHBOURS, _CROWDED = 0.025, 0.1
"""At a band's edge, that share of the people on each side lie within this share of the range."""


def is_sorted_into_pools(columns: Columns) -> bool:
    """Whether the pools show beyond doubt that they were formed on one of the variables."""
    strata, numbers = np.zeros(len(columns.labels), dtype=np.int64), []
    for variable in columns.variables:
        low, high = np.full((2, len(strata)), [[np.inf], [-np.inf]])
        np.minimum.at(low, columns.codes, variable.values)
        np.maximum.at(high, columns.codes, variable.values)
        codes, distinct = _labels.encode(low, "a column")
        is_shared = np.mean(low == high) >= _NEARLY_ALL
        if is_shared and (variable.levels is not None or len(distinct) <= _MOST_STRATA):
            strata, _ = _labels.encode(strata * len(distinct) + codes, "a column")
        elif variable.levels is None:
            if np.count_nonzero(low < high) < _FEWEST_POOLS:
                return False  # it describes the pool's place or time
            numbers.append((variable.values, low, high))
    return any(
        _tile(low, high, strata) or _have_bands(values, low, high) for values, low, high in numbers
    ) or is_too_even(columns, [values for values, *_ in numbers])


def _overlaps(
    low: FloatArray, high: FloatArray, strata: IntArray
) -> tuple[FloatArray, FloatArray, IntArray]:
    """List the stretches between the pools' ends: start, length, and how many pools span it."""
    ends, own = np.append(low, high), np.tile(strata, 2)
    order = np.lexsort((ends, own))
    depths = np.cumsum(np.where(order < len(low), 1, -1))[:-1]
    lengths = np.diff(ends[order])
    kept = (lengths > 0) & (np.diff(own[order]) == 0)
    return ends[order][:-1][kept], lengths[kept], depths[kept]


def _tile(low: FloatArray, high: FloatArray, strata: IntArray) -> bool:
    """Whether the pools of each stratum lie end to end."""
    _, lengths, depths = _overlaps(low, high, strata)
    covered = lengths[depths > 0].sum()
    is_single = lengths[depths == 1].sum() >= _NEARLY_ALL * covered
    return bool(is_single and covered >= _LEAST_COVERED * lengths.sum() > 0)


def _have_bands(values: FloatArray, low: FloatArray, high: FloatArray) -> bool:
    """Whether pools overlap freely on both sides of a value that none spans, amid many people."""
    starts, _, depths = _overlaps(low, high, np.zeros(len(low), dtype=np.int64))
    peaks = np.minimum(np.maximum.accumulate(depths), np.maximum.accumulate(depths[::-1])[::-1])
    edges = starts[(peaks >= _FEWEST_POOLS) & (depths <= (1 - _NEARLY_ALL) * peaks)]
    ordered = np.sort(values)
    spread = np.ptp(np.quantile(ordered, [1 - _NEARLY_ALL, _NEARLY_ALL]))
    if np.mean(high - low) < (1 - _NEARLY_ALL) * spread:
        return False  # such short ranges leave gaps by chance
    places, reach = np.searchsorted(ordered, edges, side="right"), int(_NEIGHBOURS * len(values))
    above, below = (ordered.take(places + step, mode="clip") for step in (reach, -1 - reach))
    return bool(np.any(above - below <= _CROWDED * spread))
