"""The columns of pandas, polars and pyarrow tables, through narwhals."""

from collections.abc import Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
from narwhals.exceptions import DuplicateError

from ..._base.errors import PoolrsError
from ..._base.validation import array_row, as_array, as_vector
from ..._inputs.alignment import warn_if_misaligned
from ..._inputs.repeats import SAMPLE
from ..._inputs.series import unwrap
from ..header import fold
from ..table import Declared, Request, Table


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


def read_frame(native: Any, name: str, request: Request, *, takes_arrays: bool) -> Table:
    """Take some columns of a frame, or of a mapping of arrays."""
    if takes_arrays and isinstance(native, Mapping):
        return _from_mapping(native, name, request)
    frame = wrap_frame(_with_index(native, request), name)
    frame = frame.head(SAMPLE) if request.is_glimpse else frame
    header = list(map(str, frame.columns))
    keys = [frame.columns[position] for position in _positions(header, name, request)]
    return _table({key: frame.get_column(key) for key in keys}, name, header)


def _with_index(native: Any, request: Request) -> Any:
    """Make columns of the levels of a pandas index that were asked for by name."""
    is_pandas = hasattr(native, "iloc") and hasattr(native, "columns")
    levels = native.index.names if is_pandas else ()
    wanted = set(map(fold, [*request.columns, *request.optional]))
    absent = [
        level
        for level in levels
        if isinstance(level, str) and fold(level) in wanted - {fold(str(each)) for each in native}
    ]
    return native.reset_index(absent) if absent else native


def _from_mapping(native: Mapping[Any, Any], name: str, request: Request) -> Table:
    """Take the named columns, and of the other things only those that look like columns."""
    keys, header = list(native), list(map(str, native))
    named = {keys[at]: native[keys[at]] for at in sorted(request.wanted(header, name))}
    if not request.is_glimpse:
        warn_if_misaligned({name: named})
    length = next(len(as_vector(cells, str(key))) for key, cells in named.items())
    given = {
        key: native[key]
        for key in map(keys.__getitem__, _positions(header, name, request))
        if key in named or _is_column(native[key], length)
    }
    if request.is_glimpse:
        given = {key: as_vector(cells, str(key))[:SAMPLE] for key, cells in given.items()}
    return _table(given, name, header)


def _is_column(values: Any, length: int) -> bool:
    try:
        return len(values) == length and as_array(values, "").ndim == 1
    except (TypeError, ValueError):
        return False


def _positions(header: Sequence[str], name: str, request: Request) -> list[int]:
    wanted = request.wanted(header, name)
    return [
        position
        for position, cell in enumerate(header)
        if request.everything or position in wanted or request.is_telling(cell)
    ]


def _table(given: Mapping[Any, Any], name: str, all_names: Sequence[str]) -> Table:
    header = list(map(str, given))
    parts = list(map(unwrap, given.values(), header))
    if len({len(cells) for cells, _ in parts}) > 1:
        lengths = (f"{key} {len(cells):,}" for key, (cells, _) in zip(header, parts, strict=True))
        raise PoolrsError(
            f"The columns of {name} differ in length: {', '.join(lengths)}. Make them equal."
        )
    return Table(
        name,
        header,
        [cells.astype(object) if cells.dtype.kind in "UST" else cells for cells, _ in parts],
        lambda index: f"{array_row(index)} of {name}",
        declared=[Declared(categories=order) for _, order in parts],
        is_frame=True,
        all_names=all_names,
    )
