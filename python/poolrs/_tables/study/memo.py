"""What was read from a column, kept for the next analyte whose rows have the same cells."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from ..._base.errors import collected_warnings, warn
from ..cells.labels import distinct_cells
from ..table import Table

_T = TypeVar("_T")


class Memo:
    """Keeps the latest reading of each column. Threads may share it."""

    def __init__(self) -> None:
        self._codes: dict[Hashable, Any] = {}
        self._readings: dict[Hashable, tuple[Any, Any]] = {}

    def read(self, table: Table, name: str, how: Hashable, compute: Callable[[], _T]) -> _T:
        """Call `compute`, unless it was last called in this way on the same cells."""
        whole = table.whole or table
        key = id(whole), name
        if key not in self._codes:
            column = whole.column(name)
            is_plain = isinstance(column, np.ndarray) and column.dtype != object
            self._codes[key] = column if is_plain else distinct_cells(whole, name)[0]
        cells = self._codes[key] if table.places is None else self._codes[key][table.places]
        if (kept := self._readings.get((key, how))) and np.array_equal(kept[0], cells):
            found: _T = kept[1]
            return found
        with collected_warnings() as warnings:
            found = compute()
        for message, category in warnings:
            warn(message, category)
        if not warnings:  # they name rows, which are others the next time
            self._readings[key, how] = cells, found
        return found
