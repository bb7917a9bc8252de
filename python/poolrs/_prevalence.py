"""The table of infection rates."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from ._base.display import with_intervals
from ._base.errors import PoolrsError, SparseDataWarning, warn
from ._base.records import beside
from ._base.validation import IntArray, check_level, choice, number, plural, thread_count
from ._gam.families import FAMILIES, Lab
from ._inputs import labels as _labels
from ._inputs.checks import warn_of_respellings
from ._inputs.columns import Columns
from ._pooled.rates import METHODS, Tallies, group_rates
from ._results.table import Table
from ._tables.cells.groups import group_labels, source_of
from ._tables.cells.matching import as_values
from ._tables.header import fold
from ._tables.study.assemble import study_columns
from ._tables.study.layout import Layout, check_name, check_names
from ._tables.study.sources import FileOptions, read_tables

_MOST_INDIVIDUALS = 2**53


def prevalence(
    data: Any,
    *,
    result: str,
    size: str | None = None,
    pool: str | None = None,
    count: str | None = None,
    by: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    positive: Any = None,
    per: float = 1,
    method: Literal["firth", "mle"] = "firth",
    confidence_level: float = 0.95,
    sensitivity: float = 1.0,
    specificity: float = 1.0,
    missing: Literal["raise", "drop"] = "raise",
    assays: Any = None,
    n_jobs: int | None = None,
    sheet: str | int | None = None,
    assay_sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
) -> Table:
    """Estimate the prevalence among individuals in each group, from pools that read pos or neg.

    Each group's estimate rests on its own pools alone, however few. To draw a curve through the
    groups, or to adjust them, use `gam` with ``family="binary"``.

    Parameters
    ----------
    data : path, data frame or mapping of arrays
        Columns are found as `read_table` finds them.
    result : str
        The column that says whether a pool was positive, or with `count` how many were.
    size : str, optional
        The column of head counts, where a row is a pool. A row with a count of zero and no result
        is left out, with a warning.
    pool : str, optional
        The column of pool labels, where a pool has several rows, such as one for each member.
    count : str, optional
        The column that says how many pools of one size a row stands for.
    by : str or list of str, optional
        The columns that make the groups, or parts of a date such as "week(date)". Beside ISO's
        week, "year(date)" is that week's year. The default is one row for everything.
    where, positive
        As for `gam`: the rows to keep, and the results that are positive.
    per : float
        What the rates are out of, such as 100 or 1000.
    method : {"firth", "mle"}
        "firth" is the default of the CDC's PooledInfRate: Firth's estimate (Hepworth and
        Biggerstaff, 2017), with a score interval corrected for skewness. "mle" is maximum
        likelihood, with a likelihood-ratio interval.
    confidence_level : float
        The coverage of the two-sided interval.
    sensitivity, specificity : float
        How often the test is right about a pool with a positive, and one without.
    missing, assays, n_jobs, sheet, assay_sheet, encoding, decimal, date_order
        As for `gam`.

    Returns
    -------
    Table
        A row for each group that has a pool, in sorted order: the columns of `by`, then n_pools,
        n_positive, n_individuals, estimate, low, high and minimum_rate. The last is positive pools
        over individuals. With no positive pool the estimate is 0, and `high` is Wilson's bound for
        the individuals. If every pool is positive there is only `low`, and the estimate is NaN.

    Examples
    --------
    >>> import poolrs
    >>> traps = {"week": [30, 31, 31], "size": [50, 50, 20], "n": [119, 30, 8], "pos": [0, 4, 1]}
    >>> table = poolrs.prevalence(traps, result="pos", size="size", count="n", by="week", per=1000)
    >>> table["estimate"].round(2), table["high"].round(2)
    (array([0.  , 3.18]), array([0.65, 7.05]))
    """
    check_name(result, "result")
    is_several = isinstance(by, Iterable) and not isinstance(by, str | Mapping)
    names = [] if by is None else check_names(list(by) if is_several else by, "by")
    parts = [fold(name) for name in (result, size, count, pool) if isinstance(name, str)]
    if len(set(parts)) < len(parts):
        raise PoolrsError("result, size, count and pool must each name a different column.")
    if fold(result) in (fold(source_of(name)) for name in names):
        raise PoolrsError(
            f"{result} is the result, so it cannot make the groups. Take it out of by."
        )
    scale = number(
        per, "per", lambda value: 0 < value < math.inf, "a positive number, such as 1000"
    )
    method_name, level = choice(method, "method", METHODS), check_level(confidence_level)
    lab, threads = (
        FAMILIES["binary"].check_lab(Lab(0, sensitivity, specificity)),
        thread_count(n_jobs),
    )
    layout = Layout(
        None,
        result,
        pool,
        {"size": size, "count": count},
        assays is not None,
        missing,
        decimal,
        is_formula=True,
        is_binary=True,
        date_order=date_order,
        where=where,
        by=names,
        positive=None if positive is None else as_values(positive, "positive"),
    )
    tables = read_tables(layout, data, assays, FileOptions(sheet, assay_sheet, encoding))
    columns = study_columns(layout, tables)
    groups, members = _groups_of_pools(columns)
    tallies = Tallies(
        groups,
        columns.pool_totals(columns.sizes),
        columns.roles.get("count", np.ones(len(groups))),
        columns.pool_results,
    )
    accuracy = lab.sensitivity, lab.specificity
    estimate, low, high = scale * group_rates(tallies, accuracy, method_name, level, threads)
    pools, positives, individuals = tallies.totals()
    if individuals.max() > _MOST_INDIVIDUALS:
        raise PoolrsError(
            f"A group has {individuals.max():.3g} individuals, which is too many to count. Check "
            "the columns of sizes and counts."
        )
    labels = {each.name: group_labels(each, each.values[members]) for each in columns.variables}
    _warn_if_unbounded(np.isnan(estimate), labels, lab)
    measures = {
        "n_pools": pools.astype(np.int64),
        "n_positive": positives.astype(np.int64),
        "n_individuals": individuals.astype(np.int64),
        "estimate": estimate,
        "low": low,
        "high": high,
        "minimum_rate": scale * positives / individuals,
    }
    return Table(dict(beside(labels, measures)), _caption=describe_rates(scale, level))


def describe_rates(per: float, confidence_level: float) -> str:
    """Write the table's caption."""
    unit = {1.0: "as a share", 100.0: "in percent"}.get(per, f"per {per:,.15g}")
    return with_intervals(f"Prevalence {unit}", confidence_level)


