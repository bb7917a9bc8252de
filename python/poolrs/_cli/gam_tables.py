"""A model's results as columns to write, and as JSON."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.records import apart_from
from .._gam.estimates.estimator import Estimator
from .._gam.estimates.points import decode
from .._gam.estimates.terms import term_estimates
from .._gam.fit import GamFit
from .._gam.report.cautions import cautions
from .._inputs.dates import date_texts


def _terms(
    estimator: Estimator,
) -> list[tuple[str, str, dict[str, NDArray[Any]], dict[str, NDArray[Any]]]]:
    """For each term: its name, what is estimated, its coded points, and the estimates."""
    formula = estimator.solved.structure.formula
    terms = [*(formula.terms or [None]), *formula.random]
    found = [(str(term or 1), *term_estimates(estimator, term)) for term in terms]
    return [
        (
            name,
            quantity,
            points.values,
            dict(zip(("estimate", "low", "high"), limits, strict=False)),
        )
        for name, points, limits, quantity in found
    ]


def _cells(estimator: Estimator, name: str, values: NDArray[Any]) -> NDArray[Any]:
    """Decode a column, with dates as ISO text."""
    structure = estimator.solved.structure
    if name not in structure.dates:
        return decode(structure, name, values)
    return np.array([text or None for text in date_texts(values)], dtype=object)


def term_columns(estimator: Estimator) -> list[tuple[str, NDArray[Any]]]:
    """Stack the terms. A column is empty in the rows where it is averaged over."""
    names, quantities, points, limits = zip(*_terms(estimator), strict=True)
    sizes = [len(each["estimate"]) for each in limits]

    def stacked(parts: Any, name: str) -> NDArray[Any]:
        return np.concatenate(
            [each.get(name, np.full(size, np.nan)) for each, size in zip(parts, sizes, strict=True)]
        )

    columns = estimator.solved.structure.formula.columns
    headings = apart_from(columns, ["term", "quantity", *limits[0]])
    return [
        ("term", np.repeat(np.array(names, dtype=object), sizes)),
        ("quantity", np.repeat(np.array(quantities, dtype=object), sizes)),
        *(
            (heading, _cells(estimator, name, stacked(points, name)))
            for heading, name in zip(headings, columns, strict=True)
        ),
        *((name, stacked(limits, name)) for name in limits[0]),
    ]


def describe(fit: GamFit, estimator: Estimator) -> dict[str, Any]:
    """Put a fit in plain lists and mappings."""
    return {
        "formula": fit.formula,
        "family": fit.family,
        "n_individuals": fit.n_individuals,
        "n_pools": fit.n_pools,
        "variance_power": fit.variance_power,
        "covariate_error": fit.covariate_error,
        "coefficients": {name: row._asdict() for name, row in fit.coefficients.items()},
        "variance_components": {
            name: row._asdict() for name, row in fit.variance_components.items()
        },
        "tests": {name: row._asdict() for name, row in fit.tests.items()},
        "terms": {
            name: {
                "quantity": quantity,
                "at": {
                    column: _cells(estimator, column, values).tolist()
                    for column, values in points.items()
                },
                **{heading: values.tolist() for heading, values in limits.items()},
            }
            for name, quantity, points, limits in _terms(estimator)
        },
        "notes": cautions(estimator),
    }
