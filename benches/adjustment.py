"""The bias and coverage of `adjust`, when the terms are correlated with the covariate."""

import joblib
import numpy as np

import poolrs
from cases import CELLS
from poolrs.simulation import D2
from report import run_sections, table
from speed_use import PFHXS

EFFECTS = {"linear": 0.3, "binary": -0.5}


def pooled(x, y, adjust, size, design, rng):
    data = poolrs.pool(x, y, size=size, design=design, rng=rng)
    return poolrs.PooledData(x, data.z, data.pools, adjust=adjust)


def measure(design, size, runs=1000):
    rows = []
    for run in range(runs):
        rng = np.random.default_rng([run, size])
        x, y = D2.sample(600, rng=rng)
        adjust = {
            "linear": 0.5 * x + np.sin(2 * x) + rng.normal(size=600),
            "binary": rng.random(600) < 1 / (1 + np.exp(-x)),
        }
        y += sum(effect * adjust[name] for name, effect in EFFECTS.items())
        rows.append(
            list(
                poolrs.fit(pooled(x, y, adjust, size, design, rng), n_jobs=1).coefficients.values()
            )
        )
    cells = []
    for effect, (estimate, error, low, high) in zip(
        EFFECTS.values(), np.transpose(rows, (1, 2, 0)), strict=True
    ):
        cells += [
            f"{(estimate.mean() - effect) / error.mean():+.2f}",
            f"{100 * np.mean((low <= effect) & (effect <= high)):.1f}",
        ]
    return [f"{design} {size}", *cells]


def simulated():
    header = [
        "Pools",
        *(
            f"{name}: {what}"
            for name in EFFECTS
            for what in ("bias / standard error", "coverage %")
        ),
    ]
    table(
        "1,000 studies of 600 people from D2",
        header,
        joblib.Parallel(-1)(joblib.delayed(measure)(*cell) for cell in CELLS),
    )


def pfhxs():
    if not PFHXS.exists():
        print("\nPFHxS is not analysed, since ../shared/nhanes/pfhxs.csv is absent.")
        return
    _, age, sex, level = np.loadtxt(PFHXS, delimiter=",", skiprows=1, unpack=True)
    unpooled = (
        poolrs.fit(poolrs.PooledData(age, level, adjust={"sex": sex})).coefficients["sex"].estimate
    )
    found = [
        poolrs.fit(pooled(age, level, {"sex": sex}, 4, "random", seed)).coefficients["sex"]
        for seed in range(100)
    ]
    within = sum(abs(each.estimate - unpooled) < 2 * each.standard_error for each in found)
    print(
        f"\nPFHxS in random fours: {within} of 100 poolings are within two standard errors of the "
        f"unpooled {unpooled:.2f}."
    )


if __name__ == "__main__":
    run_sections(simulated, pfhxs)
