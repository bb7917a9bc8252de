"""Columns of numbers or of categories, which a model makes its terms from."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import PoolrsError
from .._base.records import Record
from .._base.validation import (
    BoolArray,
    FloatArray,
    RowNamer,
    array_row,
    as_array,
    as_column,
    as_floats,
)
from . import labels as _labels
from .zeros import true_zeros

_FEW_LEVELS = 16
_LONG = 10_000


@dataclass(frozen=True, eq=False)
class Variable(Record):
    """One column. A categorical one holds positions in `levels`, whose first is the reference."""

    name: str
    values: FloatArray
    """NaN where missing."""
    levels: tuple[str, ...] | None = None
    codes: tuple[str, ...] | None = None
    """The number that stood for each level, where the levels are a file's value labels."""

    @property
    def labels(self) -> list[str]:
        """The names of its coefficients."""
        return (
            [self.name]
            if self.levels is None
            else [f"{self.name}[{level}]" for level in self.levels[1:]]
        )

    def regressor(self, values: FloatArray, which: int) -> FloatArray:
        """Return the regressor of one of its coefficients, for values coded as its own are."""
        return (
            values
            if self.levels is None
            else np.where(np.isnan(values), np.nan, values == which + 1)
        )

    def with_values(self, values: FloatArray) -> "Variable":
        """Take some of the rows, forgetting the levels that nobody has any more."""
        if self.levels is None:
            return replace(self, values=values)
        present, codes = np.unique(values.astype(np.int64), return_inverse=True)
        levels = tuple(self.levels[code] for code in present)
        own = self.codes and tuple(self.codes[code] for code in present)
        return Variable(self.name, codes.astype(np.float64), levels, own)

    def in_order(self, order: Iterable[str]) -> "Variable":
        """Put the levels in an order. Any that it does not list come last."""
        old = {level: place for place, level in enumerate(self.levels or ())}
        levels = tuple(level for level in dict.fromkeys([*order, *old]) if level in old)
        places = np.append(np.argsort([old[level] for level in levels]), np.nan)
        return Variable(
            self.name, places[np.nan_to_num(self.values, nan=-1).astype(np.int64)], levels
        )

    def as_categories(self) -> "Variable":
        """Make each distinct number a category."""
        if self.levels is not None:
            return self
        codes, distinct = _labels.encode(true_zeros(self.values), self.name)
        levels = tuple(map(_level_name, distinct))
        return Variable(self.name, np.where(codes < 0, np.nan, codes), levels)

    def code(self, given: Any) -> FloatArray:
        """Code new values, of any shape, as this column's own are."""
        if self.levels is None:
            return as_floats(given, self.name)
        if (quick := _exact_levels(given, self.levels)) is not None:
            return quick
        cells = as_array(given, self.name)
        found, distinct = _labels.encode(cells.reshape(-1), self.name)
        names, codes = list(map(_level_name, distinct)), []
        places = {
            level: float(place)
            for spellings in (self.codes or (), self.levels)
            for place, level in enumerate(spellings)
        }
        for level, is_missing in zip(names, _labels.marks_missing(names), strict=True):
            if level not in places and not is_missing:
                known = ", ".join(map(repr, self.levels[:20]))
                raise PoolrsError(
                    f"{self.name} is {level!r}, a category that nobody in the study had. Choose "
                    f"from {known}."
                )
            codes.append(places.get(level, np.nan))
        return np.array([*codes, np.nan])[found].reshape(cells.shape)


def _exact_levels(given: Any, levels: tuple[str, ...]) -> FloatArray | None:
    """Code a long column of text with no Python object for each cell, if each is just a level."""
    shape: Any = getattr(given, "shape", ())
    if len(levels) > _FEW_LEVELS or len(shape) != 1 or shape[0] < _LONG:
        return None
    import narwhals.stable.v2 as nw

    column = nw.from_native(given, series_only=True, pass_through=True)
    if not isinstance(column, nw.Series):
        if not (type(given) is np.ndarray and given.dtype.kind in "UT"):
            return None
    elif column.dtype not in (nw.String, nw.Categorical, nw.Enum) or column.null_count():
        return None
    elif column.dtype == nw.Enum and not set(levels) <= set(column.cat.get_categories()):
        return None  # polars refuses a comparison with any other text
    codes = np.zeros(shape, dtype=np.uint8)
    for place, level in enumerate(levels, start=1):
        codes += np.asarray(column == level, dtype=bool) * np.uint8(place)
    return codes - 1.0 if codes.all() else None


