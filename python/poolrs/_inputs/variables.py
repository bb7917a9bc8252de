"""Columns of numbers, dates or categories, which a model makes its terms from."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import PoolrsError
from .._base.records import Record
from .._base.validation import (
    FloatArray,
    IntArray,
    RowNamer,
    array_row,
    as_array,
    as_column,
    as_floats,
)
from . import labels as _labels
from .dates import as_dates, as_days
from .distinct import Distinct, distinct_in_array, distinct_in_series
from .series import as_series, unwrap
from .spelling import canonical, exact_places, find_labels, label_names
from .zeros import true_zeros

_NUMBERS = (numbers.Real, np.bool_, Decimal)


@dataclass(frozen=True, eq=False)
class Variable(Record):
    """One column. A categorical one holds positions in `levels`, whose first is the reference."""

    name: str
    values: FloatArray
    """NaN where missing."""
    levels: tuple[str, ...] | None = None
    codes: tuple[str, ...] | None = None
    """The number that stood for each level, where the levels are a file's value labels."""
    date_order: str | None = None
    """If it holds dates, as days since 1970: how the study wrote them, such as "dmy"."""

    @property
    def is_date(self) -> bool:
        """Whether its values are days since 1970."""
        return self.date_order is not None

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

    def decoded(self, values: FloatArray) -> NDArray[Any]:
        """Undo `code`: give each category its name, or None, and days as dates."""
        if self.levels is None:
            return as_dates(values) if self.is_date else values.copy()
        places = np.nan_to_num(values, nan=-1).astype(np.int64)
        return np.array([*self.levels, None], dtype=object)[places]

    def in_order(self, order: Iterable[str]) -> "Variable":
        """Put the levels in an order. Any that it does not list come last."""
        levels = self.levels or ()
        listed = find_labels(list(order), levels)
        old = list(dict.fromkeys([*listed[listed >= 0].tolist(), *range(len(levels))]))
        places = np.append(np.argsort(old), np.nan)
        return Variable(
            self.name,
            places[np.nan_to_num(self.values, nan=-1).astype(np.int64)],
            tuple(levels[place] for place in old),
            self.codes and tuple(self.codes[place] for place in old),
        )

    def as_categories(self) -> "Variable":
        """Make each distinct number a category."""
        if self.levels is not None:
            return self
        return categories(self.name, *_labels.encode(true_zeros(self.values), self.name))

    def code(self, given: Any, unseen: float | None = None) -> FloatArray:
        """Code new values, of any shape, as this column's own are.

        A category that it lacks is an error, unless it is to be coded as `unseen`.
        """
        if self.is_date:
            return as_days(given, self.name, self.date_order)
        if self.levels is None:
            return _amounts(given, self.name)
        places, codes = self.code_by_cell(given, unseen)
        return np.asarray(np.append(codes, np.nan)[places])

    def code_by_cell(
        self, given: Any, unseen: float | None = None, threads: int = 1
    ) -> tuple[NDArray[Any], FloatArray]:
        """Code each distinct label once. Return each row's place among them, or -1, and those."""
        found = given if isinstance(given, Distinct) else distinct_in_series(given, threads)
        if found is None:
            series = as_series(given)
            cells = as_array(given, self.name) if series is None else unwrap(series, self.name)[0]
            found = distinct_in_array(cells, threads)
        if (codes := exact_places(found.cells, self.levels or ())) is None:
            places, distinct = _labels.encode(found.cells, self.name)
            codes = np.append(self.code_distinct(list(distinct), unseen), np.nan)[places]
        return found.places, codes

    def code_distinct(self, cells: list[Any], unseen: float | None = None) -> FloatArray:
        """Find some labels among the levels, by their names or else by the file's codes."""
        levels, names = self.levels or (), label_names(cells)
        places = find_labels(names, levels)
        if places.min(initial=0) >= 0:
            return places.astype(np.float64)
        if self.codes:
            places = np.where(places < 0, find_labels(names, self.codes), places)
        if not all(isinstance(cell, str | int | float) for cell in cells):
            # Models of formats 1 and 2 name a date, a decimal or a band by its repr.
            places = np.where(places < 0, find_labels(list(map(repr, cells)), levels), places)
        is_new = (places < 0) & np.array(list(map(bool, canonical(names))))
        if is_new.any() and unseen is None:
            raise PoolrsError(
                f"{self.name} is {names[int(is_new.argmax())]!r}, a category that nobody in the "
                f"study had. Choose from {', '.join(map(repr, levels[:20]))}."
            )
        return np.where(places >= 0, places, np.where(is_new, unseen or 0.0, np.nan))


