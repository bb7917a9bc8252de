"""Results that are only a limit, as a lab writes them in the cell or flags them beside it."""

import re
from dataclasses import replace

import numpy as np

from ..._base.errors import PoolrsError
from ..._base.validation import FloatArray, RowNamer
from ..._core import Cells
from ..._inputs.labels import Encoded, some_pools
from .. import censoring
from ..header import find_column, fold
from ..table import Table, distinct_texts, object_column

BELOW, ABOVE = 1.0, -1.0
_NUMBER = r"(?P<number>[\d.,]*\d(?:e[-+]?\d+)?)"
_SIGN = r"(?:[<>\u2264\u2265\uff1c\uff1e]=?|less than|greater than|below|above)"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"(?P<word>[^\d(]*?)\s*\(?\s*{_SIGN}\s*{_NUMBER}\s*\)?(?:\s*UJ?)?",  # <0.05, ND (<0.05)
        rf"(?P<word>[^\d(]+?)\s*\({_NUMBER}\)",  # <LOD (0.05)
        rf"(?P<word>){_NUMBER}\s*\(?UJ?\)?",  # 0.05 U
    )
]
_FLAGS = {
    **dict.fromkeys(["1", "true", "t", "yes", "y", "<", "u", "uj"], BELOW),
    **dict.fromkeys(["0", "false", "f", "no", "n", "="], 0.0),
    **dict.fromkeys(["", "na", "nan", "."], np.nan),
}


def take_bounds(table: Table, name: str) -> tuple[Table, FloatArray]:
    """Put its limit in each cell such as <0.05. Also return those rows' sides, amid NaN."""
    position = find_column(table.header, name, table.name)
    column, sides = table.columns[position], np.full(len(table), np.nan)
    if isinstance(column, Cells):
        if column.numbers(".")[1].invalid is None:
            return table, sides
    elif column.dtype.kind != "O":
        return table, sides
    cells = [column[row] for row in range(len(column))]
    bounds = {cell: _bound(cell) for cell in {cell for cell in cells if isinstance(cell, str)}}
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and (bound := bounds[cell]):
            cells[row], sides[row] = bound
    columns = list(table.columns)
    columns[position] = Cells(cells) if isinstance(column, Cells) else object_column(cells)
    return replace(table, columns=columns), sides


def _bound(text: str) -> tuple[str, float] | None:
    for form in _FORMS:
        found = form.fullmatch(text.strip())
        if found and (not found["word"] or censoring.DETECTION.search(found["word"])):
            # A trace's number may be its reading, rather than a limit.
            is_trace = "trace" in found["word"].lower()
            side = ABOVE if censoring.is_above_limit(text) else BELOW
            return None if is_trace else (found["number"], side)
    return None


def read_flags(table: Table, name: str) -> FloatArray:
    """Read a column that marks the results below their limit. An empty cell gives NaN."""
    texts, places = distinct_texts(table.column(name))
    meanings = list(map(_flag, texts))
    if None in meanings:
        place = meanings.index(None)
        raise PoolrsError(
            f"{name} is {texts[place]!r:.40} in {table.row(int(np.argmax(places == place)))}. Mark "
            "a result that is below its limit with 1, true, yes or <, and others with 0, false, no "
            "or nothing."
        )
    return np.array(meanings, dtype=np.float64)[places]


def _flag(text: str) -> float | None:
    word = re.sub(r"(?<=\d)[.,]0+$", "", fold(text))
    if word not in _FLAGS and censoring.DETECTION.search(word):
        return None if "trace" in word or censoring.is_above_limit(word) else BELOW
    return _FLAGS.get(word)


def pool_sides(
    z: FloatArray, claims: list[FloatArray], pools: Encoded | None, name: str, row: RowNamer
) -> FloatArray:
    """Give each person their pool's side. Each claim has a side, or NaN, for every person."""
    codes, count = (
        (np.arange(len(z)), len(z)) if pools is None else (pools.codes, len(pools.labels))
    )
    lowest, highest = np.full(count + 1, np.inf), np.full(count + 1, -np.inf)
    for claim in claims:
        np.fmin.at(lowest, codes, claim)
        np.fmax.at(highest, codes, claim)
    if (differs := (lowest < highest)[codes] & (codes >= 0)).any():
        first = int(differs.argmax())
        where = row(first) + (f" ({some_pools(pools.labels[codes[[first]]])})" if pools else "")
        raise PoolrsError(
            f"{name} is given both as a limit and as a measurement: see {where}. Make the pool's "
            "cells and flags agree."
        )
    sides: FloatArray = np.where(np.isfinite(highest), highest, 0.0)[codes] * (codes >= 0)
    if (lacks := (sides != 0) & ~(z > 0)).any():
        first = int(lacks.argmax())
        found = "missing" if np.isnan(z[first]) else f"{z[first]:g}"
        raise PoolrsError(
            f"{name} is marked as beyond a limit in {row(first)}, but is {found}. Put the limit "
            "itself there. It must be positive."
        )
    return sides
