"""A covariate measured with error: accuracy, coverage, growth, and real blood pressures.

Name some of the functions at the bottom to run only those. RUNS sets the studies in a cell.
"""

import os
import warnings
from functools import partial

import numpy as np

import cases
import poolrs
import populations
from report import (
    duration,
    geometric_mean,
    in_parallel,
    peak_bytes,
    run_sections,
    seconds,
    table,
    verdict,
)

RUNS = int(os.environ.get("RUNS", 50))
MODELS = {**cases.PAPER, **cases.HARD}


def study(model, design, run, n=2000):
    """Pairs, formed on the measured value. Also the error, and points across 95% of the true x."""
    rng = np.random.default_rng([run, *design.encode(), *model.name.encode()])
    x, y = model.sample(n, rng=rng)
    error = model.sample(100_000, rng=0)[0].std() / 2
    data = poolrs.pool(x + rng.normal(0, error, n), y, size=2, design=design, rng=rng)
    return data, error, np.quantile(x, np.linspace(0.025, 0.975, 50))


def fit(data, error, n_jobs=1):
    return poolrs.fit(data, covariate_error=error, n_jobs=n_jobs)


def gam(data, error, n_jobs=1):
    columns = {"x": data.x, "z": data.z, "pool": data.pools}
    options = {"pool": "pool", "family": "gaussian", "n_jobs": n_jobs}
    return poolrs.gam("z ~ s(x)", columns, covariate_error={"x": error}, **options)


def simex(plain, error, at):
    """Cook and Stefanski's method: add more error, and follow a parabola back to none."""
    data, rng, amounts = plain.data, np.random.default_rng(0), [0.5, 1, 1.5, 2]
    settled = {"degree": plain.degree, "bandwidth": plain.bandwidth, "n_jobs": 1}
    curves = [plain.predict(at, out_of_bounds="clip")]
    for amount in amounts:
        noises = rng.normal(0, error * np.sqrt(amount), (5, len(data.x)))
        noisier = (
            poolrs.PooledData(data.x + each, data.z, data.pools) for each in (*noises, *-noises)
        )
        fits = (poolrs.fit(each, **settled) for each in noisier)
        curves.append(np.mean([each.predict(at, out_of_bounds="clip") for each in fits], axis=0))
    return np.polyval(np.polyfit([0, *amounts], curves, 2), -1)


def cell(name, design):
    """The gains of fit, gam and SIMEX over ignoring the error, and the first two's coverage."""
    errors, holds = [], []
    for run in range(RUNS):
        data, error, at = study(MODELS[name], design, run)
        plain, truth = poolrs.fit(data, n_jobs=1), MODELS[name].curve(at)
        limits = (
            fit(data, error).interval(at),
            gam(data, error).interval({"x": at}),
        )
        curves = [plain.predict(at), *(each.estimate for each in limits), simex(plain, error, at)]
        errors.append(np.mean((np.array(curves) - truth) ** 2, axis=1))
        holds.append([np.mean((each.low <= truth) & (truth <= each.high)) for each in limits])
    ignoring, *others = np.median(errors, axis=0)
    return [*(ignoring / others), *(100 * np.mean(holds, axis=0))]


def simulated_models():
    cells = [(name, design) for name in MODELS for design in populations.DESIGNS]
    found = in_parallel(cell, cells)
    means = [*geometric_mean(found[:, :3], axis=0), *found[:, 3:].mean(axis=0)]
    table(
        f"The error of ignoring U over each method's, and coverage, {RUNS} studies a cell",
        ["Model", "Pools", "fit", "gam", "SIMEX", "fit: coverage %", "gam: coverage %"],
        (
            [*name, *(f"{each:.2f}" for each in row[:3]), *(f"{each:.1f}" for each in row[3:])]
            for name, row in zip([*cells, ("All", "")], [*found, means], strict=True)
        ),
    )
    for place, name in enumerate(["fit", "gam"]):
        for what, value, bar in [
            ("gain", means[place], 2.5),
            ("least gain", found[:, place].min(), 0.9),
            ("coverage", means[3 + place], 90),
            ("least coverage", found[:, 3 + place].min(), 90),
        ]:
            print(f"{name}, {what}: {value:.2f} (at least {bar}: {verdict(value >= bar)})")


def growth():
    rows = []
    for n in (20_000, 200_000):
        data, error, _ = study(MODELS["D1"], "random", 0, n)
        setup = f"from covariate_error import *; given = study(MODELS['D1'], 'random', 0, {n})[:2]"
        for call in (fit, gam):
            time = seconds(partial(call, data, error, None), 2)
            memory = peak_bytes(setup, f"{call.__name__}(*given, None)") / n
            rows.append([call.__name__, f"{n:,}", duration(time), f"{memory:,.0f}"])
    table("Time and memory", ["Call", "People", "Time", "Bytes a person"], rows)


def blood_pressure():
    """The first reading has a known error: the second and third show it."""
    readings = ["systolic_1", "systolic_2", "systolic_3"]
    people = populations.survey().query("age >= 20").dropna(subset=[*readings, "lead"]).copy()
    rng = np.random.default_rng(0)
    people["pool"] = poolrs.assign_pools(people.systolic_1, size=2, design="homogeneous", rng=rng)
    error = np.std(people.systolic_1 - people.systolic_2) / np.sqrt(2)
    rows, at = [], [100, 120, 140, 160, 180]
    # The third reading is an outcome whose true curve is known: a line with a slope near one.
    for outcome, formula in [
        ("systolic_3", "z ~ s(systolic_1)"),
        ("lead", "z ~ s(systolic_1) + s(age) + sex"),
    ]:
        people["z"] = people.groupby("pool")[outcome].transform("mean")
        for name, option in {
            "ignored": None,
            f"given as {error:.1f}": {"systolic_1": error},
            "from the second reading": {"systolic_1": ["systolic_2"]},
        }.items():
            model = poolrs.gam(formula, people, pool="pool", covariate_error=option)
            rise = model.contrast({"systolic_1": 160}, {"systolic_1": 110}, scale="difference")
            shown = f"{rise.estimate[0]:.3g} ({rise.low[0]:.3g} to {rise.high[0]:.3g})"
            rows.append(
                [
                    outcome,
                    name,
                    *(f"{each:.4g}" for each in model.predict({"systolic_1": at})),
                    shown,
                ]
            )
    table(
        f"{len(people):,} adults in pairs, sorted on their first reading",
        ["Outcome", "Error", *map(str, at), "Rise from 110 to 160"],
        rows,
    )
    first, _, third = np.cov(people[readings].T)[1]
    print(f"\nUnpooled, with the second reading as an instrument: {50 * third / first:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(simulated_models, growth, blood_pressure)
