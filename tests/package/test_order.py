"""No result depends on the order of the rows, the pools' labels or the reference level.

The large studies are past every size at which the code starts to work in pieces or on a sample.
Their pools alternate between two kinds, so a sample that is taken by stride sees only one.
"""

import numpy as np
import pandas as pd
import pytest

import poolrs
from studies import METHODS, any_design, assert_close, may_be_sparse

POINTS = {"age": [25, 40, 55, 75], "bmi": [22, 24, 26, 28], "group": ["a", "b", "c", "a"]}


def make_study(n, size=2, design="random"):
    """Ages are whole years, so that sorting by them leaves the order of the rows to decide."""
    rng = np.random.default_rng(n)
    pool, age = np.arange(n) // size, rng.integers(20, 81, n).astype(float)
    age = np.sort(age) if design == "homogeneous" else age
    group = np.where(pool % 2, "b", rng.choice(["a", "c"], n))
    mean = np.exp(np.sin(age / 15)) * np.where(group == "b", 8, 1)
    frame = pd.DataFrame(
        {
            "pool": pool,
            "site": pool % 40,
            "age": age,
            "again": age + rng.normal(0, 3, n),
            "bmi": rng.normal(25, 3, n).round(1),
            "group": group,
            "weight": rng.uniform(0.5, 2, n),
            "heads": rng.integers(1, 4, n),
        }
    )
    own = pd.Series(rng.gamma(4 * mean, 0.25))
    z = own.groupby(pool).transform("mean").round(2)
    positive = pd.Series(rng.random(n) < mean / 50).groupby(pool).transform("max")
    frame["rare"] = 1 * (positive & (frame.group == "c").groupby(pool).transform("sum").eq(0))
    return frame.assign(z=z, floored=z.clip(lower=1), flag=z < 1, positive=positive.astype(int))


def shuffled(frame):
    rng = np.random.default_rng(0)
    labels = {name: rng.permutation(len(frame))[frame[name]] for name in ("pool", "site")}
    return frame.assign(**labels).sample(frac=1, random_state=rng).reset_index(drop=True)


def with_another_reference(frame):
    return frame.assign(group=pd.Categorical(frame.group, ["b", "c", "a"]))


def said_by_gam(fit):
    at = {name: values for name, values in POINTS.items() if name in fit.formula}
    limits = fit.interval(at)
    found = {"estimates": limits.estimate, "intervals": [limits.low, limits.high]}
    found["means"] = [fit.means()[name] for name in ("estimate", "low", "high")]
    found["averaged"] = fit.predict({"age": POINTS["age"]})
    found["tests"] = [-np.log(test.absent + 1e-6) for test in fit.tests.values()]
    if fit.family == "concentration":
        found["percentiles"] = fit.predict(at, statistic="p95")
    return found


MODELS = {
    "curve": ("z ~ s(age) + group", {}),
    "by": ("z ~ s(age, by=group) + bmi", {"weight": "weight"}),
    "surface": ("z ~ s(age, bmi) + group", {}),
    "gaussian": ("z ~ s(age) + s(bmi) + group", {"family": "gaussian", "cluster": "site"}),
    "censored": ("floored ~ s(age) + group", {"below_limit": "flag", "assay_cv": 0.05}),
    "binary": ("positive ~ s(age) + group", {"family": "binary", "size": "heads"}),
    "sites": ("z ~ s(age) + group + (1 | site)", {}),
    "empty": ("rare ~ s(age) + group", {"family": "binary"}),
    "error": ("z ~ s(age) + group", {"covariate_error": {"age": ["again"]}}),
}


@pytest.mark.filterwarnings("ignore:.*log-normal", "ignore:flag seems to flag")
@pytest.mark.parametrize("n", [1200, 28_000])
@pytest.mark.parametrize("name", MODELS)
def test_gam(name, n):
    (formula, options), frame = MODELS[name], make_study(n)
    first, second, third = (
        poolrs.gam(formula, each, pool="pool", **options)
        for each in (frame, shuffled(frame), with_another_reference(frame))
    )
    assert [fit.coefficients.reference_levels["group"] for fit in (first, third)] == ["a", "b"]
    expected = said_by_gam(first)
    # Curves take turns in the order of their groups, and stop a little short of settling.
    for other, tolerance in ((second, 1e-5), (third, 1e-3 if name == "by" else 1e-5)):
        for what, found in said_by_gam(other).items():
            np.testing.assert_allclose(
                found, expected[what], rtol=tolerance, atol=tolerance, equal_nan=False, err_msg=what
            )


FITS = {
    **{method: ({}, {"method": method}) for method in METHODS},
    "weights": ({"weight": "weight"}, {}),
    "adjusted": ({"adjust": ["group", "bmi"]}, {}),
    "error": ({}, {"covariate_error": 3.0}),
    "surface": ({"covariate": ["age", "bmi"]}, {}),
}


@any_design
@may_be_sparse
@pytest.mark.parametrize("n", [1200, 42_000])
@pytest.mark.parametrize("name", FITS)
def test_fit(name, n):
    roles, options = FITS[name]
    design = "homogeneous" if name in ("average", "product") else "random"
    n = min(n, 4000) if name == "surface" else n
    frame = make_study(n, 1 if name == "individual" else 2, design)
    roles = {"covariate": "age", "response": "z", "pool": "pool", **roles}
    others = [shuffled(frame), *[with_another_reference(frame)] * (name == "adjusted")]
    first, *rest = (
        poolrs.fit(poolrs.PooledData.from_frame(each, **roles), **options)
        for each in (frame, *others)
    )
    at = np.transpose([POINTS["age"], POINTS["bmi"]]) if name == "surface" else POINTS["age"]
    for other in rest:
        assert_close(other.bandwidth, first.bandwidth, 1e-7)
        if first.cross_validation:
            assert_close(other.cross_validation.scores, first.cross_validation.scores, 1e-5)
        assert_close(other.predict(at), first.predict(at), 1e-7)
        if name != "surface":
            limits = [fit.interval(at, simultaneous=True) for fit in (first, other)]
            assert_close(*([each.low, each.high] for each in limits), 1e-6)
