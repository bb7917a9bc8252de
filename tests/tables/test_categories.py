"""Which columns are categories, as a file declares or a user says."""

import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import poolrs
from poolrs import PooledData, PoolrsError, SparseDataWarning, read_table
from studies import assert_close
from table_files import CASE_NAMES, CASES, run_command

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FRAME = pd.read_parquet(CASES / "declared-categories.parquet").astype({"region": int})
REGIONS = {1: "north", 2: "east", 3: "south"}
FLAGS = ["--covariate", "age", "--response", "pcb", "--pool", "pool", "--adjust", "region"]


def fitted(source, **options):
    read = read_table if hasattr(source, "suffix") else PooledData.from_frame
    return poolrs.fit(read(source, **CASE_NAMES, adjust="region", **options))


def effects(fit):
    return {name: round(row.estimate, 2) for name, row in fit.coefficients.items()}


def gam(source, terms="age + region", **options):
    return poolrs.gam(f"pcb ~ {terms}", source, pool="pool", family="gaussian", **options)


def spss(folder, labels, measure="unknown", frame=FRAME):
    options = {"variable_value_labels": labels and {"region": labels}}
    pyreadstat.write_sav(frame, folder / "s.sav", variable_measure={"region": measure}, **options)
    return folder / "s.sav"


@pytest.mark.parametrize(
    ("ending", "east", "south"),
    [("parquet", 2, 3), ("sav", "east", "south"), ("dta", "east", "south")],
)
def test_declared_categories(ending, east, south):
    path = CASES / f"declared-categories.{ending}"
    expected = {f"region[{east}]": 4, f"region[{south}]": 0}
    assert effects(fitted(path)) == expected
    assert effects(gam(path)) == effects(gam(path, "age + C(region)")) == {"age": 0.2, **expected}
    assert list(effects(fitted(path, numeric="Region"))) == ["region"]
    assert "log(region)" in effects(gam(path, "age + log(region)"))


def test_parquet_keeps_its_order(tmp_path):
    path, order = tmp_path / "study.parquet", ["south", "unused", "north", "east"]
    named = FRAME.assign(region=FRAME.region.map(REGIONS))
    named.astype({"region": pd.CategoricalDtype(order)}).to_parquet(path, row_group_size=7)
    assert effects(fitted(path)) == {"region[north]": 0, "region[east]": 4}
    pl.from_pandas(named).cast({"region": pl.Enum(order)}).write_parquet(path)
    assert list(effects(fitted(path))) == ["region[north]", "region[east]"]
    pl.from_pandas(named[::-1]).cast({"region": pl.Categorical}).write_parquet(path)
    assert effects(fitted(path)) == {"region[north]": -4, "region[south]": -4}
    FRAME.assign(region=FRAME.region * 5).astype({"region": "category"}).to_parquet(path)
    assert effects(fitted(path)) == {"region[10]": 4, "region[15]": 0}


@pytest.mark.parametrize(
    ("labels", "measure", "names"),
    [
        (None, "nominal", ["region[2]", "region[3]"]),
        ({1: "north", 2: "east"}, "nominal", ["region[east]", "region[3]"]),
        ({1: "a", 2: "other", 3: "other"}, "ordinal", ["region[other (2)]", "region[other (3)]"]),
        ({3: "3 or more", 99: "refused"}, "unknown", ["region"]),
        ({1: "1 mg", 2: "2 mg", 3: "3 mg"}, "scale", ["region"]),
    ],
)
def test_codes_or_amounts(tmp_path, labels, measure, names):
    assert list(effects(fitted(spss(tmp_path, labels, measure)))) == names


def test_many_values_are_amounts_whatever_the_measure(tmp_path):
    frame = FRAME.assign(region=np.arange(120) * 7 % 50)
    assert list(effects(fitted(spss(tmp_path, {0: "none"}, "nominal", frame)))) == ["region"]


@pytest.mark.parametrize(("labels", "measure"), [(REGIONS, "scale"), ({1: "n", 2: "e"}, "unknown")])
def test_a_doubtful_declaration_is_reported(tmp_path, labels, measure):
    with pytest.warns(UserWarning, match='one slope.* pass categorical="region"'):
        fitted(spss(tmp_path, labels, measure))


