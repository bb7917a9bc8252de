"""Under clusters, each estimate has its own degrees of freedom."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import poolrs


def sites(seed=0, exposed=2, count=30, n=1200):
    """The factory has no effect."""
    rng, pool = np.random.default_rng(seed), np.arange(n) // 4
    site = pool % count
    own = rng.lognormal(0, 0.5, n) * rng.lognormal(0, 0.3, count)[site]
    y = (np.bincount(pool, own) / 4)[pool]
    return pd.DataFrame({"factory": 1 * (site < exposed), "site": site, "y": y, "pool": pool})


def bell_mccaffrey(x, clusters, column):
    """Their degrees of freedom for a least squares coefficient, from the whole hat matrix."""
    effects = np.linalg.pinv(x)
    left, parts = np.eye(len(x)) - x @ effects, []
    for own in (clusters == cluster for cluster in np.unique(clusters)):
        values, vectors = np.linalg.eigh(left[own][:, own])
        parts.append(left[:, own] @ (vectors / np.sqrt(values) @ vectors.T) @ effects[column, own])
    gram = np.array(parts) @ np.array(parts).T
    return np.trace(gram) ** 2 / (gram**2).sum()


@pytest.mark.parametrize(("exposed", "count"), [(2, 30), (3, 12), (6, 20), (3, 150)])
def test_the_count_is_bell_and_mccaffreys(exposed, count):
    frame = sites(1, exposed, count)
    frame["dose"] = np.random.default_rng(2).normal(size=1200) * np.where(frame.site < 4, 9, 1)
    fit = poolrs.gam("y ~ factory + dose", frame, pool="pool", cluster="site", family="gaussian")
    pools = frame.groupby("pool").mean()
    x = np.column_stack([np.ones(300), pools.factory, pools.dose])
    for column, name in enumerate(["factory", "dose"], start=1):
        found, df = fit.coefficients[name], bell_mccaffrey(x, pools.site.to_numpy(), column)
        spans = (found.high - found.estimate) / found.standard_error
        assert spans == pytest.approx(stats.t.ppf(0.975, df), rel=0.01)
        p_value = 2 * stats.t.sf(abs(found.estimate) / found.standard_error, df)
        assert fit.tests[name].absent == pytest.approx(p_value, rel=0.05)


@pytest.mark.parametrize("exposed", [2, 3])
def test_an_exposure_at_few_sites_is_covered(exposed):
    fits = (
        poolrs.gam("y ~ factory", sites(seed, exposed), pool="pool", cluster="site", n_jobs=1)
        for seed in range(200)
    )
    ratios = [fit.coefficients["factory"] for fit in fits]
    assert np.mean([each.low < 1 < each.high for each in ratios]) >= 0.92


@pytest.mark.parametrize("family", ["concentration", "gaussian", "binary"])
@pytest.mark.parametrize("kind", [int, bool, str, lambda each: 2.5 * each + 1])
def test_one_exposed_cluster_has_no_interval(family, kind):
    frame = sites(exposed=1).assign(age=np.random.default_rng(3).normal(size=1200))
    frame["factory"] = frame.factory.map(kind)
    if family == "binary":
        frame["y"] = frame.pool // 30 % 2
    with pytest.warns(poolrs.SparseDataWarning, match="factory.* only one site"):
        fit = poolrs.gam("y ~ factory + age", frame, pool="pool", cluster="site", family=family)
    for own in (fit, pickle.loads(pickle.dumps(fit))):
        factory, age = own.coefficients.values()
        assert np.isfinite(factory.estimate)
        assert np.isnan([factory.low, factory.high, own.tests["factory"].absent]).all()
        assert age.low < age.estimate < age.high
        levels = own.interval({"factory": frame.factory[[0, 4]].to_numpy()}, simultaneous=True)
        assert np.isnan(levels.high).tolist() == [True, False]
        assert "no valid confidence interval" in " ".join(own.summary().split())


def test_a_curve_is_less_sure_where_few_clusters_reach():
    frame = sites(exposed=2)
    frame["age"] = np.random.default_rng(4).uniform(20, 50, 1200) + 30 * frame.factory
    fit = poolrs.gam("y ~ s(age)", frame, pool="pool", cluster="site", family="gaussian")
    found = fit.interval({"age": [35, 65]})
    spans = (found.high - found.estimate) / found.standard_error
    assert spans[0] < 2.1
    assert spans[1] > stats.t.ppf(0.975, 3)
