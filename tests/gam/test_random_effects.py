"""Random effects, against dense algebra and against what they should mean."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import poolrs

FAMILIES = ["gaussian", "concentration", "binary"]
pytestmark = pytest.mark.filterwarnings("ignore:The pools' results have")


def study(seed=0, family="concentration", *, sites=24, per_site=6, size=4, spans=False, spread=0.6):
    rng, n = np.random.default_rng(seed), sites * per_site * size
    pool = np.arange(n) // size
    site = rng.integers(0, sites, n) if spans else pool // per_site
    frame = pd.DataFrame({"pool": pool, "site": site, "region": site // 4, "x": rng.normal(size=n)})
    frame["year"], frame["exposed"] = rng.integers(0, 5, n // size)[pool], site % 2
    frame["effect"] = rng.normal(0, spread, sites)[site]
    eta = 0.3 * frame.x + frame.effect
    own = {
        "gaussian": eta + rng.normal(size=n),
        "concentration": np.exp(eta) * rng.lognormal(-0.125, 0.5, n),
        "binary": 1.0 * (rng.exponential(size=n) < np.exp(eta - 2)),
    }[family]
    return frame.assign(y=own.groupby(pool).transform("max" if family == "binary" else "mean"))


def fitted(frame, terms="x + (1 | site)", family="concentration", **options):
    return poolrs.gam(f"y ~ {terms}", frame, pool="pool", family=family, n_jobs=1, **options)


class Dense:
    """The linear mixed model of the pools' means, with every matrix written out."""

    def __init__(self, frame, columns):
        def pooled(table):
            return table.astype(float).groupby(frame.pool).mean().to_numpy()

        self.x, self.y = pooled(frame.assign(one=1)[["one", "x", "exposed"]]), pooled(frame.y)
        self.z = [pooled(pd.get_dummies(frame.groupby(each).ngroup())) for each in columns]
        self.deviations = np.abs(optimize.minimize(self.deviance, [0.4] * (len(columns) + 1)).x)

    def covariance(self, deviations):
        parts = [np.eye(len(self.y)), *(z @ z.T for z in self.z)]
        return sum(each**2 * part for each, part in zip(deviations, parts, strict=True))

    def deviance(self, deviations):
        inverse = np.linalg.inv(self.covariance(deviations))
        gram = self.x.T @ inverse @ self.x
        residuals = self.y - self.x @ np.linalg.solve(gram, self.x.T @ inverse @ self.y)
        volume = np.linalg.slogdet(gram)[1] - np.linalg.slogdet(inverse)[1]
        return volume + residuals @ inverse @ residuals

    def posterior(self):
        noise, *deviations = self.deviations
        rows = np.hstack([self.x, *self.z])
        priors = [np.full(z.shape[1], it**-2) for z, it in zip(self.z, deviations, strict=True)]
        precision = rows.T @ rows / noise**2 + np.diag(np.concatenate([np.zeros(3), *priors]))
        return np.linalg.solve(precision, rows.T @ self.y / noise**2), np.linalg.inv(precision)


@pytest.mark.parametrize(
    ("terms", "columns", "spans"),
    [
        ("(1 | site)", ["site"], False),
        ("(1 | site)", ["site"], True),
        ("(1 | site) + (1 | year)", ["site", "year"], False),
        ("(1 | site) + (1 | region)", ["site", "region"], True),
    ],
)
def test_agrees_with_the_dense_mixed_model(terms, columns, spans):
    frame = study(1, "gaussian", spans=spans)
    frame["y"] += (0.4 * np.sin(2 * frame[columns[-1]])).groupby(frame.pool).transform("mean")
    fit, dense = fitted(frame, f"x + exposed + {terms}", "gaussian"), Dense(frame, columns)
    (mean, covariance), effects = dense.posterior(), fit.random_effects("site")
    found = [each.estimate for each in fit.variance_components.values()]
    assert_allclose(found, dense.deviations[1:], rtol=0.005)
    assert_allclose([each.estimate for each in fit.coefficients.values()], mean[1:3], atol=1e-3)
    assert_allclose(effects["estimate"], mean[3:27], atol=3e-3)
    assert_allclose(effects["standard_error"], np.sqrt(np.diag(covariance))[3:27], rtol=0.04)
    pair = np.zeros(len(mean))
    pair[[3, 4]] = 1, -1
    gap = fit.contrast({"site": 0, "x": 0, "exposed": 0}, {"site": 1, "x": 0, "exposed": 0})
    assert gap.standard_error == pytest.approx(np.sqrt(pair @ covariance @ pair), rel=0.02)


