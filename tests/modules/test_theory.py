"""Each formula against simulation, tightly enough that the paper's printed versions fail."""

import numpy as np
import pytest
from scipy import integrate

import poolrs
import reference
from poolrs import PoolrsError, theory
from poolrs.simulation import D2, D3, Model
from studies import any_design

pytestmark = any_design


def uniform_model(curve, noise_sd):
    return Model(
        curve, lambda rng, n: rng.uniform(-2, 2, n), noise_sd, density=np.ones_like, support=(-2, 2)
    )


def estimates(model, points, runs, n, *, size=1, design="random", **options):
    rng = np.random.default_rng(0)
    studies = (
        poolrs.pool(*model.sample(n, rng=rng), size=size, design=design, rng=rng)
        for _ in range(runs)
    )
    return np.array([poolrs.fit(data, n_jobs=1, **options).predict(points) for data in studies])


@pytest.mark.parametrize("kernel", reference.KERNELS)
def test_kernel_moments(kernel):
    reach = 20 if kernel == "gaussian" else 1
    for order, power in ((0, 1), (1, 1), (2, 1), (0, 2), (6, 2), (4, 8)):
        expected = integrate.quad(
            lambda u, a, b: u**a * reference.KERNELS[kernel](u) ** b,
            -reach,
            reach,
            (order, power),
            points=[0],
            epsabs=1e-14,
        )[0]
        assert theory.kernel_moment(order, kernel=kernel, power=power) == pytest.approx(
            expected, rel=1e-8, abs=1e-14
        )


@pytest.mark.parametrize(
    ("method", "design", "size", "degree", "bandwidth"),
    [
        ("individual", "random", 1, 0, 0.25),
        ("individual", "random", 1, 1, 0.25),
        ("individual", "random", 1, 2, 0.25),
        ("individual", "random", 1, 3, 0.25),
        ("average", "homogeneous", 4, 1, 0.25),
        ("product", "homogeneous", 3, 1, 0.3),
        ("product", "homogeneous", 3, 2, 0.3),
        ("product", "random", 2, 1, 0.25),
        ("product", "random", 2, 2, 0.35),
        ("marginal", "homogeneous", 3, 1, 0.25),
    ],
)
def test_smoothing_bias(method, design, size, degree, bandwidth):
    model = Model(np.exp, D3.covariate, 0.0, density=D3.density, support=(-9, 9))
    options = {
        "method": method,
        "design": design,
        "size": size,
        "degree": degree,
        "bandwidth": bandwidth,
    }
    found = estimates(model, [-0.8], 3, 300_000, **options).mean() - np.exp(-0.8)
    assert theory.bias(model, -0.8, **options) == pytest.approx(found, rel=0.05)


def test_marginal_on_random_pools_has_the_unpooled_bias():
    model, points = uniform_model(lambda x: np.sin(3 * x), 0.0), np.array([-0.5, 0.5])
    options = {"method": "marginal", "size": 2, "bandwidth": 0.25}
    found = estimates(model, points, 8, 300_000, **options).mean(axis=0) - model.curve(points)
    np.testing.assert_allclose(theory.bias(model, points, **options), found, rtol=0.06)


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_the_lasting_bias_of_average(degree):
    options = {"method": "average", "size": 3, "degree": degree, "bandwidth": 0.05}
    found = estimates(D3, [0.8], 12, 400_000, **options).mean() - 0.8**3
    assert theory.bias(D3, 0.8, **options) == pytest.approx(found, abs=0.025)
    if degree == 1:
        # Theorem 4.1(i) as printed, where the kernel's second moment has no factor h^2.
        moments = np.array([[1, -0.8], [-0.8, 1.64]])
        u = np.linspace(-9, 9, 9001) - 0.8
        weights = D3.density(u + 0.8) * 0.002
        remainders = np.array([weights @ (u**power * (2.4 * u**2 + u**3)) for power in (0, 1)])
        own, mate = np.array([1.0, 0]), moments[0]
        shared = 2 * (moments + np.outer(own, mate) + np.outer(mate, own) + np.outer(mate, mate))
        right = 2 * (remainders[0] * (own + mate) + remainders)
        printed, corrected = (
            np.linalg.solve(np.diag([1, second]) + shared, right)[0] for second in (0.2, 0)
        )
        assert theory.bias(D3, 0.8, **options) == pytest.approx(corrected, rel=1e-6)
        assert printed != pytest.approx(found, abs=0.025)


