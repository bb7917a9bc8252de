"""Geometric means, percentiles and censored fits, on real people and on log-normal ones.

Name some of the functions at the bottom to run only those.
"""

import warnings

import numpy as np

import poolrs
import populations
import speed_gam
from report import geometric_mean, run_sections, seconds_in_turn, table, verdict

STATISTICS = {"geometric_mean": geometric_mean, "p95": lambda values: np.quantile(values, 0.95)}


def quartile_cell(population, design, runs):
    """For each statistic, the mean share by which it is off, and its coverage. Then the habit's."""
    age, value, _ = populations.people(population)
    edges, rows = np.quantile(age, [0.25, 0.5, 0.75], method="nearest"), []
    bands = [value[np.digitize(age, edges) == band] for band in range(4)]
    truths = {name: np.array([of(each) for each in bands]) for name, of in STATISTICS.items()}
    for data, _ in populations.studies(population, design, runs):
        fit, row = populations.gam(data), []
        for name, truth in truths.items():
            found = fit.means({"x": edges}, statistic=name)
            row += [
                abs(found["estimate"] / truth - 1),
                (found["low"] < truth) & (truth < found["high"]),
            ]
        rows.append([*row, abs(2.5 * fit.means({"x": edges})["estimate"] / truths["p95"] - 1)])
    return 100 * np.mean(rows, axis=(0, 2))


def by_quartile_of_age():
    def cell(population, size):
        sized = population._replace(size=size)
        return np.mean([quartile_cell(sized, design, 40) for design in populations.DESIGNS], axis=0)

    found = {
        size: {name: cell(each, size) for name, each in populations.REPORTED.items()}
        for size in (4, 8, 25)
    }
    means = {size: np.mean(list(cells.values()), axis=0) for size, cells in found.items()}
    rows = {**found[4], **{f"All, in pools of {size}": row for size, row in means.items()}}
    table(
        "1,200 real people in pools of 4, in percent",
        [
            "Analyte",
            "Geometric mean: off by",
            "coverage",
            "p95: off by",
            "coverage",
            "2.5 x mean: off by",
        ],
        ([name, *(f"{value:.1f}" for value in row)] for name, row in rows.items()),
    )
    print(f"\nGeometric mean (at most 7): {verdict(means[4][0] <= 7)}")
    print(f"95th percentile (at most 12): {verdict(means[4][2] <= 12)}")


def censored(study, share):
    """The same study, under a limit that hides a share of its pools."""
    limit = np.quantile(study["z"], share)
    return {**study, "z": np.maximum(study["z"], limit), "low": study["z"] < limit}


def censored_cell(population, design):
    runs, rows = list(populations.studies(population, design, 40)), []
    for (data, at), truth in zip(runs, populations.truths(population, runs), strict=True):
        study = censored({"x": data.x, "z": data.z, "pool": data.pools}, 0.4)
        filled = {**study, "z": study["z"] / np.where(study["low"], np.sqrt(2), 1)}
        options = {"pool": "pool", "n_jobs": 1}
        found = poolrs.gam("z ~ s(x)", study, below_limit="low", **options).interval({"x": at})
        both = found.estimate, poolrs.gam("z ~ s(x)", filled, **options).predict({"x": at})
        rows.append(
            [
                *((each / truth - 1) ** 2 for each in both),
                (found.low < truth) & (truth < found.high),
            ]
        )
    ours, theirs, coverage = np.mean(rows, axis=(0, 2))
    return ours / theirs, 100 * coverage


def detection_limits():
    found = {
        (name, design): censored_cell(population, design)
        for name, population in populations.REPORTED.items()
        for design in populations.DESIGNS
    }
    table(
        "40% of pools censored",
        ["Analyte", "Pools", "Relative squared error over substitution's", "Coverage %"],
        ([*cell, f"{ratio:.2f}", f"{coverage:.1f}"] for cell, (ratio, coverage) in found.items()),
    )
    ratios, coverages = np.array(list(found.values())).T
    mean = geometric_mean(ratios)
    print(f"\nError: {mean:.3f} (at most 0.45: {verdict(mean <= 0.45)})")
    print(f"Coverage: {coverages.mean():.1f}")


def lognormal_cell(design, spread, cv, share, runs=150):
    def mean(age):
        return np.exp(age / 40 + 0.3 * np.sin(age / 10))

    at, rows = np.linspace(14, 78, 17), []
    factors = {"mean": 0, "geometric_mean": -(spread**2) / 2, "p95": spread * (1.6449 - spread / 2)}
    for run in range(runs):
        rng = np.random.default_rng([run, 17])
        age = rng.uniform(12, 80, 1200)
        y = mean(age) * rng.lognormal(-(spread**2) / 2, spread, 1200)
        data = poolrs.pool(age, y, size=4, design=design, rng=rng)
        errors = rng.lognormal(-np.log1p(cv**2) / 2, np.sqrt(np.log1p(cv**2)), 1200)[data.pools]
        study = censored({"x": age, "z": data.z * errors, "pool": data.pools}, share)
        fit = poolrs.gam("z ~ s(x)", study, pool="pool", below_limit="low", assay_cv=cv, n_jobs=1)
        limits = {name: fit.interval({"x": at}, statistic=name) for name in factors}
        truths = {name: mean(at) * np.exp(factor) for name, factor in factors.items()}
        rows.append(
            [
                (each.low < truths[name]) & (truths[name] < each.high)
                for name, each in limits.items()
            ]
        )
    return 100 * np.mean(rows, axis=(0, 2))


def lognormal_coverage():
    pools = [("random", 0.6), ("homogeneous", 1.0)]
    cells = [(*each, cv, share) for each in pools for cv in (0, 0.15) for share in (0, 0.4)]
    found = np.array([lognormal_cell(*cell) for cell in cells])
    table(
        "Coverage in percent, for 1,200 log-normal people in fours",
        [
            "Pools",
            "Log standard deviation",
            "assay_cv",
            "Censored",
            "Mean",
            "Geometric mean",
            "p95",
        ],
        (
            [*cell, *(f"{value:.1f}" for value in row)]
            for cell, row in zip(cells, found, strict=True)
        ),
    )
    low, high = found.min(), found.max()
    print(f"\n{low:.1f} to {high:.1f} (92 to 98: {verdict(low >= 92 and high <= 98)})")


def speed():
    rows = []
    for n in (2000, 200_000):
        plain = speed_gam.study(n)
        cases = (plain, {}), (censored(plain, 0.4), {"below_limit": "low"})
        calls = [
            lambda case=case: poolrs.gam("z ~ s(age)", case[0], pool="pool", **case[1])
            for case in cases
        ]
        ratio = np.divide(*seconds_in_turn(calls, 5)[::-1])
        rows.append([f"{n:,}", f"{ratio:.2f}", verdict(ratio <= 3)])
    table("Time with 40% censored, over the plain fit's", ["People", "Ratio", "At most 3"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(by_quartile_of_age, detection_limits, lognormal_coverage, speed)
