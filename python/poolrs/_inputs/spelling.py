"""The one form of a label, whichever file or frame it came from.

A label has a *name*, which is how its owner would type it, and a *canonical form*, which all its
spellings share. Two cells are one label if their canonical forms are equal.
"""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import cached_property, lru_cache
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.validation import FloatArray, IntArray, is_missing
from .._core import Cells

DASHES = frozenset("-\u2212\u2013")
_GUARD = re.compile(r"^'\s*(?=[=+\-@\uff1d\uff0b\uff0d\uff20].)")
"""The apostrophe that keeps a spreadsheet from running a cell as a formula."""
_PLUSES = ("+", "++", "+++")
_TRUTHS = {"true": "1", "false": "0"}
_MOMENT = re.compile(
    r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(:\d\d)?(?:(\.\d*[1-9])0*|\.0+)?(?:Z|[-+]\d\d:?(?:\d\d)?)?"
)
_BAND = re.compile(r"([(\[])([-\w.+]+), ?([-\w.+]+)([)\]])")
_SLIPS = [
    (re.compile(pattern, re.MULTILINE), replacement)
    for pattern, replacement in (
        (r"(?<=[a-z])[\u0300-\u036f]+|\.+$", ""),
        (r"(?<=\d)[-_ ]+(?=\d)", "\t"),  # A1-1 is not A11
        (r"(?<=\w)[-_]+(?=\w)| +", ""),
        (r"(?<![\d.,])0+(?=\d)", ""),
    )
]
_FRACTION = re.compile(r"[-+]?\d*[.,]?\d+(e[-+]?\d+)?", re.IGNORECASE)


