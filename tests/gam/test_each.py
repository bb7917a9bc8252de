"""One formula for every analyte."""

import json
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control

import poolrs
from poolrs import PoolrsError, SparseDataWarning, gam_each
from table_files import run_command

RNG = np.random.default_rng(5)
PEOPLE = pd.DataFrame({"tube": np.arange(300) // 3, "age": RNG.uniform(20, 80, 300)})
PEOPLE["sex"] = np.where(PEOPLE.tube % 2, "m", "f")
RATIOS = {"lead": 2.0, "tin (total)": 1.0, "zinc": 1.1}
WIDE = pd.DataFrame(
    {
        name: (np.where(PEOPLE.sex == "m", ratio, 1) * RNG.lognormal(PEOPLE.age / 50, 0.3))
        .reshape(-1, 3)
        .mean(axis=1)
        for name, ratio in RATIOS.items()
    }
).assign(tube=range(100))
LONG = WIDE.melt("tube", var_name="analyte", value_name="z")
TERMS = "~ s(age) + sex"


@pytest.fixture(scope="module")
def fits():
    return gam_each(f"z {TERMS}", PEOPLE, assays=LONG, pool="tube", each="analyte")


def test_each_fit_is_that_of_gam(fits):
    others = [
        gam_each(f"z {TERMS}", PEOPLE.merge(LONG), pool="tube", each="analyte", n_jobs=1),
        gam_each(TERMS, PEOPLE, assays=WIDE, pool="tube", responses=list(RATIOS)),
        pickle.loads(pickle.dumps(fits)),
    ]
    assert list(fits) == list(RATIOS)
    for name, ratio in RATIOS.items():
        alone = poolrs.gam(f"`{name}` {TERMS}", PEOPLE.merge(WIDE), pool="tube")
        assert alone.coefficients["sex[m]"].estimate == pytest.approx(ratio, rel=0.1)
        for each in (fits, *others):
            assert each[name].coefficients["sex[m]"] == alone.coefficients["sex[m]"]


def test_the_tables(fits):
    coefficients, tests = fits.coefficients.to_frame(), fits.tests.to_frame()
    assert list(coefficients.analyte) == list(RATIOS)
    assert list(coefficients.low) == [fit.coefficients["sex[m]"].low for fit in fits.values()]
    for _, own in tests.groupby("term"):
        np.testing.assert_allclose(own.q_absent, false_discovery_control(own.absent))
    curves = tests[tests.term == "s(age)"]
    np.testing.assert_allclose(curves.q_straight, false_discovery_control(curves.straight))
    assert tests[tests.term == "sex"].q_straight.isna().all()
    means = fits.means("sex", statistic="median").to_frame()
    expected = fits["zinc"].means("sex", statistic="median")["estimate"]
    np.testing.assert_array_equal(means[means.analyte == "zinc"].estimate, expected)


def test_columns_of_both_tables_make_the_keys():
    people = PEOPLE.assign(year=2015 + PEOPLE.tube // 50)
    fits = gam_each("z ~ age", people, assays=LONG, pool="tube", each=["analyte", "year"])
    assert list(fits) == [(name, year) for name in RATIOS for year in (2015, 2016)]
    where = {"analyte": "zinc", "year": 2016}
    alone = poolrs.gam("z ~ age", people, assays=LONG, pool="tube", where=where)
    assert fits["zinc", "2016"].coefficients["age"] == alone.coefficients["age"]
    assert alone.n_pools == 50
    assert ("zinc", 2017) not in fits
    assert "zinc" not in fits


def test_a_failure_stops_nothing_and_warnings_are_gathered():
    lab = pd.concat([LONG, LONG[:100].assign(analyte="gold", z="ND")])
    lab.loc[lab.tube == 0, "z"] = None
    with pytest.warns(SparseDataWarning) as caught:
        fits = gam_each("z ~ sex", PEOPLE, assays=lab, pool="tube", each="analyte", missing="drop")
    dropped, failed = (str(each.message) for each in caught)
    assert "For lead: Left out 3 of 300 people" in dropped
    assert dropped.endswith("Likewise for tin (total); zinc.")
    assert failed.startswith("1 of 4 could not be fitted: gold")
    assert list(fits.notes) == list(fits) == list(RATIOS)
    assert "'ND' in row 301" in fits.failures["gold"]
    with pytest.raises(KeyError, match="could not be fitted"):
        fits["gold"]


def test_mixed_units_are_not_fitted():
    lab = LONG.assign(unit=np.where(LONG.index < 50, "mg/kg", "ng/g"))
    with pytest.warns(SparseDataWarning, match=r'several units.*each=\["analyte", "unit"\]'):
        assert len(gam_each("z ~ sex", PEOPLE, assays=lab, pool="tube", each="analyte")) == 2


def test_each_response_has_its_own_flags():
    lab = WIDE.assign(lead_lod=3.0, zinc_lod=2.0, lead_f=WIDE.lead < 3, zinc_f=WIDE.zinc < 2)
    lab = lab.assign(lead=lab.lead.mask(lab.lead_f), zinc=lab.zinc.mask(lab.zinc_f))
    options = {"assays": lab, "pool": "tube"}
    flags = {"below_limit": "{}_f", "detection_limit": "{}_lod"}
    fits = gam_each("~ sex", PEOPLE, responses=["lead", "zinc"], **flags, **options)
    alone = poolrs.gam("zinc ~ sex", PEOPLE, below_limit="zinc_f", detection_limit=2, **options)
    assert fits["zinc"].coefficients["sex[m]"] == alone.coefficients["sex[m]"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("z ~ sex", {}, "either each"),
        ("z ~ sex", {"each": "analyt"}, "Did you mean 'analyte'"),
        ("z ~ sex", {"each": []}, "some columns"),
        ("z ~ sex", {"responses": ["z"]}, "no left side"),
        ("~ sex", {"responses": ["z", "y"]}, "no column 'y'"),
        ("z ~ s(sex)", {"each": "analyte"}, "None of the 3 could be fitted"),
    ],
)
def test_a_mistake_in_the_call_is_an_error(formula, options, message):
    with pytest.raises(PoolrsError, match=message):
        gam_each(formula, PEOPLE, assays=LONG, pool="tube", **options)


def test_a_dask_cluster_gives_the_same_fits(fits, capsys):
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    cluster = LocalCluster(n_workers=1, threads_per_worker=2, **settings)
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        found = gam_each(
            f"z {TERMS}", PEOPLE, assays=LONG, pool="tube", each="analyte", progress=True
        )
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 3
    pd.testing.assert_frame_equal(found.tests.to_frame(), fits.tests.to_frame(), check_exact=True)
    assert "3/3" in capsys.readouterr().err


def test_the_figures(fits):
    from matplotlib import pyplot

    (ax,) = fits.plot("sex").axes
    assert [label.get_text() for label in ax.get_yticklabels()] == list(RATIOS)
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), fits.coefficients["estimate"])
    assert [ax.get_title() for ax in fits.plot("age", only=["zinc", "lead"]).axes] == [
        "zinc",
        "lead",
    ]
    with pytest.raises(PoolrsError, match="no term 'bmi'"):
        fits.plot("bmi")
    pyplot.close("all")


