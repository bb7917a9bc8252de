"""Two or three covariates."""

import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import poolrs
import reference
from poolrs import PooledData, PoolrsError
from studies import (
    METHODS,
    PAPER_METHODS,
    any_design,
    assert_close,
    covariate,
    may_be_sparse,
    pool_numbers,
    resampled,
)

matplotlib.use("agg")
pytestmark = any_design
SCALES = np.array([1, 50, 0.01])


def wave(x):
    return np.sin(2 * x[:, 0]) + (x[:, 1] / 50) ** 2


def cloud(
    seed,
    n=200,
    d=2,
    *,
    method="backfit",
    sizes=(1, 2, 3),
    design="random",
    curve=wave,
    noise=0.2,
    amounts=True,
):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (n, d))
    x[:, 1] = x[:, 1].round(1)
    x *= SCALES[:d]
    pools = pool_numbers(x[:, 0], (1,) if method == "individual" else sizes, design, rng)
    volumes, weights = rng.uniform(0.5, 2, (2, n)) if amounts else (np.ones(n), None)
    z = np.bincount(pools, volumes * (curve(x) + rng.normal(0, noise, n))) / np.bincount(
        pools, volumes
    )
    weights = volumes * weights[pools] if amounts else None  # they follow the volumes in a pool
    return PooledData(x, z[pools], pools, volumes=volumes, weights=weights)


def some_points(d):
    return np.random.default_rng(1).uniform(-0.9, 0.9, (12, d)) * SCALES[:d]


@may_be_sparse
@pytest.mark.parametrize("method", PAPER_METHODS)
@pytest.mark.parametrize("kernel", reference.KERNELS)
@pytest.mark.parametrize("d", [2, 3])
def test_equals_the_reference(method, kernel, d):
    rng = np.random.default_rng([d, *method.encode(), *kernel.encode()])
    for degree in (0, 1):
        data = cloud(rng, 110, d, method=method, design=rng.choice(["random", "homogeneous"]))
        bandwidth = SCALES[:d] * rng.uniform(0.4, 1.8, d) / (2.5 if kernel == "gaussian" else 1)
        options = {
            "method": method,
            "kernel": kernel,
            "degree": degree,
            "product_scaling": rng.choice(["paper", "unit-free"]),
        }
        study, points = (
            reference.Study.of(data),
            np.clip(some_points(d), data.x.min(axis=0), data.x.max(axis=0)),
        )
        assert_close(
            poolrs.fit(data, bandwidth=bandwidth, **options).predict(points),
            reference.curve(study, points, bandwidth=bandwidth, **options),
        )
        options["criterion"] = rng.choice(poolrs._local.options.CRITERIA[method])
        assert_close(
            poolrs.cross_validate(data, [1.5 * bandwidth], **options).scores,
            [reference.score(study, bandwidth=1.5 * bandwidth, **options)],
        )


@pytest.mark.parametrize("degree", [0, 1])
def test_backfit_equals_the_dense_fixed_point(degree):
    data, bandwidth = cloud(0, 300), np.array([0.9, 45])
    study, points = reference.Study.of(data), some_points(2)
    weights = study.share * study.pool_weight[study.pool]

    def smoother(points):
        rows = (
            reference.local_rows(study, point, "marginal", degree, "epanechnikov", bandwidth)
            for point in points
        )
        return np.array(
            [
                reference.solver(regressors, kernel / study.weight * weights)[0]
                for regressors, kernel, _ in rows
            ]
        )

    within, results = np.eye(300) - study.mix[study.pool], study.z[study.pool]
    at_people = np.linalg.solve(
        np.eye(300) - smoother(study.x) @ within, smoother(study.x) @ results
    )
    assert_close(
        poolrs.fit(data, degree=degree, bandwidth=bandwidth).predict(points),
        smoother(points) @ (within @ at_people + results),
    )


