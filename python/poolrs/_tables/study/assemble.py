"""A study's columns from a table of people and, perhaps, a table of assays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._base.validation import FloatArray, require_finite
from ..._inputs.checks import check_columns
from ..._inputs.columns import Columns
from ..._inputs.labels import Encoded
from ..._inputs.roles import ROLES, Names
from ..._inputs.variables import Variable
from ..cells.bounds import pool_sides, read_flags, take_bounds
from ..cells.labels import read_labels, warn_if_guessed
from ..cells.numbers import UnsettledMarkError, read_numbers
from ..cells.outcomes import take_outcomes
from ..cells.variables import frame_variable, table_variable
from ..table import Table
from .join import join_assays, spread_results
from .layout import Layout
from .split_pools import check_for_split_pools, check_for_unfilled_labels


def study_columns(
    layout: Layout,
    people: Table,
    assays: Table | None,
    *,
    check: Callable[[Table, Sequence[FloatArray]], None] | None = None,
    relabel: Callable[[Encoded], Encoded] | None = None,
    variables: dict[str, Any] | None = None,
) -> Columns:
    """Read, join and check the columns.

    `check` sees each table with its numbers. `relabel` may respell the pools once they are joined.
    `variables` has the columns to adjust for, if they come with types of their own.
    """
    marks: list[str | None] = []

    def read(table: Table, names: Sequence[str]) -> tuple[dict[str, FloatArray], Encoded | None]:
        table.require_rows()
        try:
            # Two tables may differ in their marks, so the option is for one that needs it.
            decimal = None if layout.joined else layout.decimal
            numbers, mark = read_numbers(table, names, decimal, layout.response)
        except UnsettledMarkError:
            if layout.decimal is None:
                raise
            numbers, mark = read_numbers(table, names, layout.decimal, layout.response)
        marks.append(mark or layout.decimal)
        if check:
            check(table, list(numbers.values()))
        if layout.pool is None:
            return numbers, None
        warn_if_guessed(table, layout.pool)
        return numbers, read_labels(table, layout.pool, mark or layout.decimal)

    roles = {role: name for role, name in layout.roles.items() if name}
    names = Names(tuple(layout.covariates), layout.response, layout.pool or Names.pool, roles)
    written = None
    if layout.takes_bounds and assays is None:
        people, written = take_bounds(people, layout.response)
    elif layout.takes_bounds and assays is not None:
        assays, written = take_bounds(assays, layout.response)
    if layout.is_binary and assays is None:
        people = take_outcomes(people, layout.response)
    elif layout.is_binary and assays is not None:
        assays = take_outcomes(assays, layout.response)
    numbers, pools = read(people, layout.number_columns)
    assay_rows = None
    if pools is not None:
        check_for_unfilled_labels(pools, names.pool, people, layout.missing)
    if pools is None:
        z = numbers[layout.response]
    elif assays is None:
        z = spread_results(numbers[layout.response], pools, names, people)
    else:
        results, assayed = read(assays, [layout.response])
        assert assayed is not None
        assay_rows = join_assays(layout, people, pools, assays, assayed, results[layout.response])
        z = np.append(results[layout.response], np.nan)[assay_rows]
    given = {role: numbers[name] for role, name in roles.items() if role not in layout.of_pools}
    claims = []
    for role, name in layout.of_pools.items():
        is_joined = assays is not None and role in layout.with_assays
        table = assays if assays is not None and is_joined else people
        if ROLES[role].is_flag:
            values = read_flags(table, name)
        else:
            codes = read_labels(table, name, marks[is_joined]).codes
            values = np.where(codes < 0, np.nan, codes)
        given[role] = np.append(values, np.nan)[assay_rows] if is_joined else values
        claims += [given[role]] * ROLES[role].is_flag
    if written is not None and not np.isnan(written).all():
        if assays is not None:
            written = np.append(written, np.nan)[assay_rows]
        elif (
            not claims
        ):  # A plain number says that it was measured, unless a flag can say otherwise.
            written[np.isnan(written) & ~np.isnan(numbers[layout.response])] = 0
        claims.append(written)
    if claims:
        given["below_limit"] = pool_sides(z, claims, pools, layout.response, people.row)
    variables = {
        name: frame_variable(people, name, variables[name], kind, in_formula=layout.is_formula)
        if variables
        else table_variable(people, name, marks[0], kind, in_formula=layout.is_formula)
        for name, kind in layout.kinds().items()
    }
    readings = None
    if layout.readings:
        readings = np.column_stack([numbers[name] for name in layout.readings])
        for name in layout.readings:
            filled = np.where(np.isnan(numbers[name]), 0, numbers[name])
            require_finite(filled, name, "Correct it.", people.row)
        first = readings[np.arange(len(z)), np.isnan(readings).argmin(axis=1)]
        variables[layout.readings[0]] = Variable(layout.readings[0], first)
    columns = check_columns(
        {name: numbers[name] for name in layout.covariates} or None,
        z,
        relabel(pools) if relabel and pools is not None else pools,
        given,
        missing=layout.missing,
        names=names,
        adjust=variables,
        readings=readings,
        row=people.row,
    )
    # A join shows a mistyped label by itself, and equal binary results show nothing.
    if pools is not None and assays is None and not layout.is_binary:
        check_for_split_pools(columns)
    return columns
