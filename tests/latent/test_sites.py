"""A covariate measured with error, whose true level differs between sites."""

import numpy as np
import pandas as pd
import pytest

import poolrs


def clinics(between, n=2400):
    """The slope is 1, and so is the true values' standard deviation within a site."""
    rng, site, pool = np.random.default_rng(0), np.arange(n) // 40, np.arange(n) // 4
    true = between * rng.normal(size=60)[site] + rng.normal(size=n)
    own = true + rng.normal(0, 0.2, 60)[site] + rng.normal(0, 0.2, n)
    first, second = true + rng.normal(0, 0.8, (2, n))
    y = (np.bincount(pool, own) / 4)[pool]
    return pd.DataFrame({"x": first, "again": second, "site": site, "pool": pool, "y": y})


def slope(frame, error):
    options = {"pool": "pool", "family": "gaussian", "covariate_error": {"x": error}}
    return poolrs.gam("y ~ x + (1 | site)", frame, **options).coefficients["x"].estimate


@pytest.mark.parametrize("error", [0.8, ["again"]])
@pytest.mark.parametrize("between", [0, 1])
def test_the_slope_is_that_of_the_true_values(between, error):
    assert slope(clinics(between), error) == pytest.approx(1, abs=0.06)


def test_levels_that_were_sorted_on_the_reading_say_nothing_more():
    frame = clinics(0).assign(noise=np.random.default_rng(1).normal(0, 0.2, 2400))
    frame = frame.sort_values("x", ignore_index=True)
    frame = frame.assign(pool=frame.index // 4, site=frame.index // 40)
    frame["y"] = (frame.again + frame.noise).groupby(frame.pool).transform("mean")
    assert slope(frame, 0.8) == pytest.approx(1, abs=0.08)
