"""The one covariate of a model that was measured with error."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..._base.errors import PoolrsError
from ..._base.validation import FloatArray
from ..._inputs.columns import Columns
from ..._latent.mismeasured import deconvolve
from ..._latent.quadrature import Deconvolution
from ..._latent.readings import check_error
from ..._tables.header import find_column, fold
from ..._tables.study import check_name, check_names
from ..formula.columns import fixed_columns
from ..formula.combinations import Combinations
from ..formula.parser import Formula
from ..formula.structure import Structure
from .data import ModelData


class Request(NamedTuple):
    """`covariate_error`, checked."""

    name: str
    error: float | None
    """None if the readings are to show it."""
    readings: list[str]
    is_positive: bool
    """Whether the formula takes it to be."""


def read_request(request: Any, formula: Formula) -> Request:
    """Check the option against the formula."""
    if not isinstance(request, Mapping) or len(request) != 1:
        raise PoolrsError(
            'covariate_error must name one covariate, with its error as in {"bmi": 1.2}, or with '
            f'the columns that repeat it as in {{"sbp_1": ["sbp_2"]}}. It is {request!r:.60}.'
        )
    ((name, error),) = request.items()
    check_name(name, "The key of covariate_error")
    name = formula.columns[find_column(formula.columns, name, "The formula")]
    grouping = [each.column for term in formula.random for each in term.covariates]
    if name in (*grouping, *formula.dates, *map(str, formula.date_parts)):
        raise PoolrsError(
            f"covariate_error is for an amount, but the formula takes {name} as a label or a date."
        )
    is_positive = any(each.needs_numbers for each in formula.covariates if each.column == name)
    if not isinstance(error, str | list | tuple):
        return Request(name, check_error(error), [], is_positive)
    readings = check_names(
        [name, *([error] if isinstance(error, str) else error)], "covariate_error"
    )
    used = set(map(fold, [formula.response, *formula.columns]))
    if len(readings) < 2 or used & set(map(fold, readings[1:])):
        raise PoolrsError(
            f"covariate_error must list other readings of {name}, in columns that the formula does "
            f"not use, but it has {error!r:.60}."
        )
    return Request(name, None, readings, is_positive)


def true_values(request: Request, formula: Formula, columns: Columns) -> Deconvolution | None:
    """Find the true values that each person may have, given their other columns and their sites."""
    values = {each.name: each.values for each in columns.variables}
    sites = {
        term.name: Combinations.among(values, [x.column for x in term.covariates]).locate(values)
        for term in formula.random
    }
    fixed = fixed_columns(formula, columns)
    return deconvolve(
        fixed, request.name, request.error, is_positive=request.is_positive, sites=sites
    )


def shifts_at(
    latent: Deconvolution | None,
    data: ModelData,
    structure: Structure,
    threads: int,
    coefficients: FloatArray,
) -> list[FloatArray]:
    """List the errors that the estimated distribution leaves in the pools' means."""
    if latent is None:
        return []
    eta, weights = data.etas(structure, coefficients, threads), latent.quadrature.weights
    means = structure.family.link.mean(eta.reshape(weights.shape))
    return latent.shifts(structure.family.contributions(means, weights), data.columns)
