"""Numbers and tables as text."""

import math
from collections.abc import Sequence

import numpy as np

from ._validation import FloatArray


class Text(str):
    """Text that shows as itself at a prompt."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def decimals_for(values: FloatArray) -> int:
    """Choose the decimals that show how some values differ, to about three figures."""
    finite = values[np.isfinite(values)]
    size = float(np.abs(finite).max()) if finite.size else 0.0
    if size == 0:
        return 0
    spread = float(np.ptp(finite))
    return 2 - math.floor(math.log10(min(spread, size) / 3 if spread > 1e-12 * size else size))


def write(value: float, decimals: int) -> str:
    """Write a number in full, or with an exponent if that would be very long."""
    if decimals > 8 or abs(value) >= 1e15:
        return f"{value:.6g}"
    return f"{round(value, max(decimals, 0)) + 0.0:.{max(decimals, 0)}f}"


def aligned(columns: Sequence[tuple[str, Sequence[str]]]) -> list[str]:
    """Lay out named columns of text as right-aligned lines."""
    widths = [max(map(len, (name, *cells))) + 3 for name, cells in columns]
    rows = zip(*((name, *cells) for name, cells in columns), strict=True)
    return [
        "".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows
    ]
