"""`fit`'s default on really pooled serum, and its limits where x is awkward.

Name some of the functions at the bottom to run only those.
"""

import warnings

import numpy as np

import poolrs
import serum
from poolrs.simulation import Model
from report import run_sections, table, verdict


def studies_of(frame):
    """Everyone, and each sex. Pools were formed within sex."""
    for part in (frame, *(own for _, own in frame.groupby("sex"))):
        yield (
            part,
            poolrs.PooledData.from_frame(part, covariate="age", response="filled", **serum.ROLES),
        )


def faults(frame, data, **options):
    """Whether the curve is negative, whether that goes unsaid, and whether it misses a band."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        fit = poolrs.fit(data, n_jobs=1, **options)
    is_negative = fit.predict(np.linspace(data.x.min(), data.x.max(), 137)).min() < 0
    is_said = any("poolrs.gam" in str(each.message) for each in said)
    means, errors = serum.band_means(frame, data.z)
    gaps = np.abs(serum.band_means(frame, fit.predict(data.x))[0] - means)
    return (
        is_negative,
        is_negative and not is_said,
        np.any(gaps > np.maximum(3 * errors, means / 10)),
    )


def every_analyte():
    studies = [each for *_, frame in serum.frames() for each in studies_of(frame)]
    found = {
        noise: 100 * np.mean([faults(*study, noise=noise) for study in studies], axis=0)
        for noise in ("constant", "estimated")
    }
    table(
        f"{len(studies)} curves on age, in percent",
        ["noise", "Negative", "Negative with no warning", "Misses an age band"],
        ([noise, *(f"{share:.1f}" for share in row)] for noise, row in found.items()),
    )
    negative, unsaid, missed = found["estimated"]
    print(f"\nNegative (at most 1%, with a warning): {verdict(negative <= 1 and not unsaid)}")
    print(f"Misses (at most 8%): {verdict(missed <= 8)}")


def judged(draw, curve, points, runs):
    """At each point, the coverage in percent, the median width, and the width that 95% needs."""
    limits = [
        poolrs.fit(draw(np.random.default_rng(run)), n_jobs=1).interval(points)
        for run in range(runs)
    ]
    low, estimate, high = (
        np.array([getattr(each, name) for each in limits]) for name in ("low", "estimate", "high")
    )
    truth = curve(points)
    needed = 2 * np.quantile(np.abs(estimate - truth), 0.95, axis=0)
    return (
        100 * np.mean((low <= truth) & (truth <= high), axis=0),
        np.median(high - low, axis=0),
        needed,
    )


def one_miscoded_age(rng, n):
    return np.append(rng.uniform(18, 80, n - 1), 999.0)


AWKWARD = {
    "An age of 999": (
        Model(lambda x: 5 + 2 * np.sin(np.minimum(x, 80) / 6), one_miscoded_age, 0.5),
        np.arange(20.0, 79, 2),
    ),
    "log x, at x = 0.26": (
        Model(np.log, lambda rng, n: rng.lognormal(0, 2, n), 0.5),
        np.array([0.26]),
    ),
    "log x, from 0.05 to 20": (
        Model(np.log, lambda rng, n: rng.lognormal(0, 2, n), 0.5),
        np.geomspace(0.05, 20, 25),
    ),
}


def awkward_rows(runs):
    for name, (model, points) in AWKWARD.items():
        for design in ("random", "homogeneous"):

            def draw(rng, model=model, design=design):
                return poolrs.pool(*model.sample(600, rng=rng), size=4, design=design, rng=rng)

            coverage, width, needed = np.mean(judged(draw, model.curve, points, runs), axis=1)
            yield (
                name,
                design,
                f"{coverage:.1f}",
                f"{width:.2f}",
                f"{needed:.2f}",
                verdict(coverage >= 92),
            )


def awkward_covariates():
    header = ["Case", "Pools of 4", "Coverage %", "Width", "Width that 95% needs", "At least 92%"]
    table("600 people, 500 studies", header, awkward_rows(500))


RISES = {
    "exponential": lambda age: np.exp(age / 22),
    "levelling off": lambda age: 3 + 60 / (1 + np.exp((55 - age) / 9)),
    "flat": lambda age: 0 * age + 10,
}


def real_design_rows(runs):
    frame = poolrs.nhanes.read_frame(serum.FOLDER, "PCBPOL_I", analyte="LBC153LA")
    age, weight, pools = frame.age.to_numpy(), frame.weight.to_numpy(), frame.pool.factorize()[0]
    for name, curve in RISES.items():

        def draw(rng, curve=curve):
            y = curve(age) * rng.lognormal(-(0.7**2) / 2, 0.7, len(age))
            z = (np.bincount(pools, weight * y) / np.bincount(pools, weight))[pools]
            return poolrs.PooledData(age, z, pools, volumes=weight, weights=weight)

        coverage, width, needed = judged(draw, curve, np.arange(12.0, 81, 2), runs)
        ratios = width / needed
        shown = (f"{each:.2f}" for each in (ratios.mean(), ratios.max()))
        yield name, f"{coverage.mean():.1f}", *shown, verdict(ratios.mean() <= 1.4)


def real_design():
    header = ["Curve", "Coverage %", "Width over what 95% needs", "At the worst age", "At most 1.4"]
    table("Log-normal people in the pools of PCBPOL_I, 500 studies", header, real_design_rows(500))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(every_analyte, awkward_covariates, real_design)
