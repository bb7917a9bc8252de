"""A study's columns from pandas, polars or pyarrow tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.errors import PoolrsError
from .._base.validation import array_row
from .._inputs import labels as _labels
from .._inputs.columns import Columns
from .._inputs.labels import Encoded
from .header import find_column
from .numbers import UnsettledMarkError
from .series import frame_column, wrap_frame
from .study import Layout, study_columns
from .table import Table


def frame_columns(layout: Layout, frame: Any, assays: Any) -> Columns:
    """Read a study from a frame of people and, perhaps, a frame of assays."""
    people = _table(frame, "frame", layout.people_columns)
    results = None if assays is None else _table(assays, "assays", layout.assay_columns)

    wrapped = wrap_frame(frame, "frame")
    header = [str(column) for column in wrapped.columns]
    variables = {
        name: wrapped.get_column(wrapped.columns[find_column(header, name, "frame")]).to_native()
        for name in layout.variables
    }

    def as_in_frame(pools: Encoded) -> Encoded:
        """Give back the frame's own labels, so that per-pool results can be merged into it."""
        codes, first = np.unique(pools.codes, return_index=True)
        own = np.asarray(people.column(str(layout.pool)))[first[codes >= 0]]
        order, labels = _labels.encode(own, str(layout.pool))
        return Encoded(np.append(order, -1)[pools.codes], labels)

    try:
        return study_columns(layout, people, results, relabel=as_in_frame, variables=variables)
    except UnsettledMarkError as error:  # its advice is an option that only files have
        cause = str(error).rpartition(" Pass decimal=")[0]
        raise PoolrsError(f"{cause} Convert the column to numbers first.") from None


def _table(native: Any, name: str, wanted: Sequence[str]) -> Table:
    frame = wrap_frame(native, name)
    header = [str(column) for column in frame.columns]
    keep = sorted({find_column(header, column, name) for column in wanted})
    return Table(
        name,
        [header[position] for position in keep],
        [frame_column(frame, frame.columns[position]) for position in keep],
        lambda index: f"{array_row(index)} of {name}",
    )
