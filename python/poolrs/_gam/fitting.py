"""From a formula and data to a `GamFit`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any, Literal

from .._base.errors import PoolrsError, warn
from .._base.validation import choice, thread_count
from .._inputs.columns import Columns
from .._inputs.roles import ROLES
from .._tables.cells.matching import as_values
from .._tables.study.assemble import study_columns
from .._tables.study.layout import Layout, read_below_limit
from .._tables.study.rows import Key, select
from .._tables.study.sources import FileOptions, Tables, read_tables
from .estimates.statistics import lognormal_warnings
from .families import FAMILIES, Family, Lab
from .fit import GamFit, from_solved
from .formula.parser import Formula, parse, words_in
from .formula.reuse import SharedLayouts
from .solve.covariate_error import Request, read_request
from .solve.engine import solve
from .solve.solved import Solved
from .source import Source, for_later


def gam(
    formula: str,
    data: Any,
    *,
    pool: str | None = None,
    family: str = "concentration",
    assays: Any = None,
    volume: str | None = None,
    weight: str | None = None,
    cluster: str | None = None,
    where: Mapping[str, Any] | None = None,
    below_limit: str | Mapping[str, Any] | None = None,
    detection_limit: str | float | None = None,
    positive: Any = None,
    assay_cv: float | str = 0.0,
    covariate_error: Mapping[str, float | Sequence[str]] | None = None,
    sensitivity: float = 1.0,
    specificity: float = 1.0,
    size: str | None = None,
    count: str | None = None,
    missing: Literal["raise", "drop"] = "raise",
    n_jobs: int | None = None,
    sheet: str | int | None = None,
    assay_sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
) -> GamFit:
    """Fit an additive model of individuals' means to pooled results.

    Parameters
    ----------
    formula : str
        Such as ``"pcb ~ s(age, by=sex) + log(bmi) + C(region)"``. A bare column is a straight line,
        or categories if it holds text. ``C()`` makes numbers categories, ``s()`` is a smooth curve,
        ``s(a, b)`` a surface, and ``by=`` gives a curve for each category or a coefficient that
        varies. As in R, there are interactions (``a*b``), random effects (``(1 | site)``) and
        ``offset(log(lipid))``. A date may stand whole, or as ``year(date)`` and the like, and
        ``s(day, period=365.25)`` is a curve whose ends meet. Put a name with spaces in backticks.
        The formula is never run as code.
    data : path, data frame or mapping of arrays
        A row per person. Columns are found as `read_table` finds them.
    pool, volume, weight : str, optional
        As for `read_table`. Without `pool`, each row was assayed on its own.
    family : {"concentration", "gaussian", "binary"}
        With "concentration", means are positive, effects multiply, and noise grows with the level.
        With "gaussian", effects add and noise is constant. With "binary", a pool reads positive if
        any member is, and the mean is a prevalence.
    assays : path, data frame or mapping of arrays, optional
        A table with a row per pool, that holds `pool` and the response.
    cluster : str, optional
        A column, of either table, for what pools have in common, such as a site or an assay plate.
        Confidence intervals, tests and the bootstrap then allow for it. No pool may span two.
    where : mapping, optional
        Keeps the rows with these values, in whichever table has the column, as in
        ``{"Analyte": "PFOS", "year": [2015, 2016]}``.
    below_limit : str or mapping, optional
        A column, of either table, that flags the results under a detection limit. Unless its
        flags are plain, spell them out, as in ``{"Lab Flag": ["U", "U H"]}`` or
        ``{"detected": False}``. Cells such as ``<0.05`` and ``>100`` need no flag.
    detection_limit : str or float, optional
        A column, of either table, with each result's detection limit, or one for all. It stands in
        for a result that reads ND, or that is flagged and empty.
    positive : value or list, optional
        For "binary": the results that are positive, such as "Confirmed". Any other is negative.
    assay_cv : float or str
        The assay's coefficient of variation, such as 0.15, so that it is not taken for spread
        between people. "estimate" finds it from pools of different sizes, or from pools beside
        single specimens. Any other text names a column, of either table, with each result's own.
    covariate_error : mapping, optional
        One covariate that was measured with normal error. Give the error's standard deviation, as
        in ``{"bmi": 1.2}``, or the columns that repeat the reading, as in ``{"sbp_1": ["sbp_2"]}``.
        Any reading may be missing, if a person has one. All results are for the true covariate.
    sensitivity, specificity : float
        For "binary": how often the test is right about a pool with a positive, and one without.
    size : str, optional
        A column of head counts, where a row stands for several people with the same covariates,
        such as a whole pool. `volume` and `weight` are then those of each one of them. A row
        with a count of zero and no result is left out, with a warning.
    count : str, optional
        For "binary": a column that says how many pools of one size a row stands for. The response
        is then how many of them were positive. The pools are numbered from 0, row after row.
    missing : {"raise", "drop"}
        As for `PooledData`.
    n_jobs : int, optional
        The most threads that this call and the fit's methods use. It never changes a result.
    sheet, assay_sheet, encoding, decimal
        For files, as in `read_table`.
    date_order : {"dmy", "mdy", "ymd"}, optional
        Whether the day, the month or the year comes first in dates, if no cell shows it.

    Returns
    -------
    GamFit

    Examples
    --------
    >>> import numpy as np, poolrs
    >>> rng = np.random.default_rng(1)
    >>> age, sex = rng.uniform(20, 80, 2000), rng.choice(["f", "m"], 2000)
    >>> level = np.exp(age / 30) * np.where(sex == "m", 1.5, 1) * rng.gamma(50, 0.02, 2000)
    >>> tube = np.arange(2000) // 4
    >>> study = {"age": age, "sex": sex, "tube": tube, "pcb": (np.bincount(tube, level) / 4)[tube]}
    >>> fit = poolrs.gam("pcb ~ s(age) + sex", study, pool="tube")
    >>> round(fit.coefficients["sex[m]"].estimate, 1)
    1.5
    """
    given = SimpleNamespace(**locals())
    call, tables = read_call(given)
    solved, kept = call.solve(study_columns(call.layout, tables)), for_later(given)
    return from_solved(solved, Source(partial(_read_again, kept), call.layout) if kept else None)


def _read_again(given: SimpleNamespace, more: Sequence[str]) -> dict[Key, Tables]:
    call, tables = read_call(given, more)
    return {(): select(call.layout, tables)}


@dataclass(frozen=True)
class Call:
    """The arguments of `gam`, checked. It holds no data, so it can be sent to another process."""

    formula: Formula
    family: Family
    lab: Lab
    request: Request | None
    layout: Layout
    n_jobs: int | None
    estimates_cv: bool

    def solve(self, columns: Columns, layouts: SharedLayouts | None = None) -> Solved:
        """Fit the model to a study."""
        solved = solve(
            self.formula,
            self.family,
            columns.one_row_each(),
            self.lab,
            self.request,
            self.n_jobs,
            layouts=layouts,
            estimates_cv=self.estimates_cv,
        )
        for message in lognormal_warnings(solved) if columns.censoring.any() else ():
            warn(message, UserWarning)
        return solved


def read_call(given: SimpleNamespace, more: Sequence[str] = ()) -> tuple[Call, Tables]:
    """Check all the arguments of `gam`, and read its tables, with `more` columns."""
    options = FileOptions(given.sheet, given.assay_sheet, given.encoding)
    tables = read_tables(check_call(given).layout, given.data, given.assays, options, more)
    return check_call(given, tables), tables


def check_call(given: SimpleNamespace, tables: Tables | None = None) -> Call:
    """Check all the arguments of `gam`.

    Two spellings of a name, such as t and T, are two columns unless `tables` show otherwise.
    """
    typed = words_in(given.formula)
    if tables is not None:
        header = {*tables.people.all_names, *tables.results.all_names}
        typed = [word for word in typed if word in header]
    parsed = parse(given.formula, typed)
    thread_count(given.n_jobs)
    family = FAMILIES[choice(given.family, "family", FAMILIES)]
    text = given.assay_cv if isinstance(given.assay_cv, str) else None
    family.check_options({"assay_cv": text})
    lab = Lab(given.assay_cv if text is None else 0.0, given.sensitivity, given.specificity)
    lab, estimates_cv = family.check_lab(lab), text == "estimate"
    roles = {role: getattr(given, role) for role in ROLES}
    roles["assay_cv"] = None if estimates_cv else text
    roles["below_limit"], flagged = read_below_limit(given.below_limit)
    family.check_options(roles)
    if given.detection_limit is not None and not family.is_lognormal:
        raise PoolrsError('detection_limit needs family="concentration". Leave it out.')
    if given.positive is not None and not family.has_outcomes:
        raise PoolrsError(
            'positive is for pools that read positive or negative. Pass family="binary".'
        )
    request = None if given.covariate_error is None else read_request(given.covariate_error, parsed)
    if roles["size"] is not None and request and request.error != 0:
        raise PoolrsError(
            "covariate_error needs a row for each person, with a reading of their own, so it "
            "cannot go with size."
        )
    layout = Layout(
        None,
        parsed.response,
        given.pool,
        roles,
        given.assays is not None,
        given.missing,
        given.decimal,
        adjust=parsed.sources,
        is_formula=True,
        takes_bounds=family.is_lognormal,
        is_binary=family.has_outcomes,
        readings=request.readings if request else (),
        categorical=parsed.as_read(parsed.categorical),
        numeric=parsed.as_read(parsed.numeric),
        dates=parsed.dates,
        date_order=given.date_order,
        where=given.where,
        flagged=flagged,
        detection_limit=given.detection_limit,
        positive=None if given.positive is None else as_values(given.positive, "positive"),
    )
    return Call(parsed, family, lab, request, layout, given.n_jobs, estimates_cv)
