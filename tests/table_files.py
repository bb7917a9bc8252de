"""One small study, and ways to save it."""

import zipfile
from pathlib import Path

import numpy as np
import openpyxl

from poolrs import fit, read_table
from poolrs._cli import main

CASES = Path(__file__).parent / "cases"
CASE_NAMES = {"covariate": "age", "response": "pcb", "pool": "pool"}
NAMES = {"covariate": "age", "response": "pcb", "pool": "pool", "weight": "weight"}
HEADER = ["id", "age", "pool", "pcb", "weight"]
PEOPLE = [
    ["007", 31, 1, 2.5, 1234.5],
    ["008", 28.5, 2, -0.125, 46883],
    ["Zoë", 45, 1, 2.5, 987.25],
    ["010", 52, 10, 1204.75, 1250000],
    ["011", 67, 2, -0.125, 15000.75],
    ["012", 19, 10, 1204.75, 2500],
]


def lines(separator=",", number=str, rows=(HEADER, *PEOPLE)):
    return [
        separator.join(cell if isinstance(cell, str) else number(cell) for cell in row)
        for row in rows
    ]


def text(separator=",", number=str, end="\n"):
    return end.join(lines(separator, number)) + end


def save(folder, content, name="study.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def save_workbook(path, **sheets):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    workbook.save(path)
    return path


def assert_is_the_study(data):
    _, age, pool, pcb, weight = zip(*PEOPLE, strict=True)
    for found, expected in (
        (data.x, age),
        (data.pools, pool),
        (data.z, pcb),
        (data.weights, weight),
    ):
        np.testing.assert_array_equal(found, expected)


def assert_reads_as_the_study(path, **options):
    assert_is_the_study(read_table(path, **NAMES | options))


def read_case(assays):
    """Join a table of assays, by its path or its name among the cases, to the cases' people."""
    return read_table(CASES / "people.csv", assays=CASES / assays, **CASE_NAMES)


def assert_is_a_fifth_of_age(data):
    np.testing.assert_allclose(fit(data).predict([30, 50, 70]), [6, 10, 14], atol=0.01)


def rewrite_zip(path, change):
    """Edit the text of every part of a workbook."""
    with zipfile.ZipFile(path) as source:
        parts = {name: source.read(name).decode() for name in source.namelist()}
    with zipfile.ZipFile(path, "w") as copy:
        for name, content in parts.items():
            copy.writestr(name, change(content))
    return path


def run_command(*words):
    return main(list(map(str, words)))
