"""One prevalence for each group of pools that read positive or negative."""

from typing import NamedTuple

import numpy as np

from .._base.validation import FloatArray, IntArray
from .._core import prevalences

METHODS = ("firth", "mle")


class Tallies(NamedTuple):
    """Rows that each stand for some pools of one size, in one group."""

    groups: IntArray
    """Numbered from 0, with none left out."""
    sizes: FloatArray
    pools: FloatArray
    positives: FloatArray

    def totals(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Count each group's pools, its positive ones, and its individuals."""
        counts = self.pools, self.positives, self.pools * self.sizes
        pools, positives, individuals = (
            np.bincount(self.groups, each).astype(np.float64) for each in counts
        )
        return pools, positives, individuals


def group_rates(
    tallies: Tallies,
    accuracy: tuple[float, float],
    method: str = "firth",
    confidence_level: float = 0.95,
    threads: int = 1,
) -> FloatArray:
    """Return the groups' prevalences, lower limits and upper limits, as three rows.

    `accuracy` is the test's sensitivity and specificity.
    """
    # Equal sizes are merged in a fixed order, so the layout of the rows cannot change a bit.
    order = np.lexsort((tallies.sizes, tallies.groups))
    groups, sizes, pools, positives = (each[order] for each in tallies)
    firsts = np.flatnonzero(np.append(True, (np.diff(groups) != 0) | (np.diff(sizes) != 0)))
    merged = [sizes[firsts], np.add.reduceat(pools, firsts), np.add.reduceat(positives, firsts)]
    starts = np.searchsorted(groups[firsts], np.arange(groups[-1] + 2)).tolist()
    triples = np.column_stack(merged).ravel().astype(np.float64)
    return (
        prevalences(triples, starts, accuracy, method, confidence_level, threads).reshape(-1, 3).T
    )
