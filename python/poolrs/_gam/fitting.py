"""From a formula and data to a `GamFit`."""

import os
from dataclasses import replace
from typing import Any, Literal, NoReturn

import numpy as np

from .._base.errors import PoolrsError, SparseDataWarning, warn
from .._base.validation import choice, plural, thread_count
from .._inputs.checks import warn_of_stray_levels
from .._inputs.columns import Columns
from .._tables.header import MissingColumnError
from .._tables.study import Layout
from .._tables.study_files import file_columns
from .family import FAMILIES
from .fit import GamFit, from_solved
from .formula import parse
from .layout import lay_out
from .solved import Solution, Solved, core_model, hypotheses, informative
from .structure import Structure

_FEWEST_CLUSTERS = 3
_FEW_CLUSTERS = 10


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
        As for `read_table`. Without `pool`, nobody was pooled.
    family : {"concentration", "gaussian"}
        With "concentration", means are positive, effects multiply, and noise grows with the level.
        With "gaussian", effects add and noise is constant.
    assays : path, data frame or mapping of arrays, optional
        A table with a row per pool, that holds `pool` and the response.
    cluster : str, optional
        A column, of either table, for what pools have in common, such as a site or an assay plate.
        Limits, tests and the bootstrap then allow for it. No pool may span two clusters.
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
    >>> import poolrs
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
    layout = Layout(
        None,
        parsed.response,
        pool,
        {"volume": volume, "weight": weight, "cluster": cluster},
        assays is not None,
        missing,
        decimal,
        adjust=parsed.columns,
        is_formula=True,
        categorical=[each.column for each in parsed.covariates if each.function == "C"],
        numeric=[each.column for each in parsed.covariates if each.function == "log"]
        + [each.column for term in parsed.terms if term.is_smooth for each in term.covariates],
    )
    options = {"sheet": sheet, "assay_sheet": assay_sheet, "encoding": encoding}
    try:
        columns = _read(layout, data, assays, options)
    except MissingColumnError as error:
        if assays is None or error.column != cluster:
            raise
        columns = _read(replace(layout, with_assays=["cluster"]), data, assays, options)

    informs = informative(columns)
    people = [
        each if informs.all() else replace(each, values=each.values[informs])
        for each in columns.variables
    ]
    structure = lay_out(parsed, chosen, people, threads)
    _check_study(structure, columns, np.flatnonzero(np.bincount(columns.codes, informs)))
    warn_of_stray_levels(columns)
    found = core_model(structure, columns, threads).fit(hypotheses(structure), threads)
    if "coefficients" not in found:
        _refuse(structure, columns, found)
    return from_solved(Solved(columns, structure, Solution(**found), n_jobs))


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


def _check_study(structure: Structure, columns: Columns, pools: Any) -> None:
    """Refuse a study that cannot support the model. `pools` are those that inform it."""
    results, response = columns.pool_results[pools], columns.names.response
    needed = 3 + sum(block.copies if block.axes else block.size for block in structure.blocks)
    if len(pools) < needed:
        raise PoolrsError(
            f"Too few pools: this formula needs at least {needed}, but there are {len(pools)}. "
            "Add pools, or use fewer terms."
        )
    if structure.family.multiplies and (
        2 * (results < 0).sum() >= len(pools) or results.sum() <= 0
    ):
        cause = (
            f"is negative in {(results < 0).sum():,} of {plural(len(pools), 'pool')}, with a mean "
            f"of {results.mean():.3g}"
            if results.any()
            else "is zero in every pool"
        )
        raise PoolrsError(
            f"{response} {cause}, so it is not a concentration. If its mean can be zero or less, "
            'pass family="gaussian".'
        )
    if (clusters := columns.clusters) is not None:
        _check_clusters(columns, len(np.unique(clusters[pools])))


def _check_clusters(columns: Columns, count: int) -> None:
    name = columns.names.of("cluster")
    few = f"{name} has only {plural(count, 'cluster')}"
    fix = f"With so few, put C({name}) in the formula in place of the cluster option."
    if count < _FEWEST_CLUSTERS:
        raise PoolrsError(f"{few}, but limits need at least {_FEWEST_CLUSTERS}. {fix}")
    if count < _FEW_CLUSTERS:
        warn(f"{few}, so limits and tests are rough. {fix}", SparseDataWarning)
    for variable in columns.variables:
        for code, level in enumerate(variable.levels or ()):
            if np.ptp(columns.roles["cluster"][variable.values == code]) == 0:
                warn(
                    f"{variable.name} is {level!r} in only one {name}, whose own effect cannot be "
                    f"told from it. The limits and the test for {variable.name} are too sure.",
                    SparseDataWarning,
                )
                break


def _refuse(structure: Structure, columns: Columns, failure: dict[str, Any]) -> NoReturn:
    ((kind, column),) = failure.items()
    owners = {
        place: f" in {part.term}"
        for part in structure.parts
        if part.term.is_smooth
        for place in part.blocks
    }
    labels = [
        label + owners.get(place, "")
        for place, block in enumerate(structure.blocks)
        if not block.axes
        for label in structure.labels(block)
    ]
    label = "" if column is None else labels[column]
    if kind == "unidentified":
        raise PoolrsError(
            f"The pools cannot identify the effect of {label or 'some term'}: either every pool "
            "has the same mix of it, or the other terms determine it. Leave it, or one of those "
            "terms, out of the formula."
        )
    cause = (
        f"the effect of {label} grows without limit, since the results put a group's mean at zero"
        if label
        else f"no positive mean fits {columns.names.response} in part of the study"
    )
    raise PoolrsError(
        f"The fit did not converge: {cause}. Check the results, merge small categories, use fewer "
        'terms, or pass family="gaussian".'
    )
