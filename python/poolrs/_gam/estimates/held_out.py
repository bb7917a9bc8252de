"""How well a fit would predict each pool if it had not seen it, from the pool's leverage.

Leaving a pool out moves its mean by -h r / (1 - h), where r is its residual and h its leverage,
and divides the variance of the prediction's error by 1 - h. That is exact for a gaussian model at
the same smoothing, and otherwise right to first order.
"""

import numpy as np

from ..._base.validation import FloatArray
from ..families import Link
from ..solve.solved import Solved
from .diagnostics import fitted_results

_MOST_LEVERAGE = 0.99
"""A pool that alone decides a coefficient counts as if it were predicted this badly."""
_LEAST_LEFT = 0.05
"""Leaving a pool out leaves this share of its mean, where first order would leave none."""
_TINY = 1e-300


def log_densities(solved: Solved) -> tuple[FloatArray, float]:
    """Return the log density of each pool's result, or its log probability if it is no number.

    It is NaN for a pool that does not inform the fit. Beside them is the effective number of
    coefficients. Those behind the sampling weights' offsets have no leverage, so each is charged
    for as in Akaike's criterion.
    """
    found = solved.core.influences(solved.solution, solved.threads)
    pools, kept = found.pools, 1 - np.minimum(found.leverages, _MOST_LEVERAGE)
    results, fitted = solved.columns.pool_results[pools], fitted_results(solved)[pools]
    ratios, logs = (
        np.maximum(1 + found.own_changes, _LEAST_LEFT),
        np.full(len(solved.columns.labels), np.nan),
    )
    if solved.family.has_outcomes:
        lab = solved.data.lab
        gain = lab.sensitivity + lab.specificity - 1
        clear = np.clip((lab.sensitivity - fitted) / gain, _TINY, 1) ** ratios
        chances = np.where(
            results > 0, lab.sensitivity - gain * clear, 1 - lab.sensitivity + gain * clear
        )
        logs[pools] = np.log(np.maximum(chances, _TINY))
    elif (individuals := solved.solution.individuals) is not None:
        spreads = solved.core.log_spreads(solved.solution, individuals, solved.threads)
        sides = solved.columns.censoring[pools]
        logs[pools] = _lognormal(results, sides, fitted * ratios, spreads / np.sqrt(kept))
    else:
        columns, errors = solved.columns, results - fitted - found.own_changes
        variances = columns.pool_totals(columns.shares() ** 2 / columns.sizes)[pools] / kept
        spreads = np.sqrt(variances * max(np.mean(errors**2 / variances), _TINY))
        logs[pools] = _normal(errors / spreads) - np.log(spreads)
    if solved.data.silent is not None:  # such a pool is as sure to show nothing as its fellows
        logs[solved.data.silent] = 0
    hidden = solved.data.reweighting.edf if solved.data.reweighting else 0.0
    return np.asarray(logs - hidden / len(pools)), float(found.leverages.sum()) + hidden


def _normal(scores: FloatArray) -> FloatArray:
    return np.asarray(-0.5 * (scores**2 + np.log(2 * np.pi)))


def _lognormal(
    results: FloatArray, sides: FloatArray, means: FloatArray, spreads: FloatArray
) -> FloatArray:
    """As in the fit, a result of zero or less lies under the least positive one."""
    sides = np.where(results > 0, sides, 1.0)
    results = np.maximum(results, results[results > 0].min())
    scores = np.log(results / means) / spreads + 0.5 * spreads
    beyond = np.log(np.maximum(Link("probit").mean(sides * scores), _TINY))
    return np.asarray(np.where(sides == 0, _normal(scores) - np.log(spreads * results), beyond))
