"""A row that stands for several people gives what a row for each of them would."""

import pickle

import numpy as np
import pandas as pd
import pytest

import poolrs
from studies import assert_close

RESPONSES = {"concentration": "level", "gaussian": "level", "binary": "positive"}


def make_rows(n=300, per_pool=1):
    rng = np.random.default_rng(0)
    pool = np.arange(n) // per_pool
    frame = pd.DataFrame(
        {
            "pool": pool,
            "heads": rng.integers(1, 9, n),
            "age": rng.uniform(20, 80, n),
            "sex": rng.choice(["f", "m"], n),
            "amount": rng.uniform(1, 3, n),
            "site": pool % 15,
        }
    )
    mean = frame.assign(mean=np.exp(np.sin(frame.age / 15))).groupby("pool")["mean"].mean()
    return frame.assign(
        level=(mean * rng.gamma(9, 1 / 9, len(mean)))[pool].to_numpy(),
        positive=(rng.random(len(mean)) < mean / 4)[pool].to_numpy(),
    )


@pytest.mark.parametrize("family", RESPONSES)
@pytest.mark.parametrize(
    ("per_pool", "options"),
    [(1, {}), (2, {"weight": "amount", "cluster": "site"}), (3, {"volume": "amount"})],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:The pools' results have")
def test_counts_equal_repeated_rows(family, per_pool, options):
    rows, formula = make_rows(per_pool=per_pool), f"{RESPONSES[family]} ~ s(age) + sex"
    options = {"family": family, **({} if family == "binary" and per_pool == 3 else options)}
    whole = poolrs.gam(formula, rows.loc[rows.index.repeat(rows.heads)], pool="pool", **options)
    short = poolrs.gam(
        formula, rows, pool="pool" if per_pool > 1 else None, size="heads", **options
    )
    short = pickle.loads(pickle.dumps(short))
    assert short.n_individuals == whole.n_individuals == rows.heads.sum()
    for statistic in ["mean", "p95"][: 1 + (family == "concentration")]:
        for column in ("estimate", "low", "n_individuals"):
            found, expected = (fit.means("sex", statistic=statistic) for fit in (short, whole))
            assert_close(found[column], expected[column], 1e-3 if column == "low" else 1e-5)
    assert_close(short.interval().high, whole.interval().high, 1e-5)
    assert_close(short.residuals(), whole.residuals(), 1e-5, 1e-6)
    assert_close(short.tests["sex"].absent, whole.tests["sex"].absent, 1e-4)
    assert_close(
        *(fit.bootstrap(n_resamples=4, rng=1).distribution for fit in (short, whole)), 1e-4
    )


def test_huge_counts_cost_nothing():
    rows = make_rows().assign(heads=10**9)
    fit = poolrs.gam("level ~ s(age)", rows, size="heads", family="gaussian")
    alone = poolrs.gam("level ~ s(age)", rows, pool="pool", family="gaussian")
    assert "300,000,000,000" in fit.summary()
    assert_close(fit.predict({"age": [30, 60]}), alone.predict({"age": [30, 60]}), 0.01)


@pytest.mark.parametrize("count", [0, -2, 2.5, 1e30])
def test_a_count_is_a_whole_number(count):
    rows = make_rows().astype({"heads": float})
    rows.loc[4, "heads"] = count
    with pytest.raises(poolrs.PoolrsError, match="heads is .* row 4.*whole number"):
        poolrs.gam("level ~ age", rows, size="heads")
