"""A study's columns from a table of people and, perhaps, a table of assays."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._base.errors import DesignWarning, PoolrsError, warn
from ..._base.validation import FloatArray, IntArray, RowNamer, require_finite
from ..._inputs import labels as _labels
from ..._inputs.checks import DROP_HINT, SeveralResultsError, check_columns, warn_of_respellings
from ..._inputs.columns import Columns
from ..._inputs.labels import Encoded, some_pools
from ..._inputs.roles import ROLES, Names
from ..._inputs.variables import Variable
from ..cells.bounds import read_flags, take_bounds
from ..cells.groups import read_groups, source_of
from ..cells.labels import read_labels, warn_if_guessed
from ..cells.matching import read_values
from ..cells.numbers import UnsettledMarkError, read_numbers
from ..cells.outcomes import take_outcomes
from ..cells.variables import read_variable
from ..header import listing
from ..table import Table
from . import contradictions
from .forgotten_pools import warn_if_pooled
from .join import join_assays, spread_results
from .layout import Layout
from .limits import fill_limits, pool_sides
from .rows import select, without_empty_traps
from .sources import Tables
from .split_pools import check_for_split_pools, check_for_unfilled_labels
from .stacked import describe_stacking
from .totals import refuse_totals


def study_columns(layout: Layout, tables: Tables) -> Columns:
    """Keep the rows that were asked for, and then read, join and check their columns."""
    return chosen_columns(layout, select(layout, tables))


def chosen_columns(layout: Layout, tables: Tables) -> Columns:
    """Read, join and check the columns of rows that `select` has chosen."""
    tables = without_empty_traps(layout, tables)
    try:
        study = _Assembly(layout, tables)
        columns = study.columns()
    except UnsettledMarkError as error:
        if not tables.people.is_frame:
            raise
        cause = str(error).rpartition(" Pass decimal=")[0]  # only files have that option
        raise PoolrsError(f"{cause} Convert the column to numbers first.") from None
    except PoolrsError as error:
        # Among several analytes, any other fault is beside the point.
        pools_repeat = isinstance(error, SeveralResultsError)
        if (stacking := describe_stacking(layout, tables, pools_repeat=pools_repeat)) is None:
            raise
        cause = str(error).partition(". Keep one")[0].partition(". Every member")[0]
        cause = re.sub(r"^(The|A|Every) ", lambda word: word[0].lower(), cause).removesuffix(".")
        raise PoolrsError(f"{stacking} As it is, {cause}.") from None
    _check_whole(layout, tables, columns, has_unused_flags=study.has_unused_flags)
    return columns


def with_other_columns(
    layout: Layout, tables: Tables, names: Sequence[str]
) -> tuple[Columns, list[Variable]]:
    """Read a study again, and beside it some more columns, whose gaps cost it no row.

    The study's last variable has each row's place in those columns.
    """
    study = _Assembly(layout, without_empty_traps(layout, tables))
    return study.columns(is_numbered=True), [study.groups(name, names) for name in names]


def _check_whole(
    layout: Layout, tables: Tables, columns: Columns, *, has_unused_flags: bool
) -> None:
    """Look for what the data say against the call."""
    is_pooled = len(columns.labels) < len(columns.codes)
    # A join shows a mistyped label by itself, and equal binary results show nothing.
    if layout.pool is not None and tables.assays is None and not layout.is_binary:
        check_for_split_pools(columns)
    if flags := layout.roles.get("below_limit"):
        contradictions.check_flags_point_down(columns, tables.holders(flags)[0])
    if stacking := describe_stacking(layout, tables, pools_repeat=False):
        warn(f"{stacking} As it is, they were taken as one.", DesignWarning)
        return
    # Specimens assayed alone for a curve are as the manual asks, with a substitute for each limit.
    if (layout.is_formula or is_pooled) and not (layout.is_binary or has_unused_flags):
        contradictions.warn_of_ties(columns)
    if "size" in columns.roles:
        contradictions.warn_if_size_repeats(columns)
    elif layout.is_formula and not is_pooled:
        contradictions.warn_of_unused_counts(layout, tables)
    if layout.has_outcomes:
        contradictions.warn_of_unused_pool_counts(layout, tables.results)
    if layout.pool is None and not layout.has_counts:
        warn_if_pooled(columns, tables, layout)


class _Assembly:
    """The tables of a study, joined, from which each column comes with a value for each person."""

    def __init__(self, layout: Layout, tables: Tables) -> None:
        self.layout, self.tables, self.has_unused_flags = layout, tables, False
        self.marks: dict[bool, str | None] = {}
        """The decimal mark of each table, under whether it is that of the assays."""
        response, results = layout.response, tables.results
        self.written = np.full(len(results), np.nan)
        """The side of each result whose own cell says that it is a limit."""
        if layout.takes_bounds:
            limits = None if layout.detection_limit is None else str(layout.detection_limit)
            results, self.written = take_bounds(results, response, limits)
        elif layout.has_outcomes:
            results = take_outcomes(results, response, layout.positive)

        people = results if tables.assays is None else tables.people
        self.numbers = self._read(people, layout.number_columns, is_assays=False)
        self.pools = self._pools(people, is_assays=False)
        self.assay_rows: IntArray | None = None
        if self.pools is not None:
            check_for_unfilled_labels(self.pools, str(layout.pool), people, layout.missing)
        if tables.assays is None:
            self.results = self.numbers[response]
        else:
            self.results = self._read(results, [response], is_assays=True)[response]
            assayed = self._pools(results, is_assays=True)
            assert self.pools is not None
            assert assayed is not None
            self.assay_rows = join_assays(layout, people, self.pools, results, assayed)

    def _read(
        self, table: Table, names: Sequence[str], *, is_assays: bool
    ) -> dict[str, FloatArray]:
        layout = self.layout
        limits = layout.detection_limit
        if isinstance(limits, str) and self._is_in_assays(limits) == is_assays:
            names = [*names, limits]
        try:
            # Two tables may differ in their marks, so the option is for one that needs it.
            decimal = None if layout.joined else layout.decimal
            numbers, mark = read_numbers(table, names, decimal, layout.response)
        except UnsettledMarkError:
            if layout.decimal is None:
                raise
            numbers, mark = read_numbers(table, names, layout.decimal, layout.response)
        self.marks[is_assays] = mark or layout.decimal
        if isinstance(limits, str) and limits in names:
            self.limits = numbers[limits]
        has_last_row = table.places is None or table.places[-1] + 1 == len(table.whole or ())
        if has_last_row and not table.is_frame:
            refuse_totals(table, list(numbers.values()))
        return numbers

    def _pools(self, table: Table, *, is_assays: bool) -> Encoded | None:
        if (name := self.layout.pool) is None:
            return None
        warn_if_guessed(table, name)
        mark, source = (
            self.marks[is_assays],
            self.tables.results if is_assays else self.tables.people,
        )
        pools = self.tables.read(source, name, mark, partial(read_labels, table, name, mark))
        if pools.codes.max() < 0:
            raise PoolrsError(
                f"{name} has no label in {table.row(0)}, nor in any other row. Check that it is "
                "the right column."
            )
        return pools

    def _is_in_assays(self, name: str) -> bool:
        return self.tables.holders(name)[0] is not self.tables.people

    def _of_people(self, values: FloatArray, *, is_assays: bool = True) -> FloatArray:
        """Give each person the value of their assay, if the values are those of assays."""
        if self.assay_rows is None or not is_assays:
            return values
        return np.append(values, np.nan)[self.assay_rows]

    def _row(self, *, is_assays: bool = True) -> RowNamer:
        """Name the row that a person's value came from."""
        rows, pools = self.assay_rows, self.pools
        if rows is None or pools is None or not is_assays:
            return self.tables.people.row
        return lambda at: (
            f"{self.tables.results.row(int(rows[at]))} "
            f"({some_pools(pools.labels[pools.codes[[at]]])})"
        )

    def _require_complete(self, values: FloatArray, name: str, *, is_assays: bool) -> None:
        """Report a gap in a column of the assays at its own row, and not at a person's."""
        if np.isnan(values).all():
            table = self.tables.results if is_assays else self.tables.people
            raise PoolrsError(
                f"{name} is missing in every row of {table.name}. Check that it is the right one."
            )
        if is_assays and self.assay_rows is not None and self.layout.missing == "raise":
            first = np.unique(self.assay_rows, return_index=True)[1]
            first, row = first[self.assay_rows[first] >= 0], self._row()
            require_finite(values[first], name, DROP_HINT, lambda at: row(int(first[at])))

    @cached_property
    def names(self) -> Names:
        layout = self.layout
        roles = {role: name for role, name in layout.roles.items() if name}
        return Names(tuple(layout.covariates), layout.response, layout.pool or Names.pool, roles)

    def _results(self) -> tuple[FloatArray, FloatArray | None]:
        """Return each person's result, and its side of that value if any result is a limit."""
        layout, response = self.layout, self.layout.response
        z, written = self._of_people(self.results), self._of_people(self.written).copy()
        if self.pools is not None and self.assay_rows is None:
            z = spread_results(z, self.pools, self.names, self.tables.people)
        claims = []
        if flags := layout.roles.get("below_limit"):
            values = read_flags(self.tables.holders(flags)[0], flags, layout.flagged)
            claims.append(self._of_people(values, is_assays=self._is_in_assays(flags)))
        elif layout.takes_bounds and np.isnan(written).all():
            own = z if self.assay_rows is None else self.results
            self.has_unused_flags = contradictions.check_unused_flags(
                layout, self.tables.results, own
            )
        if not np.isnan(written).all():
            if not claims and self.assay_rows is None:  # then a plain number says "measured"
                written[np.isnan(written) & ~np.isnan(self.results)] = 0
            claims.append(written)
        if not claims:
            self._check_limits_unused(z)
            return z, None
        sides = pool_sides(claims, self.pools, response, self._row())
        return self._with_limits(z, sides), sides

    def _check_limits_unused(self, z: FloatArray) -> None:
        """Notice limits that stand in for nothing, since no result is flagged."""
        if (limits := self.layout.detection_limit) is None or self.has_unused_flags:
            return
        if (is_low := ~(z > self._limits()) & ~np.isnan(self._limits())).any():
            message = (
                f"{self.layout.response} is empty, or no more than its limit, in "
                f"{self._row()(int(is_low.argmax()))}, but nothing flags it. {limits} stands in "
                "only for results that read ND, or that below_limit= flags."
            )
            if self.layout.missing == "raise" and np.isnan(z[is_low]).any():
                raise PoolrsError(f"{message} {DROP_HINT}")
            warn(message, UserWarning)

    def _limits(self) -> FloatArray:
        if isinstance(given := self.layout.detection_limit, str):
            return self._of_people(self.limits, is_assays=self._is_in_assays(given))
        return np.full(len(self.tables.people), given)

    def _with_limits(self, z: FloatArray, sides: FloatArray) -> FloatArray:
        given, response, row = self.layout.detection_limit, self.layout.response, self._row()
        if given is not None:
            name = given if isinstance(given, str) else "detection_limit"
            z = fill_limits(z, sides, self._limits(), self.pools, (response, name), row)
        if (lacks := (sides != 0) & ~(z > 0)).any():
            first = int(lacks.argmax())
            found = "missing" if np.isnan(z[first]) else f"{z[first]:g}"
            option = contradictions.limit_option(self.tables.results)
            fix = (
                f"Or name the column of limits, as in {option}."
                if given is None
                else f"{given} has none for it."
            )
            raise PoolrsError(
                f"{response} is marked as beyond a limit in {row(first)}, but is {found}. Put the "
                f"limit itself there. It must be positive. {fix}"
            )
        return z

    def _refuse_other_flags(self, z: FloatArray) -> None:
        """Name the flag of an empty result, which may be one more that marks a non-detect."""
        name = self.layout.roles.get("below_limit")
        if not (
            name and self.layout.flagged and self.layout.missing == "raise" and np.isnan(z).any()
        ):
            return
        values = read_values(self.tables.holders(name)[0], name)
        codes = self._of_people(values.codes.astype(np.float64), is_assays=self._is_in_assays(name))
        if (rows := np.isnan(z) & (codes >= 0)).any():
            flags = listing([values.shown[int(code)] for code in np.unique(codes[rows])], most=10)
            raise PoolrsError(
                f"{self.layout.response} is missing in {self._row()(int(rows.argmax()))}. Such "
                f"rows have the {name} {flags}. If that marks a non-detect, list it in below_limit "
                'too. If the result was withheld, pass missing="drop" to leave its pool out.'
            )

    def _groups(self, role: str, name: str) -> FloatArray:
        """Code a column of labels that a pool's members share."""
        is_assays = self._is_in_assays(name)
        codes, labels = read_labels(self.tables.holders(name)[0], name, self.marks[is_assays])
        warn_of_respellings(name, labels, ROLES[role].plural)
        values = self._of_people(np.where(codes < 0, np.nan, codes), is_assays=is_assays)
        self._require_complete(values, name, is_assays=is_assays)
        return values

    def _role(self, role: str, name: str) -> FloatArray:
        if not ROLES[role].is_of_result:
            return self._groups(role, name) if ROLES[role].groups_pools else self.numbers[name]
        is_assays, table = self._is_in_assays(name), self.tables.holders(name)[0]
        numbers, _ = read_numbers(table, [name], self.marks[is_assays], self.layout.response)
        values = self._of_people(numbers[name], is_assays=is_assays)
        if self.pools is not None and not is_assays:  # it may stand once, beside the result
            values = spread_results(values, self.pools, replace(self.names, response=name), table)
        self._require_complete(values, name, is_assays=is_assays)
        return values

    def _variables(self) -> tuple[dict[str, Variable], FloatArray | None]:
        """Return the columns to adjust for, and the repeated readings of one of them."""
        layout, people = self.layout, self.tables.people
        read = partial(
            read_variable,
            people,
            decimal=self.marks[False],
            date_order=layout.date_order,
            in_formula=layout.is_formula,
        )
        variables = {
            name: self.tables.read(
                people, name, (kind, self.marks[False]), partial(read, name, kind)
            )
            for name, kind in layout.kinds().items()
        }
        if not layout.readings:
            return variables, None
        readings = np.column_stack([self.numbers[name] for name in layout.readings])
        for name, values in zip(layout.readings, readings.T, strict=True):
            require_finite(np.where(np.isnan(values), 0, values), name, "Correct it.", people.row)
        first = readings[np.arange(len(people)), np.isnan(readings).argmin(axis=1)]
        return variables | {layout.readings[0]: Variable(layout.readings[0], first)}, readings

    def groups(self, name: str, by: Sequence[str]) -> Variable:
        """Read one of the columns in `by`, from whichever table has it."""
        source, order = source_of(name), self.layout.date_order
        table, is_assays = self.tables.holders(source)[0], self._is_in_assays(source)
        found = read_groups(table, name, by, self.marks[is_assays], order)
        return replace(found, values=self._of_people(found.values, is_assays=is_assays))

    def _own_pools(self) -> Encoded | None:
        """Give back a frame's own labels, so that per-pool results can be merged into it."""
        people, name = self.tables.people, str(self.layout.pool)
        if self.pools is None or not people.is_frame:
            return self.pools
        codes, first = np.unique(self.pools.codes, return_index=True)
        order, labels = _labels.encode(np.asarray(people.column(name))[first[codes >= 0]], name)
        return Encoded(np.append(order, -1)[self.pools.codes], labels)

    def columns(self, *, is_numbered: bool = False) -> Columns:
        """Read every column, and check them as any study's are."""
        layout = self.layout
        z, sides = self._results()
        self._refuse_other_flags(z)
        self._require_complete(z, layout.response, is_assays=True)
        given = {
            role: self._role(role, name)
            for role, name in self.names.roles.items()
            if not ROLES[role].is_flag
        }
        variables, readings = self._variables()
        if layout.by:
            variables |= {name: self.groups(name, layout.by) for name in layout.by}
        if is_numbered:
            variables[""] = Variable("", np.arange(len(z), dtype=np.float64))
        for name, variable in variables.items():
            self._require_complete(variable.values, name, is_assays=False)
        return check_columns(
            {name: self.numbers[name] for name in layout.covariates} or None,
            z,
            self.pools
            and self.tables.read(self.tables.people, self.names.pool, "own", self._own_pools),
            given | {"below_limit": sides},
            missing=layout.missing,
            names=self.names,
            adjust=variables,
            readings=readings,
            row=self.tables.people.row,
        )
