"""The layout of a SAS transport file, which ReadStat takes to hold one whole data set.

The file is a run of 80-byte records. Three of them are the library's header. Then each data set
has a MEMBER header, its columns, an OBS header, and its rows end to end, padded with blanks.
"""

import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO

from ..._base.errors import PoolrsError
from ..header import likeness, listing
from ..table import Request

_RECORD = 80
_PIECE = _RECORD << 14
_HEADER = re.compile(rb"HEADER RECORD\*{7}(LIB|MEMB)")


@contextmanager
def one_data_set(
    file: IO[bytes], name: str, request: Request, header_of: Callable[[IO[bytes]], list[str]]
) -> Iterator[IO[bytes]]:
    """Give a file that holds only the data set with the wanted columns."""
    spans = _spans(file)
    if len(spans) < 2:
        yield file
        return
    ranks = []
    for start, end in spans:
        with _copy(file, start, min(end, start + _PIECE)) as head:
            ranks.append(likeness(header_of(head), request.columns))
    complete = [
        span for span, rank in zip(spans, ranks, strict=True) if rank[0] == len(request.columns)
    ]
    if len(complete) > 1:
        titles = listing([_title(file, start) for start, _ in complete], most=30)
        raise PoolrsError(
            f"{name} has these columns in several data sets: {titles}. Export the one that you "
            "need to a file of its own."
        )
    with _copy(file, *spans[ranks.index(max(ranks))]) as chosen:
        yield chosen


def check_whole(file: IO[bytes], name: str, widths: list[int]) -> None:
    """Refuse a file that stops within a row, since it does not state their number."""
    file.seek(0)
    start = file.read(4096 + 1024 * len(widths)).find(b"HEADER RECORD*******OBS") + _RECORD
    size = file.seek(0, os.SEEK_END)
    file.seek(size - (size - start) % sum(widths))
    if size % _RECORD or file.read().strip(b" \0"):
        raise PoolrsError(f"{name} is cut short. Download or copy it again.")


def _spans(file: IO[bytes]) -> list[tuple[int, int]]:
    """Find where each data set starts and ends. Joined files repeat the library's header."""
    file.seek(0)
    headers = [
        (number * _PIECE + found.start(), found[1])
        for number, piece in enumerate(iter(partial(file.read, _PIECE), b""))
        for found in _HEADER.finditer(piece)
        if found.start() % _RECORD == 0
    ]
    ends = [*(start for start, _ in headers[1:]), file.tell()]
    return [
        (start, end) for (start, kind), end in zip(headers, ends, strict=True) if kind != b"LIB"
    ]


def _title(file: IO[bytes], start: int) -> str:
    file.seek(start)
    records = file.read(3 * _RECORD)
    return records[2 * _RECORD + 8 :][: 32 if b"MEMBV8" in records else 8].decode("latin-1").strip()


@contextmanager
def _copy(file: IO[bytes], start: int, end: int) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as copy:
        file.seek(0)
        copy.write(file.read(3 * _RECORD))
        for at in range(file.seek(start), end, _PIECE):
            copy.write(file.read(min(_PIECE, end - at)))
        yield copy
