"""The columns of pandas, polars and pyarrow tables, through narwhals."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.exceptions import DuplicateError
from numpy.typing import NDArray

from ..._base.errors import PoolrsError
from ..table import object_column


def wrap_frame(native: Any, name: str) -> nw.DataFrame[Any]:
    """Give any kind of table one interface."""
    try:
        frame: nw.DataFrame[Any] = nw.from_native(native, eager_only=True)
    except DuplicateError as error:
        raise PoolrsError(f"{name} repeats a column name. Rename all but one. {error}") from None
    except TypeError:
        raise PoolrsError(
            f"{name} must be a pandas, polars or pyarrow table, not a {type(native).__name__}. "
            "Collect a lazy table first, or use read_table for a file."
        ) from None
    return frame


def frame_column(frame: nw.DataFrame[Any], name: Any) -> NDArray[Any]:
    """Convert a column to an array, without rounding long integers to make room for NaN."""
    series = frame.get_column(name)
    dtype = series.dtype
    if dtype.is_float() or (dtype.is_integer() and not series.null_count()):
        return np.asarray(series.to_numpy())
    return object_column(series.to_list())
