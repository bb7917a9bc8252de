"""Predictions. An empty group's held predictor stands for an end of the mean's range."""

import numpy as np

from ..._base.validation import FloatArray
from ..formula.empty import FAR
from .averaging import Background, Split
from .points import Points
from .statistics import Statistic

_CERTAIN = 1 - 1e-12
"""The links give no chance between this and one."""


def predictions(
    statistic: Statistic | None,
    split: Split,
    points: Points,
    background: Background,
    coefficients: FloatArray,
    threads: int,
) -> FloatArray:
    """Return the mean or a statistic. From a held predictor it is exactly 0, 1 or infinite."""
    at = points, background, coefficients, threads
    if statistic is None:
        values = split.means(*at)
    else:
        values = np.asarray(statistic.link.mean(statistic.values(split, *at)))
    if (empty := split.structure.empty) is None:
        return values
    if statistic and statistic.name == "geometric_mean":  # any one person can take it to an end
        for rows, _, etas in split.pairs(*at):
            is_there, gaps = split.shares(points, rows, background) > 0, etas - np.log(empty.usual)
            at_zero, at_top = ((is_there & (sign * gaps > FAR)).any(axis=1) for sign in (-1, 1))
            ends = [at_zero & at_top, at_zero, at_top]
            values[rows] = np.select(ends, [np.nan, 0.0, np.inf], values[rows])
    if split.structure.family.has_outcomes or (statistic and statistic.threshold):
        return rounded_shares(values)
    ends = [values < empty.usual * np.exp(-FAR), values > empty.usual * np.exp(FAR)]
    return np.select(ends, [0.0, np.inf], values)


def rounded_shares(shares: FloatArray) -> FloatArray:
    """Round those that only a held predictor gives to 0 or 1."""
    return np.select([shares < np.exp(-FAR), shares > _CERTAIN], [0.0, 1.0], shares)
