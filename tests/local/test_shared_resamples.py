"""The default's resamples, which are solved together, against an exact fit to each."""

import numpy as np
import pytest

import poolrs
from hard_resamples import hard_study, resample_errors
from poolrs._base.crossing import Resamples
from studies import assert_close, make_data, may_be_sparse, resampled


@pytest.mark.filterwarnings("ignore:No result is negative")
@pytest.mark.parametrize(
    ("study", "kernel", "degree", "bandwidth"),
    [
        (hard_study("uniform", (2,), "normal"), "epanechnikov", 3, 0.27),
        (hard_study("uniform", (1,), "skewed"), "epanechnikov", 2, 0.6),
        (hard_study("uniform", (2,), "slight"), "epanechnikov", 1, 0.6),
        (hard_study("uniform", (25,), "normal"), "triangular", 1, 0.6),
        (hard_study("normal", (4,), "uneven", design="homogeneous"), "epanechnikov", 5, 1.5),
        (hard_study("skewed", (8,), "skewed", amounts=True), "epanechnikov", 2, 0.8),
        (hard_study("skewed", (4,), "normal", n=120), "quartic", 0, 0.1),
        (hard_study("tails", (1, 2, 3, 12), "normal"), "triweight", 2, 0.8),
        (hard_study("gaps", (3,), "normal"), "epanechnikov", 3, 0.5),
        (hard_study("clusters", (3,), "normal"), "tricube", 2, 0.7),
        (hard_study("tied", (4,), "skewed", terms=True), "epanechnikov", 2, 0.5),
        (hard_study("normal", (4,), "normal", amounts=True, terms=True), "epanechnikov", 1, 0.4),
    ],
    ids=lambda value: "" if isinstance(value, dict) else None,
)
def test_each_is_within_a_hundredth_of_a_standard_error(study, kernel, degree, bandwidth):
    errors = resample_errors(study, kernel=kernel, degree=degree, bandwidth=bandwidth)
    assert errors.size > 1000
    assert np.sqrt(np.mean(errors**2)) < 0.01
    assert errors.max() < 0.1


@pytest.mark.parametrize("kernel", ["epanechnikov", "tricube"])
@pytest.mark.parametrize("shape", ["skewed", "tied"])
def test_no_bit_depends_on_the_batch_or_the_threads(shape, kernel):
    data = poolrs.PooledData(**hard_study(shape, (4,), "normal", n=400, terms=True))
    core = poolrs.fit(data, kernel=kernel, degree=2, bandwidth=0.25)._estimate.core
    points = np.linspace(data.x.min(), data.x.max(), 33)
    whole, _ = core.bootstrap(points, Resamples(5, 0, 21), None, 2)
    assert np.isfinite(whole).all()
    for size in (1, 3, 7):
        runs = [Resamples(5, first, size) for first in range(0, 21, size)]
        parts = [core.bootstrap(points, run, None, 1)[0] for run in runs]
        np.testing.assert_array_equal(np.vstack(parts), whole)


def test_a_polynomial_without_noise_is_the_same_in_every_resample():
    fit = poolrs.fit(
        make_data(0, 2000, sizes=(4,), curve=np.square, noise=0), degree=2, bandwidth=1
    )
    result = fit.bootstrap(n_resamples=10, rng=0)
    assert_close(result.distribution, np.tile(result.x**2, (10, 1)), 1e-9)


@may_be_sparse
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("lost", ["slope", "term"])
def test_a_resample_without_the_one_pool_that_determines_the_fit_is_undefined(lost):
    rng = np.random.default_rng(0)
    half, pools = rng.uniform(0.1, 2, 100), np.tile(np.arange(100), 2)
    study = {"x": np.append(half, -half), "z": rng.normal(size=100)[pools], "pools": pools}
    if lost == "slope":
        study["x"][0] = -1.0
    else:
        study |= {"x": rng.uniform(-2, 2, 200), "adjust": {"rare": 1.0 * (pools == 0)}}
    fit = poolrs.fit(poolrs.PooledData(**study), bandwidth=1e6)
    curves = fit.bootstrap([0.5], n_resamples=30, rng=2).distribution[:, 0]
    lacks = [study["z"][0] not in resampled(study, fit.data, 2, number).z for number in range(30)]
    assert 5 < sum(lacks) < 20
    assert np.isnan(curves).tolist() == lacks
