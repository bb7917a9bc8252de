"""The error in a covariate: as the user gives it, and as repeated readings show it."""

from typing import Any, NamedTuple

import numpy as np

from .._base.errors import PoolrsError
from .._base.validation import FloatArray, number, plural

_FEWEST_REPEATS = 10


class Readings(NamedTuple):
    """What was measured of each person."""

    means: FloatArray
    counts: FloatArray
    error: float
    """The standard deviation of one reading about the true value."""
    df: float
    """The degrees of freedom of `error`. They are infinite if it was given."""
    table: FloatArray | None = None
    """If they were repeated, a column for each occasion, at the level of the first."""
    unselected: FloatArray | None = None
    """If some were not made, what `means` is expected to have been with all of them."""
    level_errors: FloatArray | None = None
    """Then too, as columns, what an error of one standard deviation in a level does to `means`.
    The first is what comes with such an error in `error`."""


def check_error(error: Any) -> float:
    """Check a given standard deviation."""
    expected = "the standard deviation of the error in one reading, zero or more"
    return number(error, "covariate_error", lambda value: value >= 0, expected)


def single(values: FloatArray, error: float) -> Readings:
    """Take one reading of each person, with a known error."""
    return Readings(values, np.ones(len(values)), error, np.inf)


def repeated(name: str, table: FloatArray) -> Readings:
    """Take a column for each occasion, with NaN for a reading that was not made.

    An occasion may read higher or lower for everyone, as a first blood pressure does. That is no
    error of the person's, so each occasion is moved to the level of the first. If the earlier
    readings decided who had a later one, `allow_for_selection` must follow.
    """
    is_read = ~np.isnan(table)
    counts, table = is_read.sum(axis=1), np.nan_to_num(table)
    levels = np.linalg.lstsq(
        (np.diag(is_read.sum(axis=0)) - is_read.T @ (is_read / counts[:, None]))[1:, 1:],
        (is_read * (table - (table.sum(axis=1) / counts)[:, None])).sum(axis=0)[1:],
        rcond=1e-9,
    )[0]
    table = is_read * (table - np.append(0, levels))
    means, repeats = table.sum(axis=1) / counts, int(np.sum(counts - 1))
    if (df := repeats - int(is_read[:, 1:].any(axis=0).sum())) < _FEWEST_REPEATS:
        raise PoolrsError(
            f"{name} has only {plural(repeats, 'repeated reading')}, which is too few to show its "
            f'error. Give the standard deviation, as in covariate_error={{"{name}": 1.2}}.'
        )
    squares = np.sum((is_read * (table - means[:, None])) ** 2)
    error = float(np.sqrt(squares / df))
    return Readings(means, counts.astype(np.float64), error, df, np.where(is_read, table, np.nan))
