"""Today's models and commands give the same numbers on the system that they are taken to.

See tests/travelling.py. With no folder from another system, this compares two runs on this one.
"""

import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import travelling


@pytest.fixture(scope="module")
def origin(tmp_path_factory):
    if folder := os.environ.get("POOLRS_TRAVELLED"):
        return Path(folder).resolve()
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("origin"))
        travelling.write_all()
    return folder


@pytest.fixture(autouse=True)
def _with_the_study(origin, tmp_path, monkeypatch):
    shutil.copy(origin / travelling.STUDY, tmp_path)
    monkeypatch.chdir(tmp_path)


def assert_same_table(path, expected, tolerance):
    tables = pd.read_csv(path), pd.read_csv(expected)
    assert tables[0].select_dtypes("float").notna().any().all()
    pd.testing.assert_frame_equal(*tables, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("name", travelling.MODELS)
def test_a_saved_model_gives_the_same_estimates(origin, name):
    shutil.copy(origin / f"{name}.poolrs", "model")
    travelling.run(f"predict model {travelling.STUDY} --output here.csv")
    assert_same_table("here.csv", origin / f"{name}-estimates.csv", 1e-9)


@pytest.mark.parametrize("name", travelling.MODELS)
def test_a_new_fit_gives_the_same_curves_and_intervals(origin, name):
    travelling.fit(name, "--output here.csv")
    assert_same_table("here.csv", origin / f"{name}.csv", 1e-6)


@pytest.mark.parametrize("name", travelling.TABLES)
def test_a_command_writes_the_same_table(origin, name):
    travelling.run(f"{travelling.TABLES[name]} --output here.csv")
    assert_same_table("here.csv", origin / f"{name}.csv", 1e-9)
