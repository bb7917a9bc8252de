"""Which columns of a design the earlier ones determine."""

from collections.abc import Iterator

import numpy as np

from .validation import FloatArray

ALIKE = 1e-7
"""What is left of a column counts as nothing if it is under this share of the whole."""
_TAKES_PART = 1e-6
"""The least weight, on columns of like size, that is not rounding."""


def dependent_columns(design: FloatArray) -> Iterator[tuple[int, list[int]]]:
    """Yield each column that the earlier ones determine, with those that it takes to do so.

    It takes none to determine a column of zeros.
    """
    triangle = np.asarray(np.linalg.qr(design, mode="r"))
    kept: list[int] = []
    basis = np.zeros((len(triangle), len(triangle)))
    for place, column in enumerate(triangle.T):
        known, left = basis[: len(kept)], column
        for _ in range(2):  # Gram-Schmidt needs a second pass to stay orthogonal
            left = left - known.T @ (known @ left)
        if (size := np.linalg.norm(left)) > ALIKE * np.linalg.norm(column):
            basis[len(kept)] = left / size
            kept.append(place)
            continue
        weights = np.linalg.solve(known @ triangle[:, kept], known @ column)
        yield place, [kept[at] for at in np.flatnonzero(np.abs(weights) > _TAKES_PART)]
