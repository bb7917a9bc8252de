"""How well each pool is fitted, and how much it moves the fit."""

import numpy as np

from ..._base.validation import FloatArray
from ..._results.table import Table
from ..solve.solved import Solved, remembered
from .random import means_over, random_effects_of


@remembered
def fitted_results(solved: Solved) -> FloatArray:
    """Return what each pool is expected to read, or NaN if a member is outside a curve's range."""
    data, structure, values = solved.data, solved.structure, solved.data.values
    etas = data.etas(structure, solved.solution.coefficients, solved.threads)
    effects = (random := random_effects_of(solved)) and random.at(values, len(etas))
    means = means_over(solved.family.link, etas, effects, solved.threads)
    for name in structure.smoothed:
        _, low, high = structure.extents[name]
        means[(values[name] < low) | (values[name] > high)] = np.nan
    return solved.family.expected_results(data.columns, data.by_person(means), data.lab)


@remembered
def influence_of(solved: Solved) -> Table:
    """See `GamFit.influence`."""
    columns, fitted = solved.columns, fitted_results(solved)
    found = solved.core.influences(solved.solution, solved.threads)
    residual, leverage, standardised, change = measures = np.zeros((4, len(columns.labels)))
    residual[:], standardised[:] = columns.pool_results - fitted, np.nan
    residual[columns.censoring != 0] = np.nan
    measures[:, found.pools] = found.residuals, found.leverages, found.standardised, found.changes
    if solved.family.has_outcomes:  # the core's are on the scale that it pools on
        residual[:] = columns.pool_results - fitted
    return Table(
        {
            "pool": columns.labels,
            "result": columns.pool_results,
            "fitted": fitted,
            "residual": residual,
            "standardised_residual": standardised,
            "leverage": leverage,
            "change": change,
        }
    )


def residuals_of(solved: Solved) -> FloatArray:
    """See `GamFit.residuals`."""
    if solved.columns.censoring.any():
        return np.array(influence_of(solved)["residual"])
    return solved.columns.pool_results - fitted_results(solved)
