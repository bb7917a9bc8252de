"""The year, month, week or day of a date."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.validation import FloatArray

_CALL = re.compile(r"\s*(\w+)\(\s*`?(.+?)`?\s*\)\s*")


def _first_day(days: Any, unit: str) -> Any:
    return days.astype(f"datetime64[{unit}]").astype("datetime64[D]")


def _day_of_year(days: Any) -> Any:
    return (days - _first_day(days, "Y")).astype(np.int64) + 1


def thursdays(days: FloatArray) -> FloatArray:
    """Move each day to the Thursday of its ISO week, which settles the week's year."""
    # A week starts on Monday, and 1970 began on a Thursday.
    return np.asarray(days + 3 - (np.floor(days) + 3) % 7)


def _iso_week(days: Any) -> Any:
    middles = thursdays(days.astype(np.int64)).astype(np.int64).astype("datetime64[D]")
    return (_day_of_year(middles) - 1) // 7 + 1


DATE_PARTS: dict[str, Callable[[Any], Any]] = {
    "year": lambda days: days.astype("datetime64[Y]").astype(np.int64) + 1970,
    "month": lambda days: days.astype("datetime64[M]").astype(np.int64) % 12 + 1,
    "week": _iso_week,
    "day_of_year": _day_of_year,
}


class DatePart(NamedTuple):
    """A part of a date. A model holds it as a column of its own, under the name `str` gives."""

    part: str
    source: str

    def of(self, days: FloatArray) -> FloatArray:
        """Take it from days since 1970, which may be NaN."""
        is_known = np.isfinite(days)
        whole = np.floor(np.where(is_known, days, 0)).astype(np.int64).astype("datetime64[D]")
        return np.where(is_known, DATE_PARTS[self.part](whole), np.nan)

    def __str__(self) -> str:
        return f"{self.part}({self.source})"


def as_date_part(name: str) -> DatePart | None:
    """Read a name such as "week(date)"."""
    found = _CALL.fullmatch(name)
    return DatePart(found[1], found[2]) if found and found[1] in DATE_PARTS else None
