"""A study's columns from a table of people and, perhaps, a table of assays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.errors import PoolrsError, SparseDataWarning, warn
from .._base.validation import BoolArray, FloatArray, IntArray, choice, plural, require_finite
from .._inputs.checks import DROP_HINT, check_columns, check_results_agree
from .._inputs.columns import Columns
from .._inputs.labels import Encoded, some_pools
from .._inputs.roles import ROLES, Names
from .._inputs.variables import Variable
from .bounds import pool_sides, read_flags, take_bounds
from .header import fold
from .labels import locate, read_labels, warn_if_guessed
from .numbers import UnsettledMarkError, read_numbers
from .outcomes import take_outcomes
from .split_pools import check_for_split_pools, check_for_unfilled_labels
from .table import Table
from .variables import Kind, frame_variable, table_variable


@dataclass(frozen=True)
class Layout:
    """Which column is which, and how to read them."""

    covariate: str | Sequence[str] | None
    """Ignored for a formula, whose columns are all in `adjust`."""
    response: str
    pool: str | None
    roles: Mapping[str, str | None]
    """The name of each optional column, or None for an absent one."""
    joined: bool
    """Whether the response is in a table of assays."""
    missing: str
    decimal: str | None = None
    adjust: str | Sequence[str] = ()
    is_formula: bool = False
    categorical: str | Sequence[str] = ()
    """The columns in `adjust` that are categories, even if they hold numbers."""
    numeric: str | Sequence[str] = ()
    """The columns in `adjust` that are numbers, even if the table declares categories."""
    with_assays: Sequence[str] = ()
    """The roles whose columns are in the table of assays."""
    takes_bounds: bool = False
    """Whether a result may be only a limit."""
    is_binary: bool = False
    """Whether results are positive or negative."""
    readings: Sequence[str] = ()
    """One of the columns in `adjust`, and then those that repeat it. Any of them may have gaps."""

    def __post_init__(self) -> None:
        choice(self.missing, "missing", ("raise", "drop"))
        if self.decimal is not None:
            choice(self.decimal, "decimal", (".", ","))
        if not (self.covariates or self.is_formula):
            raise PoolrsError("covariate must name at least one column.")
        for role, name in {"response": self.response, "pool": self.pool, **self.roles}.items():
            if name is not None or role == "response":
                check_name(name, role)
        if self.joined and self.pool is None:
            raise PoolrsError(
                "To join the assays to the people, name the column that both tables have, as in "
                'pool="pool".'
            )
        self.kinds()

    def kinds(self) -> dict[str, Kind]:
        """Return what the user says that each column in `adjust` is."""
        kinds: dict[str, Kind] = dict.fromkeys(self.variables)
        said: dict[Kind, Any] = {"numeric": self.numeric, "categorical": self.categorical}
        for kind, names in said.items():
            for name in names if self.is_formula else check_names(names, str(kind)):
                own = next((each for each in kinds if fold(each) == fold(name)), None)
                if own is None:
                    raise PoolrsError(
                        f"{kind} names {name!r}, which is not among the columns to adjust for. "
                        f'Pass adjust="{name}" too.'
                    )
                if kinds[own] not in (None, kind) and not self.is_formula:
                    raise PoolrsError(f"{name} cannot be both numeric and categorical. Choose one.")
                kinds[own] = kind
        return kinds

    @property
    def covariates(self) -> list[str]:
        """The columns that the curve is a function of."""
        return [] if self.is_formula else check_names(self.covariate, "covariate")

    @property
    def variables(self) -> list[str]:
        """The columns to adjust for."""
        return check_names(self.adjust, "adjust")

    @property
    def number_columns(self) -> list[str]:
        """The columns of numbers in the table of people."""
        response = None if self.joined else self.response
        amounts = [name for role, name in self.roles.items() if ROLES[role].is_amount]
        return [name for name in (*self.covariates, response, *amounts, *self.readings) if name]

    @property
    def of_pools(self) -> dict[str, str]:
        """The columns that describe pools rather than people, by their roles."""
        return {
            role: name for role, name in self.roles.items() if name and not ROLES[role].is_amount
        }

    @property
    def people_columns(self) -> list[str]:
        """Every column that the table of people must have."""
        groups = [name for role, name in self.of_pools.items() if role not in self.with_assays]
        return self.number_columns + self.variables + groups + ([self.pool] if self.pool else [])

    @property
    def assay_columns(self) -> list[str]:
        """Every column that the table of assays must have."""
        return [
            name
            for name in (self.pool, self.response, *map(self.of_pools.get, self.with_assays))
            if name
        ]


def check_name(name: Any, role: str) -> None:
    """Refuse an argument that is not the name of a column."""
    if not isinstance(name, str) or not fold(name):
        raise PoolrsError(f"{role} must be the name of a column, not {name!r:.60}.")


def check_names(names: Any, role: str) -> list[str]:
    """Check the name of one column, or a list of different ones."""
    listed = list(names) if isinstance(names, list | tuple) else [names]
    for place, name in enumerate(listed):
        check_name(name, role)
        if fold(name) in map(fold, listed[:place]):
            raise PoolrsError(f"{role} names {name!r} twice. List each column once.")
    return listed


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
        z = _spread(numbers[layout.response], pools, names, people)
    else:
        results, assayed = read(assays, [layout.response])
        assert assayed is not None
        assay_rows = _join(layout, people, pools, assays, assayed, results[layout.response])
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


def _spread(z: FloatArray, pools: Encoded, names: Names, people: Table) -> FloatArray:
    """Copy each pool's result to those of its rows that have none."""
    gaps = np.isnan(z)
    if not gaps.any():
        return z
    given = np.flatnonzero(~gaps & (pools.codes >= 0))
    typed = Encoded(pools.codes[given], pools.labels)
    check_results_agree(z[given], typed, names.response, lambda at: people.row(int(given[at])))
    results = np.full(len(pools.labels) + 1, np.nan)  # the last is for rows without a label
    results[typed.codes] = z[given]
    return np.where(gaps, results[pools.codes], z)


