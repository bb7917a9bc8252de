"""Dates and times, which a model holds as days since 1970.

A time is that of the clock where it was recorded. Its zone is left off, so that a specimen from
just after midnight on 1 January belongs to the new year wherever it was taken.
"""

import calendar
import datetime
import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.errors import PoolrsError, warn
from .._base.validation import FloatArray, IntArray, RowNamer, array_row, as_array
from .distinct import distinct_in_array, distinct_in_series
from .labels import encode
from .series import as_series
from .spelling import canonical, label_names

DAYS_IN_YEAR = 365.25
DATE_ORDERS = {"dmy": "the day", "mdy": "the month", "ymd": "the year"}
"""How a date's three numbers can be ordered, and what then comes first."""

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SECONDS = 86_400
_YEARS_AHEAD = 10
"""A year of two digits is the latest that is no further than this from now."""
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(
        "january february march april may june july august september october november "
        "december".split(),
        start=1,
    )
    for length in (3, 4, 9)
}
_CLOCK = r"""
    (?:(?:[T:]|,?\s+) (?P<hour>\d\d?):(?P<minute>\d\d) (?::(?P<second>\d\d(?:[.,]\d+)?))?
    \s*(?:(?P<half>[ap])\.?m\.?)? \s*(?:Z|UTC|GMT|[A-Z]{1,3}[SD]?T)? (?:[-+]\d\d(?::?\d\d)?)?)?
"""
_FORMS = [
    re.compile(form + _CLOCK, re.IGNORECASE | re.VERBOSE)
    for form in (
        r"(?P<a>\d{4}|\d\d?) (?P<mark>[-/.])\ ? (?P<b>\d\d?) (?P=mark)\ ? (?P<c>\d{4}|\d\d?)",
        r"(?P<a>\d\d?)(?:st|nd|rd|th)? [-/.\ ]* (?P<name>[a-z]{3,9}) [-/.,\ ]* (?P<c>\d{4}|\d\d)",
        r"(?P<name>[a-z]{3,9}) [-/.\ ]+ (?P<a>\d\d?)(?:st|nd|rd|th)? [-/,\ ]+ (?P<c>\d{4}|\d\d)",
        r"(?P<c>\d{4}) [-/.\ ] (?P<name>[a-z]{3,9}) [-/.\ ] (?P<a>\d\d?)",
    )
]
# These could as well be labels or amounts, so they are dates only where the formula needs them.
_YEAR_FIRST = re.compile(
    r"(\d{4})(?:-(\d\d)|(\d\d)(\d\d)(?:T(\d\d)(\d\d)(\d\d)?Z?)?|-W(\d\d)(?:-(\d))?)"
)
_SHORT_CODE = re.compile(r"(?!\d\d.\d\d.\d\d$)\d\d?[-.]\d\d?[-.]\d\d?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?")


class Dates(NamedTuple):
    """A column of dates."""

    days: FloatArray
    """Since 1970, and NaN where missing."""
    order: str
    """One of `DATE_ORDERS`. It is "ymd" unless some cell needed another to be read."""


class UnsettledOrderError(PoolrsError):
    """No cell shows whether the day or the month comes first."""


def holds_dates(cells: Sequence[Any] | NDArray[Any], *, may_be_labels: bool) -> bool:
    """Whether most of some cells are dates. A label such as 2011-12 or 1.2.3 is not one."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "biufcmM":
        return cells.dtype.kind == "M"
    counts = Counter(label_names(list(cells)))
    dates = sum(
        count
        for name, count in counts.items()
        if not name.isdecimal()
        and not (may_be_labels and (_SHORT_CODE.fullmatch(name) or _YEAR_FIRST.fullmatch(name)))
        and _readings(name)
    )
    return dates > 0 and 2 * dates > sum(compress(counts.values(), canonical(list(counts))))


def as_days(values: Any, name: str, order: str | None = None) -> FloatArray:
    """Read points of any shape as dates. `order` is the study's, for text that leaves it open."""
    series = as_series(values)
    if series is not None and getattr(series.dtype, "time_zone", None):
        is_in_utc = "pyarrow" in f"{type(values)} {getattr(values, 'dtype', '')}"
        values = series.to_list() if is_in_utc else series.dt.replace_time_zone(None).to_numpy()
    if (found := distinct_in_series(values)) is None:
        array = as_array(values, name)
        if array.dtype.kind == "M":
            return _from_numpy(array)
        found = distinct_in_array(array)
    codes, distinct = encode(found.cells, name)
    codes = np.append(codes, -1)[found.places.reshape(-1)]
    try:
        days = read_dates(codes, distinct, name, array_row, usual=order).days
    except UnsettledOrderError as error:  # its advice is an option that only fitting has
        cause = str(error).partition(" Pass ")[0]
        raise PoolrsError(f"{cause} Write the year first, as in 2024-03-31.") from None
    return days.reshape(found.places.shape)


