"""A column as positions among its distinct cells, with no Python object for each row.

Cells are told apart as they are stored, so two of them may yet be spellings of one label.
"""

import importlib.util
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core import distinct_bytes, distinct_objects, first_rows

LONG = 500
"""A shorter column is read sooner cell by cell."""


class Distinct(NamedTuple):
    """A column, as `cells[places]`."""

    places: NDArray[Any]
    """Signed integers of any width, with -1 for a missing value."""
    cells: NDArray[Any]
    """Each is in some row. One may be listed twice."""

    def whole(self) -> NDArray[Any]:
        """Give every row its cell as an object, or None."""
        return np.asarray(_objects([*self.cells.tolist(), None])[self.places])


def distinct_in_array(cells: NDArray[Any], threads: int = 1) -> Distinct:
    """Tell apart the cells of an array of any shape."""
    if cells.size < LONG or not cells.itemsize or cells.dtype.kind not in "biufmMOSU":
        return Distinct(np.arange(cells.size).reshape(cells.shape), cells.reshape(-1))
    flat, places = np.ascontiguousarray(cells).reshape(-1), np.empty(cells.size, np.int32)
    if flat.dtype == object:
        firsts = distinct_objects(flat, places)
    else:
        firsts = distinct_bytes([(flat.itemsize, [flat.view(np.uint8)], None)], places, threads)
    return Distinct(places.reshape(cells.shape), flat[firsts])


def distinct_in_series(column: Any, threads: int = 1) -> Distinct | None:
    """Do so for text or categories in pandas, polars or pyarrow. Anything else gives None."""
    library, name = type(column).__module__.partition(".")[0], type(column).__name__
    if (library, name) == ("pandas", "Series"):
        return _in_pandas(column, threads)
    if (library, name) == ("polars", "Series"):
        return _in_polars(column, threads)
    if library == "pyarrow" and name.endswith("Array") and len(column) >= LONG:
        is_chunked, pyarrow = name == "ChunkedArray", importlib.import_module("pyarrow")
        return _in_arrow(column if is_chunked else pyarrow.chunked_array([column]), threads)
    return None


def _in_polars(series: Any, threads: int) -> Distinct | None:
    if (kind := type(series.dtype).__name__) not in ("String", "Categorical", "Enum"):
        return None
    if len(series) < LONG or (kind == "String" and not importlib.util.find_spec("pyarrow")):
        return distinct_in_array(_objects(series.to_list()))
    if kind == "String":
        return _in_arrow(_polars_text(series), threads)
    codes = series.to_physical()
    codes = codes.cast(int).fill_null(-1) if codes.null_count() else codes
    return _from_codes(_signed(codes.to_numpy()), lambda rows: series.gather(rows).to_list())


def _polars_text(series: Any) -> Any:
    """Share polars' own buffers, where pyarrow is new enough to know their layout."""
    pyarrow = importlib.import_module("pyarrow")
    is_shared = hasattr(series, "__arrow_c_stream__") and hasattr(pyarrow, "string_view")
    return pyarrow.chunked_array(series if is_shared else [series.to_arrow()])


def _in_pandas(series: Any, threads: int) -> Distinct | None:
    if series.dtype.name == "category":
        codes, categories = series.array.codes, series.array.categories
        return _from_codes(
            codes, lambda rows: categories.take(codes[rows]).to_list(), len(categories)
        )
    if getattr(series.dtype, "storage", "").startswith("pyarrow") and len(series) >= LONG:
        return _in_arrow(series.array.__arrow_array__(), threads)
    if series.dtype.kind == "O" and (cells := np.asarray(series.array)).dtype == object:
        return distinct_in_array(cells, threads)
    return None


def _in_arrow(column: Any, threads: int) -> Distinct | None:
    if hasattr(column.type, "index_type"):
        chunks = column.unify_dictionaries().chunks
        parts = [each.indices for each in chunks]
        parts = [each.cast("int64").fill_null(-1) if each.null_count else each for each in parts]
        codes = np.concatenate([_signed(each.to_numpy()) for each in parts])
        labels = chunks[0].dictionary
        return _from_codes(codes, lambda rows: labels.take(codes[rows]).to_pylist(), len(labels))
    if str(column.type) not in ("string", "large_string", "string_view"):
        return None
    places = np.empty(len(column), np.int32)
    firsts = distinct_bytes(
        [_buffers(each) for each in column.chunks if len(each)], places, threads
    )
    if len(firsts) > len(column) // 8:  # as with identifiers
        return Distinct(places, _objects(column.to_pylist())[firsts])
    return Distinct(places, _objects([column[row].as_py() for row in firsts]))


def _buffers(chunk: Any) -> tuple[NDArray[Any], list[NDArray[Any]], NDArray[Any] | None]:
    """Take some text as Arrow lays it out: what finds each cell, the bytes, and what is missing."""
    _, index, *texts = chunk.buffers()
    first, end, kind = chunk.offset, chunk.offset + len(chunk), str(chunk.type)
    found: NDArray[Any]
    if kind == "string_view":
        found = np.frombuffer(index, np.uint8, 16 * end)[16 * first :]
    else:
        found = np.frombuffer(index, np.int32 if kind == "string" else np.int64, end + 1)[first:]
    return (
        np.require(found, requirements="A"),
        [np.frombuffer(each or b"", np.uint8) for each in texts],
        chunk.is_null().to_numpy(zero_copy_only=False) if chunk.null_count else None,
    )


def _signed(codes: NDArray[Any]) -> NDArray[Any]:
    """Make positions signed, without a copy if they are too wide to reach the sign."""
    if codes.dtype.kind == "i":
        return codes
    return codes.view(f"i{codes.itemsize}") if codes.itemsize >= 4 else codes.astype(np.int32)


def _from_codes(codes: NDArray[Any], cells_in: Any, count: int | None = None) -> Distinct:
    """Find the cells that some codes stand for. `cells_in` lists those of some rows."""
    codes = np.require(codes, requirements=["C", "A"])
    firsts = first_rows(codes, int(codes.max()) + 1 if count is None else count)
    is_used = firsts >= 0
    cells = _objects(cells_in(firsts[is_used]))
    # A category that no row has may be unknown to a model, so another takes its place.
    return Distinct(codes, cells[np.cumsum(is_used) - 1] if len(cells) else cells)


def _objects(cells: list[Any]) -> NDArray[Any]:
    return np.fromiter(cells, dtype=object, count=len(cells))
