"""Confidence limits from the likelihood, where positives or detections are few."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import poolrs
from poolrs._cli import main
from reference_profile import Likelihood
from studies import assert_close

WEEKS, EARLY = {"week": np.arange(12)}, {"week": [0, 1, 2, 3]}
OWN_LIMIT = 1 - 0.025 ** (1 / 2000)
"""The exact one from a week's 40 negative pools of 50."""


def season():
    positives = np.array([0, 0, 0, 0, 0, 1, 4, 9, 12, 8, 3, 1])
    week, rng = np.repeat(np.arange(12), 40), np.random.default_rng(0)
    frame = pd.DataFrame({"week": week, "n": 50, "trap": np.tile(np.arange(40), 12)})
    kinds = {"species": rng.choice(["a", "b"], 480), "w": rng.lognormal(0, 0.5, 480)}
    return frame.assign(y=1 * (frame.trap < positives[week]), **kinds)


def fit_season(terms="s(week)", frame=None, **options):
    frame = season() if frame is None else frame
    return poolrs.gam(f"y ~ {terms}", frame, family="binary", size="n", **options)


def one_rate(count, pools=20, terms="1", **options):
    frame = pd.DataFrame({"y": 1 * (np.arange(pools) < count), "n": 50, "week": np.arange(pools)})
    return fit_season(terms, frame, **options)


def mixed_pools(seed, rare=0.4, pools=200):
    """Random pools of 8, in which one person in ten is of a rare kind."""
    rng, pool = np.random.default_rng(seed), np.arange(8 * pools) // 8
    kind, x = rng.choice(["a", "b", "c"], len(pool), p=[0.45, 0.45, 0.1]), rng.random(len(pool))
    truth = np.where(kind == "c", rare, 1) * np.exp(x)
    y = np.bincount(pool, rng.random(len(pool)) < 0.03 * truth) > 0
    z = np.bincount(pool, truth * rng.lognormal(-0.32, 0.8, len(pool))) / 8
    return {"y": y[pool], "z": z[pool], "kind": kind, "x": x, "pool": pool}


def limits(found):
    return np.array([found.estimate, found.low, found.high])


def hazard(prevalence):
    return -np.log1p(-prevalence)


@pytest.mark.parametrize("count", [1, 2, 5, 10])
def test_one_rate_has_limits_between_the_likelihood_ratios_and_the_exact_ones(count):
    def gap(rate):
        heights = stats.binom.logpmf(count, 20, [count / 20, 1 - (1 - rate) ** 50])
        return heights[0] - heights[1] - stats.chi2.ppf(0.95, 1) / 2

    estimate, low, high = limits(one_rate(count).interval())[:, 0]
    assert 1 - stats.beta.ppf(0.975, 21 - count, count) ** (1 / 50) < low
    assert low < 1.015 * optimize.brentq(gap, 1e-9, estimate)
    assert high > optimize.brentq(gap, estimate, 0.2)
    exact = 1 - stats.beta.ppf(0.025, 20 - count, count + 1) ** (1 / 50)
    assert high == pytest.approx(exact, rel=0.07)


