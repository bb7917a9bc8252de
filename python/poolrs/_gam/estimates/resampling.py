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
    estimator, drifts = estimator.given(points.values), solved.solution.drifts
    fits = solved.core.bootstrap(solved.solution, run, reselect, bool(estimator.statistic), threads)
    gains = np.zeros(drifts.shape[1])
    if reweighting := solved.data.reweighting:
        gains[: len(reweighting.gains)] = reweighting.gains
    drawn = random_drifts(np.vstack([drifts, gains]), run)
    fits[:, :size] += drawn[:, :-1]
    for found, gain in zip(fits, drawn[:, -1], strict=True):
        effects = family.scale.link.mean(linearised_effects(solved, found[:size], 1)[0])
        values = _with_scaled_offsets(estimator, 1 - gain).values(average, found)
        rows.append(np.append(estimator.link.mean(values), effects))
    return np.array(rows)


def _with_scaled_offsets(estimator: Estimator, factor: float) -> Estimator:
    if (statistic := estimator.statistic) is None or (classes := statistic.classes) is None:
        return estimator
    classes = classes._replace(offsets=factor * classes.offsets)
    return estimator._replace(statistic=statistic._replace(classes=classes))
