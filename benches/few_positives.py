"""Confidence limits where positives or detections are few: real seasons, coverage and time.

Name some of the functions at the bottom to run only those. RUNS sets the studies in a cell.
"""

import os
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import poolrs
from populations import SHARED
from report import duration, in_parallel, run_sections, seconds, table, verdict

RUNS = int(os.environ.get("RUNS", 100))
WEEKS = np.arange(16)


def fort_collins():
    pools = pd.read_csv(SHARED / "field" / "fort-collins.csv.gz").query("total > 0")
    return pools.rename(columns={"total": "n", "test_code": "y"}).dropna(subset="y")


def seasons():
    """Each programme's pools of one virus in one year, if they make a season."""
    pools = pd.read_csv(SHARED / "field" / "vectorsurv.csv.gz", parse_dates=["collection_date"])
    pools = pools.assign(
        week=pools.collection_date.dt.isocalendar().week.astype(int),
        y=1 * (pools.test_status_name == "Confirmed"),
        n=pools.num_count,
    )
    groups = [
        *((f"Fort Collins {year}", own) for year, own in fort_collins().groupby("year")),
        *(
            (f"Fort Collins {year}, {species}", own)
            for (year, species), own in fort_collins().groupby(["year", "spp"])
        ),
        *(
            (f"California {virus} {year}", own)
            for (virus, year), own in pools.groupby(["test_target_acronym", "surv_year"])
        ),
    ]
    return [
        (name, own[own.n > 0]) for name, own in groups if own.y.any() and own.week.nunique() > 4
    ]


def real_seasons():
    """The exact limit is the upper end of a two-sided 95% interval, as ours is."""
    rows = []
    for name, pools in seasons():
        fit = poolrs.gam("y ~ s(week)", pools, family="binary", size="n")
        caught = pools.groupby("week").n.sum()
        found = fit.interval({"week": caught.index})
        is_early = (caught.index < pools.week[pools.y > 0].min()) & (caught >= 500)
        ratios = (found.high / (1 - 0.025 ** (1 / caught)))[is_early]
        rows.append([name, int(pools.y.sum()), len(ratios), ratios.max(), 1000 * found.high.max()])
    table(
        "Weeks before the first positive, with 500 mosquitoes or more",
        ["Season", "Positives", "Weeks", "Upper limit over the exact", "Any week's, per 1,000"],
        ([*row[:3], f"{row[3]:.2f}" if row[2] else "", f"{row[4]:.3g}"] for row in rows),
    )
    worst = np.nanmax([row[3] for row in rows])
    print(f"\nThe most in {len(rows)} seasons: {worst:.2f} (at most 3: {verdict(worst <= 3)})")


def one_rate():
    """20 pools of 50. Every outcome is weighed by its chance, so there is no noise."""
    limits = []
    for count in range(20):
        study = {"y": 1 * (np.arange(20) < count), "n": np.full(20, 50)}
        found = poolrs.gam("y ~ 1", study, family="binary", size="n").interval()
        limits.append([found.low[0], found.high[0]])
    rates, (low, high) = np.geomspace(1e-4, 1e-2, 401)[:, None], np.transpose(limits)
    chances = stats.binom.pmf(np.arange(20), 20, 1 - (1 - rates) ** 50)
    held = 100 * (chances * ((low <= rates) & (rates <= high))).sum(axis=1)
    table(
        "y ~ 1, with 20 pools of 50",
        ["Per 1,000", "Coverage %"],
        ([f"{1000 * rates[at, 0]:.2g}", f"{held[at]:.1f}"] for at in range(0, 401, 50)),
    )
    print(f"\nThe least at 401 rates: {held.min():.1f} (at least 93: {verdict(held.min() >= 93)})")


SHAPES = {
    "bell": np.exp(-0.5 * ((WEEKS - 10) / 2) ** 2),
    "none until week 6": np.clip(np.sin(np.pi * (WEEKS - 5) / 11), 0, 1) ** 2,
    "bell on a floor": 0.03 + np.exp(-0.5 * ((WEEKS - 10) / 1.5) ** 2),
    "two waves": np.exp(-0.5 * ((WEEKS - 12) / 1.5) ** 2) + 0.3 * np.exp(-0.5 * (WEEKS - 5) ** 2),
}


