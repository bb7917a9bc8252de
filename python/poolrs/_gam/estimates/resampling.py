"""A model's estimates in resamples of its study."""

from dataclasses import replace

import numpy as np

from ..._base.crossing import Level, Resamples
from ..._base.validation import FloatArray
from ..._results.bootstrap import Bootstrap
from ..._results.resampling import random_drifts
from ..solve.solved import Solved
from .effects import coefficients_of
from .estimator import Estimator
from .linear import linearised_effects
from .points import Points
from .proxies import needs_proxies
from .random import hidden_variances, level_errors
from .together import effects_together, means_together


def resampled_estimates(
    estimator: Estimator, points: Points, reselect: bool, run: Resamples, threads: int
) -> FloatArray:
    """Return a row for each resample: its statistic at each point, then its coefficients."""
    solved, average = estimator.solved, estimator.average(points, 1)
    link, size = solved.family.scale.link, solved.structure.starts[-1]
    estimator, drifts = estimator.given(points.values), solved.solution.drifts
    refitting = "reselect" if reselect else "together"
    fits = solved.core.bootstrap(
        solved.solution, run, refitting, bool(estimator.statistic), threads
    )
    gains = np.zeros(drifts.shape[1])
    if reweighting := solved.data.reweighting:
        gains[: len(reweighting.gains)] = reweighting.gains
    drawn = random_drifts(np.vstack([drifts, gains]), run)
    fits[:, :size] += drawn[:, :-1]
    if estimator.statistic and (error := solved.data.assay_error):
        # Each resample keeps the assay's error, so its own uncertainty is drawn apart.
        apart = run._replace(key=run.key ^ 1)
        fits[:, size : size + 2] += random_drifts(np.array(error[-2:])[:, None], apart)
    fits, variances = np.hsplit(fits, [fits.shape[1] - len(solved.solution.components)])
    is_whole = solved.structure.empty is None

    def estimates_in(place: int) -> FloatArray:
        if average.random is not None:
            seed = [run.key, run.first + place, 1]
            levels = _drawn_effects(solved, points, fits[place, :size], seed)
            average.random = average.random._replace(effects=levels, variances=variances[place])
        own = _with_scaled_offsets(estimator, 1 - drawn[place, -1])
        return np.asarray(estimator.link.mean(own.values(average, fits[place])))

    is_plain = is_whole and average.random is None and estimator.statistic is None
    background = average.background(solved.solution.coefficients) if is_plain else None
    if background is not None and not needs_proxies(average.split, points, background):
        estimates = means_together(solved, average, background, fits, threads)
    else:
        estimates = np.array([estimates_in(place) for place in range(run.count)])
    if is_whole:
        effects = effects_together(solved, fits[:, :size], threads)
    else:
        effects = np.array([linearised_effects(solved, each[:size], 1)[0] for each in fits])
    return np.hstack([estimates, link.mean(effects)])


def _with_scaled_offsets(estimator: Estimator, factor: float) -> Estimator:
    if (statistic := estimator.statistic) is None or (classes := statistic.classes) is None:
        return estimator
    classes = classes._replace(offsets=factor * classes.offsets)
    return estimator._replace(statistic=statistic._replace(classes=classes))


def _drawn_effects(
    solved: Solved, points: Points, coefficients: FloatArray, seed: list[int]
) -> FloatArray:
    """Draw the levels' effects that go with a resample's coefficients, if the points name any.

    A resample has a site whole or not at all, and so cannot show the error in its own effect.
    """
    solution = solved.solution
    if not any(each.needs(points.values) for each in solved.structure.groupings):
        return solution.effects
    own, hidden = np.random.default_rng(seed).standard_normal((2, len(solution.effects)))
    errors = level_errors(solved).drawn(coefficients - solution.coefficients, own)
    return np.asarray(solution.effects + errors + hidden * np.sqrt(hidden_variances(solved)))


def resamples_at_ends(
    solved: Solved, estimates: FloatArray, distribution: FloatArray, slopes: FloatArray
) -> list[FloatArray]:
    """Put exactly at its end whatever an empty group holds there, as it does in every resample."""
    effects = np.array([row.estimate for row in coefficients_of(solved).values()])
    at_top = solved.family.has_outcomes & (estimates == 1)
    return [
        np.where((own == 0) | ~np.isfinite(own) | is_certain, own, drawn)
        for own, drawn, is_certain in ((estimates, distribution, at_top), (effects, slopes, False))
    ]


def widened(found: Bootstrap, estimator: Estimator, points: Points) -> Bootstrap:
    """Allow for empty groups in the quantiles, since resampling their pools changes nothing."""
    level = Level(found.confidence_level, simultaneous=False)
    limits = estimator.interval(points, level, (found.low, found.high))
    errors = np.where(np.isnan(limits.standard_error), np.nan, found.standard_error)
    mean = np.where(np.isinf(limits.estimate) | (limits.estimate == 1), limits.estimate, found.mean)
    return replace(found, mean=mean, low=limits.low, high=limits.high, standard_error=errors)
