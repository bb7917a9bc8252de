"""Columns as pool labels, spelled so that they match across tables."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.errors import warn
from ..._base.validation import IntArray
from ..._core import Cells
from ..._inputs import labels as _labels
from ..._inputs.distinct import distinct_in_array
from ..._inputs.labels import Encoded
from ..._inputs.spelling import are_canonical, find_labels, label_names
from ..table import Table, object_column


def read_labels(table: Table, name: str, decimal: str | None) -> Encoded:
    """Read labels as whole numbers if all of them are, and otherwise by their names."""
    column = table.column(name)
    if isinstance(column, Cells):
        return _from_text(column, decimal)
    # Stored values are many times quicker to tell apart than to write out.
    codes, distinct = _labels.encode(column, name)
    if distinct.dtype.kind == "i":
        return Encoded(codes, distinct.astype(np.int64))
    merged, labels = _from_text(Cells(label_names(list(distinct))), None)
    return Encoded(np.append(merged, -1)[codes], labels)


def _from_text(cells: Cells, decimal: str | None) -> Encoded:
    codes, distinct = cells.labels(decimal)
    if distinct is None:
        return _labels.encode(codes, "labels")
    if (codes < 0).any():
        numbers, text = Cells(distinct).labels(None)
        if text is None:  # whole numbers but for the gaps
            order, labels = _labels.encode(numbers, "labels")
            return Encoded(np.append(order, -1)[codes], labels)
    if not are_canonical(distinct):
        gaps = np.flatnonzero(codes < 0)
        marks, places = cells.take(gaps).distinct()  # a dash may yet be a label
        codes[gaps] = len(distinct) + places
        codes, names = _labels.encode_names(codes, distinct + marks)
        order, labels = _labels.encode(object_column(names), "labels")
        return Encoded(np.append(order, -1)[codes], labels)
    return Encoded(codes, object_column(distinct))


def locate(labels: NDArray[Any], among: NDArray[Any]) -> IntArray:
    """Return the position of each label among other distinct ones, or -1."""
    return find_labels(list(map(str, labels.tolist())), list(map(str, among.tolist())))


def distinct_cells(table: Table, name: str) -> tuple[IntArray, NDArray[Any]]:
    """Return each row's place among a column's distinct cells, and those cells as stored."""
    column = table.column(name)
    if not isinstance(column, Cells):
        places, cells = distinct_in_array(column) if column.dtype == object else (..., column)
        codes, distinct = _labels.encode(cells, name)
        return codes[places], distinct
    texts, places = column.distinct()
    return places, object_column(texts)


def warn_if_guessed(table: Table, name: str) -> None:
    """Say so if the spelling of a label rests on a guess at the code page."""
    column = table.column(name)
    if isinstance(column, Cells) and (guessed := column.first_guessed()) is not None:
        warn(
            f"{name} is {column[guessed]!r} in {table.row(guessed)}, which is not UTF-8 and was "
            'read as Windows-1252. If that is garbled, name the code page: encoding="cp1251", say.',
            UserWarning,
        )
