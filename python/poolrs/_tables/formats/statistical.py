"""SAS, Stata and SPSS data files, through pyreadstat."""

import datetime
import re
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..._base.errors import PoolrsError
from ..._base.extras import require
from ..table import Declared, Request, Table, numbered_rows, object_column
from . import date_formats, limits, transport

# ReadStat passes over the earlier rows again for each part, so these parts are large.
_BATCH_CELLS = 2_000_000
_OPTIONS: dict[str, dict[str, Any]] = {
    "xport": {},
    "sas7bdat": {"user_missing": True},
    "dta": {"user_missing": True},
    "sav": {"user_missing": True, "extra_date_formats": ["MOYR", "QYR", "WKYR"]},
}
_SPSS_CODE_PAGE = re.compile(
    rb"\x07\0\0\0\x03\0\0\0\x04\0\0\0\x08\0\0\0.{28}(.{4})"
    rb"|\0\0\0\x07\0\0\0\x03\0\0\0\x04\0\0\0\x08.{28}(.{4})",
    re.DOTALL,
)
"""The record of eight integers about the writer, in either byte order. The last is the page."""


class _EncodingError(PoolrsError):
    """A file's text is not in the encoding that it was read with."""


@dataclass(frozen=True)
class _Source:
    """A file, and the encoding to use in place of its own."""

    kind: str
    file: IO[bytes]
    name: str
    encoding: str | None = None

    def load(self, **options: Any) -> Any:
        pyreadstat = require("pyreadstat", extra="formats", purpose="Reading SAS, Stata or SPSS")
        self.file.seek(0)
        # iconv's names differ from Python's, and by platform. So ask for the bytes, and see `text`.
        options |= {"encoding": self.encoding and "ISO-8859-1", **_OPTIONS[self.kind]}
        try:
            return getattr(pyreadstat, f"read_{self.kind}")(
                self.file, output_format="dict", **options
            )
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if not isinstance(error, UnicodeError) and "encoding" not in str(error):
                raise
            raise _EncodingError(
                f"{self.name} has text in an encoding that it does not state. Name it, as in "
                'encoding="cp1252".'
            ) from None

    def text(self, cell: Any) -> Any:
        """Decode text that `load` gave, and leave any other value."""
        if self.encoding is None or not isinstance(cell, str) or cell.isascii():
            return cell
        try:
            return cell.encode("latin-1").decode(self.encoding)
        except UnicodeError:
            raise PoolrsError(
                f"{self.name} is not valid {self.encoding}. Name the right one, as in "
                'encoding="cp1252".'
            ) from None

    def header(self) -> list[str]:
        return list(map(self.text, self.load(metadataonly=True)[1].column_names))

    def states_encoding(self) -> bool:
        self.file.seek(0)
        head = self.file.read(1 << 22)
        if self.kind == "sav":  # 2 and 3 mean only that the text is not EBCDIC
            found = _SPSS_CODE_PAGE.search(head)
            return found is not None and (found[1] or found[2]).strip(b"\0") not in b"\2 \3"
        if self.kind == "dta":  # Stata has used UTF-8 since format 118
            return bool(re.match(rb"<stata_dta><header><release>(?!117)", head))
        return self.kind == "sas7bdat" and head[70:71] != b"\0"


def read(kind: str, file: IO[bytes], name: str, request: Request) -> Iterator[Table]:
    """Read a file with pyreadstat's ``read_<kind>``."""
    told = _Source(kind, file, name, request.encoding)
    with (
        transport.one_data_set(file, name, request, lambda one: replace(told, file=one).header())
        if kind == "xport"
        else nullcontext(file)
    ) as data_set:
        told = replace(told, file=data_set)
        is_overruled = told.encoding is not None and told.states_encoding()
        parts = _parts(replace(told, encoding=None) if is_overruled else told, request)
        try:
            first = next(parts)
        except _EncodingError:
            if not is_overruled:
                raise
            first = next(parts := _parts(told, request))  # what the file states is false
        yield first
        yield from parts


