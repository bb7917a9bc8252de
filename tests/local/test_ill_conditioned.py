"""Windows whose normal equations cannot be trusted, against the direct QR factorisation."""

import numpy as np
import pytest

import poolrs
import reference
from studies import any_design, assert_close, may_be_sparse, pool_numbers

pytestmark = [any_design, may_be_sparse]
POOLED = ("average", "product", "marginal")


def pooled(x, design, rng):
    pools = pool_numbers(x, (2, 3), design, rng)
    y = np.sin(2 * x) + rng.normal(0, 0.3, len(x))
    return poolrs.PooledData(x, (np.bincount(pools, y) / np.bincount(pools))[pools], pools)


def check(data, points, tolerance=1e-8, **options):
    """The fits at many points, so that each can draw on the last. A few of them are compared."""
    expected = reference.curve(reference.Study.of(data), points[::37], **options)
    assert np.isfinite(expected).any()
    assert_close(poolrs.fit(data, **options).predict(points)[::37], expected, tolerance)


@pytest.mark.parametrize("method", POOLED)
@pytest.mark.parametrize("kernel", reference.KERNELS)
@pytest.mark.parametrize("design", ["random", "homogeneous"])
def test_fewer_tight_clusters_than_coefficients(method, kernel, design):
    rng = np.random.default_rng(1)
    data = pooled(rng.normal(rng.integers(0, 2, 2500), 0.001), design, rng)
    options = {"method": method, "kernel": kernel, "degree": 2, "bandwidth": 1.3}
    check(data, np.linspace(0, 1, 800), **options)


@pytest.mark.parametrize("method", POOLED)
@pytest.mark.parametrize(("kernel", "bandwidth"), [("tricube", 0.5), ("gaussian", 0.04)])
@pytest.mark.parametrize("degree", range(4))
def test_points_in_a_gap(method, kernel, bandwidth, degree):
    rng = np.random.default_rng(2)
    data = pooled(rng.uniform(0, 0.3, 6000) + 1.5 * rng.integers(0, 2, 6000), "homogeneous", rng)
    options = {"method": method, "kernel": kernel, "degree": degree, "bandwidth": bandwidth}
    check(data, np.linspace(0.25, 1.55, 1100), **options)


@pytest.mark.parametrize("method", POOLED)
@pytest.mark.parametrize("kernel", ["epanechnikov", "triangular", "gaussian"])
def test_an_outlier_within_the_window(method, kernel):
    rng = np.random.default_rng(3)
    data = pooled(np.r_[rng.uniform(-2, 2, 1200), 3e4], "random", rng)
    options = {"method": method, "kernel": kernel, "degree": 2, "bandwidth": 1e5}
    check(data, np.linspace(-1.9, 1.9, 500), **options)


@pytest.mark.parametrize("method", POOLED)
@pytest.mark.parametrize("kernel", ["epanechnikov", "gaussian"])
def test_scores_on_tight_clusters(method, kernel):
    rng = np.random.default_rng(4)
    data = pooled(rng.normal(rng.integers(0, 2, 520), 0.001), "homogeneous", rng)
    options = {"method": method, "kernel": kernel, "degree": 2, "criterion": "pool"}
    expected = reference.score(reference.Study.of(data), bandwidth=1.3, **options)
    assert np.isfinite(expected)
    assert_close(poolrs.cross_validate(data, [1.3], **options).scores, [expected])
