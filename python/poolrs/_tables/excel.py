"""Excel workbooks, through openpyxl."""

import contextlib
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import IO, Any, TypeAlias

from .._base.errors import PoolrsError
from .._base.extras import require
from .._base.validation import integer
from . import limits
from .header import SEARCHED_ROWS, best_header, fold, likeness, listing, positions_to_read
from .table import BATCH_ROWS, Request, Table, cell_text, numbered_rows, object_column

_Row: TypeAlias = tuple[int, list[Any]]

_PADDED = re.compile(r"00+")
_LESS_THAN = re.compile(r'["\\ ]*<[^;]*')


@dataclass(frozen=True)
class _Sheet:
    title: str
    header: list[str]
    rows: Iterator[_Row]
    """The rows below the header."""


def read(file: IO[bytes], name: str, request: Request) -> Iterator[Table]:
    """Read the sheet that was asked for, or else the one that has the wanted columns."""
    with zipfile.ZipFile(file) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise PoolrsError(
                f"{name} is a zip archive, but not an xlsx workbook. Unpack it, or if it is "
                "another kind of spreadsheet, save it as xlsx or CSV."
            )
        # zipfile stops at the stated sizes, so they can be trusted.
        limits.check_bytes(sum(member.file_size for member in archive.infolist()), name)
    openpyxl = require("openpyxl", extra="formats", purpose="Reading a workbook")
    with _quiet():
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    with contextlib.closing(workbook):
        with _quiet():
            sheet = _choose(workbook.worksheets, name, request)
        name = f"{name} (sheet {sheet.title!r})"
        keep = positions_to_read(sheet.header, request.columns, name, everything=False)
        while True:
            with _quiet():
                rows = list(islice(sheet.rows, BATCH_ROWS if request.stream else None))
            if request.everything:
                keep = _every_position(sheet, rows, name, fixed=request.stream)
            yield Table(
                name,
                [_at(sheet.header, position) or "" for position in keep],
                [object_column([_at(cells, position) for _, cells in rows]) for position in keep],
                numbered_rows("row", [number for number, _ in rows], name),
                marked=True,
            )
            if not request.stream or len(rows) < BATCH_ROWS:
                return


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Hide openpyxl's warnings, which are about features that it would lose on saving."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        yield


def _at(cells: list[Any], position: int) -> Any:
    return cells[position] if position < len(cells) else None


def _every_position(sheet: _Sheet, rows: list[_Row], name: str, *, fixed: bool) -> list[int]:
    """Include notes beside the table, unless the header is `fixed` before all rows are seen."""
    number, widest = max(rows, key=lambda row: len(row[1]), default=(0, []))
    if fixed and len(widest) > len(sheet.header):
        raise PoolrsError(
            f"{name} has a cell to the right of its last column, in row {number}. Give that "
            "column a name, or delete the cell."
        )
    return list(range(max(len(widest), len(sheet.header))))


def _choose(worksheets: list[Any], name: str, request: Request) -> _Sheet:
    titles = [worksheet.title for worksheet in worksheets]
    option, wanted = request.sheet_option, request.sheet
    if isinstance(wanted, str):
        worksheets = [each for each in worksheets if each.title == wanted] or [
            each for each in worksheets if fold(each.title) == fold(wanted)
        ]
        if not worksheets:
            raise PoolrsError(
                f"{name} has no sheet {wanted!r}. Its sheets are {listing(titles, most=30)}."
            )
    elif wanted is not None:
        worksheets = [worksheets[integer(wanted, option, 0, len(worksheets) - 1)]]

    sheets = [sheet for each in worksheets if (sheet := _open(each, name, request))]
    if not sheets:
        where = name if wanted is None else f"Sheet {wanted!r} of {name}"
        raise PoolrsError(f"{where} has no header and no rows. Check that it is the right one.")
    complete = [
        sheet.title
        for sheet in sheets
        if likeness(sheet.header, request.columns)[0] == len(request.columns)
    ]
    if len(complete) > 1:
        raise PoolrsError(
            f"{name} has these columns on several sheets: {listing(complete, most=30)}. Choose "
            f"one, as in {option}={complete[0]!r}."
        )
    return max(sheets, key=lambda sheet: likeness(sheet.header, request.columns))


def _open(worksheet: Any, name: str, request: Request) -> _Sheet | None:
    rows = _rows(worksheet, name)
    top = list(islice(rows, SEARCHED_ROWS))
    if not top:
        return None
    texts = [[cell_text(cell).strip() for cell in cells] for _, cells in top]
    header = best_header(texts, request.columns)
    return _Sheet(worksheet.title, texts[header], chain(top[header + 1 :], rows))


def _rows(worksheet: Any, name: str) -> Iterator[_Row]:
    """Yield the rows that are not empty, each with its number."""
    worksheet.reset_dimensions()  # some programs state too few rows, and openpyxl would stop there
    for number, row in enumerate(worksheet.iter_rows(), start=1):
        limits.check_rows(number, name)
        cells = [_value(cell) for cell in row]
        while cells and (cells[-1] is None or not str(cells[-1]).strip()):
            cells.pop()
        if cells:
            yield number, cells


def _value(cell: Any) -> Any:
    """Return what is stored, unless the cell's format shows something more: 007, or <0.05."""
    value = cell.value
    if type(value) in (int, float) and (form := cell.number_format) != "General":
        if _PADDED.fullmatch(form) and isinstance(value, int):
            return f"{value:0{len(form)}}"
        if _LESS_THAN.fullmatch(form):
            return f"<{value}"
    return value
