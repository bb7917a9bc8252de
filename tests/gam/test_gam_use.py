"""A model at work: resampled, scored, saved, and on the command line."""

import contextlib
import json
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest

import poolrs
from gam_studies import AMOUNTS, make_fit, make_frame
from poolrs._cli import main
from poolrs._store import container
from released import SAVED
from studies import assert_close

AT = {"age": [30, 50, 70], "sex": "m"}
TERMS = "s(age, by=sex) + log(bmi) + C(region)"


@pytest.fixture(scope="module")
def frame():
    return make_frame(0, 800, amounts=True)


@pytest.fixture(scope="module")
def fit(frame):
    return make_fit(TERMS, frame, cluster="plate", **AMOUNTS)


@pytest.mark.parametrize("family", ["concentration", "gaussian"])
def test_the_bootstrap_agrees_with_the_sandwich(family):
    fit = make_fit("dose + sex", make_frame(1, 2000, size=2), family)
    resampled = fit.bootstrap({"dose": [0.5, 2]}, n_resamples=400, rng=0)
    assert_close(
        resampled.standard_error / fit.interval({"dose": [0.5, 2]}).standard_error, 1, 0.06
    )
    slope = fit.coefficients["sex[m]"]
    assert_close(resampled.coefficients["sex[m]"].std() / slope.standard_error, 1, 0.06)


@pytest.mark.parametrize("reselect", [False, True])
@pytest.mark.parametrize("backend", ["loky", "dask"])
def test_resamples_do_not_depend_on_where_they_run(backend, reselect):
    fit, options = make_fit(), {"n_resamples": 12, "rng": 3, "reselect": reselect}
    expected = fit.bootstrap(AT, n_jobs=1, **options).distribution
    assert_close(expected.mean(axis=0), fit.predict(AT), 0.15)
    assert expected.std(axis=0).min() > 0.03
    assert np.array_equal(fit.bootstrap(AT, n_jobs=2, **options).distribution, expected)
    cluster = contextlib.nullcontext()
    if backend == "dask":
        distributed = pytest.importorskip("distributed")
        cluster = distributed.Client(processes=False, n_workers=1, dashboard_address=None)
    with cluster, joblib.parallel_config(backend=backend):
        assert np.array_equal(fit.bootstrap(AT, n_jobs=2, **options).distribution, expected)


def test_a_scorer_predicts_and_holds_nobodys_row(frame, fit):
    scorer = fit.scorer()
    assert_close(scorer(frame), fit.predict(frame), 1e-14)
    averaged = fit.scorer(average_over=["bmi", "sex"])
    assert_close(averaged(frame), fit.predict(frame[["age", "region"]]), 1e-12)
    held = pickle.dumps([scorer, averaged])
    inner = np.concatenate([np.sort(frame[name])[1:-1] for name in ("age", "bmi", "z")])
    assert not any(
        value.tobytes() in held or repr(float(value)).encode() in held for value in inner
    )
    with pytest.raises(poolrs.PoolrsError, match="participants' values"):
        fit.scorer(average_over="age")


def content(fit):
    limits = fit.interval(AT, simultaneous=True)
    return {
        "estimate": limits.estimate.tolist(),
        "high": limits.high.tolist(),
        "p95": fit.interval(AT, statistic="p95").high.tolist(),
        "means": fit.means("sex")["low"].tolist(),
        "coefficients": [row.low for row in fit.coefficients.values()],
        "tests": [row.absent for row in fit.tests.values()],
        "residuals": fit.residuals().tolist()[:5],
    }