def _amounts(given: Any, name: str) -> FloatArray:
    """Read numbers, or the text that true and false become in a file."""
    try:
        return as_floats(given, name)
    except PoolrsError as error:
        try:
            return Variable(name, np.empty(0), ("False", "True")).code(given)
        except PoolrsError:
            raise error from None


def named_columns(table: Any) -> dict[str, Any] | None:
    """Return the columns of a mapping or a data frame by name, or None for anything else."""
    if isinstance(table, Mapping):
        return {str(name): column for name, column in table.items()}
    if isinstance(table, np.ndarray | np.generic):
        fields: Any = table
        return {name: fields[name] for name in table.dtype.names or ()} or None
    if isinstance(table, list | tuple | numbers.Number | None):
        return None
    is_pandas = type(table).__module__.startswith("pandas") and getattr(table, "ndim", 0) == 2
    if is_pandas and table.columns.is_unique:
        return {str(name): column for name, column in table.items()}  # sooner than narwhals
    if hasattr(getattr(table, "dtype", None), "to_schema"):  # a struct, as polars' queries give
        table = table.struct.unnest()
    if hasattr(table, "column_names"):  # narwhals does not know pyarrow's RecordBatch
        return dict(zip(table.column_names, table.columns, strict=True))
    import narwhals.stable.v2 as nw

    try:
        is_dask = hasattr(type(table), "map_partitions")
        frame = table if is_dask else nw.from_native(table, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise PoolrsError(f"A table repeats a column name. Rename all but one. {error}") from None
    if is_dask or isinstance(frame, nw.LazyFrame):
        raise PoolrsError(
            "A lazy table has no values yet. Collect it first. To score one, pass the scorer to "
            "Dask's map_partitions or to polars' map_batches."
        )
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
    return typed_variable(name, *unwrap(column, name), row)


def typed_variable(
    name: str, cells: NDArray[Any], order: Sequence[str] | None, row: RowNamer
) -> Variable:
    """Read cells by their types. With an `order`, even an empty one, they are categories."""
    if order is None and cells.dtype.kind not in "OUST":
        return Variable(name, as_column(cells, name, row))
    found, distinct = _labels.encode(cells, name)
    is_number = np.array([isinstance(cell, _NUMBERS) for cell in distinct], dtype=bool)
    if order is None and is_number.any():
        is_text = ~is_number
        is_text[is_text] = ~_labels.marks_missing(label_names(distinct[is_text].tolist()))
        if is_text.any():
            first = int(np.argmax(found == is_text.argmax()))
            raise PoolrsError(
                f"{name} mixes numbers with text, such as {cells[first]!r:.40} in {row(first)}. "
                "Make it all numbers for a linear term, or all text for categories."
            )
        amounts = as_column(np.where(is_number, distinct, np.array(None)), name)
        return Variable(name, np.append(amounts, np.nan)[found])
    variable = categories(name, found, distinct)
    return variable.in_order(order or sorted(variable.levels or ()))


def categories(name: str, codes: IntArray, distinct: Iterable[Any]) -> Variable:
    """Make a category of each label, given each row's place among the distinct cells."""
    codes, levels = _labels.encode_names(codes, list(distinct))
    return Variable(name, np.where(codes < 0, np.nan, codes), levels)
