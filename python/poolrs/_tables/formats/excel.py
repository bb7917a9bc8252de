"""Excel workbooks, through openpyxl."""

import contextlib
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, dropwhile, filterfalse, islice
from typing import IO, Any

from ..._base.errors import PoolrsError
from ..._base.extras import require
from ..._base.validation import integer
from ..._inputs.spelling import cell_text
from ..header import (
    SEARCHED_ROWS,
    best_header,
    fold,
    likeness,
    listing,
)
from ..table import BATCH_ROWS, Request, Table, numbered_rows, object_column
from . import limits
from .sheet_cells import Row, plain, read_rows, settle, warn_if_stale
from .sheet_xml import Markup, read_markup, transitional
from .widths import check_widths


@dataclass(frozen=True)
class _Sheet:
    title: str
    header: list[str]
    rows: Iterator[Row]
    """The rows below the header."""
    markup: Markup


def read(file: IO[bytes], name: str, request: Request) -> Iterator[Table]:
    """Read the sheet that was asked for, or else the one that has the wanted columns."""
    with contextlib.ExitStack() as stack:
        archive = stack.enter_context(zipfile.ZipFile(file))
        if "xl/workbook.xml" not in archive.namelist():
            raise PoolrsError(
                f"{name} is a zip archive, but not an xlsx workbook. Unpack it, or if it is "
                "another kind of spreadsheet, save it as xlsx or CSV."
            )
        # zipfile stops at the stated sizes, so they can be trusted.
        limits.check_bytes(sum(member.file_size for member in archive.infolist()), name)
        openpyxl = require("openpyxl", extra="formats", purpose="Reading a workbook")
        usual = stack.enter_context(transitional(file, archive))
        with _quiet():
            workbook = openpyxl.load_workbook(
                usual, read_only=True, data_only=True, keep_links=False
            )
            stack.callback(workbook.close)
            sheet = _choose(workbook.worksheets, archive, name, request)
        yield from _parts(sheet, f"{name} (sheet {sheet.title!r})", request)


def _parts(sheet: _Sheet, name: str, request: Request) -> Iterator[Table]:
    keep = request.positions(sheet.header, name)
    wanted = request.wanted(sheet.header, name)
    for position in wanted:
        warn_if_stale(sheet.markup, position, sheet.header[position], name)
    # Cells that are merged downwards make one tall header, or one tall row for an assay.
    skip = filterfalse if request.is_assays else dropwhile
    remaining = skip(lambda row: wanted <= row.continued, sheet.rows)
    is_first, size = True, BATCH_ROWS // 10 if request.is_glimpse else BATCH_ROWS
    while True:
        with _quiet():
            rows = list(islice(remaining, size if request.stream else None))
        if is_first:
            check_widths(sheet.header, list(map(_texts, rows[:SEARCHED_ROWS])), name, request)
        if request.everything:
            keep = _every_position(sheet, rows, name, fixed=request.stream)
        names = [sheet.header[at] if at < len(sheet.header) else "" for at in keep]
        namer = numbered_rows("row", [row.number for row in rows], name)
        columns = [
            settle([row.at(at) for row in rows], heading, namer, is_wanted=at in wanted)
            if at in wanted or request.everything
            else [plain(row.at(at)) for row in rows]
            for at, heading in zip(keep, names, strict=True)
        ]
        yield Table(
            name,
            names,
            list(map(object_column, columns)),
            namer,
            marked=True,
            all_names=sheet.header,
        )
        if not request.stream or len(rows) < size:
            return
        is_first = False


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Hide openpyxl's warnings, which are about features that it would lose on saving."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        yield


def _texts(row: Row) -> list[str]:
    return [cell_text(plain(cell)).strip() for cell in row.cells]


def _every_position(sheet: _Sheet, rows: list[Row], name: str, *, fixed: bool) -> list[int]:
    """Include notes beside the table, unless the header is `fixed` before all rows are seen."""
    number, widest, _ = max(rows, key=lambda row: len(row.cells), default=Row(0, [], frozenset()))
    if fixed and len(widest) > len(sheet.header):
        raise PoolrsError(
            f"{name} has a cell to the right of its last column, in row {number}. Give that "
            "column a name, or delete the cell."
        )
    return list(range(max(len(widest), len(sheet.header))))


def _choose(worksheets: list[Any], archive: zipfile.ZipFile, name: str, request: Request) -> _Sheet:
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

    sheets = [sheet for each in worksheets if (sheet := _open(each, archive, name, request))]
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


def _open(worksheet: Any, archive: zipfile.ZipFile, name: str, request: Request) -> _Sheet | None:
    markup = read_markup(archive, worksheet.title)
    rows = read_rows(worksheet, markup, name)
    top = list(islice(rows, SEARCHED_ROWS))
    if not top:
        return None
    texts = list(map(_texts, top))
    header = best_header(texts, request.columns)
    return _Sheet(worksheet.title, texts[header], chain(top[header + 1 :], rows), markup)
