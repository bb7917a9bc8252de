"""The table of infection rates, and the check on the pools' sizes.

    python benches/rates.py [published] [coverage] [few_pools] [sizes]

They need ../shared/field.
"""

import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binom

import poolrs
from poolrs._gam.estimates.pool_sizes import ALARM, check_sizes
from poolrs._gam.fit import solved_of
from report import duration, in_parallel, run_sections, seconds, table, verdict

FIELD = Path(__file__).parents[2] / "shared" / "field"
TRAPS = FIELD / "fort-collins.csv.gz"
GROUPS = ["zone", "year", "week", "spp"]
LIMITS = ["estimate", "low", "high"]

warnings.simplefilter("ignore", poolrs.SparseDataWarning)


@cache
def real_pools():
    return pd.read_csv(TRAPS).query("total > 0")[[*GROUPS, "trap_id", "total"]]


def published():
    """Fort Collins's groups, against what the CDC's PooledInfRate gives for them."""
    call = partial(poolrs.prevalence, TRAPS, result="test_code", size="total", by=GROUPS)
    theirs = pd.read_csv(FIELD / "fort-collins-rates.csv").set_index(GROUPS)
    ours = call().to_frame().set_index(GROUPS)
    is_whole, ours = len(ours) == len(theirs), ours.reindex(theirs.index)[list(theirs)]
    theirs = theirs.mask(theirs < 1e-15, 0)  # one lower limit of zero was computed as 3e-17
    agrees = np.isclose(ours, theirs, rtol=1e-3, atol=0).all(axis=1)
    worst, time = (ours / theirs - 1).abs().max().max(), seconds(call, 10)
    rows = [
        (
            "Rows within 0.1%",
            f"{agrees.sum():,} of {len(theirs):,}",
            verdict(is_whole and agrees.all()),
        ),
        ("Largest difference", f"{worst:.5%}", ""),
        ("Time, with the reading (under 0.2 s)", duration(time), verdict(time < 0.2)),
    ]
    table("Fort Collins against PooledInfRate", ["Measure", "Result", "Target"], rows)


def coverage():
    """Fort Collins's own pools in each of its groups, with results drawn at a known prevalence."""
    draws = pd.concat([real_pools().assign(draw=draw) for draw in range(4)])
    draws = {"group": draws.groupby([*GROUPS, "draw"]).ngroup(), "total": draws.total}
    rng = np.random.default_rng(1)

    def row(sensitivity, specificity, rate):
        holds = 1 - (1 - rate) ** draws["total"]
        chances = sensitivity * holds + (1 - specificity) * (1 - holds)
        data, cells = draws | {"y": 1 * (rng.random(len(holds)) < chances)}, []
        for method in ("firth", "mle"):
            found = poolrs.prevalence(
                data,
                result="y",
                size="total",
                by="group",
                method=method,
                sensitivity=sensitivity,
                specificity=specificity,
            )
            covers = np.mean((found["low"] <= rate) & (rate <= found["high"]))
            cells += [f"{covers:.1%}", f"{np.nanmean(found['estimate']) / rate:.2f}"]
        return sensitivity, specificity, f"{1000 * rate:g}", *cells

    table(
        "Coverage of 95% intervals, and the mean estimate over the truth",
        ["Sensitivity", "Specificity", "Per 1,000", "firth", "Mean", "mle", "Mean"],
        (
            row(*test, rate)
            for test in ((1, 1), (0.9, 1), (0.95, 0.99))
            for rate in (0.0005, 0.002, 0.01, 0.03)
        ),
    )


