"""Averages over the study's people, who are a sample of the population."""

import pickle
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

import poolrs
import rosters
from gam_studies import AMOUNTS, make_frame, with_fixed_people
from poolrs._gam.fit import solved_of
from poolrs._inputs.sorting import is_sorted_into_pools
from studies import assert_close

CDF = np.vectorize(NormalDist().cdf)


def pooled(people):
    return people.assign(y=people.own.groupby(people.pool).transform("mean"))


def strong_covariate(rng, n=1200, age=None):
    """The population's mean is 17.29."""
    age = rng.uniform(20, 80, n) if age is None else age
    own = np.exp(age / 20) * rng.lognormal(-0.08, 0.4, n)
    return pooled(pd.DataFrame({"age": age, "own": own, "pool": np.arange(n) // 4}))


def statistic_of(fit, name, means, weights):
    """The statistic of people with these means, straight from its definition."""
    if name == "mean":
        return np.average(means, weights=weights)
    a, b, centre, low, high = solved_of(fit).solution.individuals[:5]
    spreads = np.exp(a + b * np.clip(np.log(means) - centre, low, high))
    centres = np.log(means) - spreads**2 / 2
    if name == "geometric_mean":
        return np.exp(np.average(centres, weights=weights))
    if name == ">4":
        return np.average(CDF((centres - np.log(4)) / spreads), weights=weights)
    grid = np.log(fit.means(statistic=name)["estimate"][0]) + np.linspace(-1, 1, 201)
    shares = CDF((grid[:, None] - centres) / spreads) @ weights / weights.sum()
    return np.exp(np.interp(0.9, shares, grid))


def variance_by_pool(of_weights, frame):
    """Nudge each pool's weight in turn."""
    weights, total = frame.weight.to_numpy(), 0.0
    for pool in frame.pool.unique():
        own = (frame.pool == pool).to_numpy()
        slope = (of_weights(weights * (1 + 1e-4 * own)) - of_weights(weights)) / 1e-4
        total += slope**2 / (1 - weights[own].sum() / weights.sum())
    return total


@pytest.mark.parametrize(
    ("family", "name"),
    [("gaussian", "mean"), ("binary", "mean")]
    + [("concentration", name) for name in ("mean", "geometric_mean", "p90", ">4")],
)
def test_the_added_variance_is_that_of_reweighting_the_pools(family, name):
    frame = make_frame(3, 96, size=3, amounts=True)
    frame["weight"] /= frame.volume
    frame["binary"] = frame.z > frame.z.median() * np.exp(frame.pool % 3 - 1)
    response = {"gaussian": "y", "binary": "binary"}.get(family, "z")
    formula = f"{response} ~ age + sex" if family == "binary" else f"{response} ~ s(age, by=sex)"
    fit = poolrs.gam(formula, frame, pool="pool", weight="weight", family=family)
    fixed, women = with_fixed_people(fit), frame[frame.sex == "f"]

    def check(ask, people, *settings):
        means = [fit.predict(people.assign(**each)) for each in settings]

        def of_weights(weights):
            first, *others = (statistic_of(fit, name, each, weights) for each in means)
            return first - sum(others)

        added = ask(fit)[0] ** 2 - ask(fixed)[0] ** 2
        assert added == pytest.approx(variance_by_pool(of_weights, people), rel=0.03)

    young, old = {"age": 40}, {"age": 50}
    check(lambda each: each.means("sex", statistic=name)["standard_error"], women, {})
    check(lambda each: each.interval(young, statistic=name).standard_error, frame, young)
    if family == "concentration":
        options = {"statistic": name, "scale": "difference"}
        check(lambda each: each.contrast(young, old, **options).standard_error, frame, young, old)


def test_nothing_is_added_where_nobody_is_averaged_over():
    frame = make_frame(amounts=True)
    fit = poolrs.gam("z ~ s(age) + sex", frame, pool="pool", **AMOUNTS)
    for ask in (
        lambda each: each.interval({"age": [30, 60], "sex": "f"}),
        lambda each: each.contrast({"age": 30}, {"age": 60}),
    ):
        assert_close(ask(fit).high, ask(with_fixed_people(fit)).high)
    assert_close(pickle.loads(pickle.dumps(fit)).means()["low"], fit.means()["low"])


@pytest.mark.parametrize("is_sorted", [False, True])
def test_the_populations_mean_is_held_and_no_more_loosely_than_need_be(is_sorted):
    found = []
    for rng in map(np.random.default_rng, range(150)):
        age = rng.uniform(20, 80, 1200)
        people = strong_covariate(rng, age=np.sort(age) if is_sorted else age)
        means = poolrs.gam("y ~ age", people, pool="pool").means()
        holds = means["low"][0] < 17.29 < means["high"][0]
        found.append([holds, means["standard_error"][0] / people.own.sem()])
    coverage, width = np.mean(found, axis=0)
    assert coverage > 0.91
    assert width == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("level", [-6, 0, 6])
def test_sites_give_a_t_interval_though_their_level_goes_with_their_age(level):
    rng, site = np.random.default_rng(1), np.arange(1200) // 40
    centre = rng.normal(size=30)[site]
    age = 50 + 10 * centre + rng.normal(0, 15, 1200)
    own = age + level * centre + rng.normal(0, 5, 1200)
    people = pooled(pd.DataFrame({"age": age, "own": own, "pool": np.arange(1200), "site": site}))
    fit = poolrs.gam("y ~ age", people, pool="pool", cluster="site", family="gaussian")
    expected = people.own.groupby(site).mean().sem()
    assert_close(fit.means()["standard_error"], [expected], 0.02, 0)
    assert_close(fit.means()["high"] - fit.means()["estimate"], [2.045 * expected], 0.03, 0)
    assert_close(fit.interval({}).high, fit.means()["high"], 1e-6)


def make_roster(design, n=1200):
    rng, pool = np.random.default_rng(2), np.arange(n) // 4
    age, sex = rng.uniform(20, 80, n), rng.choice(["f", "m"], n)
    shared = np.repeat(rng.uniform(20, 80, n // 4), 4)
    people = {
        "random": lambda: (age, sex),
        "sorted": lambda: (np.sort(age), sex),
        "sorted whole years": lambda: (np.sort(age).round(), sex),
        "sorted within sex": lambda: (
            np.sort(age.reshape(2, -1)).ravel(),
            np.repeat(["f", "m"], 600),
        ),
        "within bands": lambda: (20 + 20 * (pool % 3) + age % 20, sex),
        "caught together": lambda: (shared, sex),
        "much alike": lambda: (shared + rng.normal(0, 0.3, n), sex),
        "two populations": lambda: (np.where(pool % 2, 30, 60) + rng.normal(0, 4, n), sex),
    }[design]()
    return pd.DataFrame({"age": people[0], "sex": people[1], "pool": pool, "depth": shared})


@pytest.mark.parametrize(
    ("design", "terms", "expected"),
    [
        *((each, "age + sex", True) for each in ("sorted", "sorted whole years", "within bands")),
        ("sorted within sex", "age + sex", True),
        ("within bands", "age + depth", False),
        *((each, "age + sex", False) for each in ("random", "caught together", "much alike")),
        ("two populations", "age", False),
    ],
)
def test_only_clear_sorting_makes_people_the_units(design, terms, expected):
    people = pooled(make_roster(design).assign(own=np.random.default_rng(3).gamma(9, size=1200)))
    fit = poolrs.gam(f"y ~ {terms}", people.sample(frac=1, random_state=0), pool="pool")
    assert is_sorted_into_pools(solved_of(fit).columns) == expected


@pytest.mark.parametrize("size", [4, 8])
def test_pools_that_were_designed_for_a_formula_make_people_the_units(size):
    people, formula = rosters.make_roster(1600), f"y ~ {rosters.FORMULA}"
    people["own"] = np.random.default_rng(3).lognormal(people.age / 25, 0.3)
    people["pool"] = poolrs.assign_pools(people, formula=formula, size=size, rng=1)
    fit = poolrs.gam(formula, pooled(people), pool="pool")
    assert_close(fit.means()["standard_error"], [people.own.sem()], 0.1, 0)


@pytest.mark.parametrize("seed", range(12))
def test_households_that_are_as_alike_stay_the_units(seed):
    rng, pool = np.random.default_rng(seed), np.arange(1200) // (2, 4, 8)[seed % 3]
    people = rosters.make_roster(1200, seed).iloc[pool].reset_index().assign(pool=pool)
    people[["age", "bmi"]] += rng.normal(0, [10, 3], (1200, 2)) * (seed + 1) / 12
    people["own"] = rng.gamma(9, size=1200)
    fit = poolrs.gam("y ~ age + bmi + sex", pooled(people), pool="pool")
    assert not is_sorted_into_pools(solved_of(fit).columns)