def _groups_of_pools(columns: Columns) -> tuple[IntArray, IntArray]:
    """Return each pool's group, and one row of each group."""
    rows = np.empty(len(columns.labels), dtype=np.int64)
    rows[columns.codes] = np.arange(len(columns.codes))
    groups = np.zeros(len(rows), dtype=np.int64)
    for variable in columns.variables:
        name, own = variable.name, variable.values[rows]
        if (differs := variable.values != own[columns.codes]).any():
            raise PoolrsError(
                f"The members of {columns.pool_name(int(columns.codes[differs.argmax()]))} differ "
                f"in {name}, so its result belongs to no one group. For pools that mix groups, fit "
                f"a model of the binary family to {name}, with gam."
            )
        warn_of_respellings(name, variable.levels or (), "groups")
        codes, distinct = _labels.encode(own, name)
        groups, _ = _labels.encode(groups * len(distinct) + codes, name)
    return groups, rows[np.unique(groups, return_index=True)[1]]


def _warn_if_unbounded(is_unbounded: Any, labels: Mapping[str, Any], lab: Lab) -> None:
    if not is_unbounded.any():
        return
    first = ", ".join(f"{name} {each[is_unbounded][0]}" for name, each in labels.items())
    place = f" in {plural(int(is_unbounded.sum()), 'group')} (the first is {first})" * bool(labels)
    cause = (
        "Every pool is positive"
        if lab.sensitivity == 1
        else f"As many pools are positive as a sensitivity of {lab.sensitivity:g} allows"
    )
    warn(f"{cause}{place}, so there is a lower bound but no estimate.", SparseDataWarning)
