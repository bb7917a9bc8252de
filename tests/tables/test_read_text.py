import codecs
import csv
import gzip
import io
import os
import threading

import numpy as np
import pytest

from poolrs import PoolrsError, SparseDataWarning, read_table
from poolrs._tables.formats import files, limits
from poolrs._tables.table import Request
from table_files import HEADER, NAMES, PEOPLE, assert_reads_as_the_study, lines, save, text


def grouped(thousands, decimal, quote=""):
    marks = str.maketrans({",": thousands, ".": decimal})
    return lambda value: quote + f"{value:,}".translate(marks) + quote


def read(folder, content, **options):
    return read_table(save(folder, content), **{"covariate": "x", "response": "z"} | options)


CLEAN = text()
BODY = "\n".join(lines()[1:])
FORMS = {
    "clean": CLEAN,
    "utf-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16 le": codecs.BOM_UTF16_LE + text("\t").encode("utf-16-le"),
    "utf-16 be": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 le unmarked": CLEAN.encode("utf-16-le"),
    "utf-16 be unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "windows-1251": CLEAN.replace("Zoë", "Зоя").encode("cp1251"),
    "shift-jis": CLEAN.replace("Zoë", "ソフィ").encode("cp932"),
    "tabs": text("\t"),
    "bars": text("|"),
    "semicolons": text(";"),
    "decimal commas": text(";", grouped("", ",")),
    "quoted decimal commas": text(",", grouped("", ",", '"')),
    "thousands commas": text(",", grouped(",", ".", '"')),
    "thousands points": text(";", grouped(".", ",")),
    "thousands apostrophes": text(";", grouped("'", ".")),
    "thousands spaces": text(";", grouped("\u202f", ",")),
    "thousands spaces in a code page": text(";", grouped("\xa0", ",")).encode("cp1252"),
    "exponents": text(",", "{:E}".format)
    .replace("1.000000E+01", "10")
    .replace(",1.000000E+00", ",1")
    .replace(",2.000000E+00", ",2"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "whole numbers with a point": text(",", lambda value: str(float(value))),
    "title": 'PCB study, by age\n"Draft, do not cite\n,,,,\n' + CLEAN,
    "title with other separators": "a,b,c,d,e,f,g\n" + text(";"),
    "separator hint": "sep=;\n" + text(";"),
    "empty rows": "\n\n" + text(end="\n\n,,,,\n \t\n"),
    "spaces": text(" , ", end="\xa0\n"),
    "spaces before quotes": text(", ", '"{}" '.format),
    "letter case": "ID,Age, POOL ,Pcb,WEIGHT\n" + BODY,
    "windows line ends": text(end="\r\n"),
    "old mac line ends": text(end="\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\r\n", 3),
    "no last line end": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "trailing separators": text(end=",\n"),
    "trailing separators below the header": lines()[0] + "\n" + BODY.replace("\n", ",\n") + ",",
    "unnamed first column": CLEAN.removeprefix("id"),
    "line break in a cell": CLEAN.replace("Zoë", '"Zoë,\n""Z"""'),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "gzip in two members": b"".join(
        gzip.compress(part.encode()) for part in (CLEAN[:40], CLEAN[40:])
    ),
}


@pytest.mark.parametrize("piece", [1 << 20, 256])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_numbers(tmp_path, monkeypatch, form, piece):
    monkeypatch.setattr(files, "_PIECE", piece)
    assert_reads_as_the_study(save(tmp_path, FORMS[form]))


@pytest.mark.parametrize("mark", ["", "NA", ".", "n/a", "NaN", "#N/A", "NULL", "-", ".a", " "])
def test_marks_for_missing(tmp_path, mark):
    assert_reads_as_the_study(save(tmp_path, CLEAN.replace("2.5", mark, 1)))
    path = save(tmp_path, CLEAN.replace("28.5", mark))
    with pytest.raises(PoolrsError, match=r"age is missing .* in line 3 of .*study\.csv"):
        read_table(path, **NAMES)
    with pytest.warns(SparseDataWarning, match="Left out 2 of 6 people"):
        assert read_table(path, **NAMES, missing="drop").x.tolist() == [31, 45, 52, 19]


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize(
    "cell", ["<0.05", "< LOD", "ND", "n.d.", "N/D", "BDL", "LOQ", "not detected", "≤1", "0.05 U"]
)
def test_a_value_below_a_detection_limit_is_named(tmp_path, cell, missing):
    with pytest.raises(PoolrsError, match=r"pcb is .* in line 2 .* below a detection limit"):
        read_table(save(tmp_path, CLEAN.replace("2.5", cell, 1)), **NAMES, missing=missing)


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [
        ("x;z\n1;1.234\n2;987", 1.234, 1234),
        ("x\tz\n1\t1,234\n2\t987", 1234, 1.234),
        ('x,z\n1,"1,234"\n2,987', 1234, 1.234),
        ("x;z\n1;1,234\n2;1.234", 1234, 1.234),
        ('x,z\n1,"1,234"\n2,1.234', 1234, 1.234),
    ],
)
def test_an_ambiguous_mark_needs_the_option(tmp_path, content, point, comma):
    with pytest.raises(PoolrsError, match=r"in line 2 .* Pass decimal="):
        read(tmp_path, content)
    assert read(tmp_path, content, decimal=".").z[0] == point
    assert read(tmp_path, content, decimal=",").z[0] == comma


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x,z\n1,1.234", 1.234),
        ("x;z\n1;1,234\n2;0,5", 1.234),
        ("x;z\n1,5;1,234", 1.234),
        ("x;z\n1,5;1.234", 1234),
        ("x;z\n1.5;1,234", 1234),
        ("x;z\n1;1,234\n2;2,345.5", 1234),
    ],
)
def test_other_cells_settle_the_mark(tmp_path, content, expected):
    assert read(tmp_path, content).z[0] == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x;z\n1;0.5\n2;1,234", {}, "'1,234' in line 3 .* Pass decimal="),
        ("x;z\n1;0.5\n2;0,5", {}, "both decimal marks: '0.5' in line 2 .* '0,5' in line 3"),
        ("x;z\n1;0.5", {"decimal": ","}, "decimal comma, but has '0.5' in line 2"),
        ("x,z\n1,2\n3,4,5", {}, "3 cells in line 3, where 2"),
        ("x,z,note\n1,2,\n3,4,5,", {}, "4 cells in line 3, where 3"),
        ('x,z,note\n1,2,"tall\n3,4,\n5,6,', {}, "stray quote .* line 2"),
        ('x,z,note\n1,2,"\n3,4,"\n5,6,', {}, "stray quote .* line 2"),
        ("x,z\r\r1,2\r3,about 4", {}, "'about 4' in line 4 .* not a number"),
        ("x,z\nyears,ng/g\n1,2", {}, "'years' in line 2 .* units"),
        ("x,z\n1,2\nx,z,note\n3,4,new", {}, "3 cells in line 3"),
        ("x,z\n1,>100", {}, "a bound"),
        ("x,z\n1,1e999", {}, "infinite in line 2"),
        ("id,x,z\na,1,2\nb,2,3\nTotal:,3,5", {}, "line 4 .* sum up"),
        ("x,z\n" + "2,3\n" * 9 + "18,27", {}, "line 11 .* sum up"),
        ("x,z,p\n1,,a\n2,3,a\n3,4,a", {"pool": "p"}, "line 3 .* 3.0 but line 4 .* 4.0"),
        ("x,z,p\n1,2,a\n2,3,NA", {"pool": "p"}, "no label in line 3"),
        ("x,z,p\n1,2,a1\n2,2,A1", {"pool": "p"}, "labels 'A1' and 'a1'"),
        ("Report\nx,zinc,y\n1,2,3", {"response": "zink"}, "'x', 'zinc', 'y'. Did you mean 'zinc'"),
        ("a,b\n1,2", {}, "no column 'x'. Its columns are 'a', 'b'"),
        ("x,z,z\n1,2,3", {}, "2 columns called 'z'"),
        ("x z\n1 2", {}, "separated by"),
        ("x,z\n", {}, "no rows"),
        ("", {}, "no header"),
        (b"\x7fELF\0\1\2\0\0abc", {}, "not a table"),
        (b"%PDF-1.7", {}, "is a PDF"),
        (b"\xd0\xcf\x11\xe0", {}, "old Excel"),
        ("<!DOCTYPE html><p>Not found", {}, "web page"),
        (gzip.compress(b"x,z\n1,2\n", mtime=0)[:-6], {}, "cut short"),
        (b"x,z\n1,\xff", {"encoding": "utf-8"}, "not valid utf-8"),
        ("x,z\n1,2", {"encoding": "klingon"}, "encoding='klingon' is not known"),
        ("x,z\n1,2", {"encoding": "base64"}, "is not known"),
        ("x,z\n1,2", {"decimal": ";"}, "Choose from"),
        ("x,z\n1,2", {"sheet": "Data"}, "not a workbook"),
        ("x,z\n1,2", {"assay_sheet": "Data"}, "needs their workbook"),
        ("x,z\n1,2", {"covariate": 0}, "covariate must be the name of a column"),
    ],
)
def test_faults_are_named(tmp_path, content, options, message):
    with pytest.raises(PoolrsError, match=message):
        read(tmp_path, content, **options)