def read_dates(
    codes: IntArray,
    cells: Sequence[Any] | NDArray[Any],
    name: str,
    row: RowNamer,
    *,
    stated: str | None = None,
    usual: str | None = None,
) -> Dates:
    """Read a column, given each row's place among its distinct cells, or -1.

    Text must fit the `stated` order. The `usual` one is taken only if the cells leave it open.
    """
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "M":
        return Dates(np.append(_from_numpy(cells), np.nan)[codes], "ymd")
    names = label_names(list(cells))
    if (days := _from_iso(names)) is not None:
        return Dates(np.append(days, np.nan)[codes], "ymd")

    def quote(place: int) -> str:
        return f"{names[place]!r:.40} in {row(int(np.argmax(codes == place)))}"

    table = np.full((len(DATE_ORDERS), len(names) + 1), np.nan)
    filled = [place for place, form in enumerate(canonical(names)) if form]
    for place in filled:
        if not (readings := _readings(names[place], stated)):
            raise PoolrsError(
                f"{name} is {quote(place)}, which is not a date. Write dates as in 2024-03-31."
            )
        table[:, place] = [readings.get(order, np.nan) for order in DATE_ORDERS]
    by_order = dict(zip(DATE_ORDERS, table, strict=True))
    misfits = {
        order: [filled[at] for at in np.flatnonzero(np.isnan(days[filled]))[:1]]
        for order, days in by_order.items()
    }
    fitting = [order for order in DATE_ORDERS if not misfits[order]]
    if all(np.array_equal(days, table[0], equal_nan=True) for days in table):
        return Dates(table[0][codes], "ymd")
    if stated is not None and stated not in fitting:
        raise PoolrsError(
            f"{name} is {quote(misfits[stated][0])}, which is not a date with "
            f"{DATE_ORDERS[stated]} first. Correct it, or change date_order={stated!r}."
        )
    if not fitting:
        raise PoolrsError(
            f"{name} has both {quote(misfits['mdy'][0])} and {quote(misfits['dmy'][0])}, so "
            "neither the day nor the month comes first throughout. Write all dates in one way."
        )
    order = stated or (usual if usual in fitting and usual != "ymd" else None)
    differ = np.flatnonzero(np.ptp([by_order[each] for each in fitting], axis=0) > 0)
    if order is None and len(differ):
        ways = (f'date_order="{each}" if {DATE_ORDERS[each]} comes first' for each in fitting)
        raise UnsettledOrderError(
            f"{name} is {quote(int(differ[0]))}, and no cell shows in which order dates are "
            f"written. Pass {', or '.join(ways)}."
        )
    _warn_if_half_converted(cells, filled, by_order, name)
    return Dates(by_order[order or fitting[0]][codes], order or fitting[0])


def _warn_if_half_converted(
    cells: Any, filled: list[int], by_order: dict[str, FloatArray], name: str
) -> None:
    """Look for a spreadsheet that swapped day and month where it could, and left the rest text."""
    stored = [cells[place] for place in filled if isinstance(cells[place], datetime.date)]
    one_way = np.isnan(by_order["dmy"] + by_order["mdy"])[filled].sum()
    if (
        len(stored) > 2
        and len(stored) + one_way == len(filled)
        and all(date.day <= 12 for date in stored)
    ):
        warn(
            f"{name} has text where the day is over 12, and dates elsewhere. A spreadsheet leaves "
            "that when it swaps days and months. Check its dates against their source.",
            UserWarning,
        )