def test_one_rate_is_covered():
    low, high = np.hstack([limits(one_rate(count).interval()) for count in range(21)])[1:]
    rates = np.geomspace(1e-4, 1e-2, 200)[:, None]
    chances = stats.binom.pmf(np.arange(21), 20, 1 - (1 - rates) ** 50)
    assert (chances * ((low <= rates) & (rates <= high))).sum(axis=1).min() > 0.93


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("s(week)", {}),
        ("s(week) + species", {}),
        ("s(week, by=species)", {}),
        ("s(week) + (1 | trap)", {}),
        ("s(week)", {"cluster": "trap"}),
        ("s(week)", {"weight": "w"}),
        ("s(week)", {"sensitivity": 0.8, "specificity": 0.999}),
    ],
    ids=str,
)
def test_weeks_before_the_first_positive(terms, options):
    frame = season()
    frame["trap"] = (frame.trap + 3 * frame.week) % 40
    fit = fit_season(terms, frame, **options)
    found, band, means = (
        fit.interval(EARLY),
        fit.interval(EARLY, simultaneous=True),
        fit.means("week"),
    )
    assert not found.low.any()
    assert not band.low.any()
    assert np.all((found.high > OWN_LIMIT / 6) & (found.high < 2 * OWN_LIMIT))
    assert np.all((band.high > found.high) & (band.high < 4 * OWN_LIMIT))
    assert not means["low"][:4].any()
    assert np.abs(np.log(means["high"][:4] / found.high)).max() < 0.5
    assert 0.002 < means["low"][8] < means["estimate"][8] < means["high"][8] < 0.02
    assert 0.001 < fit.means()["low"][0] < fit.means()["high"][0] < 0.005


@pytest.mark.parametrize("options", [{}, {"sensitivity": 0.8, "specificity": 0.999}], ids=str)
def test_a_curves_limits_are_those_of_the_exact_profile(options):
    fit = fit_season(**options)
    reference, found = Likelihood(fit), fit.interval(WEEKS)
    rows, errors = reference.rows({"week": np.arange(12.0)}), found.standard_error
    errors = errors / (hazard(found.estimate) * (1 - found.estimate))
    for week, side in [(0, "high"), (3, "high"), (5, "high"), (6, "low"), (8, "low"), (11, "high")]:
        limit = np.log(hazard(getattr(found, side)[week]))
        assert reference.over_bound(rows[week].dot, limit, errors[week]) == pytest.approx(
            1, abs=0.02
        )


def test_so_are_those_of_ratios_and_differences():
    fit = fit_season()
    reference = Likelihood(fit)
    early, middle, peak = reference.rows({"week": np.array([2.0, 6, 8])})
    for week, row, side in [(2, early, "high"), (6, middle, "low"), (6, middle, "high")]:
        for scale, link in {"ratio": np.log, "difference": np.asarray}.items():

            def estimate(at, row=row, link=link):
                return np.subtract(*link(-np.expm1(-np.exp([row @ at, peak @ at]))))

            found = fit.contrast({"week": week}, {"week": 8}, scale=scale)
            error = found.standard_error[0] / (found.estimate[0] if scale == "ratio" else 1)
            ratio = reference.over_bound(estimate, link(getattr(found, side)[0]), error)
            assert ratio == pytest.approx(1, abs=0.04), (week, scale, side)
    there, back = (fit.contrast({"week": a}, {"week": b}) for a, b in [(2, 8), (8, 2)])
    assert (there.low[0], back.high[0]) == (0, np.inf)
    assert back.low[0] == pytest.approx(1 / there.high[0], rel=1e-3)


@pytest.mark.parametrize("pools", [200, 1200])
def test_and_those_of_averages_in_mixed_pools(pools):
    study = mixed_pools(1, pools=pools)
    fit = poolrs.gam("y ~ x + kind", study, pool="pool", family="binary")
    reference, values = Likelihood(fit), Likelihood(fit).solved.data.values
    for at, coded in [({"kind": "c"}, {"kind": 2.0}), ({"x": 0.1}, {"x": 0.1}), ({}, {})]:
        rows = reference.rows(values | {name: np.full(8 * pools, x) for name, x in coded.items()})
        found = fit.interval(at)
        error = found.standard_error[0] / (hazard(found.estimate[0]) * (1 - found.estimate[0]))

        def estimate(at, rows=rows):
            return np.log(-np.log(np.mean(np.exp(-np.exp(rows @ at)))))

        for limit in filter(None, limits(found)[1:, 0]):
            ratio = reference.over_bound(estimate, np.log(hazard(limit)), error)
            assert ratio == pytest.approx(1, abs=0.07), (at, limit)


