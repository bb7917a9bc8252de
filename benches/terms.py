"""Interactions and cyclic curves: on real pools, against the truth, and beside mgcv.

Run `python benches/terms.py [cells] [interactions] [cycles]`.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import poolrs
from peers import run_r
from report import run_sections, table, verdict

NHANES = Path(__file__).parents[2] / "shared" / "nhanes"
SEASONS = {
    "One wave": lambda x: np.exp(0.6 * np.cos(2 * np.pi * x)),
    "Two waves": lambda x: np.exp(0.4 * np.sin(2 * np.pi * x) + 0.3 * np.cos(4 * np.pi * x)),
    "A peak at the join": lambda x: 1 + 2 * np.exp(8 * (np.cos(2 * np.pi * x) - 1)),
    "No season": np.ones_like,
}


def cells():
    """A saturated model must give each cell of NHANES 2001-02 its own mean."""
    path, by = NHANES / "PFC_POOL.xpt.gz", ["PFCRACE", "PFCAGE"]
    if not path.exists():
        print("\nThe cells are not checked, since ../shared/nhanes/PFC_POOL.xpt.gz is absent.")
        return
    pools = pd.read_sas(path, format="xport", compression="gzip", encoding="latin-1")
    pools = pools.dropna(subset="PFCAMNT").assign(heads=lambda x: np.where(x.PFCAGE == 3, 21, 57))
    rows = []
    for analyte, own in pools.groupby("PFCANA"):
        means, gaps = own.groupby(by).PFCAMNT.mean(), []
        for family in ("concentration", "gaussian"):
            with warnings.catch_warnings():  # fill values under the detection limit are ties
                warnings.simplefilter("ignore")
                fit = poolrs.gam("PFCAMNT ~ C(PFCRACE)*C(PFCAGE)", own, size="heads", family=family)
            gaps.append(np.abs(fit.predict(means.index.to_frame()) / means - 1).max())
        rows.append([analyte, *(f"{gap:.1e}" for gap in gaps), verdict(max(gaps) < 1e-4)])
    header = ["Analyte", "Concentration", "Gaussian", "Under 1e-4"]
    table("The largest relative gap between a cell's estimate and its mean", header, rows)


def interacting_study(rng, family, n=2400, size=4):
    """a:b and x:a have an effect, and x:b has none."""
    a, b, x = rng.integers(0, 2, n), rng.integers(0, 2, n), rng.uniform(0, 2, n)
    eta = 0.2 * a + 0.3 * b + 0.4 * a * b + 0.2 * x - 0.3 * x * a
    pool = np.empty(n, dtype=np.int64)
    pool[np.argsort(2 * a + b + rng.normal(0, 0.7, n))] = np.arange(n) // size
    if family == "binary":
        own = rng.random(n) < -np.expm1(-np.exp(eta - 2.8))
        result = 1 * (np.bincount(pool, own) > 0)
    else:
        noise = rng.normal(0, 0.6, n)
        own = eta + noise if family == "gaussian" else np.exp(eta + noise - 0.18)
        result = np.bincount(pool, own) / size
    return {"a": a, "b": b, "x": x, "pool": pool, "y": result[pool]}


def true_interaction(family):
    if family != "binary":
        return 0.4 if family == "gaussian" else np.exp(0.4)
    x = (np.arange(1000) + 0.5) / 500

    def prevalence(a, b):
        eta = 0.2 * a + 0.3 * b + 0.4 * a * b + 0.2 * x - 0.3 * x * a
        return np.mean(-np.expm1(-np.exp(eta - 2.8)))

    return prevalence(1, 1) * prevalence(0, 0) / (prevalence(0, 1) * prevalence(1, 0))


def interactions(runs=600):
    rows = []
    for family in ("concentration", "gaussian", "binary"):
        rng, truth, found = np.random.default_rng(0), true_interaction(family), []
        for _ in range(runs):
            study = interacting_study(rng, family)
            fit = poolrs.gam("y ~ C(a)*C(b) + x*(C(a) + C(b))", study, pool="pool", family=family)
            row = fit.coefficients["a[1]:b[1]"]
            found.append([row.low < truth < row.high, fit.tests["x:b"].absent < 0.05])
        covered, rejected = np.mean(found, axis=0)
        is_met = 0.92 <= covered <= 0.98 and 0.02 <= rejected <= 0.08
        rows.append([family, f"{covered:.1%}", f"{rejected:.1%}", verdict(is_met)])
    header = ["Family", "Coverage", "False positives at 5%", "Within 3 points"]
    table(f"Interactions in 600 pools of 4, over {runs} studies", header, rows)


def cycles(runs=40, n=1200, size=4):
    at, rows = (np.arange(48) + 0.5) / 48, []
    for design, link in (("by date", "log"), ("at random", "identity")):
        for name, season in SEASONS.items():
            rng, ours, numbers = np.random.default_rng(0), [], [at]
            for _ in range(runs):
                x, pool = rng.random(n), np.arange(n) // size
                x = np.sort(x) if design == "by date" else x
                z = np.bincount(pool, season(x) * rng.lognormal(-0.18, 0.6, n)) / size
                study = {"x": x, "z": z[pool], "pool": pool}
                limits = poolrs.gam("z ~ s(x, period=1)", study, pool="pool").interval({"x": at})
                ours.append([limits.estimate, limits.low, limits.high])
                numbers += [x, z]
            theirs = run_r(
                "cyclic.R", np.concatenate(numbers), runs, n // size, size, len(at), link
            )
            rows.append([name, design])
            for found in (np.array(ours), theirs.reshape(runs, 3, -1)):
                estimate, low, high = np.moveaxis(found / season(at), 1, 0)
                error, covered = (
                    np.sqrt(np.mean((estimate - 1) ** 2)),
                    np.mean((low < 1) & (high > 1)),
                )
                rows[-1] += [f"{error:.1%}", f"{covered:.0%}"]
    header = ["Season", "Pooled", "Error", "Coverage", "mgcv's error", "mgcv's coverage"]
    table(f"Cyclic curves in {n // size} pools of {size}, over {runs} studies", header, rows)


if __name__ == "__main__":
    run_sections(cells, interactions, cycles)
