"""The one covariate of a model that was measured with error."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import PoolrsError
from .._base.validation import FloatArray
from .._inputs.columns import Columns
from .._latent.readings import check_error, repeated, single
from .._latent.selves import Deconvolution
from .._tables.header import find_column, fold
from .._tables.study import check_name, check_names
from .family import BINARY
from .formula import Formula
from .structure import Structure
from .study import Study


class Request(NamedTuple):
    """`covariate_error`, checked."""

    name: str
    error: float | None
    """None if the readings are to show it."""
    readings: list[str]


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
    if not isinstance(error, str | list | tuple):
        return Request(name, check_error(error), [])
    readings = check_names(
        [name, *([error] if isinstance(error, str) else error)], "covariate_error"
    )
    used = set(map(fold, [formula.response, *formula.columns]))
    if len(readings) < 2 or used & set(map(fold, readings[1:])):
        raise PoolrsError(
            f"covariate_error must list other readings of {name}, in columns that the formula does "
            f"not use, but it has {error!r:.60}."
        )
    return Request(name, None, readings)


def deconvolve(request: Request, formula: Formula, columns: Columns) -> Deconvolution | None:
    """Find each person's possible selves, unless the error is zero."""
    name, others = request.name, {each.name: each for each in columns.variables}
    own, functions = (
        others.pop(name),
        {each.function for each in formula.covariates if each.column == name},
    )
    if own.levels is not None:
        raise PoolrsError(f"covariate_error is for a number, but {name} holds categories.")
    if columns.readings is None:
        readings = single(own.values, request.error or 0.0)
    else:
        readings = repeated(name, columns.readings)
    if readings.error <= 1e-9 * np.ptp(own.values):
        return None
    positive = own.values[own.values > 0]
    lowest = positive.min() / 2 if "log" in functions and len(positive) else -np.inf
    return Deconvolution(name, readings, list(others.values()), lowest)


def shifts_at(
    latent: Deconvolution | None,
    study: Study,
    structure: Structure,
    threads: int,
    coefficients: FloatArray,
) -> list[FloatArray]:
    """List the errors that the estimated distribution leaves in the pools' means."""
    if latent is None:
        return []
    inputs = structure.inputs({each.name: each.values for each in study.rows.variables})
    blocks, chances = range(len(structure.blocks)), latent.selves.chances
    eta = structure.predictor.evaluate(blocks, inputs, chances.size, coefficients, threads)
    means = structure.family.mean(eta.reshape(chances.shape))
    if structure.family == BINARY:  # the core pools -log(1 - prevalence), which changes by this
        means = means / np.sum(chances * (1 - means), axis=1, keepdims=True)
    return latent.shifts(means, study.columns)