def test_the_interval_and_the_test_are_the_profile_likelihoods():
    frame = study(2, "gaussian", sites=10, spread=0.4)
    fit, dense = fitted(frame, "x + exposed + (1 | site)", "gaussian"), Dense(frame, ["site"])

    def rise(deviation):
        least = optimize.minimize_scalar(lambda it: dense.deviance([it, deviation]), (0.3, 0.7))
        return least.fun - dense.deviance(dense.deviations)

    found = fit.variance_components["site"]
    assert [rise(found.low), rise(found.high)] == pytest.approx([3.84, 3.84], abs=0.15)
    assert fit.tests["(1 | site)"].absent == pytest.approx(stats.chi2.sf(rise(0), 1) / 2, rel=0.02)


def test_a_balanced_study_gets_the_t_interval_on_its_sites():
    frame = study(3, "gaussian", sites=8)
    found = fitted(frame, "exposed + (1 | site)", "gaussian").coefficients["exposed"]
    means = frame.groupby("site").y.mean()
    expected = stats.ttest_ind(means[1::2], means[::2]).confidence_interval()
    assert [found.low, found.high] == pytest.approx(list(expected), abs=0.005 * np.ptp(expected))


def test_sites_that_are_alike_get_a_deviation_of_zero():
    frame = study(4, "gaussian", spread=0)
    frame["y"] -= frame.groupby("site").y.transform("mean")
    fit = fitted(frame, "(1 | site)", "gaussian")
    found = fit.variance_components["site"]
    assert (found.estimate, found.low, fit.tests["(1 | site)"].absent) == (0, 0, 1)
    assert 0 < found.high < 0.2
    assert_allclose(fit.random_effects()["standard_error"], found.high / 2, rtol=0.01)
    assert fit.contrast({"site": 1}, {"site": 1}).standard_error == pytest.approx(0, abs=1e-9)


def test_one_enormous_value_does_not_hide_the_sites():
    frame = study(18, sites=40, per_site=10)
    plain = fitted(frame).variance_components["site"]
    frame.loc[frame.pool == 7, "y"] *= 200
    assert fitted(frame).variance_components["site"].estimate == pytest.approx(
        plain.estimate, rel=0.1
    )


def test_sites_with_nothing_detected_keep_their_share_of_the_variance():
    frame = study(19, sites=400, per_site=2, size=12, spread=0.8)
    whole, limit = fitted(frame), frame.y.quantile(0.3)
    censored = fitted(frame.assign(y=frame.y.clip(limit), low=frame.y < limit), below_limit="low")
    for found in (
        lambda fit: fit.variance_components["site"].estimate,
        lambda fit: fit.predict({}),
    ):
        assert found(censored) == pytest.approx(found(whole), rel=0.05)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_new_level_gets_the_integral_over_the_effect(family):
    fit = fitted(study(5, family, per_site=12), family=family)
    link = {"gaussian": (float, float), "concentration": (np.log, np.exp)}.get(
        family, (lambda p: np.log(-np.log1p(-p)), lambda eta: -np.expm1(-np.exp(eta)))
    )
    effect = fit.random_effects()["estimate"][0]
    effect = effect if family == "gaussian" else np.log(effect)
    middle = link[0](fit.predict({"x": 1, "site": 0})) - effect
    centre, deviation = fit._solved.solution.components[0][:2]
    expected = stats.norm(middle + centre, deviation).expect(link[1], lb=-12, ub=8)
    found = fit.predict({"x": 1, "site": [99, None]})
    assert found[0] == pytest.approx(expected, rel=1e-6) == fit.predict({"x": 1})
    assert np.isnan(found[1])


