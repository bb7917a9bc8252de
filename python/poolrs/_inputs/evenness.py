"""Noticing that pools fill the space of several covariates more evenly than chance allows.

Sum a wave exp(i w.x) over each pool. If pools are independent draws, from any distribution, the
square of the total of those sums is on average at least the total of their squares. If people were
drawn and then pooled with their neighbours, it is only that of independent people, which is much
less for a wave that is longer than a pool is wide. Turning each pool's sum by a random angle shows
what chance gives.
"""

import numpy as np

from .._base.validation import FloatArray, IntArray
from .columns import Columns

_ALIKE = 0.5
"""Pool mates are alike in a number if they hold under this share of its variance."""
_SHARED = 0.75
"""They are alike in a category if two of them share it more often than this."""
_FREQUENCIES = 1.1, 2.1
"""In radians for a standard deviation within pools. Tuned on designed pools of NHANES's people."""
_N_WAVES, _N_TURNS = 512, 64
_FEWEST_POOLS, _MOST_POOLS, _MOST_ROWS = 30, 600, 8000
_SURE = 4.0
"""In standard errors."""


def is_too_even(columns: Columns, numbers: list[FloatArray]) -> bool:
    """Whether the pools cannot be independent draws. `numbers` vary within some pools."""
    codes, sizes, rng = columns.codes, np.bincount(columns.codes), np.random.default_rng(0)
    count = min(len(sizes), _MOST_POOLS, int(_MOST_ROWS / sizes.mean()))
    if count < _FEWEST_POOLS or not (scores := _alike_scores(numbers, codes, sizes)):
        return False
    # Thinning the pools would undo their evenness, so a large study is seen through a window.
    distances = sum((np.bincount(codes, own) / sizes) ** 2 for own in scores)
    places = np.argsort(np.argsort(distances, kind="stable"))[codes]
    rows = np.flatnonzero(places < count)
    rows = rows[np.argsort(places[rows], kind="stable")]
    is_mate = np.diff(places[rows]) == 0
    if not is_mate.any() or len(rows) > 2 * _MOST_ROWS:
        return False

    waves = rng.normal(size=(len(scores), _N_WAVES))
    waves *= rng.uniform(*_FREQUENCIES, _N_WAVES) / np.linalg.norm(waves, axis=0)
    angles = np.column_stack([own[rows] for own in scores]) @ waves
    for variable in (each for each in columns.variables if each.levels):
        _, own, counts = np.unique(variable.values[rows], return_inverse=True, return_counts=True)
        if np.mean(np.diff(own)[is_mate] == 0) > _SHARED:
            by_size = np.argsort(np.argsort(counts, kind="stable"))  # names must not matter
            angles += rng.uniform(0, 2 * np.pi, (len(counts), _N_WAVES))[by_size[own]]
    starts, angles = np.flatnonzero(np.append(True, ~is_mate)), angles.astype(np.float32)
    sums = np.add.reduceat(np.cos(angles), starts) + 1j * np.add.reduceat(np.sin(angles), starts)
    turns = np.exp(2j * np.pi * rng.random((_N_TURNS + 1, count)))
    turns[0] = 1
    ratios = np.abs(turns @ sums) ** 2 / np.sum(np.abs(sums) ** 2, axis=0)
    found, *by_chance = np.mean(np.exp(-ratios), axis=1)
    return bool(found > np.mean(by_chance) + _SURE * np.std(by_chance))


def _alike_scores(numbers: list[FloatArray], codes: IntArray, sizes: IntArray) -> list[FloatArray]:
    """Return those in which mates are alike, with unit variance within pools.

    Ranks would not do, since they are even whatever the pools.
    """
    found = []
    for values in numbers:
        left = values - (np.bincount(codes, values) / sizes)[codes]
        if 0 < (within := left @ left / (len(codes) - len(sizes))) < _ALIKE * values.var():
            found.append((values - np.median(values)) / np.sqrt(within))
    return found
