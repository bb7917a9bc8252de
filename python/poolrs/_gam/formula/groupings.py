"""The levels of a model's random effects."""

from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..._base.errors import PoolrsError
from ..._base.validation import FloatArray, IntArray
from .combinations import Combinations
from .terms import RandomEffect

MAX_GROUPS = 100_000


class Grouping(NamedTuple):
    """One random effect's levels."""

    term: RandomEffect
    levels: Combinations
    """The combinations of its columns that people who inform the fit have."""
    nestings: tuple[Combinations, ...]
    """Pairs of columns, in which the first determines the second, which is one of its own."""

    @property
    def name(self) -> str:
        """What follows its bar."""
        return self.term.name

    @property
    def columns(self) -> list[str]:
        """Its columns."""
        return self.levels.columns

    def needs(self, given: Sequence[str] | Mapping[str, FloatArray]) -> list[str] | None:
        """List the given columns that tell a row's level, or return None if they are too few."""
        parents = {pair.columns[1]: pair.columns[0] for pair in self._usable(given)}
        needed = [name if name in given else parents.get(name) for name in self.columns]
        return None if None in needed else list(dict.fromkeys(filter(None, needed)))

    def _usable(self, given: Sequence[str] | Mapping[str, FloatArray]) -> list[Combinations]:
        return [pair for pair in self.nestings if pair.columns[0] in given]

    def determined(self, values: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
        """Find its columns that are left out, but follow from given ones. A new label gives NaN."""
        filled: dict[str, FloatArray] = {}
        for pair in self._usable(values):
            child, parent = pair.columns
            if parent not in values:
                found = np.append(pair.values[parent], np.nan)[pair.of([child]).locate(values)]
                filled[parent] = np.where(np.isnan(found), filled.get(parent, np.nan), found)
        return filled

    def locate(self, values: Mapping[str, FloatArray], size: int) -> IntArray:
        """Return each row's level, or -1 if that is new or missing, or a column is left out.

        A column that is left out is filled in where a given one determines it, as a site does its
        region.
        """
        filled = {**values, **self.determined(values)}
        if not set(self.columns) <= set(filled):
            return np.full(size, -1, dtype=np.int64)
        return self.levels.locate(filled)


def find_groupings(
    terms: Sequence[RandomEffect], values: Mapping[str, FloatArray]
) -> tuple[Grouping, ...]:
    """Find the levels of some random effects, among the people who inform the fit."""
    tables = [_levels(term, values) for term in terms]
    for place, table in enumerate(tables):
        for other in (other for other in range(place) if len(tables[other]) == len(table)):
            both = list(dict.fromkeys(table.columns + tables[other].columns))
            if len(Combinations.among(values, both)) == len(table):
                raise PoolrsError(
                    f"{terms[other]} and {terms[place]} divide the study into the same groups, so "
                    "their effects cannot be told apart. Remove one."
                )
    columns = list(dict.fromkeys(name for table in tables for name in table.columns))
    counts = {name: len(Combinations.among(values, [name])) for name in columns}
    pairs = (
        Combinations.among(values, pair)
        for pair in permutations(columns, 2)
        if counts[pair[0]] >= counts[pair[1]]
    )
    nestings = [pair for pair in pairs if len(pair) == counts[pair.columns[0]]]
    return tuple(
        Grouping(term, table, tuple(pair for pair in nestings if pair.columns[1] in table.columns))
        for term, table in zip(terms, tables, strict=True)
    )


def _levels(term: RandomEffect, values: Mapping[str, FloatArray]) -> Combinations:
    levels = Combinations.among(values, [each.column for each in term.covariates])
    if len(levels) > MAX_GROUPS:
        raise PoolrsError(
            f"{term} has {len(levels):,} levels, but at most {MAX_GROUPS:,} are allowed. Merge "
            "levels, or group by something larger."
        )
    if len(levels) == 1:
        raise PoolrsError(f"{term.name} is the same for everyone. Leave {term} out of the formula.")
    return levels
