"""The default's estimate of how the noise varies, and what is said of curves on real serum."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import poolrs
import reference
import reference_gam
from poolrs._base.crossing import Axis, Block, Factor
from poolrs._local.fit import estimate_of
from released import SAVED
from studies import assert_close, make_data, make_study, may_be_sparse

POINTS = np.linspace(-1.5, 1.5, 7)


def noisy_study(seed=0, n=900, **options):
    """The standard deviation is 0.3 exp(x / 2)."""
    study = make_study(seed, n, noise=0, **options)
    errors = np.random.default_rng(seed + 1000).normal(0, 0.3 * np.exp(study["x"] / 2))
    study["z"] = study["z"] + reference.Study(**study).pool_means(errors)[study["pools"]]
    return study


def relative_variances(fit, slow):
    spreads = np.exp(np.interp(slow.x, *estimate_of(fit).noise))
    return (slow.mix**2 @ spreads / (slow.mix**2).sum(axis=1)) ** 2


@pytest.mark.parametrize("design", ["random", "homogeneous"])
def test_the_noise_is_recovered(design):
    fit = poolrs.fit(poolrs.PooledData(**noisy_study(n=6000, design=design, amounts=True)))
    logs = np.interp(POINTS, *estimate_of(fit).noise)
    assert fit.noise == "estimated"
    assert np.abs(logs - logs.mean() - POINTS / 2).max() < 0.15
    assert "noisy pools count less" in " ".join(fit.summary().split())


@pytest.mark.parametrize("amounts", [False, True])
def test_the_curve_is_the_dense_fixed_point_with_those_weights(amounts):
    study = noisy_study(n=400, sizes=(1, 2), amounts=amounts)
    fit, slow = poolrs.fit(poolrs.PooledData(**study)), reference.Study(**study)
    weights = reference.backfit_pool_weights(slow) / relative_variances(fit, slow)
    weighted = reference.Study(**{**study, "weights": (weights / slow.sizes)[slow.pool]})
    expected = reference.backfit(weighted, POINTS, degree=fit.degree, bandwidth=fit.bandwidth)
    assert_close(fit.predict(POINTS), expected)


def test_the_limits_are_the_dense_posterior_widened_around_the_fit():
    study = noisy_study(n=400, shape="tied", design="homogeneous")
    fit, slow = poolrs.fit(poolrs.PooledData(**study)), reference.Study(**study)
    curve = Block((Axis(0, tuple(np.unique(slow.x))),))
    blocks = [Block(()), Block((), (Factor(0, 0.0, 1.0),)), curve]
    options = {"multiplies": False, "rounds": 1, "alone": False}
    b, covariance, _ = reference_gam.fit(
        blocks, [slow.x], slow.z, slow.mix, noise=relative_variances(fit, slow), **options
    )
    rows = np.hstack([own for _, own in reference_gam.design(blocks, [POINTS])])
    critical, found = stats.t.ppf(0.975, len(slow.z) - 12), fit.interval(POINTS)
    margins = critical * np.sqrt(np.diag(rows @ covariance @ rows.T))
    room = 0.5 * critical * found.standard_error
    assert_close(found.low, np.minimum(rows @ b - margins, found.estimate - room), 2e-4)
    assert_close(found.high, np.maximum(rows @ b + margins, found.estimate + room), 2e-4)


def test_even_noise_stays_constant():
    fits = [poolrs.fit(make_data(seed, 400), n_jobs=1) for seed in range(40)]
    constant = [fit for fit in fits if fit.noise == "constant"]
    assert len(constant) >= 38
    again = poolrs.fit(constant[0].data, noise="constant")
    assert np.array_equal(again.predict(POINTS), constant[0].predict(POINTS))


def test_a_given_bandwidth_keeps_the_noise_constant_unless_asked():
    data = poolrs.PooledData(**noisy_study())
    chosen = poolrs.fit(data)
    same = {"degree": chosen.degree, "bandwidth": chosen.bandwidth}
    assert poolrs.fit(data, **same).noise == "constant"
    asked = poolrs.fit(data, noise="estimated", **same)
    assert np.array_equal(asked.predict(POINTS), chosen.predict(POINTS))
    assert poolrs.cross_validate(data).best == chosen.bandwidth
    with pytest.raises(poolrs.PoolrsError, match="needs method='backfit'"):
        poolrs.fit(data, method="marginal", noise="estimated")


def test_units_do_not_change_the_noise():
    study = noisy_study()
    other = {**study, "x": 70 + 13 * study["x"], "z": 5 - 1e6 * study["z"]}
    fits = [poolrs.fit(poolrs.PooledData(**each)) for each in (study, other)]
    assert_close((5 - fits[1].predict(70 + 13 * POINTS)) / 1e6, fits[0].predict(POINTS), 1e-5)


def test_the_noise_is_saved_with_the_fit(tmp_path):
    fit = poolrs.fit(poolrs.PooledData(**noisy_study()))
    fit.save(tmp_path / "fit")
    for copy in (poolrs.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert copy.summary() == fit.summary()
        assert np.array_equal(copy.predict(POINTS), fit.predict(POINTS))
    expected = json.loads((SAVED / "expected-noise.json").read_text())
    assert_close(poolrs.load(SAVED / "format-2-fit.poolrs").predict(POINTS), expected, 1e-9)


def test_a_negative_curve_of_positive_results_warns():
    x = np.linspace(0, 3, 200)
    data = poolrs.pool(x, np.exp(2 * x), size=2)
    with pytest.warns(UserWarning, match=r"falls to -\d.* at x 0\..*poolrs.gam"):
        fit = poolrs.fit(data, bandwidth=3)
    assert "No result is negative" in fit.summary()


@pytest.mark.parametrize("method", ["backfit", "average"])
def test_the_summary_names_a_pool_that_moves_the_curve(method):
    study = make_study(0, 300, design="homogeneous")
    options = {"method": method, "bandwidth": 0.5}
    assert "One pool" not in poolrs.fit(poolrs.PooledData(**study), **options).summary()
    study["z"][study["pools"] == 70] = 30
    text = " ".join(poolrs.fit(poolrs.PooledData(**study), **options).summary().split())
    at, value = text.split("Without pool 70, whose result is 30.0, the curve at x ")[1].split()[
        :4:3
    ]
    rest = poolrs.PooledData(**{name: each[study["pools"] != 70] for name, each in study.items()})
    assert_close(float(value[:-1]), poolrs.fit(rest, **options).predict(float(at)), 3e-3)


@may_be_sparse
def test_real_curves_follow_their_pools(nhanes_folder):
    def fitted(table, analyte):
        return poolrs.fit(poolrs.nhanes.read_pooled(nhanes_folder, table, analyte=analyte))

    mirex = fitted("PSTPOL_H", "LBCMIRLA")
    assert_close(mirex.predict([12, 15, 19]), 0.78, 0.05)
    assert ["12", "0.8"] in [line.split()[:2] for line in mirex.summary().splitlines()]
    pcb = fitted("PCBPOL_G", "LBC156LA")
    x, weights = pcb.data.x, pcb.data.weights
    bands = [x < 20, (x >= 20) & (x < 40)]
    means = [np.average(pcb.predict(x[band]), weights=weights[band]) for band in bands]
    assert_close(means, [0.47, 0.92], 0.05)
    limits = fitted("PSTPOL_G", "LBCOXYLA").interval([60, 66, 72, 80])
    assert np.all(np.diff(limits.estimate) > 0)
    assert np.all((limits.low > 10) & (limits.low < limits.estimate) & (limits.high < 50))