def _join(
    layout: Layout,
    people: Table,
    pools: Encoded,
    assays: Table,
    assayed: Encoded,
    results: FloatArray,
) -> IntArray:
    """Return the row of each person's assay, or -1 where that is missing and may be dropped."""
    _refuse_repeats(assays, assayed)
    labelled = assayed.codes >= 0
    assay_rows = np.full(len(assayed.labels) + 1, -1)  # the last is for pools without an assay
    assay_rows[assayed.codes[labelled]] = np.flatnonzero(labelled)
    rows = assay_rows[locate(pools.labels, assayed.labels)]
    used = np.zeros(len(results), dtype=bool)
    used[rows[rows >= 0]] = True

    faults = []
    if (rows < 0).any():
        faults.append(f"{assays.name} has no assay for {some_pools(pools.labels[rows < 0])}")
    unused = _describe_unused(layout, people, assays, assayed, used)
    if not used.any() or (layout.missing == "raise" and (faults or unused)):
        raise PoolrsError(
            "; ".join(faults + unused)
            + f". Check {layout.pool} in both tables"
            + (', or pass missing="drop" to leave these out.' if used.any() else ".")
        )
    if unused:
        warn(
            f"Left out {plural(int((~used).sum()), 'assay')}: {'; '.join(unused)}.",
            SparseDataWarning,
        )
    if layout.missing == "raise":
        require_finite(
            results,
            layout.response,
            DROP_HINT,
            lambda at: f"{assays.row(at)} ({some_pools(assayed.labels[assayed.codes[[at]]])})",
        )
    return np.append(rows, -1)[pools.codes]


def _refuse_repeats(assays: Table, assayed: Encoded) -> None:
    repeated = np.flatnonzero(np.bincount(assayed.codes + 1)[1:] > 1)
    if len(repeated):
        first, second = np.flatnonzero(assayed.codes == repeated[0])[:2].tolist()
        raise PoolrsError(
            f"{assays.name} has more than one row for {some_pools(assayed.labels[repeated])}: "
            f"see {assays.row(first)} and {assays.row(second)}. Keep one row for each pool, with "
            "the mean of its replicates."
        )


def _describe_unused(
    layout: Layout, people: Table, assays: Table, assayed: Encoded, used: BoolArray
) -> list[str]:
    faults = []
    empty = assayed.codes[~used & (assayed.codes >= 0)]
    if len(empty):
        faults.append(
            f"{people.name} has no members of the assayed {some_pools(assayed.labels[empty])}"
        )
    if assayed.codes.min() < 0:
        faults.append(f"{layout.pool} has no label in {assays.row(int(assayed.codes.argmin()))}")
    return faults
