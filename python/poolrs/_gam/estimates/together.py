"""Means in many resamples at once, for a model without empty groups.

Each function takes a row of coefficients for each resample, and returns a row for each. No row
depends on the others, so batches of any size give the same bits.
"""

import numpy as np

from ..._base.validation import FloatArray, IntArray
from ..._core import resampled_sums
from ..families import Link
from ..solve.data import People
from ..solve.solved import Solved
from .averaging import Average, Background, Groups
from .linear import Sides, everyone_at, link_differences, repeated_differences
from .random import random_effects_of

_CELLS = 1 << 21
"""The most sums that are held at once."""
_NODES = 20
"""Of the quadrature over random effects. It gives a ratio to 0.1% if their deviation is two."""


def means_together(
    solved: Solved, average: Average, background: Background, fits: FloatArray, threads: int
) -> FloatArray:
    """Return the mean at each of the average's points, if there is no random effect."""
    split, points, fitted = average.split, average.points, solved.solution.coefficients
    means, count = np.empty((len(fits), points.size)), len(background.shares)
    step = max(_CELLS // count, 1)
    for own in (slice(first, first + step) for first in range(0, len(fits), step)):
        offsets = None if average.is_plain else _offsets(solved, average, fits[own], threads)
        for rows, inputs, etas in split.pairs(points, background, fitted, threads):
            shares = np.where(np.isnan(etas), np.nan, split.shares(points, rows, background))
            parts, places = [(split.given + split.mixed, inputs)], np.arange(etas.size) // count
            means[own, rows] = _sums(
                solved,
                solved.family.link,
                parts,
                shares.ravel(),
                places,
                fits[own],
                threads,
                offsets,
            )
    return means


def _offsets(solved: Solved, average: Average, fits: FloatArray, threads: int) -> FloatArray:
    """Return what the left-out columns add for each group."""
    link, groups = solved.family.scale.link, average.groups
    parts = [(average.split.free, solved.structure.inputs(solved.data.people.values))]
    sums = _sums(solved, link, parts, average.weights, groups.codes, fits, threads)
    return np.asarray(link.predictor(sums / groups.totals))


def effects_together(solved: Solved, fits: FloatArray, threads: int) -> FloatArray:
    """Return the reported coefficients, on the scale of their limits."""
    structure, people, link = solved.structure, solved.data.people, solved.family.link
    if solved.family.is_collapsible:
        found = [(fits * row).sum(axis=1) for row in link_differences(solved)]
        return np.reshape(found, (len(found), len(fits))).T
    fixed = {name: people.values[name] for name in structure.formula.fixed_columns}
    alike = Groups(structure, people, list(fixed.values()), [], link)
    effects, shares = _quadrature(solved)
    members, offsets = np.repeat(alike.members, len(shares)), np.tile(effects, (len(fits), 1))
    values = {name: each[members] for name, each in fixed.items()}
    totals, everyone = (
        np.outer(alike.totals, shares).ravel(),
        np.zeros(len(members), dtype=np.int64),
    )
    distinct = People(values, totals, totals)

    def log_means(levels: dict[str, FloatArray], shifts: dict[int, float]) -> FloatArray:
        means = [
            _sums(solved, link, parts, weights, everyone, fits, threads, offsets)[:, 0]
            / weights.sum()
            for parts, weights in everyone_at(structure, distinct, levels, shifts)
        ]
        return np.log(means)

    found = [
        repeated_differences(structure, part, log_means)
        for part in structure.linear_parts
        if part.blocks
    ]
    return np.vstack([np.empty((0, len(fits))), *found]).T


def _quadrature(solved: Solved) -> tuple[FloatArray, FloatArray]:
    """Return values of the sum of the random effects, and the population's share at each."""
    if (random := random_effects_of(solved)) is None:
        return np.zeros(1), np.ones(1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    return random.means.sum() + np.sqrt(random.variances.sum()) * nodes, weights / weights.sum()


def _sums(
    solved: Solved,
    link: Link,
    parts: Sides,
    weights: FloatArray,
    groups: IntArray,
    fits: FloatArray,
    threads: int,
    offsets: FloatArray | None = None,
) -> FloatArray:
    return resampled_sums(
        solved.structure.predictor,
        link.name,
        parts,
        weights,
        groups,
        int(groups.max()) + 1,
        np.ascontiguousarray(fits),
        np.zeros((len(fits), 1)) if offsets is None else offsets,
        threads,
    )
