"""The serum that NHANES really pooled."""

import gzip

import numpy as np
import pandas as pd

import poolrs
from populations import SHARED

FOLDER = SHARED / "nhanes"
ROLES = {"pool": "pool", "volume": "weight", "weight": "weight"}
AGE_BANDS = [20, 40, 60]
UNJOINABLE = "DOXPOL_G"
"""It numbers its pools differently from POOLTF_G."""


def frames():
    """Each pooled table's name, with each of its analytes and that analyte's people."""
    for path in sorted(FOLDER.glob("*POL_?.xpt.gz")):
        if (name := path.name.split(".")[0]) != UNJOINABLE:
            with gzip.open(path) as file:
                frame = pd.read_sas(file, format="xport")
            for column in frame.filter(regex="^LB[CX]"):
                if frame[column].notna().any():
                    yield name, column, poolrs.nhanes.read_frame(FOLDER, name, analyte=column)


def band_means(frame, values):
    """The weighted mean in each band of age, and its standard error. No pool spans two bands."""
    bands, weights = np.digitize(frame.age, AGE_BANDS), frame.weight.to_numpy()
    totals, pools = np.bincount(bands, weights), frame.pool.factorize()[0]
    means = np.bincount(bands, weights * values) / totals
    by_pool = np.bincount(pools, weights * (values - means[bands]))
    squares = np.bincount(bands, by_pool[pools] ** 2 / np.bincount(pools)[pools])
    return means, np.sqrt(squares) / totals
