"""Studies drawn from real people, whose truth is the whole survey's mean by age."""

import functools
import gzip
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import poolrs

SHARED = Path(__file__).parents[2] / "shared"
DESIGNS = ("random", "homogeneous")
TRUTH_BANDWIDTH = 1.0
"""The standard deviation, in years, of the local line that smooths the survey's means."""
LENDING_BANDWIDTH = 5.0
"""The standard deviation, in years, of the gap in age over which a small survey lends values."""
PFAS = {
    "PFOA": "LBXPFOA",
    "PFHxS": "LBXPFHS",
    "PFNA": "LBXPFNA",
    "PFDA": "LBXPFDE",
    "PFUnDA": "LBXPFUA",
    "MeFOSAA": "LBXMPAH",
}
"""Besides PFOS, those of 2011-12 that were detected in most of the 1,904 people."""


class Population(NamedTuple):
    """An expression in the survey's columns, and who is in it."""

    value: str
    who: str = "age > 0"
    n: int = 1200
    size: int = 4


REPORTED = {
    **{name: Population(name) for name in ("lead", "cadmium", "alkaline_phosphatase")},
    "testosterone": Population("testosterone", "sex == 'male'"),
    **{name: Population(name) for name in ("cholesterol", "pcb153", "pfos")},
}
"""The analytes that `gam` was tuned on."""
OTHERS = {
    "testosterone in females": Population("testosterone", "sex == 'female'"),
    "lead squared": Population("lead ** 2"),
    "cadmium over lead": Population("cadmium / lead"),
    "phosphatase in females": Population("alkaline_phosphatase", "sex == 'female'", 600, 2),
    "pcb153, 2,000 in eights": Population("pcb153", n=2000, size=8),
    "pfos, 400 in pairs": Population("pfos", n=400, size=2),
    "lead, 8,000 people": Population("lead", n=8000),
}
"""Those analytes again, with heavier tails, other people, and other sizes of study."""
HELD_OUT = {
    **{name: Population(name) for name in PFAS},
    "body mass index": Population("bmi"),
    "blood pressure": Population("systolic_1"),
}
"""Nothing was tuned on these, and nothing may be: the headline figures are theirs."""


@functools.cache
def survey():
    return pd.read_csv(SHARED / "nhanes" / "people.csv.gz")


def lent_people(column, n=200_000):
    """As `people`, for a survey too small for its means by age to be smooth.

    Each person has the value of someone of about their age, so the true mean is known exactly.
    """
    with gzip.open(SHARED / "nhanes" / "DEMO_G.xpt.gz") as file:
        frame = pd.read_sas(file, format="xport")[["SEQN", "RIDAGEYR"]]
    frame = frame.merge(pd.read_csv(SHARED / "nhanes" / "PFC_G.csv")).dropna(subset=column)
    ages, values = frame.RIDAGEYR.to_numpy(), frame[column].to_numpy()
    chances = np.exp(-0.5 * ((np.arange(81)[:, None] - ages) / LENDING_BANDWIDTH) ** 2)
    chances /= chances.sum(axis=1, keepdims=True)
    rng = np.random.default_rng(0)
    age = np.sort(rng.choice(ages, n))
    counts = np.bincount(age.astype(int), minlength=81)
    value = np.concatenate([rng.choice(values, counts[at], p=chances[at]) for at in range(81)])
    return age, value, chances @ values


@functools.cache
def people(population):
    """Each person's age and value, and the true mean by age."""
    if population.value in PFAS:
        return lent_people(PFAS[population.value])
    frame = survey().query(population.who)
    value = frame.eval(population.value).dropna()
    age, value = frame.age[value.index].to_numpy(float), value.to_numpy(float)
    ages = np.arange(81.0)
    counts, sums = (np.bincount(age.astype(int), each, 81) for each in (None, value))
    seen = counts > 0
    truth = np.full(81, np.nan)
    for at in ages[seen]:
        weights = np.sqrt(counts * np.exp(-0.5 * ((ages - at) / TRUTH_BANDWIDTH) ** 2))[seen]
        truth[int(at)] = np.polyfit(ages[seen] - at, sums[seen] / counts[seen], 1, w=weights)[1]
    return age, value, truth


def studies(population, design, runs):
    """Seeded studies, each with 100 ages that are spread as the central 95% of its people are."""
    age, value, _ = people(population)
    for run in range(runs):
        rng = np.random.default_rng([run, zlib.crc32(f"{tuple(population)} {design}".encode())])
        drawn = rng.choice(len(age), population.n)
        points = np.quantile(age[drawn], np.linspace(0.025, 0.975, 100), method="nearest")
        data = poolrs.pool(age[drawn], value[drawn], size=population.size, design=design, rng=rng)
        yield data, points


def gam(data, family="concentration"):
    """One smooth, fitted to a `PooledData`."""
    study = {"x": data.x, "z": data.z, "pool": data.pools}
    return poolrs.gam("z ~ s(x)", study, pool="pool", family=family, n_jobs=1)


def truths(population, runs):
    """The true curve at each study's points."""
    return np.array([people(population)[2][points.astype(int)] for _, points in runs])


def scores(limits, truth):
    """Over all studies: the squared error, absolute and relative, the interval score and coverage.

    `limits` has each study's estimates and 95% interval. The interval score (Gneiting and Raftery,
    2007) is the width plus 40 times any miss. Here it is a share of the truth.
    """
    estimate, low, high = np.moveaxis(limits, 1, 0)
    miss = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
    each = (estimate - truth) ** 2, (estimate / truth - 1) ** 2, (high - low + 40 * miss) / truth
    return np.mean([*each, miss == 0], axis=(1, 2))
