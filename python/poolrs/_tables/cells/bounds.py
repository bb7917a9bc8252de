"""Results that are only a limit, as a lab writes them in the cell or flags them beside it."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.errors import PoolrsError, warn
from ..._base.validation import FloatArray
from ..._core import Cells
from .. import censoring
from ..censoring import BELOW
from ..header import fold, listing
from ..table import Table, object_column
from .labels import distinct_cells
from .matching import Values, as_code, find_rows, read_values

_FLAGS = {
    **dict.fromkeys(["1", "true", "t", "yes", "y", "<", "u", "uj"], BELOW),
    **dict.fromkeys(["0", "false", "f", "no", "n", "="], 0.0),
}
_QUANTIFICATION = re.compile(r"q", re.IGNORECASE)
_DETECTION_ONLY = re.compile(r"(?!.*q).*(lod|dl|det)", re.IGNORECASE)


def take_bounds(table: Table, name: str, limits: str | None) -> tuple[Table, FloatArray]:
    """Put its limit in each cell such as <0.05. Also return those rows' sides, amid NaN.

    If there is a column of `limits`, a cell such as ND is emptied, to be filled from there.
    """
    column, nothing = table.column(name), np.full(len(table), np.nan)
    if isinstance(column, Cells):
        if column.numbers(".")[1].invalid is None:
            return table, nothing
    elif column.dtype.kind != "O":
        return table, nothing
    codes, cells = distinct_cells(table, name)
    cells, sides = np.append(cells, object_column([None])), np.full(len(cells) + 1, np.nan)
    for place, cell in enumerate(cells):
        bound = censoring.read_bound(cell) if isinstance(cell, str) else None
        if bound is None or not (bound.limit or (limits is not None and bound.side == BELOW)):
            continue
        if not bound.limit and _QUANTIFICATION.search(cell) and _DETECTION_ONLY.match(limits or ""):
            raise PoolrsError(
                f"{name} is {cell!r:.40} in {table.row(int(np.argmax(codes == place)))}, but "
                f"{limits} seems to hold limits of detection, which are lower. Name a column with "
                "each result's own limit, or write it in the cell, as in <0.05."
            )
        cells[place], sides[place] = bound.limit, bound.side
    taken = (Cells(cells[:-1].tolist()) if isinstance(column, Cells) else cells).take(codes)
    return table.with_column(name, taken), sides[codes]


def read_flags(table: Table, name: str, flagged: Sequence[Any] | None) -> FloatArray:
    """Read a column that marks the results below their limit. An empty cell gives NaN.

    `flagged` lists the marks. Without it, every value must be plain.
    """
    if flagged is not None:
        return _listed_flags(table, name, flagged)
    values = read_values(table, name)
    meanings = list(map(plain_flag, values.shown))
    # Beside a label such as "<LOD", one such as "valid" is a measurement, whatever its code.
    has_below = any(
        meaning == BELOW and label != code
        for meaning, label, code in zip(meanings, values.shown, values.names, strict=True)
    )
    for place, (label, code) in enumerate(zip(values.shown, values.names, strict=True)):
        if meanings[place] is None and label != code and not censoring.is_censored(label):
            is_clear = not has_below or len(meanings) == 2
            meanings[place] = (0.0 if has_below else plain_flag(code)) if is_clear else None
        if meanings[place] is None:
            raise PoolrsError(
                f"{name} is {label!r:.40} in {table.row(int(np.argmax(values.codes == place)))}, "
                f"which could mean several things. Its values are {values.listing()}. List those "
                f"that mark a result as below its limit, as in {flag_call(name, values)}."
            )
    return np.array([*meanings, np.nan], dtype=np.float64)[values.codes]


def plain_flag(text: str) -> float | None:
    """Return `BELOW` or 0 for a flag that can mean only one thing, and otherwise None."""
    word = re.sub(r"(?<=\d)[.,]0+$", "", fold(text))
    if bound := censoring.read_bound(word):
        return BELOW if bound.side == BELOW else None
    return 0.0 if censoring.says_measured(word) else _FLAGS.get(word)


def suggests_below(text: str) -> bool:
    """Whether a flag, or one of the codes that it joins, is a usual mark of a non-detect."""
    parts = [text, *re.split(r"[\s,;~|]+", text)] if len(text.split()) < 3 else [text]
    return any(
        part.casefold() in ("<", "u", "uj")
        or getattr(censoring.read_bound(part), "side", None) == BELOW
        for part in (parts if text.isupper() or not text[:1].isalpha() else parts[:1])
    )


def flag_call(name: str, values: Values) -> str:
    """Write the option that spells out a column's flags, with the likeliest ones as an example."""
    likely = sorted(filter(suggests_below, values.shown)) or [*values.shown[:1]]
    return f"below_limit={as_code({name: likely})}"


def _listed_flags(table: Table, name: str, flagged: Sequence[Any]) -> FloatArray:
    rows, _, values = find_rows(table, name, flagged)
    others = [values.shown[place] for place in np.unique(values.codes[~rows]) if place >= 0]
    if doubtful := [text for text in others if suggests_below(text) or text == ">"]:
        warn(
            f"{name} is also {listing(doubtful, most=10)}, which below_limit does not list, so "
            "those results were taken for measurements. Check that they are.",
            UserWarning,
        )
    return np.where(rows, BELOW, np.where(values.codes < 0, np.nan, 0.0))
