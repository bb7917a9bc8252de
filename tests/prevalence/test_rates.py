"""The numbers in the table of infection rates."""

import numpy as np
import pandas as pd
import pytest

import poolrs
from reference_prevalence import Pools

Z = 1.959963984540054


def rates(sizes, pools, positives, **options):
    data = {"m": sizes, "n": pools, "x": positives}
    table = poolrs.prevalence(data, result="x", size="m", count="n", **options)
    return [table[name].item() for name in ("estimate", "low", "high")]


@pytest.mark.parametrize("method", ["firth", "mle"])
@pytest.mark.parametrize("accuracy", [(1, 1), (0.9, 1), (0.95, 0.99)])
def test_against_the_reference(method, accuracy):
    rng, compared = np.random.default_rng(1), 0
    for _ in range(25):
        sizes, pools = rng.integers(2, 51, 3), rng.integers(1, 8 if accuracy == (1, 1) else 60, 3)
        chances = Pools(sizes, pools, 0, *accuracy).chances(rng.uniform(0.008, 0.03))[0]
        positives, level = rng.binomial(pools, chances), rng.choice([0.9, 0.95, 0.99])
        if 0 < positives.sum() < pools.sum():
            expected = getattr(Pools(sizes, pools, positives, *accuracy), method)(level)
            test = dict(zip(("sensitivity", "specificity"), accuracy, strict=True))
            found = rates(sizes, pools, positives, method=method, confidence_level=level, **test)
            assert found == pytest.approx(expected, rel=1e-6, abs=1e-10)
            compared += 1
    assert compared > 20


def test_pools_of_one_size_have_closed_forms():
    assert rates([25], [40], [7], method="mle")[0] == pytest.approx(1 - (33 / 40) ** (1 / 25))
    burrows = 1 - ((2 * 25 * 33 + 24) / (2 * 25 * 40 + 24)) ** (1 / 25)
    assert rates([25], [40], [7])[0] == pytest.approx(burrows)
    rogan_gladen = (7 / 40 - 0.02) / 0.88
    found = rates([25], [40], [7], method="mle", sensitivity=0.9, specificity=0.98)
    assert found[0] == pytest.approx(1 - (1 - rogan_gladen) ** (1 / 25))


@pytest.mark.parametrize("method", ["firth", "mle"])
def test_no_positives_give_wilsons_limit(method):
    assert rates([50], [119], [0], method=method) == [0, 0, pytest.approx(Z**2 / (5950 + Z**2))]
    worse = rates([50], [119], [0], method=method, sensitivity=0.5)[2]
    assert worse == pytest.approx(2 * Z**2 / 5950, rel=0.02)


def test_a_printed_limit_is_rounded_outward():
    data = {"m": [50], "n": [119], "x": [0]}
    table = poolrs.prevalence(data, result="x", size="m", count="n", per=100, confidence_level=0.9)
    assert table["high"][0] == pytest.approx(0.045451, abs=1e-6)
    assert "0.0455" in str(table)
    table = poolrs.prevalence(data, result="x", size="m", count="n", per=100)
    assert table["high"][0] == pytest.approx(0.064521, abs=1e-6)
    assert "0.0646" in str(table)


def test_all_positive_pools_give_only_a_lower_limit():
    with pytest.warns(poolrs.SparseDataWarning, match="Every pool is positive, so there is a low"):
        estimate, low, high = rates([10, 50], [2, 3], [2, 3])
    assert np.isnan(estimate)
    assert high == 1
    assert (1 - (1 - low) ** 10) ** 2 * (1 - (1 - low) ** 50) ** 3 == pytest.approx(0.025)


def test_results_that_the_tests_errors_explain():
    estimate, low, high = rates([10], [500], [3], specificity=0.98)
    assert estimate == low == 0 < Z**2 / 5004 < high < 0.005
    with pytest.warns(poolrs.SparseDataWarning, match="as a sensitivity of 0.8 allows"):
        estimate, low, high = rates([10], [50], [45], sensitivity=0.8)
    assert np.isnan(estimate)
    assert 0.1 < low < high == 1


def test_an_interval_spans_both_peaks_of_a_likelihood():
    design = [1, 100], [4, 12], [1, 4]
    reference, grid = Pools(*design, 0.7, 1), np.geomspace(1e-4, 0.999, 3000)
    heights = reference.log_likelihood(grid)
    assert np.sum(np.diff(np.sign(np.diff(heights))) < 0) == 2
    plausible = grid[heights > heights.max() - Z**2 / 2]
    found = rates(*design, sensitivity=0.7, method="mle")
    assert found == pytest.approx([grid[heights.argmax()], *plausible[[0, -1]]], rel=0.005)


@pytest.mark.filterwarnings("ignore::poolrs.SparseDataWarning")
@pytest.mark.parametrize("method", ["firth", "mle"])
@pytest.mark.parametrize("test", [{}, {"sensitivity": 0.8, "specificity": 0.97}])
def test_any_group_gets_ordered_numbers_on_any_threads(method, test):
    rng = np.random.default_rng(2)
    pools = np.ceil(10 ** rng.uniform(-1, 7, 3000))
    data = {
        "g": rng.integers(0, 1500, 3000),
        "m": np.ceil(10 ** rng.uniform(-0.5, 4, 3000)),
        "n": pools,
        "x": np.round(pools * rng.beta(0.2, 0.4, 3000)),
    }
    options = {"result": "x", "size": "m", "count": "n", "by": "g", "method": method, **test}
    table = poolrs.prevalence(data, **options, n_jobs=1).to_frame()
    assert len(table) == len(set(data["g"]))
    assert ((table.low >= 0) & (table.low < table.high) & (table.high <= 1)).all()
    known = table.dropna()
    assert ((known.low <= known.estimate) & (known.estimate <= known.high)).all()
    assert (table.high[table.estimate.isna()] == 1).all()
    reversed_rows = {name: each[::-1] for name, each in data.items()}
    again = poolrs.prevalence(reversed_rows, **options, n_jobs=3).to_frame()
    pd.testing.assert_frame_equal(again, table, check_exact=True)
