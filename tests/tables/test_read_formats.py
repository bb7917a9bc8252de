import datetime
import gzip
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from poolrs import PoolrsError, read_table
from poolrs._tables.formats import excel, files, limits, parquet, statistical
from poolrs._tables.table import Request, as_text
from table_files import HEADER, NAMES, PEOPLE, assert_reads_as_the_study, save, save_workbook, text

TABLE = [HEADER, *PEOPLE]
FRAME = pd.DataFrame(PEOPLE, columns=HEADER)
WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, engine="openpyxl"),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xpt": pyreadstat.write_xport,
    "xpt5": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "sas7bdat": pyreadstat.write_sas7bdat,
    "dta": pyreadstat.write_dta,
    "dta114": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
}


@pytest.fixture(params=WRITERS)
def write(request, tmp_path):
    def write(frame):
        path = tmp_path / f"study.{request.param}"
        WRITERS[request.param](frame, path)
        return path

    return write


def test_every_format_gives_the_clean_numbers(write, tmp_path):
    path = write(FRAME)
    assert_reads_as_the_study(path)
    assert_reads_as_the_study(save(tmp_path, gzip.compress(path.read_bytes()), "misnamed.csv"))


def test_numbers_stored_as_text_and_results_on_one_row(write):
    frame = FRAME.rename(columns=str.upper).astype({"AGE": str, "POOL": str})
    frame.loc[frame.duplicated("POOL"), "PCB"] = np.nan
    assert_reads_as_the_study(write(frame))


def test_faults_are_named_in_every_format(write):
    with pytest.raises(PoolrsError, match="Its columns are 'id', 'age', 'pool'"):
        read_table(write(FRAME), covariate="years", response="pcb")
    with pytest.raises(PoolrsError, match=r"'ND' in row [34] of .* below a detection limit"):
        read_table(write(FRAME.assign(pcb=["1", "2", "ND", "3", "2", "3"])), **NAMES)
    with pytest.raises(PoolrsError, match=r"'2001-02-03' in row [12] of .* not a number"):
        read_table(write(FRAME.assign(age=datetime.datetime(2001, 2, 3))), **NAMES)


def test_a_file_cut_short_is_refused(write, tmp_path):
    content = write(pd.concat([FRAME] * 200, ignore_index=True)).read_bytes()
    for size in (len(content) * 2 // 3 | 1, len(content) // 240 * 80):
        with pytest.raises(PoolrsError, match="cut short"):
            read_table(save(tmp_path, content[:size]), **NAMES)


@pytest.mark.parametrize("batch", [2, 4])
def test_parts_add_up_to_the_whole(write, monkeypatch, batch):
    monkeypatch.setattr(excel, "BATCH_ROWS", batch)
    monkeypatch.setattr(parquet, "BATCH_ROWS", batch)
    monkeypatch.setattr(statistical, "_BATCH_CELLS", batch * len(HEADER))
    parts = list(files.read_parts(write(FRAME), Request(["age"], everything=True, stream=True)))
    assert max(map(len, parts)) == batch
    rows = [
        [as_text(cells)[at] for cells in part.columns] for part in parts for at in range(len(part))
    ]
    assert rows == [list(map(str, row)) for row in PEOPLE]


@pytest.mark.parametrize(("limit", "value"), [("MAX_BYTES", 100), ("MAX_ROWS", 5)])
def test_limits(write, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(PoolrsError, match="more than the maximum"):
        read_table(write(FRAME), **NAMES)


def test_a_workbook_is_measured_unpacked(tmp_path, monkeypatch):
    path = save_workbook(tmp_path / "study.xlsx", Data=TABLE)
    monkeypatch.setattr(limits, "MAX_BYTES", path.stat().st_size)
    with pytest.raises(PoolrsError, match="more than the maximum"):
        read_table(path, **NAMES)


def test_the_extra_is_named_and_text_needs_none(write, tmp_path, monkeypatch):
    path = write(FRAME)
    for module in ("openpyxl", "pyarrow", "pyarrow.parquet", "pyreadstat"):
        monkeypatch.setitem(sys.modules, module, None)
    assert_reads_as_the_study(save(tmp_path, text()))
    with pytest.raises(ImportError, match=r"poolrs\[formats\]"):
        read_table(path, **NAMES)


def test_the_table_is_found_in_a_workbook(tmp_path):
    offset = [["Lab report"], [], *([None, *row] for row in TABLE), [], [" "]]
    offset.insert(5, [])
    path = save_workbook(
        tmp_path / "study.xlsx", Notes=[["age is in years"]], Empty=[], Data=offset
    )
    assert_reads_as_the_study(path)


def test_choosing_a_sheet(tmp_path):
    path = save_workbook(tmp_path / "study.xlsx", Draft=TABLE[:3], Final=TABLE)
    with pytest.raises(PoolrsError, match=r"several sheets: 'Draft', 'Final'.* sheet='Draft'"):
        read_table(path, **NAMES)
    for sheet in ("Final", "final", 1):
        assert_reads_as_the_study(path, sheet=sheet)
    for sheet, message in (("Last", "Its sheets are 'Draft', 'Final'"), (2, "from 0 to 1")):
        with pytest.raises(PoolrsError, match=message):
            read_table(path, **NAMES, sheet=sheet)


def test_numbers_and_text_mix_in_a_workbook(tmp_path):
    rows = [list(row) for row in TABLE]
    rows[1][2:4] = "1.0", "2,5"
    assert_reads_as_the_study(save_workbook(tmp_path / "study.xlsx", Data=rows))


@pytest.mark.parametrize(
    ("value", "form", "message"),
    [(0.05, '"<"0.00', "below a detection limit"), ("#DIV/0!", "General", "'#DIV/0!' in row 2")],
)
def test_what_a_cell_shows_counts(tmp_path, value, form, message):
    path = save_workbook(tmp_path / "study.xlsx", Data=TABLE)
    workbook = openpyxl.load_workbook(path)
    workbook.active["D2"].value, workbook.active["D2"].number_format = value, form
    workbook.save(path)
    with pytest.raises(PoolrsError, match=message):
        read_table(path, **NAMES)


def test_a_wrong_stated_size_loses_no_rows(tmp_path):
    path = tmp_path / "understated.xlsx"
    with (
        zipfile.ZipFile(save_workbook(tmp_path / "study.xlsx", Data=TABLE)) as source,
        zipfile.ZipFile(path, "w") as copy,
    ):
        for name in source.namelist():
            copy.writestr(name, re.sub(rb'ref="A1:E7"', b'ref="A1:E3"', source.read(name)))
    assert openpyxl.load_workbook(path, read_only=True).active.max_row == 3
    assert_reads_as_the_study(path)


def test_another_zip_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "study.zip", "w") as archive:
        archive.writestr("study.csv", text())
    with pytest.raises(PoolrsError, match="Unpack it"):
        read_table(tmp_path / "study.zip", **NAMES)


def test_a_declared_missing_code_is_not_a_number(tmp_path):
    frame = FRAME.assign(age=[31, 999, 45, 52, 67, 19])
    pyreadstat.write_sav(frame, tmp_path / "study.sav", missing_ranges={"age": [999]})
    with pytest.raises(PoolrsError, match=r"age is missing .* row 2"):
        read_table(tmp_path / "study.sav", **NAMES)
