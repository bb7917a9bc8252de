"""The table that a model was fitted to, for the columns that its formula lacks.

A fit keeps only its formula's columns. Any other is read when it is asked for, with the whole study
again, to be sure that the rows are still the same.
"""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import PoolrsError, collected_warnings
from .._inputs.columns import Columns
from .._inputs.variables import Variable
from .._tables.cells.groups import source_of
from .._tables.header import listing
from .._tables.study.assemble import with_other_columns
from .._tables.study.layout import Layout
from .._tables.study.rows import Key
from .._tables.study.sources import Tables
from .formula.columns import model_columns
from .solve.empty import without_absent_levels
from .solve.solved import Solved

_READINGS: ContextVar[dict[Any, Any] | None] = ContextVar("readings", default=None)


class Source(NamedTuple):
    """How to read a fit's rows again."""

    read: Callable[[Sequence[str]], Mapping[Key, Tables]]
    """Gives the chosen rows of each analyte, with some more columns."""
    layout: Layout
    key: Key = ()


def for_later(given: SimpleNamespace) -> SimpleNamespace | None:
    """Make a call's arguments hold in any working folder. A pipe cannot be read twice."""
    paths = {
        name: os.path.abspath(os.path.expanduser(each))
        for name, each in (("data", given.data), ("assays", given.assays))
        if isinstance(each, str | os.PathLike)
    }
    is_kept = all(map(os.path.isfile, paths.values()))
    return SimpleNamespace(**vars(given) | paths) if is_kept else None


@contextmanager
def one_reading() -> Iterator[None]:
    """Let the fits of many analytes share a reading of their table."""
    token = _READINGS.set({})
    try:
        yield
    finally:
        _READINGS.reset(token)


def other_columns(solved: Solved, source: Source | None, names: Sequence[str]) -> list[Variable]:
    """Read some more columns, with a value for each of the model's rows."""
    formula = solved.structure.formula
    lacks = f"The model has no column {names[0]!r}"
    if source is None:
        known = f" Its columns are {listing(formula.columns, most=40)}." * bool(formula.columns)
        raise PoolrsError(
            f"{lacks}.{known} One that was saved, pickled or read from a pipe has no others. To "
            "group by another, fit it again."
        )
    readings = {} if (shared := _READINGS.get()) is None else shared
    changed = f"{lacks}, and its table has changed since it was fitted. Fit it again."
    with collected_warnings():  # the fit gave them
        if source.read not in readings:
            readings[source.read] = source.read(list(map(source_of, names)))
        if (tables := readings[source.read].get(source.key)) is None:
            raise PoolrsError(changed)
        columns, others = with_other_columns(source.layout, tables, names)
    columns = columns.one_row_each()
    model = model_columns(formula, columns)
    numbered = replace(model, variables=(*model.variables, columns.variables[-1]))
    columns = without_absent_levels(formula, numbered)
    if not _are_alike(solved.columns, columns):
        raise PoolrsError(changed)
    rows = columns.variables[-1].values.astype(np.int64)
    return [replace(each, values=each.values[rows]) for each in others]


def _are_alike(fitted: Columns, read: Columns) -> bool:
    first, second = (
        [each.z, each.codes, *each.roles.values(), *(own.values for own in each.variables)]
        for each in (fitted, read)
    )
    return all(map(np.array_equal, first, second))
