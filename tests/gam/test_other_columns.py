"""Means by a column that the formula lacks."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import poolrs
from poolrs import DesignWarning, PoolrsError, SparseDataWarning


def people(seed=0, n=1200, effect=1.0):
    rng = np.random.default_rng(seed)
    age, pool = rng.uniform(20, 80, n), np.arange(n) // 3
    job = np.where(age + rng.normal(0, 10, n) > 60, "retired", "working")
    own = np.exp(age / 40) * np.where(job == "retired", effect, 1) * rng.gamma(9, 1 / 9, n)
    study = {"age": age, "job": job, "income": rng.uniform(0, 90, n), "pool": pool}
    return pd.DataFrame(study | {"z": (np.bincount(pool, own) / 3)[pool], "w": 1 + pool % 4})


def test_they_average_the_groups_own_people():
    study = people()
    study.loc[[5, 400], "age"], study.loc[30:39, "job"] = np.nan, None
    study.loc[study.pool == 50, "w"] = 0
    with pytest.warns(SparseDataWarning):
        fit = poolrs.gam(
            "z ~ s(age)", study, pool="pool", weight="w", missing="drop", where={"w": [0, 1, 2, 4]}
        )
    kept = study[~study.pool.isin([1, 133]) & study.w.isin([1, 2, 4])]
    kept = kept.assign(total=kept.w * fit.predict(kept[["age"]]), rich=kept.income >= 50)
    sums = kept.groupby(["job", "rich"], dropna=False)[["total", "w"]].sum()
    table = fit.means(["JOB", {"income": [50]}])
    assert table["JOB"].tolist() == ["retired"] * 2 + ["working"] * 2 + [None] * 2
    assert table["income"].tolist()[:2] == ["under 50", "50 and over"]
    np.testing.assert_allclose(table["estimate"], sums.total / sums.w, rtol=1e-9)
    assert table["n_individuals"].sum() == len(kept)


def test_a_column_that_follows_from_the_formulas_gives_its_bands(tmp_path, monkeypatch):
    study = people().assign(decade=lambda frame: (frame.age // 10).astype(int))
    monkeypatch.chdir(tmp_path)
    study.drop(columns="z").to_csv("people.csv", index=False)
    study.groupby("pool").z.first().to_frame().assign(plate=np.arange(400) % 2).to_csv("lab.csv")
    fit = poolrs.gam("z ~ s(age)", "people.csv", assays="lab.csv", pool="pool")
    monkeypatch.chdir(tmp_path.parent)
    for statistic in ("mean", "p90"):
        bands = fit.means({"age": [30, 40, 50, 60, 70]}, statistic=statistic)
        table = fit.means("decade", statistic=statistic)
        np.testing.assert_allclose(table["high"], bands["high"], rtol=1e-12)
    assert "it has no effect of decade" in str(table)
    assert table["decade"].tolist() == [2, 3, 4, 5, 6, 7]
    assert fit.means("plate")["n_individuals"].tolist() == [600, 600]


def test_counted_pools_by_parts_of_a_date():
    days = np.datetime64("2024-06-03") + np.arange(56)
    traps = {"day": days, "m": np.full(56, 20), "n": 5 + np.arange(56) % 3, "x": np.ones(56)}
    fit = poolrs.gam("x ~ day", traps, family="binary", size="m", count="n")
    table = fit.means("week(day)")
    assert table["week(day)"].tolist() == list(range(23, 31))
    assert table["n_individuals"].tolist() == (20 * traps["n"]).reshape(8, 7).sum(1).tolist()


def test_every_analyte():
    both = [people(0).assign(analyte="a"), people(1).assign(analyte="b")]
    long = poolrs.gam_each("z ~ age", pd.concat(both), each="analyte", pool="pool")
    wide = poolrs.gam_each(
        "~ age", both[1].assign(y=both[1].z * 2), responses=["y", "z"], pool="pool"
    )
    expected = poolrs.gam("z ~ age", both[1], pool="pool").means("job")["high"]
    for fits in (long, wide):
        np.testing.assert_allclose(fits.means("job")["high"][2:], expected, rtol=1e-9)


def test_the_table_must_be_at_hand_and_unchanged():
    study = people()
    fit = poolrs.gam("z ~ age", study, pool="pool")
    with pytest.raises(PoolrsError, match="Did you mean 'job'"):
        fit.means("jobs")
    with pytest.raises(PoolrsError, match="saved, pickled"):
        pickle.loads(pickle.dumps(fit)).means("job")
    study["added"] = study.job
    assert fit.means("added")["high"].tolist() == fit.means("job")["high"].tolist()
    study["age"] = study.age.to_numpy()[::-1]
    with pytest.raises(PoolrsError, match="has changed since"):
        fit.means("job")


def test_a_groups_own_effect_is_reported():
    study = people(effect=2, n=6000).assign(town=lambda frame: frame.pool % 2)
    study["z"] *= 1 + 0.2 * (study.pool % 2)
    with pytest.warns(DesignWarning, match="differ by town more than the formula explains"):
        poolrs.gam("z ~ s(age)", study, pool="pool").means("town")
    with pytest.warns(DesignWarning, match="Each level of site lies in one group of town"):
        poolrs.gam("z ~ age + (1 | site)", study.assign(site=study.pool % 20), pool="pool").means(
            "town"
        )


def test_false_alarms_are_rare_where_positives_are():
    rng, sizes = np.random.default_rng(3), np.tile([1, 5, 50], 200)
    with warnings.catch_warnings(record=True) as alarms:
        warnings.simplefilter("always", DesignWarning)
        for _ in range(40):
            traps = {"m": sizes, "trap": np.arange(600) // 6, "y": rng.binomial(sizes, 0.002) > 0}
            poolrs.gam("y ~ 1", traps, family="binary", size="m").means("trap")
    assert len(alarms) <= 1
