"""`gam`'s time and memory. Run it when nothing else does."""

from functools import partial

import numpy as np

import peers
import poolrs
from report import duration, peak_bytes, run_sections, seconds, seconds_in_turn, table, verdict

FORMULA = "z ~ s(age) + s(bmi) + s(income)"


def study(n):
    """Skewed concentrations in random pools of 4."""
    rng = np.random.default_rng(0)
    age, bmi, income = rng.uniform(12, 80, n), rng.lognormal(3.3, 0.2, n), rng.gamma(2, size=n)
    y = np.exp(np.sin(age / 15) + np.log(bmi) + 1 / (1 + income) + rng.normal(0, 0.6, n))
    pool = rng.permutation(n) // 4
    z = (np.bincount(pool, y) / 4)[pool]
    return {"age": age, "bmi": bmi, "income": income, "pool": pool, "z": z}


def large_studies():
    small, large = study(10**5), study(10**6)
    times = seconds_in_turn(
        [
            lambda: poolrs.gam(FORMULA, small, pool="pool"),
            lambda: poolrs.gam(FORMULA, large, pool="pool"),
            lambda: poolrs.fit(poolrs.PooledData(large["age"], large["z"], large["pool"])),
        ],
        4,
    )
    memory = peak_bytes(
        "import speed_gam; study = speed_gam.study(10**6)",
        "poolrs.gam(speed_gam.FORMULA, study, pool='pool')",
    )
    names = ["gam, 100,000 people", "gam, a million", "fit on age alone, a million"]
    table("Three smooths", ["Work", "Time"], zip(names, map(duration, times), strict=True))
    for name, value, bar in [
        ("Time over fit's", times[1] / times[2], 5),
        ("Bytes a person", memory / 10**6, 500),
        ("Growth for ten times the people", times[1] / times[0], 14),
    ]:
        print(f"{name}: {value:.1f} (at most {bar}: {verdict(value <= bar)})")


def beside_mgcv():
    """With no link that acts on people, mgcv fits the gaussian model in both rows."""
    small, rows = study(2000), []
    data = poolrs.PooledData(small["age"], small["z"], small["pool"])
    rival = peers.mgcv([(data, np.zeros(1))] * 15)[0].min()
    for family in ("gaussian", "concentration"):
        fit = partial(poolrs.gam, "z ~ s(age)", small, pool="pool", family=family)
        one, many = seconds(fit, 50), seconds(partial(fit().bootstrap, rng=1, progress=False))
        rows.append(
            [family, duration(one), f"{rival / one:.1f}", duration(many), f"{many / rival:.1f}"]
        )
    header = ["Family", "A fit", "Times mgcv's speed", "500 resamples", "In fits by mgcv"]
    table(f"One smooth and 2,000 people, where mgcv takes {duration(rival)}", header, rows)


if __name__ == "__main__":
    run_sections(large_studies, beside_mgcv)
