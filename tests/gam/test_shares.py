"""The share of individuals above or below a threshold."""

import pickle
from statistics import NormalDist

import numpy as np
import pytest

import poolrs
from gam_studies import log_mean, make_fit, make_frame
from poolrs._cli import main
from studies import assert_close

AT = {"age": [30.0, 50.0, 70.0], "sex": "m"}


@pytest.fixture(scope="module")
def frame():
    return make_frame(1, 4000)


@pytest.fixture(scope="module")
def fit(frame):
    return make_fit(frame=frame)


def true_shares(people, threshold):
    centres = np.broadcast_to(log_mean(people) - 0.08, len(people["age"]))
    return np.array([1 - NormalDist(centre, 0.4).cdf(np.log(threshold)) for centre in centres])


def test_shares_are_those_of_the_people(frame, fit):
    limits, truth = fit.interval(AT, statistic=">4", confidence_level=0.99), true_shares(AT, 4)
    assert_close(limits.estimate, truth, 0.03)
    assert np.all((limits.low < truth) & (truth < limits.high))
    expected = [true_shares(own, 4).mean() for _, own in frame.groupby("sex")]
    assert_close(fit.means("sex", statistic=">4")["estimate"], expected, 0.015)


@pytest.mark.parametrize("at", [{"age": 50, "sex": "f"}, {"sex": "f"}, {}], ids=str)
def test_a_share_undoes_a_percentile(fit, at):
    value = float(fit.predict(at, statistic="p90"))
    assert_close(fit.predict(at, statistic=f">{value}"), 0.1, 1e-6)
    above, below = (fit.interval(at, statistic=f"{sign} {value}") for sign in "><")
    assert_close([below.low, below.high], [1 - above.high, 1 - above.low])


@pytest.mark.parametrize("name", [">1e-9", ">1e9", ">40", "<=0.5"])
def test_limits_stay_inside_zero_and_one(fit, name):
    for found in (
        fit.interval(AT, statistic=name).to_frame(),
        fit.means(statistic=name).to_frame(),
    ):
        assert (np.diff(found[["low", "estimate", "high"]], prepend=0, append=1) >= 0).all()


def test_the_delta_method_agrees_with_the_bootstrap(fit):
    at = {"sex": ["f", "m"], "age": 45}
    resamples = fit.bootstrap(at, statistic=">4", n_resamples=200, rng=1)
    limits = fit.interval(at, statistic=">4")
    assert_close(resamples.mean, limits.estimate, 0.005)
    assert_close(resamples.standard_error, limits.standard_error, 0.25, 0)


def test_contrasts_compare_the_shares(fit):
    men, women = ({"age": 45, "sex": sex} for sex in "mf")
    first, second = (fit.predict(at, statistic=">4") for at in (men, women))
    assert_close(fit.contrast(men, women, statistic=">4").estimate, first / second)
    difference = fit.contrast(men, women, statistic=">4", scale="difference")
    assert_close(difference.estimate, first - second)


def test_scorers_summaries_figures_and_commands_take_it(fit, tmp_path, capsys):
    expected, scorer = fit.predict(AT, statistic="<4"), fit.scorer(statistic="< 4")
    scorer.save(tmp_path / "scorer")
    for each in (scorer, pickle.loads(pickle.dumps(scorer)), poolrs.load(tmp_path / "scorer")):
        assert each.statistic == "<4"
        assert_close(each(AT), expected)
    assert np.isnan(scorer({"age": [np.nan, 50], "sex": "m"})).tolist() == [True, False]
    assert fit.summary(statistic=">4").startswith("Share with z above 4")
    assert fit.plot("age", statistic=">4").axes[0].get_ylabel() == "Share with z above 4"
    fit.save(tmp_path / "fit")
    (tmp_path / "at.csv").write_text("age,sex\n30,m\n")
    assert main(["predict", str(tmp_path / "fit"), str(tmp_path / "at.csv"), "--statistic=<4"]) == 0
    assert_close(float(capsys.readouterr().out.split(",")[-1]), expected[0], 1e-5)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        (">0", "above zero"),
        ("<-1", "above zero"),
        (">1e999", "above zero"),
        (">x", 'such as ">0.3"'),
    ],
)
def test_a_threshold_is_a_positive_number(fit, name, message):
    with pytest.raises(poolrs.PoolrsError, match=message):
        fit.means(statistic=name)
