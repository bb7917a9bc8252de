"""A column of pandas, polars or pyarrow as a plain array, through narwhals."""

import importlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .distinct import distinct_in_series
from .labels import as_labels
from .spelling import label_names


def as_series(column: Any) -> Any:
    """Wrap a column of a frame, or return None for anything else."""
    if isinstance(column, np.ndarray | np.generic | list | tuple | str | int | float):
        return None
    import narwhals.stable.v2 as nw  # which is slow to import

    if isinstance(column, nw.Series):
        return column
    if type(column).__module__.startswith("pandas") and not hasattr(column, "iloc"):
        import pandas  # a Categorical or an Index, which narwhals does not take

        column = pandas.Series(column) if np.ndim(column) == 1 else column
    elif type(column).__module__.startswith("pyarrow") and hasattr(column, "buffers"):
        column = importlib.import_module("pyarrow").chunked_array([column])  # nor a plain Array
    series = nw.from_native(column, series_only=True, pass_through=True)
    return series if isinstance(series, nw.Series) else None


def unwrap(column: Any, name: str) -> tuple[NDArray[Any], list[str] | None]:
    """Return a column's cells, and its categories if its type has them.

    The categories are an empty list if their order means nothing. Long integers are not rounded to
    make room for NaN.
    """
    if (series := as_series(column)) is None:
        return as_labels(column, name), None
    import narwhals.stable.v2 as nw

    dtype = series.dtype
    is_short = dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)
    if dtype.is_float() or (is_short and not series.null_count()):
        return np.asarray(series.to_numpy()), None
    if dtype == nw.Datetime and dtype.time_zone is None:
        cells = np.asarray(series.to_numpy())
        if cells.dtype.kind == "M":
            return cells, None
    native = series.to_native()
    if hasattr(native, "iloc") and native.dtype.name == "category":
        listed = native.cat.categories.to_list()
        cells = np.fromiter([*listed, None], dtype=object, count=len(listed) + 1)
        return cells[native.cat.codes.to_numpy()], label_names(listed)
    has_objects = series.implementation.is_pandas() and native.dtype == object
    if not has_objects and (found := distinct_in_series(native)):
        cells = found.whole()
    else:
        cells = np.fromiter(series.to_list(), dtype=object, count=len(series))
    if dtype not in (nw.Categorical, nw.Enum):
        return cells, None
    if dtype == nw.Categorical and series.implementation.is_polars():
        return cells, []  # polars lists these in the order that it met them
    if hasattr(native.dtype if hasattr(native, "iloc") else None, "pyarrow_dtype"):
        series = as_series(native.array.__arrow_array__())  # pandas gives these no .cat
    return cells, label_names(series.cat.get_categories().to_list())