def test_files_and_pickles_hold_the_solved_model(frame, fit, tmp_path):
    fit.save(tmp_path / "fit")
    fit.scorer().save(tmp_path / "scorer")
    resampled = fit.bootstrap(AT, n_resamples=3, rng=0)
    for copy in (poolrs.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert content(copy) == content(fit)
        assert copy.summary() == fit.summary()
        assert_close(copy.bootstrap(AT, n_resamples=3, rng=0).mean, resampled.mean, 0)
    for copy in (poolrs.load(tmp_path / "scorer"), pickle.loads(pickle.dumps(fit.scorer()))):
        assert_close(copy(frame), fit.scorer()(frame), 0)
    for result in (resampled, fit.interval(AT), fit.means("sex"), fit.tests, fit.coefficients):
        assert pickle.loads(pickle.dumps(result)).to_frame().equals(result.to_frame())


def test_files_of_format_2_keep_their_numbers():
    expected = json.loads((SAVED / "expected-gam.json").read_text())
    for name, values in content(poolrs.load(SAVED / "format-2-gam.poolrs")).items():
        assert_close(values, expected[name], 1e-9)
    assert_close(poolrs.load(SAVED / "format-2-gam-scorer.poolrs")(AT), expected["estimate"], 1e-9)


@pytest.mark.parametrize("name", ["error-fit", "error-gam", "binary-gam"])
def test_files_with_covariate_error_or_binary_results_keep_their_numbers(name):
    expected = json.loads((SAVED / "expected-format-2.json").read_text())[name]
    fit = poolrs.load(SAVED / f"format-2-{name}.poolrs")
    assert_close(fit.predict(expected["at"]), expected["estimate"])
    assert_close(fit.interval(expected["at"]).standard_error, expected["standard_error"])
    assert_close(fit.residuals()[:3], expected["residuals"])


@pytest.mark.parametrize(
    "name", [f"format-2-{kind}" for kind in ("gam", "gam-scorer", "error-gam", "binary-gam")]
)
def test_a_file_that_lacks_any_part_is_refused(name, tmp_path):
    loaded = poolrs.load(SAVED / f"{name}.poolrs")
    state = loaded.__reduce__()[1][-1]
    model, arrays = state["model"], state["arrays"]
    damaged = [({**model, key: [[1]]}, arrays) for key in model]
    damaged += [(model, {**arrays, key: each[1:]}) for key, each in arrays.items() if len(each)]
    for parts in damaged:
        container.write(tmp_path / "damaged", *parts, 2)
        with pytest.raises(poolrs.PoolrsError):
            poolrs.load(tmp_path / "damaged")


def test_the_commands(frame, fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("study.csv", index=False)
    study = ["gam", "study.csv", f"z ~ {TERMS}"]
    study += "--pool pool --volume volume --weight weight --cluster plate".split()
    assert main([*study, *"--output curves.csv --plot terms.png --save model".split()]) == 0
    assert capsys.readouterr().out == fit.summary() + "\n"
    assert (tmp_path / "terms.png").read_bytes().startswith(b"\x89PNG")
    curves = pd.read_csv("curves.csv").query("term == 's(age, by=sex)'")
    assert_close(curves.high, fit.interval(curves[["age", "sex"]]).high, 1e-6)

    assert main([*study, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert_close(report["coefficients"]["log(bmi)"]["low"], fit.coefficients["log(bmi)"].low, 1e-6)

    assert main("predict model study.csv --output scored.csv".split()) == 0
    assert_close(pd.read_csv("scored.csv").estimate, fit.predict(frame), 1e-6)
    frame[["age", "sex"]].to_csv("few.csv", index=False)
    assert main("predict model few.csv".split()) == 2
    assert "no column 'bmi'" in capsys.readouterr().err
    assert main("predict model few.csv --average-over bmi region --output scored.csv".split()) == 0
    assert_close(pd.read_csv("scored.csv").estimate, fit.predict(frame[["age", "sex"]]), 1e-6)

    assert main(["gam", "study.csv", "z ~ s(age", "--save", "unwritten"]) == 2
    assert not (tmp_path / "unwritten").exists()


@pytest.mark.parametrize("odd", ["m", " m ", None])
def test_long_columns_of_text_are_coded_as_short_ones(odd):
    import polars as pl

    scorer = make_fit("s(age, by=sex)").scorer()
    cells = ["f", "m", "m", odd] * 3000
    expected = np.tile(scorer({"age": 40, "sex": cells[:4]}), 3000)
    assert expected[0] != expected[1]
    levels = sorted({cell for cell in cells if cell})
    for column in (
        np.array(cells),
        *(pd.Series(cells, dtype=kind) for kind in (object, "string", "category")),
        *(pl.Series(cells, dtype=kind) for kind in (pl.String, pl.Categorical, pl.Enum(levels))),
    ):
        assert_close(scorer({"age": 40, "sex": column}), expected)
    only_men = pl.Series(["m"] * 12_000, dtype=pl.Enum(["m"]))
    assert_close(scorer({"age": 40, "sex": only_men}), np.full(12_000, expected[1]))