def test_the_command(fits, tmp_path, capsys):
    PEOPLE.merge(LONG).rename(columns={"age": "low"}).replace("zinc", "zînc").to_csv(
        path := tmp_path / "a.csv", index=False
    )
    call = ["gam", path, "z ~ s(low) + sex", "--pool", "tube", "--each", "analyte"]
    files = {name: tmp_path / f"{name}.csv" for name in ("output", "tests", "coefficients")}
    flags = [word for name, file in files.items() for word in (f"--{name}", file)]
    assert run_command(*call, *flags, "--plot", tmp_path / "a.png") == 0
    assert f"{fits.coefficients['estimate'][0]:.2f}" in capsys.readouterr().out
    np.testing.assert_allclose(pd.read_csv(files["tests"]).q_absent, fits.tests["q_absent"], 1e-6)
    header = files["output"].read_text(encoding="utf-8").partition("\n")[0]
    assert header == "\ufeffanalyte,term,quantity,low_,sex,estimate,low,high"
    assert run_command(*call, "--json") == 0
    assert list(json.loads(capsys.readouterr().out)["fits"]) == ["lead", "tin (total)", "zînc"]


def test_analytes_with_other_people_share_nothing():
    table = PEOPLE.merge(LONG)
    table.loc[table.analyte == "tin (total)", "age"] **= 0.5
    table = table[(table.analyte != "zinc") | (table.tube > 20)]
    fits = gam_each(f"z {TERMS}", table, pool="tube", each="analyte", n_jobs=1)
    for name, own in table.groupby("analyte"):
        alone = poolrs.gam(f"z {TERMS}", own, pool="tube")
        np.testing.assert_array_equal(fits[name].predict(own), alone.predict(own))