def few_pools():
    """Exact coverage, by going through every result that a handful of pools can have."""
    rates = np.geomspace(1e-4, 0.6, 200)

    def row(sizes, pools):
        results = np.array(list(np.ndindex(*np.add(pools, 1))))
        groups, kinds = np.indices(results.shape).reshape(2, -1)
        data = {
            "g": groups,
            "m": np.take(sizes, kinds),
            "n": np.take(pools, kinds),
            "x": results.ravel(),
        }
        found = poolrs.prevalence(data, result="x", size="m", count="n", by="g")
        holds = 1 - (1 - rates[:, None, None]) ** np.array(sizes)
        chances = binom.pmf(results, pools, holds).prod(axis=2)
        covers = (
            chances * ((found["low"] <= rates[:, None]) & (rates[:, None] <= found["high"]))
        ).sum(1)
        return sizes, pools, f"{covers.mean():.1%}", f"{covers.min():.1%}"

    designs = [
        ([50], [3]),
        ([50], [10]),
        ([1, 50], [1, 4]),
        ([5, 50], [3, 3]),
        ([1, 10, 100], [2, 3, 5]),
    ]
    header = ["Sizes", "Pools", "Mean", "Least"]
    table("Coverage at 0.1 to 600 per 1,000", header, (row(*each) for each in designs))


def season(rng, year, peak, trap_sd=0.0, sensitivity=lambda _: 1.0):
    """One year's real pools, with results drawn from an epidemic that peaks in week 33."""
    pools = real_pools().query("year == @year")
    traps = pd.factorize(pools.trap_id)[0]
    effects = rng.normal(0, trap_sd, traps.max() + 1)[traps]
    hazards = pools.total * peak * np.exp(effects - ((pools.week - 33) / 4) ** 2)
    chances = -np.expm1(-hazards) * sensitivity(pools.total)
    return pools.assign(y=1 * (rng.random(len(pools)) < chances))


def size_p_value(seed, formula, truth, options):
    pools = season(np.random.default_rng(seed), 2015 + seed % 11, **truth)
    try:
        fit = poolrs.gam(formula, pools, family="binary", size="total", n_jobs=1, **options)
    except poolrs.PoolrsError:
        return np.nan
    check = check_sizes(solved_of(fit))
    return np.nan if check is None else check.p_value


def diluted(sizes):
    return 1 - sizes / 100


def sizes(runs=550):
    """How often the check raises its alarm, on the pools of the seasons from 2015 to 2025."""
    curve, random = "y ~ s(week)", "y ~ s(week) + (1 | trap_id)"
    cases = [
        ("Independent, 2 per 1,000 at the peak", curve, {"peak": 0.002}, {}),
        ("Independent, 10 per 1,000", curve, {"peak": 0.01}, {}),
        ("Independent, 40 per 1,000", curve, {"peak": 0.04}, {}),
        ("Traps differ, as a random effect", random, {"peak": 0.01, "trap_sd": 0.45}, {}),
        (
            "Traps differ, as clusters",
            curve,
            {"peak": 0.01, "trap_sd": 0.45},
            {"cluster": "trap_id"},
        ),
        ("Pools of 50 miss half, 10 per 1,000", curve, {"peak": 0.01, "sensitivity": diluted}, {}),
        ("Pools of 50 miss half, 40 per 1,000", curve, {"peak": 0.04, "sensitivity": diluted}, {}),
    ]

    def row(case, name, *design):
        found = in_parallel(size_p_value, [(case * runs + run, *design) for run in range(runs)])
        alarms = np.mean(found[~np.isnan(found)] < ALARM)
        is_sound = "sensitivity" not in design[1]
        target = verdict(alarms <= 2 * ALARM) if is_sound else ""
        return (
            name,
            np.sum(~np.isnan(found)),
            f"{alarms:.1%}",
            f"{np.sum(found < 0.05) / np.sum(found >= 0):.1%}",
            target,
        )

    header = ["Truth", "Seasons checked", "Alarms", "p under 0.05", "False alarms at most 2%"]
    table("The check on pool sizes", header, (row(at, *case) for at, case in enumerate(cases)))


if __name__ == "__main__":
    run_sections(published, coverage, few_pools, sizes)
