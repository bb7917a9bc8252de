"""A small table that needs no data frame library."""

from collections.abc import KeysView, Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from .._base.display import Display, Displayed
from .._base.records import Record, data_frame


@dataclass(frozen=True, eq=False, repr=False)
class Table(Record, Displayed):
    """Named, read-only columns. ``len`` counts the rows, and ``dict`` takes the columns."""

    _columns: Mapping[str, NDArray[Any]]
    _caption: str = field(default="", kw_only=True)

    def keys(self) -> KeysView[str]:
        """Return the names of the columns."""
        return self._columns.keys()

    def to_frame(self) -> Any:
        """Return the table as a pandas DataFrame."""
        return data_frame(list(self._columns.items()))

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._columns:
            raise KeyError(f"{name!r} is not among the columns: {', '.join(self._columns)}")
        return self._columns[name]

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __len__(self) -> int:
        return len(next(iter(self._columns.values())))

    def _display(self) -> Display:
        return Display(list(self._columns.items()), self._caption)
