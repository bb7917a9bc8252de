"""From the columns that were read to those of a model: parts of dates, and reference levels."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..._base.errors import PoolrsError
from ..._base.validation import read_only
from ..._inputs.columns import Columns
from ..._inputs.variables import Variable
from ..._tables.header import listing
from .parser import Formula, mixed_forms


def model_columns(formula: Formula, columns: Columns) -> Columns:
    """Give a study one variable for each of the formula's columns."""
    return replace(columns, variables=model_variables(formula, columns.variables))


def model_variables(formula: Formula, read: Iterable[Variable]) -> tuple[Variable, ...]:
    """Make those variables from the ones that were read."""
    variables = {each.name: each for each in read}
    for part in formula.date_parts:
        variables[str(part)] = Variable(str(part), part.of(variables[part.source].values))
    for name in formula.textual:
        if variables[name].levels is None:
            raise mixed_forms(name)
    for name in formula.categorical:
        if not variables[name].is_date:
            variables[name] = variables[name].as_categories()
        elif name not in formula.label_columns:
            raise mixed_forms(name)
    for name, level in formula.references:
        variables[name] = _with_reference(variables[name].as_categories(), level)
    kept = (variables[name] for name in formula.columns)
    return tuple(replace(each, values=read_only(each.values)) for each in kept)


def fixed_columns(formula: Formula, columns: Columns) -> Columns:
    """Leave out the labels that only random effects use."""
    fixed = formula.fixed_columns
    return replace(columns, variables=tuple(x for x in columns.variables if x.name in fixed))


def _with_reference(variable: Variable, level: str) -> Variable:
    levels = variable.levels or ()
    (code,) = variable.code_distinct([level], unseen=np.nan)
    if np.isnan(code):
        raise PoolrsError(
            f"The formula makes {level!r} the reference level of {variable.name}, but nobody has "
            f"it. Choose from {listing(levels, most=20)}."
        )
    return variable.in_order([levels[int(code)]])
