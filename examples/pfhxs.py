"""The paper's first example: serum PFHxS by age, from NHANES 2011-12.

Everyone was measured individually, so the curves from pairs can be set beside the unpooled one.
The paper's second example, chemokines from the Collaborative Perinatal Project, is not available
to this project and is not reproduced.

The folder must hold pfhxs.csv, with the columns age and pfhxs (ng/mL). Its source is the US CDC's
National Center for Health Statistics.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import poolrs

STYLES = {
    "individual": ("black", "-"),
    "average": ("#E69F00", "--"),
    "product": ("#009E73", "-."),
    "marginal": ("#D55E00", ":"),
    "backfit": ("#0072B2", "-"),
}
PREFERRED = {"random": "marginal", "homogeneous": "average"}

parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
parser.add_argument("folder", type=Path)
parser.add_argument("--output", type=Path, default=Path("pfhxs.png"))
arguments = parser.parse_args()

# The paper tries every method on both designs, valid or not.
warnings.simplefilter("ignore", poolrs.DesignWarning)
people = poolrs.read_table(arguments.folder / "pfhxs.csv", covariate="age", response="pfhxs")
ages = np.linspace(people.x.min(), people.x.max(), 100)
unpooled = poolrs.fit(people, method="individual").bootstrap(ages, n_resamples=500, rng=1)

figure = Figure(figsize=(9, 6.5), layout="constrained")
panels = figure.subplots(2, 2, sharex=True, sharey=True)
print("Mean distance of each bootstrap mean from the unpooled one, in ng/mL")
for (design, preferred), (top, bottom) in zip(PREFERRED.items(), panels.T, strict=True):
    pairs = poolrs.pool(people.x, people.z, size=2, design=design, rng=1)
    for method, (colour, dashes) in STYLES.items():
        curves = unpooled
        if method != "individual":
            # On sorted pairs, marginal's own criterion predicts each person from their pool mate,
            # and the bandwidth collapses.
            criterion = "pseudo-pool" if (design, method) == ("homogeneous", "marginal") else None
            fit = poolrs.fit(pairs, method=method, criterion=criterion)
            curves = fit.bootstrap(ages, n_resamples=500, rng=1)
            print(f"{design:>13} {method:>9} {np.abs(curves.mean - unpooled.mean).mean():6.3f}")
        top.plot(ages, curves.mean, dashes, color=colour, label=method)
        if method in ("individual", preferred):
            bottom.plot(ages, curves.mean, dashes, color=colour, label=method)
            bottom.fill_between(
                ages, curves.low, curves.high, color=colour, alpha=0.18, linewidth=0
            )
    top.set_title(f"{design.capitalize()} pairs: mean of 500 resamples")
    bottom.set(title="With 2.5% and 97.5% quantiles", xlabel="Age (years)")
    bottom.legend(loc="upper left")
panels[0, 0].legend(loc="upper left")
figure.supylabel("Serum PFHxS (ng/mL)")
figure.savefig(arguments.output, dpi=130)
print(f"Wrote {arguments.output}")
