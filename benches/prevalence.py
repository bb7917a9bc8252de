"""Prevalence from positive or negative pools of real people, beside two kernel estimators.

Name some of the functions at the bottom to run only those. RUNS sets the studies in a cell.
"""

import os
import warnings

import numpy as np

import poolrs
import populations
from report import geometric_mean, in_parallel, run_sections, table, verdict

RUNS = int(os.environ.get("RUNS", 200))
SIZE, POOLS = 5, 1000
INFECTIONS = ("hsv2", "hepatitis_b")
OTHERS = ("lead > 4", "systolic_1 > 160", "bmi > 40", "cadmium > 1.5")


def infection(name):
    """Each person's age and status, and the prevalence by age, smoothed over two years."""
    people = populations.survey().dropna(subset=name.split()[0])
    age, status = people.age.to_numpy(float), people.eval(name).to_numpy(float)
    return age, status, np.nan_to_num(local_line(age, status, np.arange(81.0), 2.0))


def local_line(x, y, at, bandwidth):
    """A local linear fit with a Gaussian kernel."""
    values, places = np.unique(x, return_inverse=True)
    counts, sums = np.bincount(places), np.bincount(places, y)
    gaps = values - at[:, None]
    kernel = np.exp(-0.5 * (gaps / bandwidth) ** 2)
    s0, s1, s2 = ((kernel * gaps**power) @ counts for power in range(3))
    with np.errstate(all="ignore"):
        return (s2 * (kernel @ sums) - s1 * ((kernel * gaps) @ sums)) / (s0 * s2 - s1**2)


def kernel_estimate(age, z, pools, design, at, bandwidth):
    """Delaigle and Meister's estimator for random pools, and Delaigle and Hall's for sorted."""
    if design == "random":
        others = np.mean(1 - z) ** ((SIZE - 1) / SIZE)
        return np.clip(1 - local_line(age, 1 - z[pools], at, bandwidth) / others, 0, 1)
    negative = local_line(np.bincount(pools, age) / SIZE, 1 - z, at, bandwidth)
    return 1 - np.clip(negative, 0, 1) ** (1 / SIZE)


def cross_validated(age, z, pools, design, bandwidths):
    """The bandwidth that best predicts the pools of each of ten folds."""
    x, y, folds = (age, z[pools], pools % 10)
    if design != "random":
        x, y, folds = np.bincount(pools, age) / SIZE, z, np.arange(len(z)) % 10
    at, places = np.unique(x, return_inverse=True)

    def loss(bandwidth):
        fits = np.array(
            [local_line(x[folds != k], y[folds != k], at, bandwidth) for k in range(10)]
        )
        return np.nan_to_num(np.mean((y - fits[folds, places]) ** 2), nan=np.inf)

    return int(np.argmin([loss(each) for each in bandwidths]))


def cell(name, design, sensitivity=1.0, specificity=1.0):
    """Our error over the kernel's, cross-validated and at its best; over a line's; and coverage."""
    (ages, statuses, truth), rows = infection(name), []
    bandwidths = np.ptp(ages) * np.geomspace(0.03, 1, 10)
    for run in range(RUNS):
        rng = np.random.default_rng([run, *name.encode(), *design.encode()])
        drawn = rng.choice(len(ages), SIZE * POOLS)
        age = ages[drawn]
        pools = poolrs.assign_pools(age, size=SIZE, design=design, rng=rng)
        holds = np.bincount(pools, statuses[drawn]) > 0
        z = 1.0 * (rng.random(POOLS) < np.where(holds, sensitivity, 1 - specificity))
        at = np.quantile(age, np.linspace(0.025, 0.975, 100), method="nearest")
        study, true = {"age": age, "pool": pools, "z": z[pools]}, truth[at.astype(int)]
        test = {"sensitivity": sensitivity, "specificity": specificity}
        smooth, line = (
            poolrs.gam(formula, study, pool="pool", family="binary", n_jobs=1, **test).interval(
                {"age": at}
            )
            for formula in ("z ~ s(age)", "z ~ age")
        )
        kernels = [kernel_estimate(age, z, pools, design, at, each) for each in bandwidths]
        chosen = kernels[cross_validated(age, z, pools, design, bandwidths)]
        errors = np.mean(
            (np.array([smooth.estimate, line.estimate, chosen, *kernels]) - true) ** 2, axis=1
        )
        holds = (smooth.low <= true) & (true <= smooth.high)
        rows.append([*(100 * np.mean(holds[true > least]) for least in (0, 0.002)), *errors])
    coverage, common, ours, line, chosen, *fixed = np.mean(rows, axis=0)
    return [ours / chosen, ours / min(fixed), ours / line, coverage, common]


def compared(names):
    cells = [(name, design) for name in names for design in populations.DESIGNS]
    found = in_parallel(cell, cells)
    table(
        f"gam's mean squared error over each rival's, {RUNS} studies of 1,000 pools of 5 a cell",
        [
            "Condition",
            "Pools",
            "Kernel",
            "Kernel at its best bandwidth",
            "Line",
            "Coverage %",
            "Where over 0.2%",
        ],
        (
            [*name, *(f"{each:.2f}" for each in row[:3]), *(f"{each:.1f}" for each in row[3:])]
            for name, row in zip(cells, found, strict=True)
        ),
    )
    return found


def real_infections():
    found = compared(INFECTIONS)
    mean, best, _ = geometric_mean(found[:, :3], axis=0)
    low, high = found[:, 3].min(), found[:, 3].max()
    print(f"\nError: {mean:.3f} (at most 0.8: {verdict(mean <= 0.8)}), and {best:.3f} of the best")
    print(f"Coverage: {low:.1f} to {high:.1f} (92 to 98: {verdict(low >= 92 and high <= 98)})")


def other_conditions():
    compared(OTHERS)


def imperfect_test():
    cells = [(name, design, 0.9, 0.97) for name in INFECTIONS for design in populations.DESIGNS]
    table(
        "With a sensitivity of 90% and a specificity of 97%",
        ["Infection", "Pools", "Coverage %"],
        (
            [*name[:2], f"{row[3]:.1f}"]
            for name, row in zip(cells, in_parallel(cell, cells), strict=True)
        ),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(real_infections, other_conditions, imperfect_test)
