"""Rows to score, read with no copy and no conversion that the compiled model can do without."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.validation import FloatArray, IntArray, as_array
from ..._inputs.alignment import warn_if_misaligned
from ..._inputs.date_parts import DatePart
from ..._inputs.distinct import distinct_in_array
from ..._inputs.points import without_column_axis
from ..._tables.header import find_column
from ..formula.structure import Structure
from .points import code_column, common_shape, unseen_code

_CORE_TYPES = frozenset(map(np.dtype, ["f8", "f4", "i8", "i4", "i2", "i1"]))
_NUMBERS = frozenset({float, int, bool, *(kind.type for kind in _CORE_TYPES)})
_LABELS = _NUMBERS | {str, np.str_, np.bool_, type(None)}
_SPARE_CELLS = 10_000
"""How many cells a column remembers besides its levels."""


class Column(NamedTuple):
    """One of a model's columns. See `rust/core/src/gam/scorer.rs`."""

    numbers: NDArray[Any]
    listed: FloatArray | None = None

    def at(self, rows: IntArray) -> FloatArray:
        """Return the coded values of some rows."""
        numbers = self.numbers[rows if len(self.numbers) > 1 else 0 * rows]
        if self.listed is None:
            return numbers.astype(np.float64)
        return np.asarray(np.append(self.listed, np.nan)[numbers])


def read_columns(
    structure: Structure, names: Sequence[str], given: Mapping[str, Any], table: str, threads: int
) -> tuple[list[Column], tuple[int, ...]]:
    """Read some of a model's columns as `read_points` does, flat. Also return their shape."""
    formula, header = structure.formula, list(given)
    found = {
        name: given[name if name in given else header[find_column(header, name, table)]]
        for name in formula.sources_of(names)
    }
    warn_if_misaligned({table: found})
    read = {name: _column(structure, name, cells, threads) for name, cells in found.items()}
    shape = common_shape({name: without_column_axis(x) for name, (x, _) in read.items()}, table)
    for part in (part for part in formula.date_parts if str(part) in names):
        places, days = distinct_in_array(np.floor(read[part.source].numbers), threads)
        read[str(part)] = Column(places, code_column(structure, str(part), part.of(days)))
    return [Column(_flat(read[name].numbers), read[name].listed) for name in names], shape


def _flat(array: NDArray[Any]) -> NDArray[Any]:
    flat = array.ravel()
    return flat if flat.flags.aligned else flat.copy()


def _column(structure: Structure, name: str, cells: Any, threads: int) -> Column:
    variable = structure.variable(name)
    if variable.levels is not None:
        return Column(*variable.code_by_cell(cells, unseen_code(structure, name), threads))
    if not variable.is_date and (cells := as_array(cells, name)).dtype in _CORE_TYPES:
        return Column(cells)
    return Column(np.asarray(variable.code(cells)))


class NotOneCellError(Exception):
    """What was given may be a whole column."""


def cell_readers(
    structure: Structure, names: Sequence[str]
) -> list[tuple[str, Callable[[Any], Any]]]:
    """For each of some columns: the key of its cell in a row, and what makes a number of that."""
    parts, readers = {str(part): part for part in structure.formula.date_parts}, []
    for name in names:
        source = parts[name].source if name in parts else name
        variable = structure.variable(source)
        read: Callable[[Any], Any] = _number
        if variable.is_date or variable.levels is not None:
            code = partial(_code_cell, structure, source, parts.get(name))
            read = _Codes(variable.levels or (), code).__getitem__
        readers.append((source, read))
    return readers


def _number(cell: Any) -> Any:
    if type(cell) in _NUMBERS:
        return cell
    if cell is None:
        return np.nan
    raise NotOneCellError


def _code_cell(structure: Structure, source: str, part: DatePart | None, cell: Any) -> float:
    value = code_column(structure, source, cell)
    return float(value if part is None else code_column(structure, str(part), part.of(value)))


class _Codes(dict[Any, float]):
    """The code of each cell that a column has been given."""

    def __init__(self, levels: Sequence[str], code: Callable[[Any], float]) -> None:
        super().__init__((level, float(place)) for place, level in enumerate(levels))
        self._code, self._room = code, len(levels) + _SPARE_CELLS

    def __missing__(self, cell: Any) -> float:
        if type(cell) not in _LABELS and not isinstance(cell, datetime.date):
            raise NotOneCellError
        code = self._code(cell)
        # One moment in two zones is one key, but two times on the clock.
        if len(self) < self._room and cell == cell and getattr(cell, "tzinfo", None) is None:
            self[cell] = code
        return code
