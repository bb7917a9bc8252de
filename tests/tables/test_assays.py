"""Joining people to assays, from files and from every kind of frame."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from poolrs import PooledData, PoolrsError, SparseDataWarning, read_table
from table_files import (
    HEADER,
    NAMES,
    PEOPLE,
    assert_is_the_study,
    assert_reads_as_the_study,
    lines,
    save,
    save_workbook,
)

ROSTER = {name: [row[at] for row in PEOPLE] for at, name in enumerate(HEADER) if name != "pcb"}
LAB = {"Pool": [10, 1, 2], "PCB": [1204.75, 2.5, -0.125]}
FRAMES = {
    "pandas": pd.DataFrame,
    "polars": lambda columns: pl.DataFrame(columns, strict=False),
    "pyarrow": pa.table,
}


def rows(columns):
    cells = zip(*columns.values(), strict=True)
    return [list(columns), *(["" if cell is None else cell for cell in row] for row in cells)]


@pytest.fixture(params=["csv", "xlsx", *FRAMES])
def join(request, tmp_path):
    def join(roster, lab, **options):
        if make := FRAMES.get(request.param):
            return PooledData.from_frame(make(roster), assays=make(lab), **NAMES | options)
        if request.param == "xlsx":
            people = save_workbook(tmp_path / "all.xlsx", Lab=rows(lab), People=rows(roster))
            return read_table(people, assays=people, **NAMES | options)
        people = save(tmp_path, "\n".join(lines(rows=rows(roster))), "roster.csv")
        assays = save(tmp_path, "\n".join(lines(rows=rows(lab))), "lab.csv")
        return read_table(people, assays=assays, **NAMES | options)

    return join


@pytest.mark.parametrize(
    "labels", [[10, 1, 2], [10.0, 1.0, 2.0], ["10", "1", "2"], ["010", " 1.0", "2.00"]]
)
def test_labels_match_however_they_are_written(join, labels):
    assert_is_the_study(join(ROSTER, LAB | {"Pool": labels}))


def test_labels_that_only_look_equal_as_numbers_stay_apart(join):
    labels = ["1.1", "1.10", "1E2", "100", "9007199254740992", "9007199254740993"]
    data = join(ROSTER | {"pool": labels}, {"pool": labels[::-1], "pcb": [6, 5, 4, 3, 2, 1]})
    assert data.z.tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("lab", "message", "warning", "left"),
    [
        ({"pool": [1, 2], "pcb": [1, 2]}, "no assay for pool 10", r"1 pool .*\(10\)", 4),
        ({"pool": [1, 2, 10], "pcb": [1, 2, None]}, r"missing .*\(pool 10\)", r"\(10\)", 4),
        ({"pool": ["1", "2", "10", "QC"], "pcb": [1, 2, 3, 4]}, "no members .*'QC'", "'QC'", 6),
        ({"pool": [1, None, 2, 10], "pcb": [1, 2, 3, 4]}, "pool has no label in", "no label", 6),
    ],
)
def test_what_does_not_match_is_named(join, lab, message, warning, left):
    with pytest.raises(PoolrsError, match=message):
        join(ROSTER, lab)
    with pytest.warns(SparseDataWarning, match=warning):
        assert join(ROSTER, lab, missing="drop").n_individuals == left


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize(
    ("lab", "message"),
    [
        ({"pool": ["1", "2", "10", "2.0"], "pcb": [1, 2, 3, 2]}, "more than one row for pool 2"),
        ({"pool": ["P1", "P2"], "pcb": [1, 2]}, "pools 1, 2, 10; .* pools 'P1', 'P2'"),
        (LAB | {"PCB": ["1", "<0.05", "3"]}, "below a detection limit"),
    ],
)
def test_what_cannot_be_dropped(join, lab, message, missing):
    with pytest.raises(PoolrsError, match=message):
        join(ROSTER, lab, missing=missing)


def test_a_person_without_a_pool(join):
    roster = ROSTER | {"pool": [1, 2, 1, 10, 2, None]}
    with pytest.raises(PoolrsError, match="pool has no label"):
        join(roster, LAB)
    with pytest.warns(SparseDataWarning, match="1 row with no pool label"):
        assert join(roster, LAB, missing="drop").pools.tolist() == [1, 2, 1, 10, 2]


def test_assays_need_a_pool(join):
    with pytest.raises(PoolrsError, match="column that both tables have"):
        join(ROSTER, LAB, pool=None)


def test_each_table_has_its_own_decimal_mark(tmp_path):
    roster = save(tmp_path, "x,p\n1.5,1\n2.125,2", "roster.csv")
    lab = save(tmp_path, "p;z\n1;1,250\n2;2,500", "lab.csv")
    data = read_table(roster, assays=lab, covariate="x", response="z", pool="p", decimal=",")
    assert (data.x.tolist(), data.z.tolist()) == ([1.5, 2.125], [1.25, 2.5])


def test_choosing_the_sheet_of_assays(tmp_path):
    sheets = {"People": rows(ROSTER), "First": rows(LAB)[:2], "Rerun": rows(LAB)}
    book = save_workbook(tmp_path / "all.xlsx", **sheets)
    with pytest.raises(PoolrsError, match="assay_sheet='First'"):
        read_table(book, assays=book, **NAMES)
    assert_reads_as_the_study(book, assays=book, sheet="People", assay_sheet="Rerun")
    roster = save(tmp_path, "\n".join(lines(rows=rows(ROSTER))))
    assert_reads_as_the_study(roster, assays=book, sheet="Rerun")
