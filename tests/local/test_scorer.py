"""The scorer against the exact curve."""

import pickle

import numpy as np
import pytest

import poolrs
from poolrs import PoolrsError
from studies import METHODS, data_for, make_data, make_study, may_be_sparse

FIT = poolrs.fit(make_data(0, 300))


def check(fit, x, tolerance=1e-4):
    scorer, exact = fit.scorer(tolerance=tolerance), fit.predict(x)
    scores = scorer(x)
    np.testing.assert_array_equal(np.isnan(scores), np.isnan(exact))
    assert (
        np.nanmax(np.abs(scores - exact))
        <= scorer.max_error
        <= tolerance * (np.nanmax(exact) - np.nanmin(exact))
    )
    np.testing.assert_array_equal([scorer(value) for value in x[:200].tolist()], scores[:200])


@may_be_sparse
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", ["skewed", "tied"])
def test_a_million_points_are_within_the_tolerance(method, shape):
    fit = poolrs.fit(data_for(method, 1, 600, shape=shape), method=method)
    check(fit, np.random.default_rng(0).uniform(fit.data.x.min(), fit.data.x.max(), 10**6))


@may_be_sparse
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("shape", "kernel", "degree", "bandwidth", "tolerance"),
    [
        ("tied", "triangular", 1, 0.14, 1e-4),
        ("tied", "epanechnikov", 0, 0.05, 1e-3),
        ("gaps", "epanechnikov", 1, 0.25, 1e-6),
        ("gaps", "gaussian", 0, 0.05, 1e-4),
        ("uniform", "tricube", 3, 0.4, 1e-2),
    ],
)
def test_kinks_and_undefined_stretches(method, shape, kernel, degree, bandwidth, tolerance):
    data = data_for(method, 2, 500, shape=shape)
    fit = poolrs.fit(data, method=method, kernel=kernel, degree=degree, bandwidth=bandwidth)
    check(fit, np.random.default_rng(0).uniform(data.x.min(), data.x.max(), 10**5), tolerance)


@may_be_sparse
@pytest.mark.parametrize(("shift", "outlier"), [(1e9, 2), (0, 1e6)])
def test_far_origins_and_outliers(shift, outlier):
    study = make_study(0, 500)
    study["x"][0] = outlier
    fit = poolrs.fit(poolrs.PooledData(**{**study, "x": study["x"] + shift}), bandwidth=0.5)
    check(
        fit,
        shift
        + np.r_[np.random.default_rng(0).uniform(-2, 2, 10**5), np.linspace(2, outlier, 2000)],
    )


def test_an_undefined_stretch_warns_once_at_compile_time():
    fit = poolrs.fit(data_for("average", 0, 500, shape="gaps"), method="average", bandwidth=0.2)
    with pytest.warns(poolrs.SparseDataWarning, match="NaN in part of the range"):
        scorer = fit.scorer()
    assert np.isnan(scorer([1.0, -1.5])).tolist() == [True, False]


def test_types_shapes_and_out():
    scorer, x = FIT.scorer(), np.linspace(-1.5, 1.5, 24)
    expected = scorer(x)
    assert type(scorer(0.5)) is type(scorer(1)) is float
    assert scorer(np.float32(0.5)) == pytest.approx(scorer(0.5))
    assert scorer(x.astype(np.float32)).dtype == np.float32
    np.testing.assert_allclose(scorer(x.astype(np.float32)), expected, atol=1e-6)
    np.testing.assert_array_equal(scorer(x.reshape(4, 6).T), expected.reshape(4, 6).T)
    np.testing.assert_array_equal(scorer(x[:, None]), expected)
    np.testing.assert_array_equal(scorer([1, None]), [scorer(1), np.nan])
    assert scorer([]).shape == (0,)
    for out in (np.empty(24), np.empty(48)[::2], np.empty(24, np.float32)):
        assert scorer(x, out=out) is out
        np.testing.assert_array_equal(out, expected.astype(out.dtype))
    assert scorer(x, out=x) is x
    np.testing.assert_array_equal(x, expected)
    for out in (np.empty(23), np.empty(24, int), [0] * 24, FIT.data.x[:24]):
        with pytest.raises(PoolrsError, match="^out "):
            scorer(x, out=out)


def test_out_of_bounds():
    x = np.array([np.nan, -np.inf, 3, FIT.data.x.min(), FIT.data.x.max()])
    for option in ("nan", "clip"):
        scorer, exact = FIT.scorer(out_of_bounds=option), FIT.predict(x, out_of_bounds=option)
        for scores in (scorer(x), [scorer(value) for value in x]):
            np.testing.assert_allclose(scores, exact, atol=1e-12)
    strict = FIT.scorer(out_of_bounds="raise")
    assert np.isnan(strict(np.nan))
    for value in (3.0, [0, 3], np.float32([3])):
        with pytest.raises(PoolrsError, match="first is 3"):
            strict(value)


def test_holds_no_participant():
    scorer = FIT.scorer()
    packed = pickle.dumps(scorer)
    assert not any(
        value.tobytes() in packed for value in np.r_[np.sort(FIT.data.x)[1:-1], FIT.data.z]
    )
    assert pickle.loads(packed)(0.3) == scorer(0.3)


@pytest.mark.parametrize("tolerance", [0, 1e-12, 1, np.nan])
def test_bad_tolerance(tolerance):
    with pytest.raises(PoolrsError, match="tolerance must be"):
        FIT.scorer(tolerance=tolerance)
