"""Codes, encodings and data sets in SAS, Stata and SPSS files."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from poolrs import PoolrsError, SparseDataWarning, read_table
from table_files import run_command, save

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FRAME = pd.DataFrame({"x": [30.0, 41, 52, 63], "z": [1.5, -9, 2.5, 3.5], "p": list("abcd")})
NAMES = {"covariate": "x", "response": "z"}


def spss(folder, frame=FRAME, **options):
    pyreadstat.write_sav(frame, folder / "study.sav", **options)
    return folder / "study.sav"


@pytest.mark.parametrize("label", ["<LOD", "Below detection limit", "not detected", "< 0.05"])
@pytest.mark.parametrize("missing", [{"z": [-9]}, {"z": [{"lo": -99, "hi": -1}]}, None])
def test_a_code_for_a_censored_result_is_refused(tmp_path, label, missing):
    path = spss(tmp_path, variable_value_labels={"z": {-9: label}}, missing_ranges=missing)
    with pytest.raises(
        PoolrsError, match=f"z is -9 in row 2 .* labelled '{label}', which is below"
    ):
        read_table(path, **NAMES, missing="drop")


def test_a_stata_letter_for_a_censored_result_is_refused(tmp_path):
    def stata(label):
        pyreadstat.write_dta(
            FRAME.assign(z=[1.5, "a", 2.5, 3.5]),
            tmp_path / "study.dta",
            variable_value_labels={"z": {"a": label}},
            missing_user_values={"z": ["a"]},
        )
        return read_table(tmp_path / "study.dta", **NAMES, missing="drop")

    with pytest.raises(PoolrsError, match=r"z is \.a in row 2 .* below a detection limit"):
        stata("<LOD")
    with pytest.warns(SparseDataWarning, match="Left out 1 of 4"):
        assert stata("tube broke").z.tolist() == [1.5, 2.5, 3.5]


def test_labels_that_are_no_fault(tmp_path):
    labels = {"x": {30: "<31", 63: "63 or older", 999: "refused"}, "z": {-1: "<LOD"}}
    path = spss(tmp_path, variable_value_labels=labels)
    assert read_table(path, **NAMES).x.tolist() == [30, 41, 52, 63]
    labels = {"z": {0: "not detected", 1: "detected"}}
    path = spss(tmp_path, FRAME.assign(z=[0, 1, 1, 0]), variable_value_labels=labels)
    assert read_table(path, **NAMES).z.tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize(("code", "label"), [(88, "Don't know"), (999, "keine Angabe"), (-1, "?")])
def test_a_code_among_amounts_is_reported(tmp_path, code, label):
    frame = FRAME.assign(x=[30, 41, 63, code])
    with pytest.warns(UserWarning, match=f"x is {code} in row 4 .* read as that number"):
        read_table(spss(tmp_path, frame, variable_value_labels={"x": {code: label}}), **NAMES)


def test_a_copy_keeps_codes_and_long_times(tmp_path, capsys):
    path = spss(
        tmp_path,
        FRAME.assign(fasted=[90000, np.nan, -1800, 61.5]),
        missing_ranges={"z": [-9], "p": ["b"]},
        variable_format={"fasted": "TIME8"},
    )
    assert run_command("design", path, "--covariate", "x", "--size", 4) == 0
    output = capsys.readouterr()
    assert output.out.splitlines()[1:] == [
        "30,1.5,a,25:00:00,1",
        "41,-9,b,,1",
        "52,2.5,c,'-00:30:00,1",
        "63,3.5,d,00:01:01.5,1",
    ]
    assert "declares some numbers to be missing in 'z'" in output.err
    with pytest.raises(PoolrsError, match="p has no label in row 2"):
        read_table(path, covariate="x", response="x", pool="p")


@pytest.mark.parametrize("write", [pyreadstat.write_xport, pyreadstat.write_dta])
@pytest.mark.parametrize(
    ("encoding", "label"),
    [("latin-1", "Zoë"), ("mac_roman", "Zoë"), ("cp1251", "Зоя"), ("euc_jp", "年"), ("utf_8", "é")],
)
def test_any_of_pythons_encodings(tmp_path, write, encoding, label):
    typed = label.encode(encoding)
    old = {"version": 12} if write is pyreadstat.write_dta else {}
    write(FRAME.assign(p=["Q" * len(typed), "b", "c", "d"]), tmp_path / "plain", **old)
    path = save(tmp_path, (tmp_path / "plain").read_bytes().replace(b"Q" * len(typed), typed))
    assert read_table(path, **NAMES, pool="p", encoding=encoding).pools[0] == label


@pytest.mark.parametrize(
    "write", [pyreadstat.write_sav, pyreadstat.write_dta, pyreadstat.write_sas7bdat]
)
def test_a_stated_encoding_wins(tmp_path, write):
    write(FRAME.assign(p=["Zoë", "b", "c", "d"]), tmp_path / "study")
    assert read_table(tmp_path / "study", **NAMES, pool="p", encoding="cp1251").pools[0] == "Zoë"


def test_a_false_statement_gives_way(tmp_path):
    content = spss(tmp_path, FRAME.assign(p=["QQQ", "b", "c", "d"])).read_bytes()
    path = save(tmp_path, content.replace(b"QQQ", "Зоя".encode("cp1251")))
    with pytest.raises(PoolrsError, match="encoding that it does not state"):
        read_table(path, **NAMES, pool="p")
    assert read_table(path, **NAMES, pool="p", encoding="cp1251").pools[0] == "Зоя"


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("skipped", [240, 0])
def test_a_transport_file_with_several_data_sets(tmp_path, version, skipped):
    def library(**frames):
        parts = []
        for title, frame in frames.items():
            path = tmp_path / "one.xpt"
            pyreadstat.write_xport(frame, path, table_name=title, file_format_version=version)
            parts.append(path.read_bytes()[skipped if parts else 0 :])
        return save(tmp_path, b"".join(parts), "library.xpt")

    path = library(PEOPLE=FRAME[["x", "p"]], LAB=FRAME[["p", "z"]][::-1])
    data = read_table(path, **NAMES, pool="p", assays=path)
    assert (data.x.tolist(), data.z.tolist()) == (FRAME.x.tolist(), FRAME.z.tolist())
    with pytest.raises(PoolrsError, match="several data sets: 'DRAFT', 'FINAL'"):
        read_table(library(DRAFT=FRAME[:2], FINAL=FRAME), **NAMES)