def cell_text(cell: Any) -> str:
    """Write a stored value as a person would type it."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    if np.isscalar(cell) or not hasattr(cell, "__len__"):
        if is_missing(cell):
            return ""
        if isinstance(cell, float | np.floating):
            return str(int(cell)) if cell.is_integer() and abs(float(cell)) < 1e18 else str(cell)
        if isinstance(cell, np.datetime64):
            cell = cell.astype("datetime64[us]").item()
        if isinstance(cell, datetime.datetime):
            return str(cell).removesuffix(" 00:00:00")
        if isinstance(cell, datetime.timedelta):
            return _duration_text(cell)
    return str(cell)


def _duration_text(duration: datetime.timedelta) -> str:
    """Write hours that go on past 24, as spreadsheets and SPSS show them."""
    minutes, micro = divmod(abs(duration) // datetime.timedelta(microseconds=1), 60_000_000)
    seconds = f"{micro / 1e6:09.6f}".rstrip("0").rstrip(".")
    return f"{'-' * (duration.days < 0)}{minutes // 60:02}:{minutes % 60:02}:{seconds}"


def label_names(cells: Sequence[Any]) -> list[str]:
    """Name some labels of any type. A number has the same name in every type that can hold it."""
    names = [cell.strip() if type(cell) is str else _name(cell) for cell in cells]
    joined = "".join(names)
    if joined.isascii() and "'" not in joined:
        return names
    return [_GUARD.sub("", unicodedata.normalize("NFC", name)) for name in names]


def _name(cell: Any) -> str:
    if isinstance(cell, Decimal) and cell.is_finite():
        cell = int(cell) if cell == cell.to_integral_value() else float(cell)
    if isinstance(cell, float) and not cell.is_integer() and 1e-37 < abs(cell) < 1e38:
        single = np.float32(cell)  # 0.1 in single precision is 0.10000000149 in double
        if float(single) == cell and float(f"{cell:.6g}") == float(str(single)):
            return str(float(str(single)))
    return _name(float(cell)) if isinstance(cell, np.float32) else cell_text(cell).strip()


def canonical(names: Sequence[str]) -> list[str]:
    """Return the canonical form of each name, which is empty for a missing value.

    Whole numbers lose their padding, true and false are 1 and 0, and a moment and a band of numbers
    are each written in one way. A dash is missing, unless another label is a plus.
    """
    if not are_canonical(names):
        names = list(map(_respelled, names))
    codes, distinct = Cells(names).labels(None)
    if distinct is None:
        return list(map(str, codes.tolist()))
    distinct.append("")
    forms = [distinct[code] for code in codes.tolist()]
    if any(sign in names for sign in _PLUSES):
        return ["-" if name in DASHES else form for name, form in zip(names, forms, strict=True)]
    return forms


def are_canonical(texts: Sequence[str]) -> bool:
    """Prove quickly, as is usually possible, that only padded numbers could be respelled."""
    joined = "\n".join(texts)
    signs = ("'", "+", ":", ",", "rue", "RUE", "alse", "ALSE")
    return joined.isascii() and not any(sign in joined for sign in signs)


def _respelled(name: str) -> str:
    if moment := _MOMENT.fullmatch(name):
        day, minute, second, fraction = moment.groups("")
        return f"{day} {minute}{second or ':00'}{fraction}".removesuffix(" 00:00:00")
    if band := _BAND.fullmatch(name):
        return f"{band[1]}{_as_number(band[2])}, {_as_number(band[3])}{band[4]}"
    return _TRUTHS.get(name.lower(), name)


def _as_number(name: str) -> str:
    """Give 0.50, 0,5 and 5e-1 one name. Long whole numbers would be rounded, so they stay."""
    is_fraction = _FRACTION.fullmatch(name) and not name.lstrip("-+").isdecimal()
    return _name(float(name.replace(",", "."))) if is_fraction else name


def find_labels(names: Sequence[str], among: Sequence[str]) -> IntArray:
    """Return the position of each name among distinct ones, or -1.

    An exact match wins, and then one of canonical forms. Last, 1.50 finds 1.5, if only one label
    has that value and no other name finds it: 1.1 and 1.10 may be two codes.
    """
    index = _kept_index(among) if isinstance(among, tuple) else _Index(among)
    found = _look_up(names, index.exact)
    if not len(rest := np.flatnonzero(found < 0)):
        return found
    plus = ["+"] * ("-" in index.by_form)  # beside which a dash is a label
    forms = canonical([*plus, *label_names([names[at] for at in rest.tolist()])])[len(plus) :]
    found[rest] = _look_up(forms, index.by_form)
    if (is_left := found[rest] < 0).any():
        near = _look_up(map(_as_number, compress(forms, is_left)), index.by_number)
        is_taken = np.bincount(np.append(found, near) + 1)[near + 1] > 1
        found[rest[is_left]] = np.where(is_taken, -1, near)
    return found


def exact_places(cells: NDArray[Any], levels: tuple[str, ...]) -> FloatArray | None:
    """Find some cells quickly if, as is usual, each is text that is spelled just as a level is."""
    if cells.dtype.kind not in "OU":
        return None
    places = _kept_index(levels).exact
    try:
        return np.array([places[cell] for cell in cells.tolist()], dtype=np.float64)
    except (KeyError, TypeError):
        return None


class _Index:
    """The positions of some distinct labels, under each way of finding them."""

    def __init__(self, labels: Sequence[str]) -> None:
        self.exact = {name: place for place, name in enumerate(labels)}

    @cached_property
    def _forms(self) -> list[tuple[str, int]]:
        return list(zip(canonical(label_names(list(self.exact))), self.exact.values(), strict=True))

    @cached_property
    def by_form(self) -> dict[str, int]:
        return _unambiguous(self._forms)

    @cached_property
    def by_number(self) -> dict[str, int]:
        return _unambiguous((_as_number(form), place) for form, place in self._forms)


_kept_index = lru_cache(maxsize=16)(_Index)
"""A model's levels are looked through again for each row that is scored."""


def _unambiguous(forms: Iterable[tuple[str, int]]) -> dict[str, int]:
    places = {"": -1}
    for form, place in forms:
        places[form] = -1 if form in places else place
    return places


def _look_up(names: Iterable[str], places: dict[str, int]) -> IntArray:
    return np.array([places.get(name, -1) for name in names], dtype=np.int64)


def gists(names: Sequence[str]) -> list[str]:
    """Reduce names to what a slip leaves alone: not case, accents, spacing, or a number's padding.

    Labels with one gist are still two labels, but are worth a warning.
    """
    text = unicodedata.normalize("NFKD", "\n".join(name.replace("\n", " ") for name in names))
    text = text.casefold()
    for pattern, replacement in _SLIPS:
        text = pattern.sub(replacement, text)
    return text.split("\n") if names else []
