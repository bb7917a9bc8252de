"""Whether weighting the pools is enough, and if not, whether anything can be done."""

from dataclasses import replace

import numpy as np

from .._base.errors import DesignWarning, warn
from .._base.validation import FloatArray
from .._inputs.columns import Columns

_MISPLACED = 0.01
"""If less of a pool's weight than this lies elsewhere than its volume, so does any bias. It
allows for volumes that were rounded."""
_LEAST_WEIGHT = 1e-3
"""Weights under this share of the typical one are all alike to the working model."""
_FEWEST_POOLS = 20
_LEAST_MIXING = 0.02
"""Pools must differ in their mix of weights by this share of the variance that chance gives."""


def mixes_weights(columns: Columns) -> bool:
    """Whether pool mates differ in weight, and their volumes do not follow."""
    if columns.weights is None or len(columns.labels) == len(columns.z):
        return False
    weights = columns.relative_weights()
    totals = columns.pool_totals(weights)
    shares = columns.shares()
    heads = columns.sizes * (shares > 0)
    equal = heads / columns.pool_totals(heads)[columns.codes]
    gaps = np.minimum(
        *(
            columns.pool_totals(np.abs(weights - each * totals[columns.codes]))
            for each in (shares, equal)
        )
    )
    misplaced = 0.5 * gaps[totals > 0] / totals[totals > 0]
    # The plain mean speaks for a small group with low weights, which may be asked about alone.
    return bool(max(misplaced.mean(), 0.5 * gaps.sum() / totals.sum()) > _MISPLACED)


def without_weights(columns: Columns) -> Columns:
    """Return the same study with no sampling weights."""
    return replace(
        columns, roles={role: each for role, each in columns.roles.items() if role != "weight"}
    )


def weight_scores(columns: Columns) -> tuple[FloatArray, FloatArray]:
    """Return each row's log weight, standardised, and a flag for a weight of zero.

    The first is zero on average in the population, and for anyone who is flagged.
    """
    weights = columns.relative_weights()
    own, scores = weights / columns.sizes, np.zeros(len(weights))
    kept = own > 0
    logs = np.log(np.maximum(own[kept] / np.average(own, weights=weights), _LEAST_WEIGHT))
    if np.ptp(logs) > 1e-9:
        spread = np.sqrt(np.cov(logs, aweights=columns.sizes[kept], ddof=0))
        # Rounding keeps equal weights equal, after their division by different head counts.
        scores[kept] = np.round((logs - np.average(logs, weights=weights[kept])) / spread, 9)
    return scores, (~kept & (columns.shares() > 0)).astype(np.float64)


def can_reweight(columns: Columns) -> bool:
    """Whether a fit needs more than weighted pools, and can have it. It warns if it cannot."""
    if not mixes_weights(columns):
        return False
    if len(columns.labels) < _FEWEST_POOLS:
        warn_of_bias(columns, "The pools are too few to show how results vary with them")
        return False
    shares = columns.shares()
    for scores in weight_scores(columns):
        means = columns.pool_totals(shares * scores)
        by_chance = np.mean(shares**2 * (scores - means[columns.codes]) ** 2 / columns.sizes)
        if np.var(means) < _LEAST_MIXING * by_chance * len(shares) / len(means):
            warn_of_bias(columns, "Every pool has about the same mix of them")
            return False
    return True


def warn_of_bias(columns: Columns, cause: str, fix: str = "") -> None:
    """Say that the weights could not be allowed for."""
    name = columns.names.of("weight")
    fix = fix or "Pool people of equal weight, or take volumes in proportion to the weights."
    warn(
        f"The sampling weights ({name}) differ within pools. {cause}, so they only weight whole "
        "pools, and the estimates lean toward the people who were oversampled. " + fix,
        DesignWarning,
    )
