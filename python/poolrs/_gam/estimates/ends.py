"""Predictions. An empty group's held predictor stands for an end of the mean's range."""

import numpy as np

from ..._base.validation import FloatArray
from ..formula.empty import FAR
from ..formula.structure import Structure
from .averaging import Background, Split
from .points import Points
from .proxies import link_values, needs_proxies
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
    if statistic is None and not needs_proxies(split, points, background):
        values = split.means(*at)
    else:
        link = (statistic or split.structure.family).link
        values = np.asarray(link.mean(link_values(statistic, split, *at)))
    empty = split.structure.empty
    if empty and statistic and statistic.name == "geometric_mean":
        # Any one person can take it to an end. Categories alone say who is in an empty group.
        known = np.flatnonzero(~np.isnan(values))
        names = sorted(split.structure.categorical & set(points.values))
        keys = np.column_stack([0 * known, *(points.values[name][known] for name in names)])
        _, firsts, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        few, ends = points.take(known[firsts]), np.empty((2, len(firsts)), dtype=bool)
        for rows, _, etas in split.pairs(few, *at[1:]):
            is_there, gaps = split.shares(few, rows, background) > 0, etas - np.log(empty.usual)
            ends[:, rows] = [(is_there & (sign * gaps > FAR)).any(axis=1) for sign in (-1, 1)]
        at_zero, at_top = ends[:, places.reshape(-1)]
        cases = [at_zero & at_top, at_zero, at_top]
        values[known] = np.select(cases, [np.nan, 0.0, np.inf], values[known])
    return at_ends(statistic, split.structure, values)


def usual_range(statistic: Statistic | None, structure: Structure) -> tuple[float, float, float]:
    """Return the range that only a held predictor leaves, and the value past the top of that."""
    if structure.empty is None:
        return -np.inf, np.inf, np.inf
    if structure.family.has_outcomes or (statistic and statistic.threshold):
        return float(np.exp(-FAR)), _CERTAIN, 1.0
    return structure.empty.usual * np.exp(-FAR), structure.empty.usual * np.exp(FAR), np.inf


def at_ends(statistic: Statistic | None, structure: Structure, values: FloatArray) -> FloatArray:
    """Move the values beyond `usual_range` to their ends, in place."""
    if structure.empty is not None:
        low, high, top = usual_range(statistic, structure)
        values[values < low], values[values > high] = 0.0, top
    return values


def rounded_shares(shares: FloatArray) -> FloatArray:
    """Round those that only a held predictor gives to 0 or 1."""
    return np.select([shares < np.exp(-FAR), shares > _CERTAIN], [0.0, 1.0], shares)