def test_bad_paths(tmp_path):
    for path, message in ((tmp_path / "no.csv", "No such"), (tmp_path, "Cannot read"), (3, "path")):
        with pytest.raises(PoolrsError, match=message):
            read_table(path, **NAMES)


def test_total_may_be_a_category(tmp_path):
    assert read(tmp_path, "form,x,z\ntotal,1,2\nfree,2,3\ntotal,3,5").n_individuals == 3


def test_a_short_row_that_may_have_shifted_is_reported(tmp_path, recwarn):
    assert read(tmp_path, "x,p,z,\n1,1,5\n2,1", pool="p").z.tolist() == [5, 5]
    assert not recwarn
    with pytest.warns(UserWarning, match="3 columns but only 2 cells in line 3"):
        read(tmp_path, "x,z,sex\n30,2.5,1\n40,2")


def test_a_mistyped_label_is_reported(tmp_path, recwarn):
    rows = [["x", "z", "p"], *([person, person // 3 + 0.5, person // 3] for person in range(30))]
    read(tmp_path, "\n".join(lines(rows=[*rows, [30, 99, 44]])), pool="p")
    assert not recwarn
    rows[14][2] = 44
    with pytest.warns(UserWarning, match="member of pool 44 has the same z as pool 4"):
        read(tmp_path, "\n".join(lines(rows=rows)), pool="p")


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_stray_bytes_do_not_split_a_pool(tmp_path):
    content = "x,z,p\n1,2,Zoë é\n2,2,Zoë é\0\n3,2,Zo".encode() + b"\xeb " + "é".encode()
    assert read(tmp_path, content, pool="p").pool_labels.tolist() == ["Zoë é"]


def test_a_title_may_be_a_columns_name(tmp_path):
    path = save(tmp_path, "Age\nid,age\n1,30")
    assert files.read_whole(path, Request(["age"])).column("age")[0] == "30"


def test_an_exact_name_wins(tmp_path):
    assert read(tmp_path, "X,x,z\n1,2,3").x.tolist() == [2]


@pytest.mark.parametrize(
    ("name", "page"), [("Âge", "cp1252"), ("Возраст", "cp1251"), ("年齢", "cp932")]
)
def test_the_wanted_names_reveal_the_code_page(tmp_path, name, page):
    content = CLEAN.replace("age", name).replace("ë", "e").encode(page)
    assert_reads_as_the_study(save(tmp_path, content), covariate=name.upper())


def test_a_guessed_label_is_reported(tmp_path):
    content = "x,z,p\n1,2,Пул".encode("cp1251")
    with pytest.warns(UserWarning, match="read as Windows-1252.*encoding="):
        read(tmp_path, content, pool="p")
    assert read(tmp_path, content, pool="p", encoding="cp1251").pools.tolist() == ["Пул"]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    threading.Thread(target=path.write_bytes, args=[FORMS["gzip"]], daemon=True).start()
    assert_reads_as_the_study(path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(("limit", "value"), [("MAX_BYTES", len(CLEAN) + 1), ("MAX_ROWS", 6)])
def test_limits(tmp_path, monkeypatch, pack, limit, value):
    monkeypatch.setattr(limits, limit, value)
    assert_reads_as_the_study(save(tmp_path, pack(CLEAN.encode())))
    with pytest.raises(PoolrsError, match="more than the maximum"):
        read_table(save(tmp_path, pack((CLEAN + lines()[1] + "\n").encode())), **NAMES)


def test_a_packed_file_is_measured_before_it_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    monkeypatch.setattr(files, "_PIECE", 64)
    parts = [b"no,such,columns\n" * 60] * 2
    for packed in (gzip.compress(b"".join(parts)), b"".join(map(gzip.compress, parts))):
        with pytest.raises(PoolrsError, match="more than the maximum"):
            read(tmp_path, packed)


def test_an_endless_row_is_refused(tmp_path):
    with pytest.raises(PoolrsError, match=r"over 1 MiB.* line 2"):
        read(tmp_path, 'x,z\n1,"2\n' + "3,4\n" * 300_000)


@pytest.mark.parametrize("seed", range(30))
def test_cells_match_the_csv_module(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(files, "_PIECE", 64)
    rng = np.random.default_rng(seed)
    alphabet = ["a", "é", "1", " ", ",", ";", "\t", '"', "\n", "\r\n"]
    rows = [
        [f"<{''.join(rng.choice(alphabet, rng.integers(6)))}>" for _ in HEADER] for _ in range(40)
    ]
    written = io.StringIO()
    csv.writer(written, delimiter=",;\t"[seed % 3]).writerows([HEADER, *rows])
    request = Request(["age"], everything=True, stream=True)
    parts = list(files.read_parts(save(tmp_path, written.getvalue()), request))
    assert len(parts) > 5
    assert [
        [cells[at] for cells in part.columns] for part in parts for at in range(len(part))
    ] == rows


@pytest.mark.parametrize("marks", [("", "."), (",", "."), ("", ","), (".", ","), (" ", ",")])
def test_numbers_are_read_to_the_last_bit(tmp_path, marks):
    rng = np.random.default_rng(0)
    values = (rng.normal(size=2000) * 10.0 ** rng.integers(-20, 20, 2000)).tolist()
    rows = [["x", "z"], *([1, value] for value in values)]
    assert read(tmp_path, "\n".join(lines(";", grouped(*marks), rows))).z.tolist() == values


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_damaged_text_is_read_or_refused(tmp_path):
    rng = np.random.default_rng(0)
    outcomes = set()
    for _ in range(300):
        content = np.frombuffer(CLEAN.encode(), np.uint8).copy()
        content[rng.integers(len(content), size=2)] = rng.choice(list(b'",;\r\n\0\xff.-e 9'), 2)
        try:
            outcomes.add(read_table(save(tmp_path, content.tobytes()), **NAMES).n_individuals)
        except PoolrsError:
            outcomes.add("refused")
    assert outcomes == {len(PEOPLE), "refused"}


@pytest.mark.parametrize("label", ["{}", "tube {}", "a label of over sixteen bytes, {}"])
def test_a_file_large_enough_for_threads(tmp_path, label):
    rng = np.random.default_rng(0)
    x, pools = rng.normal(size=80_000), rng.permutation(80_000) // 4
    labels = [label.format(pool) for pool in pools]
    rows = [["x", "z", "p"], *zip(x.tolist(), (pools / 8).tolist(), labels, strict=True)]
    content = "\n".join(lines(";", str, rows))
    data = read(tmp_path, content, pool="p")
    assert (data.x == x).all()
    assert (data.z == pools / 8).all()
    assert list(map(str, data.pools)) == labels
    with pytest.raises(PoolrsError, match="'ND' in line 80002"):
        read(tmp_path, content + "\n1;ND;1\n1;<1;1", pool="p")


def test_a_dropped_row_with_no_pool_is_named_by_its_line(tmp_path):
    (tmp_path / "study.csv").write_text("x,z\n1,2\n2,\n3,5\n")
    with pytest.warns(SparseDataWarning, match=r"a missing value \(line 3 of .*study.csv\)"):
        read_table(tmp_path / "study.csv", covariate="x", response="z", missing="drop")
