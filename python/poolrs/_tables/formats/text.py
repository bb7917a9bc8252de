"""CSV, TSV and their relatives."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from ..._base.errors import PoolrsError, warn
from ..._base.validation import plural
from ..._core import Cells, Splitter, preview_rows
from ..header import SEARCHED_ROWS, best_header, likeness
from ..table import Request, Table, numbered_rows
from . import limits
from .widths import check_widths

_DELIMITERS = "\t;,|"  # a tie goes to the first, so that 1,5 in a lone column stays one cell
_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]


@dataclass(frozen=True)
class _Header:
    cells: Cells
    names: list[str]
    delimiter: str
    next_byte: int
    next_line: int


def read(head: bytes, rest: Iterator[bytes], name: str, request: Request) -> Iterator[Table]:
    """Read text, given its first piece and an iterator over the others."""
    encoding = _encoding(head, request)
    marked = encoding is not None or head.startswith(codecs.BOM_UTF8)
    pieces: Iterator[bytes] = chain([head], rest)
    if encoding is not None:
        pieces = _as_utf8(pieces, encoding, name)
    head = next(pieces).removeprefix(codecs.BOM_UTF8)
    following = next(pieces, b"")
    header = _find_header(head, request, last=not following)
    if header is None:
        raise PoolrsError(f"{name} has no header and no rows. Check that it is the right file.")
    keep = _positions(header, name, request)

    body = head[header.next_byte :]
    first = preview_rows(body, ord(header.delimiter), not following, SEARCHED_ROWS)
    splitter = Splitter(ord(header.delimiter), len(header.names), keep, header.next_line)
    names = [header.names[position] for position in keep]
    delimiter = header.delimiter if len(header.names) > 1 else None

    def take() -> Table:
        columns, lines = splitter.take()
        row = numbered_rows("line", lines, name)
        return Table(
            name, names, columns, row, delimiter, header.cells, marked, all_names=header.names
        )

    for piece in chain([body, following], pieces):
        line = _push(splitter, piece, name, last=False)
        if first:  # only now, since the splitter has a plainer message for a single odd row
            rows, first = [_texts(cells) for cells, _, _ in first], []
            check_widths(header.names, rows, name, request, header.delimiter)
        if not request.stream:
            limits.check_rows(line - header.next_line, name)
        elif len(part := take()):
            yield part
    _push(splitter, b"", name, last=True)
    _warn_of_short_rows(splitter, header, name, request)
    yield take()


def _warn_of_short_rows(splitter: Splitter, header: _Header, name: str, request: Request) -> None:
    """Report a short row that still fills the wanted columns, since nothing else would."""
    needed = 1 + max(request.wanted(header.names, name))
    named = 1 + max(position for position, cell in enumerate(header.names) if cell)
    rows = [(line, size) for size, line in splitter.short_rows().items() if needed <= size < named]
    if rows:
        line, size = min(rows)
        warn(
            f"{name} has {named} columns but only {plural(size, 'cell')} in line {line}. Rows like "
            "that were taken to end in empty cells. Check that none lacks a cell further left.",
            UserWarning,
        )


def _push(splitter: Splitter, piece: bytes, name: str, *, last: bool) -> int:
    try:
        return splitter.push(piece, last)
    except ValueError as error:
        raise PoolrsError(f"{name} {error}") from None


def _encoding(head: bytes, request: Request) -> str | None:
    """Name the encoding to convert from, or None if the bytes can be split as they are."""
    if head.startswith(codecs.BOM_UTF8):
        return None
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if request.encoding is not None:
        return request.encoding
    # In UTF-16, digits and separators have a zero in one of their two bytes.
    even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) > max(len(head[:4096]) / 8, 8 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    if all(column.isascii() for column in request.columns) or _has_columns(head, request):
        return None
    # A code page that spells the wanted names is the file's, or as good for those columns.
    sample = head[: 1 << 16]
    for page in _CODE_PAGES:
        if _has_columns(sample.decode(page, errors="replace").encode(), request):
            return page
    return None


def check_encoding(encoding: object) -> None:
    """Refuse an `encoding` that Python does not know."""
    try:
        if encoding is not None:
            "a".encode(encoding)  # type: ignore[arg-type]
    except (LookupError, TypeError, ValueError):
        raise PoolrsError(
            f"encoding={encoding!r:.60} is not known. Use a name such as 'utf-8' or 'cp1252'."
        ) from None


def _as_utf8(pieces: Iterator[bytes], encoding: str, name: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for piece in pieces:
            yield decoder.decode(piece).encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        raise PoolrsError(
            f"{name} is not valid {encoding} ({error}). Name the right one, as in "
            'encoding="cp1252", or save the file again as UTF-8.'
        ) from None


def _has_columns(head: bytes, request: Request) -> bool:
    header = _find_header(head, request, last=True)
    return header is not None and likeness(header.names, request.columns)[0] == len(request.columns)


def _find_header(head: bytes, request: Request, *, last: bool) -> _Header | None:
    """Try each separator on the first rows, and take the split that is most like a header."""
    rows = [
        _Header(cells, _texts(cells), delimiter, next_byte, next_line)
        for delimiter in _DELIMITERS
        for cells, next_byte, next_line in preview_rows(head, ord(delimiter), last, SEARCHED_ROWS)
    ]
    return rows[best_header([row.names for row in rows], request.columns)] if rows else None


def _texts(cells: Cells) -> list[str]:
    return [cells[at] for at in range(len(cells))]


def _positions(header: _Header, name: str, request: Request) -> list[int]:
    try:
        return request.positions(header.names, name)
    except PoolrsError as error:
        if any("\0" in cell for cell in header.names):
            raise PoolrsError(
                f"{name} is not a table in a known format. Save it as CSV, xlsx, Parquet, or a "
                "SAS, Stata or SPSS data file."
            ) from None
        if header.cells.first_guessed() is not None:
            hint = 'If the names are garbled, name the code page, as in encoding="cp1251".'
        elif len(header.names) == 1:
            hint = "Cells must be separated by commas, semicolons, tabs or bars (|)."
        else:
            raise
        raise PoolrsError(f"{error} {hint}") from None
