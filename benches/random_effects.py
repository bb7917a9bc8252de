"""Random effects: beside mgcv, on real traps, against the truth, and their cost.

Name a section to run only that. A number after POOLRS_RUNS= in the environment scales the runs.
"""

import subprocess
import tempfile
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd

import poolrs
from honest_intervals import runs
from peers import HERE
from poolrs._gam.fit import solved_of
from populations import SHARED
from report import duration, peak_bytes, run_sections, seconds_in_turn, table, verdict

FAMILIES = ["gaussian", "concentration", "binary"]
SITE, SECOND, EXPOSURE, SLOPE = 0.5, 0.3, 0.4, 0.3
"""The standard deviations of the two random effects, and the two fixed effects."""
LEVELS = {"gaussian": 0.0, "concentration": 0.0, "binary": -3.0}
TERMS = {"nested": "(1 | site/second)", "crossed": "(1 | site) + (1 | second)"}


def in_r(job, frame):
    with tempfile.TemporaryDirectory() as folder:
        given, returned = Path(folder, "in.csv"), Path(folder, "out.csv")
        frame.to_csv(given, index=False)
        subprocess.run(["Rscript", HERE / "random_effects.R", job, given, returned], check=True)
        return np.loadtxt(returned, delimiter=",")


def study(rng, family, design, n_sites, size, per_site):
    """Half of the sites are exposed. Each has four visits of its own, or shares eight years."""
    pool = np.arange(n_sites * per_site * size) // size
    site, x = pool // per_site, rng.normal(size=len(pool))
    second = pool % 4 + 4 * site if design == "nested" else pool % 8
    eta = LEVELS[family] + 1.5 * (size == 1) + EXPOSURE * (site % 2) + SLOPE * x
    eta += rng.normal(0, SITE, n_sites)[site] + rng.normal(0, SECOND, second.max() + 1)[second]
    own = {
        "gaussian": eta + rng.normal(size=len(x)),
        "concentration": np.exp(eta) * rng.lognormal(-0.125, 0.5, len(x)),
        "binary": 1 * (rng.exponential(size=len(x)) < np.exp(eta)),
    }[family]
    y = pd.Series(own).groupby(pool).transform("max" if family == "binary" else "mean")
    return pd.DataFrame(
        {"y": y, "x": x, "exposed": site % 2, "site": site, "second": second, "pool": pool}
    )


def fitted(frame, family, design):
    return poolrs.gam(
        f"y ~ x + exposed + {TERMS[design]}", frame, pool="pool", family=family, n_jobs=1
    )


def peers():
    def row(family, design):
        rng = np.random.default_rng(1)
        frames = [study(rng, family, design, 30, 1, 24) for _ in range(10)]
        labelled = [each.assign(study=at, family=family) for at, each in enumerate(frames)]
        theirs, ours = in_r("reml", pd.concat(labelled)), []
        for fit in (fitted(each, family, design) for each in frames):
            solved = solved_of(fit)  # mgcv's coefficients are on the scale of the link
            scales = [block.factors[0].scale for block in solved.structure.blocks[1:]]
            deviations = [each.estimate for each in fit.variance_components.values()]
            ours.append([*deviations, *solved.solution.coefficients[1:] / scales])
        ours = np.array(ours)
        # A standard deviation near zero has no relative error to speak of.
        deviations = np.abs(ours[:, :2] - theirs[:, :2]) / np.maximum(theirs[:, :2], 0.1)
        effects = np.abs(ours[:, 2:] - theirs[:, 2::2]) / theirs[:, 3::2]
        met = deviations.max() <= 0.05 and effects.max() <= 0.1
        return (
            family,
            design,
            f"{np.median(deviations):.1%}, {deviations.max():.1%}",
            f"{np.median(effects):.3f}, {effects.max():.3f}",
            verdict(met),
        )

    table(
        "Unpooled, beside mgcv's REML: the median and the largest gap in 10 studies of 30 sites",
        ["Family", "Design", "Standard deviation", "Fixed effect, in standard errors", "Target"],
        (row(family, design) for family in FAMILIES for design in TERMS),
    )


def traps():
    pools = pd.read_csv(SHARED / "field" / "fort-collins.csv.gz")
    pools = pools[pools.year.between(2015, 2025) & (pools.total > 0)]
    pools = pools[["test_code", "week", "year", "spp", "trap_id", "total"]].dropna()
    pools["fold"] = np.random.default_rng(1).permutation(len(pools)) % 5

    def held_out(terms):
        chances = np.empty(len(pools))
        for fold in range(5):
            formula, is_out = f"test_code ~ s(week) + C(year) + spp{terms}", pools.fold == fold
            fit = poolrs.gam(formula, pools[~is_out], family="binary", size="total")
            prevalences = fit.predict(pools[is_out], out_of_bounds="clip")
            chances[is_out] = 1 - (1 - prevalences) ** pools.total[is_out]
        return chances

    def loss(chances):
        return -np.log(np.where(pools.test_code, chances, 1 - chances)).mean()

    theirs, ours = loss(in_r("held_out", pools)), loss(held_out(" + (1 | trap_id)"))
    rows = [
        ("`gam`, without the traps", f"{loss(held_out('')):.4f}", ""),
        ("`gam`", f"{ours:.4f}", verdict(ours <= 1.003 * theirs)),
        ("mgcv's `bam`", f"{theirs:.4f}", ""),
    ]
    table("Fort Collins, 2015 to 2025, on five folds", ["Model", "Log-loss", "Target"], rows)


