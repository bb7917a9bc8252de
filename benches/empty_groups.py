"""Groups with nothing detected: real studies that have them, and the coverage of their limits.

Name some of the functions at the bottom to run only those.
"""

import warnings

import numpy as np
import pandas as pd

import poolrs
from populations import SHARED
from report import in_parallel, run_sections, table, verdict

RUNS = 400
NAMES = ["a", "b", "c", "d"]


def lakes():
    """Every PFAS with ten detections, by the fish's family."""
    assays, fish = pd.read_excel(SHARED / "field" / "epa-lakes.xlsx", sheet_name=None).values()
    fish = fish[fish["Included in Fillet Composite?"] == "Yes"]
    detected, rows = assays.groupby("Analyte").Amount.count(), []
    for name, count in detected[detected >= 10].items():
        own = assays[assays.Analyte == name]
        own = own.assign(below=own.Amount.isna(), Amount=own.Amount.fillna(own.MDL))
        fit = poolrs.gam(
            "Amount ~ s(`Total Length (mm)`) + Family",
            fish,
            assays=own[["EPA Sample ID", "Amount", "below"]],
            pool="EPA Sample ID",
            below_limit="below",
        )
        means = fit.means("Family")
        rows.append([name, count, np.sum(means["estimate"] == 0), np.isfinite(means["high"]).sum()])
    table("EPA's lakes", ["PFAS", "Detections", "Empty families", "Finite upper limits"], rows)
    finite = sum(row[-1] == fish.Family.nunique() for row in rows)
    print(f"\nWith a limit for every family: {finite} (all 13: {verdict(finite == 13)})")


def rare_study(family, design, rare, rng):
    """200 pools of 8. The last of four groups is a tenth of them, at `rare` times the rest."""
    group, x = rng.choice(4, 1600, p=[0.3, 0.3, 0.3, 0.1]), rng.uniform(-1, 1, 1600)
    order = rng.permutation(1600) if design == "mixed" else np.argsort(group, kind="stable")
    pool = np.argsort(order) // 8
    levels = np.array([1, 1, 1, rare]) * (0.03 if family == "binary" else 1)
    means, options = levels[group] * np.exp(0.5 * x), {}
    if family == "binary":
        z = 1.0 * (np.bincount(pool, rng.random(1600) < means) > 0)
    else:
        z = np.bincount(pool, means * rng.lognormal(-0.32, 0.8, 1600)) / 8
        options, z = {"below_limit": "below"}, np.maximum(z, 0.6)
    study = {"z": z[pool], "below": z[pool] == 0.6, "x": x, "group": np.take(NAMES, group)}
    fit = poolrs.gam(
        "z ~ x + group", {**study, "pool": pool}, pool="pool", family=family, n_jobs=1, **options
    )
    return fit, levels


def coverage_cell(family, design, rare):
    """How often the fit is refused or the group empty, and how often each limit misses."""
    rows = []
    for run in range(RUNS):
        try:
            fit, levels = rare_study(family, design, rare, np.random.default_rng([3, run]))
        except poolrs.PoolrsError:
            rows.append([1, 0, 0, 0, 0, 0, 0])
            continue
        at, ratio = fit.interval({"group": "d", "x": 0}), fit.coefficients["group[d]"]
        overall, mean = fit.means(), levels @ [0.3, 0.3, 0.3, 0.1] * 2 * np.sinh(0.5)
        misses = [
            at.high[0] < levels[3],
            ratio.high < rare,
            at.low[0] > levels[3],
            ratio.low > rare,
        ]
        holds = overall["low"][0] <= mean <= overall["high"][0]
        rows.append([0, at.estimate[0] == 0, *misses, not holds])
    return 100 * np.mean(rows, axis=0)


def coverage():
    cells = [
        *(("binary", design, rare) for design in ("apart", "mixed") for rare in (0.2, 0.6)),
        *(("concentration", "apart", rare) for rare in (0.3, 0.4)),
        ("concentration", "mixed", 0.1),
    ]
    found = in_parallel(coverage_cell, cells)
    table(
        f"A rare group, in percent of {RUNS} studies",
        [
            *("Family", "Pools", "Ratio", "Refused", "Empty"),
            *("Upper limit misses: mean", "ratio", "Lower limit misses: mean", "ratio"),
            "Everyone's interval misses",
        ],
        ([*cell, *(f"{each:.1f}" for each in row)] for cell, row in zip(cells, found, strict=True)),
    )
    upper, lower, everyone = found[:, 2:4].max(), found[:, 4:6].max(), found[:, 6].max()
    print(f"\nUpper limits miss: {upper:.1f} (at most 4: {verdict(upper <= 4)})")
    print(f"Lower limits miss: {lower:.1f} (at most 4: {verdict(lower <= 4)})")
    print(f"Everyone's interval misses: {everyone:.1f} (at most 8: {verdict(everyone <= 8)})")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(lakes, coverage)
