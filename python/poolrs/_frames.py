"""A study's columns from pandas, polars or pyarrow tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _labels
from ._columns import Columns
from ._errors import PoolrsError
from ._labels import Encoded
from ._tables.header import find_column
from ._tables.numbers import UnsettledMarkError
from ._tables.series import frame_column, wrap_frame
from ._tables.study import Study, study_columns
from ._tables.table import Table
from ._validation import array_row


def frame_columns(
    frame: Any,
    *,
    covariate: str | Sequence[str],
    response: str,
    pool: str | None,
    assays: Any,
    volume: str | None,
    weight: str | None,
    adjust: str | Sequence[str],
    missing: str,
) -> Columns:
    """Do the work of `PooledData.from_frame`."""
    study = Study(
        covariate, response, pool, volume, weight, assays is not None, missing, adjust=adjust
    )
    people = _table(frame, "frame", study.people_columns)
    results = None if assays is None else _table(assays, "assays", study.assay_columns)

    wrapped = wrap_frame(frame, "frame")
    header = [str(column) for column in wrapped.columns]
    terms = {
        name: wrapped.get_column(wrapped.columns[find_column(header, name, "frame")]).to_native()
        for name in study.terms
    }

    def as_in_frame(pools: Encoded) -> Encoded:
        """Give back the frame's own labels, so that per-pool results can be merged into it."""
        codes, first = np.unique(pools.codes, return_index=True)
        own = np.asarray(people.column(str(pool)))[first[codes >= 0]]
        order, labels = _labels.encode(own, str(pool))
        return Encoded(np.append(order, -1)[pools.codes], labels)

    try:
        return study_columns(study, people, results, relabel=as_in_frame, terms=terms)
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
