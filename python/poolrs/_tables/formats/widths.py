"""Rows that all have more cells than their header has names.

A separator at the end of every row does no harm. But row names, or a comma within a cell, look
just the same when the table's last column is empty, and they put every later cell under the wrong
name. So each of those readings is tried on the first rows, to see whether it too makes sense.
"""

import re
from collections.abc import Sequence
from itertools import compress
from typing import TypeAlias

from ..._base.errors import PoolrsError, warn
from ..._inputs.labels import marks_missing
from ..header import find_column
from ..table import Request

_Cells: TypeAlias = Sequence[str]

_WHOLE = re.compile(r"[-+]?\d+")
_FRACTION = re.compile(r"[-+]?[\d.,' ]*\d([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?\d{1,3},\d{3}(\.\d+)?")


def check_widths(
    header: _Cells, rows: Sequence[_Cells], name: str, request: Request, delimiter: str = ""
) -> None:
    """Refuse rows whose cells have probably moved right, and warn if they only may have."""
    named = [position for position, cell in enumerate(header) if cell]
    first, beyond = named[0], named[-1] + 1
    if not rows or not all(len(row) > len(header) or any(row[beyond:][:1]) for row in rows):
        return
    columns = [[row[position] for row in rows] for position in range(min(map(len, rows)))]
    wanted = request.wanted(header, name)
    pool = None if request.pool is None else find_column(header, request.pool, name)

    def may_have_moved(start: int) -> bool:
        """Whether each wanted column from `start` on could really be the one to its right."""
        return all(
            _could_be(_kind(columns[at + 1]), _kind(columns[at]), is_label=at == pool)
            for at in wanted
            if at >= start
        )

    causes, is_likely = [], False
    has_points = any("." in cell and _FRACTION.fullmatch(cell) for row in rows for cell in row)
    for at in reversed(range(first, max(wanted) + 1) if delimiter == "," else ()):
        if at == pool or not may_have_moved(at + 1):
            continue
        joined = [f"{left},{right}" for left, right in zip(*columns[at : at + 2], strict=True)]
        kinds = {_kind(columns[at]), _kind(columns[at + 1])}
        is_likely = (kinds == {"whole"} and not has_points) or all(
            map(_THOUSANDS.fullmatch, joined)
        )
        if is_likely or (kinds == {"text"} and at < max(wanted)):
            causes = [
                f"If a value holds a comma, as {joined[0]!r:.60} would in {header[at]}, put quotes "
                "around such cells, or save the table with another separator."
            ]
        if is_likely:
            break
    if _are_names(columns[first]) and may_have_moved(first):
        is_likely = is_likely or first in wanted or _are_names(columns[first + 1])
        causes.append(
            "If each row starts with a row name, as R writes them, add a name at the start of the "
            "header."
        )
    message = (
        f"{name} has more cells in each row than its header has names, so cells may be under the "
        f"wrong names. {' '.join(causes)} Otherwise add a name at the end of the header."
    )
    if is_likely:
        raise PoolrsError(message)
    if causes:
        warn(message, UserWarning)


def _kind(cells: _Cells) -> str:
    """Say what most of a column's cells are."""
    filled = list(compress(cells, ~marks_missing(cells)))
    numbers = [cell for cell in filled if _FRACTION.fullmatch(cell)]
    if 2 * len(numbers) <= len(filled):
        return "text" if filled else "empty"
    return "whole" if all(map(_WHOLE.fullmatch, numbers)) else "fraction"


def _could_be(moved: str, own: str, *, is_label: bool) -> bool:
    if is_label:
        return moved in ("whole", "text")
    return moved != "empty" and (moved != "text" or own == "text")


def _are_names(cells: _Cells) -> bool:
    return len(set(cells)) == len(cells) and all(cells) and _kind(cells) != "fraction"
