"""Fitting a model, and saying why that failed."""

from functools import partial
from typing import NoReturn

from ..._base.crossing import Individuals
from ..._base.errors import PoolrsError
from ..._base.validation import thread_count
from ..._inputs.checks import warn_of_stray_levels
from ..._inputs.columns import Columns
from ..._latent.mismeasured import deconvolve
from ..families import Family, Lab
from ..formula.layout import lay_out
from ..formula.parser import Formula
from ..formula.structure import Structure
from .checks import check_study, explain_dependence
from .covariate_error import Request, shifts_at
from .data import ModelData
from .solved import Solution, Solved


def solve(
    formula: Formula,
    family: Family,
    columns: Columns,
    lab: Lab,
    request: Request | None,
    n_jobs: int | None,
) -> Solved:
    """Lay a formula out for a study, check that the study can support it, and fit it."""
    threads = thread_count(n_jobs)
    latent = None
    if request:
        latent = deconvolve(columns, request.name, request.error, is_positive=request.is_positive)
    data = ModelData(columns, lab, latent.quadrature if latent else None)
    structure = lay_out(formula, family, data.informing(), threads)
    check_study(structure, data)
    warn_of_stray_levels(columns)
    shifts = partial(shifts_at, latent, data, structure, threads)
    found = data.in_core(structure, threads).fit(structure.hypotheses, shifts, threads)
    if "coefficients" not in found:
        _refuse(structure, data, *found.popitem())
    found["individuals"] = found["individuals"] and Individuals(*found["individuals"])
    found["df"], found["edf"] = found.pop("freedom"), found.pop("flexibility")
    return Solved(data, structure, Solution(**found), n_jobs)


def _refuse(structure: Structure, data: ModelData, kind: str, column: int | None) -> NoReturn:
    label = "" if column is None else structure.name_coefficient(column)
    if kind == "unidentified":
        raise PoolrsError(
            f"The pools cannot identify the effect of {label or 'some term'}: "
            + explain_dependence(structure, data, column)
        )
    cause = structure.family.explain_divergence(data.columns, label)
    raise PoolrsError(f"The fit did not converge: {cause}")
