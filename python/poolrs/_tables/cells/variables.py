"""A table's columns as numbers, dates or categories."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from ..._base.errors import PoolrsError, warn
from ..._base.validation import DATES_HINT, FloatArray
from ..._core import Cells
from ..._inputs.distinct import Distinct
from ..._inputs.spelling import cell_text, find_labels, label_names
from ..._inputs.variables import Variable, typed_variable
from ..table import Table, object_column
from .dates import as_dates_if_coded, holds_dates, read_dates
from .declared import FEW_CATEGORIES, check_codes, code_names, declares_categories
from .labels import distinct_cells, read_labels, warn_if_guessed
from .numbers import UnsettledMarkError, read_numbers

Kind: TypeAlias = Literal["categorical", "numeric", "date"] | None
"""What the user says that a column is."""


def read_variable(
    table: Table,
    name: str,
    kind: Kind,
    *,
    decimal: str | None,
    date_order: str | None,
    in_formula: bool,
) -> Variable:
    """Read a column as what the user says that it is, or else as what its cells show."""
    is_open = kind is None and table.declaration(name).categories is None
    if kind == "date" or (
        in_formula
        and (is_open or kind == "numeric")
        and holds_dates(table, name, may_be_labels=is_open)
    ):
        return read_dates(table, name, date_order)
    if table.is_frame and kind != "numeric":
        variable = _frame_variable(table, name, kind, in_formula=in_formula)
    else:
        variable = _file_variable(table, name, decimal, kind, in_formula=in_formula)
    return as_dates_if_coded(table, variable) if in_formula else variable


def read_like(
    table: Table, variables: Sequence[Variable], decimal: str | None, date_order: str | None
) -> tuple[dict[str, Any], str | None, str | None]:
    """Read new rows as a model's own were read, for `Variable.code`.

    Also return the decimal mark, and whether the day or the month comes first, if those are known.
    """
    read: dict[str, Any] = {}
    orders = [date_order]
    for each in variables:
        if each.is_date:
            dates = read_dates(table, each.name, date_order, each.date_order)
            read[each.name] = dates.decoded(dates.values)
            orders.append(None if dates.date_order == "ymd" else dates.date_order)
        elif each.levels is not None:
            read[each.name] = _named_as(table, each)
        elif _holds_truths(table, each.name):
            codes, cells = distinct_cells(table, each.name)
            read[each.name] = np.append(each.code(cells), np.nan)[codes]
    amounts = [each.name for each in variables if each.name not in read]
    numbers, decimal = read_numbers(table, amounts, decimal)
    return read | numbers, decimal, next(filter(None, orders), None)


def _holds_truths(table: Table, name: str) -> bool:
    column = table.column(name)
    first = (cell_text(column[row]).lower() for row in range(min(len(column), 50)))
    return not {"true", "false"}.isdisjoint(first)


def _named_as(table: Table, variable: Variable) -> Distinct:
    """Read categories, by the file's value labels where the model knows those."""
    codes, cells = distinct_cells(table, variable.name)
    names, declared = tuple(label_names(list(cells))), table.declaration(variable.name)
    if declared.labels:
        labelled = code_names(declared, names)
        is_known = find_labels(labelled, variable.levels or ()) >= 0
        names = tuple(np.where(is_known, labelled, names).tolist())
    return Distinct(codes, object_column(names))


def _file_variable(
    table: Table, name: str, decimal: str | None, kind: Kind, *, in_formula: bool
) -> Variable:
    """Read a file's column: numbers as a linear term, and text or declared codes as categories."""
    declared = table.declaration(name)
    if kind != "numeric" and declared.categories is not None:
        return _categories(table, name, decimal).in_order(declared.categories)
    if kind == "categorical":
        return _categories(table, name, decimal)
    say_so = _how_to_say(name, in_formula)
    try:
        values = _numbers(table, name, decimal)
    except UnsettledMarkError:
        raise
    except PoolrsError as error:
        # A formula has its own message for categories where it needs numbers.
        if kind == "numeric" and (not in_formula or DATES_HINT in str(error)):
            raise
        # A stray cell among numbers is a mistake, not a reason to make each number a category.
        labels = read_labels(table, name, None).labels
        if np.mean([_is_number(str(label)) for label in labels[:1000]]) <= 0.5:
            return _categories(table, name, decimal)
        if kind or len(labels) > FEW_CATEGORIES:
            raise
        raise PoolrsError(f"{error} {say_so}") from None
    if kind is None and declares_categories(declared, name, values, say_so):
        return _categories(table, name, decimal)
    check_codes(table, name, values, is_response=False)
    return Variable(name, values)


def _frame_variable(table: Table, name: str, kind: Kind, *, in_formula: bool) -> Variable:
    """Read a frame's column by its own type, which makes text categories even if it is digits."""
    cells, order = np.asarray(table.column(name)), table.declaration(name).categories
    try:
        variable = typed_variable(name, cells, order, table.row)
    except PoolrsError:
        if kind is None:
            raise
        return _categories(table, name, None)
    if kind and variable.levels is None:
        is_float = cells.dtype.kind == "f"
        return variable.as_categories() if is_float else _categories(table, name, None)
    if kind or not variable.levels:
        return variable
    # One "." among numbers makes pandas and polars read the whole column as text.
    gaps, is_typed = cells[np.isnan(variable.values)], order is not None
    has_marks = any(isinstance(cell, str) for cell in gaps)
    if is_typed or not has_marks or not all(map(_is_number, variable.levels)):
        return variable
    values = _numbers(table, name, None)
    if len(variable.levels) > FEW_CATEGORIES or np.any(np.nan_to_num(values) % 1):
        return Variable(name, values)
    warn(
        f"{name} holds whole numbers as text, so they were read as categories. If they are "
        f"amounts, convert the column to numbers. {_how_to_say(name, in_formula)}",
        UserWarning,
    )
    return variable


def _categories(table: Table, name: str, decimal: str | None) -> Variable:
    """Make each distinct cell a category. Numbers go in order, and take the file's labels."""
    warn_if_guessed(table, name)
    places, labels = read_labels(table, name, None)
    text = Variable(name, np.where(places < 0, np.nan, places), tuple(map(str, labels)))
    check_codes(table, name, text.values, is_response=False, is_categorical=True)
    try:
        numbers = Variable(name, _numbers(table, name, decimal))
    except PoolrsError:
        return text
    is_exact = labels.dtype.kind == "i" or set(text.levels or ()) <= {"False", "True"}
    coded = text if is_exact else numbers.as_categories()
    codes, declared = coded.levels or (), table.declaration(name)
    if len(codes) < len(np.unique(text.values[~np.isnan(numbers.values)])):
        return text  # 1.1 and 1.10 are two codes
    return (
        replace(coded, levels=code_names(declared, codes), codes=codes)
        if declared.labels
        else coded
    )


def _numbers(table: Table, name: str, decimal: str | None) -> FloatArray:
    """Read numbers without judging their labels, since they may yet prove to be categories."""
    return read_numbers(replace(table, declared=()), [name], decimal)[0][name].copy()


def _is_number(text: str) -> bool:
    return Cells([text]).numbers(".")[1].invalid is None


def _how_to_say(name: str, in_formula: bool) -> str:
    how = f"write C({name})" if in_formula else f'pass categorical="{name}"'
    return f"If the column holds categories, {how}."
