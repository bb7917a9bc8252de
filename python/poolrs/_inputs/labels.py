"""Turning labels of any type into the numbers 0, 1, 2, ..."""

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.errors import PoolrsError
from .._base.validation import BoolArray, IntArray, as_vector, is_missing
from .._core import Cells
from .distinct import distinct_in_array
from .spelling import canonical, label_names


class Encoded(NamedTuple):
    """A column of labels, as positions among the distinct ones."""

    codes: IntArray
    """Each row's position in `labels`, or -1 where the label is missing."""
    labels: NDArray[Any]


def as_labels(values: Any, name: str) -> NDArray[Any]:
    """Copy a column of labels, keeping apart the ones that NumPy's conversion would merge."""
    labels = np.array(as_vector(values, name))
    if isinstance(values, list | tuple) and labels.size and labels.dtype.kind in "USf":
        # NumPy turns ["a", nan] into text, and [2**60, 2**60 + 1, 0.5] into equal floats.
        cells = as_vector(np.array(values, dtype=object), name)
        if len(set(map(type, cells))) > 1 or (labels.dtype.kind == "f" and type(cells[0]) is int):
            return cells
    return labels


def encode(labels: NDArray[Any], name: str) -> Encoded:
    """Return each row's code and the distinct labels. A missing label has the code -1.

    The distinct labels are sorted, or in order of appearance if their types cannot be compared.
    """
    if labels.dtype.kind in "iu" and labels.size:
        low, high = int(labels.min()), int(labels.max())
        if high - low <= 4 * len(labels) and high < 2**63:  # a table is faster than a sort
            offsets = labels.astype(np.int64, copy=False) - low
            present = np.zeros(high - low + 1, dtype=bool)
            present[offsets] = True
            # NumPy 1 counts in 32 bits on Windows, and the core takes only 64.
            codes = offsets if present.all() else (np.cumsum(present, dtype=np.int64) - 1)[offsets]
            return Encoded(codes, (np.flatnonzero(present) + low).astype(labels.dtype))
    if labels.dtype.kind in "biufmM":
        known = np.isfinite(labels)
        codes = np.full(len(labels), -1, dtype=np.int64)
        distinct, codes[known] = np.unique(labels[known], return_inverse=True)
        return Encoded(codes, distinct)

    if labels.dtype == object and labels.ndim == 1:
        places, labels = distinct_in_array(labels)
        codes, distinct = _encode_cells(labels, name)
        return Encoded(np.append(codes, -1)[places], distinct)
    return _encode_cells(labels, name)


def _encode_cells(labels: NDArray[Any], name: str) -> Encoded:
    cells = labels.tolist()
    try:
        seen = dict.fromkeys(cells, -1)
    except TypeError as error:
        raise PoolrsError(f"{name} must hold numbers or text, one label in each row.") from error
    names = [cell for cell in seen if (cell.strip() if type(cell) is str else not is_missing(cell))]
    with contextlib.suppress(TypeError):
        names = sorted(names)
    seen.update(zip(names, range(len(names)), strict=True))
    codes = np.fromiter(map(seen.__getitem__, cells), dtype=np.int64, count=len(cells))
    return Encoded(codes, np.fromiter(names, dtype=object, count=len(names)).astype(labels.dtype))


def encode_names(codes: IntArray, cells: Sequence[Any]) -> tuple[IntArray, tuple[str, ...]]:
    """Merge the spellings of each label, given each row's place among some distinct cells.

    Return each row's code, or -1 if it is missing, and the labels' names in the order of `cells`.
    """
    names = label_names(cells)
    forms = canonical(names)
    first = dict(zip(forms[::-1], names[::-1], strict=True))
    places = {form: place for place, form in enumerate(dict.fromkeys(filter(None, forms)))}
    merged = np.array([*(places.get(form, -1) for form in forms), -1], dtype=np.int64)
    return merged[codes], tuple(first[form] for form in places)


def marks_missing(texts: Sequence[str]) -> BoolArray:
    """Mark the texts that stand for a missing value in a table, such as "NA" and "."."""
    codes, distinct = Cells(list(texts)).labels(None)
    return np.zeros(len(codes), dtype=bool) if distinct is None else codes < 0


def show(label: Any) -> str:
    """Write a label in a message as its owner typed it."""
    value = label.item() if isinstance(label, np.generic) else label
    return str(int(value)) if isinstance(value, float) and value.is_integer() else repr(value)


def some_pools(labels: NDArray[Any]) -> str:
    """Name one pool, or the first few of many, in a message."""
    listed = ", ".join(show(label) for label in labels[:10])
    more = f" and {len(labels) - 10:,} more" if len(labels) > 10 else ""
    return f"{'pool' if len(labels) == 1 else 'pools'} {listed}{more}"
