"""Agreement with the R code of the paper's authors."""

import json
from pathlib import Path

import numpy as np
import pytest

import poolrs
import reference
from studies import any_design

FOLDER = Path(__file__).parents[1] / "golden"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def name(case):
    return "-".join(str(case[key]) for key in ("data", "method", "degree", "kernel", "bandwidth"))


@any_design
@pytest.mark.parametrize("case", EXPECTED["cases"], ids=name)
def test_golden_case(case):
    x, y, pools, z = np.loadtxt(FOLDER / case["data"], delimiter=",", skiprows=1, unpack=True)
    data = (
        poolrs.PooledData(x, y)
        if case["method"] == "individual"
        else poolrs.PooledData(x, z, pools)
    )
    options = {key: case[key] for key in ("method", "degree", "kernel")}
    grid, bandwidth = EXPECTED["grid"], case["bandwidth"]

    ours = poolrs.fit(data, bandwidth=bandwidth, **options).predict(grid)
    slow = reference.curve(reference.Study.of(data), grid, bandwidth=bandwidth, **options)
    np.testing.assert_allclose(ours, case["estimate"], rtol=0, atol=1e-9)
    np.testing.assert_allclose(slow, case["estimate"], rtol=0, atol=1e-9)
    if "score" in case:
        result = poolrs.cross_validate(
            data, [bandwidth], criterion=case["criterion"], trim=0, **options
        )
        assert result.scores[0] == pytest.approx(case["score"], rel=0, abs=1e-9)
