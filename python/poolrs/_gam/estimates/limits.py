"""Confidence intervals, by the delta method and, where results are few, from the likelihood."""

from typing import Any, NamedTuple

import numpy as np

from ..._base.crossing import Level
from ..._base.validation import FloatArray
from ..._core import critical_values, df_of_each, joint_df, wald_p_value
from ..families import Link
from ..solve.solved import Solved
from .profile import Shape, profile_margins
from .random import LevelSlopes
from .sampling import SamplingError

POINTWISE = Level(0.95, simultaneous=False)


class Limits(NamedTuple):
    """Estimates with their confidence limits."""

    estimate: FloatArray
    low: FloatArray
    high: FloatArray
    standard_error: FloatArray


def confidence_limits(
    solved: Solved,
    values: FloatArray,
    gradients: FloatArray,
    link: Link,
    level: Level,
    path: Any = None,
    sampling: SamplingError | None = None,
    named: LevelSlopes | None = None,
    shape: Shape | None = None,
) -> Limits:
    """Form limits on the scale of a link, and take them through it.

    They are symmetric unless the `shape` lets the likelihood speak.
    A band is narrowest if `path` visits the points in an order that keeps neighbours together.
    """
    size = gradients.shape[1]
    images = gradients @ solved.solution.covariance[:size, :size]
    variances = np.maximum(np.einsum("ij,ij->i", images, gradients), 0)
    dfs = degrees_of_freedom(solved, gradients)
    if named is not None and (own := named.covariances(solved)[0]).any():
        # The levels' own errors rest on the dispersion, which has the most degrees of freedom.
        variances, most = variances + own, solved.solution.df
        shares = 1 - np.divide(own, variances, out=np.zeros(len(own)), where=own > 0)
        dfs = 1 / (shares**2 * (1 / dfs - 1 / most) + 1 / most)
    if sampling is not None:
        variances, dfs = sampling.added_to(variances, dfs)
    errors = np.where(np.isnan(values) | np.isnan(dfs), np.nan, np.sqrt(variances))
    if level.simultaneous:
        path = np.arange(len(values)) if path is None else path
        path = path[errors[path] > 0]
        shared = np.einsum("ij,ij->i", images[path[1:]], gradients[path[:-1]])
        if named is not None:
            shared += named.covariances(solved, path)[1, 1:]
        if sampling is not None:
            shared += sampling.shared(path[1:], path[:-1])
        correlations = np.abs(shared) / (errors[path[1:]] * errors[path[:-1]])
        angles, margins = np.append(np.nan, np.arccos(np.minimum(correlations, 1))), errors.copy()
        margins[path] *= critical_values(angles, dfs[path], level)
    else:
        distinct, places = np.unique(dfs, return_inverse=True)
        margins = critical_values(np.full(len(distinct), np.nan), distinct, level)[places] * errors
    estimate = link.mean(values)
    down = up = margins
    if shape is not None:
        down, up = profile_margins(solved, shape, link, values, gradients, errors, margins)
    low = np.where(np.isinf(down), link.ends[0], link.mean(values - down))
    high = np.where(np.isinf(up), link.ends[1], link.mean(values + up))
    return Limits(estimate, low, high, errors * link.slope(estimate))


def degrees_of_freedom(solved: Solved, gradients: FloatArray) -> FloatArray:
    """Return each estimate's own count. It is NaN if the estimate rests on one cluster."""
    most, own = solved.solution.df, solved.solution.satterthwaite
    if own is None:
        return np.full(len(gradients), most)
    return df_of_each(own, gradients[:, : len(own.root)], most, solved.threads)


def wald_test(solved: Solved, values: FloatArray, gradients: FloatArray) -> float:
    """Return the p-value for some estimates all being zero."""
    solution, size = solved.solution, gradients.shape[1]
    covariance = gradients @ solution.covariance[:size, :size] @ gradients.T
    wald = values @ np.linalg.lstsq(covariance, values, rcond=None)[0]
    df, own = solution.df, solution.satterthwaite
    if own is not None:
        df = joint_df(own, gradients[:, : len(own.root)], df)
    return wald_p_value(float(wald), len(values), df)
