"""Rows that have more cells than the header."""

import pytest

from poolrs import PoolrsError, read_table
from table_files import CASES, assert_is_a_fifth_of_age, read_case, save, save_workbook

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = [line.split("\t") for line in (CASES / "row-names.tsv").read_text().splitlines()[1:]]


def assays(folder, header, row):
    cells = [
        {"p": p, "lipid": lipid, "z": z, "comma": f"{float(z):.4f}".replace(".", ",")}
        for _, p, lipid, z, _ in ROWS
    ]
    return save(folder, "\n".join([header, *(row.format(**each) for each in cells)]))


def test_the_cases():
    with pytest.raises(PoolrsError, match="more cells in each row.* as R writes"):
        read_case("row-names.tsv")
    with pytest.raises(PoolrsError, match="'14,20' would in pcb, put quotes"):
        read_case("bare-decimal-commas.csv")


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ('"pool","lipid","pcb","flag"', '"{p}",{p},{lipid},{z},""', "a row name"),
        ("pool;lipid;pcb;flag;note", "r{p};{p};{lipid};{z};;", "a row name"),
        ("id,pool,lipid,pcb,flag", "{p},{p},{p},{lipid},{z},", "a row name"),
        ("pool,lipid,pcb,", "{p},{p},{lipid},{z}", "a row name"),
        ("pool,pcb,flag,note", "{p},{comma},,", "would in pcb"),
        ("pool,pcb,", "{p},{comma},", "would in pcb"),
        ("lab,pool,lipid,pcb,flag,note", "a,{p},5,25,{comma},,", "holds a comma"),
        ("lab,pool,count,pcb,flag", "a,{p},1,234.5,{z},", "would in count"),
    ],
)
def test_cells_that_have_moved_are_refused(tmp_path, header, row, cause):
    with pytest.raises(PoolrsError, match=cause):
        read_case(assays(tmp_path, header, row))


def test_row_names_in_a_workbook(tmp_path):
    rows = [["pool", "lipid", "pcb"], *([float(cell) for cell in row[:4]] for row in ROWS)]
    with pytest.raises(PoolrsError, match="a row name"):
        read_case(save_workbook(tmp_path / "lab.xlsx", Data=rows))


def test_a_comma_within_text_is_reported(tmp_path):
    path = save(tmp_path, "name,state,id,x,z,flag\n" + "Doe, Jo,MA,1,30,2.5,\n" * 3)
    with pytest.warns(UserWarning, match="'Doe,Jo' would in name"):
        read_table(path, covariate="x", response="z")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("pool,pcb", "{p},{z},"),
        ("pool\tlipid\tpcb", "{p}\t{lipid}\t{z}\t\t"),
        ("pool,pcb,flag", "{p},{z},,"),
        ("pool,pcb,flag", "{p},{z},ok,"),
        ("pool,pcb,lipid", "{p},{z},{lipid},"),
        ("pool,lipid,pcb,", "{p},{lipid},{z},a note"),
        (",pool,lipid,pcb,flag", "{p},{p},{lipid},{z},"),
        ("pool;pcb;flag", "{p};{comma};;"),
    ],
)
def test_separators_that_only_end_the_rows(tmp_path, header, row):
    assert_is_a_fifth_of_age(read_case(assays(tmp_path, header, row)))
