"""What a reader is asked for, and what it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.errors import PoolrsError
from .._base.validation import IntArray, RowNamer
from .._core import Cells
from .._inputs.distinct import distinct_in_array
from .._inputs.spelling import cell_text
from .header import find_column, fold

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
    is_copied: bool = False
    """Whether the table is to be written as Parquet, for which `Table.arrow` serves."""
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
    optional: Sequence[str] = ()
    """Columns to read if the table has them."""
    is_telling: Callable[[str], object] = lambda _: False
    """Picks out more columns by their names, to check the others against."""

    def wanted(self, header: Sequence[str], table: str) -> set[int]:
        """Return the positions of the columns that the user named."""
        present = set(map(fold, header))
        names = [*self.columns, *(name for name in self.optional if fold(name) in present)]
        return {find_column(header, name, table) for name in names}

    def positions(self, header: Sequence[str], table: str) -> list[int]:
        """Return the columns to load. The first named one is there to show a row of totals."""
        wanted = self.wanted(header, table)
        first = next(position for position, cell in enumerate(header) if cell)
        return [
            position
            for position, cell in enumerate(header)
            if self.everything or position in (first, *wanted) or self.is_telling(cell)
        ]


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
    days: NDArray[np.float64] | None = None
    """The cells as days since 1970, if they are numbers with the format of a date."""

    def take(self, rows: IntArray) -> "Declared":
        """Keep some rows."""
        stored, days = (None if each is None else each[rows] for each in (self.stored, self.days))
        return replace(self, stored=stored, days=days)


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
    is_frame: bool = False
    """Whether its owner chose each column's type, so that digits in text are not amounts."""
    whole: "Table | None" = None
    """The table that these rows were taken from, whose other rows can settle how cells are read."""
    places: IntArray | None = None
    """Where these rows are in `whole`."""
    all_names: Sequence[str] = ()
    """The whole header, with the columns that were not loaded."""
    arrow: Any = None
    """Every column as Parquet stored it, if the request `is_copied`. `columns` has those named."""

    def __len__(self) -> int:
        return len(self.columns[0])

    def require_rows(self) -> None:
        """Refuse a table that is only a header."""
        if len(self) == 0:
            raise PoolrsError(f"{self.name} has column names but no rows. Check its source.")

    def column(self, name: str) -> Column:
        """Return the column that the user calls `name`."""
        return self.columns[find_column(self.header, name, self.name)]

    def has(self, name: str) -> bool:
        """Whether there is a column that the user would call `name`."""
        return fold(name) in map(fold, self.header)

    def take(self, rows: IntArray) -> "Table":
        """Keep some rows, which messages still name by their places in the whole."""
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            row=lambda index: self.row(int(rows[index])),
            declared=[each.take(rows) for each in self.declared],
            arrow=None if self.arrow is None else self.arrow.take(rows),
            whole=self if self.whole is None else self.whole,
            places=rows if self.places is None else self.places[rows],
        )

    def only(self, position: int) -> "Table":
        """Keep one column, which can then be named even if others share its name."""
        one = slice(position, position + 1)
        return Table(
            self.name, self.header[one], self.columns[one], self.row, declared=self.declared[one]
        )

    def with_column(self, name: str, column: Column) -> "Table":
        """Put other cells in a column."""
        columns = list(self.columns)
        columns[find_column(self.header, name, self.name)] = column
        return replace(self, columns=columns)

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


def distinct_texts(column: Column) -> tuple[list[str], IntArray]:
    """List a column's distinct cells as text, and give each row's place among them."""
    if isinstance(column, Cells):
        return column.distinct()
    if column.dtype.kind == "f":  # SAS leaves traces on whole numbers, and each NaN is distinct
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
    places, cells = distinct_in_array(column)
    texts = map(str, cells.tolist()) if column.dtype.kind in "iu" else map(cell_text, cells)
    return Cells(list(texts)).take(places.astype(np.int64))