def test_codes_and_labels_both_predict(tmp_path, capsys):
    fit = fitted(CASES / "declared-categories.sav")
    fit.save(tmp_path / "model")
    for model in (fit, poolrs.load(tmp_path / "model"), pickle.loads(pickle.dumps(fit))):
        for region in ([1, 2], ["north", "east"]):
            assert_close(model.predict([50, 50], adjust={"region": region}), [10, 14], 1e-3)
    fitted(CASES / "declared-categories.parquet").save(tmp_path / "by code")
    for model in ("model", "by code"):
        for ending in ("dta", "parquet"):
            table = CASES / f"declared-categories.{ending}"
            assert run_command("predict", tmp_path / model, table, "--adjust", "region") == 0
            first = capsys.readouterr().out.splitlines()[1]
            assert float(first.split(",")[-1]) == pytest.approx(63 / 5 + 4, abs=0.01)


def test_two_labelled_codes_answer_to_the_columns_name(tmp_path):
    frame = FRAME.assign(region=1 + (FRAME.region == 2))
    found = fitted(spss(tmp_path, REGIONS, frame=frame)).coefficients
    assert found["region"] == found["region[east]"]
    assert found["region"].estimate == pytest.approx(4, abs=0.01)


def test_saying_that_a_column_is_categorical(tmp_path, capsys):
    path, expected = CASES / "top-coded-category.csv", {"region[2]": 4, "region[3+]": 0}
    assert run_command("fit", path, *FLAGS) == 2
    assert "pass --categorical region" in capsys.readouterr().err
    with pytest.raises(PoolrsError, match=r"write C\(region\)"):
        gam(path)
    assert run_command("fit", path, *FLAGS, "--categorical", "REGION", "--json") == 0
    found = json.loads(capsys.readouterr().out)["coefficients"]
    assert found["region[2]"]["estimate"] == pytest.approx(4, abs=0.01)
    assert effects(fitted(path, categorical="region")) == expected
    mixed = FRAME.assign(region=FRAME.region.astype(object).replace({3: "3+"}))
    assert effects(fitted(mixed, categorical=["region"])) == expected
    assert effects(fitted(FRAME, categorical="region")) == {"region[2]": 4, "region[3]": 0}
    FRAME.assign(region=FRAME.region.map({1: "1.1", 2: "1.10", 3: "2"})).to_csv(tmp_path / "s.csv")
    assert effects(fitted(tmp_path / "s.csv", categorical="region"))["region[1.10]"] == 4
    with pytest.raises(PoolrsError, match="'site', which is not among the columns to adjust for"):
        fitted(FRAME, categorical="site")


@pytest.mark.parametrize("mark", ["NA", ".", " N/A", "nan"])
@pytest.mark.parametrize("kind", [object, "category"])
def test_marks_for_missing_are_no_category(mark, kind):
    frame = FRAME.assign(region=FRAME.region.map(REGIONS).mask(FRAME.index == 4, mark).astype(kind))
    with pytest.raises(PoolrsError, match='region is missing .* row 4 .*"NA"'):
        fitted(frame)
    with pytest.raises(PoolrsError, match="region is missing"):
        PooledData(frame.age, frame.pcb, frame.pool, adjust={"region": frame.region})
    for fit in (fitted, gam, lambda frame, **options: gam(dict(frame.items()), **options)):
        with pytest.warns(SparseDataWarning, match="Left out 3 of 120"):
            assert effects(fit(frame, missing="drop"))["region[north]"] == -4
    assert np.isnan(gam(frame[6:]).predict({"age": 50, "region": mark}))


def test_numbers_that_a_mark_turned_into_text():
    def with_mark(values):
        return FRAME.assign(region=values.mask(FRAME.index == 4, "."))

    with pytest.warns(SparseDataWarning):
        halves = fitted(with_mark(((FRAME.region == 2) / 2).astype(str)), missing="drop")
    with pytest.warns(SparseDataWarning):
        mixed = fitted(with_mark((FRAME.region == 2).astype(int).astype(object)), missing="drop")
    assert (effects(halves), effects(mixed)) == ({"region": 8}, {"region": 4})
    with pytest.warns(SparseDataWarning), pytest.warns(UserWarning, match="whole numbers as text"):
        fitted(with_mark(FRAME.region.astype(str)), missing="drop")


def test_text_in_a_frame_that_stays_a_category():
    assert effects(fitted(FRAME.astype({"region": str})))["region[2]"] == 4
    signs = FRAME.assign(region=np.where(FRAME.region == 2, "-", "+"))
    assert effects(fitted(signs)) == {"region[-]": 4}


def test_strata_spelled_in_two_ways(capsys):
    path = CASES / "roster-letter-case.csv"
    assert run_command("design", path, "--covariate", "age", "--size", 3, "--strata", "sex") == 0
    assert "sex has both 'MALE' and 'male'" in capsys.readouterr().err
    roster = pd.read_csv(path)
    with pytest.warns(UserWarning, match="sex has both 'MALE' and 'male'"):
        poolrs.assign_pools(roster.age, size=3, strata=roster.sex)
