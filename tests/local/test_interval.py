"""Intervals and bands."""

import numpy as np
import pytest
from scipy import stats

import poolrs
import reference
from poolrs import PoolrsError
from studies import METHODS, assert_close, data_for, make_data

POINTS = np.linspace(-1.9, 1.9, 15)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("kernel", "bandwidth", "degree", "derivative", "higher"),
    [
        ("epanechnikov", 0.7, 1, 0, 2),
        ("tricube", 1.1, 2, 0, 4),
        ("gaussian", 0.4, 1, 1, 3),
        ("quartic", 1.1, 3, 2, 5),
    ],
)
def test_equals_the_dense_sandwich(method, kernel, bandwidth, degree, derivative, higher):
    data = data_for(method, 1, 240, amounts=True)
    options = {
        "method": method,
        "kernel": kernel,
        "degree": degree,
        "bandwidth": bandwidth,
    }
    study = reference.Study.of(data)
    centre, weights, error = reference.sandwich(
        study, POINTS, higher=higher, derivative=derivative, **options
    )
    parts = weights**2 * study.pool_means(study.share)
    margin = error * stats.t.ppf(0.95, parts.sum(axis=1) ** 2 / (parts**2).sum(axis=1))

    fit = poolrs.fit(data, **options)
    found = fit.interval(POINTS, derivative=derivative, confidence_level=0.9)
    # backfit takes the leverages and the indirect effects from its coarse system.
    tolerance = 0.005 if method == "backfit" else 1e-7
    estimate = fit.predict(POINTS, derivative=derivative)
    np.testing.assert_array_equal(found.estimate, estimate)
    own = reference.sandwich(study, POINTS, higher=degree, derivative=derivative, **options)[2]
    assert np.all(np.abs(found.standard_error - own) < tolerance * own)
    if method == "backfit" and derivative == 0:
        return  # Those limits come from the posterior, which test_noise.py checks.
    assert np.all(np.abs(found.low - np.minimum(centre - margin, estimate)) < tolerance * margin)
    assert np.all(np.abs(found.high - np.maximum(centre + margin, estimate)) < tolerance * margin)


@pytest.mark.parametrize("sign", [1, -1])
def test_skewed_noise_moves_the_limit_on_its_side(sign):
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(-2, 2, 900), sign * rng.exponential(size=900)
    options = {"method": "individual", "bandwidth": 0.5, "degree": 0}
    limits = poolrs.fit(poolrs.PooledData(x, noise), **options).interval([0], simultaneous=True)
    study = reference.Study(x, noise)
    centre, weights, error = reference.sandwich(study, [0], higher=2, **options)
    critical = stats.t.ppf(0.975, np.sum(weights**2) ** 2 / np.sum(weights**4))
    skewness = (
        (stats.skew(sign * noise) - 2 * np.sqrt(6 / 900))
        * np.sum(weights**3)
        / np.sum(weights**2) ** 1.5
    )
    margins = np.r_[centre - limits.low, limits.high - centre][::sign] / error
    assert_close(margins, [critical, critical + skewness * (2 * critical**2 + 1) / 6], 0.01)


def test_the_band_matches_a_simulated_maximum():
    data, points = make_data(2, 4000, sizes=(1,), curve=np.negative), np.linspace(-1.9, 1.9, 80)
    study = reference.Study.of(data)
    rows = np.array(
        [
            reference.solver(
                *reference.local_rows(study, point, "individual", 2, "epanechnikov", 0.5)[:2]
            )[0]
            for point in points
        ]
    )
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(80), rows @ rows.T, 20_000)
    fit = poolrs.fit(data, method="individual", bandwidth=0.5)
    band, limits = fit.interval(points, simultaneous=True), fit.interval(points)
    critical = 1.96 * np.median((band.high - band.low) / (limits.high - limits.low))
    assert 0.945 < np.mean(np.abs(draws).max(axis=1) < critical) < 0.965


def test_a_band_at_one_point_is_the_interval_and_far_points_follow_bonferroni():
    fit = poolrs.fit(data_for("average", 0, 900), method="average", bandwidth=0.3)
    assert_close(fit.interval([0.2, 0.2], simultaneous=True).low, fit.interval([0.2, 0.2]).low)
    assert_close(
        fit.interval([-1, 1], simultaneous=True).low,
        fit.interval([-1, 1], confidence_level=0.975).low,
    )


@pytest.mark.parametrize("method", ["backfit", "average", "marginal"])
@pytest.mark.parametrize("derivative", [0, 1])
def test_coverage_with_volumes_and_weights(method, derivative):
    truth = np.sin(2 * POINTS) if derivative == 0 else 2 * np.cos(2 * POINTS)
    covered = []
    for seed in range(100):
        fit = poolrs.fit(
            data_for(method, seed, 400, amounts=True), method=method, bandwidth=0.6, n_jobs=1
        )
        limits = fit.interval(POINTS, derivative=derivative)
        covered.append((limits.low <= truth) & (truth <= limits.high))
    assert 0.92 < np.mean(covered) < 0.985