@pytest.mark.parametrize(
    ("method", "design", "size", "degree", "bandwidth"),
    [
        ("individual", "random", 1, 2, 0.02),
        ("average", "homogeneous", 3, 2, 0.02),
        ("product", "homogeneous", 3, 1, 0.02),
        ("marginal", "homogeneous", 3, 1, 0.008),
        ("marginal", "random", 4, 1, 0.02),
        ("average", "random", 3, 1, 0.02),
        ("product", "random", 2, 1, 0.1),
    ],
)
def test_variance(method, design, size, degree, bandwidth):
    model = uniform_model(D2.curve, lambda x: 0.3 + 0.05 * x)
    # Windows that do not overlap act as further runs.
    points = np.arange(-1.8, 1.8, 2.2 * bandwidth)
    options = {
        "method": method,
        "design": design,
        "size": size,
        "degree": degree,
        "bandwidth": bandwidth,
    }
    found = estimates(model, points, 4000 // len(points), 48_000, **options).var(axis=0, ddof=1)
    expected = theory.variance(model, points, n=48_000, **options)
    assert np.mean(found / expected) == pytest.approx(1, abs=0.08)

    scale, noise = 48_000 * bandwidth / 4, model.noise_sd(points) ** 2
    if (method, design) == ("marginal", "random"):
        printed = 0.6 * (noise + (size - 1) * noise.mean()) / scale
    elif design == "homogeneous" and method != "marginal":
        power, orders = (
            size if method == "product" else 1,
            np.add.outer(*[np.arange(degree + 1)] * 2),
        )
        mu, nu = (
            np.vectorize(theory.kernel_moment)(orders, power=times * power) for times in (1, 2)
        )
        printed = noise * (np.linalg.inv(mu) @ nu @ mu)[0, 0] / scale
    else:
        return
    assert np.mean(found / printed) != pytest.approx(1, abs=0.08)


def test_the_variance_of_product_on_random_triples():
    model, points = uniform_model(np.zeros_like, 1.0), np.linspace(-1.6, 1.6, 5)
    options = {"method": "product", "size": 3, "degree": 2, "bandwidth": 0.4}
    found = np.mean(estimates(model, points, 400, 24_000, **options) ** 2)
    assert theory.variance(model, 0, n=24_000, **options) == pytest.approx(found, rel=0.12)


def test_the_best_bandwidth_has_the_least_simulated_error():
    model, points = uniform_model(lambda x: np.sin(3 * x), 1.0), np.linspace(-1.5, 1.5, 25)
    options = {"method": "product", "design": "homogeneous", "size": 2}
    best = theory.best_bandwidth(model, points, n=10_000, **options)
    errors = [
        np.mean(
            (
                estimates(model, points, 60, 10_000, bandwidth=best * factor, **options)
                - model.curve(points)
            )
            ** 2
        )
        for factor in (0.8, 1, 1.25)
    ]
    assert np.argmin(errors) == 1


@pytest.mark.parametrize(
    ("model", "x", "options", "message"),
    [
        ("D3", 1, {"method": "backfit"}, "No asymptotic theory"),
        ("D3", 1, {"method": "average", "size": 2}, "lasting bias"),
        ("D3", 1, {"degree": 3}, "leading bias or the noise is zero"),
        ("D3", 1, {"size": 2}, "needs size=1"),
        ("D1", 2, {}, "strictly between -2 and 2"),
        ("D5", 1, {}, "Choose from 'D1'"),
        (uniform_model(np.abs, 1), 0, {}, "not smooth at x = 0"),
        (Model(np.sin, D3.covariate), 0, {}, "density= and support="),
    ],
)
def test_where_the_theory_says_nothing(model, x, options, message):
    with pytest.raises(PoolrsError, match=message):
        theory.best_bandwidth(model, x, n=600, **{"method": "individual", **options})
