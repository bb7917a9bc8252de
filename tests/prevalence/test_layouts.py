"""The tables that infection rates are read from, and the command."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

import poolrs
from poolrs import DesignWarning, PoolrsError, SparseDataWarning, prevalence
from table_files import run_command

MEASURES = "n_pools n_positive n_individuals estimate low high minimum_rate".split()
COUNTED = {"result": "found", "size": "caught", "count": "tested"}


@pytest.fixture
def pools():
    rng = np.random.default_rng(0)
    week, caught = rng.integers(8, 13, 300), rng.choice([5, 20, 50], 300)
    return pd.DataFrame(
        {
            "tube": np.arange(300),
            "week": week,
            "zone": rng.choice(["north", "east"], 300),
            "caught": caught,
            "virus": np.minimum(rng.binomial(caught, 0.004 * (week - 8)), 1),
        }
    )


def tallied(pools):
    groups = pools.groupby(["week", "zone", "caught"], as_index=False).virus
    return groups.agg(tested="size", found="sum")


def test_every_layout_gives_one_table(pools):
    by = ["zone", "week"]
    table = prevalence(pools, result="virus", size="caught", by=by, per=1000).to_frame()
    assert list(table) == by + MEASURES
    groups = pools.groupby(by)
    assert list(zip(table.zone, table.week, strict=True)) == list(groups.groups)
    assert table.week.dtype == np.int64
    assert table.n_pools.tolist() == groups.size().tolist()
    assert table.minimum_rate.tolist() == pytest.approx(
        (1000 * groups.virus.sum() / groups.caught.sum()).tolist()
    )
    members = pools.loc[pools.index.repeat(pools.caught)].drop(columns="caught")
    halves = pd.concat([pools.assign(caught=2), pools.assign(caught=pools.caught - 2)])
    worded = pools.assign(virus=np.where(pools.virus, "Confirmed", "Negative"))
    lab = pools[["tube", "virus", "week"]]
    for data, options in [
        (tallied(pools), COUNTED),
        (members, {"pool": "tube"}),
        (members[["tube", "zone"]], {"pool": "tube", "assays": lab}),
        (halves, {"pool": "tube", "size": "caught"}),
        (pl.DataFrame(worded.to_dict("list")), {"size": "caught", "positive": "Confirmed"}),
    ]:
        other = prevalence(data, **{"result": "virus", **options}, by=by, per=1000)
        pd.testing.assert_frame_equal(other.to_frame(), table, check_exact=True)


def test_rows_that_are_left_out(pools):
    options = {"result": "virus", "size": "caught", "by": "week"}
    chosen = prevalence(pools, **options, where={"zone": "east", "week": [9, 10]})
    assert chosen["n_pools"].sum() == len(pools.query("zone == 'east' and week in (9, 10)"))
    gaps = pools.assign(week=pools.week.where(pools.tube != 7))
    with pytest.raises(PoolrsError, match="week is missing"):
        prevalence(gaps, **options)
    with pytest.warns(SparseDataWarning, match="Left out 1 of 300"):
        assert prevalence(gaps, **options, missing="drop")["n_pools"].sum() == 299
    data = {"caught": [50, 25, 0], "tested": [9, 0, 0], "found": [1, 0, None]}
    with pytest.warns(SparseDataWarning, match="Left out 2 rows where tested is 0"):
        assert prevalence(data, **COUNTED)["n_individuals"].tolist() == [450]


def test_groups_keep_their_labels(tmp_path):
    path = tmp_path / "traps.csv"
    path.write_text(
        "day,trap,site,low,n,y\n30/12/2024,7A,1.1,0.5,9,0\n02/01/2024,12,1.10,2,8,0\n"
        "02/01/2025,101,1.1,0.5,7,0\n"
    )

    def groups(*by):
        table = prevalence(path, result="y", size="n", by=by)
        return [table[name].tolist() for name in list(table.keys())[: len(by)]]

    assert groups("trap") == [["101", "12", "7A"]]
    assert groups("site") == [["1.1", "1.10"]]
    assert groups("low") == [[0.5, 2]]
    assert list(map(str, groups("day")[0])) == ["2024-01-02", "2024-12-30", "2025-01-02"]
    assert groups("year(day)", "month(day)") == [[2024, 2024, 2025], [1, 12, 1]]
    table = prevalence(path, result="y", size="n", by=["year(day)", "week(day)"])
    assert table["year(day)"].tolist() == [2024, 2025]
    assert table["n_individuals"].tolist() == [8, 16]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"found": [4, 0]}, {}, r"found is 4 in .*, where tested is 3"),
        ({"found": [0.5, 0]}, {}, "found is 0.5"),
        ({"found": [-1, 0]}, {}, "found is -1"),
        ({"tested": [2.5, 3]}, {}, "tested is 2.5 .* count of pools"),
        ({"tested": [0, 3]}, {}, "found is 2 .* tested is 0"),
        ({"caught": [0, 3]}, {}, "caught is 0"),
        ({}, {"count": None}, "If it counts positive pools, .* count="),
        ({}, {"pool": "zone"}, "Leave pool out"),
        ({}, {"positive": 1}, "Leave positive out"),
        ({}, {"by": "found"}, "found is the result"),
        ({}, {"by": "zones"}, "Did you mean 'zone'"),
        ({}, {"by": "week(zone)"}, "zone"),
        ({}, {"size": "tested"}, "a different column"),
        ({"caught": [1e12, 1], "tested": [1e12, 3]}, {}, "too many to count"),
        ({}, {"per": 0}, "per must be a positive number"),
        ({}, {"method": "mir"}, "method"),
        ({}, {"confidence_level": 95}, "confidence_level"),
        ({}, {"sensitivity": 0.5, "specificity": 0.5}, "no better than chance"),
    ],
)
def test_bad_input(changes, options, message):
    data = {"zone": ["a", "b"], "caught": [50, 10], "tested": [3, 3], "found": [2, 0]}
    with pytest.raises(PoolrsError, match=message):
        prevalence(data | changes, **COUNTED | options)


def test_a_frames_groups_merge_back_into_it(pools):
    zones = pd.Categorical(pools.zone, ["north", "east"])
    pools = pools.assign(zone=zones, late=pools.week > 10, code=pools.week.astype(str))
    table = prevalence(pools, result="virus", size="caught", by=pools.columns[[2, 5, 6]]).to_frame()
    assert table.zone[0] == "north"
    assert len(pools.merge(table)) == 300


def test_a_pool_cannot_span_groups():
    data = {"tube": [1, 1, 2, 2], "sex": list("fffm"), "y": [0, 0, 1, 1]}
    with pytest.raises(PoolrsError, match="members of pool 2 differ in sex"):
        prevalence(data, result="y", pool="tube", by="sex")


def test_forgotten_columns_are_noticed(pools):
    with pytest.warns(DesignWarning, match='size="caught"'):
        prevalence(pools, result="virus")
    with pytest.warns(DesignWarning, match='count="NumPools"'):
        prevalence({"m": [50, 5], "NumPools": [30, 4], "x": [1, 0]}, result="x", size="m")
    stacked = pd.concat([pools.assign(target="WNV"), pools.assign(target="SLEV")])
    with pytest.warns(DesignWarning, match=r'by=\["target", "week"\]'):
        prevalence(stacked, result="virus", size="caught", by="week")
    assert len(prevalence(stacked, result="virus", size="caught", by="target")) == 2


def test_a_model_takes_counts(pools, tmp_path):
    at, options = {"week": [9, 12], "zone": "east"}, {"family": "binary", "size": "caught"}
    whole = poolrs.gam("virus ~ s(week) + zone", pools, **options)
    fit = poolrs.gam("found ~ s(week) + zone", tallied(pools), **options, count="tested")
    assert (fit.n_pools, fit.n_individuals) == (300, pools.caught.sum())
    fit.save(tmp_path / "model.poolrs")
    for each in (fit, poolrs.load(tmp_path / "model.poolrs")):
        np.testing.assert_allclose(each.interval(at).high, whole.interval(at).high, rtol=1e-6)
    fits = poolrs.gam_each("found ~ week", tallied(pools), each="zone", **options, count="tested")
    assert fits["east"].n_pools == (pools.zone == "east").sum()
    with pytest.raises(PoolrsError, match='Pass family="binary"'):
        poolrs.gam("found ~ week", tallied(pools), count="tested")
    with pytest.raises(PoolrsError, match="Check that tested counts pools"):
        poolrs.gam("found ~ week", tallied(pools).assign(tested=1e11), **options, count="tested")


def test_the_commands(pools, tmp_path, capsys):
    path, output = tmp_path / "tallies.csv", tmp_path / "rates.csv"
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * tallied(pools).week, unit="D")
    tallied(pools).assign(day=days).to_csv(path, index=False)
    layout = ["--size", "caught", "--count", "tested"]
    words = ["prevalence", path, "--result", "found", *layout, "--by", "day", "--per", "1000"]
    expected = prevalence(pools, result="virus", size="caught", by="week", per=1000)

    assert run_command(*words) == 0
    caption, header, first, *_ = capsys.readouterr().out.splitlines()
    assert caption == "Prevalence per 1,000, with 95% confidence intervals"
    assert header.split() == ["day", *MEASURES]
    assert first.split()[0] == "2024-02-26"
    assert 0 <= float(first.split()[-2]) - expected["high"][0] < 0.01

    assert run_command(*words, "--output", output, "--json") == 0
    assert json.loads(capsys.readouterr().out)["high"] == expected["high"].tolist()
    written = pd.read_csv(output)
    assert written.high.tolist() == pytest.approx(expected["high"].tolist(), rel=1e-13)
    assert written.day[0] == "2024-02-26"

    assert run_command("gam", path, "found ~ week", "--family", "binary", *layout, "--json") == 0
    assert json.loads(capsys.readouterr().out)["n_pools"] == 300
    assert run_command(*words[:4], *layout[:2]) == 2
    assert "--count" in capsys.readouterr().err
