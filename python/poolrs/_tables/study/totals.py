"""Refusing a last row of totals, which would pass for one more person."""

from collections.abc import Iterable

import numpy as np

from ..._base.errors import PoolrsError
from ..._base.validation import FloatArray
from ..._inputs.spelling import cell_text
from ..header import fold
from ..table import Table

_WORDS = {"total", "totals", "grand total", "sum", "mean", "average", "median"}


def refuse_totals(table: Table, numbers: Iterable[FloatArray]) -> None:
    """Look for a word such as "Total" at the start of the last row, or for a sum in it."""
    last = len(table) - 1
    first = next(column for name, column in zip(table.header, table.columns, strict=True) if name)
    word = cell_text(first[last])
    # A word that other rows have too is a category, as in "total" and "free".
    named = fold(word).rstrip(":") in _WORDS and all(
        cell_text(first[index]) != word for index in range(last)
    )
    if last > 0 and (named or any(map(_ends_in_sum, numbers))):
        raise PoolrsError(
            f"The last row, {table.row(last)}, seems to sum up the rows above it. Delete it, or "
            "move it higher if it does belong to the data."
        )


def _ends_in_sum(values: FloatArray) -> bool:
    above, last = values[:-1], values[-1]
    if not np.isfinite(last):
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        # A last value that is no outlier can equal the sum by chance, in a short column.
        outlier = last > 5 * np.nanmax(np.abs(above), initial=0) > 0
        return bool(outlier and np.isclose(last, np.nansum(above), rtol=1e-5, atol=0))