def season_cell(shape, peak, design):
    """16 weeks with a pool of 10 to 50 from each of 40 traps."""
    truth, rows = peak / 1000 * SHAPES[shape], []
    week, trap = np.repeat(WEEKS, 40), np.tile(np.arange(40), 16)
    formula = "y ~ s(week)" + " + (1 | trap)" * (design == "random effect")
    options = {
        "clusters": {"cluster": "trap"},
        "weights": {"weight": "weight"},
        "imperfect test": {"sensitivity": 0.9, "specificity": 0.99},
    }.get(design, {})
    for run in range(RUNS):
        rng = np.random.default_rng([5, run])
        n, spread = rng.integers(10, 51, 640), 0.6 * (design in ("clusters", "random effect"))
        rates = truth[week] * rng.lognormal(-(spread**2) / 2, spread, 40)[trap]
        chances = np.where(
            rng.binomial(n, rates), options.get("sensitivity", 1), 1 - options.get("specificity", 1)
        )
        study = {"y": 1 * (rng.random(640) < chances), "week": week, "n": n, "trap": trap}
        study["weight"] = rng.lognormal(0, 0.7, 640)
        try:
            fit = poolrs.gam(formula, study, family="binary", size="n", n_jobs=1, **options)
        except poolrs.PoolrsError:
            rows.append([np.nan] * 5)
            continue
        rows.append(scored(fit, {"week": WEEKS}, truth, np.argmax(truth)))
    return summarised(rows)


def scored(fit, at, truth, peak):
    found, band = (fit.interval(at, simultaneous=each) for each in (False, True))
    over, under = found.low > truth, found.high < truth
    holds = np.all((band.low <= truth) & (truth <= band.high))
    return [1 - np.mean(over | under), over.mean(), under.mean(), ~(over | under)[peak], holds]


def summarised(rows):
    return 100 * np.append(np.nanmean(rows, axis=0), np.isnan(rows)[:, 0].mean())


def shown(title, names, cells, found):
    table(
        f"{title}, in percent of {RUNS} studies",
        [*names, "Coverage", "Lower misses", "Upper misses", "At the peak", "Band", "Refused"],
        ([*cell, *(f"{each:.1f}" for each in row)] for cell, row in zip(cells, found, strict=True)),
    )
    least = found[:, 0].min()
    print(f"\nThe least coverage: {least:.1f} (at least 93: {verdict(least >= 93)})")


def simulated_seasons():
    cells = [(shape, peak, "plain") for shape in SHAPES for peak in (2, 10)]
    cells += [("bell", 10, it) for it in ("random effect", "clusters", "weights", "imperfect test")]
    names = ["Season", "Peak per 1,000", "Design"]
    shown("Simulated seasons", names, cells, in_parallel(season_cell, cells))


def censored_study(shape, size, rng):
    """160 pools, sorted by x. The first third or so are all under the limit of 1."""
    x, at = np.sort(rng.uniform(0, 1, 160 * size)), np.linspace(0.02, 0.98, 16)
    curve = {
        "falls away": lambda x: 6 * np.exp(-8 * (1 - x) ** 2),
        "levels off": lambda x: 0.25 + 5 / (1 + np.exp(-14 * (x - 0.65))),
    }[shape]
    pool = np.arange(len(x)) // size
    z = np.bincount(pool, curve(x) * rng.lognormal(-0.18, 0.6, len(x)))[pool] / size
    study = {"z": np.maximum(z, 1), "low": z < 1, "x": x, "pool": pool}
    return poolrs.gam("z ~ s(x)", study, pool="pool", below_limit="low", n_jobs=1), at, curve(at)


def censored_cell(shape, size):
    studies = (censored_study(shape, size, np.random.default_rng([6, run])) for run in range(RUNS))
    return summarised([scored(fit, {"x": at}, truth, -1) for fit, at, truth in studies])


def censored_stretch():
    cells = [(shape, size) for shape in ("falls away", "levels off") for size in (1, 4)]
    shown("A censored stretch", ["Curve", "Pools of"], cells, in_parallel(censored_cell, cells))


def times():
    """A new fit's first interval also sets up the likelihood."""
    pools, rng = fort_collins(), np.random.default_rng(0)
    age, pool = rng.uniform(0, 80, 5000), np.arange(5000) // 5
    people = {
        "age": age,
        "pool": pool,
        "y": (np.bincount(pool, rng.random(5000) < age / 800) > 0)[pool],
    }
    studies = {
        "One season": ("y ~ s(week)", pools[pools.year == 2020], {"size": "n"}),
        "All seasons": ("y ~ s(week) + C(year) + spp + (1 | trap_id)", pools, {"size": "n"}),
        "1,000 random pools of 5": ("y ~ s(age)", people, {"pool": "pool"}),
    }

    def row(formula, study, options):
        def fit():
            return poolrs.gam(formula, study, family="binary", **options)

        fresh = [fit() for _ in range(6)]
        return seconds(fit), seconds(lambda: fresh.pop().interval()), seconds(fit().interval)

    table(
        "Limits at 101 points",
        ["Study", "Fit", "First interval", "Later ones"],
        ([name, *map(duration, row(*each))] for name, each in studies.items()),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(real_seasons, one_rate, simulated_seasons, censored_stretch, times)
