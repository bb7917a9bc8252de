"""Frozen records, and their data frames."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from . import pickles
from .extras import require
from .validation import read_only


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """A frozen record with read-only arrays, which pickles by the names of its class and fields."""

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("poolrs."):
            pickles.register(cls.__name__, cls)

    def __post_init__(self) -> None:
        for value in vars(self).values():
            for part in value.values() if isinstance(value, dict) else [value]:
                if isinstance(part, np.ndarray):
                    read_only(part)

    def __reduce__(self) -> tuple[Any, ...]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return pickles.reduced(type(self).__name__, **state)


def data_frame(columns: list[tuple[str, Any]]) -> Any:
    """Make a pandas DataFrame from named columns."""
    pandas = require("pandas", extra="pandas", purpose="to_frame")
    frame = pandas.DataFrame({place: values for place, (_, values) in enumerate(columns)})
    return frame.set_axis([name for name, _ in columns], axis="columns")


def apart_from(names: Iterable[str], taken: Iterable[str]) -> list[str]:
    """Name a user's columns beside a table's own. One called "low", say, becomes "low_"."""
    listed, reserved = list(names), {name.casefold() for name in taken}
    for place, name in enumerate(listed):
        while name.casefold() in reserved or name in listed[:place] + listed[place + 1 :]:
            name += "_"
        listed[place] = name
    return listed


def beside(users: Mapping[str, Any], own: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """List a user's columns and then a table's own, under names that all differ."""
    return [*zip(apart_from(users, own), users.values(), strict=True), *own.items()]
