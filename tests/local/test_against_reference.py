"""The sweeps against the direct sums, on seeded random studies."""

import numpy as np
import pytest

import poolrs
import reference
from studies import PAPER_METHODS, SHAPES, any_design, assert_close, make_data, may_be_sparse

pytestmark = [any_design, may_be_sparse]
every_method = pytest.mark.parametrize("method", PAPER_METHODS)
every_kernel = pytest.mark.parametrize("kernel", reference.KERNELS)


def random_case(method, kernel, seed, n, degree):
    rng = np.random.default_rng([seed, degree, *method.encode(), *kernel.encode()])
    sizes = [(2,), (3,), (1, 2, 5), (8,)][rng.integers(4)]
    data = make_data(
        rng,
        n,
        shape=SHAPES[seed % len(SHAPES)],
        sizes=(1,) if method == "individual" else sizes,
        design=rng.choice(["random", "homogeneous"]),
        amounts=rng.random() < 0.4 and "unrelated",
    )
    options = {
        "method": method,
        "kernel": kernel,
        "degree": degree,
        "product_scaling": rng.choice(["unit-free", "paper"]),
    }
    bandwidth = np.exp(rng.uniform(np.log(0.15), np.log(6))) / (2.5 if kernel == "gaussian" else 1)
    return rng, data, options, bandwidth


def widen_until_defined(compare, bandwidth):
    """Double the bandwidth until `compare` has had numbers to compare."""
    assert any(compare(bandwidth * 2**doublings) for doublings in range(8))


def assert_agree(actual, expected, *tolerances):
    """Check that both are undefined in the same places, and say whether any numbers were left."""
    if not np.isfinite(expected).any():
        np.testing.assert_array_equal(actual, expected)
        return False
    assert_close(actual, expected, *tolerances)
    return True


def check_curve(method, kernel, seed, n, degree, tolerance=1e-8):
    rng, data, options, first_bandwidth = random_case(method, kernel, seed, n, degree)
    # Many points make the sweep slide, and a few of them are compared.
    points = np.concatenate([rng.uniform(data.x.min(), data.x.max(), 600), data.x])
    compared = np.r_[rng.choice(len(points), 14), points.argmin(), points.argmax()]
    study, derivatives = reference.Study.of(data), {0, int(rng.integers(degree + 1))}

    def compare(bandwidth):
        fit, had_numbers = poolrs.fit(data, bandwidth=bandwidth, **options), []
        for derivative in derivatives:
            expected = reference.curve(
                study, points[compared], bandwidth=bandwidth, derivative=derivative, **options
            )
            scale = data.z.std() / min(bandwidth, 1) ** derivative
            swept = fit.predict(points, derivative=derivative)[compared]
            alone = fit.predict(points[compared], derivative=derivative)
            had_numbers.append(assert_agree([swept, alone], [expected] * 2, tolerance, scale))
        return all(had_numbers)

    widen_until_defined(compare, first_bandwidth)


def check_score(method, kernel, seed, n, degree):
    rng, data, options, first_bandwidth = random_case(method, kernel, seed, n, degree)
    pooled_rows = method in ("average", "product")
    options["criterion"] = "pool" if pooled_rows else rng.choice(["pool", "pseudo", "pseudo-pool"])
    options["trim"] = rng.choice([0, 0.025, 0.2])

    def compare(bandwidth):
        expected = reference.score(reference.Study.of(data), bandwidth=bandwidth, **options)
        return assert_agree(poolrs.cross_validate(data, [bandwidth], **options).scores, [expected])

    widen_until_defined(compare, first_bandwidth)


@every_method
@every_kernel
@pytest.mark.parametrize("degree", range(4))
def test_curves(method, kernel, degree):
    for seed in range(len(SHAPES)):
        check_curve(method, kernel, seed, [80, 700][(seed + degree) % 2], degree)


@every_method
@every_kernel
@pytest.mark.parametrize("degree", [4, 5])
def test_curves_of_high_degree(method, kernel, degree):
    for seed in (0, 3):
        check_curve(method, kernel, seed, 400, degree, tolerance=1e-6)


@every_method
@every_kernel
def test_curves_from_the_tree_and_checkpoints(method, kernel):
    check_curve(method, kernel, len(kernel), 34_000, degree=len(kernel) % 2 + 1)


@every_method
@every_kernel
def test_scores(method, kernel):
    for seed in range(len(SHAPES)):
        check_score(method, kernel, seed, 90, degree=(seed + len(kernel)) % 4)


@every_method
@pytest.mark.parametrize("kernel", ["epanechnikov", "tricube", "gaussian"])
def test_scores_over_several_batches(method, kernel):
    check_score(method, kernel, 0, 600, degree=1)


@pytest.mark.parametrize("method", ["average", "product", "marginal"])
def test_ties_at_the_very_edge_of_the_window(method):
    data = make_data(1, 300, shape="tied", design="homogeneous")
    options = {"method": method, "kernel": "triweight", "criterion": "pool"}
    bandwidth = 1.01 / 8
    expected = reference.score(reference.Study.of(data), bandwidth=bandwidth, **options)
    assert_close(poolrs.cross_validate(data, [bandwidth], **options).scores, [expected])


@pytest.mark.parametrize("kernel", ["epanechnikov", "gaussian"])
def test_products_over_huge_pools_do_not_underflow(kernel):
    rng = np.random.default_rng(0)
    x = np.tile(np.linspace(-1, 1, 4000), 6) + np.repeat(rng.normal(0, 0.005, 6), 4000)
    pools = np.repeat(np.arange(6), 4000)
    data = poolrs.PooledData(x, rng.normal(size=6)[pools], pools)
    options = {
        "method": "product",
        "kernel": kernel,
        "degree": 0,
        "bandwidth": 0.9 if kernel == "gaussian" else 1.2,
    }
    assert (
        np.prod(
            reference.KERNELS[kernel](x[:4000] / options["bandwidth"])
            / reference.KERNELS[kernel](0)
        )
        < 1e-300
    )
    expected = reference.curve(reference.Study.of(data), [0, 0.01], **options)
    assert np.isfinite(expected).all()
    assert_close(poolrs.fit(data, **options).predict([0, 0.01]), expected)
