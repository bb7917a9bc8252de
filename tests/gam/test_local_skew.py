"""Far results: they count in full where skew is local, and one alone makes no peak."""

import numpy as np
import pytest

import poolrs


def fitted(x, own, formula="z ~ s(x)", **others):
    pools = np.arange(len(x)) // 4
    study = {"x": x, "z": (np.bincount(pools, own) / 4)[pools], "pool": pools, **others}
    return poolrs.gam(formula, study, pool="pool")


@pytest.mark.parametrize("is_sorted", [True, False])
def test_a_skewed_stretch_keeps_its_mean(is_sorted):
    ratios = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x = (np.sort if is_sorted else np.asarray)(rng.uniform(0, 1, 2400))
        spread = np.where(x > 0.8, 1.3, 0.3)
        errors = rng.lognormal(-(spread**2) / 2, spread)
        # Each part has exactly its mean, which leaves little but the bias.
        errors /= np.where(x > 0.8, errors[x > 0.8].mean(), errors[x <= 0.8].mean())
        fit = fitted(x, np.exp(x) * errors)
        ratios.append(fit.predict({"x": [0.4, 0.9]}) / np.exp([0.4, 0.9]))
    np.testing.assert_allclose(np.mean(ratios, axis=0), 1, atol=0.03)


@pytest.mark.parametrize("people", [[600], [1199], [600, 612]], ids=str)
def test_enormous_values_among_quiet_neighbours_make_no_peak(people):
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 1200)
    own = np.exp(x) * rng.lognormal(0, 0.4, 1200)
    own[people] *= 100
    ratios = fitted(x, own).predict({"x": x}) / np.exp(x)
    assert ratios.max() / ratios.min() < 1.25
