"""SAS, Stata and SPSS data files, through pyreadstat."""

import os
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import PoolrsError
from .._base.extras import require
from . import limits
from .header import positions_to_read
from .table import Request, Table, numbered_rows, object_column

# ReadStat passes over the earlier rows again for each part, so these parts are large.
_BATCH_CELLS = 2_000_000


def read(kind: str, file: IO[bytes], name: str, request: Request) -> Iterator[Table]:
    """Read a file with pyreadstat's ``read_<kind>``."""
    pyreadstat = require("pyreadstat", extra="formats", purpose="Reading SAS, Stata or SPSS")
    encoding = request.encoding

    def load(**options: Any) -> Any:
        file.seek(0)
        reader = getattr(pyreadstat, f"read_{kind}")
        try:
            return reader(file, output_format="dict", encoding=encoding, **options)
        except UnicodeError:
            raise PoolrsError(
                f"{name} has text in an encoding that it does not state. Name it, as in "
                'encoding="cp1252".'
            ) from None

    _, metadata = load(metadataonly=True)
    if kind == "xport":
        _check_whole(file, name, list(metadata.variable_storage_width.values()))
    header = metadata.column_names
    keep = positions_to_read(header, request.columns, name, everything=request.everything)
    names = [header[position] for position in keep]
    if not request.stream:
        limits.check_rows(metadata.number_rows or 0, name)
    size = max(_BATCH_CELLS // len(names), 1) if request.stream else limits.MAX_ROWS + 1
    done = 0
    while True:
        cells, _ = load(usecols=names, row_offset=done, row_limit=size)
        types = metadata.readstat_variable_types
        columns = [_column(cells.pop(column), types[column]) for column in names]
        count = len(columns[0])
        if not request.stream:
            limits.check_rows(count, name)
        yield Table(
            name, names, columns, numbered_rows("row", range(done + 1, done + count + 1), name)
        )
        done += count
        if count < size or done == metadata.number_rows:
            return


def _check_whole(file: IO[bytes], name: str, widths: list[int]) -> None:
    """Refuse a transport file that stops within a row, since it does not state their number.

    Its rows follow the OBS header end to end, and blanks fill up the last 80-byte record.
    """
    file.seek(0)
    start = file.read(4096 + 1024 * len(widths)).find(b"HEADER RECORD*******OBS") + 80
    size = file.seek(0, os.SEEK_END)
    file.seek(size - (size - start) % sum(widths))
    if size % 80 or file.read().strip(b" \0"):
        raise PoolrsError(f"{name} is cut short. Download or copy it again.")


def _column(cells: list[Any], stored: str) -> NDArray[Any]:
    if stored in ("float", "double") and set(map(type, cells)) <= {float, type(None)}:
        return np.array(cells, dtype=np.float32 if stored == "float" else np.float64)
    return object_column(cells)
