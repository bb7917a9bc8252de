"""A group's curve, beyond the range of that group's own people."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import poolrs
from gam_studies import make_fit, make_frame
from poolrs._cli import main

BEYOND = "Where sex is 'f', the study has age only from 20.* to 44.9"


@pytest.fixture(scope="module")
def frame():
    return make_frame(n=1200).query("sex == 'm' or age < 45")


@pytest.fixture(scope="module")
def fit(frame):
    return pickle.loads(pickle.dumps(make_fit("s(age, by=sex)", frame)))


def test_every_estimate_warns(fit):
    at, message = {"age": [30, 78], "sex": "f"}, f"{BEYOND}.* at 1 point; the first is 78"
    for estimate in (
        fit.predict,
        fit.interval,
        pickle.loads(pickle.dumps(fit.scorer())),
        lambda at: fit.contrast(at, {"age": 30, "sex": "m"}),
        lambda at: fit.contrast({"age": 30, "sex": "m"}, at),
        lambda at: fit.bootstrap(at, n_resamples=2, rng=0),
    ):
        with pytest.warns(poolrs.SparseDataWarning, match=message):
            estimate(at)


def test_averages_that_rest_on_it_warn(fit):
    for estimate in (fit.predict, fit.scorer(average_over="sex")):
        with pytest.warns(poolrs.SparseDataWarning, match=f"{BEYOND}.*averaged over"):
            estimate({"age": 78})
    with pytest.warns(poolrs.SparseDataWarning, match=f"{BEYOND}.*everyone's age"):
        fit.predict({"sex": "f"})


def test_it_can_be_refused_or_clipped(fit, frame):
    at = {"age": [78, 78, 30], "sex": ["f", "m", "f"]}
    expected = fit.predict({**at, "age": [frame.age[frame.sex == "f"].max(), 78, 30]})
    assert_allclose(fit.predict(at, out_of_bounds="clip"), expected)
    assert_allclose(fit.scorer(out_of_bounds="clip")(at), expected)
    with pytest.raises(poolrs.PoolrsError, match=BEYOND):
        fit.predict(at, out_of_bounds="raise")
    with pytest.raises(poolrs.PoolrsError, match=BEYOND):
        fit.scorer(out_of_bounds="raise")(at)


def test_what_the_study_shows_gets_no_warning(fit, frame):
    assert np.isfinite(fit.predict(frame, out_of_bounds="raise")).all()
    assert np.isfinite([fit.predict({"age": 40}), fit.predict({"sex": "m"}), fit.predict({})]).all()
    assert len(fit.means("sex")) == 2
    whole = make_frame()
    alike = make_fit("s(age, by=sex)", whole)
    assert np.isfinite(alike.predict(whole.assign(sex="f"), out_of_bounds="raise")).all()


def test_tables_and_figures_keep_to_it(fit, frame):
    default, oldest = fit.interval().at, frame.groupby("sex").age.max()
    assert [default["age"][default["sex"] == sex].max() for sex in "fm"] == list(oldest)
    rows = [line.split() for line in fit.summary().splitlines()]
    assert max(float(row[1]) for row in rows if row[:1] == ["f"]) == 40
    assert "has age only from" in fit.summary()
    ax = pytest.importorskip("matplotlib.figure").Figure().add_subplot()
    fit.plot("s(age, by=sex)", ax=ax)
    assert [line.get_xdata().max() for line in ax.lines[:2]] == list(oldest)


def test_a_surface_and_a_combination_have_ranges_too(frame):
    with pytest.warns(poolrs.SparseDataWarning, match=BEYOND):
        make_fit("s(dose, age, by=sex)", frame).predict({"age": 70, "dose": 1, "sex": "f"})
    with pytest.warns(poolrs.SparseDataWarning, match="sex is 'f' and region is '2'"):
        make_fit("s(age, by=sex:C(region))", frame).predict({"age": 70, "sex": "f", "region": 2})


def test_the_command_line_warns(fit, tmp_path, capsys):
    fit.save(tmp_path / "fit")
    (tmp_path / "people.csv").write_text("age,sex\n30,f\n78,f\n")
    assert not main(["predict", str(tmp_path / "fit"), str(tmp_path / "people.csv")])
    assert "has age only from" in capsys.readouterr().err


def test_a_group_may_lack_a_part_of_a_cycle():
    frame = make_frame(n=1200).assign(month=lambda people: people.age // 1 % 12 + 1)
    frame = frame.query("sex == 'm' or month > 10 or month < 4")
    fit = pickle.loads(pickle.dumps(make_fit("s(month, by=sex, period=12)", frame)))
    assert np.isfinite(fit.scorer(out_of_bounds="raise")(frame)).all()
    at = {"month": [0.5, 4, 22, 4], "sex": ["f", "f", "f", "m"]}
    with pytest.warns(poolrs.SparseDataWarning, match="from month 3 to 11.* at 2 points"):
        fit.predict(at)
    expected = fit.predict({**at, "month": [0.5, 3, 11, 4]})
    assert_allclose(fit.predict(at, out_of_bounds="clip"), expected)
    with pytest.raises(poolrs.PoolrsError, match="Give sex too"):
        fit.predict({"month": 7}, out_of_bounds="raise")
