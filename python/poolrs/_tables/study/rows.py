"""Choosing a study's rows: by `where`, for each analyte, and without the traps that were empty."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.errors import DesignWarning, PoolrsError, SparseDataWarning, warn
from ..._base.validation import BoolArray, IntArray, plural
from ..._inputs.labels import Encoded, some_pools
from ..._inputs.zeros import true_zeros
from ..cells.labels import distinct_cells, locate, read_labels
from ..cells.matching import find_rows, read_values
from ..cells.numbers import read_numbers
from ..table import Table
from .layout import Layout
from .sources import Tables

Key = tuple[str | int, ...]


class Chooser:
    """Takes rows of either table, and with them the rows of the other for the same pools."""

    def __init__(self, layout: Layout, tables: Tables) -> None:
        self.layout, self.tables = layout, tables
        self.pools = None if layout.pool is None else self._labels(tables.people)
        if self.pools is not None and tables.assays is not None:
            codes, labels = self._labels(tables.assays)
            self.assayed: IntArray = np.append(locate(labels, self.pools.labels), -1)[codes]
            """Each assay's place among the people's pools, or -1."""

    def _labels(self, table: Table) -> Encoded:
        return read_labels(table, str(self.layout.pool), self.layout.decimal)

    def _has_any(self, codes: IntArray) -> BoolArray:
        """Mark the pools that some rows belong to. The last place stands for no pool."""
        assert self.pools is not None
        marks = np.zeros(len(self.pools.labels) + 1, dtype=bool)
        marks[codes] = True
        marks[-1] = False
        return marks

    def take(self, people: BoolArray | None, assays: BoolArray | None) -> Tables:
        """Keep some rows. A row that matches nothing in the other table stays, to be reported."""
        tables = self.tables
        people = np.ones(len(tables.people), dtype=bool) if people is None else people
        if self.pools is None or tables.assays is None:
            return replace(tables, people=tables.people.take(np.flatnonzero(people)))
        codes, assayed = self.pools.codes, self.assayed
        assays = np.ones(len(assayed), dtype=bool) if assays is None else assays
        lost = self._has_any(assayed) & ~self._has_any(assayed[assays])
        assays = assays & (self._has_any(codes[people])[assayed] | (assayed < 0))
        return replace(
            tables,
            people=tables.people.take(np.flatnonzero(people & ~lost[codes])),
            assays=tables.assays.take(np.flatnonzero(assays)),
        )

    def warn_if_split(self, people: BoolArray | None, assays: BoolArray | None, by: str) -> None:
        """Warn if some members of a pool are left out while their share of its result stays."""
        if self.pools is None or people is None:
            return
        codes = self.pools.codes
        is_split = self._has_any(codes[people]) & self._has_any(codes[~people])
        if not is_split.any():
            return
        # A label with several results stands for several analytes, or for a pool in each year.
        if self.tables.assays is not None:
            if assays is not None and (self._has_any(self.assayed[~assays]) & is_split).any():
                return
        else:
            results, cells = distinct_cells(self.tables.people, self.layout.response)
            is_blank = [isinstance(cell, str) and not cell for cell in cells.tolist()]
            known = ~np.array([*is_blank, True])[results] & (codes >= 0)
            one = np.zeros(len(self.pools.labels), dtype=np.int64)
            one[codes[known]] = results[known]
            if (one[codes[known]] != results[known]).any():
                return
        warn(
            f"{by} keeps only some members of {some_pools(self.pools.labels[is_split[:-1]])}. "
            "If the others were in the pool too, its result is partly theirs and the fit is "
            "biased. Keep every member, and put that column in the model.",
            DesignWarning,
        )


def select(layout: Layout, tables: Tables) -> Tables:
    """Keep the rows that `where` asks for, after checking the values that options spell out."""
    for table in (tables.people, tables.results):
        table.require_rows()
    for name in layout.shared_columns:
        tables.holders(name)
    for spelled, values, option in (
        (layout.roles.get("below_limit"), layout.flagged, "below_limit"),
        (layout.response, layout.positive, "positive"),
    ):
        if spelled and values:
            table = tables.results if option == "positive" else tables.holders(spelled)[0]
            found = find_rows(table, spelled, values)
            # A week without a positive is no mistake, but then all of its results are alike.
            has_gaps = option == "below_limit" and found.values.codes.min() < 0
            if not found.rows.any() and found.absent and len(found.values.names) + has_gaps > 1:
                raise PoolrsError(f"{found.describe_absent(spelled, table)} Correct {option}.")
    if not (conditions := layout.conditions()):
        return tables
    keep: list[Any] = [None, None]
    for name, values in conditions.items():
        holders = tables.holders(name)
        matches = [find_rows(table, name, values, layout.date_order) for table in holders]
        for table, found in zip(holders, matches, strict=True):
            if not found.rows.any():
                absent = found._replace(absent=found.absent or ["empty"])
                raise PoolrsError(absent.describe_absent(name, table))
            side = int(table is not tables.people)
            keep[side] = found.rows if keep[side] is None else keep[side] & found.rows
        if all(found.absent for found in matches):
            warn(matches[0].describe_absent(name, holders[0]), UserWarning)
    chooser = Chooser(layout, tables)
    chosen = chooser.take(*keep)
    if not len(chosen.people) or not len(chosen.results):
        raise PoolrsError(
            f"No pool has all the values that where gives for {' and '.join(conditions)}. Ask "
            "for fewer."
        )
    chooser.warn_if_split(keep[0], keep[1], "where")
    return chosen


def split(layout: Layout, tables: Tables) -> Iterator[tuple[Key, Tables]]:
    """Yield the rows for each combination of values that `each` has, in sorted order."""
    each = layout.each
    sides: list[dict[str, Any]] = [{}, {}]
    for name in each:
        for table in tables.holders(name):
            sides[table is not tables.people][name] = _keys(table, name)
    groups = [_groups(columns) for columns in sides]
    chooser = Chooser(layout, tables)
    joined = []
    for people in groups[0]:
        for assays in groups[1]:
            own = dict(zip(sides[0], people, strict=True))
            other = dict(zip(sides[1], assays, strict=True))
            if all(own.get(name, value) == value for name, value in other.items()):
                joined.append((tuple((own | other)[name] for name in each), people, assays))
    joined.sort(key=lambda group: [(type(part) is str, part) for part in group[0]])
    for place, (key, people, assays) in enumerate(joined):
        rows = [
            _mask(group[own], len(table)) if columns else None
            for group, own, columns, table in zip(
                groups, (people, assays), sides, (tables.people, tables.results), strict=True
            )
        ]
        chosen = chooser.take(*rows)
        if place == 0:
            chooser.warn_if_split(rows[0], rows[1], "each")
        if len(chosen.people) and len(chosen.results):
            yield key, chosen


def _keys(table: Table, name: str) -> tuple[IntArray, list[Any]]:
    """Return each row's code, and the values: whole numbers if all are, or else text."""
    codes, _, shown = read_values(table, name)
    if (codes < 0).all():
        raise PoolrsError(f"{name} is empty in every row of {table.name}. Name another column.")
    if (gaps := codes < 0).any():
        warn(
            f"Left out {plural(int(gaps.sum()), 'row')} where {name} is missing. The first is "
            f"{table.row(int(gaps.argmax()))}.",
            SparseDataWarning,
        )
    is_whole = all(text.removeprefix("-").isdecimal() for text in shown)
    return codes, list(map(int, shown) if is_whole else shown)