def _from_numpy(dates: NDArray[Any]) -> FloatArray:
    if np.datetime_data(dates.dtype)[0] in ("Y", "M", "generic"):
        dates = dates.astype("datetime64[D]")
    return np.asarray((dates - np.datetime64(0, "D")) / np.timedelta64(1, "D"), dtype=np.float64)


def _from_iso(names: list[str]) -> FloatArray | None:
    """Read the commonest form all at once, or return None."""
    if not all(map(_ISO.fullmatch, names)):
        return None
    try:
        return _from_numpy(np.array(names, dtype="datetime64[us]"))
    except ValueError:
        return None


def _readings(text: str, stated: str | None = None) -> dict[str, float]:
    """Return the date that some text is, under each order in which it is one."""
    if found := _YEAR_FIRST.fullmatch(text):
        return dict.fromkeys(DATE_ORDERS, days) if (days := _year_first(found)) is not None else {}
    found = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if found is None or (time := _time_of_day(found)) is None:
        return {}
    first, last = found["a"], found["c"]
    if "name" in found.re.groupindex:
        month = _MONTHS.get(found["name"].lower(), 0)
        parts = dict.fromkeys(DATE_ORDERS, (last, month, first))
    elif len(first) == 4:
        parts = dict.fromkeys(DATE_ORDERS, (first, int(found["b"]), last))
    else:
        parts = {"dmy": (last, int(found["b"]), first), "mdy": (last, int(first), found["b"])}
        if len(last) < 4 and (found["mark"] == "-" or stated == "ymd"):
            parts["ymd"] = first, int(found["b"]), last
    return {
        order: days + time
        for order, (year, month, day) in parts.items()
        if len(year) > 1 and (days := _day_number(_full_year(year), month, int(day))) is not None
    }


def _year_first(found: re.Match[str]) -> float | None:
    year, lone, month, day, hour, minute, second, week, weekday = map(int, found.groups("0"))
    if week:
        try:
            return datetime.date.fromisocalendar(year, week, weekday or 1).toordinal() - _EPOCH
        except ValueError:
            return None
    days = _day_number(year, lone, 1) if lone else _day_number(year, month, day)
    is_time = hour < 24 and max(minute, second) < 60
    return (
        days + (3600 * hour + 60 * minute + second) / _SECONDS
        if is_time and days is not None
        else None
    )


def _time_of_day(found: re.Match[str]) -> float | None:
    if not found["hour"]:
        return 0.0
    hour, minute = int(found["hour"]), int(found["minute"])
    second = float((found["second"] or "0").replace(",", "."))
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    seconds = 3600 * hour + 60 * minute + second
    return seconds / _SECONDS if minute < 60 and second < 61 and seconds <= _SECONDS else None


def _full_year(digits: str) -> int:
    if len(digits) > 2:
        return int(digits)
    latest = datetime.date.today().year + _YEARS_AHEAD
    return latest - (latest - int(digits)) % 100


def _day_number(year: int, month: int, day: int) -> int | None:
    if year < 1 or not 1 <= month <= 12 or not 1 <= day <= calendar.monthrange(year, month)[1]:
        return None
    return datetime.date(year, month, day).toordinal() - _EPOCH


def as_dates(days: FloatArray) -> NDArray[np.datetime64]:
    """Turn days into NumPy's dates, in the coarsest of days, seconds and microseconds that fits."""
    days = np.asarray(days, dtype=np.float64)
    is_known = np.isfinite(days)
    known = np.where(is_known, days, 0.0)
    # A double holds a date of these centuries to about a microsecond.
    for unit, count in (("D", 1), ("s", _SECONDS), ("us", _SECONDS * 10**6)):  # noqa: B007
        ticks = np.round(known * count)
        if np.all(np.abs(ticks / count - known) < 2e-11):
            break
    not_a_time = np.iinfo(np.int64).min
    return np.where(is_known, ticks.astype(np.int64), not_a_time).astype(f"datetime64[{unit}]")


def date_texts(days: FloatArray) -> list[str]:
    """Write days in ISO 8601, to the second if any has a time. A missing one is empty."""
    dates = as_dates(np.round(np.ravel(days) * _SECONDS) / _SECONDS)
    return [text.replace("NaT", "").replace("T", " ") for text in map(str, dates)]
