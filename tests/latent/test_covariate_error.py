"""A covariate that was measured with error."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import poolrs
from poolrs import PoolrsError
from poolrs._cli import main
from poolrs._latent.quadrature import Deconvolution
from poolrs._latent.readings import repeated, single
from studies import assert_close

AT = np.linspace(-1.5, 1.5, 7)


def make_frame(seed=0, n=2000, curve=lambda x: x**2, noise=0.3, design="homogeneous"):
    """The true x is standard normal, and each reading has an error of 0.5."""
    rng = np.random.default_rng(seed)
    x, sex = rng.normal(size=n), rng.choice(["f", "m"], n)
    frame = pd.DataFrame({name: x + rng.normal(0, 0.5, n) for name in ("w", "w2", "w3")})
    pools = poolrs.assign_pools(frame.w, size=2, design=design, rng=rng)
    y = curve(x) + rng.normal(0, noise, n)
    other = x + rng.normal(size=n)
    return frame.assign(x=x, sex=sex, other=other, pool=pools, z=np.bincount(pools, y)[pools] / 2)


def make_data(frame, **options):
    return poolrs.PooledData.from_frame(frame, covariate="w", response="z", pool="pool", **options)


def make_gam(terms, frame, error=0.5, **options):
    options = {"pool": "pool", "family": "gaussian", "covariate_error": {"w": error}, **options}
    return poolrs.gam(f"z ~ {terms}", frame, **options)


def test_nodes_of_normal_people_have_the_normal_posterior():
    w = np.sqrt(1.25) * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    quadrature = Deconvolution("w", single(w, 0.5), []).quadrature
    means = np.sum(quadrature.weights * quadrature.nodes, axis=1)
    variances = np.sum(quadrature.weights * (quadrature.nodes - means[:, None]) ** 2, axis=1)
    assert_close(means[500:-500], 0.8 * w[500:-500], 0.015)
    assert_close(variances[500:-500], np.full(19_000, 0.2), 0.05)


def test_nodes_keep_within_the_ends_of_a_bounded_covariate():
    rng = np.random.default_rng(0)
    w = rng.uniform(0, 10, 5000) + rng.normal(0, 1.5, 5000)
    quadrature = Deconvolution("w", single(w, 1.5), []).quadrature
    expected = stats.truncnorm.mean(-w / 1.5, (10 - w) / 1.5, w, 1.5)
    assert np.abs(np.sum(quadrature.weights * quadrature.nodes, axis=1) - expected).mean() < 0.07
    assert -2 < quadrature.nodes.min() < 0 < 10 < quadrature.nodes.max() < 12


@pytest.mark.parametrize("design", ["random", "homogeneous"])
def test_the_true_curve_is_recovered(design):
    frame = make_frame(design=design)
    ignoring = np.mean((poolrs.fit(make_data(frame)).predict(AT) - AT**2) ** 2)
    for limits in (
        poolrs.fit(make_data(frame), covariate_error=0.5).interval(AT),
        make_gam("s(w)", frame).interval({"w": AT}),
    ):
        assert np.mean((limits.estimate - AT**2) ** 2) < ignoring / 5
        assert np.all((limits.low < AT**2) & (limits.high > AT**2))


def test_a_slope_has_the_error_of_the_method_of_moments():
    # With no noise in y, nearly all of that error comes from the covariate.
    frame = make_frame(1, curve=lambda x: 2 * x, noise=0.01).assign(z=lambda each: 2 * each.x)
    fit = make_gam("w", frame, pool=None)
    w, y = frame.w - frame.w.mean(), frame.z - frame.z.mean()
    variance = w.var() - 0.25
    slope = np.mean(w * y) / variance
    error = np.std(w * y - slope * w**2) / variance / np.sqrt(len(w))
    row = fit.coefficients["w"]
    assert abs(row.estimate - slope) < error / 2
    assert_close(row.standard_error, error, 0.08)
    resamples = fit.bootstrap({"w": 0}, n_resamples=200, rng=1).coefficients["w"]
    assert_close(resamples.std(), error, 0.12)


def test_the_default_counts_that_error_too():
    frame = make_frame(1).assign(z=lambda each: 2 * each.x, pool=np.arange(2000))
    fit = poolrs.fit(make_data(frame), covariate_error=0.5, degree=1, bandwidth=1e3)
    error = make_gam("w", frame).coefficients["w"].standard_error
    assert_close(fit.interval([0], derivative=1).standard_error, [error], 0.1)
    slopes = np.diff(fit.bootstrap([0, 1], n_resamples=200, rng=1).distribution)
    assert_close(slopes.std(), error, 0.12)


def test_a_correlated_covariate_does_not_take_the_credit():
    frame = make_frame(2, 4000, lambda x: x)
    assert make_gam("w + other", frame, 0).coefficients["other"].low > 0.1
    for row in (
        make_gam("s(w) + other", frame).coefficients["other"],
        poolrs.fit(make_data(frame, adjust="other"), covariate_error=0.5).coefficients["other"],
    ):
        assert -0.1 < row.low < 0 < row.high < 0.1


def test_concentrations_keep_their_ratio_and_their_spread():
    frame, rng = make_frame(3, 4000), np.random.default_rng(30)
    y = np.exp(0.8 * frame.x + rng.normal(0, 0.4, 4000))
    frame["z"] = y.groupby(frame.pool).transform("mean")
    fit = make_gam("w", frame, family="concentration")
    assert fit.coefficients["w"].low < np.exp(0.8) < fit.coefficients["w"].high
    assert_close(fit.predict({"w": 0}, statistic="p95"), np.exp(1.645 * 0.4), 0.05)
    assert_close(fit.means()["estimate"], [y.mean()], 0.02)
    bands = fit.means({"w": [1]})
    assert_close(bands["estimate"], y.groupby(frame.x >= 1).mean(), 0.05)
    assert_close(bands["n_individuals"], np.bincount(frame.x >= 1), 0.06)


def test_a_prevalence_is_for_the_true_covariate():
    frame, rng = make_frame(4, 12_000), np.random.default_rng(40)
    is_positive = rng.random(12_000) < -np.expm1(-np.exp(-1.5 + 1.2 * frame.x))
    frame["z"] = is_positive.groupby(frame.pool).transform("max")
    fit, truth = make_gam("w", frame, family="binary"), -np.expm1(-np.exp(-1.5 + 1.2 * AT))
    assert_close(fit.predict({"w": AT}), truth, 0.08)
    assert abs(fit.residuals().mean()) < 0.005


def test_repeats_show_the_error_despite_gaps_and_a_shifted_occasion():
    frame, rng = make_frame(5), np.random.default_rng(50)
    frame["w3"] += 3
    for name, share in {"w": 0.1, "w2": 0.5, "w3": 0.3}.items():
        frame.loc[rng.random(2000) < share, name] = np.nan
    with pytest.raises(PoolrsError, match="w is missing"):
        make_gam("s(w)", frame, ["w2", "w3"])
    with pytest.warns(poolrs.SparseDataWarning, match="Left out"):
        fit = make_gam("s(w)", frame, ["W2", "w3"], missing="drop")
    has_reading = frame[["w", "w2", "w3"]].notna().any(axis=1)
    assert fit.n_individuals == has_reading.groupby(frame.pool).transform("all").sum()
    assert_close(fit.covariate_error["w"], 0.5, 0.04)
    assert_close(fit.predict({"w": AT}), AT**2, 0.15)


def test_the_error_of_complete_repeats_is_that_of_a_two_way_table():
    table = np.random.default_rng(6).normal(size=(40, 3)) + np.arange(3)
    left = table - table.mean(axis=0) - table.mean(axis=1, keepdims=True) + table.mean()
    found = repeated("w", table)
    assert_close([found.error, found.df], [np.sqrt(np.sum(left**2) / 78), 78])
    assert_close(found.means.mean(), table[:, 0].mean())


def test_no_error_gives_the_ordinary_fit():
    frame = make_frame(n=400)
    data, plain = make_data(frame), make_gam("s(w)", frame, covariate_error=None)
    assert np.array_equal(
        poolrs.fit(data, covariate_error=0).predict(AT), poolrs.fit(data).predict(AT)
    )
    for fit in (make_gam("s(w)", frame, 0), make_gam("s(w)", frame.assign(w2=frame.w), "w2")):
        assert np.array_equal(fit.predict({"w": AT}), plain.predict({"w": AT}))
    assert_close(make_gam("s(w)", frame, 1e-4).predict({"w": AT}), plain.predict({"w": AT}), 0.005)


def test_units_and_the_order_of_rows_do_not_matter():
    frame = make_frame(7, 600)
    moved = frame.assign(w=1000 + 64 * frame.w).sample(frac=1, random_state=0)
    found = make_gam("s(w)", moved, 32).interval({"w": 1000 + 64 * AT})
    expected = make_gam("s(w)", frame).interval({"w": AT})
    assert_close([found.estimate, found.high], [expected.estimate, expected.high], 0.01)


def test_a_logarithm_sees_only_positive_nodes():
    frame = make_frame(8, curve=lambda x: x)
    frame["w"] = np.exp(0.5 * frame.x) + 0.4 * (frame.w - frame.x)
    assert_close(make_gam("log(w)", frame, 0.2).coefficients["log(w)"].estimate, 2, 0.06)


@pytest.mark.parametrize("method", ["individual", "average", "product", "marginal"])
def test_the_papers_methods_refuse(method):
    frame = make_frame(n=100)
    with pytest.raises(PoolrsError, match="cannot allow for covariate_error"):
        poolrs.fit(poolrs.PooledData(frame.w, frame.x), method=method, covariate_error=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error": 1.2}, "about as large"),
        ({"error": -1}, "zero or more"),
        ({"error": np.nan}, "zero or more"),
        ({"error": []}, "other readings"),
        ({"error": ["z"]}, "other readings"),
        ({"error": ["w9"]}, "w9"),
        ({"covariate_error": 0.5}, "must name one covariate"),
        ({"covariate_error": {"w": 0.5, "x": 0.1}}, "must name one covariate"),
        ({"covariate_error": {"x": 0.5}}, "formula"),
        ({"covariate_error": {"sex": 0.1}}, "categories"),
        ({"size": "pool"}, "cannot go with size"),
    ],
)
def test_bad_requests_name_their_cause(options, message):
    with pytest.raises(PoolrsError, match=message):
        make_gam("s(w) + sex", make_frame(n=300), **options)


def test_a_large_error_warns_and_a_larger_is_refused():
    data = make_data(make_frame(n=300))
    with pytest.warns(poolrs.SparseDataWarning, match="most of their variance"):
        poolrs.fit(data, covariate_error=0.85)
    with pytest.raises(PoolrsError, match="about as large"):
        poolrs.fit(data, covariate_error=data.x.std())


def test_fits_keep_everything_when_they_are_saved(tmp_path):
    frame = make_frame(9, 400)
    data = make_data(frame, adjust="sex")
    curve, model = poolrs.fit(data, covariate_error=0.5), make_gam("s(w) + sex", frame, "w2")
    assert curve.data is data
    assert_close(curve.scorer()(AT), curve.predict(AT), 0.01)
    for fit in (curve, model):
        assert "the true w" in " ".join(fit.summary().split())
        assert fit.plot().figure.axes[0].get_xlabel() == "w"
        fit.save(tmp_path / "model")
        for copy in (poolrs.load(tmp_path / "model"), pickle.loads(pickle.dumps(fit))):
            assert copy.summary() == fit.summary()
            assert copy.covariate_error == fit.covariate_error
            assert_close(copy.residuals(), fit.residuals())
            both = (each.bootstrap(n_resamples=3, rng=1).distribution for each in (copy, fit))
            assert_close(*both)
    pyplot.close("all")


def test_both_commands_take_it(tmp_path, capsys):
    frame, path = make_frame(10, 400), str(tmp_path / "study.csv")
    frame.to_csv(path, index=False)

    def report(*arguments):
        main([*arguments, "--pool", "pool", "--json"])
        return json.loads(capsys.readouterr().out)

    found = report("fit", path, "--covariate", "w", "--response", "z", "--covariate-error", "0.5")
    expected = poolrs.fit(make_data(frame), covariate_error=0.5).interval()
    assert_close(found["curve"]["high"], expected.high, 1e-6)
    for flag, error in {"w=0.5": 0.5, "w=w2,w3": ["w2", "w3"]}.items():
        found = report("gam", path, "z ~ w", "--family", "gaussian", "--covariate-error", flag)
        expected = make_gam("w", frame, error).coefficients["w"].high
        assert_close(found["coefficients"]["w"]["high"], expected, 1e-6)
