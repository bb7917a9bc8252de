"""What a reader is asked for, and what it returns."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.errors import PoolrsError
from .._base.validation import IntArray, RowNamer, is_missing
from .._core import Cells
from .header import find_column

Column: TypeAlias = Cells | NDArray[Any]
"""Text, or an array from a format that stores the type of each cell."""

BATCH_ROWS = 20_000
"""The rows in one part of a stream, for the formats that are read by the row."""


@dataclass(frozen=True)
class Request:
    """What to read from a file."""

    columns: Sequence[str]
    """The columns that the table must have. They identify its header and its sheet."""
    everything: bool = False
    """Whether to read the other columns too."""
    stream: bool = False
    """Whether to yield the table in parts, with no limit on their total size."""
    is_glimpse: bool = False
    """Whether only the first part is wanted, so that a slow format should keep it short."""
    sheet: str | int | None = None
    sheet_option: str = "sheet"
    """What messages call `sheet`."""
    encoding: str | None = None
    pool: str | None = None
    """Which of `columns` holds the pools' labels."""
    is_assays: bool = False
    """Whether the table has a row for each pool, rather than for each person."""


@dataclass(frozen=True)
class Declared:
    """What a file says about a column, besides its values."""

    labels: Mapping[Any, str] = field(default_factory=dict)
    """The names of some of its codes."""
    measure: str = ""
    """Such as "nominal" or "scale", as SPSS calls them."""
    stored: NDArray[Any] | None = None
    """The cells as the file has them, with the codes that stand for missing values."""
    has_missing_codes: bool = False
    categories: Sequence[str] | None = None
    """Not None if its type is categorical. It is empty if the file keeps no order."""


@dataclass(frozen=True)
class Table:
    """Named columns of equal length."""

    name: str
    header: Sequence[str]
    columns: Sequence[Column]
    row: RowNamer
    """Names a row and its table in a message."""
    delimiter: str | None = None
    """What separated the cells, if the table was text with more than one column."""
    raw_header: Cells | None = None
    """The header in the same encoding as the cells, if the table was text."""
    marked: bool = False
    """Whether the file said that its text is Unicode, so that a copy should say so too."""
    declared: Sequence[Declared] = ()
    """One for each column, if the format declares anything."""

    def __len__(self) -> int:
        return len(self.columns[0])

    def require_rows(self) -> None:
        """Refuse a table that is only a header."""
        if len(self) == 0:
            raise PoolrsError(f"{self.name} has column names but no rows. Check its source.")

    def column(self, name: str) -> Column:
        """Return the column that the user calls `name`."""
        return self.columns[find_column(self.header, name, self.name)]

    def declaration(self, name: str) -> Declared:
        """Return what the file says about the column that the user calls `name`."""
        position = find_column(self.header, name, self.name)
        return self.declared[position] if self.declared else Declared()


def numbered_rows(unit: str, numbers: Sequence[int] | NDArray[Any], table: str) -> RowNamer:
    """Name rows by the numbers that an editor shows beside them."""
    return lambda index: f"{unit} {numbers[index]} of {table}"


def object_column(cells: Sequence[Any]) -> NDArray[Any]:
    """Hold cells in an array without converting any."""
    return np.fromiter(cells, dtype=object, count=len(cells))


def cell_text(cell: Any) -> str:
    """Write a stored value as a person would type it."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    if np.isscalar(cell) or not hasattr(cell, "__len__"):
        if is_missing(cell):
            return ""
        if isinstance(cell, float | np.floating):
            return str(int(cell)) if cell.is_integer() and abs(float(cell)) < 1e18 else str(cell)
        if isinstance(cell, datetime.datetime):
            return str(cell).removesuffix(" 00:00:00")
        if isinstance(cell, datetime.timedelta):
            return _duration_text(cell)
    return str(cell)


def _duration_text(duration: datetime.timedelta) -> str:
    """Write hours that go on past 24, as spreadsheets and SPSS show them."""
    minutes, micro = divmod(abs(duration) // datetime.timedelta(microseconds=1), 60_000_000)
    seconds = f"{micro / 1e6:09.6f}".rstrip("0").rstrip(".")
    return f"{'-' * (duration.days < 0)}{minutes // 60:02}:{minutes % 60:02}:{seconds}"


def distinct_texts(column: Column) -> tuple[list[str], IntArray]:
    """List a column's distinct cells as text, and give each row's place among them."""
    if isinstance(column, Cells):
        cells = [column[row] for row in range(len(column))]
    elif column.dtype.kind == "f":  # SAS leaves traces on whole numbers, and each NaN is distinct
        cells = np.where(
            np.isnan(column), np.array("", object), column.round(12).astype(object)
        ).tolist()
    else:
        cells = column.tolist()
    try:
        places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
    except TypeError:  # a cell holds a list or the like
        return distinct_texts(object_column(list(map(cell_text, cells))))
    return list(map(cell_text, places)), np.fromiter(map(places.get, cells), np.int64, len(cells))


def as_text(column: Column) -> Cells:
    """Write a whole column as a person would type it."""
    if isinstance(column, Cells):
        return column
    if column.dtype == np.float64:
        return Cells.from_numbers(column, ".")
    if column.dtype.kind in "iu":
        return Cells(list(map(str, column.tolist())))
    return Cells([cell_text(cell) for cell in column])
