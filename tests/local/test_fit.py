"""fit, cross_validate and Fit, as a user meets them."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import poolrs
import reference
from poolrs import PooledData, PoolrsError
from studies import (
    METHODS,
    PAPER_METHODS,
    any_design,
    assert_close,
    data_for,
    make_data,
    make_study,
)

DATA = make_data(0, 300)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mean"}, "'backfit', 'individual', 'average', 'product', 'marginal'"),
        ({"kernel": "box"}, "kernel='box' is not known. Choose from 'epanechnikov'"),
        ({"product_scaling": None}, "'unit-free', 'paper'"),
        ({"method": "product", "criterion": "pseudo"}, "Choose from 'pool'\\."),
        ({"criterion": "pool"}, "Choose from 'pilot', 'gcv'"),
        ({"method": "individual"}, "pools of one, but pool 0 has 2 people"),
        *(
            ({"degree": bad}, "degree must be a whole number from 0 to 5")
            for bad in (-1, 6, 1.5, True)
        ),
        *(
            ({"bandwidth": bad}, "bandwidth must be a positive")
            for bad in (0, -1, np.nan, np.inf, "auto", None, True)
        ),
        *(({"trim": bad}, "trim must be") for bad in (-0.1, 0.5, np.nan)),
        *(({"n_jobs": bad}, "n_jobs must be") for bad in (0, 1.5)),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(PoolrsError, match=message):
        poolrs.fit(DATA, **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([4] * 6, {}, r"x is constant \(4 for everyone\)"),
        (
            [1, 2, 3],
            {"degree": 3, "bandwidth": 9},
            "degree=3 needs at least 4, but the data have 3 pools",
        ),
        ([1, 2], {}, "at least 3 when the bandwidth is chosen"),
        ([1, 2] * 5, {"degree": 2}, "3 distinct values of x, but there are 2"),
    ],
)
def test_data_that_cannot_support_a_fit(method, x, options, message):
    with pytest.raises(PoolrsError, match=message):
        poolrs.fit(PooledData(x, np.arange(len(x))), method=method, **options)


def test_other_bad_arguments():
    fit = poolrs.fit(DATA, bandwidth=1)
    for call, message in [
        (lambda: poolrs.fit(DATA.x), "must be a PooledData"),
        (lambda: poolrs.cross_validate(DATA, []), "list of numbers"),
        (lambda: poolrs.cross_validate(DATA, [1, -2]), "not -2"),
        (lambda: fit.predict([0], derivative=2), "Fit again with degree=2"),
        (lambda: fit.predict([0], out_of_bounds="wrap"), "'nan', 'clip', 'raise'"),
        (lambda: fit.predict([0, "a"]), "row 1"),
        (lambda: fit.predict([0, 7, -9], out_of_bounds="raise"), "2 values outside .* first is 7"),
    ]:
        with pytest.raises(PoolrsError, match=message):
            call()


@any_design
@pytest.mark.parametrize("method", METHODS[:1] + METHODS[2:])
@pytest.mark.parametrize("kernel", ["epanechnikov", "triangular", "gaussian"])
def test_tiny_and_odd_studies_give_a_fit_or_a_clear_error(method, kernel):
    rng, fitted = np.random.default_rng(0), 0
    for _ in range(40):
        n = int(rng.integers(2, 16))
        x = rng.choice([0, 1, 1 + 1e-15, 2, 3.5, -4, 1e7, 1e-200], n)
        pools = rng.integers(n, size=n)
        data = PooledData(x, rng.normal(size=n)[pools], pools)
        options = {
            "degree": int(rng.integers(4)),
            "bandwidth": ["cv", 1e-310, 2.0, 1e308][rng.integers(4)],
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", poolrs.SparseDataWarning)
            try:
                fit = poolrs.fit(data, method=method, kernel=kernel, **options)
                fitted += 1
                assert not np.isinf(fit.predict(x)).any()
                assert "Degree" in fit.summary()
                fit.bootstrap(x, n_resamples=5, rng=0, reselect=True)
            except PoolrsError as error:
                assert "bug" not in str(error)  # noqa: PT017
    assert fitted > 5


def test_predict_keeps_shapes_and_bounds():
    fit, (low, high) = poolrs.fit(DATA, bandwidth=1), (DATA.x.min(), DATA.x.max())
    flat = fit.predict([0, 1, -1, 0.5])
    assert_close(fit.predict([[0, 1], [-1, 0.5]]), flat.reshape(2, 2))
    assert np.ndim(fit.predict(1)) == 0
    assert fit.predict([]).shape == (0,)
    odd = [np.nan, -np.inf, 9, np.nextafter(high, 9)]
    assert np.isnan(fit.predict(odd)).all()
    assert_close(fit.predict(odd, out_of_bounds="clip"), [np.nan, *fit.predict([low, high, high])])
    assert np.isnan(fit.predict(np.nan, out_of_bounds="raise"))


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_sparse_points_are_nan_with_one_warning(method):
    fit = poolrs.fit(data_for(method, 0, 600, shape="gaps"), method=method, bandwidth=0.2)
    with pytest.warns(
        poolrs.SparseDataWarning, match="NaN for 2 of 4 points.*bandwidth above 0.2"
    ) as caught:
        values = fit.predict([-1.5, 0.9, 1.0, 99])
    assert len(caught) == 1
    assert np.isnan(values).tolist() == [False, True, True, True]


def test_a_point_far_from_a_tight_cluster_is_undefined_in_any_batch():
    x = np.r_[np.linspace(0, 0.002, 50), 5]
    fit = poolrs.fit(
        PooledData(x, np.cos(40 * np.arange(51))), method="individual", degree=3, bandwidth=1
    )
    for points in ([0.3], [*x[:50], 0.3], [0.0, 0.002, 0.3][::-1]):
        with pytest.warns(poolrs.SparseDataWarning):
            assert np.isnan(fit.predict(points)[np.equal(points, 0.3)])


@pytest.mark.parametrize("method", METHODS)
def test_residuals(method):
    data = data_for(method, amounts=True)
    fit, study = poolrs.fit(data, method=method, bandwidth=1), reference.Study.of(data)
    assert_close(fit.residuals(), study.z - study.mix @ fit.predict(data.x))


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_the_search_finds_the_lowest_score(method):
    data = data_for(method, 1, 500, shape="normal")
    found = poolrs.fit(data, method=method).cross_validation
    fine = poolrs.cross_validate(data, np.geomspace(0.02, 20, 400), method=method)
    assert found.scores.min() <= fine.scores.min() * 1.001
    assert found.best == found.bandwidths[found.scores.argmin()]
    assert np.all(np.diff(found.bandwidths) > 0)
    assert not found.at_edge
    assert np.isinf(fine.scores[0])


def test_a_best_bandwidth_at_the_end_is_reported():
    x = np.arange(200.0)
    fit = poolrs.fit(PooledData(x, x + (-1) ** x), method="individual", trim=0)
    assert fit.cross_validation.at_edge
    assert "largest that was tried" in fit.summary()
    assert "end of the range" in repr(fit.cross_validation)


def test_the_search_reaches_an_untrimmed_outlier_and_fine_detail():
    x = np.r_[np.linspace(0, 1, 999), 500]
    data = PooledData(x, np.sin(300 * x))
    assert poolrs.cross_validate(data, method="individual", trim=0).best > 499
    assert poolrs.cross_validate(data, method="individual").best < 0.005


def test_no_usable_bandwidth():
    with pytest.warns(poolrs.SparseDataWarning, match="Larger bandwidths"):
        assert np.isnan(poolrs.cross_validate(DATA, [1e-4], method="product").best)
    with pytest.raises(PoolrsError, match="No bandwidth"):
        poolrs.fit(PooledData([0, 0, 0, 1], [1, 2, 3, 4]), method="individual", trim=0)


@any_design
def test_large_random_pools_are_all_scored_when_trimming_leaves_too_few():
    data = make_data(0, 400, sizes=(20,))
    options = {"method": "average", "criterion": "pool"}
    scores = [
        poolrs.cross_validate(data, [2.0], trim=trim, **options).scores[0] for trim in (0, 0.1)
    ]
    assert (
        scores[0]
        == scores[1]
        == pytest.approx(
            reference.score(reference.Study.of(data), bandwidth=2.0, trim=0.1, **options)
        )
    )


@pytest.mark.parametrize(
    ("method", "design", "better"),
    [("average", "random", "marginal"), ("marginal", "homogeneous", "average")],
)
def test_a_method_on_the_wrong_design_warns(method, design, better):
    with pytest.warns(
        poolrs.DesignWarning, match=f"look {design}.*'backfit', or '{better}'"
    ) as caught:
        fit = poolrs.fit(make_data(0, design=design), method=method)
    assert [warning.filename for warning in caught] == [__file__]
    assert "Warning" in fit.summary()


def test_summary():
    study = make_study(0, 400, sizes=(2, 4), amounts=True)
    frame = pd.DataFrame(study).rename(columns={"x": "dose", "z": "lead", "weights": "wt"})
    data = PooledData.from_frame(
        frame, covariate="dose", response="lead", pool="pools", weight="wt"
    )
    fit = poolrs.fit(data, bandwidth=0.5)
    text = fit.summary()
    for part in (
        "Mean lead by dose",
        "400",
        "size 2 to 4",
        "random",
        "from wt",
        "backfit",
        "0.5 (half width, in units of dose), as given",
    ):
        assert part in text
    _, estimate, low, high, people = next(
        line.split() for line in text.splitlines() if line.split()[:1] == ["1.0"]
    )
    limits = fit.interval([1])
    assert_close(
        [float(estimate), float(low), float(high)],
        np.r_[limits.estimate, limits.low, limits.high],
        1e-3,
    )
    assert int(people) == np.sum(np.abs(data.x - 1) < 0.25)


@pytest.mark.parametrize("method", METHODS)
def test_results_pickle_and_are_immutable(method):
    fit = poolrs.fit(data_for(method), method=method)
    copy = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(copy.predict([0, 1]), fit.predict([0, 1]))
    assert copy.summary() == fit.summary()
    for result in (
        copy.cross_validation,
        fit.interval([0]),
        fit.bootstrap([0], n_resamples=3, rng=0),
    ):
        result = pickle.loads(pickle.dumps(result))
        name, array = next(iter(vars(result).items()))
        assert not array.flags.writeable
        assert repr(result) == str(result)
        with pytest.raises(AttributeError):
            setattr(result, name, 0)
    with pytest.raises(AttributeError):
        fit.bandwidth = 1


@any_design
def test_pfhxs_behaves_as_in_the_paper(nhanes_folder):
    people = pd.read_csv(nhanes_folder / "pfhxs.csv")
    ages = np.arange(15, 79)
    unpooled = poolrs.fit(PooledData(people.age, people.pfhxs), method="individual").predict(ages)

    def slope_and_distance(method, design):
        curves = [
            poolrs.fit(
                poolrs.pool(people.age, people.pfhxs, size=2, design=design, rng=seed),
                method=method,
            ).predict(ages)
            for seed in range(5)
        ]
        return np.median(
            [
                [np.polyfit(unpooled, curve, 1)[0], np.abs(curve - unpooled).mean()]
                for curve in curves
            ],
            axis=0,
        )

    for method, design in (
        ("marginal", "random"),
        ("average", "homogeneous"),
        ("product", "homogeneous"),
    ):
        slope, distance = slope_and_distance(method, design)
        assert slope == pytest.approx(1, abs=0.25)
        assert distance < 0.1 * np.ptp(unpooled)
    assert slope_and_distance("marginal", "homogeneous")[0] > 1.7
