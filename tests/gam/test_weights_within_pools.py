"""Sampling weights that differ within pools of equal volumes."""

import pickle

import numpy as np
import pandas as pd
import pytest

import poolrs
from gam_studies import make_frame
from poolrs._gam.fit import solved_of
from studies import assert_close

AGES = np.array([30.0, 50.0, 70.0])
CURVE = np.exp(AGES / 60)


def pooled(people, how="mean"):
    return people.assign(y=people.own.groupby(people.pool).transform(how))


def oversampled(n=4000, seed=0, share=lambda people: 0.5, factor=lambda people: 3, weights=(1, 9)):
    """Some people have a low weight and a high level. By default the mean is 1.2 times CURVE."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame({"age": rng.uniform(20, 80, n), "sex": rng.choice(["f", "m"], n)})
    is_over = rng.random(n) < share(people)
    own = np.exp(people.age / 60) * np.where(is_over, factor(people), 1)
    own *= rng.lognormal(-0.045, 0.3, n)
    return pooled(people.assign(w=np.where(is_over, *weights), own=own, pool=np.arange(n) // 4))


def make_gam(people, terms="s(age)", **options):
    return poolrs.gam(f"y ~ {terms}", people, pool="pool", weight="w", **options)


def make_fit(people, **options):
    data = poolrs.PooledData(people.age, people.y, people.pool, weights=people.w)
    return poolrs.fit(data, **options)


def assert_holds(limits, truth, tolerance):
    assert_close(limits.estimate, truth, tolerance, 0)
    assert np.all(np.abs(limits.estimate - truth) < 1.6 * (limits.high - limits.estimate))


ESTIMATORS = {
    "concentration": lambda people: make_gam(people).interval({"age": AGES}),
    "gaussian": lambda people: make_gam(people, family="gaussian").interval({"age": AGES}),
    "fit": lambda people: make_fit(people).interval(AGES),
}
every_estimator = pytest.mark.parametrize("estimate", ESTIMATORS.values(), ids=ESTIMATORS)


@every_estimator
def test_the_curve_is_the_populations(estimate):
    assert_holds(estimate(oversampled(8000)), 1.2 * CURVE, 0.07)


@every_estimator
def test_a_curve_averages_over_the_weights_at_each_age(estimate):
    people, share = oversampled(16_000, share=lambda people: people.age / 90), AGES / 90
    assert_holds(estimate(people), CURVE * (3 * share + 9 * (1 - share)) / (9 - 8 * share), 0.06)


@every_estimator
def test_zero_weights_choose_a_subpopulation_with_a_curve_of_its_own(estimate):
    people = oversampled(16_000, factor=lambda people: 2 + np.sin(people.age / 10), weights=(0, 1))
    assert_holds(estimate(people), CURVE, 0.07)


def test_the_weights_effect_may_differ_by_group():
    people = oversampled(16_000, factor=lambda people: np.where(people.sex == "m", 5, 1))
    fit = make_gam(people, "s(age) + sex")
    assert fit.coefficients["sex[m]"].estimate == pytest.approx(1.4, rel=0.05)
    assert_holds(fit.interval({"age": AGES, "sex": "f"}), CURVE, 0.05)
    assert_holds(fit.interval({"age": AGES, "sex": "f"}, statistic="p95"), 1.566 * CURVE, 0.07)
    data = poolrs.PooledData(
        people.age, people.y, people.pool, weights=people.w, adjust={"sex": people.sex}
    )
    difference = poolrs.fit(data).coefficients["sex[m]"]
    assert difference.estimate == pytest.approx(0.4 * 2.398, abs=3 * difference.standard_error)


def test_a_ratio_that_only_the_sample_has_is_not_found():
    people = oversampled(16_000, share=lambda people: np.where(people.sex == "m", 0.5, 0.1))
    expected = 1.2 / (8.4 / 8.2)
    assert make_gam(people, "age + sex").coefficients["sex[m]"].estimate == pytest.approx(
        expected, rel=0.04
    )


def test_a_prevalence_is_the_populations():
    people = oversampled(40_000)
    people["own"] = np.random.default_rng(1).random(40_000) < people.own / 50
    fit = make_gam(pooled(people, "max"), family="binary")
    assert_holds(fit.interval({"age": AGES}), 1.2 * CURVE / 50, 0.15)


def test_percentiles_are_of_the_mixed_population(tmp_path):
    fit, at = make_gam(oversampled(16_000)), {"age": AGES}
    everyone = oversampled(10**6, seed=1, share=lambda people: 0.1)
    ratios = everyone.own / np.exp(everyone.age / 60)
    for name, share in [("median", 0.5), ("p95", 0.95)]:
        assert_holds(fit.interval(at, statistic=name), CURVE * ratios.quantile(share), 0.07)
        assert_close(fit.means(statistic=name)["estimate"], everyone.own.quantile(share), 0.05)
    fit.scorer(statistic="p95").save(tmp_path / "scorer")
    assert_close(poolrs.load(tmp_path / "scorer")(at), fit.predict(at, statistic="p95"))


@pytest.mark.parametrize("kind", ["mean", "p95", "fit"])
def test_limits_and_the_bootstrap_show_how_the_estimate_varies(kind):
    if kind == "fit":
        fits, at, options = [make_fit(oversampled(2000, seed)) for seed in range(30)], [50], {}
    else:
        fits = [make_gam(oversampled(2000, seed), "age") for seed in range(30)]
        at, options = {"age": [50]}, {"statistic": kind}
    spread = np.std([fit.predict(at, **options) for fit in fits])
    errors = [fit.interval(at, **options).standard_error for fit in fits[:5]]
    resampled = [fit.bootstrap(at, n_resamples=60, rng=1, **options) for fit in fits[:5]]
    assert 0.75 < np.mean(errors) / spread < 1.5
    assert 0.75 < np.mean([each.standard_error for each in resampled]) / spread < 1.5


def test_saved_fits_keep_the_allowance(tmp_path):
    people = oversampled(1000)
    for fit, at in [(make_gam(people), {"age": AGES}), (make_fit(people), AGES)]:
        fit.save(tmp_path / "fit")
        for again in (poolrs.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
            assert_close(again.interval(at).high, fit.interval(at).high)
            assert_close(again.residuals(), fit.residuals())
            resamples = (each.bootstrap(at, n_resamples=3, rng=1) for each in (again, fit))
            assert_close(*(each.distribution for each in resamples))
        assert_close(fit.scorer()(at), fit.predict(at), 1e-3)
        assert abs(fit.residuals().mean()) < 0.05


@every_estimator
def test_the_rows_order_and_the_weights_units_do_not_matter(estimate):
    people = oversampled(1000).assign(w=lambda people: people.w * (1 + people.index % 7))
    other = people.assign(w=1000 * people.w).sample(frac=1, random_state=0)
    assert_close(estimate(other).high, estimate(people).high, 1e-4)


def test_weights_that_the_formula_determines_need_no_offsets():
    people = oversampled(share=lambda people: people.sex == "m")
    fit = make_gam(people, "sex")
    assert_close(fit.predict({"sex": ["f", "m"]}), [2.398, 7.194], 0.05)
    assert_close(fit.means()["estimate"], np.average(people.own, weights=people.w), 0.03)


def test_nothing_changes_where_volumes_follow_the_weights_or_pool_mates_share_one():
    frame = make_frame(amounts=True).rename(columns={"weight": "w"})
    shared = frame.assign(w=frame.w / frame.volume)
    rounded = frame.assign(volume=(100 * frame.w).round())
    for fit in (
        make_gam(shared),
        make_gam(shared, volume="volume"),
        make_gam(rounded, volume="volume"),
    ):
        assert solved_of(fit).data.reweighting is None


@pytest.mark.parametrize("make", [make_gam, make_fit])
def test_pools_with_one_mix_of_weights_get_a_warning(make):
    people = oversampled(800, share=lambda people: people.index % 2)
    with pytest.warns(poolrs.DesignWarning, match="same mix.*lean toward"):
        make(people)


@pytest.mark.parametrize("method", ["product", "marginal"])
def test_the_papers_methods_warn(method):
    with pytest.warns(poolrs.DesignWarning, match="differ within pools.*method='backfit'"):
        make_fit(oversampled(400), method=method, bandwidth=20)


def test_a_surface_and_a_covariate_with_error_are_the_populations_too():
    people, other = oversampled(4000), np.random.default_rng(1).normal(size=4000)
    few = people[:800]
    data = poolrs.PooledData({"age": few.age, "b": other[:800]}, few.y, few.pool, weights=few.w)
    surface = poolrs.fit(data, bandwidth=[20, 2])
    error = surface.bootstrap([[50, 0]], n_resamples=20, rng=1).standard_error[0]
    assert 0.1 < error < 0.35
    assert surface.predict([[50, 0]]) == pytest.approx(1.2 * CURVE[1], abs=2.5 * error)
    people["age"] += 5 * other
    assert_holds(make_fit(people, covariate_error=5).interval([50]), 1.2 * CURVE[1], 0.1)
    fit = make_gam(people, "age", covariate_error={"age": 5})
    assert_holds(fit.interval({"age": AGES}), 1.2 * CURVE, 0.12)


def test_hepatitis_b_in_nhanes(nhanes_folder):
    people = pd.read_csv(nhanes_folder / "people.csv.gz").dropna(subset="hepatitis_b")
    people = people.rename(columns={"hepatitis_b": "own", "weight": "w"})
    people["pool"] = np.random.default_rng(1).permutation(len(people)) // 5
    found = make_gam(pooled(people, "max"), family="binary").means()
    assert found["low"][0] < np.average(people.own, weights=people.w) < found["high"][0] < 0.047


def test_a_steep_effect_of_the_weights_does_not_throw_the_offsets_off():
    rng, n = np.random.default_rng(0), 40_000
    x, w = rng.uniform(0, 1, n), np.where(rng.random(n) < 0.9, 1.0, 1.5)
    chances = np.where(w > 1, 0.6, 0.001) * np.exp(x - 1)
    people = pd.DataFrame(
        {"x": x, "w": w, "own": rng.random(n) < chances, "pool": np.arange(n) // 2}
    )
    fit = poolrs.gam("y ~ x", pooled(people, "max"), pool="pool", family="binary", weight="w")
    assert fit.means()["estimate"][0] == pytest.approx(np.average(chances, weights=w), rel=0.05)
