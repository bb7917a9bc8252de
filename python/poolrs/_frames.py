"""A study's columns from pandas, polars or pyarrow tables."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from . import _labels
from ._columns import Columns, Names, check_columns
from ._errors import PoolrsError
from ._validation import FloatArray, as_column


def frame_columns(
    frame: Any,
    *,
    covariate: str,
    response: str,
    pool: str | None,
    assays: Any,
    volume: str | None,
    weight: str | None,
    missing: str,
) -> Columns:
    """Do the work of `PooledData.from_frame`."""
    pools = None if pool is None else _column(frame, pool, "frame")
    if assays is None:
        z = as_column(_column(frame, response, "frame"), response)
        if pool is not None and pools is not None:
            codes, labels = _labels.encode(pools, pool)
            results = np.full(len(labels) + 1, np.nan)
            known = ~np.isnan(z) & (codes >= 0)
            results[codes[known]] = z[known]
            z = np.where(np.isnan(z), results[codes], z)
    elif pool is None or pools is None:
        raise PoolrsError("assays needs pool, the column that both tables share.")
    else:
        z = _join(pools, assays, pool, response)
    return check_columns(
        _column(frame, covariate, "frame"),
        z,
        pools,
        None if volume is None else _column(frame, volume, "frame"),
        None if weight is None else _column(frame, weight, "frame"),
        missing=missing,
        names=Names(covariate, response, pool or "pools", volume or "volumes", weight or "weights"),
    )


def _column(frame: Any, name: str, argument: str) -> NDArray[Any]:
    try:
        table = nw.from_native(frame, eager_only=True)
    except TypeError as error:
        raise PoolrsError(f"{argument} must be a pandas, polars or pyarrow table.") from error
    if name not in table.columns:
        raise PoolrsError(f"{argument} has no column {name!r}. Choose from {table.columns}.")
    return np.asarray(table.get_column(name).to_numpy())


def _join(pools: NDArray[Any], assays: Any, pool: str, response: str) -> FloatArray:
    results: dict[Any, float] = {}
    values = as_column(_column(assays, response, "assays"), response)
    for label, value in zip(_column(assays, pool, "assays").tolist(), values, strict=True):
        if label in results:
            raise PoolrsError(f"assays repeats pool {_labels.show(label)}. Keep one row.")
        results[label] = value
    for label in results.keys() - set(pools.tolist()):
        raise PoolrsError(f"Pool {_labels.show(label)} has an assay but no members. Remove it.")
    return np.array([results.get(label, np.nan) for label in pools.tolist()])
