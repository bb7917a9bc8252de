"""Writing tables as CSV or TSV, in which no cell is a live formula."""

import codecs
import gzip
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from numpy.typing import NDArray

from ..._base.errors import PoolrsError, warn
from ..._core import Cells, write_rows
from ..header import fold, listing
from ..table import Column, Table, as_text

_LONG = 100_000
_OTHER_FORMATS = {".xlsx", ".xls", ".ods", ".parquet", ".xpt", ".sas7bdat", ".dta", ".sav", ".json"}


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

    def write_extended(self, table: Table, name: str, cells: Cells) -> None:
        """Write a table's own cells, with one more column."""
        if fold(name) in map(fold, table.header):
            raise PoolrsError(
                f"{table.name} already has a column {name!r}. Give the new one another name, as "
                f'in column="{name}_2".'
            )
        names = table.raw_header or Cells(table.header)
        header = [names.only(position) for position in range(len(names))]
        self.write([*header, Cells([name])], [*map(as_text, _as_stored(table)), cells], table)


def _as_stored(table: Table) -> list[Column]:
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
            "are copied as they are, and a text file cannot declare them. Empty those cells "
            "before you use such a column in a model.",
            UserWarning,
        )
    return columns


def check_table_name(path: Path) -> None:
    """Refuse a name that promises a format which is not written."""
    if _suffix(path) in _OTHER_FORMATS:
        raise PoolrsError(f"Tables are written as text, so end {path} in .csv or .tsv.")


@contextmanager
def table_writer(path: Path | None) -> Iterator[TableWriter]:
    """Write to a file, gzipped if its name ends in .gz, or else to standard output."""
    if path is None and sys.stdout is None:
        raise PoolrsError("There is no standard output to write to. Give a file with --output.")
    with ExitStack() as stack:
        if path:
            stack.enter_context(_naming(path))
        stream: IO[bytes] | gzip.GzipFile
        stream = stack.enter_context(path.open("wb")) if path else sys.stdout.buffer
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
        writer.write(
            [Cells([name]) for name, _ in columns], [as_text(values) for _, values in columns]
        )


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix
