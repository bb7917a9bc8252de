"""PooledData: ordinary input, bad input, and the design."""

import pickle

import numpy as np
import pandas as pd
import pytest

import poolrs
from poolrs import PooledData, PoolrsError
from studies import SHAPES, covariate, make_data, pool_numbers

X, Z, POOLS = [3, 1, 4, 9, 5, 2, 6, 8], [2, 7, 2, 1, 7, 4, 4, 1], [0, 1, 0, 2, 1, 3, 3, 2]


def locked(values):
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "form",
    [
        tuple,
        locked,
        lambda values: np.array(values, dtype=np.float32),
        lambda values: np.array(values, dtype=np.uint8),
        lambda values: np.array(values, dtype=">f8"),
        lambda values: np.array(values, dtype=object),
        lambda values: np.repeat(np.array(values[::-1], dtype=float), 2)[::-2],
        lambda values: np.array(values)[:, None],
        lambda values: pd.Series(values, index=list("hgfedcba")),
        lambda values: pd.Series(values, dtype="Int64"),
        lambda values: pd.Series(values, dtype="category"),
        lambda values: pd.DataFrame({"column": values}),
    ],
)
def test_ordinary_input(form):
    expected = poolrs.fit(PooledData(X, Z, POOLS), bandwidth=6).predict(X)
    fit = poolrs.fit(PooledData(form(X), form(Z), form(POOLS)), bandwidth=6)
    np.testing.assert_array_equal(fit.predict(form(X)), expected)


@pytest.mark.parametrize(
    "labels",
    [
        ["b", "a", "é", "d"],
        [2**62, -5, 2**62 + 1, 0],
        [1, "1", 2.5, "x"],
        [2**60, 2**60 + 1, 0.5, 3],
    ],
)
def test_any_labels(labels):
    pools = [labels[pool] for pool in POOLS]
    data = PooledData(X, Z, pools)
    assert (data.n_individuals, data.n_pools, data.pool_sizes.tolist()) == (8, 4, [2] * 4)
    assert (data.x.tolist(), data.z.tolist(), data.pools.tolist()) == (X, Z, pools)


def changed(values, place, value):
    return [*values[:place], value, *values[place + 1 :]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"z": Z[:-1]}, "x has 8 rows but z has 7"),
        ({"pools": [*POOLS, 1]}, "x has 8 rows but pools has 9"),
        ({"x": [], "z": [], "pools": []}, "empty"),
        ({"x": changed(X, 2, np.nan)}, "x is missing .* in row 2 .*missing=.drop"),
        ({"z": changed(Z, 5, None)}, "z is missing .* in row 5"),
        ({"x": np.ma.masked_equal(X, 9)}, "x is missing .* in row 3"),
        ({"x": pd.array(changed(X, 1, None), dtype="Int64")}, "x is missing .* in row 1"),
        ({"x": changed(X, 7, -np.inf), "missing": "drop"}, "x is infinite in row 7"),
        ({"x": changed(X, 4, "old")}, "x must hold numbers, but row 4 .*'old'"),
        ({"x": np.array(X) * 1j}, "real numbers"),
        ({"x": np.array(X) * 1e305}, "between -1e300 and 1e300"),
        ({"x": 5}, "x must be one column"),
        ({"z": None}, "z must be one column"),
        ({"z": changed(Z, 2, 2.1)}, "pool 0 disagree on z: row 0 .* 2.0 but row 2 .* 2.1"),
        ({"pools": changed(POOLS, 3, None)}, "pools has no label in row 3"),
        ({"pools": changed(list("abacbddc"), 3, np.nan)}, "no label in row 3"),
        ({"pools": changed(list("abacbddc"), 6, " ")}, "no label in row 6"),
        ({"volumes": changed([1] * 8, 1, -1)}, "volumes is negative .* row 1"),
        ({"weights": [0] * 8}, "weights is zero in every row"),
        ({"weights": changed([1] * 8, 0, np.inf)}, "weights is infinite in row 0"),
        ({"volumes": [0, 1, 0, 1, 1, 1, 1, 1]}, "zero for every member of pool 0"),
        ({"missing": "skip"}, "Choose from 'raise', 'drop'"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(PoolrsError, match=message):
        PooledData(**{"x": X, "z": Z, "pools": POOLS, **change})


def test_missing_values_drop_whole_pools_with_a_warning():
    with pytest.warns(
        poolrs.SparseDataWarning, match=r"Left out 2 of 8 people: 1 pool .* \(1\)"
    ) as caught:
        data = PooledData(changed(X, 1, None), Z, POOLS, missing="drop")
    assert (data.x.tolist(), data.pool_labels.tolist()) == ([3, 4, 9, 2, 6, 8], [0, 2, 3])
    assert caught[0].filename == __file__


def test_pickles():
    data = make_data(0, amounts=True)
    copy = pickle.loads(pickle.dumps(data))
    np.testing.assert_equal(
        (copy.x, copy.z, copy.pools, copy.weights), (data.x, data.z, data.pools, data.weights)
    )
    assert not copy.x.flags.writeable
    assert repr(copy) == "<PooledData: 150 people in 75 pools>"


def design_of(x, pools):
    return PooledData(x, np.zeros(len(x)), pools).design


@pytest.mark.parametrize("shape", SHAPES)
def test_sorted_pools_are_homogeneous(shape):
    for n, sizes in ((24, (2,)), (60, (6,)), (2000, (2, 8))):
        assert (
            make_data(0, n, shape=shape, sizes=sizes, design="homogeneous").design == "homogeneous"
        )


@pytest.mark.parametrize(
    ("n", "size", "shape"),
    [(12, 6, "normal"), (30, 2, "tied"), (600, 2, "skewed"), (600, 6, "rare")],
)
def test_random_pools_are_seldom_misjudged(n, size, shape):
    rng = np.random.default_rng(n + size)
    x = np.arange(n) < 5 if shape == "rare" else covariate(shape, n, rng)
    designs = [design_of(x, pool_numbers(x, (size,), "random", rng)) for _ in range(1000)]
    assert designs.count("random") > 990


def test_other_designs():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=1200)
    assert design_of(x, None) == "individual"
    assert (
        design_of(
            x, poolrs.assign_pools(x, size=4, design="random", strata=(4 * x).astype(int), rng=0)
        )
        == "mixed"
    )
    assert (
        design_of(x, poolrs.assign_pools(x, size=4, strata=rng.integers(4, size=1200)))
        == "homogeneous"
    )
    ranks = x.argsort().argsort()
    assert design_of(x, np.minimum(ranks, 1199 - ranks)) == "mixed"
