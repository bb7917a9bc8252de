"""Ranking fits by how well they predict a pool that is left out."""

import json

import numpy as np
import pytest

import poolrs
from gam_studies import AMOUNTS, make_fit, make_frame
from poolrs._cli import main
from poolrs._gam.estimates.held_out import log_densities
from poolrs._gam.families import Link
from poolrs._gam.fit import solved_of
from studies import assert_close


def scores_of(fit):
    return log_densities(solved_of(fit))[0]


def with_outcomes(frame):
    is_positive = np.random.default_rng(1).random(len(frame)) < frame.z / 15
    return frame.assign(z=is_positive.groupby(frame.pool).transform("any"))


def left_out_means(frame, terms, family):
    """Fit again without each pool, and predict its members."""
    fits = (make_fit(terms, frame[frame.pool != pool], family) for pool in np.unique(frame.pool))
    return [fit.predict(own) for fit, (_, own) in zip(fits, frame.groupby("pool"), strict=True)]


def test_a_gaussian_pool_is_left_out_exactly():
    frame = make_frame(n=120)
    fit = make_fit("age + sex", frame, "gaussian")
    predicted = np.mean(left_out_means(frame, "age + sex", "gaussian"), axis=1)
    errors, kept = frame.groupby("pool").y.first() - predicted, 1 - fit.influence()["leverage"]
    variances = np.mean(errors**2 * kept) / kept
    expected = -0.5 * (errors**2 / variances + np.log(2 * np.pi * variances))
    assert_close(scores_of(fit), expected)


def test_a_binary_pool_is_left_out_nearly():
    frame = with_outcomes(make_frame(n=320, design="homogeneous"))
    fit, outcomes = make_fit("age + sex", frame, "binary"), frame.groupby("pool").z.first()
    negative = np.prod(1 - np.array(left_out_means(frame, "age + sex", "binary")), axis=1)
    expected = np.log(np.where(outcomes, 1 - negative, negative)).sum()
    seen = np.log(1 - np.abs(fit.residuals())).sum()
    assert scores_of(fit).sum() - seen == pytest.approx(expected - seen, rel=0.2)


@pytest.mark.parametrize("limit", [0, 3])
def test_a_concentrations_score_is_that_of_the_true_density(limit):
    frame = make_frame(n=6000, size=1, eta=lambda people: people.dose)
    flagged = frame.assign(z=frame.z.clip(lower=limit), low=frame.z < limit)
    found = scores_of(make_fit("dose", flagged, below_limit="low"))[frame.pool]
    scores = (np.log(flagged.z) - frame.dose + 0.08) / 0.4
    densities = -0.5 * scores**2 - np.log(0.4 * frame.z * np.sqrt(2 * np.pi))
    below = np.log(Link("probit").mean(scores))
    assert np.abs(found - np.where(flagged.low, below, densities)).mean() < 0.03


@pytest.mark.parametrize("family", ["concentration", "gaussian", "binary"])
def test_the_true_terms_win_and_idle_ones_gain_nothing(family):
    frame = make_frame(n=8000 if family == "binary" else 2000, design="homogeneous")
    frame = with_outcomes(frame) if family == "binary" else frame
    terms = {"line": "age + sex", "true": "s(age) + sex", "idle": "s(age) + sex + C(plate) + bmi"}
    table = poolrs.compare({name: make_fit(each, frame, family) for name, each in terms.items()})
    assert table["name"].tolist() == ["true", "idle", "line"]
    assert table["gap"][0] == table["standard_error"][0] == 0
    assert table["gap"][1] < 20
    assert table["gap"][2] > 2 * table["standard_error"][2] > 0
    assert_close(table["elpd"][0] - table["elpd"], table["gap"])


def test_families_for_amounts_can_be_compared_in_any_units():
    frame = make_frame(n=2000, design="homogeneous")
    gaps = []
    for unit in (1, 1000):
        own = frame.assign(y=unit * frame.z, z=unit * frame.z)
        table = poolrs.compare([make_fit(frame=own, family="gaussian"), make_fit(frame=own)])
        assert table["name"][0] == "z ~ s(age) + sex"
        gaps.append(table["gap"][1])
    assert_close(*gaps, 1e-4)


def test_weights_and_clusters_count():
    frame = make_frame(amounts=True)
    frame.loc[frame.pool == 0, "weight"] = 0
    fits = [make_fit(terms, frame, cluster="plate", **AMOUNTS) for terms in ("s(age)", "sex")]
    pools = frame.groupby("pool")[["weight", "plate"]].mean()[1:]
    weights = pools.weight / pools.weight.mean()
    gaps = np.subtract(*(scores_of(fit)[1:] for fit in fits))
    totals = (weights * (gaps - np.average(gaps, weights=weights))).groupby(pools.plate).sum()
    table = poolrs.compare(fits)
    assert_close([table["gap"][1], table["standard_error"][1]], [weights @ gaps, 12 * totals.sem()])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda frame: make_fit("age", frame[frame.pool > 0]), "100 and 99 pools"),
        (lambda frame: make_fit("age", frame.assign(pool=frame.pool + 1)), "other labels"),
        (lambda frame: make_fit("age", frame.assign(z=2 * frame.z)), "other results"),
        (
            lambda frame: make_fit("age", frame.assign(w=frame.plate + 1), weight="w"),
            "weights differ",
        ),
        (
            lambda frame: make_fit("age", frame.assign(low=frame.pool == 3), below_limit="low"),
            "limit",
        ),
        (lambda frame: make_fit("s(age) + sex", frame), "one name"),
        (lambda frame: poolrs.fit(poolrs.PooledData(frame.age, frame.z, frame.pool)), "is a Fit"),
    ],
)
def test_fits_that_measure_different_things_are_refused(other, message):
    with pytest.raises(poolrs.PoolrsError, match=message):
        poolrs.compare([make_fit(), other(make_frame())])


def test_the_command(tmp_path, capsys):
    fits = {str(tmp_path / terms): make_fit(terms) for terms in ("age", "s(age)")}
    for path, fit in fits.items():
        fit.save(path)
    assert main(["compare", *fits, "--json"]) == 0
    assert_close(json.loads(capsys.readouterr().out)["gap"], poolrs.compare(fits)["gap"])
    assert main(["compare", next(iter(fits))]) == 2
    with pytest.raises(poolrs.PoolrsError, match="two or more"):
        poolrs.compare([make_fit()])
