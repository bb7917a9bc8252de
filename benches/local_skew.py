"""`gam` where people are far more skewed in one part of a curve, and beside one enormous value.

Name some of the functions at the bottom to run only those.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

import poolrs
from report import in_parallel, run_sections, table, verdict

RUNS = 1000


class Case(NamedTuple):
    """People's logarithms have a standard deviation of `spread` in one stretch, and 0.3 outside."""

    stretch: tuple[float, float] = (0.8, 1.0)
    spread: float = 1.3
    n: int = 2400
    design: str = "homogeneous"
    is_curved: bool = False

    def mean(self, x):
        return np.exp(np.sin(3 * x) if self.is_curved else x)


CASES = {
    "The top fifth": Case(),
    "The same, in random pools": Case(design="random"),
    "The same, 800 people": Case(n=800),
    "The same, 9,600 people": Case(n=9600),
    "The same, less skewed": Case(spread=0.8),
    "The bottom fifth": Case((0.0, 0.2)),
    "The middle fifth of a curve": Case((0.4, 0.6), is_curved=True),
}


def fitted(x, own, pools):
    z = np.bincount(pools, own) / np.bincount(pools)
    return poolrs.gam("z ~ s(x)", {"x": x, "z": z[pools], "pool": pools}, pool="pool", n_jobs=1), z


def skewed_cell(case):
    """Inside the stretch and far from it: estimate over truth, and coverage. Then widths."""
    (low, high), rows = case.stretch, []
    at = np.array([(low + high) / 2, 0.45 if low > 0.5 else 0.85])
    for run in range(RUNS):
        rng = np.random.default_rng([1, run])
        x = rng.uniform(0, 1, case.n)
        is_inside = (low < x) & (x < high)
        spread = np.where(is_inside, case.spread, 0.3)
        own = case.mean(x) * rng.lognormal(-(spread**2) / 2, spread)
        pools = poolrs.assign_pools(x, size=4, design=case.design, rng=rng)
        (fit, z), truth = fitted(x, own, pools), case.mean(at)
        limits, within = fit.interval({"x": at}), z[np.bincount(pools, is_inside) == 4]
        holds = (limits.low < truth) & (truth < limits.high)
        plain = np.nan
        if case.design == "homogeneous":
            plain = 2 * stats.t.ppf(0.975, len(within) - 1) * stats.sem(within)
        rows.append([*limits.estimate / truth, *100 * holds, limits.high[0] - limits.low[0], plain])
    *found, width, plain = np.mean(rows, axis=0)
    return [*found, width / plain]


def skewed_stretches():
    found = in_parallel(skewed_cell, [(case,) for case in CASES.values()])
    table(
        f"In pools of 4, {RUNS:,} studies a row",
        [
            "Skewed in",
            "Over the truth: there",
            "elsewhere",
            "Coverage: there",
            "elsewhere",
            "Width over t's",
        ],
        (
            [
                name,
                *(
                    f"{value:.{places}f}"
                    for value, places in zip(row, (3, 3, 1, 1, 2), strict=True)
                ),
            ]
            for name, row in zip(CASES, found, strict=True)
        ),
    )
    least, coverage, width = found[:, 0].min(), found[:, 2:4].min(), np.nanmax(found[:, 4])
    print(f"\nOver the truth: {least:.3f} (at least 0.96: {verdict(least >= 0.96)})")
    print(f"Coverage: {coverage:.1f} (at least 92: {verdict(coverage >= 92)})")
    print(f"Width: {width:.2f} (at most 1.2: {verdict(width <= 1.2)})")


def outlier_cell(factor):
    """How far one person moves the curve where they are, beyond what they add to the mean."""
    peaks = []
    for run in range(RUNS // 5):
        rng = np.random.default_rng([2, run])
        x, pools = np.sort(rng.uniform(0, 1, 1200)), np.arange(1200) // 4
        own, person = np.exp(np.sin(3 * x)) * rng.lognormal(0, 0.6, 1200), rng.integers(1200)
        at = {"x": np.append(x[person], x[::12])}
        before = fitted(x, own, pools)[0].predict(at)
        own[person] *= factor
        ratios = fitted(x, own, pools)[0].predict(at) / before
        peaks.append(ratios[0] / np.median(ratios))
    return np.quantile(peaks, [0.5, 0.99])


def one_enormous_value():
    factors = (30, 300)
    found = in_parallel(outlier_cell, [(factor,) for factor in factors])
    table(
        "The peak that one person of 1,200 makes, as a factor",
        ["Their value is multiplied by", "Median", "99th percentile"],
        (
            [factor, *(f"{each:.2f}" for each in row)]
            for factor, row in zip(factors, found, strict=True)
        ),
    )


if __name__ == "__main__":
    run_sections(skewed_stretches, one_enormous_value)
