"""The fall of PCBs in blue mussels of the north-east Atlantic: a table and a figure.

The file is the extract of OSPAR's monitoring data that comes with HARSAT (osparcomm/HARSAT, CC BY
4.0). Each row is one result for one pool of animals, from a station that may have many pools.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import poolrs

parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
parser.add_argument("file", type=Path)
parser.add_argument("--output", type=Path, default=Path("mussels.png"))
arguments = parser.parse_args()

fits = poolrs.gam_each(
    "Value ~ Date + (1 | StationName)",
    arguments.file,
    each="PARAM",
    where={
        "PARAM": ["CB101", "CB118", "CB138", "CB153"],
        "Species": "Mytilus edulis",
        "BASIS": "W",
        "MUNIT": "ug/kg",
    },
    size="NOINP",
    below_limit={"QFLAG": ["<", "D", "Q", "<~D"]},
)

rows = {}
for name, fit in fits.items():
    year, stations = fit.coefficients["Date"], fit.variance_components["StationName"]
    falls = [100 * (1 - ratio) for ratio in (year.estimate, year.high, year.low)]
    factors = np.exp([stations.estimate, stations.low, stations.high])
    rows[name] = {
        "Pools": fit.n_pools,
        "Stations": len(fit.random_effects("StationName")),
        "Fall in a year, %": "{:.0f} ({:.0f} to {:.0f})".format(*falls),
        "Factor between stations": "{:.1f} ({:.1f} to {:.1f})".format(*factors),
    }
print(pd.DataFrame.from_dict(rows, orient="index").to_string())

figure = Figure(figsize=(9, 3.5), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=[3, 2])
fits["CB153"].plot("Date", log=True, ax=left)
left.set(xlabel=None, ylabel="Mean PCB 153 (µg/kg wet weight)")
fits.plot("Date", ax=right)
right.set(xlabel="Ratio from one year to the next", ylabel=None)
figure.savefig(arguments.output, dpi=100)
print(f"\nWrote {arguments.output}")
