"""A workbook's cells as their user sees them."""

import datetime
import re

import openpyxl
import pytest
from openpyxl.formatting.rule import Rule
from openpyxl.styles.differential import DifferentialStyle
from openpyxl.styles.numbers import NumberFormat

from poolrs import DesignWarning, PoolrsError, SparseDataWarning, read_table
from table_files import (
    CASE_NAMES,
    CASES,
    HEADER,
    PEOPLE,
    assert_is_a_fifth_of_age,
    assert_reads_as_the_study,
    read_case,
    rewrite_zip,
    run_command,
    save,
    save_workbook,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def workbook(folder, rows, edit=lambda sheet: None, merge=()):
    path = save_workbook(folder / "study.xlsx", Data=rows)
    book = openpyxl.load_workbook(path)
    edit(book.active)
    for cells in merge:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def results(path, **options):
    return read_table(path, covariate="x", response="z", **options).z.tolist()


def formatted(folder, value, form, cells=("B2", "B3")):
    def edit(sheet):
        for cell in cells:
            sheet[cell].number_format = form

    return workbook(folder, [["x", "z"], [1, value], [2, value]], edit)


@pytest.mark.parametrize(
    ("case", "shown"), [(1, "<0.05"), (2, "<0.05"), (3, "<0.05"), (4, "0.05 U")]
)
def test_the_censored_cases(case, shown):
    with pytest.raises(PoolrsError, match=f"'{shown}' in row 4 .* below a detection limit"):
        read_case(f"shown-as-censored-{case}.xlsx")


@pytest.mark.parametrize(
    ("value", "form", "shown"),
    [
        (0, '0.00;-0.00;"ND"', "ND"),
        (0.05, r"\<0.00", "<0.05"),
        (0.05, '"< "General', "< 0.05"),
        (0.05, '[$-409][Color10]_("≤"* 0.00_)', "≤0.05"),
        (0.05, '0.00" (<LOD)"', "0.05 (<LOD)"),
        (0.05, '0.00" ND"', "0.05 ND"),
        (0.05, r"0.00\U", "0.05U"),
        (0.01, '[>=0.05]0.00;"too low"', "too low"),
        (0.01, '[>100]">100";[<=1E-2]"BDL";0.0', "BDL"),
        (500, '[>100]">100";0.0', ">100"),
        (80, '[=80]0"+";0', "80+"),
        ("0.05", '"<"@', "<0.05"),
        ("0.05", '0;0;0;"<"@', "<0.05"),
    ],
)
def test_a_value_shown_as_something_else_is_that_text(tmp_path, value, form, shown):
    with pytest.raises(PoolrsError, match=f"z is '{re.escape(shown)}' in row 2"):
        results(formatted(tmp_path, value, form), missing="drop")


@pytest.mark.parametrize(
    ("value", "form"),
    [
        (0.123, '[<0.05]"<0.05";0.0'),
        (0.05, '[<0.05]"<0.05";0.00'),
        (0.05, '0.00;"<"0.00'),
        (0.05, '0.00;-0.00;"ND"'),
        (2.5, '0.0" ng/dL"'),
        (2.5, '0.0" U/L"'),
        (2.5, '0.0" a;b"'),
        (-2.5, "#,##0.00_);[Red](#,##0.00)"),
        (0, '_("$"* #,##0.00_);_("$"* (#,##0.00);_("$"* "-"??_);_(@_)'),
        (0.25, "0.0%"),
        (0.25, "# ?/?"),
        (1234.5, "0.00E+00"),
        (2.5, ";;;"),
        (2.5, "@"),
        (2.5, "+0.0;-0.0"),
        (1, '"Yes";;"No"'),
    ],
)
def test_a_value_shown_as_a_number_is_the_stored_one(tmp_path, value, form):
    assert results(formatted(tmp_path, value, form)) == [value, value]


def test_words_on_only_some_numbers_are_reported(tmp_path):
    with pytest.warns(UserWarning, match="shown with 'unter' in row 3"):
        assert results(formatted(tmp_path, 0.05, '"unter "0.00', ["B3"])) == [0.05, 0.05]


def test_conditional_formats(tmp_path):
    def with_rule(**rule):
        style = DifferentialStyle(numFmt=NumberFormat(200, '"<"0.00'))
        return workbook(
            tmp_path,
            [["x", "z"], [1, 2.5], [2, 0.05]],
            lambda sheet: sheet.conditional_formatting.add("B2:B9", Rule(dxf=style, **rule)),
        )

    assert results(with_rule(type="cellIs", operator="lessThan", formula=["0.05"])) == [2.5, 0.05]
    with pytest.raises(PoolrsError, match=r"'<0\.05' in row 3"):
        results(with_rule(type="cellIs", operator="lessThanOrEqual", formula=["0.05"]))
    with pytest.warns(UserWarning, match="conditional format that may show"):
        results(with_rule(type="expression", formula=["$A2=2"]))


def test_formulas_that_were_never_calculated(tmp_path, capsys):
    with pytest.raises(PoolrsError, match="never calculated, in row 6 .* Open .* save"):
        read_case("uncalculated-formulas.xlsx")
    path = workbook(tmp_path, [["x", "z", "twice"], [1, 2, "=2*B2"], ["=A2+1", "=B2+1"]])
    with pytest.raises(PoolrsError, match="x is a formula that was never calculated, in row 3"):
        results(path, missing="drop")

    path = workbook(tmp_path, [["twice", "x", "z"], ["=2*C2", 1, 2], ["=2*C3", 2, 3]])
    assert results(path) == [2, 3]
    assert run_command("design", path, "--covariate", "x", "--size", 1) == 0
    assert "twice is a formula that was never calculated" in capsys.readouterr().err


def test_formulas_with_results(tmp_path):
    def with_results(second, *, calculated):
        def change(content):
            content = re.sub(
                "<f>1-1</f><v ?/>", "<f>1-1</f><v>0</v>", content.replace("<v></v>", "<v/>")
            )
            content = re.sub("<f>B2</f><v ?/>", f"<f>B2</f><v>{second}</v>", content)
            return content.replace('fullCalcOnLoad="1"', "") if calculated else content

        return rewrite_zip(workbook(tmp_path, [["x", "z"], [1, "=1-1"], [2, "=B2"]]), change)

    assert results(with_results(0, calculated=True)) == [0, 0]
    with pytest.warns(UserWarning, match="may be out of date"):
        assert results(with_results(7, calculated=False)) == [0, 7]


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_merged_labels(missing):
    data = read_table(CASES / "merged-labels.xlsx", **CASE_NAMES, missing=missing)
    assert data.n_individuals == 120
    assert_is_a_fifth_of_age(data)


def test_labels_that_were_merged_before_an_export(tmp_path):
    path = save(tmp_path, "x,p,z\n1,a,5\n2,,\n3,b,6\n4,,\n5,c,7\n6,,")
    with pytest.raises(PoolrsError, match="no label in line 3 .* fill it down"):
        results(path, pool="p")
    with pytest.warns(SparseDataWarning), pytest.warns(DesignWarning, match="fill it down"):
        results(path, pool="p", missing="drop")


def test_merged_headers_categories_and_assays(tmp_path):
    rows = [
        ["x", "p", "z", "site", "lab"],
        [None] * 4 + ["code"],
        [1, 1, 5, "a"],
        [2],
        [3, 2, 7],
        [4],
    ]
    path = workbook(tmp_path, rows, merge="A1:A2 B1:B2 C1:C2 D1:D2 B3:B4 B5:B6 C3:C4 D3:D6".split())
    data = read_table(path, covariate="x", response="z", pool="p", adjust="site")
    assert (data.pools.tolist(), data.z.tolist()) == ([1, 1, 2, 2], [5, 5, 7, 7])

    rows = [["p", "run", "z"], [1, 4.9, 5], [None, 5.1], [2, 7, 7]]
    lab = workbook(tmp_path, rows, merge=["A2:A3", "C2:C3"])
    assert results(save(tmp_path, "x,p\n1,1\n2,2"), pool="p", assays=lab) == [5, 7]


def test_a_limit_merged_across_analytes(tmp_path):
    path = workbook(tmp_path, [["x", "other", "z"], [1, 2, 3], [2, "<LOD"]], merge=["B3:C3"])
    with pytest.raises(PoolrsError, match="z is '<LOD' in row 3"):
        results(path, missing="drop")


def test_strict_open_xml(tmp_path):
    def strict(content):
        usual = r"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/"
        content = content.replace("<workbook ", '<workbook conformance="strict" ')
        return re.sub(usual, r"http://purl.oclc.org/ooxml/\1/", content)

    path = rewrite_zip(workbook(tmp_path, [HEADER, *PEOPLE]), strict)
    assert_reads_as_the_study(path)
    merged = save(tmp_path, (CASES / "merged-labels.xlsx").read_bytes())
    assert_is_a_fifth_of_age(read_table(rewrite_zip(merged, strict), **CASE_NAMES))


def test_a_duration_is_copied_as_hours(tmp_path, capsys):
    path = workbook(tmp_path, [["x", "fasted"], [1, datetime.timedelta(hours=25)]])
    assert run_command("design", path, "--covariate", "x", "--size", 1) == 0
    assert "1,25:00:00,1" in capsys.readouterr().out
