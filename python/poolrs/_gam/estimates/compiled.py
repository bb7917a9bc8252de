"""A model compiled for scoring: its terms, its checks and its link, in one pass of the core.

The core settles the rows that need no message. It hands back the others, such as a value that is
to be refused, and those take the same way as `predict`. So each rule is worded in one place.
"""

import math
import sys
from collections.abc import Iterator, Sequence

import numpy as np

from ..._base.crossing import Bounds, ByGroup, Plan
from ..._base.validation import FloatArray
from ..._core import CompiledModel
from ..._inputs.points import rounded_ends
from ..families import Link
from ..formula.structure import Structure
from .averaging import Background, Split
from .points import NEW_LEVEL
from .random import RandomEffects
from .support import shared_range

_MOST_CELLS = 1 << 20
"""The largest table over the combinations of some columns' levels."""
_ANYWHERE = (-math.inf, math.inf)
_PER_VARIANCE = {"identity": 0.0, "log": 0.5}
"""Under these links, integrating over a normal effect adds a multiple of its variance."""


class _NoTableError(Exception):
    """Something depends on more than a table of levels can hold."""


def compile_model(
    split: Split,
    columns: Sequence[str],
    background: Background,
    coefficients: FloatArray,
    link: Link,
    out_of_bounds: str,
) -> CompiledModel | None:
    """Compile the mean under a link, unless it is a sum over several groups of people."""
    structure = split.structure
    if not columns or split.mixed or background.values or len(background.shares) > 1:
        return None
    try:
        groups, (shift, variance) = list(_checks(structure, columns)), (0.0, 0.0)
        if background.random is not None:
            effects, shift, variance = _effects(structure, columns, background.random, link)
            groups += effects
    except _NoTableError:
        return None
    if link.name in _PER_VARIANCE:
        shift, variance = shift + _PER_VARIANCE[link.name] * variance, 0.0
    plan = Plan(
        [_bounds(structure, name, out_of_bounds) for name in columns],
        [
            (columns.index(each.column), each.function if each.needs_numbers else None)
            if each.column in columns
            else None
            for each in structure.covariates
        ],
        groups,
        float(background.offsets[0]) + shift,
        variance,
    )
    return CompiledModel(structure.predictor, split.given, coefficients, plan, link.core)


def _bounds(structure: Structure, name: str, out_of_bounds: str) -> Bounds | None:
    levels, low, high = structure.extents[name]
    if levels is not None:
        return None
    if name not in structure.smoothed:
        functions = [x for x in structure.covariates if x.column == name and x.needs_numbers]
        least = [sys.float_info.min if each.is_logarithm else 0.0 for each in functions]
        usual = max(least, default=-sys.float_info.max), sys.float_info.max
        return Bounds(_ANYWHERE, usual, _ANYWHERE)
    ends = [low, high, *(end for stretch in rounded_ends(low, high) for end in stretch)]
    return Bounds(
        (low, high) if out_of_bounds == "clip" else _ANYWHERE,
        (low, high),
        (min(ends), max(ends)) if out_of_bounds == "nan" else _ANYWHERE,
    )


def _grid(
    structure: Structure, columns: Sequence[str], names: Sequence[str]
) -> tuple[list[tuple[int, int]], dict[str, FloatArray], int]:
    """Return `ByGroup.columns`, every combination of those columns' codes, and their number."""
    if not set(names) <= set(columns) & structure.categorical:
        raise _NoTableError
    counts = [1 + len(structure.extents[name].levels or ()) for name in names]
    if (size := math.prod(counts)) > _MOST_CELLS:
        raise _NoTableError
    codes = np.indices(counts).reshape(len(names), size) + NEW_LEVEL
    return (
        [(columns.index(name), count) for name, count in zip(names, counts, strict=True)],
        dict(zip(names, codes, strict=True)),
        size,
    )


def _checks(structure: Structure, columns: Sequence[str]) -> Iterator[ByGroup]:
    """Mark the rows that `within_groups` may have something to say of."""
    for table in structure.incomplete:
        if set(table.columns) & set(columns):
            keys, grid, _ = _grid(structure, columns, table.columns)
            yield ByGroup(keys, np.where(table.locate(grid) < 0, np.nan, 0.0))
    for ranges in structure.ranges:
        if {ranges.column, *ranges.groups.columns} & set(columns):
            if ranges.column not in columns:
                raise _NoTableError
            keys, grid, size = _grid(structure, columns, ranges.groups.columns)
            ends = list(zip(*shared_range(ranges, grid, size), strict=True))
            yield ByGroup(keys, np.zeros(size), (columns.index(ranges.column), ends))
    for gap in (gap for gap in structure.gaps if gap.column in columns):
        keys, grid, size = _grid(structure, columns, gap.groups.columns)
        # Of the cycles that the group covers, take the one nearest to the middle of the study's.
        covered, (_, low, high) = gap.period - gap.length, structure.extents[gap.column]
        end = gap.start + gap.period * round(((low + high + covered) / 2 - gap.start) / gap.period)
        ends = [(end - covered, end) if own == 0 else _ANYWHERE for own in gap.groups.locate(grid)]
        yield ByGroup(keys, np.zeros(size), (columns.index(gap.column), ends))


def _effects(
    structure: Structure, columns: Sequence[str], random: RandomEffects, link: Link
) -> tuple[list[ByGroup], float, float]:
    """Tabulate the random effects that rows name. Also return the others' mean and variance."""
    tables, shift, variance = [], 0.0, 0.0
    for term, (grouping, start) in enumerate(zip(random.groupings, random.starts, strict=True)):
        mean, spread = float(random.means[term]), float(random.variances[term])
        if (needed := grouping.needs(columns)) is None:
            shift, variance = shift + mean, variance + spread
            continue
        pairs = (pair.columns for pair in grouping.nestings)
        if any(a in columns and a not in needed and b not in columns for a, b in pairs):
            raise _NoTableError  # a second column can stand in for one that is left out
        keys, grid, size = _grid(structure, columns, needed)
        levels, of_new = grouping.locate(grid, size), spread * _PER_VARIANCE.get(link.name, np.nan)
        shifts = np.where(levels < 0, mean + of_new, random.effects[start + levels])
        tables.append(ByGroup(keys, shifts))
    return tables, shift, variance
