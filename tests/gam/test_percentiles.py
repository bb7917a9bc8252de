"""Geometric means and percentiles of individuals, and the assay's own error."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import optimize, stats

import poolrs
from gam_studies import AMOUNTS, log_mean, make_fit, make_frame
from poolrs._cli import main
from poolrs._gam.estimates.estimator import estimator_for, points_for
from poolrs._gam.fit import solved_of
from studies import assert_close

AT = {"age": np.array([25.0, 45, 70]), "sex": "m"}


def true_statistic(name, spread, at=AT):
    score = 0 if name == "geometric_mean" else stats.norm.ppf(float(name[1:]) / 100)
    return np.exp(log_mean(at) + spread * (score - spread / 2))


@pytest.fixture(scope="module")
def frame():
    return make_frame(0, 1200, amounts=True, noise=0.6)


@pytest.fixture(scope="module")
def fit(frame):
    return make_fit("s(age, by=sex) + dose", frame, **AMOUNTS)


@pytest.mark.parametrize(("spread", "size"), [(0.3, 8), (1.0, 4), (1.3, 2)])
def test_a_large_study_recovers_the_distribution(spread, size):
    fit = make_fit(frame=make_frame(1, 120_000, size=size, design="homogeneous", noise=spread))
    for name in ("geometric_mean", "p5", "p50", "p95", "p99.5"):
        assert_close(fit.predict(AT, statistic=name) / true_statistic(name, spread), 1, 0.035)


def test_a_spread_that_changes_with_the_level():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 3, 20_000)
    y = np.exp(x + stats.norm.rvs(-((s := np.exp(-0.3 * x)) ** 2) / 2, s, random_state=rng))
    data = poolrs.pool(x, y, size=2)
    fit, at = (
        poolrs.gam("z ~ x", {"x": x, "z": data.z, "p": data.pools}, pool="p"),
        {"x": [0.5, 2.5]},
    )
    ratios = fit.predict(at, statistic="p84.1345") / fit.predict(at, statistic="median")
    assert_close(np.log(ratios), np.exp([-0.15, -0.75]), 0.02)


def slow_statistic(fit, people, probability):
    centres = np.log(fit.predict(people, statistic="median"))
    spreads = (np.log(fit.predict(people, statistic="p90")) - centres) / stats.norm.ppf(0.9)
    if probability is None:
        return np.exp(np.average(centres, weights=people.weight))

    def excess(value):
        return (
            np.average(stats.norm.cdf(value, centres, spreads), weights=people.weight) - probability
        )

    return np.exp(optimize.brentq(excess, -9, 9))


@pytest.mark.parametrize(
    ("name", "probability"), [("geometric_mean", None), ("median", 0.5), ("p95", 0.95)]
)
def test_averaging_gives_the_statistic_of_the_mixed_population(frame, fit, name, probability):
    for given in [{}, {"age": 40}, {"sex": "f", "dose": 1}, {"dose": 0}]:
        expected = slow_statistic(fit, frame.assign(**given), probability)
        assert_close(fit.predict(given, statistic=name), expected, 4e-4)
        assert_close(fit.interval(given, statistic=name).estimate, expected, 4e-4)
    expected = [slow_statistic(fit, own, probability) for _, own in frame.groupby("sex")]
    assert_close(fit.means("sex", statistic=name)["estimate"], expected)
    assert_close(fit.means(statistic=name)["high"], fit.interval({}, statistic=name).high, 1e-3)


@pytest.mark.parametrize("name", ["geometric_mean", "p95"])
def test_gradients_are_the_numerical_ones(fit, name):
    solved = solved_of(fit)
    estimator = estimator_for(solved, name)
    points, people = points_for(solved, {"age": [30, 70]}), solved.solution.individuals
    at, average = np.append(solved.solution.coefficients, people[:2]), estimator.average(points)
    changes = [
        estimator.values(average, at + h) - estimator.values(average, at - h)
        for h in 1e-5 * np.eye(len(at))
    ]
    assert_close(estimator.linearised(points)[1], np.transpose(changes) / 2e-5, 1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"below_limit": "low"}, {"cluster": "site", "assay_cv": 0.1}], ids=str
)
@pytest.mark.filterwarnings("ignore:The pools' results have")
def test_standard_errors_are_the_spread_between_studies(options):
    at, rows = {"dose": [0.2, 1.8]}, []
    for seed in range(300):
        frame = make_frame(
            seed, 800, design="homogeneous", noise=0.7, eta=lambda people: people.dose
        )
        if "below_limit" in options:
            frame = frame.assign(z=frame.z.clip(lower=3), low=frame.z < 3)
        fit = make_fit("dose", frame.assign(site=frame.pool // 4), n_jobs=1, **options)
        found = [fit.interval(at, statistic=name) for name in ("mean", "geometric_mean", "p95")]
        rows.append(
            [[np.log(each.estimate), each.standard_error / each.estimate] for each in found]
        )
    logs, errors = np.moveaxis(rows, 2, 0)
    # 300 studies fix a spread to about 4%. Far under a limit, the errors are on the safe side.
    ratios = errors.mean(axis=0) / logs.std(axis=0)
    assert np.all((ratios > 0.85) & (ratios < 1.25))


def test_the_bootstrap_estimates_the_spread_again():
    fit, at = (
        make_fit("dose", make_frame(1, 2000, noise=0.8, eta=lambda people: people.dose)),
        {"dose": 1},
    )
    resampled = fit.bootstrap(at, statistic="p5", n_resamples=300, rng=0)
    assert_close(
        resampled.standard_error / fit.interval(at, statistic="p5").standard_error, 1, 0.06
    )


def with_assay_error(frame, cv):
    variance = np.log1p(cv**2)
    errors = np.random.default_rng(0).lognormal(-variance / 2, np.sqrt(variance), len(frame))
    return frame.assign(z=frame.z * errors[frame.pool])


def test_assay_error_is_not_taken_for_spread():
    pools, singles = (make_frame(size, 16_000, size=size, noise=0.5) for size in (8, 1))
    mixed = pd.concat([pools, singles[:2000].assign(pool=np.arange(2000, 4000))], ignore_index=True)
    for frame in (with_assay_error(pools, 0.2), with_assay_error(mixed, 0.2)):
        known, ignored = (make_fit(frame=frame, assay_cv=cv) for cv in (0.2, 0))
        spreads = [
            np.log(each.predict(AT, statistic="p84.1345") / each.predict(AT, statistic="median"))
            for each in (known, ignored)
        ]
        assert np.abs(spreads[0] - 0.5).max() < 0.05
        assert spreads[1].mean() > 0.56


def test_an_assay_that_explains_all_of_the_noise_warns():
    with pytest.warns(UserWarning, match="assay_cv explains"):
        limits = make_fit(assay_cv=0.5).interval(AT, statistic="p95")
    assert np.isfinite(limits.high).all()


def test_assay_error_limits_the_useful_size_of_a_pool():
    model = poolrs.simulation.Model(lambda x: 10 + x, lambda rng, n: rng.uniform(0, 1, n), 1.0)
    costs = {"budget": 400, "assay_cost": 4, "specimen_cost": 1, "sizes": [1, 8], "n_runs": 30}
    options = {"designs": "homogeneous", "rng": 0, **costs}
    assert [
        poolrs.simulation.plan(model, assay_cv=cv, **options).best["size"] for cv in (0, 0.3)
    ] == [8, 1]


def test_pools_that_contradict_the_distribution_warn(recwarn):
    for seed in range(20):
        make_fit(frame=make_frame(seed, 1200, noise=1.0)).predict(AT, statistic="p95")
    assert len(recwarn) <= 2
    recwarn.clear()
    frame = make_frame(0, 2000, noise=0.2)
    fit = make_fit(frame=frame.assign(z=frame.z * np.where(frame.pool % 25, 1, 4)))
    fit.predict(AT)
    assert not recwarn
    with pytest.warns(UserWarning, match="longer upper tail"):
        fit.predict(AT, statistic="p95")
    with pytest.warns(UserWarning, match="longer upper tail"):
        summary = fit.summary(statistic="p95")
    assert "plot_distribution" in summary
    heights = fit.plot_distribution().lines[1].get_ydata()
    assert np.sum(heights > 3) == 20
    pyplot.close("all")


def test_scorers_files_and_figures_give_the_statistic(frame, fit, tmp_path):
    scorer = fit.scorer(statistic="p95", average_over="dose")
    scorer.save(tmp_path / "scorer")
    fit.save(tmp_path / "fit")
    expected = poolrs.load(tmp_path / "fit").predict(AT, statistic="p95")
    for copy in (scorer, poolrs.load(tmp_path / "scorer"), pickle.loads(pickle.dumps(scorer))):
        assert_close(copy(AT), expected, 1e-12)
    assert np.isnan(scorer({"age": [5, 30], "sex": "f"})).tolist() == [True, False]
    ratio = fit.contrast(AT, {**AT, "sex": "f"}, statistic="p95").estimate
    assert_close(ratio, expected / scorer({**AT, "sex": "f"}))
    first, *_, last = fit.plot(statistic="p95").axes
    assert (first.get_ylabel(), last.get_xlabel()) == ("95th percentile z", "Expected normal score")
    assert_close(
        first.lines[0].get_ydata(), scorer({"age": first.lines[0].get_xdata(), "sex": "f"})
    )
    pyplot.close("all")


def test_the_commands_give_the_statistic(frame, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("study.csv", index=False)
    command = [
        "gam",
        "study.csv",
        "z ~ sex",
        *"--pool pool --assay-cv 0.1 --statistic median".split(),
    ]
    fit = make_fit("sex", frame, assay_cv=0.1)
    assert main([*command, "--save", "model"]) == 0
    assert capsys.readouterr().out.startswith("Median z, for individuals")
    assert main([*command, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["terms"]["sex"]
    assert_close(found["high"], fit.interval(found["at"], statistic="median").high, 1e-6)
    assert main("predict model study.csv --statistic p90 --output scored.csv".split()) == 0
    assert_close(pd.read_csv("scored.csv").estimate, fit.predict(frame, statistic="p90"), 1e-6)


@pytest.mark.parametrize("name", ["p0", "p100", "95", 0.95, "mode", None])
def test_unknown_statistics_are_refused(fit, name):
    with pytest.raises(poolrs.PoolrsError, match="statistic must be"):
        fit.predict(AT, statistic=name)


def test_options_that_need_a_concentration():
    with pytest.raises(poolrs.PoolrsError, match="needs the concentration family"):
        make_fit(family="gaussian").predict(AT, statistic="median")
    with pytest.raises(poolrs.PoolrsError, match='needs family="concentration"'):
        make_fit(family="gaussian", assay_cv=0.1)
    with pytest.raises(poolrs.PoolrsError, match=r"0\.15 for 15%"):
        make_fit(assay_cv=15)
