"""Published tables go from the command line to a table, with no editing."""

import json
import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import poolrs
from table_files import run_command

ROOT = Path(__file__).parents[2]


@pytest.fixture
def field(nhanes_folder):
    folder = nhanes_folder.parent / "field"
    if not folder.is_dir():
        pytest.skip(f"{folder} is absent")
    return folder


def run(capsys, path, words):
    assert run_command("gam", path, *shlex.split(words), "--json") == 0
    printed = capsys.readouterr()
    return json.loads(printed.out), printed.err


def overall(fit):
    return fit["terms"]["1"]["estimate"][0]


def test_traps(field, capsys):
    path = field / "fort-collins.csv.gz"
    fit, warnings = run(capsys, path, '"test_code ~ 1" --family binary --size total')
    assert "Left out 5,689 rows" in warnings
    assert fit["n_pools"] == 19_179
    assert 1241 / fit["n_individuals"] < overall(fit) < 1.2 * 1241 / fit["n_individuals"]


def test_stacked_viruses(field, capsys):
    words = '"test_status_name ~ 1" --family binary --size num_count --positive Confirmed'
    found, _ = run(capsys, field / "vectorsurv.csv.gz", f"{words} --each test_target_acronym")
    fit = found["fits"]["WNV"]
    assert fit["n_pools"] == 838
    assert 33 / fit["n_individuals"] < overall(fit) < 1.2 * 33 / fit["n_individuals"]


def test_units_and_tissues(field, capsys):
    path, table = field / "ospar.csv.gz", pd.read_csv(field / "ospar.csv.gz", low_memory=False)
    words = '"Value ~ 1" --size NOINP --below-limit "QFLAG=<,D,Q,<~D" --where PARAM=CD,ZN'
    found, _ = run(capsys, path, f"{words} --each PARAM MATRX BASIS MUNIT")
    own = table.query("PARAM == 'CD' and MATRX == 'SB' and BASIS == 'D' and MUNIT == 'ug/kg'")
    fit = found["fits"]["CD, SB, D, ug/kg"]
    assert fit["n_individuals"] == own.NOINP.sum()
    assert overall(fit) == pytest.approx(np.average(own.Value, weights=own.NOINP), rel=0.15)
    assert run_command("gam", path, *shlex.split(words), "--each", "PARAM") == 2
    assert "several units" in capsys.readouterr().err


def test_a_stack_with_no_roster(nhanes_folder, capsys):
    path = nhanes_folder / "PFC_POOL.xpt.gz"
    assert "--each PFCANA" in run(capsys, path, '"PFCAMNT ~ 1"')[1]
    found, _ = run(capsys, path, '"PFCAMNT ~ 1" --each PFCANA --below-limit PFCCMT')
    table = pd.read_sas(path, format="xport", encoding="ascii")
    expected = table.PFCAMNT[table.PFCANA == "PFOS"].mean()
    assert overall(found["fits"]["PFOS"]) == pytest.approx(expected, rel=0.01)


@pytest.mark.filterwarnings("ignore::poolrs.SparseDataWarning")
def test_all_of_a_tables_analytes(nhanes_folder):
    every = poolrs.nhanes.read_frame(nhanes_folder, "PSTPOL_H")
    assert every.analyte.nunique() == 14
    for name in ("LBCMIR", "LBCPDELA"):
        one = poolrs.nhanes.read_frame(nhanes_folder, "PSTPOL_H", analyte=name)
        own = every[every.analyte == name].drop(columns="analyte").rename(columns={"result": name})
        pd.testing.assert_frame_equal(own.reset_index(drop=True), one)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_monitoring_page_and_its_example(field, monkeypatch, tmp_path, capsys):
    page, found = (ROOT / "docs" / "monitoring.md").read_text("utf-8"), {}
    monkeypatch.chdir(field)
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), found)
    pyplot.close("all")
    median = found["lakes"].means(statistic="median")["estimate"][0]
    assert median == pytest.approx(float(re.search(r"median fish at ([\d.]+)", page)[1]), rel=0.1)
    assert len(found["mussels"]) == 4
    for name, fit in found["mussels"].items():
        stated = re.search(rf"\| {name} \| {fit.n_pools} \| \d+ \| (\d+)", page)
        assert 100 * (1 - fit.coefficients["Date"].estimate) == pytest.approx(int(stated[1]), abs=1)

    figure = tmp_path / "figure.png"
    monkeypatch.setattr(sys, "argv", ["mussels", "ospar.csv.gz", "--output", str(figure)])
    runpy.run_path(str(ROOT / "examples" / "mussels.py"))
    assert "CB153" in capsys.readouterr().out
    assert pyplot.imread(figure).std() > 0.05


def test_the_published_rates(field, tmp_path):
    by, output = ["zone", "year", "week", "spp"], tmp_path / "rates.csv"
    words = ["--result", "test_code", "--size", "total", "--by", *by, "--output", output]
    assert run_command("prevalence", field / "fort-collins.csv.gz", *words) == 0
    theirs = pd.read_csv(field / "fort-collins-rates.csv").sort_values(by, ignore_index=True)
    ours = pd.read_csv(output)[list(theirs)]
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-5, atol=1e-15)


@pytest.mark.filterwarnings("ignore::poolrs.SparseDataWarning")
def test_the_prevalence_page_and_its_example(field, monkeypatch, tmp_path, capsys):
    page, found = (ROOT / "docs" / "prevalence.md").read_text("utf-8"), {}
    monkeypatch.chdir(field)
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), found)
    pyplot.close("all")
    rows = [f"| {' | '.join(line.split())} |" for line in str(found["weekly"]).splitlines()]
    assert sum(row in page for row in rows) == 5

    figure = tmp_path / "figure.png"
    monkeypatch.setattr(sys, "argv", ["west_nile", "fort-collins.csv.gz", "--output", str(figure)])
    runpy.run_path(str(ROOT / "examples" / "west_nile.py"))
    assert str(found["weekly"]) in capsys.readouterr().out
    assert pyplot.imread(figure).std() > 0.05
