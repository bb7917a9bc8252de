"""Turning labels of any type into the numbers 0, 1, 2, ..."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import PoolrsError
from ._validation import IntArray, as_vector, is_missing


def as_labels(values: Any, name: str) -> NDArray[Any]:
    """Copy a column of labels, keeping apart the ones that NumPy's conversion would merge."""
    labels = np.array(as_vector(values, name))
    if isinstance(values, list | tuple) and labels.dtype.kind in "USf":
        # NumPy turns ["a", nan] into text, and [2**60, 2**60 + 1, 0.5] into equal floats.
        cells = as_vector(np.array(values, dtype=object), name)
        if len(set(map(type, cells))) > 1 or (labels.dtype.kind == "f" and type(cells[0]) is int):
            return cells
    return labels


def encode(labels: NDArray[Any], name: str) -> tuple[IntArray, NDArray[Any]]:
    """Return each row's code and the distinct labels. A missing label has the code -1.

    The distinct labels are sorted, or in order of appearance if their types cannot be compared.
    """
    if labels.dtype.kind in "iu" and labels.size:
        low, high = int(labels.min()), int(labels.max())
        if high - low <= 4 * len(labels) and high < 2**63:  # a table is faster than a sort
            offsets = labels.astype(np.int64, copy=False) - low
            present = np.zeros(high - low + 1, dtype=bool)
            present[offsets] = True
            codes = offsets if present.all() else (np.cumsum(present) - 1)[offsets]
            return codes, (np.flatnonzero(present) + low).astype(labels.dtype)
    if labels.dtype.kind in "biufmM":
        known = np.isfinite(labels)
        codes = np.full(len(labels), -1, dtype=np.int64)
        distinct, codes[known] = np.unique(labels[known], return_inverse=True)
        return codes, distinct

    cells = labels.tolist()
    try:
        seen = dict.fromkeys(cells, -1)
    except TypeError as error:
        raise PoolrsError(f"{name} must hold numbers or text, one label in each row.") from error
    names = [label for label in seen if not is_missing(label)]
    with contextlib.suppress(TypeError):
        names = sorted(names)
    seen.update(zip(names, range(len(names)), strict=True))
    codes = np.fromiter(map(seen.__getitem__, cells), dtype=np.int64, count=len(cells))
    return codes, np.fromiter(names, dtype=object, count=len(names)).astype(labels.dtype)


def show(label: Any) -> str:
    """Write a label in a message as its owner typed it."""
    value = label.item() if isinstance(label, np.generic) else label
    return str(int(value)) if isinstance(value, float) and value.is_integer() else repr(value)
