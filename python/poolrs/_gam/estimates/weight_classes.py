"""How people with the same covariates differ by their sampling weights.

The offsets of `_weighting` leave a mean as it is, but they spread people out, and so move every
other statistic. They are put in a few classes. Each class's share of the population at a point is
an additive function of the point's columns, which holds nobody's data.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ..._base.validation import FloatArray
from ..solve.data import People

_CLASSES = 12
_BANDS = 6
"""A number's effect on the shares is interpolated between so many bands of people."""
_SWEEPS = 3


class WeightClasses(NamedTuple):
    """The classes' offsets, and their shares."""

    offsets: FloatArray
    shares: FloatArray
    """Among everyone."""
    effects: dict[str, FloatArray]
    """For each column, rows that hold one of its values and what that adds to each share."""

    def at(self, values: Mapping[str, FloatArray], size: int) -> tuple[FloatArray, FloatArray]:
        """Return a row of offsets, which keep the mean, and a row of shares, for each point."""
        shares = np.tile(self.shares, (size, 1))
        for name, table in self.effects.items():
            known = np.nan_to_num(values[name])
            shares += np.transpose([np.interp(known, table[:, 0], each) for each in table.T[1:]])
        shares = np.maximum(shares, 0)
        shares /= shares.sum(axis=1, keepdims=True)
        return self.offsets - np.log(shares @ np.exp(self.offsets))[:, None], shares


def find_classes(people: People, given: Collection[str], categorical: set[str]) -> WeightClasses:
    """Put the offsets in classes, and fit their shares to the columns that points will have."""
    offsets, weights = people.offsets, people.weights
    assert offsets is not None
    low, high = np.quantile(offsets, [0.002, 0.998])
    edges = np.linspace(low, high, _CLASSES + 1)[1:-1]
    classes = np.unique(np.searchsorted(edges, offsets), return_inverse=True)[1]
    totals = np.bincount(classes, weights)
    left = (classes == np.arange(len(totals))[:, None]) - totals[:, None] / totals.sum()
    bands, tables = {}, {}
    for name in given:
        values = people.values[name]
        edges = np.quantile(values, np.arange(1, _BANDS) / _BANDS)
        keys = values if name in categorical else np.searchsorted(edges, values)
        bands[name] = codes = np.unique(keys, return_inverse=True)[1]
        tables[name] = np.zeros((codes.max() + 1, 1 + len(totals)))
        tables[name][:, 0] = np.bincount(codes, weights * values) / np.bincount(codes, weights)
    for name, codes in list(bands.items()) * _SWEEPS:
        steps = np.array([np.bincount(codes, weights * each) for each in left])
        steps = steps / np.bincount(codes, weights)
        tables[name][:, 1:] += steps.T
        left -= steps[:, codes]
    centres = np.bincount(classes, weights * offsets) / totals
    return WeightClasses(centres, totals / totals.sum(), tables)
