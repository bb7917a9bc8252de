"""Seeded studies with several covariates."""

import dataclasses

import numpy as np
import pandas as pd

import poolrs
from poolrs._gam.fit import from_solved, solved_of

AMOUNTS = {"volume": "volume", "weight": "weight"}


def log_mean(people):
    is_male = np.asarray(people["sex"]) == "m"
    return 1 + np.sin(np.asarray(people["age"]) / 15) + 0.4 * is_male


def make_frame(seed=0, n=400, *, size=4, design="random", amounts=False, noise=0.4, eta=log_mean):
    """`z` is a concentration whose log mean is `eta`, and `y` has `eta` for its mean."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.uniform(20, 80, n),
            "sex": rng.choice(["f", "m"], n),
            "bmi": rng.lognormal(3.2, 0.2, n),
            "dose": rng.uniform(0, 2, n),
            "region": rng.integers(1, 4, n),
            "volume": rng.uniform(0.5, 2, n) if amounts else 1.0,
            "weight": rng.uniform(0.5, 3, n) if amounts else 1.0,
        }
    )
    pools = poolrs.assign_pools(frame.age, size=size, design=design, rng=rng)
    # Within a pool the weights follow the volumes. test_weights_within_pools.py has the other kind.
    frame["weight"] = frame.volume * frame.weight.groupby(pools).transform("first")
    etas, errors = np.asarray(eta(frame)), rng.normal(0, noise, n)

    def pooled(values):
        return (np.bincount(pools, frame.volume * values) / np.bincount(pools, frame.volume))[pools]

    results = {"z": pooled(np.exp(etas + errors - noise**2 / 2)), "y": pooled(etas + errors)}
    return frame.assign(pool=pools, plate=pools % 12, **results)


def make_fit(terms="s(age) + sex", frame=None, family="concentration", **options):
    response = "y" if family == "gaussian" else "z"
    frame = make_frame() if frame is None else frame
    return poolrs.gam(f"{response} ~ {terms}", frame, pool="pool", family=family, **options)


def with_fixed_people(fit):
    """The same fit, whose limits leave out the sampling of people."""
    solved = solved_of(fit)
    data = dataclasses.replace(solved.data, is_sample=False)
    return from_solved(dataclasses.replace(solved, data=data))
