"""Bias, coverage and width in studies that are valid, but easy to get wrong.

Name a section to run only that. A number after POOLRS_RUNS= in the environment scales the runs.
"""

import functools
import os

import numpy as np
import pandas as pd
from scipy import stats

import poolrs
from populations import SHARED
from report import in_parallel, run_sections, table, verdict

SCALE = float(os.environ.get("POOLRS_RUNS", "1"))
LEAST_COVERAGE, WIDEST = 0.92, 1.2
CONCENTRATIONS = "lead cadmium alkaline_phosphatase testosterone cholesterol pcb153 pfos".split()
INFECTIONS = ["hsv2", "hepatitis_b"]


def runs(study, count, *arguments):
    return in_parallel(study, [(seed, *arguments) for seed in range(round(count * SCALE))])


def pooled(people, how="mean"):
    return people.assign(y=people.own.groupby(people.pool).transform(how))


def t_width(means):
    return 2 * stats.t.ppf(0.975, len(means) - 1) * means.sem()


@functools.cache
def survey(analyte):
    people = pd.read_csv(SHARED / "nhanes" / "people.csv.gz").rename(columns={analyte: "own"})
    return people[people.own.notna() & (people.weight > 0)]


def weighted_study(seed, analyte):
    everyone, is_binary = survey(analyte), analyte in INFECTIONS
    n, size = (10_000, 2 if analyte == "hsv2" else 5) if is_binary else (4000, 5)
    people = everyone.sample(n, replace=True, random_state=seed, ignore_index=True)
    people = pooled(people.assign(pool=np.arange(n) // size), "max" if is_binary else "mean")
    options = {"pool": "pool", "family": "binary" if is_binary else "concentration", "n_jobs": 1}
    found = poolrs.gam("y ~ s(age) + sex", people, weight="weight", **options).means()
    truth = np.average(everyone.own, weights=everyone.weight)
    return found["estimate"][0] / truth, found["low"][0] < truth < found["high"][0]


def weights():
    def rows():
        for analyte in CONCENTRATIONS + INFECTIONS:
            ratios, holds = runs(weighted_study, 200, analyte).T
            everyone, bias = survey(analyte), ratios.mean() - 1
            plain = everyone.own.mean() / np.average(everyone.own, weights=everyone.weight) - 1
            met = abs(bias) < (0.05 if analyte in INFECTIONS else 0.02)
            shown = f"{bias:+.1%} ± {ratios.std() / np.sqrt(len(ratios)):.1%}"
            met &= holds.mean() >= LEAST_COVERAGE
            yield analyte, f"{plain:+.1%}", shown, f"{holds.mean():.1%}", verdict(met)

    title = "NHANES's weighted means, from random pools of equal volumes"
    table(title, ["Analyte", "Unweighted bias", "Bias", "Coverage", "Target"], rows())


def sampled_people(rng, design, n=1200):
    """A strong covariate. Sites differ in it, and may have a level that goes with it."""
    site, age, level = np.arange(n) // 40, rng.uniform(20, 80, n), 1.0
    if design.startswith("sites"):
        centres = rng.uniform(-1, 1, 30)[site]
        age = 50 + 20 * centres + rng.uniform(-10, 10, n)
        level = 1 + 0.4 * centres if design == "sites with a level" else 1.0
    elif design == "households":
        age = 50 + np.repeat(rng.uniform(-25, 25, n // 4), 4) + rng.uniform(-5, 5, n)
    age = np.sort(age) if design == "sorted" else age
    own = np.exp(age / 20) * level * rng.lognormal(-0.08, 0.4, n)
    return pd.DataFrame({"age": age, "own": own, "site": site, "pool": np.arange(n) // 4})


@functools.cache
def sampled_truth(design, statistic):
    rng = np.random.default_rng(0)
    own = np.concatenate([sampled_people(rng, design).own for _ in range(6000)])
    statistics = {"mean": own.mean(), "p95": np.quantile(own, 0.95), ">30": np.mean(own > 30)}
    return statistics.get(statistic, np.mean(-np.expm1(-own / 200)))


def sampled_study(seed, design, statistic):
    rng, options = np.random.default_rng([1, seed]), {"pool": "pool", "n_jobs": 1}
    people, truth = sampled_people(rng, design), sampled_truth(design, statistic)
    options["cluster"] = "site" if design.startswith("sites") else None
    if statistic == "prevalence":
        people = pooled(people.assign(own=rng.exponential(200, len(people)) < people.own), "max")
        found = poolrs.gam("y ~ age", people, family="binary", **options).means()
    else:
        found = poolrs.gam("y ~ age", pooled(people), **options).means(statistic=statistic)
    low, high = found["low"][0], found["high"][0]
    # Sorted pools are no sample, so there the rival is a t interval on the people themselves.
    units = people.index if design == "sorted" else people[options["cluster"] or "pool"]
    return low < truth < high, high - low, t_width(people.own.groupby(units).mean())


def sampling():
    designs = ["random", "sorted", "households", "sites", "sites with a level"]
    cells = [(design, "mean") for design in designs] + [
        (design, statistic)
        for statistic in ("p95", ">30", "prevalence")
        for design in ("random", "sorted", "sites")
    ]

    def rows():
        for design, statistic in cells:
            coverage, width, rival = runs(sampled_study, 1000, design, statistic).mean(axis=0)
            ratio = width / rival if statistic == "mean" else 0
            met = coverage >= LEAST_COVERAGE and ratio <= WIDEST
            yield design, statistic, f"{coverage:.1%}", f"{ratio:.2f}" * bool(ratio), verdict(met)

    header = ["Pools", "Statistic", "Coverage", "Width over a t interval's", "Target"]
    table("means(), with a strong covariate", header, rows())


def exposed_study(seed, exposed, family, n=1200):
    """The factory has no effect. The rival is Welch's interval on the sites' means."""
    rng, pool = np.random.default_rng([2, seed]), np.arange(n) // 4
    site = pool % 30
    own = rng.lognormal(0, 0.5, n) * rng.lognormal(0, 0.3, 30)[site]
    people = pooled(
        pd.DataFrame({"factory": site < exposed, "site": site, "own": own, "pool": pool})
    )
    fit = poolrs.gam("y ~ factory", people, pool="pool", cluster="site", family=family, n_jobs=1)
    (effect,), means = fit.coefficients.values(), people.groupby("site").y.mean()
    ends = np.array([effect.low, effect.high])
    if family == "concentration":
        ends, means = np.log(ends), np.log(means)
    welch = stats.ttest_ind(means[:exposed], means[exposed:], equal_var=False).confidence_interval()
    return ends[0] < 0 < ends[1], welch.low < 0 < welch.high, np.ptp(ends), np.ptp(welch)


def exposures():
    def row(exposed, family):
        coverage, theirs, width, rival = runs(exposed_study, 1000, exposed, family).mean(axis=0)
        met = coverage >= LEAST_COVERAGE and width <= WIDEST * rival
        return (
            exposed,
            family,
            f"{coverage:.1%}",
            f"{theirs:.1%}",
            f"{width / rival:.2f}",
            verdict(met),
        )

    header = ["Exposed sites", "Family", "Coverage", "Welch's", "Width over Welch's", "Target"]
    rows = (
        row(count, family) for count in (2, 3, 5, 15) for family in ("concentration", "gaussian")
    )
    table("An exposure at a few of 30 sites", header, rows)


REPEATED_IF = {
    "140 or more": lambda first, rng: first >= 140,
    "under 120": lambda first, rng: first < 120,
    "far from 130": lambda first, rng: abs(first - 130) > 20,
    "chosen at random": lambda first, rng: rng.random(len(first)) < 0.3,
}


def repeated_study(seed, rule, n=6000):
    rng = np.random.default_rng(seed)
    true = rng.normal(130, 15, n)
    first, second = true + rng.normal(0, 8, (2, n))
    second[~REPEATED_IF[rule](first, rng)] = np.nan
    people = {"first": first, "second": second, "own": true + rng.normal(0, 5, n)}
    slope = poolrs.gam(
        "y ~ first",
        pooled(pd.DataFrame({**people, "pool": np.arange(n) // 2})),
        pool="pool",
        family="gaussian",
        covariate_error={"first": ["second"]},
        n_jobs=1,
    ).coefficients["first"]
    return slope.estimate, slope.low < 1 < slope.high, slope.high - slope.low


def repeats():
    def rows():
        for rule in REPEATED_IF:
            slopes, holds, widths = runs(repeated_study, 300, rule).T
            ratio = widths.mean() / (3.92 * slopes.std())
            met = holds.mean() >= LEAST_COVERAGE and ratio <= WIDEST
            yield rule, f"{slopes.mean():.3f}", f"{holds.mean():.1%}", f"{ratio:.2f}", verdict(met)

    header = ["Repeated if", "Slope", "Coverage", "Width over what is needed", "Target"]
    table("A slope of 1, with a reading that is repeated for some", header, rows())


if __name__ == "__main__":
    run_sections(weights, sampling, exposures, repeats)
