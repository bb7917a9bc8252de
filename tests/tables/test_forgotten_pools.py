"""Pooled results that are passed without their pools."""

import numpy as np
import pandas as pd
import pytest

import poolrs
from poolrs import DesignWarning, PooledData, read_table
from studies import make_study
from table_files import run_command

NAMES = {"covariate": "x", "response": "z"}


def pooled(n=600, sizes=(4,), design="random", column="batch"):
    study = make_study(0, n, sizes=sizes, design=design)
    return pd.DataFrame(study).rename(columns={"pools": column}).assign(id=range(n), sex="f")


def test_the_published_study(peers_folder, capsys):
    flags = ["--covariate", "BMI", "--response", "Z", "--weight", "Weight", "--bandwidth", 9]
    assert run_command("fit", peers_folder / "pbde47.csv", *flags) == 0
    assert "pass --pool PoolID" in capsys.readouterr().err


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet"])
def test_every_entry_point_names_the_column(tmp_path, ending):
    frame, path = pooled(120), tmp_path / f"study.{ending}"
    {"csv": frame.to_csv, "xlsx": frame.to_excel, "parquet": frame.to_parquet}[ending](path)
    for call in (
        lambda: read_table(path, **NAMES),
        lambda: PooledData.from_frame(frame, **NAMES),
        lambda: poolrs.gam("z ~ x", path, family="gaussian"),
        lambda: poolrs.gam("z ~ x", {**dict(frame.items()), "year": 2015}, family="gaussian"),
    ):
        with pytest.warns(DesignWarning, match='pass pool="batch"'):
            call()
    assert read_table(path, **NAMES, pool="id").n_pools == 120


@pytest.mark.parametrize(
    "frame",
    [
        pooled(sizes=(2, 3, 8)),
        pooled(sizes=(1, 1, 1, 5)),
        pooled(design="homogeneous"),
        pooled(24),
        pooled(200_000),
        pooled().round({"z": 1}),
        pooled().assign(batch=lambda frame: "b" + frame.batch.astype(str)),
        pooled(column="Tube").assign(z=lambda frame: 1 * (frame.z > 0)),
    ],
)
def test_any_design(frame):
    with pytest.warns(DesignWarning, match='pass pool="(batch|Tube)"'):
        PooledData.from_frame(frame, **NAMES)


@pytest.mark.parametrize("options", [{}, {"sizes": (2, 3, 8)}, {"n": 200_000}])
def test_blocks_without_any_labels(options):
    frame = pooled(**options)
    with pytest.warns(DesignWarning, match="repeats in blocks"):
        PooledData(frame.x, frame.z)
    with pytest.warns(DesignWarning, match="repeats in blocks"):
        PooledData.from_frame(frame[["x", "z"]], **NAMES)
    assert PooledData(frame.x, frame.z, range(len(frame))).design == "individual"


@pytest.mark.parametrize("n", [30, 300, 3000, 60_000])
@pytest.mark.parametrize("seed", range(3))
def test_people_assayed_alone_give_no_warning(n, seed, recwarn):
    rng = np.random.default_rng(seed)
    x, y = rng.integers(20, 80, n), rng.lognormal(0, 1, n)
    for z in (
        y.round(1),
        y.round(2),
        np.log(y.round(1) + 0.1),
        np.maximum(y, 0.7),
        1.0 * (y > 1),
        rng.integers(0, 25, n),
        rng.normal(120, 15, n).round(),
        np.sin(x),
    ):
        others = {"copy": z, "scaled": (z * 1000).round(), "text": [f"{each} ng" for each in z]}
        groups = {"low": z < 1, "born": 2020 - x, "site": x % 7, "home": np.arange(n) // 2}
        PooledData.from_frame(pd.DataFrame({"x": x, "z": z, **others, **groups}), **NAMES)
        PooledData(x, z)
    PooledData(np.arange(-50, 51), np.arange(-50, 51) ** 2)
    assert [str(each.message) for each in recwarn] == []


def test_real_people_assayed_alone_give_no_warning(nhanes_folder, recwarn):
    read_table(nhanes_folder / "pfhxs.csv", covariate="age", response="pfhxs")
    people = pd.read_csv(nhanes_folder / "people.csv.gz")
    for name in people.select_dtypes("number").columns.drop("age"):
        PooledData.from_frame(people.dropna(subset=[name, "age"]), covariate="age", response=name)
    assert [str(each.message) for each in recwarn] == []
