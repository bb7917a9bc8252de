"""Many analytes at once: the time beside a loop, and the share of false discoveries.

python benches/analytes.py [speed] [discoveries]
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import poolrs
from report import duration, in_parallel, run_sections, seconds_in_turn, table, verdict

NHANES = Path(__file__).parents[2] / "shared" / "nhanes"
ROLES = {"pool": "pool", "volume": "weight", "weight": "weight", "below_limit": "below_limit"}


def speed():
    """The loop is given each analyte's rows already cut out, and runs gam on all cores."""
    if not NHANES.is_dir():
        print(f"Skipped the timing, since {NHANES} is absent.")
        return

    def row(name, formula):
        frame = poolrs.nhanes.read_frame(NHANES, name)
        parts = [part for _, part in frame.groupby("analyte")]

        def loop():
            for part in parts:
                try:
                    poolrs.gam(formula, part, **ROLES)
                except poolrs.PoolrsError:
                    continue

        def together():
            poolrs.gam_each(formula, frame, each="analyte", progress=False, **ROLES)

        alone, each = seconds_in_turn([loop, together], 3)
        ratio = f"{each / alone:.2f}"
        return (
            name,
            formula,
            len(parts),
            duration(alone),
            duration(each),
            ratio,
            verdict(each <= 0.6 * alone),
        )

    formulas = ["result ~ s(age) + sex", "result ~ s(age, by=sex) + ethnicity"]
    table(
        "All of a table's analytes",
        ["Table", "Formula", "Analytes", "Loop over gam", "gam_each", "Ratio", "At most 0.6"],
        (row("PCBPOL_I", formula) for formula in formulas),
    )


def one_table(seed, n_pools, correlation):
    """The share of false discoveries, and the power, for sex and for age.

    People are log-normal, in random pools of 4 of one sex. Of 200 analytes, 20 have both effects.
    """
    rng = np.random.default_rng(seed)
    n, count, real = 4 * n_pools, 200, 20
    people = pd.DataFrame({"pool": np.arange(n) // 4, "age": rng.uniform(20, 80, n)})
    people["sex"] = np.where(people.pool % 2, "m", "f")
    noise = np.sqrt(correlation) * rng.normal(size=(n, 1))
    noise = noise + np.sqrt(1 - correlation) * rng.normal(size=(n, count))
    effect = (3.0 * (people.sex == "m") + 5.0 * np.sin(people.age / 12)) / np.sqrt(n_pools)
    logs = 0.6 * noise + np.outer(effect, np.arange(count) < real)
    names = [f"a{place}" for place in range(count)]
    lab = pd.DataFrame(np.exp(logs).reshape(n_pools, 4, count).mean(axis=1), columns=names)
    fits = poolrs.gam_each(
        "~ s(age) + sex",
        people,
        assays=lab.assign(pool=range(n_pools)),
        pool="pool",
        responses=names,
        n_jobs=1,
    )
    tests, found = fits.tests.to_frame(), []
    for term in ("sex", "s(age)"):
        chosen = tests.response[(tests.term == term) & (tests.q_absent <= 0.05)]
        true = chosen.isin(names[:real]).sum()
        found += [(len(chosen) - true) / max(len(chosen), 1), true / real]
    return found


def discoveries(runs=40):
    def rows():
        for n_pools, correlation in ((60, 0.0), (250, 0.0), (250, 0.5)):
            found = in_parallel(one_table, [(seed, n_pools, correlation) for seed in range(runs)])
            means, errors = found.mean(axis=0), found.std(axis=0, ddof=1) / np.sqrt(runs)
            for term, at in (("sex", 0), ("s(age)", 2)):
                share = f"{means[at]:.1%} ± {errors[at]:.1%}"
                yield (
                    n_pools,
                    correlation,
                    term,
                    share,
                    f"{means[at + 1]:.0%}",
                    verdict(means[at] <= 0.07),
                )

    table(
        f"200 analytes, of which 20 have an effect, at q = 0.05 ({runs} tables)",
        ["Pools", "Correlation", "Term", "False discoveries", "Power", "At most 7%"],
        rows(),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(speed, discoveries)
