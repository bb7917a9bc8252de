import itertools

import numpy as np
import pandas as pd
import pytest

from poolrs import PoolrsError, assign_pools, pool


@pytest.mark.parametrize("design", ["homogeneous", "random"])
@pytest.mark.parametrize("seed", range(20))
def test_sizes_are_even_within_strata(design, seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(5, 200))
    x, strata = rng.integers(20, 40, n), rng.choice(["a", "b", "c"], n, p=[0.8, 0.15, 0.05])
    size, n_pools = int(rng.integers(1, 12)), int(rng.integers(3, n + 1))
    for option in ({"size": size}, {"n_pools": n_pools}):
        pools = assign_pools(x, design=design, strata=strata, rng=seed, **option)
        assert np.bincount(pools).min() >= 1
        assert len(set(zip(pools, strata, strict=True))) == pools.max() + 1
        for stratum in set(strata):
            _, sizes = np.unique(pools[strata == stratum], return_counts=True)
            assert np.ptp(sizes) <= 1
            if "size" in option:
                assert len(sizes) == np.ceil(sizes.sum() / size)
        if "n_pools" in option:
            assert pools.max() + 1 == n_pools


@pytest.mark.parametrize("n_pools", range(3, 25))
def test_assays_are_shared_to_keep_the_largest_pool_small(n_pools):
    people = np.array([17, 5, 2])
    best = min(
        np.ceil(people / shares).max()
        for shares in itertools.product(*(range(1, count + 1) for count in people))
        if sum(shares) == n_pools
    )
    pools = assign_pools(np.arange(24), n_pools=n_pools, strata=np.repeat([0, 1, 2], people))
    assert np.bincount(pools).max() == best


def test_homogeneous_pools_do_not_overlap():
    x = np.random.default_rng(1).normal(size=101)
    assert (np.diff(assign_pools(x, size=4)[np.argsort(x)]) >= 0).all()


@pytest.mark.parametrize(
    ("design", "x"), [("homogeneous", np.ones(2000)), ("random", np.arange(2000))]
)
def test_chance_comes_from_the_seed_and_not_the_row_order(design, x):
    first, again, other = (assign_pools(x, size=2, design=design, rng=seed) for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).mean() > 0.9
    assert abs(np.corrcoef(first, np.arange(2000))[0, 1]) < 0.1


def test_several_columns_of_strata():
    strata = pd.DataFrame({"sex": list("ffmmffmm"), "site": [1, 1, 1, 1, 2, 2, 2, 2]})
    for given in (strata, strata.to_numpy().tolist()):
        assert assign_pools(range(8), size=8, strata=given).tolist() == [0, 0, 2, 2, 1, 1, 3, 3]


def test_pool_reports_each_pools_mean():
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=(2, 50))
    data = pool(x, y, size=4, design="random", rng=3)
    assert (data.x == x).all()
    assert (data.pools == assign_pools(x, size=4, design="random", rng=3)).all()
    np.testing.assert_allclose(data.z, [y[data.pools == label].mean() for label in data.pools])


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([1, 2], {}, "either size"),
        ([1, 2], {"size": 1, "n_pools": 1}, "not both"),
        ([1, 2], {"size": 0}, "size must be"),
        ([1, 2], {"size": 1.5}, "size must be"),
        ([1, 2], {"n_pools": 3}, "2 people cannot fill 3 pools"),
        ([1, 2], {"n_pools": 1, "strata": ["a", "b"]}, "at least 2 pools"),
        ([1, 2], {"size": 2, "strata": ["a", None]}, "no label in row 1"),
        ([1, 2], {"size": 2, "strata": ["a"]}, "strata has 1"),
        ([1, 2], {"size": 2, "design": "sorted"}, "'homogeneous', 'random'"),
        ([1, np.nan], {"size": 2}, "missing .* row 1"),
        ([], {"size": 2}, "nobody"),
    ],
)
def test_bad_designs_are_refused(x, options, message):
    with pytest.raises(PoolrsError, match=message):
        assign_pools(x, **options)


@pytest.mark.parametrize(("y", "message"), [([1], "y has 1"), ([1, None], "y is missing.* row 1")])
def test_pool_refuses_a_bad_response(y, message):
    with pytest.raises(PoolrsError, match=message):
        pool([1, 2], y, size=2)
