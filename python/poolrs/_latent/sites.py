"""What the readings of the others at a person's site say of that person's true value.

Where sites differ in the true covariate, a reading must be drawn toward its own site's level.
Drawing it toward everyone's would shrink the differences between sites, which the pools see almost
without error, and so overstate the slope.
"""

import numpy as np

from .._base.validation import FloatArray, IntArray
from .readings import Readings

_LEAST_WITHIN = 0.5
"""Readings that differ within sites by less than this share of their error's variance were sorted
into them, or share one error. The others then add nothing to a person's own."""


def level_of_others(readings: Readings, sites: IntArray) -> FloatArray | None:
    """Predict each site's level without the person, by the one-way analysis of variance.

    It is None if the sites do not differ, or if the others' readings say nothing new.
    """
    values, counts = readings.means - readings.means.mean(), np.bincount(sites)
    totals, n, n_sites = np.bincount(sites, values), len(values), len(counts)
    if not 1 < n_sites < n:
        return None
    explained = np.sum(totals**2 / counts)
    within = (values @ values - explained) / (n - n_sites)
    between = (explained - (n_sites - 1) * within) / (n - counts @ counts / n)
    if between <= 0 or within < _LEAST_WITHIN * readings.error**2 * np.mean(1 / readings.counts):
        return None
    return np.asarray((totals[sites] - values) / (counts[sites] - 1 + within / between))
