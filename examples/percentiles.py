"""Percentiles of PCB 170 among individuals, from NHANES's pooled serum of 2015-16.

The folder must hold PCBPOL_I, POOLTF_I and DEMO_I, from the US CDC's National Center for Health
Statistics.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import poolrs

parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
parser.add_argument("folder", type=Path)
parser.add_argument("--output", type=Path, default=Path("percentiles.png"))
arguments = parser.parse_args()

serum = poolrs.nhanes.read_frame(arguments.folder, "PCBPOL_I", analyte="LBC170LA")
roles = {"pool": "pool", "volume": "weight", "weight": "weight", "below_limit": "below_limit"}
fit = poolrs.gam("LBC170LA ~ s(age, by=sex) + ethnicity", serum, **roles)
for statistic in ("geometric_mean", "p95"):
    print(fit.means(["sex", {"age": [20, 40, 60]}], statistic=statistic), end="\n\n")

figure = Figure(figsize=(6, 4), layout="constrained")
ax, ages = figure.subplots(), np.arange(12, 81)
for statistic, label in [("p95", "95th percentile"), ("p75", "75th"), ("median", "Median")]:
    curve = fit.interval({"age": ages}, statistic=statistic)
    ax.plot(ages, curve.estimate, label=label)
    ax.fill_between(ages, curve.low, curve.high, alpha=0.2, linewidth=0)
ax.set(xlabel="Age (years; 80 stands for 80 or older)", ylabel="PCB 170 (ng/g lipid)", ylim=0)
ax.spines[["top", "right"]].set_visible(False)
ax.legend(frameon=False, loc="upper left")
figure.savefig(arguments.output, dpi=110)
print(f"Wrote {arguments.output}")
