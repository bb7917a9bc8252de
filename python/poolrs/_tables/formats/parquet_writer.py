"""Writing tables as Parquet, with the types of their columns.

Rows that came from Parquet are copied as they are. No other format tells a column's type before
its last row, so those rows wait in a temporary file until all have been seen.
"""

import pickle
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._base.extras import require
from ..._core import Cells
from ..._inputs.dates import as_dates
from ..table import Column, Declared, Table, as_text

_GROUP_BYTES = 1 << 24
"""About the size of a row group in memory."""
_EXACT_DIGITS = {"int64": 18, "double": 15}
"""The longest whole numbers that each type always holds exactly."""
_FORMS = {
    "bool": r"(?i:true|false)",
    "date32[day]": r"\d{4}-\d\d-\d\d",
    "timestamp[us]": r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?",
}
"""The other types that text may have, with the one way in which each must then be written."""


def require_pyarrow(module: str = "") -> Any:
    """Import pyarrow or one of its modules, or say how to install it."""
    return require(f"pyarrow.{module}".rstrip("."), extra="formats", purpose="Writing Parquet")


@dataclass
class _Clues:
    """What the parts of a column have shown of its type."""

    stored: set[Any] = field(default_factory=set)
    """The types of its parts, for a format that stores them."""
    possible: list[str] = field(default_factory=lambda: [*_EXACT_DIGITS, *_FORMS])
    """For text, the types that all of its cells could have."""
    decisive: set[str] = field(default_factory=set)
    """The decimal marks of its numbers, as in `Survey`. So are the next two."""
    ambiguous: set[str] = field(default_factory=set)
    grouped: set[str] = field(default_factory=set)
    has_values: bool = False

    def add_text(self, cells: Cells, text: Any) -> None:
        """Rule out the types that some more cells cannot have."""
        if not self.possible or text.null_count == len(text):
            return
        fitting, is_empty = set(), False
        if set(self.possible) & set(_EXACT_DIGITS):
            values, survey = cells.numbers(".")
            if survey.invalid is None and (found := cells.most_whole_digits()) is not None:
                fitting = {kind for kind, most in _EXACT_DIGITS.items() if found[0] <= most}
                fitting -= set() if found[1] and not np.isinf(values).any() else {"int64"}
                self.decisive.update(survey.decisive)
                self.ambiguous.update(survey.ambiguous)
                self.grouped.update(survey.grouped)
                is_empty = bool(np.isnan(values).all())
        self.has_values |= not is_empty
        fitting |= {
            kind for kind in _FORMS if kind in self.possible and _has_form(text, kind, _FORMS[kind])
        }
        self.possible = [kind for kind in self.possible if kind in fitting]

    def settle(self, mark: str | None) -> tuple[Any, str]:
        """Return its type and its decimal mark. Numbers whose mark is in doubt stay text."""
        pyarrow = require_pyarrow()
        if kinds := self.stored - {pyarrow.null()}:
            if len(kinds) > 1 and all(map(_is_number, kinds)):
                return pyarrow.float64(), "."
            return (kinds.pop() if len(kinds) == 1 else pyarrow.string()), "."
        marks = self.decisive or ({mark} if mark else set())
        is_clear = len(self.decisive) < 2 and (
            not self.ambiguous or (marks and (self.ambiguous <= marks or self.grouped))
        )
        possible = self.possible if is_clear and self.has_values else []
        return pyarrow.type_for_alias([*possible, "string"][0]), min(marks, default=".")


def _is_number(kind: Any) -> bool:
    types = require_pyarrow("types")
    return bool(types.is_integer(kind) or types.is_floating(kind))


def _without_gaps(text: Any) -> Any:
    """Trim some text, and make a null of each cell that marks a missing value."""
    compute, pyarrow = require_pyarrow("compute"), require_pyarrow()
    values, survey = _cells(text := compute.utf8_trim_whitespace(text)).labels(None)
    return text if survey is None else compute.if_else(pyarrow.array(values < 0), None, text)


def _has_form(text: Any, kind: str, pattern: str) -> bool:
    compute, pyarrow = require_pyarrow("compute"), require_pyarrow()
    # The first cells rule out most columns.
    for some in (text[:16], text):
        known = _without_gaps(some)
        if compute.all(compute.match_substring_regex(known, f"^{pattern}$")).as_py() is False:
            return False
    try:
        known.cast(kind)
    except pyarrow.ArrowInvalid:  # such as 30 February
        return False
    return True


def _text(cells: Cells) -> Any:
    """Convert cells to Arrow's text, in which an empty one is null."""
    pyarrow, (joined, offsets) = require_pyarrow(), cells.joined()
    is_filled = np.packbits(np.diff(offsets) > 0, bitorder="little")
    buffers = list(map(pyarrow.py_buffer, (is_filled, offsets, joined)))
    return pyarrow.Array.from_buffers(pyarrow.large_string(), len(cells), buffers)


def _cells(text: Any) -> Cells:
    """Undo `_text`."""
    _, offsets, joined = text.buffers()
    ends = np.frombuffer(offsets, np.int64, text.offset + len(text) + 1)[text.offset :]
    return Cells.from_joined(joined.to_pybytes(), ends)