@pytest.mark.parametrize(("response", "family"), [("y", "binary"), ("z", "concentration")])
def test_a_rare_group_that_pool_mates_may_hide_has_a_lower_limit_of_zero(response, family):
    misses, zeros = 0, 0
    for seed in range(30):
        study = mixed_pools(seed, 0.15)
        fit = poolrs.gam(f"{response} ~ x + kind", study, pool="pool", family=family)
        row, overall = fit.coefficients["kind[c]"], fit.means()
        misses, zeros = misses + (row.low > 0.15), zeros + (row.low == 0 < row.estimate)
        assert overall["low"][0] > 0.6 * overall["estimate"][0]
        ratio = fit.contrast({"kind": "c"}, {"kind": "a"})
        assert [ratio.low[0], ratio.high[0]] == pytest.approx([row.low, row.high], rel=0.01)
    assert misses <= 2
    assert zeros >= 8


def test_a_slopes_limits_do_not_depend_on_its_unit():
    frame = season().query("week < 7").assign(hour=lambda frame: 168 * frame.week)
    week, hour = (fit_season(name, frame).coefficients[name] for name in ("week", "hour"))
    assert_close(np.array([hour.low, hour.high]) ** 168, [week.low, week.high], 1e-3)
    assert week.high / week.estimate > 1.5 * week.estimate / week.low


def test_a_wall_counts_pools_and_not_their_weights():
    frame = season()
    plain = fit_season().interval({"week": 0}).high[0]
    for weight in (0.2, 5):
        fit = fit_season(frame=frame.assign(w=np.where(frame.week < 5, weight, 1)), weight="w")
        assert 0.7 < fit.interval({"week": 0}).high[0] / plain < 1.6


def test_an_empty_group_before_the_season():
    frame = season()
    fit = fit_season("s(week) + species", pd.concat([frame, frame.assign(species="c", y=0)]))
    found = fit.interval({"week": 0, "species": ["a", "c"]})
    assert not found.low.any()
    assert np.all((found.high > 0) & (found.high < 3 * OWN_LIMIT))
    assert OWN_LIMIT / 6 < fit.interval({"week": 0}).high[0] < 2 * OWN_LIMIT


def test_a_stretch_where_every_pool_is_positive():
    frame = season().assign(y=lambda frame: 1 * (frame.trap < 3 ** (frame.week - 4.0)))
    found = fit_season(frame=frame).interval({"week": 11})
    assert found.low[0] > 0.8 * (1 - (1 - 0.025 ** (1 / 40)) ** (1 / 50))
    assert found.high[0] > 0.99


def test_one_such_week_does_not_take_the_mean_of_all_to_the_top():
    frame = season()
    frame = pd.concat([frame, frame[:6].assign(week=13, y=1)])
    for overall in (
        fit_season(frame=frame).means()["high"],
        fit_season(frame=frame).interval({}).high,
    ):
        assert 0.002 < overall[0] < 0.06  # that week has 1.2% of the mosquitoes


def test_a_curve_that_only_runs_on_does_not_either():
    frame = season()
    early = frame[frame.week > 5].assign(species="c", week=lambda own: own.week - 6)
    frame = pd.concat([frame, early])
    with pytest.warns(UserWarning, match="only runs on"):
        found = fit_season("s(week, by=species)", frame).interval({"week": 8})
    assert found.estimate[0] < found.high[0] < 2 * found.estimate[0]


def test_files_threads_and_figures(tmp_path):
    frame = season()
    fit = fit_season("s(week) + species", n_jobs=1)
    expected = limits(fit.interval(WEEKS))
    fit.save(tmp_path / "fit")
    again = fit_season("s(week) + species", n_jobs=3)
    for copy in (poolrs.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit)), again):
        assert limits(copy.interval(WEEKS)).tolist() == expected.tolist()
    shuffled = fit_season("s(week) + species", frame.sample(frac=1, random_state=0))
    assert_close(shuffled.interval(WEEKS).high / expected[2], np.ones(12), 1e-3)
    assert fit.interval({"week": 3}).high[0] == pytest.approx(expected[2, 3], rel=1e-6)
    assert np.isnan(limits(fit.interval({"week": [np.nan, 99, 1]}))[:, :2]).all()
    figure = fit.plot("week")
    figure.savefig(io.BytesIO())
    assert "nan" not in fit.summary()


