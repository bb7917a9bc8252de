"""Resamples that share the fit's factorisation, beside each one solved on its own."""

import numpy as np
import pandas as pd
import pytest

import poolrs
from gam_studies import AMOUNTS, make_fit, make_frame
from poolrs._base.crossing import Resamples
from poolrs._gam.estimates.estimator import Estimator, points_for
from poolrs._gam.estimates.linear import linearised_effects
from poolrs._gam.estimates.together import effects_together, means_together
from poolrs._gam.fit import solved_of
from studies import assert_close

TERMS = "s(age, by=sex) + s(bmi) + C(region) + dose"


def infections(n=2400, level=-3.5, terms=TERMS, **options):
    frame = make_frame(3, n, size=6)
    rate = np.exp(level + np.sin(frame.age / 15) + 0.5 * frame.dose)
    is_positive = pd.Series(np.random.default_rng(1).exponential(size=n) < rate)
    return make_fit(
        terms,
        frame.assign(z=1 * is_positive.groupby(frame.pool).transform("max")),
        "binary",
        **options,
    )


def with_rare_region(family):
    """Region 0 is the reference, and is in two pools."""
    frame = make_frame(5, 600)
    return make_fit(
        "s(age) + C(region)", frame.assign(region=frame.region * (frame.pool > 1)), family
    )


def with_far_person():
    frame = make_frame(6, 600, size=2)
    frame.loc[0, "bmi"] = 90
    return make_fit("s(bmi) + sex", frame)


STUDIES = {
    "plain": lambda: make_fit(TERMS, make_frame(0, 1600)),
    "long tail": lambda: make_fit(TERMS, make_frame(1, 1600, noise=1.3)),
    "gaussian": lambda: make_fit(TERMS, make_frame(2, 800, amounts=True), "gaussian", **AMOUNTS),
    "weights": lambda: make_fit(TERMS, make_frame(2, 800, amounts=True), **AMOUNTS),
    "clusters": lambda: make_fit("s(age) + sex", make_frame(3, 800), cluster="plate"),
    "few pools": lambda: make_fit("s(age) + sex", make_frame(4, 120, design="homogeneous")),
    "no curve": lambda: make_fit("dose * sex + offset(log(bmi))", make_frame(4, 400)),
    "surface": lambda: make_fit("s(age, dose)", make_frame(4, 800, size=2)),
    "no noise": lambda: make_fit("s(age) + sex", make_frame(4, 400, noise=1e-4)),
    "rare region": lambda: with_rare_region("concentration"),
    "rare region, gaussian": lambda: with_rare_region("gaussian"),
    "far person": with_far_person,
    "binary": infections,
    "few positives": lambda: infections(1200, -5, "s(age) + C(region)"),
    "imperfect test": lambda: infections(sensitivity=0.9, specificity=0.98),
}


def resampled(solved, refitting, first=0, count=100, threads=1):
    return solved.core.bootstrap(
        solved.solution, Resamples(7, first, count), refitting, False, threads
    )


@pytest.mark.parametrize("name", STUDIES)
def test_each_resample_is_close_to_its_exact_refit(name):
    solved = solved_of(STUDIES[name]())
    fast, slow = (resampled(solved, each) for each in ("together", "alone"))
    is_fitted = np.isfinite(slow[:, 0])
    assert is_fitted.sum() > 50
    assert np.array_equal(np.isfinite(fast[:, 0]), is_fitted)
    assert not np.array_equal(fast[is_fitted], slow[is_fitted])
    fast, slow = (
        np.array([solved.data.etas(solved.structure, row, 1) for row in each[is_fitted]])
        for each in (fast, slow)
    )
    errors = (fast - slow) / slow.std(axis=0)
    assert np.sqrt(np.mean(errors**2)) < 0.01
    assert np.abs(errors).max() < 0.1


@pytest.mark.parametrize("family", ["concentration", "gaussian"])
def test_a_resample_without_the_reference_level_has_no_fit(family):
    solved = solved_of(with_rare_region(family))
    # Each of two pools is left out with the chance 1 / e.
    assert_close(np.isnan(resampled(solved, "together", count=1000)[:, 0]).mean(), np.exp(-2), 0.03)


@pytest.mark.parametrize("name", ["long tail", "binary"])
def test_a_resample_has_the_same_bits_in_any_batch(name):
    solved = solved_of(STUDIES[name]())
    whole = resampled(solved, "together", count=300, threads=2)
    assert np.isfinite(whole).mean() > 0.9
    for first, count in [(0, 1), (3, 11), (150, 150)]:
        part = resampled(solved, "together", first, count)
        assert np.array_equal(part, whole[first : first + count], equal_nan=True)


@pytest.mark.parametrize("name", ["plain", "weights", "gaussian", "no curve", "surface", "binary"])
@pytest.mark.parametrize(
    "given", [[], ["dose"], ["age", "dose"], ["age", "sex", "bmi", "region", "dose"]]
)
def test_means_and_coefficients_are_those_of_each_resample_in_turn(name, given):
    solved = solved_of(STUDIES[name]())
    at = {"age": [30, 60], "sex": ["m", "f"], "bmi": [22, 30], "region": [1, 3], "dose": [1, 0.5]}
    at = {column: at[column] for column in given if column in solved.structure.formula.columns}
    fits, link = resampled(solved, "together", count=11), solved.family.link
    average = Estimator(solved).average(points_for(solved, at))
    expected = np.array([link.mean(average.values(row)) for row in fits])
    background = average.background(solved.solution.coefficients)
    assert_close(means_together(solved, average, background, fits, 1) / expected, 1, 1e-12)
    if not given:
        expected = [linearised_effects(solved, row, 1)[0] for row in fits]
        assert np.allclose(effects_together(solved, fits, 1), expected, rtol=0, atol=1e-4)


@pytest.mark.parametrize("spread", [0.5, 2])
def test_prevalence_ratios_are_averaged_over_random_effects(spread):
    frame, rng = make_frame(3, 1500, size=1), np.random.default_rng(2)
    frame["site"] = np.arange(len(frame)) % 30
    rates = np.exp(-2 + 0.5 * frame.dose + rng.normal(0, spread, 30)[frame.site])
    frame["z"] = 1 * (rng.exponential(size=len(frame)) < rates)
    solved = solved_of(make_fit("dose + sex + (1 | site)", frame, "binary"))
    assert solved.solution.components[0].deviation > 0.6 * spread
    fits = resampled(solved, "together", count=3)[:, :-1]
    expected = [linearised_effects(solved, row.copy(), 1)[0] for row in fits]
    assert np.allclose(effects_together(solved, fits, 1), expected, rtol=0, atol=1e-3)


def test_people_who_share_covariates_are_fitted_as_if_they_did_not():
    """Rows with one pattern are stored once. A jitter far below the noise keeps them apart."""
    frame = make_frame(8, 1200)
    for alike in (frame.age, frame.age.groupby(frame.pool).transform("first")):
        tied = frame.assign(age=alike.round(-1), region=frame.pool % 5)
        apart = tied.assign(age=tied.age + 1e-11 * np.arange(len(frame)))
        for terms in ("age", "age + (1 | region)"):
            found, expected = (
                poolrs.gam(f"z ~ {terms}", each, pool="pool").interval({"age": [30, 60]})
                for each in (tied, apart)
            )
            assert_close(found.high / expected.high, 1, 1e-6)