@pytest.mark.parametrize("statistic", ["mean", "geometric_mean", "p95", ">2"])
def test_every_route_agrees(statistic, tmp_path):
    frame, at = study(6), {"x": [0.5, -1, 0], "site": [3, 8, 99]}
    fit = fitted(frame, "s(x) + (1 | region/site)")
    fit.save(tmp_path / "fit")
    fit.scorer(statistic=statistic, average_over="region").save(tmp_path / "scorer")
    expected = fit.interval(at, statistic=statistic, simultaneous=True)
    whole = fit.predict({**at, "region": [0, 2, 99]}, statistic=statistic)
    assert_allclose(whole, expected.estimate)
    assert_allclose(poolrs.load(tmp_path / "scorer")(at), expected.estimate)
    for other in (poolrs.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert_allclose(
            other.interval(at, statistic=statistic, simultaneous=True).high, expected.high
        )
        assert other.variance_components == fit.variance_components
    plain = fitted(frame, "(1 | site)")
    means, sites = plain.means("site", statistic=statistic), {"site": np.arange(24)}
    assert_allclose(means["high"], plain.interval(sites, statistic=statistic).high)
    assert_allclose(
        plain.means(statistic=statistic)["high"], plain.interval({}, statistic=statistic).high
    )


def test_percentiles_part_the_sites_from_the_people():
    frame = study(7, sites=1200, per_site=2, size=12, spread=0.8)
    fit, z = fitted(frame), stats.norm.ppf(0.95)
    effects, sites = frame.groupby("site").effect.first(), {"site": np.arange(1200), "x": 0}
    within = np.log(fit.predict(sites, statistic="p95") / fit.predict(sites, statistic="median"))
    assert_allclose(within, z * 0.5, rtol=0.07)
    expected = effects.mean() - 0.125 + z * np.hypot(effects.std(), 0.5)
    assert np.log(fit.predict({"x": 0}, statistic="p95")) == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("terms", ["x + (1 | site)", "x + (1 | site) + (1 | year)"])
def test_the_bootstrap_spreads_as_the_interval_does(family, terms):
    fit = fitted(study(8, family, sites=40, per_site=10), terms, family)
    at = {"x": 0, "site": [2, 99]}
    found, expected = fit.bootstrap(at, n_resamples=150, rng=1), fit.interval(at)
    assert_allclose(found.standard_error, expected.standard_error, rtol=0.25)
    assert np.all(np.abs(found.mean - expected.estimate) < 0.4 * expected.standard_error)
    again = fit.bootstrap(at, n_resamples=6, rng=1, reselect=True).distribution
    assert np.all(np.abs(again - found.distribution[:6]) < 0.5 * expected.standard_error)


@pytest.mark.parametrize("family", ["gaussian", "binary"])
def test_uneven_weights_within_sites_are_not_taken_for_their_effects(family):
    frame = study(0, family, sites=600, size=1, spread=0.4)
    frame["w"] = np.random.default_rng(1).lognormal(0, 0.8, len(frame))
    if family == "gaussian":  # noise that dwarfs the sites, as an outcome's does
        frame["y"] += np.random.default_rng(2).normal(size=len(frame))
    found = fitted(frame, "x + (1 | site)", family, weight="w").variance_components["site"]
    assert found.low < 0.4 < found.high < 0.8


def test_sites_with_uneven_weights_count_no_more_than_the_others():
    frame = study(9, "gaussian", sites=60, per_site=10, size=1)
    frame["w"] = np.where(frame.effect > 0, np.where(frame.pool % 2, 1.0, 6.0), 3.5)
    found = fitted(frame, "(1 | site)", "gaussian", weight="w").means()["estimate"][0]
    assert found == pytest.approx(np.average(frame.y, weights=frame.w), abs=1e-3)


def test_weights_act_between_sites():
    frame = study(9, "gaussian", sites=60, per_site=20)
    frame["w"] = np.where(frame.effect > 0, 1.0, 5.0)
    found, means = (
        fitted(frame, "(1 | site)", "gaussian", weight="w").means(),
        frame.groupby("site").mean(),
    )
    expected = np.average(means.y, weights=means.w)
    assert found["estimate"][0] == pytest.approx(expected, abs=1e-6)
    error = np.linalg.norm(means.w * (means.y - expected)) / means.w.sum()
    assert found["standard_error"][0] == pytest.approx(error, rel=0.3)


def test_clusters_above_the_sites_widen_the_interval():
    frame = study(10, "gaussian", sites=80, spread=0.2)
    frame["y"] += np.random.default_rng(0).normal(size=20)[frame.region]
    found = fitted(frame, "(1 | site)", "gaussian", cluster="region").interval({})
    means = frame.groupby("region").y.mean()
    expected = stats.ttest_1samp(means, 0).confidence_interval()
    assert [found.low[0], found.high[0]] == pytest.approx(list(expected), abs=0.01)


def test_clusters_across_the_sites_leave_their_part():
    frame = study(11, "gaussian", per_site=12).assign(plate=lambda it: it.pool % 12)
    plain, plates = (
        fitted(frame, "exposed + (1 | site)", "gaussian", cluster=it) for it in (None, "plate")
    )
    assert_allclose(
        plates.coefficients["exposed"][:2], plain.coefficients["exposed"][:2], rtol=0.05
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_labels_and_order_change_nothing(family):
    frame, rng = study(12, family, per_site=10), np.random.default_rng(0)
    other = frame.assign(
        site=rng.permutation(24)[frame.site], pool=rng.permutation(240)[frame.pool]
    )
    fits = [fitted(it, "s(x) + (1 | site) + (1 | year)", family) for it in (frame, other[::-1])]
    assert_allclose(fits[0].interval().high, fits[1].interval().high, rtol=1e-4)


def test_one_pool_for_each_site_is_warned_of():
    frame = study(13, sites=200, per_site=1)
    with pytest.warns(poolrs.SparseDataWarning, match="one pool for each site"):
        fit = fitted(frame)
    found, means = fit.variance_components["site"], fit.means()
    assert found.low == 0 and 0.6 < found.high < 1  # noqa: PT018
    assert means["estimate"][0] == pytest.approx(frame.y.mean(), rel=0.05)
    assert means["standard_error"][0] == pytest.approx(
        frame.groupby("pool").y.mean().sem(), rel=0.3
    )


def test_a_term_that_the_categories_already_hold_is_warned_of():
    with pytest.warns(
        poolrs.SparseDataWarning, match=r"no useful upper bound on .* \(1 \| region\)"
    ):
        fit = fitted(study(14).assign(zone=lambda it: it.region), "C(zone) + (1 | region)")
    assert fit.variance_components["region"].high == np.inf


def test_few_levels_that_leave_the_mean_unbounded_are_warned_of():
    frame = study(20, sites=3, per_site=20)
    frame.loc[frame.site == 0, "y"] /= 300
    with pytest.warns(poolrs.SparseDataWarning, match="no useful upper bound"):
        fitted(frame)


def test_twenty_thousand_levels():
    frame = study(15, "gaussian", sites=20_000, per_site=2, size=1)
    fit = fitted(frame, family="gaussian")
    assert fit.variance_components["site"].estimate == pytest.approx(0.6, rel=0.04)
    found, truth = fit.random_effects(), frame.effect[::2]
    assert np.mean((found["low"] < truth) & (truth < found["high"])) == pytest.approx(
        0.95, abs=0.01
    )


def test_too_many_linked_levels_are_refused():
    with pytest.raises(poolrs.PoolrsError, match="Too many levels .* linked"):
        fitted(study(16, "gaussian", sites=8000, per_site=2, spans=True), family="gaussian")


def test_a_term_must_be_named():
    fit = fitted(study(17), "(1 | region/site)")
    assert list(fit.variance_components) == ["region", "region:site"]
    assert list(fit.random_effects("site").keys())[:3] == ["region", "site", "n_pools"]
    with pytest.raises(poolrs.PoolrsError, match="'region', 'region:site', not 'year'"):
        fit.random_effects("year")
    with pytest.raises(poolrs.PoolrsError, match="no random effect"):
        fitted(study(17), "x").random_effects()
