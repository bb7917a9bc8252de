"""How often `gam`'s limits hold the truth, and how often its tests reject a true null.

Name some of the functions at the bottom to run only those.
"""

import numpy as np

import poolrs
import populations
from report import geometric_mean, in_parallel, run_sections, table, verdict

RUNS = 1000


def holds(limits, truth):
    return (limits.low <= truth) & (truth <= limits.high)


def population_cell(name, design):
    """The coverage of `gam` and of `fit`, and the ratio of their median widths."""
    runs, rows = list(populations.studies(populations.REPORTED[name], design, 200)), []
    truths = populations.truths(populations.REPORTED[name], runs)
    for (data, at), truth in zip(runs, truths, strict=True):
        both = populations.gam(data).interval({"x": at}), poolrs.fit(data, n_jobs=1).interval(at)
        widths = [np.median(limits.high - limits.low) for limits in both]
        rows.append([*(100 * holds(limits, truth).mean() for limits in both), *widths])
    ours, theirs = np.median(rows, axis=0)[2:]
    return [*np.mean(rows, axis=0)[:2], ours / theirs]


def real_populations():
    cells = [(name, design) for name in populations.REPORTED for design in populations.DESIGNS]
    found = in_parallel(population_cell, cells)
    table(
        "95% intervals in the population study, 200 studies a cell",
        ["Analyte", "Pools", "gam: coverage %", "fit: coverage %", "gam's width over fit's"],
        (
            [*cell, f"{a:.1f}", f"{b:.1f}", f"{c:.2f}"]
            for cell, (a, b, c) in zip(cells, found, strict=True)
        ),
    )
    mean, least, width = found[:, 0].mean(), found[:, 0].min(), geometric_mean(found[:, 2])
    print(f"\nMean: {mean:.1f} (93 to 97: {verdict(93 <= mean <= 97)})")
    print(f"Least: {least:.1f} (at least 88: {verdict(least >= 88)})")
    print(f"Width: {width:.3f}")


def log_mean(age, is_male):
    return 1 + age / 40 + 0.4 * np.sin(age / 10) + is_male * (0.3 + 0.2 * np.cos(age / 15))


def simulated(run, family, design, clusters, eta):
    """1,200 people in fours, within sex. Half of a cluster's own effect is tied to age."""
    rng = np.random.default_rng([run, clusters, *family.encode(), *design.encode()])
    n, site = 1200, np.arange(1200) % max(clusters, 1)
    study = {
        "age": rng.uniform(12, 80, n),
        "sex": rng.choice(["f", "m"], n),
        "bmi": rng.lognormal(3.3, 0.2, n),
        "region": rng.choice(list("abcd"), n),
        "site": site,
    }
    level, slope = rng.normal(0, 0.15 * bool(clusters), (2, site.max() + 1))[:, site]
    shift, eta = level + slope * (study["age"] - 46) / 40, eta(study["age"], study["sex"] == "m")
    if family == "gaussian":
        y = eta + shift + rng.normal(0, 0.7, n)
    else:
        variance = 0.15**2 * bool(clusters) * (1 + ((study["age"] - 46) / 40) ** 2)
        y = np.exp(eta + shift - variance / 2 + rng.normal(-(0.7**2) / 2, 0.7, n))
    strata = 2 * site + (study["sex"] == "m")
    pools = poolrs.assign_pools(study["age"], size=4, design=design, strata=strata, rng=rng)
    study.update(pool=pools, z=(np.bincount(pools, y) / np.bincount(pools))[pools])
    return study, {"pool": "pool", "family": family, "cluster": "site" if clusters else None}


SETTINGS = [
    (family, design, clusters)
    for family in ("concentration", "gaussian")
    for design, clusters in (("random", 0), ("homogeneous", 0), ("random", 30))
]


def limits_cell(family, design, clusters):
    ages, rows = np.linspace(14, 78, 33), []
    link = np.exp if family == "concentration" else np.asarray
    men, women = ({"age": ages, "sex": sex} for sex in "mf")
    truth, contrast = link(log_mean(ages, 1)), link(log_mean(ages, 1) - log_mean(ages, 0))
    for run in range(RUNS // 2):
        study, options = simulated(run, family, design, clusters, log_mean)
        fit = poolrs.gam("z ~ s(age, by=sex)", study, n_jobs=1, **options)
        rows.append(
            [
                holds(fit.interval(men), truth).mean(),
                holds(fit.interval(men, simultaneous=True), truth).all(),
                holds(fit.contrast(men, women), contrast).mean(),
                holds(fit.contrast(men, women, simultaneous=True), contrast).all(),
            ]
        )
    return 100 * np.mean(rows, axis=0)


def report(title, columns, found):
    table(
        title,
        ["Family", "Pools", "Clusters", *columns],
        (
            [*cell, *(f"{value:.1f}" for value in row)]
            for cell, row in zip(SETTINGS, found, strict=True)
        ),
    )


def bands_and_contrasts():
    found = in_parallel(limits_cell, SETTINGS)
    columns = ["interval", "band", "contrast", "band of contrasts"]
    report(f"Coverage in percent, {RUNS // 2} studies a cell", columns, found)
    print(f"\nLeast: {found.min():.1f} (at least 92: {verdict(found.min() >= 92)})")


def tests_cell(family, design, clusters):
    rows = []
    for run in range(RUNS):
        study, options = simulated(run, family, design, clusters, lambda age, _: 1 + age / 40)
        tests = poolrs.gam("z ~ s(age) + s(bmi) + sex + region", study, n_jobs=1, **options).tests
        absent = [tests[term].absent for term in ("s(bmi)", "sex", "region")]
        rows.append([*absent, tests["s(age)"].straight])
    assert np.isfinite(rows).all()
    return 100 * np.mean(np.less(rows, 0.05), axis=0)


def true_nulls():
    found = in_parallel(tests_cell, SETTINGS)
    columns = ["no smooth", "no difference", "no four categories", "straight"]
    report(f"Rejections at 5%, in percent of {RUNS:,} studies", columns, found)
    low, high = found.min(), found.max()
    print(f"\n{low:.1f} to {high:.1f} (2.5 to 7: {verdict(low >= 2.5 and high <= 7)})")


if __name__ == "__main__":
    run_sections(real_populations, bands_and_contrasts, true_nulls)
