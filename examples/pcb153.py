"""PCB 153 by age, from serum that NHANES 2015-16 really pooled.

The folder must hold PCBPOL_I, POOLTF_I and DEMO_I from the US CDC's National Center for Health
Statistics. The CDC publishes no design variables for pooled samples, so the interval does not
allow for the survey's clustering.
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import poolrs

parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
parser.add_argument("folder", type=Path)
parser.add_argument("--output", type=Path, default=Path("pcb153.png"))
arguments = parser.parse_args()

fit = poolrs.fit(poolrs.nhanes.read_pooled(arguments.folder, "PCBPOL_I", analyte="LBC153LA"))
print(fit.summary())

figure = Figure(layout="constrained")
ax = fit.plot(figure.subplots())
ax.set(xlabel="Age (years; 80 stands for 80 or older)", ylabel="PCB 153 (ng/g lipid)")
figure.savefig(arguments.output, dpi=130)
print(f"\nWrote {arguments.output}")
