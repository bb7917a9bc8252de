"""The variance's power is found from every pool."""

import numpy as np
import pytest

import poolrs


def test_groups_that_alternate_between_pools():
    rng, pool = np.random.default_rng(0), np.arange(40_000) // 2
    mean = np.where(pool % 2, 100, 5)
    y = (np.bincount(pool, rng.normal(mean, 0.3 * mean**0.5)) / 2)[pool]
    powers = [
        poolrs.gam("y ~ C(g)", {"g": pool % 2, "y": y, "pool": labels}, pool="pool").variance_power
        for labels in (pool, rng.permutation(20_000)[pool])
    ]
    assert powers[0] == pytest.approx(1, abs=0.03)
    assert powers[1] == pytest.approx(powers[0], abs=1e-9)
