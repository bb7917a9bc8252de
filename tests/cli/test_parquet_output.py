"""Tables written as Parquet keep their columns' types."""

import datetime
import decimal
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

from gam_studies import make_fit
from poolrs._cli import main
from poolrs._tables.formats import files, parquet, parquet_writer

FIT = make_fit("s(age) + sex")
DAY = datetime.date(2024, 3, 1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FIT.save("model")


def predicted(source, *options):
    assert main(["predict", "model", source, "--output", "out.parquet", *options]) == 0
    return pq.read_table("out.parquet")


def test_parquet_is_copied_with_its_schema(monkeypatch):
    monkeypatch.setattr(parquet, "BATCH_ROWS", 2)
    monkeypatch.setattr(parquet_writer, "_GROUP_BYTES", 300)
    columns = {
        "id": pa.array([2**63 + 1, None, 3, 4, 5], pa.uint64()),
        "age": pa.array([30, 40, None, 99, 50], pa.int8()),
        "sex": pa.array(["m", "f", "f", "m", "m"]).dictionary_encode(),
        "cost": [decimal.Decimal("1.10")] * 5,
        "seen": pa.array(range(5), pa.timestamp("ns", "Europe/Paris")),
        "visits": [[1, 2], [], None, [3], [4]],
        "note": ["=1+1", "", None, "007", "é"],
    }
    pq.write_table(pa.table(columns, metadata={"owner": "lab"}), "in.parquet")
    found, source = predicted("in.parquet"), pq.read_table("in.parquet")
    assert found.drop_columns("estimate").to_pydict() == source.to_pydict()
    assert found.drop_columns("estimate").schema.equals(source.schema, check_metadata=True)
    assert found["estimate"].is_null().to_pylist() == [False, False, True, True, False]
    assert_allclose(found["estimate"], FIT.predict(source.select(["age", "sex"])))


def test_pandas_gets_its_frame_back():
    sex = pd.Categorical(["m", "f"], ["m", "unknown", "f"], ordered=True)
    frame = pd.DataFrame(
        {"age": pd.array([30, None], "Int16"), "sex": sex}, pd.Index([7, 5], name="id")
    )
    for rows in (frame, frame[:0].astype({"sex": "string"})):
        rows.to_parquet("in.parquet")
        predicted("in.parquet")
        pd.testing.assert_frame_equal(pd.read_parquet("out.parquet").drop(columns="estimate"), rows)


TEXT = [
    (["1", "-2", "NA"], "int64", [1, -2, None]),
    (["1", "", "900719925474099301"], "int64", [1, None, 900719925474099301]),
    (["1", "2", "2.5"], "double", [1, 2, 2.5]),
    (["1.234", "", "1e3"], "double", [1.234, None, 1000]),
    (["1", "2", "007"], "string", ["1", "2", "007"]),
    (["1", "NA", "<0.5"], "string", ["1", "NA", "<0.5"]),
    (["1", "2", "12345678901234567890"], "string", ["1", "2", "12345678901234567890"]),
    (["1", "2", '"1,234"'], "string", ["1", "2", "1,234"]),
    (["", "TRUE", "false"], "bool", [None, True, False]),
    (["NA", "", " 2024-03-01"], "date32[day]", [None, None, DAY]),
    (["2024-03-01", "", "2024-02-30"], "string", ["2024-03-01", None, "2024-02-30"]),
    (
        ["", "", "2024-03-01 08:30"],
        "timestamp[us]",
        [None, None, datetime.datetime(2024, 3, 1, 8, 30)],
    ),
    (["", "01/03/2024", "=é"], "string", [None, "01/03/2024", "=é"]),
    (["", "", ""], "string", [None, None, None]),
    (["NA", "-", ""], "string", ["NA", "-", None]),
    (["missing", "", "2024-03-01"], "string", ["missing", None, "2024-03-01"]),
]


@pytest.mark.parametrize("piece", [1 << 20, 300])
def test_text_takes_the_type_that_its_last_row_allows(piece, monkeypatch):
    monkeypatch.setattr(files, "_PIECE", piece)
    lines = [",".join(["30,f", *(cells[row] for cells, *_ in TEXT)]) for row in range(3)]
    header = ",".join(["age,sex", *(f"c{place}" for place in range(len(TEXT)))])
    Path("in.csv").write_text("\n".join([header, *np.repeat(lines, 20)]), encoding="utf-8")
    found = predicted("in.csv")
    for column, (_, kind, values) in zip(found.columns[2:-1], TEXT, strict=True):
        assert (str(column.type), column.to_pylist()[::20]) == (kind, values)
    assert_allclose(found["estimate"], FIT.predict({"age": [30] * 60, "sex": "f"}))
    assert sorted(each.name for each in Path().iterdir()) == ["in.csv", "model", "out.parquet"]


def test_decimal_commas_code_pages_and_names():
    Path("in.csv").write_bytes("age;sex;dose;x;x;\n30,5;f;1,234;é;a;b\n".encode("cp1252"))
    found = predicted("in.csv").drop_columns("estimate").to_pylist()
    names = ["age", "sex", "dose", "x", "x_5", "column_6"]
    assert found == [dict(zip(names, [30.5, "f", 1.234, "é", "a", "b"], strict=True))]


@pytest.mark.parametrize("kind", ["xlsx", "dta", "sav"])
def test_other_formats_keep_numbers_text_and_dates(kind):
    import pyreadstat

    frame = pd.DataFrame({"age": [30.5, None], "sex": ["f", "m"], "code": ["1", "2"], "day": DAY})
    if kind == "xlsx":
        frame.assign(mixed=[1.5, "<1"]).to_excel("in.xlsx", index=False)
    else:
        getattr(pyreadstat, f"write_{kind}")(frame, f"in.{kind}")
    found = predicted(f"in.{kind}").to_pydict()
    assert (found["age"], found["code"]) == ([30.5, None], ["1", "2"])
    assert [pd.Timestamp(each) for each in found["day"]] == [pd.Timestamp(DAY)] * 2
    assert kind != "xlsx" or found["mixed"] == ["1.5", "<1"]


def test_other_commands_write_it_too():
    assert main(["simulate", "--output", "study.parquet"]) == 0
    pd.read_parquet("study.parquet")[["x"]].to_parquet("roster.parquet")
    assert main("design roster.parquet --covariate x --size 4 --output pools.parquet".split()) == 0
    pools = pd.read_parquet("pools.parquet")
    assert (pools.x.dtype, pools.pool.dtype, pools.pool.nunique()) == (
        float,
        np.int64,
        len(pools) // 4,
    )


def test_a_failure_leaves_no_file(capsys, monkeypatch):
    pq.write_table(pa.table({"age": [30], "sex": ["f"], "Estimate": [1]}), "in.parquet")
    assert main("predict model in.parquet --output out.parquet".split()) == 2
    assert "already has a column 'estimate'" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(SystemExit):
        main("predict model in.parquet --output out.parquet".split())
    assert "Writing Parquet needs pyarrow" in capsys.readouterr().err
    assert sorted(each.name for each in Path().iterdir()) == ["in.parquet", "model"]
