"""Noticing a table that stacks several analytes, units or tissues in one column of results."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._base.errors import PoolrsError
from ..._base.validation import FloatArray, IntArray
from ..cells.matching import Values, as_code, read_values
from ..cells.numbers import read_numbers
from ..header import fold
from ..table import Table
from .clues import names_analyte, names_matrix, names_unit
from .layout import Layout
from .sources import Tables

_UNIT = re.compile(r"[a-z\u00b5\u03bc]{1,4} ?(/ ?\w+|\w+-1)\b|pp[mbt]\b|%", re.IGNORECASE)
_POWERS = {"k": 3, "": 0, "m": -3, "u": -6, "\u03bc": -6, "n": -9, "p": -12}
_MASS_FRACTION = re.compile("([{0}]?)g/([{0}]?)g".format("".join(_POWERS)))
_REPLICATE = re.compile(r"rep|dup|run|inject|aliquot|well|plate|batch|date", re.IGNORECASE)
_FEWEST_ROWS = 4
_APART = 5.0
"""Levels whose median results differ by this factor are not groups of one analyte's people."""


def describe_stacking(layout: Layout, tables: Tables, *, pools_repeat: bool) -> str | None:
    """Name the column that stacks the results, and the call to write.

    With `pools_repeat`, some pool is known to have several results. Among many fits a warning is
    easily missed, so there mixed units are refused outright.
    """
    found = _by_name(layout, tables.results)
    if not found and (pools_repeat or layout.pool is None) and (table := tables.glimpse()):
        with contextlib.suppress(PoolrsError):
            found = _by_pools(layout, table) if pools_repeat else []
            found = found or _by_pattern(layout, table)
    if not found:
        return None
    name, values = found[0]
    names = [name for name, _ in found]
    first = {name: each.shown[each.codes[np.argmax(values.codes >= 0)]] for name, each in found}
    also = f" It also varies in {' and '.join(names[1:])}." if names[1:] else ""
    each = as_code([*layout.each, *names] if names[1:] or layout.each else name)
    if layout.each and any(map(names_unit, names)):
        units = next(values for name, values in found if names_unit(name))
        raise PoolrsError(
            f"{layout.response} is in several units: {units.listing(most=8)}. Choose one with "
            f"where=, or fit them apart with each={each}."
        )
    apart = f", or fit them all with gam_each(..., each={each})" * layout.is_formula
    if layout.by is not None:
        apart = f", or list them apart with by={as_code([*names, *layout.by])}"
    return (
        f"{tables.results.name} seems to stack several kinds of result in {layout.response}: "
        f"{name} is {values.listing(most=8)}.{also} Choose one with where={as_code(first)}"
        f"{apart}."
    )


def _unused(layout: Layout, table: Table) -> Iterator[tuple[str, Table]]:
    used = layout.used
    for position, name in enumerate(table.header):
        if fold(name) and fold(name) not in used:
            yield name, table.only(position)


def _values(layout: Layout, table: Table) -> Iterator[tuple[str, Values]]:
    for name, column in _unused(layout, table):
        with contextlib.suppress(PoolrsError):
            if len((values := read_values(column, name)).names) > 1:
                yield name, values


def _is_text(values: Values) -> bool:
    return all(re.search(r"[^\W\de]|%", text) for text in values.shown[:50])


def _by_name(layout: Layout, table: Table) -> list[tuple[str, Values]]:
    """Take the first column of analytes, of units and of each matrix, if it has several values."""
    found: list[tuple[str, Values]] = []
    for clue in (names_analyte, names_unit, names_matrix):
        if clue is names_analyte and any(map(clue, [*layout.variables, *(layout.by or ())])):
            continue
        for name, column in _unused(layout, table):
            if not clue(name) or name in dict(found):
                continue
            try:
                values = read_values(column, name)
            except PoolrsError:
                continue
            is_right = _is_text(values) and not _is_answer(values)
            if clue is names_unit:
                is_right = len({_unit(text) for text in values.shown if _UNIT.match(text)}) > 1
            if is_right and 1 < len(values.names) <= len(table) / 2:
                found.append((name, values))
                if clue is not names_matrix:
                    break
    return found


def _unit(text: str) -> str | int:
    """Give a mass fraction as its power of ten, so that ng/g and ug/kg are one unit."""
    plain = fold(text).replace(" ", "")
    if found := _MASS_FRACTION.fullmatch(plain):
        return _POWERS[found[1]] - _POWERS[found[2]]
    return {"ppm": -6, "ppb": -9}.get(plain, plain)


def _is_answer(values: Values) -> bool:
    """Whether a column called "virus", say, holds results and not the names of viruses."""
    answers = "pos|neg|yes$|no$|y$|n$|true|false|not |detected|present|absent"
    return any(re.match(answers, text, re.IGNORECASE) for text in values.shown[:50])


def _distinct(*codes: IntArray) -> int:
    """Count the combinations of some codes."""
    return int(np.unique(np.array(codes), axis=1).shape[1])


def _by_pools(layout: Layout, table: Table) -> list[tuple[str, Values]]:
    """Find the column with the fewest values that gives each pool one result for each."""
    pools, results = (
        read_values(table, str(name)).codes for name in (layout.pool, layout.response)
    )
    known = results >= 0
    pools, results = pools[known], results[known]
    found = [
        (name, values)
        for name, values in _values(layout, table)
        if not _REPLICATE.search(name)
        and len(values.names) <= len(table) / 2
        and _distinct(pools)
        < _distinct(pools, values.codes[known])
        == _distinct(pools, values.codes[known], results)
    ]
    return sorted(found, key=lambda each: (not _is_text(each[1]), len(each[1].names)))[:1]


def _by_pattern(layout: Layout, table: Table) -> list[tuple[str, Values]]:
    """Find a column under whose every value the same specimens recur, with results far apart."""
    if layout.is_binary:
        return []
    z = read_numbers(replace(table, declared=()), [layout.response], layout.decimal)[0]
    for name, column in _unused(layout, table):
        first = column.take(np.arange(min(len(table), 20), dtype=np.int64))
        if not _is_text(read_values(first, name)):
            continue
        values = read_values(column, name)
        if (
            1 < len(values.names) <= len(table) / _FEWEST_ROWS
            and _are_apart(z[layout.response], values.codes)
            and _specimens_recur(layout, table, values.codes)
        ):
            return [(name, values)]
    return []


def _are_apart(z: FloatArray, codes: IntArray) -> bool:
    known = (z > 0) & (codes >= 0)
    order = np.lexsort((z[known], codes[known]))
    counts = np.unique(codes[known], return_counts=True)[1]
    medians = z[known][order][np.cumsum(counts) - counts + counts // 2]
    return len(medians) > 1 and bool(medians.max() > _APART * medians.min())


def _specimens_recur(layout: Layout, table: Table, levels: IntArray) -> bool:
    """Whether some columns tell apart each level's rows, and have the same values at each level."""
    shared = []
    for position, name in enumerate(table.header):
        if fold(name) != fold(layout.response):
            codes = read_values(table.only(position), name).codes
            pairs = np.unique([codes, levels], axis=1)
            if pairs.shape[1] >= 0.9 * _distinct(codes) * _distinct(levels):
                shared.append(codes)
    return bool(shared) and (
        _distinct(levels, *shared) >= 0.9 * max(len(table), _distinct(*shared) * _distinct(levels))
    )
