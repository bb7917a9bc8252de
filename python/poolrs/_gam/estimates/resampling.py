"""A model's estimates in resamples of its study."""

import numpy as np

from ..._base.crossing import Resamples
from ..._base.validation import FloatArray
from ..._results.resampling import random_drifts
from .estimator import Estimator
from .linear import linearised_effects
from .points import Points


def resampled_estimates(
    estimator: Estimator, points: Points, reselect: bool, run: Resamples, threads: int
) -> FloatArray:
    """Return a row for each resample: its statistic at each point, then its coefficients."""
    solved, average = estimator.solved, estimator.average(points, 1)
    family, size, rows = solved.family, solved.structure.starts[-1], []
    fits = solved.core.bootstrap(solved.solution, run, reselect, bool(estimator.statistic), threads)
    fits[:, :size] += random_drifts(solved.solution.drifts, run)
    for found in fits:
        effects = family.scale.link.mean(linearised_effects(solved, found[:size], 1)[0])
        rows.append(np.append(family.link.mean(estimator.values(average, found)), effects))
    return np.array(rows)
