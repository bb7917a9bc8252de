"""Checks that turn arguments into clean values, or name what is wrong with them."""

import math
import numbers
import os
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .errors import PoolrsError

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | np.random.BitGenerator | None
RowNamer: TypeAlias = Callable[[int], str]

DATES_HINT = (
    "The column holds dates or times. Convert it to numbers first, such as age in years, or days "
    "since the study began."
)
_DATE_OR_TIME = re.compile(
    r"""
    ^\d{1,4}([-/.])\d\d?\1\d{1,4}(?!\d) | ^\d{4}-\d\d$ | ^\d\d?/\d{4}$ | \d:\d\d
    | (jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-.\ ]*\d | ^datetime\.
    """,
    re.IGNORECASE | re.VERBOSE,
)


def array_row(index: int) -> str:
    """Name a row of an array in a message."""
    return f"row {index} (counting from 0)"


def plural(count: int, noun: str, nouns: str | None = None) -> str:
    """Write a count with its noun, as in "1 pool" or "1,200 pools"."""
    return f"{count:,} {noun if count == 1 else nouns or noun + 's'}"


def is_missing(value: Any) -> bool:
    """Whether one cell is None, NaN, NaT, pandas' NA or blank text."""
    if isinstance(value, str | bytes):
        return not value.strip()
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas' NA has no truth value
        return True


def as_array(values: Any, name: str) -> NDArray[Any]:
    """Convert to an array of any shape, in which masked entries become None."""
    if type(values).__module__.startswith("polars"):  # it makes no array of 128-bit integers
        is_series = hasattr(values, "to_list")
        if "Int128" in str(values.dtype if is_series else getattr(values, "dtypes", "")):
            values = values.to_list() if is_series else values.rows()
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise PoolrsError(f"{name} must be an array with one value in each row.") from error
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        array = array.astype(object)
        array[values.mask] = None
    return array


def as_vector(values: Any, name: str) -> NDArray[Any]:
    """Convert an (n,) or (n, 1) array-like to one dimension."""
    array = as_array(values, name)
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    if array.ndim != 1:
        found = f"has shape {array.shape}" if array.ndim else f"is {values!r:.60}"
        raise PoolrsError(f"{name} must be one column with a row per person, but it {found}.")
    return array


def as_floats(values: Any, name: str, row: RowNamer = array_row) -> FloatArray:
    """Convert to float64 in the same shape, with NaN for missing cells. May share memory."""
    array = as_array(values, name)
    if array.dtype.kind in "biuf":
        return array.astype(np.float64, copy=False)
    if array.dtype.kind not in "OUST":
        fix = DATES_HINT if array.dtype.kind in "mM" else "Convert it to numbers first."
        raise PoolrsError(f"{name} must hold real numbers, not {array.dtype}. {fix}")
    floats = np.empty(array.size)
    for index, cell in enumerate(array.ravel().tolist()):
        try:
            floats[index] = math.nan if is_missing(cell) else float(cell)
        except (TypeError, ValueError, OverflowError):
            fix = whole_column_hint(array.ravel()[:200]) or "Correct that value."
            raise PoolrsError(
                f"{name} must hold numbers, but {row(index)} is {cell!r:.60}. {fix}"
            ) from None
    return floats.reshape(array.shape)


def whole_column_hint(cells: Iterable[Any]) -> str | None:
    """Say what to do with a column whose first cells are mostly dates, or all words."""
    texts = [str(cell).strip() for cell in cells if not is_missing(cell)]
    if 2 * sum(bool(_DATE_OR_TIME.search(text)) for text in texts) > len(texts):
        return DATES_HINT
    if texts and {text.casefold()[:3] for text in texts} <= {"pos", "neg", "+", "-"}:
        return 'For pools that read positive or negative, use poolrs.gam with family="binary".'
    if len(texts) > 2 and all(any(map(str.isalpha, text.replace("e", ""))) for text in texts):
        return (
            "The whole column is text. Check that it is the right one, and that its cells hold no "
            "units or other words."
        )
    return None


def as_column(values: Any, name: str, row: RowNamer = array_row) -> FloatArray:
    """Copy one numeric column to float64, with NaN for missing cells."""
    return np.array(as_floats(as_vector(values, name), name, row), order="C")


def require_finite(column: FloatArray, name: str, fix: str, row: RowNamer = array_row) -> None:
    """Refuse a column that holds a missing or infinite value."""
    finite = np.isfinite(column)
    if finite.all():
        return
    bad = np.flatnonzero(~finite)
    what = "missing (NaN or None)" if np.isnan(column[bad[0]]) else "infinite"
    more = f", and not finite in {plural(len(bad) - 1, 'more row')}" if len(bad) > 1 else ""
    raise PoolrsError(f"{name} is {what} in {row(int(bad[0]))}{more}. {fix}")


def choice(value: Any, name: str, options: Collection[str]) -> str:
    """Check that an option is one of the valid names."""
    if not isinstance(value, str) or value not in options:
        valid = ", ".join(repr(option) for option in options)
        raise PoolrsError(f"{name}={value!r:.60} is not known. Choose from {valid}.")
    return str(value)


def integer(value: Any, name: str, low: int, high: int | None = None) -> int:
    """Check that an argument is a whole number between two bounds, both allowed."""
    if (
        isinstance(value, bool)
        or not isinstance(value, int | np.integer)
        or value < low
        or (high is not None and value > high)
    ):
        bounds = f"of at least {low}" if high is None else f"from {low} to {high:,}"
        raise PoolrsError(f"{name} must be a whole number {bounds}, not {value!r:.60}.")
    return int(value)


def flag(value: Any, name: str) -> bool:
    """Check that an argument is True or False, since the text "no" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise PoolrsError(f"{name} must be True or False, not {value!r:.60}.")
    return bool(value)


def number(value: Any, name: str, valid: Callable[[float], bool], expected: str) -> float:
    """Check that an argument is a finite real number that passes a test."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            result = float(value)
        except OverflowError:
            result = math.inf
        if math.isfinite(result) and valid(result):
            return result
    raise PoolrsError(f"{name} must be {expected}, not {value!r:.60}.")


def check_assay_cv(value: Any) -> float:
    """Check an assay's coefficient of variation."""
    return number(
        value, "assay_cv", lambda cv: 0 <= cv < 1, "a fraction under 1, such as 0.15 for 15%"
    )


def check_level(confidence_level: float) -> float:
    """Check a confidence level."""
    expected = "between 0 and 1, such as 0.95"
    return number(confidence_level, "confidence_level", lambda level: 0 < level < 1, expected)


def generator(rng: Seed) -> np.random.Generator:
    """Make a random generator from anything that `numpy.random.default_rng` takes."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise PoolrsError(
            f"rng must be None, a non-negative whole number or a NumPy Generator, not {rng!r:.60}."
        ) from error


def draw_key(rng: Seed) -> int:
    """Draw the one number that seeds every repeat of a long computation."""
    return int(generator(rng).integers(2**64, dtype=np.uint64))


def thread_count(n_jobs: int | None) -> int:
    """Resolve `n_jobs`, never beyond the cores that this process may use. -1 means all."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = cores or 1
    if n_jobs is None:
        return cores
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
        raise PoolrsError(
            f"n_jobs must be a positive whole number, or None or -1 for all cores, not {n_jobs!r}."
        )
    return min(int(n_jobs), cores) if n_jobs > 0 else max(cores + 1 + int(n_jobs), 1)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Lock an array that the package owns, and return it."""
    array.flags.writeable = False
    return array
