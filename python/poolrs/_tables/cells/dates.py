"""A table's column as dates."""

import numpy as np

from ..._core import Cells
from ..._inputs import dates as _dates
from ..._inputs.variables import Variable
from ..table import Table, distinct_texts, take_rows
from .labels import distinct_cells

_SAMPLE = 200


def holds_dates(table: Table, name: str, *, may_be_labels: bool) -> bool:
    """Whether a column is mostly dates. It looks at a few rows, from top to bottom."""
    rows = np.arange(0, len(table), len(table) // _SAMPLE + 1, dtype=np.int64)
    cells = take_rows(table.column(name), rows)
    return _dates.holds_dates(
        distinct_texts(cells)[0] if isinstance(cells, Cells) else cells, may_be_labels=may_be_labels
    )


def read_dates(table: Table, name: str, stated: str | None, usual: str | None = None) -> Variable:
    """Read dates. Text must fit the `stated` order, and takes the `usual` one if it is in doubt."""
    try:
        days, order = _dates.read_dates(
            *distinct_cells(table, name), name, table.row, stated=stated, usual=usual
        )
    except _dates.UnsettledOrderError:
        if table.whole is None:
            raise
        return read_dates(table, name, read_dates(table.whole, name, None).date_order)
    return Variable(name, days, date_order=order)
