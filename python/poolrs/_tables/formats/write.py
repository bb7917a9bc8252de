"""Writing tables as Parquet, or as CSV or TSV in which no cell is a live formula."""

import codecs
import gzip
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..._base.errors import PoolrsError, warn
from ..._core import Cells, write_rows
from ..header import fold, listing
from ..table import Column, Table, as_text
from .parquet_writer import ParquetWriter, require_pyarrow

_LONG = 100_000
_PARQUET = {".parquet", ".pq"}
_OTHER_FORMATS = {*_PARQUET, ".xlsx", ".xls", ".ods", ".xpt", ".sas7bdat", ".dta", ".sav", ".json"}


class TableWriter:
    """Writes a header, and then rows in any number of parts."""

    def __init__(self, stream: IO[bytes] | gzip.GzipFile, path: Path | None) -> None:
        self._stream = stream
        self._path = path
        self._started = False

    def delimiter(self, source: Table | None) -> str:
        """Choose the separator: what the file's name promises, or else that of the source."""
        suffix = _suffix(self._path) if self._path else ""
        if suffix in (".tsv", ".tab"):
            return "\t"
        own = None if source is None else source.delimiter
        return "," if own is None or (suffix == ".csv" and own != ";") else own

    def write(
        self, header: Sequence[Cells], columns: Sequence[Cells], source: Table | None = None
    ) -> None:
        """Write some rows, in the style of the table that they came from."""
        delimiter = ord(self.delimiter(source))
        text = write_rows(columns, delimiter)
        if not self._started:
            text = write_rows(header, delimiter) + text
            # Without the mark, Excel would take accented letters for its own code page.
            # A copy is marked as its source was, and a long one may have accents further on.
            has_accents = not text.isascii() or (source is not None and len(text) > _LONG)
            if self._path and has_accents and (source is None or source.marked):
                text = codecs.BOM_UTF8 + text
            self._started = True
        self._stream.write(text)

    def write_table(self, columns: Sequence[tuple[str, Column]]) -> None:
        """Write some rows of named columns."""
        self.write([Cells([name]) for name, _ in columns], [as_text(each) for _, each in columns])

    def write_extended(self, table: Table, added: Mapping[str, Column], mark: str = ".") -> None:
        """Write a table's own cells, with more columns, whose numbers get a decimal mark."""
        _check_names(table, added)
        names = table.raw_header or Cells(table.header)
        header = [names.only(position) for position in range(len(names))]
        more = [
            as_text(each)
            if isinstance(each, Cells) or each.dtype != np.float64
            else Cells.from_numbers(each, mark)
            for each in added.values()
        ]
        self.write(
            [*header, *(Cells([name]) for name in added)],
            [*map(as_text, _as_stored(table, "a text file")), *more],
            table,
        )


class TypedWriter:
    """Does the same for Parquet."""

    def __init__(self, file: ParquetWriter) -> None:
        self._file = file

    def delimiter(self, source: Table | None) -> str:
        """Return one that needs no decimal mark to be found, since no number becomes text."""
        return ","

    def write_table(self, columns: Sequence[tuple[str, Column]]) -> None:
        """Write some rows of named columns."""
        self._file.write([name for name, _ in columns], [each for _, each in columns])

    def write_extended(self, table: Table, added: Mapping[str, Column], mark: str = ".") -> None:
        """Write a table's own cells, with more columns."""
        _check_names(table, added)
        if table.arrow is not None:
            self._file.copy(table.arrow, added)
        else:
            columns = [*_as_stored(table, "Parquet"), *added.values()]
            self._file.write([*table.header, *added], columns, table)


def _check_names(table: Table, added: Collection[str]) -> None:
    for name in added:
        if fold(name) in map(fold, table.all_names or table.header):
            raise PoolrsError(
                f"{table.name} already has a column {name!r}. Give the new one another name, as "
                f'in column="{name}_2".'
            )


def _as_stored(table: Table, target: str) -> list[Column]:
    """Take the columns with their codes for missing values, which say why each is missing."""
    columns, coded = list(table.columns), []
    for position, declared in enumerate(table.declared):
        if declared.has_missing_codes and declared.stored is not None:
            columns[position] = declared.stored
            if declared.stored.dtype != object:
                coded.append(table.header[position])
    if coded:
        warn(
            f"{table.name} declares some numbers to be missing in {listing(coded, most=10)}. They "
            f"are copied as they are, and {target} cannot declare them. Empty those cells "
            "before you use such a column in a model.",
            UserWarning,
        )
    return columns


def mark_to_write(part: Table, mark: str | None, delimiter: str) -> str:
    """Match the table's other numbers, so that one setting opens the whole output."""
    if part.delimiter is None or delimiter == ",":
        return "."
    surveys = [column.numbers(".")[1] for column in part.columns if isinstance(column, Cells)]
    shown = {found for survey in surveys if survey.invalid is None for found in survey.decisive}
    return mark or (shown.pop() if len(shown) == 1 else "," if delimiter == ";" else ".")


def is_parquet(path: Path | None) -> bool:
    """Whether a table of this name is written as Parquet."""
    return path is not None and path.suffix.lower() in _PARQUET


def check_table_name(path: Path) -> None:
    """Refuse a name that promises a format which is not written."""
    if is_parquet(path):
        try:
            require_pyarrow("parquet")
        except ImportError as error:
            raise PoolrsError(str(error)) from None
    elif _suffix(path) in _OTHER_FORMATS:
        raise PoolrsError(
            f"Tables are written as text or Parquet, so end {path} in .parquet, .csv or .tsv."
        )


@contextmanager
def table_writer(
    path: Path | None, decimal: str | None = None
) -> Iterator[TableWriter | TypedWriter]:
    """Write to a file, as its name says, or else to standard output.

    `decimal` is the mark of any text that is to become numbers, if the user gave it.
    """
    if path is None and sys.stdout is None:
        raise PoolrsError("There is no standard output to write to. Give a file with --output.")
    with ExitStack() as stack:
        if path:
            stack.enter_context(_naming(path))
        stream: IO[bytes] | gzip.GzipFile
        stream = stack.enter_context(path.open("wb")) if path else sys.stdout.buffer
        if path and is_parquet(path):
            yield TypedWriter(file := ParquetWriter(stream, path, decimal, stack))
            file.finish()
            return
        if path and path.suffix.lower() == ".gz":
            stream = stack.enter_context(gzip.GzipFile("", "wb", 6, stream, mtime=0))
        yield TableWriter(stream, path)
        stream.flush()


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Say which file a failed write was to, so that it is not taken for standard output."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


def write_columns(path: Path | None, columns: Sequence[tuple[str, NDArray[Any]]]) -> None:
    """Write a whole table of named columns."""
    with table_writer(path) as writer:
        writer.write_table(columns)


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix
