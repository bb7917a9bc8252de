"""Noticing results that repeat as a pool's does, in a study that was given no pools."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import DesignWarning, warn
from .._base.validation import FloatArray, IntArray
from .columns import Columns
from .labels import Encoded

SAMPLE = 20_000
"""The most rows that are looked at, so that a large study is not slowed."""

_POOL_LIKE = re.compile(r"pool|tube|composite|sample.?id|specimen|vial", re.IGNORECASE)
_NUMBER = re.compile(r"(^-)?\d+(\.\d+)?")
_FEWEST_BLOCKS = 20
_HARM = (
    "Each row was taken for a person assayed alone, which biases a curve and narrows its "
    "confidence intervals."
)


def may_be_pooled(columns: Columns) -> bool:
    """Whether any results repeat, and so whether other columns are worth reading."""
    first = columns.z[:SAMPLE]
    return 1 < len(np.unique(first)) <= len(first) - 3


def warn_if_explained(
    columns: Columns, z: FloatArray, others: Iterable[tuple[str, Encoded]]
) -> bool:
    """Name a column whose every label has one result, beyond chance. `z` is on the same rows."""
    for name, (codes, labels) in sorted(others, key=lambda each: not _POOL_LIKE.search(each[0])):
        known = (codes >= 0) & ~np.isnan(z)
        if _explains(codes[known], labels, z[known], name) and (
            _POOL_LIKE.search(name) or not _follows_from_covariate(columns, slice(SAMPLE))
        ):
            warn(
                f"{columns.names.response} is the same in all rows with the same {name}, as a "
                f'pool\'s result is. {_HARM} If {name} labels the pools, pass pool="{name}". If '
                "nobody was pooled, give a column that identifies each person as the pool.",
                DesignWarning,
            )
            return True
    return False


def warn_if_repeated(columns: Columns, fix: str) -> None:
    """Report results that nearly all repeat, in a way that rounding does not explain."""
    z, rows = columns.z, np.arange(len(columns.z))
    if len(z) > SAMPLE:  # a band of the results holds whole pools, wherever their members are
        half = SAMPLE / len(z) / 2
        low, high = np.quantile(z[:: len(z) // SAMPLE], [0.5 - half, 0.5 + half])
        rows = np.flatnonzero((z >= low) & (z <= high))[: 2 * SAMPLE]
    values, sizes = np.unique(z[rows], return_counts=True)
    if len(values) < _FEWEST_BLOCKS or np.mean(sizes == 1) > 0.1:
        return
    usual = int(np.bincount(sizes).argmax())
    # Rounded values are evenly spaced, or smoothly so on another scale. Pools' means are not.
    with np.errstate(all="ignore"):
        is_uneven = np.median(np.abs(np.diff(np.log(np.diff(values))))) > 0.5
    is_blocked = np.mean(sizes == usual) >= 2 / 3 or (is_uneven and np.median(sizes) <= 30)
    if is_blocked and not _follows_from_covariate(columns, rows, or_curve=True):
        warn(
            f"{columns.names.response} repeats in blocks of about {usual} rows, as pools' results "
            f"do. {_HARM} {fix}",
            DesignWarning,
        )


def _explains(codes: IntArray, labels: NDArray[Any], z: FloatArray, name: str) -> bool:
    present, first, places, sizes = np.unique(
        codes, return_index=True, return_inverse=True, return_counts=True
    )
    results, repeats = z[first], len(codes) - len(present)
    agreed = int((z == results[places]).sum()) - len(present)
    if repeats < 3 or agreed < 0.98 * repeats or len(present) < 3:
        return False
    _, counts = np.unique(z, return_counts=True)
    if agreed * math.log(np.sum((counts / len(z)) ** 2)) > math.log(1e-3):
        return False
    if _POOL_LIKE.search(name):
        return True
    # A recoding of the result explains it too, but in blocks of any size, or in the same order.
    found = [_NUMBER.search(str(label)) for label in labels[present].tolist()]
    steps = np.diff(results[np.argsort([float(each[0]) if each else np.nan for each in found])])
    is_recoding = max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.95
    is_even = sizes.max() <= max(3 * np.median(sizes), 8) and np.median(sizes) <= 100
    is_common = (
        np.mean(sizes > 1) > 0.5 or len(z) > SAMPLE / 2 or np.mean(sizes == sizes.max()) > 0.1
    )
    return bool(len(counts) >= 5 and is_even and is_common and not is_recoding)


def _follows_from_covariate(columns: Columns, rows: Any, *, or_curve: bool = False) -> bool:
    """Whether results repeat because the covariate does, or else along a curve without noise."""
    z = columns.z[rows]
    own: Any = np.atleast_2d(columns.x[rows].T) if columns.x.size else []
    candidates = [*own, *(each.values[rows] for each in columns.variables)]
    x = max(candidates, key=lambda values: len(np.unique(values)), default=np.zeros(len(z)))
    order = np.lexsort((z, x))
    rises, is_tied = np.diff(z[order]), np.diff(x[order]) == 0
    if 2 * is_tied.sum() > len(z) - len(np.unique(z)) and not rises[is_tied].any():
        return True
    # A curve turns only a few times, and noisy results all the time.
    turns = np.diff(np.sign(rises[rises != 0])) != 0
    return or_curve and bool(turns.sum() < 0.05 * len(turns))