@pytest.mark.parametrize(
    ("shapes", "kernel", "degree", "bandwidth", "n"),
    [
        *(
            (("uniform", "normal"), kernel, 1, (1.7, 2.5), 2500)
            for kernel in ("quartic", "triweight", "triangular")
        ),
        (("uniform", "uniform"), "tricube", 1, (3.9, 3.5), 11_000),
        (("uniform", "uniform"), "epanechnikov", 1, (0.3, 1e9), 4000),
        (("skewed", "gaps"), "epanechnikov", 1, (0.5, 0.7), 4000),
        (("normal", "tied"), "epanechnikov", 0, (0.6, 0.5), 3000),
        (("tied", "tied"), "epanechnikov", 1, (0.25, 0.375), 4000),
        (("skewed", "normal"), "gaussian", 1, (0.15, 0.4), 2500),
        (("uniform", "tied"), "gaussian", 0, (0.2, 0.2), 2500),
    ],
)
def test_a_large_fit_is_the_smoother_of_its_own_pseudo_responses(
    shapes, kernel, degree, bandwidth, n
):
    """The fixed point comes from sums over all windows at once, and `predict` from each alone."""
    rng = np.random.default_rng(0)
    x, pools = np.column_stack([covariate(shape, n, rng) for shape in shapes]), np.arange(n) // 4
    z = np.bincount(pools, np.abs(x[:, 0]) * x[:, 1] + rng.normal(0, 1, n)) / 4
    weights = rng.uniform(0.5, 2, n // 4)[pools]
    data = PooledData(x, z[pools], pools, weights=weights)
    fit = poolrs.fit(data, kernel=kernel, degree=degree, bandwidth=bandwidth)
    fitted = fit.predict(x)
    pseudo = fitted + (z - np.bincount(pools, fitted) / 4)[pools]
    for person in np.argsort(np.abs(x - np.median(x, axis=0)).sum(axis=1))[: n // 2 : n // 20]:
        distances = x - x[person]
        closeness = reference.KERNELS[kernel](distances / bandwidth).prod(axis=1)
        regressors = np.column_stack([np.ones(n), distances])[:, : 1 + 2 * degree]
        smooth = reference.solver(regressors, closeness * weights)[0] @ pseudo
        assert_close(fitted[person], smooth, 1e-10)


def test_a_window_with_one_value_of_a_covariate_is_widened_until_it_has_two():
    rng = np.random.default_rng(0)
    x, pools = (
        np.column_stack([rng.uniform(-2, 2, 3000), rng.integers(2, size=3000)]),
        np.arange(3000) // 2,
    )
    data = PooledData(x, rng.normal(size=1500)[pools], pools)
    narrow, wide = (
        poolrs.fit(data, bandwidth=factor * np.array([0.3, 0.5])) for factor in (1, 1.25**4)
    )
    assert_close(narrow.predict(x[:20]), wide.predict(x[:20]), 1e-10)


@pytest.mark.parametrize(
    ("method", "d"),
    [
        ("backfit", 2),
        *((method, d) for method in ("individual", "average", "product") for d in (2, 3)),
    ],
)
def test_reproduces_a_plane(method, d):
    def plane(x):
        return 3 + x @ (np.array([1, -2, 0.5]) / SCALES)[:d]

    fit = poolrs.fit(
        cloud(0, 600, d, method=method, curve=plane, noise=0),
        method=method,
        bandwidth=0.8 * SCALES[:d],
    )
    assert_close(fit.predict(some_points(d)), plane(some_points(d)))


@pytest.mark.parametrize("method", ["backfit", "individual", "marginal"])
def test_the_search_widens_the_covariate_that_does_not_matter(method):
    data = cloud(
        0, 600, method=method, sizes=(2,), curve=lambda x: np.sin(4 * x[:, 0]), amounts=False
    )
    fit, points = poolrs.fit(data, method=method), some_points(2)
    assert fit.bandwidth[1] / 50 > 2 * fit.bandwidth[0]
    assert np.sqrt(np.mean((fit.predict(points) - np.sin(4 * points[:, 0])) ** 2)) < (
        0.25 if method == "marginal" else 0.1
    )
    assert fit.cross_validation.best == fit.bandwidth
    moved = poolrs.fit(
        PooledData(data.x * [1024, 1] + [0, 1e9], data.z, data.pools), method=method, n_jobs=1
    )
    assert_close(moved.bandwidth, np.array(fit.bandwidth) * [1024, 1], 1e-6)


def test_backfit_is_defined_over_the_whole_box():
    fit = poolrs.fit(cloud(0, 150), bandwidth=[0.01, 0.5])
    assert np.isfinite(fit.predict(fit._estimate.listed(None))).all()


@may_be_sparse
@pytest.mark.parametrize("method", METHODS)
def test_bootstrap_saving_and_pickling(method, tmp_path):
    data, points = cloud(0, method=method), some_points(2)
    fit = poolrs.fit(data, method=method, bandwidth=[0.8, 40])
    result = fit.bootstrap([*points, [9, 0]], n_resamples=2, rng=1)
    study = {name: getattr(data, name) for name in ("x", "z", "pools", "volumes", "weights")}
    copy = resampled(study, data, 1, 1)
    assert_close(
        result.distribution[1],
        poolrs.fit(copy, method=method, bandwidth=[0.8, 40]).predict([*points, [9, 0]]),
        1e-9,
    )
    assert list(result.to_frame())[:3] == ["x0", "x1", "mean"]
    assert fit.bootstrap(points, n_resamples=2, reselect=True, rng=0).bandwidths.shape == (2, 2)

    chosen = poolrs.fit(data, method=method)
    chosen.save(tmp_path / "fit")
    for again in (poolrs.load(tmp_path / "fit"), pickle.loads(pickle.dumps(chosen))):
        assert again.summary() == chosen.summary()
        np.testing.assert_array_equal(again.predict(points), chosen.predict(points))


def test_named_columns_bounds_and_plots():
    data = cloud(0)
    frame = pd.DataFrame(
        {"dose": data.x[:, 0], "age": data.x[:, 1], "lead": data.z, "tube": data.pools}
    )
    fit = poolrs.fit(
        PooledData.from_frame(frame, covariate=["dose", "age"], response="lead", pool="tube")
    )
    np.testing.assert_array_equal(fit.predict(frame[["age", "dose"]]), fit.predict(data.x))
    assert fit.predict([0, 10]) == fit.predict({"age": 10, "dose": [0]})[0]
    assert np.isnan(fit.predict([[0, 99], [np.nan, 0]])).all()
    assert fit.predict([0, 99], out_of_bounds="clip") == fit.predict([0, 50])
    assert len(fit.residuals()) == data.n_pools
    assert "age from -50 to 50" in fit.summary()
    ax = fit.plot()
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.figure.axes[1].get_ylabel()) == (
        "dose",
        "age",
        "Mean lead",
    )
    assert "age" in fit.cross_validation.plot().get_ylabel()
    pyplot.close("all")


def test_what_does_not_extend_says_so():
    data, three = cloud(0), cloud(0, d=3)
    fit = poolrs.fit(data, bandwidth=[1, 50])
    half = np.random.default_rng(0).uniform(size=(40, 2))
    for call, message in [
        (fit.interval, "interval is not available.*bootstrap"),
        (fit.scorer, "scorer is not available"),
        (lambda: poolrs.plot_fits([fit]), "one covariate"),
        (lambda: fit.predict([0, 0], derivative=1), "derivative is not available"),
        (lambda: fit.predict([0, 0, 0]), r"2 columns \(x0, x1\).*shape \(3,\)"),
        (lambda: poolrs.fit(data, degree=2), "degree must be a whole number from 0 to 1"),
        (lambda: poolrs.fit(data, bandwidth=[1, 2, 3]), "3 values, but x has 2 columns"),
        (lambda: poolrs.fit(data, criterion="pilot"), "Choose from 'gcv'"),
        (lambda: poolrs.fit(three), "at most 2 covariates"),
        (lambda: poolrs.fit(three, method="average", bandwidth=99).plot(), "two covariates"),
        (lambda: PooledData(np.ones((9, 4)), np.ones(9)), "4 columns.*1 to 3"),
        (lambda: PooledData(data.x, data.z, data.pools, adjust=data.z), "adjust is not available"),
        (lambda: poolrs.fit(PooledData(data.x * [1, 0], data.z, data.pools)), "x1 is constant"),
        (
            lambda: poolrs.fit(PooledData(data.x[:, [0, 0]], data.z, data.pools), bandwidth=1),
            "x1 is collinear with x0",
        ),
        (
            lambda: poolrs.fit(
                PooledData(np.r_[half, -half], np.tile(half[:, 0], 2), np.tile(range(40), 2))
            ),
            "too alike",
        ),
    ]:
        with pytest.raises(PoolrsError, match=message):
            call()


@pytest.mark.parametrize("shape", ["uniform", "skewed", "tied"])
def test_a_search_on_the_grid_scores_nearly_as_exact_fits_do(shape):
    rng = np.random.default_rng(0)
    x = np.column_stack([covariate(shape, 1200, rng), rng.normal(size=1200)])
    y, pools = (
        np.sin(2 * x[:, 0]) + x[:, 1] ** 2 / 2 + rng.normal(0, 0.5, 1200),
        np.arange(1200) // 2,
    )
    data = poolrs.PooledData(x, (np.bincount(pools, y) / 2)[pools], pools)
    search = poolrs.cross_validate(data)
    best = np.argsort(search.scores)[:12]
    exact = poolrs.cross_validate(data, search.bandwidths[best]).scores
    assert_close(search.scores[best] / exact, np.ones(12), 0.01)
    assert exact[0] < 1.005 * exact.min()
