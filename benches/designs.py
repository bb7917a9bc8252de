"""Pools that are designed for a formula: their error, coverage, forecast and cost.

python benches/designs.py [accuracy] [floor] [left_out] [forecast] [speed]

Studies are drawn from NHANES, where everyone was assayed. The truth is the fit to the whole survey.
"""

import functools
import itertools
import warnings
import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd

import poolrs
from poolrs._gam.fit import solved_of
from populations import SHARED, survey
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

FORMULA = "s(age, by=sex) + s(bmi) + ethnicity + year"
LINES = "age + sex + log(bmi) + ethnicity + year"
COVARIATES = ["age", "sex", "bmi", "ethnicity", "year"]
N_PEOPLE, RUNS = 1600, 30
BARS = {4: 1.15, 8: 1.3}
TUNED_ON = ("lead", "cadmium", "cholesterol", "testosterone")
HELD_OUT = ("alkaline_phosphatase", "pcb153", "pfos", "systolic_1")
"""The design was not tuned on these, and may not be: the headline figures are theirs."""
DESIGNS = {
    "Random": lambda people, **given: poolrs.assign_pools(people.age, design="random", **given),
    "Sorted by age": lambda people, **given: poolrs.assign_pools(people.age, **given),
    "By age within sex and ethnicity": lambda people, **given: poolrs.assign_pools(
        people.age, strata=people[["sex", "ethnicity"]], **given
    ),
    "For the formula": lambda people, **given: poolrs.assign_pools(
        people, formula=FORMULA, n_jobs=1, **given
    ),
}


class Population(NamedTuple):
    people: pd.DataFrame
    fit: poolrs.GamFit


@functools.cache
def population(analyte):
    people = survey().query("age >= 12")[[*COVARIATES, analyte]].dropna()
    people = people.rename(columns={analyte: "y"}).reset_index(drop=True)
    fit = poolrs.gam(f"y ~ {FORMULA}", people, n_jobs=1)
    return Population(people.assign(truth=fit.predict(people[COVARIATES])), fit)


def drawn(analyte, run):
    rng = np.random.default_rng([run, zlib.crc32(analyte.encode())])
    return population(analyte).people.sample(N_PEOPLE, random_state=rng).reset_index(drop=True)


def fitted(people, pools, formula=FORMULA, **options):
    results = (np.bincount(pools, people.y) / np.bincount(pools))[pools]
    study = people.assign(y=results, pool=pools)
    return poolrs.gam(f"y ~ {formula}", study, pool="pool", n_jobs=1, **options)


def scores(analyte, people, pools):
    """Over the people: the squared relative error and the coverage. Then that of the ratios."""
    fit, true = fitted(people, pools), population(analyte).fit.coefficients
    found, truth = fit.interval(people[COVARIATES]), people.truth.to_numpy()
    held = [own.low <= true[name].estimate <= own.high for name, own in fit.coefficients.items()]
    is_held = (found.low <= truth) & (truth <= found.high)
    return np.mean((found.estimate / truth - 1) ** 2), is_held.mean(), np.mean(held)


def one_analyte(analyte):
    """The mean scores of assaying everyone, and then of each size and design."""
    found = []
    for run in range(RUNS):
        people = drawn(analyte, run)
        pools = [make(people, size=size, rng=run) for size in BARS for make in DESIGNS.values()]
        found.append([scores(analyte, people, each) for each in (np.arange(N_PEOPLE), *pools)])
    return np.mean(found, axis=0)


def has_survey():
    if not (found := (SHARED / "nhanes").is_dir()):
        print(f"Skipped, since {SHARED / 'nhanes'} is absent.")
    return found


def accuracy():
    if not has_survey():
        return
    for title, analytes in (("held out", HELD_OUT), ("tuned on", TUNED_ON)):
        found = in_parallel(one_analyte, [(analyte,) for analyte in analytes])
        pooled = found[:, 1:].reshape(len(analytes), len(BARS), len(DESIGNS), -1)
        ratios = pooled[..., 0] / found[:, :1, :1]
        rows = []
        for at, (size, bar) in enumerate(BARS.items()):
            means = geometric_mean(ratios[:, at], axis=0)
            for name, own in zip((*analytes, "All"), (*ratios[:, at], means), strict=True):
                met = f"{bar}: {verdict(own[-1] <= bar)}" if name == "All" else ""
                rows.append((size, name, *(f"{each:.2f}" for each in own), met))
        table(
            f"Squared relative error, over that of assaying all {N_PEOPLE:,} ({title})",
            ["Pools of", "Analyte", *DESIGNS, "At most"],
            rows,
        )
        coverage = np.vstack([found[:, 0, 1:].mean(axis=0), pooled[:, :, -1, 1:].mean(axis=0)])
        table(
            f"Coverage of 95% intervals ({title})",
            ["Pools of", "People's means", "Ratios", "At least 93%"],
            (
                (size, *(f"{it:.1%}" for it in own), verdict(own.min() >= 0.93) if size > 1 else "")
                for size, own in zip((1, *BARS), coverage, strict=True)
            ),
        )


def with_twins(analyte):
    """The error of pools whose members are exactly alike, over that of assaying them all.

    Each has the noise of somebody in the survey, so all that is lost is lost to its long tail.
    """
    noises, errors = population(analyte).people.eval("y / truth").to_numpy(), []
    for run, size in itertools.product(range(RUNS), BARS):
        pools, rng = np.arange(N_PEOPLE) // size, np.random.default_rng([run, size])
        people = drawn(analyte, run).iloc[pools].reset_index(drop=True)
        people["y"] = people.truth * rng.choice(noises, N_PEOPLE)
        for own in (pools, np.arange(N_PEOPLE)):
            means = fitted(people, own).predict(people[COVARIATES])
            errors.append(np.mean((means / people.truth - 1) ** 2))
    pooled, everyone = np.reshape(errors, (RUNS, len(BARS), 2)).mean(axis=0).T
    return pooled / everyone


