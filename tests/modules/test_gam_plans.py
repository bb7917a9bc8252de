"""Planning from a fitted gam."""

import pickle
from statistics import NormalDist

import numpy as np
import pytest
from matplotlib.figure import Figure

import poolrs
from poolrs import PoolrsError
from poolrs._gam.fit import from_solved, solved_of
from poolrs.simulation import plan
from poolrs.simulation._gam_pilot import gam_pilot
from poolrs.simulation._people import draw_people
from rosters import make_roster

COSTS = {"budget": 10_800, "assay_cost": 100, "specimen_cost": 1, "rng": 1, "n_jobs": 1}


def make_pilot(family="concentration", formula="age + sex", n=600, **options):
    people, rng = make_roster(n), np.random.default_rng(5)
    logs = people.age / 50 + 0.2 * (people.sex == "m")
    people["y"] = {
        "gaussian": rng.normal(logs, 0.5),
        "concentration": rng.lognormal(logs, 0.5),
        "binary": rng.random(n) < 0.03 * np.exp(logs),
    }[family]
    return poolrs.gam(f"y ~ {formula}", people, family=family, **options)


def test_error_and_power_are_those_of_least_squares():
    pilot = make_pilot("gaussian")
    spread = solved_of(pilot).solution.spread
    found = plan(
        pilot, effect={"sex[m]": 0.1}, sizes=8, designs=["random", "formula"], n_runs=150, **COSTS
    )
    assert found["n_individuals"].tolist() == [800, 800]
    shifts = 0.1 / (2 * spread / np.sqrt([100, 800]))
    expected = [NormalDist().cdf(it - 1.98) + NormalDist().cdf(-it - 1.98) for it in shifts]
    assert (np.abs(found["power"] - expected) < 3 * found["power_standard_error"]).all()
    # The root of a chi-squared on 3 degrees of freedom has the mean 1.596.
    assert found["error"][1] == pytest.approx(1.596 * spread / np.sqrt(800), rel=0.1)
    assert found.best["design"] == "formula"
    assert "The most power is with pools of 8 for the formula." in found.summary()
    assert found.plot(Figure().subplots()).get_ylabel().startswith("Power")


@pytest.mark.parametrize("family", ["concentration", "binary"])
def test_designed_pools_beat_sorted_ones_and_those_beat_random_ones(family):
    found = plan(make_pilot(family, "age + bmi + sex", 2000), sizes=8, n_runs=15, **COSTS)
    assert found["design"].tolist() == ["random", "homogeneous", "formula"]
    assert (np.diff(found["error"]) < 0).all()
    assert "power" not in found


@pytest.mark.parametrize("family", ["concentration", "binary"])
def test_the_stated_effect_replaces_only_its_own_coefficient(family):
    fit = make_pilot(family, "s(bmi) + age + sex * ethnicity", 2000)
    pilot = gam_pilot(fit, {"sex[m]": 2.0}, 0.0, None)
    solved = solved_of(pickle.loads(pickle.dumps(pilot)).fit)
    moved = from_solved(solved.with_solution(coefficients=pilot.coefficients))
    expected = {name: each.estimate for name, each in fit.coefficients.items()} | {"sex[m]": 2.0}
    assert {name: x.estimate for name, x in moved.coefficients.items()} == pytest.approx(
        expected, rel=1e-4
    )
    assert moved.means()["estimate"] == pytest.approx(fit.means()["estimate"], rel=1e-4)


def test_a_small_pilot_does_not_flatter_designed_pools():
    formula, rng = "s(age) + s(bmi) + lipid + sex", np.random.default_rng(0)
    pilot = solved_of(make_pilot(formula=formula, n=100))
    drawn, real = draw_people(pilot, 2000, rng), make_roster(2000, seed=9)
    losses = [
        poolrs.precision(formula, x, pool=poolrs.assign_pools(x, formula=formula, size=8, rng=1))
        for x in (drawn, real)
    ]
    own, expected = (np.mean(each["variance_ratio"] - 1) for each in losses)
    assert own == pytest.approx(expected, rel=0.3)
    correlations = (np.corrcoef(x["age"], x["bmi"])[0, 1] for x in (drawn, pilot.data.values))
    assert next(correlations) == pytest.approx(next(correlations), abs=0.06)


def test_dates_sites_strata_and_detection_limits_carry_over():
    people = make_roster(400)
    own = np.random.default_rng(1).lognormal(people.site.str[1:].astype(int) / 10, 0.5)
    people = people.assign(y=np.maximum(own, 1.2), low=own < 1.2)
    formula = "y ~ year(date) + relevel(sex, 'm') + offset(log(lipid)) + (1 | site)"
    fit = poolrs.gam(formula, people, below_limit="low")
    options = {"effect": {"sex[f]": 2}, "strata": "site", "sizes": [1, 4], "n_runs": 3, **COSTS}
    found = plan(fit, **options)
    assert found["power"][-1] == 1
    assert found["error"][-1] < found["error"][0] < 1
    assert (plan(fit, **options | {"n_jobs": 2})["error"] == found["error"]).all()
    pilot, pools = gam_pilot(fit, None, 0.0, None), np.arange(3)
    assayed = pilot._assayed((), np.array([0.5, 1.3, 1.1]), pools, np.random.default_rng(0))
    assert (assayed.z.tolist(), assayed.censoring.tolist()) == ([1.2, 1.3, 1.2], [1, 0, 1])


def test_the_assays_error_is_taken_out_of_the_pilot_and_limits_large_pools():
    options = {"sizes": 16, "designs": "formula", "n_runs": 30, **COSTS}
    clean, noisy = (plan(make_pilot(), assay_cv=cv, **options)["error"][0] for cv in (0, 0.3))
    assert noisy > 1.8 * clean
    assert plan(make_pilot(assay_cv=0.3), **options)["error"][0] == pytest.approx(noisy)


@pytest.mark.parametrize(
    ("pilot", "options", "message"),
    [
        ({}, {"effect": 1.2}, "one of the pilot's coefficients.*'sex\\[m\\]'"),
        ({}, {"effect": {"sex": 1.2}}, "one of the pilot's coefficients"),
        ({}, {"effect": {"age": 0}}, "ratio must be a positive"),
        ({"formula": "s(age)"}, {"effect": {"age": 2}}, "has none"),
        ({"family": "binary"}, {"effect": {"age": 1e6}}, "No model like the pilot"),
        ({"family": "gaussian"}, {"assay_cv": 0.1}, "assay_cv needs"),
        ({"covariate_error": {"age": 2.0}}, {}, "without covariate_error"),
        ({}, {"method": "average"}, "method is for one curve"),
        ({}, {"strata": "site"}, "site"),
        ({"formula": "bmi"}, {"strata": "bmi"}, "too few for"),
        (None, {"effect": {"x": 2}}, "need a pilot from gam"),
        (None, {"designs": "formula"}, "not known"),
    ],
)
def test_bad_plans_are_refused(pilot, options, message):
    source = "D1" if pilot is None else make_pilot(**pilot)
    with pytest.raises(PoolrsError, match=message):
        plan(source, sizes=8, n_runs=2, **options, **COSTS)


def test_clusters_are_not_passed_over_in_silence():
    with pytest.warns(poolrs.DesignWarning, match=r"\(1 \| site\)"):
        plan(make_pilot(cluster="site"), sizes=2, designs="random", n_runs=2, **COSTS)