def _stored(column: Any) -> Any:
    """Convert an array, in which NaN is missing. Cells of several types become text."""
    pyarrow = require_pyarrow()
    if column.dtype == object:
        kinds = {type(cell) for cell in column.tolist() if cell is not None and cell == cell}
        if len(kinds) > 1 and not kinds <= {int, float}:
            return _text(as_text(column)).cast(pyarrow.string())
    try:
        return pyarrow.array(column, from_pandas=True)
    except (pyarrow.ArrowException, OverflowError):  # such as a whole number of over 64 bits
        return _text(as_text(column)).cast(pyarrow.string())


def _typed(column: Any, is_text: bool, kind: Any, mark: str) -> Any:
    """Give one part of a column the type of the whole."""
    pyarrow = require_pyarrow()
    if kind == pyarrow.string() and not is_text and column.type != kind:
        column = _text(as_text(np.fromiter(column.to_pylist(), object, len(column))))
    if not is_text or kind == pyarrow.string():
        return column.cast(kind, safe=False)
    if not _is_number(kind):
        return _without_gaps(column).cast(kind)
    values = _cells(column).numbers(mark)[0]
    is_missing = np.isnan(values)
    if kind == pyarrow.float64():
        return pyarrow.array(values, mask=is_missing)
    whole = np.where(is_missing, 0, values).astype(np.int64)
    for row in np.flatnonzero(np.abs(values) >= 2**53).tolist():
        whole[row] = int(column[row].as_py())
    return pyarrow.array(whole, mask=is_missing)


class ParquetWriter:
    """Writes rows in any number of parts. `finish` completes the file."""

    def __init__(self, stream: IO[bytes], path: Path, decimal: str | None, stack: ExitStack):
        self._stream, self._stack, self._decimal = stream, stack, decimal
        self._folder = path.parent if path.is_file() else None
        self._file: Any = None
        self._group: list[Any] = []
        self._bytes = 0
        self._waiting: IO[bytes] | None = None
        self._names: Sequence[str] = ()
        self._clues: list[_Clues] = []
        self._parts = 0
        self._delimiter: str | None = None

    def copy(self, arrow: Any, added: Mapping[str, Column]) -> None:
        """Write some of Arrow's rows, with more columns."""
        for name, column in added.items():
            own = _text(column).cast("string") if isinstance(column, Cells) else _stored(column)
            arrow = arrow.append_column(name, own)
        self._append(arrow)

    def write(
        self, names: Sequence[str], columns: Sequence[Column], source: Table | None = None
    ) -> None:
        """Write some rows. Their first columns are those of the source, if there is one."""
        if self._waiting is None:
            waiting = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._waiting, self._names = self._stack.enter_context(waiting), _distinct_names(names)
            self._clues = [_Clues() for _ in names]
            self._delimiter = None if source is None else source.delimiter
        part, declared = [], () if source is None else source.declared
        for place, (column, clues) in enumerate(zip(columns, self._clues, strict=True)):
            if isinstance(column, Cells):
                part.append((_text(column), True))
                clues.add_text(column, part[-1][0])
                continue
            days = (declared[place] if place < len(declared) else Declared()).days
            part.append((_stored(column if days is None else as_dates(days)), False))
            clues.stored.add(part[-1][0].type)
        pickle.dump(part, self._waiting, pickle.HIGHEST_PROTOCOL)
        self._parts += 1

    def finish(self) -> None:
        """Write what is still waiting."""
        for table in self._settled():
            self._append(table)
        self._flush()

    def _settled(self) -> Iterator[Any]:
        if self._waiting is None:
            return
        self._waiting.seek(0)
        shown = {
            mark for each in self._clues if "double" in each.possible for mark in each.decisive
        }
        # Those who write 1.234 for a thousand and more do not separate their cells with commas.
        shown = shown or ({"."} if self._delimiter in (None, ",") else set())
        mark = self._decimal or (shown.pop() if len(shown) == 1 else None)
        kinds = [each.settle(mark) for each in self._clues]
        for _ in range(self._parts):
            part = pickle.load(self._waiting)  # which no other process can have written
            columns = [
                _typed(column, is_text, *kind)
                for (column, is_text), kind in zip(part, kinds, strict=True)
            ]
            yield require_pyarrow().Table.from_arrays(columns, self._names)

    def _append(self, table: Any) -> None:
        if self._file is None:
            file = require_pyarrow("parquet").ParquetWriter(self._stream, table.schema)
            self._file = self._stack.enter_context(file)
        self._group.append(table)
        self._bytes += table.nbytes
        if self._bytes > _GROUP_BYTES:
            self._flush()

    def _flush(self) -> None:
        if self._bytes:
            self._file.write_table(require_pyarrow().concat_tables(self._group))
        self._group, self._bytes = [], 0


def _distinct_names(names: Sequence[str]) -> list[str]:
    """Tell apart the columns that share a name or have none, since few programs read those."""
    found: list[str] = []
    for place, name in enumerate(names, 1):
        own = name or f"column_{place}"
        while own in found or (own != name and own in names):
            own = f"{own}_{place}"
        found.append(own)
    return found
