"""`gam` on real studies, beside an earlier commit and mgcv's `bam`. Run it on a quiet machine."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import poolrs
from populations import SHARED, survey
from release import COMMIT, beside_release
from report import duration, run_sections, seconds, table, verdict

TERMS = "s(age, by=sex) + s(bmi) + ethnicity + year"


def people(analyte, n=2400, size=4):
    """Real people, in random pools."""
    frame = survey().query("age >= 12").dropna(subset=[analyte, "bmi"])
    frame = frame.sample(n, random_state=1)[["age", "sex", "bmi", "ethnicity", "year", analyte]]
    pool = np.arange(n) // size
    join = "max" if analyte == "hsv2" else "mean"
    return frame.assign(pool=pool, y=frame[analyte].groupby(pool).transform(join))


def fitting(analyte, family="concentration", share_censored=0):
    frame, options = people(analyte), {}
    if share_censored:
        limit = frame.y.quantile(share_censored)
        frame = frame.assign(y=frame.y.clip(limit), low=frame.y < limit)
        options = {"below_limit": "low"}
    return partial(poolrs.gam, f"y ~ {TERMS}", frame, pool="pool", family=family, **options)


def resampling(*study):
    return partial(fitting(*study)().bootstrap, n_resamples=1000, rng=1, progress=False)


def beside_earlier(title, prepare, bar, others=()):
    def row(study, bar=None):
        before, now = beside_release(prepare, *study, turns=2 if bar else 1)
        target = f"{bar}: {verdict(before / now >= bar)}" if bar else ""
        name = ", ".join(f"{it:.0%} censored" if isinstance(it, float) else it for it in study)
        return name, duration(before), duration(now), f"{before / now:.1f}", target

    studies = [((analyte,), bar) for analyte in ("lead", "cadmium", "pcb153")]
    rows = (row(*each) for each in [*studies, *((each,) for each in others)])
    table(title, ["Analyte", COMMIT, "Now", "Times as fast", "Target"], rows)


OTHERS = [("cholesterol", "gaussian"), ("hsv2", "binary"), ("lead", "concentration", 0.3)]


def resamples():
    beside_earlier(f"1,000 resamples of {TERMS}, in 600 pools of 4", resampling, 8, OTHERS)


def fits():
    beside_earlier(f"A fit of {TERMS}, in 600 pools of 4", fitting, 2, OTHERS)


def fort_collins():
    pools = pd.read_csv(SHARED / "field" / "fort-collins.csv.gz")
    pools = pools[pools.year.between(2015, 2025) & (pools.total > 0)]
    return pools[["test_code", "week", "year", "spp", "trap_id", "total"]].dropna()


def simulated_traps(n_traps=200, n=15_000):
    """A season at some traps, with two places where the virus is common."""
    rng = np.random.default_rng(1)
    east, north = rng.uniform(0, 30, (2, n_traps))[:, rng.integers(0, n_traps, n)]
    week, total = rng.integers(23, 38, n), rng.integers(1, 51, n)
    bumps = sum(np.exp(-((east - a) ** 2 + (north - b) ** 2) / 40) for a, b in [(8, 9), (22, 20)])
    rate = np.exp(-6 + 1.5 * bumps - ((week - 32) / 4) ** 2 / 2)
    columns = {"east": east, "north": north, "week": week, "total": total, "year": 2020}
    return pd.DataFrame({**columns, "test_code": 1 * (rng.exponential(size=n) < total * rate)})


MOSQUITOES = {
    "Fort Collins, one curve": (fort_collins, "s(week) + C(year) + spp", "s(week) + year + spp"),
    "A curve for each of 11 years": (
        fort_collins,
        "s(week, by=year) + spp",
        "s(week, by=year) + year + spp",
    ),
    "A random effect for the trap": (
        fort_collins,
        "s(week) + C(year) + spp + (1 | trap_id)",
        's(week) + year + spp + s(trap_id, bs="re")',
    ),
    "A map of simulated traps": (
        simulated_traps,
        "s(east, north) + s(week)",
        "s(east, north) + s(week)",
    ),
}


def mosquito_fit(name):
    pools, terms, _ = MOSQUITOES[name]
    pools = pools().astype({"year": str})
    return partial(poolrs.gam, f"test_code ~ {terms}", pools, family="binary", size="total")


def beside_bam():
    def row(name):
        fit, (pools, _, terms) = mosquito_fit(name), MOSQUITOES[name]
        pools = pools().astype({"year": str})
        with tempfile.TemporaryDirectory() as folder:
            pools.to_csv(path := Path(folder, "pools.csv"), index=False)
            command = ["Rscript", Path(__file__).with_name("bam.R"), path, terms]
            theirs, their_loss = map(float, subprocess.check_output(command).split())
        ours, clear = seconds(fit), (1 - fit().predict(pools)) ** pools.total
        loss = -np.log(np.where(pools.test_code, 1 - clear, clear)).mean()
        times = map(duration, (theirs, ours))
        losses = f"{their_loss:.4f}, {loss:.4f}"
        return name, *times, f"{theirs / ours:.1f}", verdict(theirs >= 1.5 * ours), losses

    header = ["Model", "bam", "gam", "Times as fast", "Target of 1.5", "Their log-loss, and ours"]
    table("Mosquito pools, beside bam(discrete=TRUE)", header, map(row, MOSQUITOES))


if __name__ == "__main__":
    run_sections(resamples, fits, beside_bam)
