"""The combinations of values that a study has in some columns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.validation import FloatArray, IntArray, read_only
from ..._inputs.labels import encode
from ..._store.columns import texts


@dataclass(frozen=True, eq=False)
class Combinations:
    """Distinct rows of coded values, in ascending order with the first column slowest."""

    values: dict[str, FloatArray]

    @classmethod
    def among(cls, values: Mapping[str, FloatArray], columns: Sequence[str]) -> "Combinations":
        """Find those that some rows have, none of whose values is missing."""
        codes = np.zeros(len(values[columns[0]]), dtype=np.int64)
        for name in columns:
            own, distinct = encode(_as_key(values[name]), name)
            codes, _ = encode(codes * len(distinct) + own, name)
        members = np.empty(codes.max() + 1, dtype=np.int64)
        members[codes] = np.arange(len(codes))
        return cls({name: read_only(values[name][members]) for name in columns})

    @property
    def columns(self) -> list[str]:
        """The columns' names."""
        return list(self.values)

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def of(self, columns: Collection[str]) -> "Combinations":
        """Keep some of the columns, and at least one."""
        kept = [name for name in self.values if name in columns]
        return self if kept == self.columns else Combinations.among(self.values, kept)

    @cached_property
    def _keys(self) -> list[tuple[FloatArray, IntArray]]:
        """For each column: its distinct values, and the distinct keys of it and those before."""
        found, codes = [], np.zeros(len(self), dtype=np.int64)
        for values in self.values.values():
            distinct, own = np.unique(values, return_inverse=True)
            keys, codes = np.unique(codes * len(distinct) + own, return_inverse=True)
            found.append((distinct, keys))
        return found

    def locate(self, values: Mapping[str, FloatArray]) -> IntArray:
        """Return each row's position, or -1 if it has a missing value or a new combination."""
        codes: Any = None
        for name, (distinct, keys) in zip(self.values, self._keys, strict=True):
            own = _positions(distinct, values[name])
            if codes is not None:
                own = _positions(keys, np.where(own < 0, -1, codes * len(distinct) + own))
            codes = own
        return np.asarray(codes, dtype=np.int64)

    def describe(self) -> Any:
        """Put it in a form that JSON can hold."""
        return [[name, _as_key(values).tolist()] for name, values in self.values.items()]

    @classmethod
    def read(cls, stored: Any, known: Collection[str]) -> "Combinations":
        """Check what `describe` gave."""
        names = texts([name for name, _ in stored])
        table = np.array([values for _, values in stored], dtype=np.float64)
        is_sound = table.ndim == 2 and table.size and np.isfinite(table).all()
        if is_sound and set(names) <= set(known):
            found = cls.among(dict(zip(names, table, strict=True)), names)
            if np.array_equal(list(found.values.values()), table):
                return found
        raise ValueError("a table of combinations is malformed")


def _as_key(values: FloatArray) -> Any:
    """Make whole numbers integers, which are coded by a table in place of a sort."""
    whole = np.clip(values, -(2.0**53), 2.0**53).astype(np.int64)
    return whole if np.array_equal(whole, values) else values


def _positions(ascending: Any, values: Any) -> IntArray:
    """Find values among distinct ones, with -1 for any other."""
    last = len(ascending) - 1
    if ascending[0] == 0 and ascending[-1] == last:  # codes are most often their own positions
        places = np.where((values >= 0) & (values <= last), values, 0).astype(np.int64)
        if np.array_equal(ascending, np.arange(last + 1)):
            return np.where(places == values, places, -1)
    places = np.minimum(np.searchsorted(ascending, values), last)
    return np.where(ascending[places] == values, places, -1)