def population_mean(family, exposed):
    spread = np.sqrt(SITE**2 + SECOND**2 + SLOPE**2)
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    eta = LEVELS[family] + EXPOSURE * exposed + spread * nodes
    means = {"gaussian": eta, "concentration": np.exp(eta), "binary": -np.expm1(-np.exp(eta))}
    return np.average(means[family], weights=weights)


def covers(seed, family, design, n_sites):
    size, per_site = (8, 24) if family == "binary" else (4, 8)
    frame = study(np.random.default_rng([2, seed]), family, design, n_sites, size, per_site)
    fit, (plain, exposed) = (
        fitted(frame, family, design),
        (population_mean(family, it) for it in (0, 1)),
    )
    effect, deviation = fit.coefficients["exposed"], fit.variance_components["site"]
    mean = fit.interval({"exposed": 0})
    return (
        effect.low < (exposed - plain if family == "gaussian" else exposed / plain) < effect.high,
        mean.low[0] < plain < mean.high[0],
        deviation.low < SITE < deviation.high,
        deviation.estimate / SITE,
    )


def coverage():
    def row(*cell):
        *held, ratio = runs(covers, 1000 if cell[-1] < 200 else 500, *cell).mean(axis=0)
        met = all(0.92 <= each <= 0.98 for each in held)
        return *cell, *(f"{each:.1%}" for each in held), f"{ratio:.2f}", verdict(met)

    table(
        "Coverage of 95% intervals",
        [
            "Family",
            "Design",
            "Sites",
            "Fixed effect",
            "Population's mean",
            "Sites' standard deviation",
            "That over the truth",
            "Target",
        ],
        (row(family, design, n) for family in FAMILIES for design in TERMS for n in (10, 30, 200)),
    )


def percentile_errors(seed, within, between, censored):
    """The logarithms of estimate over truth, and whether the intervals hold the truth."""
    rng, pool = np.random.default_rng([3, seed]), np.arange(60 * 2 * 12) // 12
    effects, z = rng.normal(0, between, 60), NormalDist().inv_cdf(0.95)
    y = (np.bincount(pool, rng.lognormal(effects[pool // 2], within)) / 12)[pool]
    limit = np.quantile(y, censored) if censored else 0
    data = {"y": np.maximum(y, limit), "low": y < limit, "site": pool // 2, "pool": pool}
    fit = poolrs.gam("y ~ (1 | site)", data, pool="pool", below_limit="low", n_jobs=1)
    errors, held = [], []
    for at, centre, spread in (
        ({"site": np.arange(60)}, effects, within),
        ({}, 0, np.hypot(within, between)),
    ):
        for statistic, truth in (("geometric_mean", centre), ("p95", centre + z * spread)):
            found = fit.interval(at, statistic=statistic)
            errors.append(np.mean(np.log(found.estimate) - truth))
            held.append(np.mean((found.low < np.exp(truth)) & (np.exp(truth) < found.high)))
    return errors, held


def percentiles():
    def row(deviation, between, censored):
        errors, held = runs(percentile_errors, 1000, np.log(deviation), between, censored).mean(
            axis=0
        )
        cells = [
            f"{np.expm1(error):+.1%}, {each:.0%}" for error, each in zip(errors, held, strict=True)
        ]
        return (
            deviation,
            between,
            f"{censored:.0%}",
            *cells,
            verdict(np.abs(np.expm1(errors)).max() <= 0.08),
        )

    table(
        "Bias and coverage, from two pools of 12 at each of 60 sites",
        [
            "People's GSD",
            "Sites' SD",
            "Censored",
            "A site's geometric mean",
            "Its p95",
            "Overall geometric mean",
            "Overall p95",
            "Target",
        ],
        (row(*cell) for cell in [(1.7, 0.3, 0), (1.7, 0.8, 0), (2.5, 0.5, 0), (1.7, 0.8, 0.3)]),
    )


def large_study(family):
    rng, pool = np.random.default_rng(4), np.arange(800_000) // 4
    site, x = rng.integers(0, 10_000, 200_000)[pool], rng.uniform(-2, 2, len(pool))
    eta = LEVELS[family] + np.sin(2 * x) + rng.normal(0, SITE, 10_000)[site]
    own = (
        eta + rng.normal(size=len(x))
        if family == "gaussian"
        else np.exp(eta) * rng.exponential(size=len(x))
    )
    if family == "binary":
        y = 1.0 * (np.bincount(pool, rng.exponential(size=len(x)) < np.exp(eta)) > 0)
    else:
        y = np.bincount(pool, own) / 4
    return {"y": y[pool], "x": x, "site": site, "pool": pool}


def cost():
    def row(family):
        data, formulas = large_study(family), ["y ~ s(x)", "y ~ s(x) + (1 | site)"]
        times = seconds_in_turn(
            [lambda it=it: poolrs.gam(it, data, pool="pool", family=family) for it in formulas], 3
        )
        setup = f"import random_effects; data = random_effects.large_study({family!r})"
        sizes = [
            peak_bytes(setup, f"poolrs.gam({it!r}, data, pool='pool', family={family!r})")
            for it in formulas
        ]
        slower, larger = times[1] / times[0], sizes[1] / sizes[0]
        return (
            family,
            duration(times[1]),
            f"{slower:.1f}",
            f"{larger:.1f}",
            verdict(slower <= 3 and larger <= 2),
        )

    table(
        "200,000 pools of 4, a smooth and 10,000 sites",
        ["Family", "Time", "Over the time without sites", "Over the memory", "Target"],
        map(row, FAMILIES),
    )


if __name__ == "__main__":
    run_sections(peers, traps, coverage, percentiles, cost)
