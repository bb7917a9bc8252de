"""From a formula and data to a `GamFit`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

from .._base.crossing import Individuals
from .._base.errors import PoolrsError, warn
from .._base.validation import choice, thread_count
from .._inputs.checks import warn_of_stray_levels
from .._inputs.columns import Columns
from .._tables.header import MissingColumnError
from .._tables.study import Layout
from .._tables.study_files import file_columns
from .checks import check_study, refuse, warn_of_unused_flags
from .family import BINARY, CONCENTRATION, FAMILIES, Family
from .fit import GamFit, from_solved
from .formula import parse
from .layout import lay_out
from .mismeasured import deconvolve, read_request, shifts_at
from .solved import Solution, Solved, hypotheses
from .study import Lab, Study, check_lab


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
    parsed, threads = parse(formula), thread_count(n_jobs)
    chosen = FAMILIES[choice(family, "family", FAMILIES)]
    lab = check_lab(Lab(assay_cv, sensitivity, specificity), chosen)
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
        takes_bounds=chosen == CONCENTRATION,
        is_binary=chosen == BINARY,
        readings=request.readings if request else (),
        categorical=[each.column for each in parsed.covariates if each.function == "C"],
        numeric=[each.column for each in parsed.covariates if each.function == "log"]
        + [each.column for term in parsed.terms if term.is_smooth for each in term.covariates],
    )
    options = {"sheet": sheet, "assay_sheet": assay_sheet, "encoding": encoding}
    columns = _read_either(layout, data, assays, options)
    if chosen == CONCENTRATION and below_limit is None:
        warn_of_unused_flags(data)

    latent = deconvolve(request, parsed, columns) if request else None
    study = Study(columns, lab, latent.selves if latent else None)
    structure = lay_out(parsed, chosen, study.people(), threads)
    check_study(structure, study)
    warn_of_stray_levels(columns)
    shifts = partial(shifts_at, latent, study, structure, threads)
    found = study.in_core(structure, threads).fit(hypotheses(structure), shifts, threads)
    if "coefficients" not in found:
        refuse(structure, columns, found)
    found["individuals"] = found["individuals"] and Individuals(*found["individuals"])
    solved = Solved(study, structure, Solution(**found), n_jobs)
    for doubt in solved.doubts if columns.censoring.any() else ():
        warn(doubt, UserWarning)
    return from_solved(solved)


def _check_roles(roles: dict[str, str | None], family: Family, *, has_error: bool) -> None:
    if roles["below_limit"] is not None and family != CONCENTRATION:
        raise PoolrsError('below_limit needs family="concentration". Leave it out.')
    if roles["volume"] is not None and family == BINARY:
        raise PoolrsError(
            'family="binary" takes a pool to be positive if any member is, whatever their volume. '
            "Leave volume out. For a count of people on each row, pass size."
        )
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
    from .._tables.frames import frame_columns  # narwhals is slow to import

    return frame_columns(layout, data, assays)
