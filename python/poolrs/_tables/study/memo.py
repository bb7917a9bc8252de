"""What was read from a column, kept for the next analyte whose rows have the same cells."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from ..._base.recent import Recent
from ..cells.labels import distinct_cells
from ..table import Table

_T = TypeVar("_T")


class Memo:
    """Keeps the latest readings of each column. Threads may share it."""

    def __init__(self) -> None:
        self._codes: dict[Hashable, Any] = {}
        self._readings: dict[Hashable, Recent] = {}

    def read(self, table: Table, name: str, how: Hashable, compute: Callable[[], _T]) -> _T:
        """Call `compute`, unless it was lately called in this way on the same cells."""
        whole = table.whole or table
        key = id(whole), name
        if key not in self._codes:
            column = whole.column(name)
            is_plain = isinstance(column, np.ndarray) and column.dtype != object
            self._codes[key] = column if is_plain else distinct_cells(whole, name)[0]
        cells = self._codes[key] if table.places is None else self._codes[key][table.places]
        return self._readings.setdefault((key, how), Recent(np.array_equal)).get(cells, compute)
