"""A study's columns from pandas, polars or pyarrow tables, or from mappings of arrays."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._base.errors import PoolrsError
from ..._base.validation import array_row
from ..._inputs import labels as _labels
from ..._inputs.alignment import warn_if_misaligned
from ..._inputs.columns import Columns
from ..._inputs.labels import Encoded
from ..._inputs.repeats import SAMPLE
from ..cells.numbers import UnsettledMarkError
from ..formats.series import frame_column, wrap_frame
from ..header import find_column
from ..table import Table
from .assemble import study_columns
from .forgotten_pools import warn_if_pooled
from .layout import Layout


def frame_columns(layout: Layout, frame: Any, assays: Any) -> Columns:
    """Read a study from a frame of people and, perhaps, a frame of assays."""
    name = "data" if layout.is_formula else "frame"
    table = partial(_table, takes_arrays=layout.is_formula)
    people = table(frame, name, layout.people_columns)
    results = None if assays is None else table(assays, "assays", layout.assay_columns)
    variables = _native_columns(frame, name, layout.variables)

    def as_in_frame(pools: Encoded) -> Encoded:
        """Give back the frame's own labels, so that per-pool results can be merged into it."""
        codes, first = np.unique(pools.codes, return_index=True)
        own = np.asarray(people.column(str(layout.pool)))[first[codes >= 0]]
        order, labels = _labels.encode(own, str(layout.pool))
        return Encoded(np.append(order, -1)[pools.codes], labels)

    try:
        columns = study_columns(layout, people, results, relabel=as_in_frame, variables=variables)
    except UnsettledMarkError as error:  # its advice is an option that only files have
        cause = str(error).rpartition(" Pass decimal=")[0]
        raise PoolrsError(f"{cause} Convert the column to numbers first.") from None
    if layout.pool is None:
        warn_if_pooled(columns, partial(_first_rows, frame, name, len(people)), layout)
    return columns


def _first_rows(native: Any, name: str, length: int) -> Table:
    """Take the start of every column. A mapping may hold other things too."""
    if isinstance(native, Mapping):
        arrays = {
            str(key): np.asarray(values)[:SAMPLE]
            for key, values in native.items()
            if hasattr(values, "__len__") and len(values) == length and np.ndim(values) == 1
        }
        return _arrays_table(arrays, name, list(arrays))
    frame = wrap_frame(native, name).head(SAMPLE)
    columns = [frame_column(frame, column) for column in frame.columns]
    return Table(name, list(map(str, frame.columns)), columns, array_row)


def _native_columns(native: Any, name: str, wanted: Sequence[str]) -> dict[str, Any]:
    """Take columns with their own types, which say whether they are categories."""
    if isinstance(native, Mapping):
        keys, take = list(native), native.__getitem__
    else:
        frame = wrap_frame(native, name)
        keys, take = list(frame.columns), lambda key: frame.get_column(key).to_native()
    header = [str(key) for key in keys]
    return {column: take(keys[find_column(header, column, name)]) for column in wanted}


def _arrays_table(arrays: Mapping[Any, Any], name: str, wanted: Sequence[str]) -> Table:
    given = _native_columns(arrays, name, wanted)
    warn_if_misaligned({name: given})
    columns = {column: _labels.as_labels(values, column) for column, values in given.items()}
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{column} {len(values):,}" for column, values in columns.items())
        raise PoolrsError(f"The columns of {name} differ in length: {lengths}. Make them equal.")
    cells = [
        each.astype(object) if each.dtype.kind in "bUST" else each for each in columns.values()
    ]
    return Table(name, list(columns), cells, lambda index: f"{array_row(index)} of {name}")


def _table(native: Any, name: str, wanted: Sequence[str], *, takes_arrays: bool) -> Table:
    if takes_arrays and isinstance(native, Mapping):
        return _arrays_table(native, name, wanted)
    frame = wrap_frame(native, name)
    header = [str(column) for column in frame.columns]
    keep = sorted({find_column(header, column, name) for column in wanted})
    return Table(
        name,
        [header[position] for position in keep],
        [frame_column(frame, frame.columns[position]) for position in keep],
        lambda index: f"{array_row(index)} of {name}",
    )
