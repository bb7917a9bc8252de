"""The default method."""

import numpy as np
import pytest

import poolrs
import reference
from poolrs.simulation import D2, D3
from studies import SHAPES, assert_close, make_data, make_study


@pytest.mark.parametrize("kernel", reference.KERNELS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.filterwarnings("ignore:No result is negative")
def test_equals_the_dense_fixed_point(kernel, shape):
    rng = np.random.default_rng([*kernel.encode(), *shape.encode()])
    for design in ("random", "homogeneous"):
        sizes = [(2,), (6,), (1, 2, 5), (12,)][rng.integers(4)]
        data = make_data(
            rng, 200, shape=shape, sizes=sizes, design=design, amounts=rng.random() < 0.5
        )
        degree = int(rng.integers(4))
        narrowest = 2.1 if shape == "clusters" else 0.2
        options = {
            "degree": degree,
            "kernel": kernel,
            "bandwidth": narrowest * np.exp(rng.uniform(0, 2)),
        }
        points = np.linspace(data.x.min(), data.x.max(), 25)
        derivative = int(rng.integers(degree + 1))
        fit, study = poolrs.fit(data, **options), reference.Study.of(data)
        assert_close(fit.predict(points), reference.backfit(study, points, **options))
        assert_close(
            fit.predict(points, derivative=derivative),
            reference.backfit(study, points, derivative=derivative, **options),
            scale=5.0**derivative,
        )


@pytest.mark.parametrize("design", ["random", "homogeneous"])
def test_is_exact_when_the_nodes_cannot_resolve_the_bandwidth(design):
    data = make_data(0, 500, sizes=(3,), design=design)
    points = np.linspace(-1.9, 1.9, 30)
    expected = reference.backfit(reference.Study.of(data), points, bandwidth=0.03)
    assert_close(poolrs.fit(data, bandwidth=0.03).predict(points), expected)


@pytest.mark.parametrize("degree", range(6))
@pytest.mark.parametrize("design", ["random", "homogeneous"])
def test_reproduces_a_polynomial(degree, design):
    curve = np.polynomial.Polynomial(np.arange(1, degree + 2) * 0.5)
    data = make_data(
        degree, 400, sizes=(1, 4, 7), design=design, amounts=True, curve=curve, noise=0
    )
    fit, points = poolrs.fit(data, degree=degree, bandwidth=0.8), np.linspace(-1.9, 1.9, 20)
    for derivative in range(min(degree, 2) + 1):
        assert_close(
            fit.predict(points, derivative=derivative), curve.deriv(derivative)(points), 1e-7, 10
        )


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_finds_the_degree_of_a_noiseless_polynomial(degree):
    fit = poolrs.fit(make_data(0, 300, sizes=(3,), curve=lambda x: x**degree + x, noise=0))
    assert fit.degree >= degree
    assert_close(fit.predict([-1.5, 0.5]), np.array([-1.5, 0.5]) ** degree + [-1.5, 0.5])


def test_gcv_is_close_to_the_dense_score():
    data = make_data(3, 240, sizes=(2, 4), amounts=True)
    study, bandwidths = reference.Study.of(data), [0.4, 0.8, 2.0]
    scores = poolrs.cross_validate(data, bandwidths, degree=2, criterion="gcv").scores
    expected = [reference.gcv(study, degree=2, bandwidth=bandwidth) for bandwidth in bandwidths]
    np.testing.assert_allclose(scores, expected, rtol=0.01)


@pytest.mark.parametrize("criterion", ["pilot", "gcv"])
@pytest.mark.parametrize("kernel", reference.KERNELS)
def test_the_chosen_fit_is_accurate_and_can_be_repeated(criterion, kernel):
    data = poolrs.pool(*D2.sample(600, rng=5), size=4, design="random", rng=5)
    fit, points = poolrs.fit(data, kernel=kernel, criterion=criterion), np.linspace(-1.9, 1.9, 50)
    assert np.mean((fit.predict(points) - D2.curve(points)) ** 2) < 0.01
    again = poolrs.fit(data, kernel=kernel, degree=fit.degree, bandwidth=fit.bandwidth)
    np.testing.assert_array_equal(again.predict(points), fit.predict(points))
    assert poolrs.cross_validate(data, kernel=kernel, criterion=criterion).best == fit.bandwidth


def test_beats_the_papers_methods_on_random_pools():
    points, errors = np.linspace(-1.9, 1.9, 40), {"backfit": [], "marginal": [], "product": []}
    for seed in range(7):
        data = poolrs.pool(*D3.sample(600, rng=seed), size=6, design="random", rng=seed)
        for method, found in errors.items():
            found.append(
                np.mean((poolrs.fit(data, method=method).predict(points) - points**3) ** 2)
            )
    assert 3 * np.median(errors["backfit"]) < min(
        np.median(errors["marginal"]), np.median(errors["product"])
    )


@pytest.mark.parametrize(
    ("name", "size", "run"),
    [("sharp peak", 2, 1), ("sharp peak", 2, 25), ("kink", 6, 129), ("kink", 6, 132)],
)
def test_rounding_in_the_pilot_does_not_pass_for_evidence(name, size, run):
    curve, noise = {
        "sharp peak": (lambda x: 0.5 * x + 2 * np.exp(-16 * x**2), 0.4),
        "kink": (lambda x: np.abs(x - 0.3), 0.3),
    }[name]
    rng = np.random.default_rng([run, size, *b"random", *name.encode()])
    x = rng.uniform(-2, 2, 600)
    fit = poolrs.fit(
        poolrs.pool(
            x, curve(x) + noise * rng.standard_normal(600), size=size, design="random", rng=rng
        )
    )
    assert fit.cross_validation.scores.min() < 0.005
    assert np.mean((fit.predict(x) - curve(x)) ** 2) < 0.015


@pytest.mark.parametrize("cycles", [12, 40])
def test_follows_fine_detail(cycles):
    def curve(x):
        return np.sin(np.pi * cycles * x / 2)

    fit = poolrs.fit(make_data(0, 8000, curve=curve, noise=0.2))
    points = np.linspace(-1.9, 1.9, 999)
    assert np.sqrt(np.mean((fit.predict(points) - curve(points)) ** 2)) < 0.09


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("design", ["random", "homogeneous"])
@pytest.mark.filterwarnings("ignore:No result is negative")
def test_has_no_nan_inside_the_range(shape, design):
    data = make_data(2, 300, shape=shape, sizes=(5,), design=design)
    points = np.linspace(data.x.min(), data.x.max(), 2000)
    for options in ({"bandwidth": 1e-3}, {"bandwidth": 0.05, "degree": 2}):
        assert np.isfinite(poolrs.fit(data, **options).predict(points)).all()
    # The chosen curve also stays sensible between the data.
    central = points[(points > np.quantile(data.x, 0.03)) & (points < np.quantile(data.x, 0.97))]
    assert np.abs(poolrs.fit(data).predict(central) - np.sin(2 * central)).max() < 1


@pytest.mark.parametrize("design", ["random", "homogeneous"])
def test_a_far_outlier_neither_starves_the_bulk_nor_leaves_nan(design):
    study = make_study(4, 900, sizes=(3,), design=design)
    study["x"][study["x"].argmax()] = 1e6
    fit, points = poolrs.fit(poolrs.PooledData(**study)), np.linspace(-1.8, 1.8, 30)
    assert np.abs(fit.predict(points) - np.sin(2 * points)).max() < 0.25
    assert np.isfinite(fit.predict(np.geomspace(1, 1e6, 200))).all()


@pytest.mark.parametrize(("outlier", "lowered"), [(1e4, 1), (1e7, 0)])
def test_between_the_bulk_and_a_far_outlier_the_fit_is_that_of_a_lower_degree(outlier, lowered):
    study = make_study(4, 900, sizes=(1,))
    study["x"][study["x"].argmax()] = outlier
    data, points = poolrs.PooledData(**study), outlier * np.array([0.2, 0.3, 0.4])
    expected = []
    for point in points:
        u = (data.x - point) / reference.backfit_bandwidth(
            reference.Study.of(data), point, 3, "epanechnikov", 0.5
        )
        roots = np.sqrt(reference.KERNELS["epanechnikov"](u))
        expected.append(np.polyval(np.polyfit(data.x, data.z, lowered, w=roots), point))
    assert_close(poolrs.fit(data, degree=3, bandwidth=0.5).predict(points), expected, 1e-6)


def test_widening_is_reported_and_keeps_the_curve_continuous():
    data = make_data(0, 400, shape="gaps")
    fit = poolrs.fit(data, bandwidth=0.2)
    assert any(low < 1 < high for low, high in fit.widened)
    assert not any(low < -1.5 < high for low, high in fit.widened)
    assert "widened" in fit.summary()
    points = np.linspace(0.3, 1.6, 200_001)
    steps = np.abs(np.diff(fit.predict(points)))
    assert steps.max() < 0.75 * np.abs(np.diff(fit.predict(points[::2]))).max()
    assert poolrs.fit(data, bandwidth=2).widened == ()


@pytest.mark.parametrize("levels", [2, 3, 5])
def test_a_covariate_with_few_levels(levels):
    rng = np.random.default_rng(levels)
    x = rng.integers(levels, size=900).astype(float)
    fit = poolrs.fit(
        poolrs.pool(x, x**2 + rng.normal(0, 0.1, 900), size=3, design="random", rng=rng)
    )
    assert_close(fit.predict(np.arange(levels)), np.arange(levels) ** 2, 0.05)
    assert np.isfinite(fit.interval().low).all()


@pytest.mark.parametrize("bandwidth", ["cv", 0.5, 50])
def test_pools_that_cannot_show_a_slope_are_refused(bandwidth):
    rng = np.random.default_rng(0)
    half, z = rng.uniform(0, 1, 60), rng.normal(size=60)
    for x in (np.r_[half, -half], np.repeat([0.0, 1.0], 60)):
        data = poolrs.PooledData(x, np.tile(z, 2), np.tile(np.arange(60), 2))
        with pytest.raises(poolrs.PoolrsError, match="too alike"):
            poolrs.fit(data, bandwidth=bandwidth)


def test_a_constant_response():
    data = poolrs.PooledData(np.arange(60.0), np.full(60, 7.5), np.arange(60) % 20)
    fit = poolrs.fit(data)
    limits = fit.interval([3, 30])
    assert_close([fit.predict([3, 30]), limits.low, limits.high, fit.scorer()([3, 30])], 7.5)


def test_pcb153_rises_plausibly_with_age(nhanes_folder):
    data = poolrs.read_table(
        nhanes_folder / "pcb153.csv",
        covariate="age",
        response="pcb153",
        pool="pool",
        volume="weight",
        weight="weight",
    )
    fit = poolrs.fit(data)
    assert data.design == "mixed"
    assert fit.predict(np.linspace(12, 80, 200)).min() > 0
    for (low, high), mean in {(12, 19): 4.0, (20, 39): 5.4, (40, 59): 19.1, (60, 80): 46.6}.items():
        band = (data.x >= low) & (data.x <= high)
        assert np.average(fit.predict(data.x[band]), weights=data.weights[band]) == pytest.approx(
            mean, rel=0.1
        )
