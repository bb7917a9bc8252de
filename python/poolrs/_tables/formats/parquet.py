"""Parquet, through pyarrow."""

from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

from ..._base.extras import require
from ..._inputs.series import unwrap
from ..._inputs.spelling import cell_text
from ..table import BATCH_ROWS, Declared, Request, Table, numbered_rows
from . import limits


def read(file: IO[bytes], name: str, request: Request) -> Iterator[Table]:
    """Read the wanted columns only."""
    pyarrow_parquet = require("pyarrow.parquet", extra="formats", purpose="Reading Parquet")
    source = pyarrow_parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
    header, metadata = source.schema_arrow.names, source.metadata
    keep = (replace(request, everything=False) if request.is_copied else request).positions(
        header, name
    )
    names = [header[position] for position in keep]
    loaded = None if request.is_copied else names
    if not request.stream:
        limits.check_rows(metadata.num_rows, name)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        limits.check_bytes(sum(group.total_byte_size for group in groups), name)

    done = 0
    whole = not request.stream or metadata.num_rows == 0
    for part in [source.read(loaded)] if whole else source.iter_batches(BATCH_ROWS, columns=loaded):
        arrow = require("pyarrow", extra="formats", purpose="Reading Parquet").table(part)
        numbers = range(done + 1, done + len(arrow) + 1)
        columns = [unwrap(arrow.column(column), column)[0] for column in names]
        declared = [_declared(arrow, column, source.schema_arrow) for column in names]
        yield Table(
            name,
            names,
            columns,
            numbered_rows("row", numbers, name),
            declared=declared,
            all_names=header,
            arrow=arrow if request.is_copied else None,
        )
        done += len(arrow)


def _declared(table: Any, name: str, schema: Any) -> Declared:
    """Find whether a column is categorical, and the order of its categories."""
    field, column = schema.field(name), table.column(name)
    if not hasattr(column.type, "index_type"):
        # pyarrow gives categories that are numbers back as plain numbers.
        described = (schema.pandas_metadata or {}).get("columns", ())
        kinds = {each.get("field_name"): each.get("pandas_type") for each in described}
        return Declared(categories=() if kinds.get(name) == "categorical" else None)
    if any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or ()):
        return Declared(categories=())  # polars lists these in the order that it met them
    levels = (level for chunk in column.chunks for level in chunk.dictionary.to_pylist())
    return Declared(categories=list(dict.fromkeys(map(cell_text, levels))))
