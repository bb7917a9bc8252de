"""A table's column as dates."""

import re

import numpy as np

from ..._base.errors import warn
from ..._core import Cells
from ..._inputs import dates as _dates
from ..._inputs.variables import Variable
from ..table import Table
from .labels import distinct_cells

_SAMPLE = 200
_NAMED = re.compile(r"(?<![A-Za-z])(date|DATE)(?![a-zA-Z])|Date(?![a-z])")
_COMPACT = (1800_00_00, 2200_00_00)
_SERIALS = (29_000, 55_000)
"""Excel's numbers for the days from 1979 to 2050."""


def holds_dates(table: Table, name: str, *, may_be_labels: bool) -> bool:
    """Whether a column is mostly dates. It looks at a few rows, from top to bottom."""
    if table.declaration(name).days is not None:
        return True
    rows = np.arange(0, len(table), len(table) // _SAMPLE + 1, dtype=np.int64)
    cells = table.column(name).take(rows)
    return _dates.holds_dates(
        cells.distinct()[0] if isinstance(cells, Cells) else cells, may_be_labels=may_be_labels
    )


def read_dates(table: Table, name: str, stated: str | None, usual: str | None = None) -> Variable:
    """Read dates. Text must fit the `stated` order, and takes the `usual` one if it is in doubt."""
    if (declared := table.declaration(name).days) is not None:
        return Variable(name, declared.copy(), date_order="ymd")
    try:
        days, order = _dates.read_dates(
            *distinct_cells(table, name), name, table.row, stated=stated, usual=usual
        )
    except _dates.UnsettledOrderError:
        if table.whole is None:
            raise
        return read_dates(table, name, read_dates(table.whole, name, None).date_order)
    return Variable(name, days, date_order=order)


def as_dates_if_coded(table: Table, variable: Variable) -> Variable:
    """Read numbers such as 20240331 in a column called a date, and warn of a spreadsheet's."""
    name, values = variable.name, variable.values
    if variable.levels is not None or not _NAMED.search(name) or np.isnan(values).all():
        return variable
    low, high = np.nanmin(values), np.nanmax(values)
    if _COMPACT[0] < low <= high < _COMPACT[1]:
        return read_dates(table, name, None)
    if _SERIALS[0] < low <= high < _SERIALS[1]:
        warn(
            f"{name} holds numbers such as {low:.0f}, which were read as amounts, so a line's "
            "effect is for one day. If they are a spreadsheet's dates, format them as dates.",
            UserWarning,
        )
    return variable
