"""The serum that NHANES really pooled."""

import gzip

import pandas as pd

from populations import SHARED

FOLDER = SHARED / "nhanes"
ROLES = {"pool": "pool", "volume": "weight", "weight": "weight"}
AGE_BANDS = [20, 40, 60]
UNJOINABLE = "DOXPOL_G"
"""It numbers its pools differently from POOLTF_G."""


def analytes():
    """Each pooled table's name, with each of its columns of results."""
    for path in sorted(FOLDER.glob("*POL_?.xpt.gz")):
        if (name := path.name.split(".")[0]) != UNJOINABLE:
            with gzip.open(path) as file:
                frame = pd.read_sas(file, format="xport")
            for column in frame.filter(regex="^LB[CX]"):
                if frame[column].notna().any():
                    yield name, column
