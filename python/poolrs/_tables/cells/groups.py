"""Columns that sort rows into groups, as the user's `by` names them."""

import contextlib
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.errors import PoolrsError, collected_warnings
from ..._base.validation import FloatArray
from ..._inputs.date_parts import as_date_part, thursdays
from ..._inputs.variables import Variable
from ..table import Table
from .dates import holds_dates
from .variables import read_variable

_EXACT = 2**53
"""A float holds every whole number up to this."""


def source_of(name: str) -> str:
    """Name the table's column that groups come from: "date" for "week(date)"."""
    part = as_date_part(name)
    return name if part is None else part.source


def read_groups(
    table: Table, name: str, by: Collection[str], decimal: str | None, date_order: str | None
) -> Variable:
    """Read one of the columns in `by`: as dates or numbers if it holds those, or else as labels."""
    read = partial(
        read_variable,
        table,
        source_of(name),
        decimal=decimal,
        date_order=date_order,
        in_formula=False,
    )
    if part := as_date_part(name):
        days = read("date").values
        # The last days of December may be in week 1, and must not join the January before them.
        is_weekly = part.part == "year" and part._replace(part="week") in map(as_date_part, by)
        return Variable(name, part.of(thursdays(days) if is_weekly else days))
    if table.declaration(name).categories is None and holds_dates(table, name, may_be_labels=True):
        return read("date")
    labels = read("categorical")
    with contextlib.suppress(PoolrsError), collected_warnings():
        numbers = replace(read(None), name=name)
        is_plain = numbers.levels is None and not labels.codes and not _holds_truths(labels)
        # 1.1 and 1.10 are two labels, and so are two long numbers that one float would hold.
        if is_plain and _distinct(numbers.values) == _distinct(labels.values):
            return numbers if not (np.abs(numbers.values) >= _EXACT).any() else labels
    return labels


def _holds_truths(variable: Variable) -> bool:
    return set(variable.levels or [""]) <= {"False", "True"}


def _distinct(values: FloatArray) -> int:
    return len(np.unique(values))


def group_labels(variable: Variable, values: FloatArray) -> NDArray[Any]:
    """Decode some of a column's values for a table. Whole numbers and truths keep their types."""
    if _holds_truths(variable) and not np.isnan(values).any():
        return np.asarray(variable.decoded(values) == "True")
    is_whole = variable.levels is None and not variable.is_date and np.all(values % 1 == 0)
    return values.astype(np.int64) if is_whole else variable.decoded(values)
