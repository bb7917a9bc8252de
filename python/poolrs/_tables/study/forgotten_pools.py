"""Looking through a table's other columns for pool labels that were not named."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._base.errors import PoolrsError, collected_warnings
from ..._core import Cells
from ..._inputs.columns import Columns
from ..._inputs.labels import Encoded
from ..._inputs.repeats import may_be_pooled, warn_if_explained, warn_if_repeated
from ..._inputs.spelling import cell_text
from ..cells.labels import read_labels
from ..cells.numbers import read_numbers
from ..cells.outcomes import take_outcomes
from ..header import fold
from ..table import Table
from .layout import Layout
from .sources import Tables


def warn_if_pooled(columns: Columns, tables: Tables, layout: Layout) -> None:
    """Check a study that has no pools."""
    if "size" in columns.roles or not may_be_pooled(columns):
        return
    response, decimal = columns.names.response, layout.decimal
    try:
        if (table := tables.glimpse()) is not None:
            if layout.is_binary:
                with collected_warnings():
                    table = take_outcomes(table, response, layout.positive)
            z = read_numbers(replace(table, declared=()), [response], decimal)[0][response]
            used = [response, *columns.names.covariates]
            if warn_if_explained(columns, z, _labels(table, used)):
                return
    except PoolrsError:  # the fault is in a column that the study does not use
        pass
    warn_if_repeated(
        columns,
        'Name the column of pool labels, as in pool="pool". If nobody was pooled, give a column '
        "that identifies each person as the pool.",
    )


def _labels(table: Table, used: Sequence[str]) -> Iterator[tuple[str, Encoded]]:
    """Yield the columns that could be labels, which measurements with many decimals are not."""
    for name, column in zip(table.header, table.columns, strict=True):
        if not fold(name) or fold(name) in map(fold, used):
            continue
        first = Cells([cell_text(column[at]) for at in range(min(len(column), 50))])
        numbers, survey = first.numbers(".")
        if survey.invalid is None and len(np.unique(np.nan_to_num(numbers) % 1)) > 10:
            continue
        with contextlib.suppress(PoolrsError):
            yield name, read_labels(Table(table.name, [name], [column], table.row), name, None)