def floor():
    """What no design can gain."""
    if has_survey():
        analytes = (*HELD_OUT, *TUNED_ON)
        found = in_parallel(with_twins, [(analyte,) for analyte in analytes])
        rows = zip((*analytes, "All"), (*found, geometric_mean(found, axis=0)), strict=True)
        table(
            "The same ratio, if pool mates were exactly alike in every covariate",
            ["Analyte", *(f"Pools of {size}" for size in BARS)],
            ((name, *(f"{each:.2f}" for each in own)) for name, own in rows),
        )


def left_out():
    """What the design costs: a covariate that nobody thought of until the results came."""
    if not has_survey():
        return
    partial = FORMULA.replace(" + year", "")
    found = []
    for run in range(RUNS):
        people = drawn("lead", run)
        designs = (
            DESIGNS["Random"](people, size=8, rng=run),
            poolrs.assign_pools(people, formula=partial, size=8, rng=run),
            DESIGNS["For the formula"](people, size=8, rng=run),
        )
        fits = [fitted(people, pools) for pools in (np.arange(N_PEOPLE), *designs)]
        found.append([fit.coefficients["year"].standard_error ** 2 for fit in fits])
    everyone, *variances = np.mean(found, axis=0)
    table(
        "The variance of lead's trend in pools of 8, over that of assaying everyone",
        ["Random", "For the formula without year", "For the formula"],
        [[f"{each / everyone:.1f}" for each in variances]],
    )


def term_values(fit):
    """Each term's part of everyone's predictor, about its mean."""
    solved = solved_of(fit)
    structure, coefficients = solved.structure, solved.solution.coefficients
    inputs = structure.inputs(solved.data.values)
    values = np.array(
        [
            structure.predictor.evaluate(part.blocks, inputs, N_PEOPLE, coefficients, 1)
            for part in structure.parts
        ]
    )
    return values - values.mean(axis=1, keepdims=True)


def one_forecast(formula, family):
    """The terms, and `precision` and the simulated ratio for designed and random pools of 8.

    The truth is the model's fit to lead, and the noise is as large as lead's. The runs' noises are
    orthogonal, so a linear estimate's variance has no error from the simulation.
    """
    people, rng = drawn("lead", 0), np.random.default_rng(1)
    pilot = fitted(people.assign(y=people.truth), np.arange(N_PEOPLE), formula)
    logs, truth = np.log(pilot.predict(people[COVARIATES])), term_values(pilot)
    designs = [
        poolrs.assign_pools(people, formula=formula, size=8, design=design, rng=1)
        for design in ("homogeneous", "random")
    ]
    squares = np.zeros((3, len(truth)))
    for noise in np.linalg.qr(rng.normal(size=(N_PEOPLE, N_PEOPLE)))[0] * np.sqrt(N_PEOPLE):
        own = logs + 0.57 * noise
        study = people.assign(y=own if family == "gaussian" else np.exp(own))
        for total, pools in zip(squares, (np.arange(N_PEOPLE), *designs), strict=True):
            found = term_values(fitted(study, pools, formula, family=family))
            total += np.mean((found - truth) ** 2, axis=1)
    told = [poolrs.precision(formula, people, pool=pools) for pools in designs]
    return told[0]["term"], [each["variance_ratio"] for each in told], squares[1:] / squares[0]


def forecast():
    if not has_survey():
        return

    def cell(told, found):
        return f"{told:.2f} and {found:.2f}: {verdict(abs(told / found - 1) <= 0.1)}"

    for formula, family in (LINES, "gaussian"), (FORMULA, "gaussian"), (FORMULA, "concentration"):
        terms, told, found = one_forecast(formula, family)
        table(
            f"precision, and the ratio in {N_PEOPLE:,} runs, within a tenth: {formula}, {family}",
            ["Term", "Designed pools of 8", "Random pools of 8"],
            zip(terms, *(map(cell, *each) for each in zip(told, found, strict=True)), strict=True),
        )


def roster(n):
    rng = np.random.default_rng(0)
    return {
        "age": rng.integers(12, 81, n),
        "sex": rng.choice(["f", "m"], n),
        "bmi": rng.lognormal(3.3, 0.23, n).round(1),
        "ethnicity": rng.choice(list("abcde"), n, p=[0.4, 0.22, 0.2, 0.1, 0.08]),
        "year": 2001 + 2 * rng.integers(0, 9, n),
    }


def speed():
    def row(size):
        def design(people):
            return lambda: poolrs.assign_pools(people, formula=FORMULA, size=size, rng=1)

        few, many = seconds(design(roster(2000))), seconds(design(roster(200_000)), 2)
        peak = peak_bytes(
            "import designs; people = designs.roster(200_000)",
            f"poolrs.assign_pools(people, formula=designs.FORMULA, size={size}, rng=1)",
        )
        return (
            size,
            f"{duration(few)}: {verdict(few < 0.1)}",
            duration(many),
            f"{many / few:.0f}: {verdict(many <= 150 * few)}",
            f"{peak / 200_000:.0f}: {verdict(peak <= 1000 * 200_000)}",
        )

    table(
        f"Designing pools for {FORMULA}",
        ["Pools of", "2,000, under 0.1 s", "200,000", "Ratio, at most 150", "Bytes each, to 1,000"],
        map(row, BARS),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(accuracy, floor, left_out, forecast, speed)
