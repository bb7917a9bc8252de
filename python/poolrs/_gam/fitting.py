"""From a formula and data to a `GamFit`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from .._base.errors import PoolrsError, warn
from .._base.validation import choice, thread_count
from .._inputs.columns import Columns
from .._tables.header import MissingColumnError
from .._tables.study.files import file_columns
from .._tables.study.layout import Layout
from .estimates.statistics import lognormal_warnings
from .families import FAMILIES, Family, Lab
from .fit import GamFit, from_solved
from .formula.parser import parse
from .solve.checks import warn_of_unused_flags
from .solve.covariate_error import read_request
from .solve.engine import solve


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
    below_limit: str | None = None,
    assay_cv: float = 0.0,
    covariate_error: Mapping[str, float | Sequence[str]] | None = None,
    sensitivity: float = 1.0,
    specificity: float = 1.0,
    size: str | None = None,
    missing: Literal["raise", "drop"] = "raise",
    n_jobs: int | None = None,
    sheet: str | int | None = None,
    assay_sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> GamFit:
    """Fit an additive model of individuals' means to pooled results.

    Parameters
    ----------
    formula : str
        Such as ``"pcb ~ s(age, by=sex) + log(bmi) + C(region)"``. A bare column is a straight line,
        or categories if it holds text. ``C()`` makes numbers categories, ``s()`` is a smooth curve,
        ``s(a, b)`` a surface, and ``by=`` gives a curve for each category or a coefficient that
        varies. Put a name with spaces in backticks. The formula is never run as code.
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
        Limits, tests and the bootstrap then allow for it. No pool may span two clusters.
    below_limit : str, optional
        A column, of either table, that flags the results whose value is a detection limit. Cells
        such as ``<0.05`` and ``>100`` need no flag.
    assay_cv : float
        The assay's coefficient of variation, such as 0.15, so that it is not taken for spread
        between people.
    covariate_error : mapping, optional
        One covariate that was measured with normal error. Give the error's standard deviation, as
        in ``{"bmi": 1.2}``, or the columns that repeat the reading, as in ``{"sbp_1": ["sbp_2"]}``.
        Any reading may be missing, if a person has one. All results are for the true covariate.
    sensitivity, specificity : float
        For "binary": how often the test is right about a pool with a positive, and one without.
    size : str, optional
        A column of head counts, where a row stands for several people with the same covariates,
        such as a whole pool. `volume` and `weight` are then those of each one of them.
    missing : {"raise", "drop"}
        As for `PooledData`.
    n_jobs : int, optional
        The most threads that this call and the fit's methods use. It never changes a result.
    sheet, assay_sheet, encoding, decimal
        For files, as in `read_table`.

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
    parsed = parse(formula)
    thread_count(n_jobs)
    chosen = FAMILIES[choice(family, "family", FAMILIES)]
    lab = chosen.check_lab(Lab(assay_cv, sensitivity, specificity))
    roles = {
        "volume": volume,
        "weight": weight,
        "size": size,
        "cluster": cluster,
        "below_limit": below_limit,
    }
    request = None if covariate_error is None else read_request(covariate_error, parsed)
    _check_roles(roles, chosen, has_error=bool(request and request.error != 0))
    layout = Layout(
        None,
        parsed.response,
        pool,
        roles,
        assays is not None,
        missing,
        decimal,
        adjust=parsed.columns,
        is_formula=True,
        takes_bounds=chosen.is_lognormal,
        is_binary=chosen.has_outcomes,
        readings=request.readings if request else (),
        categorical=parsed.categorical,
        numeric=parsed.numeric,
    )
    options = {"sheet": sheet, "assay_sheet": assay_sheet, "encoding": encoding}
    columns = _read_either(layout, data, assays, options)
    if chosen.is_lognormal and below_limit is None:
        warn_of_unused_flags(data)

    solved = solve(parsed, chosen, columns, lab, request, n_jobs)
    for message in lognormal_warnings(solved) if columns.censoring.any() else ():
        warn(message, UserWarning)
    return from_solved(solved)


def _check_roles(roles: dict[str, str | None], family: Family, *, has_error: bool) -> None:
    family.check_options(roles)
    if roles["size"] is not None and has_error:
        raise PoolrsError(
            "covariate_error needs a row for each person, with a reading of their own, so it "
            "cannot go with size."
        )


def _read_either(layout: Layout, data: Any, assays: Any, options: dict[str, Any]) -> Columns:
    """Look among the assays for a column about pools that the people's table lacks."""
    try:
        return _read(layout, data, assays, options)
    except MissingColumnError as error:
        roles = [role for role, name in layout.of_pools.items() if name == error.column]
        if assays is None or not roles or roles[0] in layout.with_assays:
            raise
    return _read_either(
        replace(layout, with_assays=[*layout.with_assays, *roles]), data, assays, options
    )


def _read(layout: Layout, data: Any, assays: Any, options: dict[str, Any]) -> Columns:
    is_file = isinstance(data, str | os.PathLike)
    if assays is not None and isinstance(assays, str | os.PathLike) != is_file:
        raise PoolrsError("data and assays must both be files, or both be tables in memory.")
    if is_file:
        return file_columns(layout, data, assays, **options)
    if given := [name for name, value in options.items() if value is not None]:
        raise PoolrsError(f"{given[0]} is for files, but data is not a path. Leave it out.")
    from .._tables.study.frames import frame_columns  # narwhals is slow to import

    return frame_columns(layout, data, assays)
