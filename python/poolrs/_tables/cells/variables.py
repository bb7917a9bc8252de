"""A table's columns as numbers or as categories."""

import re
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from ..._base.errors import PoolrsError, warn
from ..._base.validation import DATES_HINT, FloatArray
from ..._core import Cells
from ..._inputs.variables import Variable, read_variable
from ..table import Table, as_text, object_column
from .declared import FEW_CATEGORIES, check_codes, code_names, declares_categories
from .labels import read_labels, warn_if_guessed
from .numbers import UnsettledMarkError, read_numbers

Kind: TypeAlias = Literal["categorical", "numeric"] | None
"""What the user says that a column is."""

_CATEGORICAL = re.compile("categor|enum|dictionary", re.IGNORECASE)


def table_variable(
    table: Table, name: str, decimal: str | None, kind: Kind, *, in_formula: bool
) -> Variable:
    """Read a file's column: numbers as a linear term, and text or declared codes as categories."""
    declared = table.declaration(name)
    if kind != "numeric" and declared.categories is not None:
        listed = Table(table.name, [name], [object_column(declared.categories)], table.row)
        order = [level for level in category_cells(listed, name) if level]
        return _categories(table, name, decimal).in_order(order)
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


def frame_variable(
    table: Table, name: str, column: Any, kind: Kind, *, in_formula: bool
) -> Variable:
    """Read a frame's column by its own type, which makes text categories even if it is digits."""
    if kind == "numeric":
        return table_variable(table, name, None, kind, in_formula=in_formula)
    try:
        variable = read_variable(name, column, table.row)
    except PoolrsError:
        if kind is None:
            raise
        return _categories(table, name, None)
    if kind or not variable.levels:
        return variable.as_categories() if kind else variable
    # One "." among numbers makes pandas and polars read the whole column as text.
    gaps = np.asarray(table.column(name))[np.isnan(variable.values)]
    is_typed = _CATEGORICAL.match(str(getattr(column, "dtype", getattr(column, "type", ""))))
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


def category_cells(table: Table, name: str, levels: tuple[str, ...] = ()) -> list[str | None]:
    """Read a column as trimmed text, with None where it is missing.

    A code, or another spelling of a number, gives way to the name that `levels` has for it.
    """
    codes, labels = read_labels(table, name, None)
    texts = tuple(map(str, labels))
    if levels:
        numbers, survey = Cells(texts).numbers(".")
        plain = as_text(numbers) if survey.invalid is None else Cells(texts)
        texts = tuple(
            next((each for each in (label, text, plain[at]) if each in levels), label)
            for at, (text, label) in enumerate(
                zip(texts, code_names(table.declaration(name), texts), strict=True)
            )
        )
    cells: list[str | None] = object_column([*texts, None])[codes].tolist()
    return cells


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
    coded = numbers.as_categories()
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
