"""Opening a file, unpacking it, and handing it to the reader for its format."""

import contextlib
import gzip
import os
import re
import stat
import tempfile
import zlib
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import IO, Any, TypeAlias

from ..._base.errors import PoolrsError
from ..table import Request, Table
from . import excel, limits, parquet, statistical, text

Path: TypeAlias = str | os.PathLike[str]
_Reader: TypeAlias = Callable[[IO[bytes], str, Request], Iterator[Table]]

_PIECE = 1 << 20

# Files are told by their first bytes, since exports often carry the wrong extension.
_READERS: dict[bytes, _Reader] = {
    rb"PK\x03\x04": excel.read,
    rb"PAR1[\x00-\x08\x15]": parquet.read,
    rb"HEADER RECORD\*{7}LIB": partial(statistical.read, "xport"),
    rb"\x00{12}\xc2\xea\x81\x60": partial(statistical.read, "sas7bdat"),
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": partial(statistical.read, "dta"),
    rb"\$FL[23]@": partial(statistical.read, "sav"),
}
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "is an old Excel workbook (xls), or has a password. Save it as xlsx or "
    "CSV, without a password.",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|\x1f\x8b": "is compressed with something "
    "other than one pass of gzip. Unpack it first.",
    rb"%PDF-": "is a PDF. Ask for the table as CSV or xlsx.",
    rb"(?i)\s*<(!doctype html|html)": "is a web page, as a failed download can leave. Download "
    "it again, or save the table as CSV.",
}


def read_whole(path: Path, request: Request) -> Table:
    """Read one table into memory."""
    (table,) = read_parts(path, replace(request, stream=False))
    return table


def read_parts(path: Path, request: Request) -> Generator[Table, None, None]:
    """Yield a file's table in one part, or in one or more if the request is for a stream."""
    name = file_name(path)
    with _opened(path, name) as (file, pieces):
        pieces = pieces if request.stream else _limited(file, pieces, name)
        head = next(pieces, b"")
        for pattern, reason in _REFUSED.items():
            if re.match(pattern, head):
                raise PoolrsError(f"{name} {reason}")
        reader = next((read for magic, read in _READERS.items() if re.match(magic, head)), None)
        if request.sheet is not None and reader is not excel.read:
            raise PoolrsError(f"{name} is not a workbook, so it has no sheets to choose from.")
        if reader is None:
            yield from text.read(head, pieces, name, request)
            return
        with _rewound(file, head, pieces) as seekable, _reading(name):
            yield from reader(seekable, name, request)


def is_workbook(path: Path) -> bool:
    """Whether a file has sheets. A pipe cannot be looked at twice, so it is taken for text."""
    if not os.path.isfile(os.path.expanduser(file_name(path))):
        return False
    with _opened(path, file_name(path)) as (_, pieces):
        return next(pieces, b"").startswith(b"PK\x03\x04")


def file_name(path: Any) -> str:
    """Check that an argument is a path, and return it as text."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise PoolrsError(
            f"A path to a file is needed, not a {type(path).__name__}. For tables that are "
            "already loaded, use PooledData.from_frame."
        )
    return os.fsdecode(path)


@contextlib.contextmanager
def _opened(path: Path, name: str) -> Iterator[tuple[IO[bytes] | gzip.GzipFile, Iterator[bytes]]]:
    try:
        with open(os.path.expanduser(path), "rb") as raw:
            packed = raw.peek(2).startswith(b"\x1f\x8b")
            with gzip.GzipFile(fileobj=raw) if packed else raw as file:
                yield file, iter(partial(file.read, _PIECE), b"")
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise PoolrsError(f"{name} is damaged or cut short ({error}). Copy it again.") from error
    except OSError as error:
        raise PoolrsError(f"Cannot read {name}: {error.strerror}. Check the path.") from error


def _limited(
    file: IO[bytes] | gzip.GzipFile, pieces: Iterator[bytes], name: str
) -> Iterator[bytes]:
    status = os.fstat(file.fileno())
    limits.check_bytes(status.st_size, name)
    if isinstance(file, gzip.GzipFile) and stat.S_ISREG(status.st_mode):
        _check_packed_size(file, status.st_size, name)
    total = 0
    for piece in pieces:
        total += len(piece)
        limits.check_bytes(total, name)
        yield piece


def _check_packed_size(file: gzip.GzipFile, size: int, name: str) -> None:
    """Measure a file that could be too large, which is far quicker than parsing it."""
    if size * 1032 <= limits.MAX_BYTES:  # the most that deflate can shrink anything
        return
    with open(os.path.expanduser(name), "rb") as raw:
        raw.seek(max(size - 4, 0))
        limits.check_bytes(int.from_bytes(raw.read(4), "little"), f"{name} is cut short, or")
    # That stated size wraps at 4 GiB, and covers only the last of several joined files.
    limits.check_bytes(file.seek(limits.MAX_BYTES + 1), name)
    file.seek(0)


@contextlib.contextmanager
def _rewound(
    file: IO[bytes] | gzip.GzipFile, head: bytes, pieces: Iterator[bytes]
) -> Iterator[IO[bytes]]:
    if not isinstance(file, gzip.GzipFile) and file.seekable():
        file.seek(0)
        yield file
        return
    with tempfile.TemporaryFile() as copy:
        for piece in chain([head], pieces):
            copy.write(piece)
        copy.seek(0)
        yield copy


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    """Report a library's failure, which for a damaged file can be of nearly any type."""
    try:
        yield
    except (PoolrsError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:
        raise PoolrsError(
            f"{name} could not be read, and may be damaged or cut short ({error!s:.200}). "
            "Copy it again, or save it as CSV."
        ) from error
