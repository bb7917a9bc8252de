"""The rows that hold the values which a user has spelled out."""

import difflib
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import PoolrsError
from ..._base.validation import BoolArray, IntArray
from ..._inputs.dates import as_days
from ..._inputs.labels import encode_names
from ..._inputs.spelling import canonical, find_labels, label_names
from ..header import fold, listing
from ..table import Table
from .dates import holds_dates, read_dates
from .declared import code_names
from .labels import distinct_cells

_COLLECTIONS = (Mapping, list, tuple, set, slice)
_SYNONYMS = {"true": ("yes", "y", "t"), "false": ("no", "n", "f")}


class Listed(str):
    """Values between commas, as on the command line, unless a cell holds the whole of it."""

    __slots__ = ()


class Values(NamedTuple):
    """The distinct values in a column."""

    codes: IntArray
    """Each row's place among them, or -1 if it is missing."""
    names: tuple[str, ...]
    shown: tuple[str, ...]
    """The same, under the file's value labels."""

    def listing(self, most: int = 40) -> str:
        """Quote them in a message, with the commonest first."""
        counts = np.bincount(self.codes + 1, minlength=len(self.names) + 1)[1:]
        order = np.argsort(-counts, kind="stable")
        return listing([self.shown[at] for at in order], most) if self.names else "all empty"


class Matches(NamedTuple):
    """What became of some values that were looked for."""

    rows: BoolArray
    absent: list[str]
    values: Values

    def describe_absent(self, name: str, table: Table) -> str:
        """Say that a value is not in the column, and what is."""
        known = {fold(each): each for each in self.values.shown[:5000]}
        close = difflib.get_close_matches(fold(self.absent[0]), known, n=1, cutoff=0.7)
        return (
            f"{name} is never {listing(self.absent, most=10)} in {table.name}. Its values are "
            f"{self.values.listing()}." + (f" Did you mean {known[close[0]]!r}?" if close else "")
        )


def as_values(given: Any, argument: str) -> tuple[Any, ...]:
    """Check an option that is one value or several."""
    given = given.item() if isinstance(given, np.ndarray) and not given.ndim else given
    is_several = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    values = tuple(given) if is_several else (given,)
    if not values or any(callable(each) or isinstance(each, _COLLECTIONS) for each in values):
        raise PoolrsError(f"{argument} must give a value or a list of values, not {given!r:.60}.")
    return values


def read_values(table: Table, name: str) -> Values:
    """List a column's values, with each spelling of one merged."""
    codes, cells = distinct_cells(table, name)
    codes, names = encode_names(codes, list(cells))
    return Values(codes, names, code_names(table.declaration(name), names))


def find_rows(
    table: Table, name: str, wanted: Sequence[Any], date_order: str | None = None
) -> Matches:
    """Mark the rows that hold any of some values. None finds the missing ones.

    A value is matched as any label is, then by the file's value labels, and then in any case.
    """
    values = read_values(table, name)
    places, absent = [], []
    for value, text in zip(wanted, label_names(wanted), strict=True):
        texts = [text]
        if isinstance(value, Listed) and not _places(text, values):
            texts = label_names(text.split(","))
        for each in texts:
            places += (found := _places(each, values))
            absent += [each] * (not found)
    rows = np.isin(values.codes, places)
    if absent and holds_dates(table, name, may_be_labels=True):
        days = read_dates(table, name, date_order)
        asked = as_days(absent, name, days.date_order)
        rows |= np.isin(days.values, asked)
        absent = [text for text, day in zip(absent, asked, strict=True) if day not in days.values]
    return Matches(rows, absent, values)


def _places(text: str, values: Values) -> list[int]:
    for names in (values.names, values.shown):
        if (place := int(find_labels([text], names)[0])) >= 0:
            return [place]
    if not canonical([text])[0]:
        return [-1]
    spellings = {text.casefold(), *_SYNONYMS.get(text.casefold(), ())}
    return [place for place, name in enumerate(values.shown) if name.casefold() in spellings]


def as_code(value: Any) -> str:
    """Write a value in a message, as it would be typed in a call."""
    return json.dumps(value, ensure_ascii=False)
