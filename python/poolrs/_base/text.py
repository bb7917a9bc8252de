"""Numbers and tables as text."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import pickles
from .validation import FloatArray

LOW, HIGH = -1, 1
SIDES = {"low": LOW, "high": HIGH}
"""A confidence limit is written with its side, and rounded that way. Rounding to the nearest
would turn an upper limit of 0.0503% into 0.05%, and claim more than the data show."""

_WIDE = Context(prec=700)
"""Room for any float, to any of its decimals."""


class Text(str):
    """Text that shows as itself at a prompt."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.reduced("Text", text=str(self))


pickles.register("Text", lambda text: Text(text))


def decimals_for(values: FloatArray) -> int:
    """Choose the decimals that show how some values differ, to about three figures."""
    finite = values[np.isfinite(values)]
    size = float(np.abs(finite).max()) if finite.size else 0.0
    if size == 0:
        return 0
    spread = float(np.ptp(finite))
    return 2 - math.floor(math.log10(min(spread, size) / 3 if spread > 1e-12 * size else size))


def write(value: float, decimals: int, side: int = 0) -> str:
    """Write a number in full, or with an exponent if that would be very long."""
    if not math.isfinite(value):
        return str(float(value))
    if decimals > 8 or abs(value) >= 1e15:
        figures = decimals + 1 + Decimal(value).adjusted()
        return significant(value, min(max(figures, 3), 15), side)
    return fixed(value, max(decimals, 0), side)


def fixed(value: float, decimals: int, side: int = 0) -> str:
    """Write a number to so many decimals."""
    return f"{_rounded(value, decimals, side) + 0.0:.{decimals}f}"


def significant(value: float, figures: int, side: int = 0) -> str:
    """Write a number to so many figures, without trailing zeros."""
    return f"{_rounded(value, figures - 1 - Decimal(value).adjusted(), side):.{figures}g}"


def _rounded(value: float, decimals: int, side: int) -> float:
    if not (side and math.isfinite(value)):
        return round(float(value), decimals)
    # Fifteen figures, so that an error in the last bits does not move a round limit.
    exact, rounding = Decimal(f"{value:.14e}"), ROUND_CEILING if side == HIGH else ROUND_FLOOR
    return float(exact.quantize(Decimal(1).scaleb(-decimals), rounding, _WIDE))


def cells_for(column: NDArray[Any]) -> list[str]:
    """Write a column: round numbers and labels in full, and others to at least three figures."""
    if column.dtype.kind != "f":
        return [str(cell) for cell in column.tolist()]
    finite = column[np.isfinite(column)]
    for decimals in range(4):  # such as round steps, which need no more than they have
        if np.all(np.abs(finite - finite.round(decimals)) <= 1e-12 * np.abs(finite)):
            return [write(value, decimals) for value in column.tolist()]
    places = decimals_for(column)
    return [write(value, max(places, decimals_for(np.array([value])))) for value in column.tolist()]


def three_figures(value: float, side: int = 0) -> str:
    """Write a number to three figures, or to a whole number if that has more."""
    return write(value, decimals_for(np.array([value])), side)


def aligned(columns: Sequence[tuple[str, Sequence[str]]]) -> list[str]:
    """Lay out named columns of text as right-aligned lines."""
    widths = [max(map(len, (name, *cells))) + 3 for name, cells in columns]
    rows = zip(*((name, *cells) for name, cells in columns), strict=True)
    return [
        "".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows
    ]


def show_bandwidth(bandwidth: float | tuple[float, ...]) -> str:
    """Write one bandwidth, or a set, to four figures."""
    return ", ".join(f"{part:.4g}" for part in np.atleast_1d(bandwidth))


def show_range(low: float, high: float) -> str:
    """Write two ends with the decimals that tell them apart."""
    if low.is_integer() and high.is_integer() and max(abs(low), abs(high)) < 1e15:
        return f"{low:.0f} to {high:.0f}"
    decimals = decimals_for(np.array([low, high]))
    return f"{write(low, decimals)} to {write(high, decimals)}"


def round_steps(values: FloatArray, ends: tuple[float, float]) -> FloatArray:
    """Choose up to ten values for a table: round ones across the bulk, and the bulk's own ends."""
    low, high = np.clip(np.quantile(values, [0.005, 0.995], method="nearest"), *ends)
    low, high = ends if low == high else (low, high)
    exponent = math.floor(math.log10((high - low) / 8))
    step = next(
        m * 10.0**exponent for m in (1, 2, 5, 10) if (high - low) / (m * 10.0**exponent) <= 8
    )
    if step < 1 and np.all(values == values.round()):
        step = 1.0
    inner = np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1) * step
    fine = 10.0 ** math.floor(math.log10(step / 5))
    first, last = math.ceil(low / fine - 1e-9) * fine, math.floor(high / fine + 1e-9) * fine
    before, after = (
        [first] * bool(inner[0] - first > step / 4),
        [last] * bool(last - inner[-1] > step / 4),
    )
    return np.asarray(np.clip([*before, *inner, *after], *ends))
