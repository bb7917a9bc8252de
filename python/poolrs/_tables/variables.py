"""A file's columns as numbers or as categories."""

import numpy as np

from .._base.errors import PoolrsError
from .._core import Cells
from .._inputs.variables import Variable, read_variable
from .labels import read_labels, warn_if_guessed
from .numbers import UnsettledMarkError, read_numbers
from .table import Table, object_column


def table_variable(
    table: Table, name: str, decimal: str | None, *, is_categorical: bool
) -> Variable:
    """Read a column of numbers as a linear term, and a column of text as categories."""
    try:
        return Variable(name, read_numbers(table, [name], decimal)[0][name].copy())
    except UnsettledMarkError:
        raise
    except PoolrsError:
        # A stray cell among numbers is a mistake, not a reason to make each number a category.
        distinct = read_labels(table, name, None)
        is_number = [
            Cells([str(label)]).numbers(".")[1].invalid is None for label in distinct.labels[:1000]
        ]
        if np.mean(is_number) > 0.5 and not is_categorical:
            raise
    warn_if_guessed(table, name)
    return read_variable(name, category_cells(table, name), table.row)


def category_cells(table: Table, name: str) -> list[str | None]:
    """Read a column as trimmed text, with None where it is missing."""
    codes, labels = read_labels(table, name, None)
    cells: list[str | None] = object_column([*map(str, labels), None])[codes].tolist()
    return cells