def _parts(source: _Source, request: Request) -> Iterator[Table]:
    name, (_, metadata) = source.name, source.load(metadataonly=True)
    if source.kind == "xport":
        transport.check_whole(source.file, name, list(metadata.variable_storage_width.values()))
    header = list(map(source.text, metadata.column_names))
    keep = request.positions(header, name)
    keys, names = ([each[at] for at in keep] for each in (metadata.column_names, header))
    if not request.stream:
        limits.check_rows(metadata.number_rows or 0, name)
    size = max(_BATCH_CELLS // len(names), 1) if request.stream else limits.MAX_ROWS + 1
    done = 0
    while True:
        cells = _load_cells(source, keys, metadata, row_offset=done, row_limit=size)
        columns, declared = zip(
            *(_column(source, cells.pop(key), key, metadata) for key in keys), strict=True
        )
        count = len(columns[0])
        if not request.stream:
            limits.check_rows(count, name)
        row = numbered_rows("row", range(done + 1, done + count + 1), name)
        yield Table(name, names, columns, row, declared=declared, all_names=header)
        done += count
        if count < size or done == metadata.number_rows:
            return


def _load_cells(
    source: _Source, keys: list[str], metadata: Any, **rows: int
) -> dict[str, list[Any]]:
    """Load some rows. A time in SAS or SPSS is a duration, which pyreadstat wraps at 24 hours."""
    # It also takes SAS's DTDATE for a count of days, which then overflows.
    raw = [
        key for key in keys if (metadata.original_variable_types[key] or "").startswith("DTDATE")
    ]
    cells: dict[str, list[Any]] = {}
    for some, is_raw in ((raw, True), ([key for key in keys if key not in raw], False)):
        if some:
            cells |= source.load(usecols=some, disable_datetime_conversion=is_raw, **rows)[0]
    firsts = {key: next((cell for cell in cells[key] if cell is not None), None) for key in keys}
    times = [key for key in keys if isinstance(firsts[key], datetime.time)]
    if times and source.kind != "dta":
        seconds, _ = source.load(usecols=times, disable_datetime_conversion=True, **rows)
        for key in times:
            cells[key] = [
                datetime.timedelta(seconds=cell) if isinstance(cell, float) else cell
                for cell in seconds[key]
            ]
    return cells


def _column(
    source: _Source, cells: list[Any], key: str, metadata: Any
) -> tuple[NDArray[Any], Declared]:
    """Return a column with its missing codes blank, and what the file says about it."""
    kind, labels = (
        metadata.readstat_variable_types[key],
        metadata.variable_value_labels.get(key, {}),
    )
    ranges = [(each["lo"], each["hi"]) for each in metadata.missing_ranges.get(key, ())]
    if kind == "string":
        stored = object_column(list(map(source.text, cells)) if source.encoding else cells)
        gaps = np.isin(stored, [source.text(code) for code, _ in ranges])
        labels = {source.text(code): label for code, label in labels.items()}
        column = np.where(gaps, None, stored) if gaps.any() else stored  # type: ignore[call-overload]
    else:
        stored = column = _numbers(cells, kind)
        if stored.dtype == object and str in set(map(type, cells)):  # a letter for each reason
            stored = object_column([f".{cell}" if type(cell) is str else cell for cell in cells])
            column = _numbers([None if type(cell) is str else cell for cell in cells], kind)
        labels = {f".{code}" if type(code) is str else code: text for code, text in labels.items()}
        for low, high in ranges:
            column = _without(column, low, high)
    labels = {code: source.text(label) for code, label in labels.items()}
    measure = metadata.variable_measure.get(key, "") if kind != "string" else ""
    days = None
    if source.kind != "sav" and (column.dtype.kind == "f" or _are_whole(column)):
        code = metadata.original_variable_types[key] or ""
        days = date_formats.days_since_1970(source.kind, code, column.astype(np.float64))
    return column, Declared(labels, measure, stored, column is not stored, days=days)


def _are_whole(column: NDArray[Any]) -> bool:
    return set(map(type, column)) <= {int, type(None)}


def _numbers(cells: list[Any], kind: str) -> NDArray[Any]:
    if kind in ("float", "double") and set(map(type, cells)) <= {float, type(None)}:
        return np.array(cells, dtype=np.float32 if kind == "float" else np.float64)
    return object_column(cells)


def _without(column: NDArray[Any], low: Any, high: Any) -> NDArray[Any]:
    """Blank the cells in a range of missing codes."""
    if column.dtype == object:
        gaps = np.array([type(cell) is type(low) and low <= cell <= high for cell in column], bool)
    else:
        gaps = (column >= low) & (column <= high)
    return np.where(gaps, np.nan, column) if gaps.any() else column
