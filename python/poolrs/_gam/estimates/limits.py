"""Confidence intervals, by the delta method."""

from typing import Any, NamedTuple

import numpy as np

from ..._base.crossing import Level
from ..._base.validation import FloatArray
from ..._core import critical_value
from ..families import Link
from ..solve.solved import Solved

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
) -> Limits:
    """Form symmetric limits on the scale of a link, and take them through it.

    A band is narrowest if `path` visits the points in an order that keeps neighbours together.
    """
    size = gradients.shape[1]
    images = gradients @ solved.solution.covariance[:size, :size]
    errors = np.sqrt(np.maximum(np.einsum("ij,ij->i", images, gradients), 0))
    errors[np.isnan(values)] = np.nan
    angles = [np.nan]
    if level.simultaneous:
        path = np.arange(len(values)) if path is None else path
        path = path[errors[path] > 0]
        shared = np.einsum("ij,ij->i", images[path[1:]], gradients[path[:-1]])
        correlations = np.abs(shared) / (errors[path[1:]] * errors[path[:-1]])
        angles += np.arccos(np.minimum(correlations, 1)).tolist()
    margins = critical_value(angles, solved.solution.df, level) * errors
    estimate = link.mean(values)
    low, high = link.mean(values - margins), link.mean(values + margins)
    return Limits(estimate, low, high, errors * link.slope(estimate))
