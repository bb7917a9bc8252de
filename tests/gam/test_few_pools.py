"""A curve on a handful of pools may not run through them all."""

import numpy as np
import pytest
from scipy import stats

import poolrs


@pytest.mark.parametrize("n", [7, 10, 14])
def test_a_flat_series_gets_about_the_t_interval(n):
    ratios = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        t, y = np.sort(rng.uniform(0, 1, n)), rng.lognormal(0, 0.1, n)
        fit = poolrs.gam("y ~ s(t)", {"t": t, "y": y})
        curve = fit.interval({"t": np.quantile(t, [0.25, 0.5, 0.75])})
        assert np.all(curve.high / curve.low < 4)
        ratios.append(fit.means()["standard_error"][0] / stats.sem(y))
    assert np.median(ratios) == pytest.approx(1, abs=0.2)