@pytest.mark.parametrize("side", ["below", "above"])
def test_a_stretch_where_every_result_is_censored(side):
    rng, x = np.random.default_rng(0), np.repeat(np.arange(12.0), 20)
    sign = 1 if side == "below" else -1
    z = np.exp(sign * (2 - 0.25 * (x - 9) ** 2) + rng.normal(0, 0.5, 240))
    cells = np.where(sign * np.log(z) < 0, "<1" if side == "below" else ">1", z.astype(str))
    fit, at = poolrs.gam("z ~ s(x)", {"z": cells, "x": x}), {"x": [0, 1, 2]}
    # The median at which all of one x's 20 results would be censored once in 40.
    own = -0.5 * stats.norm.ppf(0.025 ** (1 / 20))
    for statistic in ("mean", "median", "geometric_mean"):
        found = fit.interval(at, statistic=statistic)
        near, far = (found.high, found.low) if side == "below" else (found.low, found.high)
        assert np.all(sign * np.log(near) < own + 0.4)
        assert np.all(sign * np.log(near) > -5)
        assert far[0] == (0 if side == "below" else np.inf)
    share = fit.interval(at, statistic=">1" if side == "below" else "<1")
    assert np.all(share.high < 1.6 * (1 - 0.025 ** (1 / 20)))


@pytest.mark.parametrize("options", [{}, {"cluster": "week"}], ids=str)
def test_a_study_with_no_positive(options, tmp_path):
    fit = one_rate(0, 119, **options)
    fit.save(tmp_path / "fit")
    for each in (fit, poolrs.load(tmp_path / "fit")):
        found = limits(each.interval(confidence_level=0.9))[:, 0]
        assert found[:2].tolist() == [0, 0]
        assert found[2] == pytest.approx(1 - 0.05 ** (1 / 5950), rel=1e-9)
    assert fit.predict({}) == fit.scorer()({}) == 0
    assert fit.bootstrap(n_resamples=5, rng=0).high == pytest.approx(fit.means()["high"])
    text = " ".join(fit.summary().split())
    assert "0 0 0.000620" in text
    assert "In the whole study, no pool is positive" in text
    assert ("no allowance for clusters" in text) == bool(options)
    fit.plot().savefig(io.BytesIO())


def test_its_limit_is_rounded_outward_where_a_formula_has_terms(tmp_path, capsys):
    with pytest.raises(poolrs.PoolrsError, match=r"under 0\.0504%.*fit y ~ 1"):
        one_rate(0, 119, "s(week)")
    pd.DataFrame({"y": np.zeros(119), "n": 50}).to_csv(path := tmp_path / "pools.csv", index=False)
    assert not main(["gam", str(path), "y ~ 1", "--family", "binary", "--size", "n"])
    assert "0.000620" in capsys.readouterr().out


def test_every_pool_positive_or_no_more_than_the_tests_errors():
    found = limits(one_rate(20).interval())[:, 0]
    assert found == pytest.approx([1, 1 - (1 - 0.025 ** (1 / 20)) ** (1 / 50), 1])
    estimate, low, high = limits(one_rate(2, 119, specificity=0.97).interval())[:, 0]
    chances = stats.binom.pmf(2, 119, 1 - 0.97 * (1 - np.array([high, 0])) ** 50)
    assert (estimate, low, chances[0] / chances[1]) == (0, 0, pytest.approx(0.025))


def test_the_first_positive_week_points_to_the_weekly_table():
    with pytest.raises(poolrs.PoolrsError, match=r"one end of a number's range.*prevalence\(\)"):
        fit_season(frame=season().query("week <= 5"))