def _groups(columns: dict[str, tuple[IntArray, list[Any]]]) -> dict[Key, IntArray]:
    """Return the rows that have each combination of values."""
    if not columns:
        return {(): np.empty(0, dtype=np.int64)}
    codes = np.array([codes for codes, _ in columns.values()])
    order = np.lexsort(codes)
    order = order[(codes[:, order] >= 0).all(axis=0)]
    starts = np.flatnonzero(np.diff(codes[:, order]).any(axis=0)) + 1
    return {
        tuple(values[own[rows[0]]] for own, values in columns.values()): rows
        for rows in np.split(order, starts)
        if len(rows)
    }


def _mask(rows: IntArray, length: int) -> BoolArray:
    mask = np.zeros(length, dtype=bool)
    mask[rows] = True
    return mask


def without_empty_traps(layout: Layout, tables: Tables) -> Tables:
    """Leave out the rows with a count of zero and no result, which are no pools."""
    for name in filter(None, map(layout.roles.get, ("count", "size"))):
        tables = _without_zeros(layout, tables, name)
    return tables


def _without_zeros(layout: Layout, tables: Tables, size: str) -> Tables:
    people, response = tables.people, layout.response
    try:
        names = [size, response] if size == layout.roles.get("count") else [size]
        numbers = read_numbers(replace(people, declared=()), names, layout.decimal)[0]
    except PoolrsError:  # to be reported with the other columns, which may settle a decimal mark
        return tables
    if not (is_empty := true_zeros(numbers[size]) == 0).any():
        return tables
    chooser = Chooser(layout, tables)
    has_result = read_values(tables.results, response).codes >= 0
    if response in numbers:  # none of no pools were positive
        has_result &= true_zeros(numbers[response]) != 0
    if tables.assays is not None and chooser.pools is not None:
        has_result = np.isin(
            chooser.pools.codes, chooser.assayed[has_result & (chooser.assayed >= 0)]
        )
    if not (is_empty := is_empty & ~has_result).any():
        return tables
    if is_empty.all():
        raise PoolrsError(f"{size} is 0 in every row, and there is no result, so there is no pool.")
    warn(
        f"Left out {plural(int(is_empty.sum()), 'row')} where {size} is 0 and there is no result, "
        f"as for a trap that caught nothing. The first is {people.row(int(is_empty.argmax()))}.",
        SparseDataWarning,
    )
    return chooser.take(~is_empty, None)
