"""PCB 153 by age for each sex, and its change from 2011 to 2016, from NHANES's pooled serum.

The folder must hold PCBPOL, POOLTF and DEMO for the cycles G, H and I, from the US CDC's National
Center for Health Statistics. The CDC publishes no design variables for pooled samples, so the
intervals do not allow for the survey's clustering.
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import poolrs

parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
parser.add_argument("folder", type=Path)
parser.add_argument("--output", type=Path, default=Path("pcb153_trend.png"))
arguments = parser.parse_args()

tables = ["PCBPOL_G", "PCBPOL_H", "PCBPOL_I"]
serum = poolrs.nhanes.read_frame(arguments.folder, tables, analyte="LBC153LA")
fit = poolrs.gam(
    "LBC153LA ~ s(age, by=sex) + ethnicity + year",
    serum,
    pool="pool",
    volume="weight",
    weight="weight",
)
print(fit.summary())

print("\nMean PCB 153 (ng/g lipid) in the US population, 2011-2016")
print(fit.means(by=["sex", {"age": [20, 40, 60]}]))
year = fit.coefficients["year"]
estimate, low, high = (100 * (ratio - 1) for ratio in (year.estimate, year.low, year.high))
print(f"\nChange for each year: {estimate:.1f}% (95% interval {low:.1f}% to {high:.1f}%)")

figure = Figure(figsize=(5.5, 4), layout="constrained")
ax = figure.subplots()
fit.plot("age", ax=ax)
ax.set(xlabel="Age (years; 80 stands for 80 or older)", ylabel="Mean PCB 153 (ng/g lipid)")
figure.savefig(arguments.output, dpi=130)
print(f"\nWrote {arguments.output}")