def test_a_cubic_through_a_wavier_curve_is_covered():
    model, covered = poolrs.simulation.D2, []
    for seed in range(60):
        data = poolrs.pool(*model.sample(600, rng=seed), size=6, design="random", rng=seed + 100)
        band = poolrs.fit(data, degree=3, bandwidth=5).interval(POINTS, simultaneous=True)
        covered.append(
            np.all((band.low <= model.curve(POINTS)) & (model.curve(POINTS) <= band.high))
        )
    assert np.mean(covered) > 0.85


def coverage(model, points, truth, derivative=0, **options):
    """The share of limits that hold the truth, and the widest of them."""
    held, widths = [], []
    for seed in range(30):
        data = poolrs.pool(*model.sample(600, rng=seed), size=4, design="random", rng=seed + 50)
        limits = poolrs.fit(data, n_jobs=1, **options).interval(points, derivative=derivative)
        held.append((limits.low <= truth) & (truth <= limits.high))
        widths.append(limits.high - limits.low)
    return np.mean(held), np.max(widths)


@pytest.mark.filterwarnings("ignore:No result is negative")
@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_one_miscoded_age_spoils_no_limit(derivative):
    model = poolrs.simulation.Model(
        lambda x: 5 + 2 * np.sin(np.minimum(x, 80) / 6),
        lambda rng, n: np.append(rng.uniform(18, 80, n - 1), 999),
        0.5,
    )
    ages = np.linspace(24, 74, 20)
    truth = [model.curve(ages), np.cos(ages / 6) / 3, -np.sin(ages / 6) / 18][derivative]
    held, widest = coverage(model, ages, truth, derivative, degree=3)
    assert held > 0.92
    assert widest < 1.2


def test_limits_hold_at_the_crowded_end_of_a_skewed_covariate():
    model = poolrs.simulation.Model(np.log, lambda rng, n: rng.lognormal(0, 2, n), 0.5)
    points = np.array([0.1, 0.26, 1])
    held, widest = coverage(model, points, np.log(points))
    assert held > 0.92
    assert widest < 2.5


def test_the_standard_error_is_the_one_that_the_bootstrap_finds():
    fit = poolrs.fit(make_data(3, 1200, sizes=(3,)))
    ratios = fit.interval(POINTS).standard_error / fit.bootstrap(POINTS, rng=0).standard_error
    assert_close(ratios, 1, 0.06)


def test_points_in_any_order_and_out_of_range():
    fit = poolrs.fit(make_data(0, 300))
    ordered, mixed = fit.interval([-1, 0, 1]), fit.interval([1, np.nan, -1, 50, 0, 1])
    assert_close(mixed.high, np.r_[ordered.high, np.nan][[2, 3, 0, 3, 1, 2]])
    assert fit.interval([]).low.shape == (0,)
    assert fit.interval(0.5).low.shape == (1,)
    frame = fit.interval().to_frame()
    assert list(frame) == ["x", "estimate", "low", "high", "standard_error"]
    assert (len(frame), frame.x.min(), frame.x.max()) == (101, fit.data.x.min(), fit.data.x.max())
    assert (frame.low <= frame.estimate).all()


def test_is_undefined_where_the_fit_is():
    fit = poolrs.fit(data_for("average", 0, 600, shape="gaps"), method="average", bandwidth=0.2)
    with pytest.warns(poolrs.SparseDataWarning, match="1 of 2 points"):
        band = fit.interval([-1.5, 1.0], simultaneous=True)
    assert np.isnan([band.low, band.high, band.standard_error]).tolist() == [[False, True]] * 3


def test_bad_requests():
    fit = poolrs.fit(make_data(0))
    for level in (0, 1, 95, np.nan, "0.9"):
        with pytest.raises(PoolrsError, match="confidence_level must be between 0 and 1"):
            fit.interval(confidence_level=level)
    few = poolrs.fit(make_data(0, 8), bandwidth=3)
    with pytest.raises(PoolrsError, match="Too few pools for an interval.*at least 6"):
        few.interval()
    assert "No interval is shown" in few.summary()
    with pytest.raises(PoolrsError, match="too small for an interval"):
        poolrs.fit(make_data(0, 20_000), bandwidth=0.005).interval([0])


@pytest.mark.parametrize("design", ["random", "homogeneous"])
@pytest.mark.parametrize("shape", ["normal", "tied"])
def test_a_large_study_has_the_standard_errors_of_the_exact_sum(design, shape):
    # Past 10,000 pools they come from the coarse system. One pool fewer hardly changes them.
    data = make_data(0, 20_002, shape=shape, design=design)
    kept = data.pools != data.pools[np.argsort(data.x)[10_000]]
    fewer = poolrs.PooledData(data.x[kept], data.z[kept], data.pools[kept])
    assert (data.n_pools, fewer.n_pools) == (10_001, 10_000)
    found, exact = (poolrs.fit(each, degree=2, bandwidth=0.7).interval() for each in (data, fewer))
    assert_close(found.standard_error, exact.standard_error, 0.02, 1e-6)