def named_columns(table: Any) -> dict[str, Any] | None:
    """Return the columns of a mapping or a data frame by name, or None for anything else."""
    if isinstance(table, Mapping):
        return {str(name): column for name, column in table.items()}
    if isinstance(table, np.ndarray | np.generic):
        fields: Any = table
        return {name: fields[name] for name in table.dtype.names or ()} or None
    if isinstance(table, list | tuple | numbers.Number | None):
        return None
    if hasattr(table, "column_names"):  # narwhals does not know pyarrow's RecordBatch
        return dict(zip(table.column_names, table.columns, strict=True))
    import narwhals.stable.v2 as nw

    try:
        frame = nw.from_native(table, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise PoolrsError(f"A table repeats a column name. Rename all but one. {error}") from None
    if isinstance(frame, nw.LazyFrame):
        raise PoolrsError("A lazy table has no values yet. Collect it first.")
    if not isinstance(frame, nw.DataFrame):
        return None
    return {str(name): frame.get_column(name).to_native() for name in frame.columns}


def read_variables(adjust: Any, row: RowNamer = array_row) -> list[Variable]:
    """Read a mapping, a data frame, or an array of one or more columns."""
    if adjust is None:
        return []
    columns = named_columns(adjust)
    if columns is None:
        array = as_array(adjust, "adjust")
        if array.ndim == 1 and isinstance(name := getattr(adjust, "name", None) or "w", str):
            columns = {name: adjust}
        elif array.ndim == 2 and array.shape[1] <= len(array):
            cells = np.array(adjust, dtype=object) if isinstance(adjust, list | tuple) else array
            columns = {f"w{place}": column for place, column in enumerate(cells.T)}
        else:
            raise PoolrsError(
                'adjust must have a row per person, as in adjust={"sex": sex} or a data frame, '
                f"but it has shape {array.shape}. To name columns, use PooledData.from_frame."
            )
    return [
        column if isinstance(column, Variable) else read_variable(name, column, row)
        for name, column in columns.items()
    ]


def read_variable(name: str, column: Any, row: RowNamer) -> Variable:
    """Read numbers as one linear term, and text or a categorical type as categories."""
    import narwhals.stable.v2 as nw

    series = nw.from_native(column, series_only=True, pass_through=True)
    order = None
    if isinstance(series, nw.Series):
        if series.dtype in (nw.Categorical, nw.Enum):
            # polars lists plain categories in the order that it met them, which means nothing.
            is_ordered = series.dtype == nw.Enum or not series.implementation.is_polars()
            order = (
                [_level_name(level) for level in series.cat.get_categories().to_list()]
                if is_ordered
                else []
            )
        column = series.to_numpy() if series.dtype.is_numeric() else series.to_list()
    cells = _labels.as_labels(column, name)
    if order is None and cells.dtype.kind not in "OUST":
        return Variable(name, as_column(cells, name, row))

    codes, distinct = _labels.encode(cells, name)
    if (is_mark := _missing_marks(distinct)).any():
        codes = np.append(np.where(is_mark, -1, np.cumsum(~is_mark) - 1), -1)[codes]
        cells, distinct = np.where(codes < 0, np.array(None), cells), distinct[~is_mark]
    is_number = [isinstance(cell, numbers.Real | np.bool_ | Decimal) for cell in distinct]
    if order is None and any(is_number):
        if not all(is_number):
            first = int(np.argmax(codes == is_number.index(False)))
            raise PoolrsError(
                f"{name} mixes numbers with text, such as {cells[first]!r:.40} in {row(first)}. "
                "Make it all numbers for a linear term, or all text for categories."
            )
        return Variable(name, as_column(cells, name, row))
    names = [_level_name(level) for level in distinct]
    places = {level: place for place, level in enumerate(sorted(set(names)))}
    values = np.array([*(places[level] for level in names), np.nan])[codes]
    variable = Variable(name, values, tuple(places))
    return variable.in_order(order) if order else variable


def _missing_marks(distinct: NDArray[Any]) -> BoolArray:
    """Mark the labels that a file would have for a missing value. Beside a plus, a dash is not."""
    names = [_level_name(cell) if isinstance(cell, str | bytes) else "0" for cell in distinct]
    has_plus = "+" in names
    return _labels.marks_missing(["0" if has_plus and name == "-" else name for name in names])


def _level_name(level: Any) -> str:
    if isinstance(level, bytes):
        level = level.decode(errors="backslashreplace")
    return str(level).strip() if isinstance(level, str) else _labels.show(level)
