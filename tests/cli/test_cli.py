import csv
import gzip
import io
import json
import os
import shlex
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import poolrs
from poolrs import _cli
from poolrs._tables.formats import files
from table_files import save, save_workbook

FIT = "fit study.csv --covariate age --response pcb --pool pool --method average --bandwidth 15"
DESIGN = "design roster.csv --covariate age --size 2 --seed 1"


def truth(age):
    return 5 + 3 * np.sin(age / 12)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    age = rng.uniform(20, 80, 200)
    data = poolrs.pool(age, truth(age) + rng.normal(0, 0.3, 200), size=2)
    pd.DataFrame({"age": data.x, "pcb": data.z, "pool": data.pools}).to_csv(
        "study.csv", index=False
    )
    save(tmp_path, "id,age\n007,61\n008,23\n009,58\n010,25\n", "roster.csv")
    return tmp_path


@pytest.fixture
def run(capsysbinary):
    def run(command, status=0):
        try:
            found = _cli.main(shlex.split(command))
        except SystemExit as stop:
            found = stop.code
        out, err = (stream.decode(errors="replace") for stream in capsysbinary.readouterr())
        assert found == status, err
        return out, err

    return run


@pytest.fixture
def model():
    data = poolrs.read_table("study.csv", covariate="age", response="pcb", pool="pool")
    fit = poolrs.fit(data, method="average", bandwidth=15)
    fit.save("model.poolrs")
    return fit


def test_from_a_roster_to_predictions(run, folder):
    rng = np.random.default_rng(1)
    age = rng.integers(20, 81, 1201)
    roster = pd.DataFrame({"ID": [f"{n:05}" for n in range(1201)], "Age": age})
    roster.assign(Sex=rng.choice(["f", "m"], 1201)).to_csv("roster.csv", index=False, sep=";")
    run("design roster.csv --covariate age --size 4 --strata sex --seed 1 --output pools.csv")

    pools = pd.read_csv("pools.csv", sep=";", dtype={"ID": str})
    assert pools[["ID", "Age"]].equals(roster)
    results = pd.Series(truth(age) + rng.normal(0, 0.5, 1201)).groupby(pools.pool).mean()
    rows = [
        [f"{label:03}", value] for label, value in results.sample(frac=1, random_state=1).items()
    ]
    save_workbook(folder / "lab.xlsx", Results=[["Serum PCB"], [], ["Pool", "PCB"], *rows])
    run(
        "fit pools.csv --assays lab.xlsx --covariate age --response pcb --pool pool "
        "--plot curve.png --save model.poolrs"
    )
    assert Path("curve.png").read_bytes().startswith(b"\x89PNG")

    pd.DataFrame({"age": range(22, 79)}).to_csv("new.csv", index=False)
    found = pd.read_csv(io.StringIO(run("predict model.poolrs new.csv")[0]))
    assert found.age.tolist() == list(range(22, 79))
    np.testing.assert_allclose(found.estimate, truth(found.age), atol=0.15)


def test_fit_gives_the_librarys_numbers(run, model):
    assert run(FIT) == (model.summary() + "\n", "")
    report = json.loads(run(f"{FIT} --json --output curve.csv")[0])
    curve, interval = pd.read_csv("curve.csv"), model.interval()
    assert list(curve) == ["age", "estimate", "low", "high"]
    for column, name in zip(curve, ["x", "estimate", "low", "high"], strict=True):
        assert report["curve"][name] == getattr(interval, name).tolist()
        np.testing.assert_allclose(curve[column], report["curve"][name], rtol=1e-14)
    assert (report["method"], report["bandwidth"], report["n_pools"]) == ("average", 15, 100)


def test_every_option_of_fit_arrives(run):
    study = pd.read_csv("study.csv").assign(
        v=np.tile([1, 2, 3, 4], 50), w=np.tile([1, 2, 3, 4], 50)
    )
    study.loc[0, "age"] = np.nan
    study.to_csv("study.csv", index=False)
    options = "--volume v --weight w --missing drop --degree 2 --kernel quartic --json"
    out, err = run(f"{FIT} {options}")
    assert err.startswith("poolrs: warning: Left out 2 of 200 people")
    kept = study[study.pool != study.pool[0]]
    data = poolrs.PooledData(kept.age, kept.pcb, kept.pool, volumes=kept.v, weights=kept.w)
    fit = poolrs.fit(data, method="average", bandwidth=15, degree=2, kernel="quartic")
    curve = json.loads(out)["curve"]
    np.testing.assert_allclose(curve["estimate"], fit.predict(curve["x"]), rtol=1e-10)


def test_an_undefined_estimate_is_null_or_empty(run):
    study = pd.read_csv("study.csv")
    study.assign(age=study.age + 100 * (study.pool >= 50)).to_csv("study.csv", index=False)
    out, err = run(f"{FIT} --json --output curve.csv")
    assert json.loads(out)["curve"]["estimate"][50] is None
    assert Path("curve.csv").read_text().splitlines()[51].endswith(",,,")
    assert "warning" in err


def test_the_curve_of_real_pools_rises_with_age(run, nhanes_folder):
    options = "--covariate age --response pcb153 --pool pool --method average --json"
    out, _ = run(f"fit {shlex.quote(str(nhanes_folder / 'pcb153.csv'))} {options}")
    assert (np.diff(json.loads(out)["curve"]["estimate"][10::20]) > 0).all()


def test_a_columns_name_stays_text(run):
    name = "=cost $\\frac$"
    pd.read_csv("study.csv").rename(columns={"age": name}).to_csv("study.csv", index=False)
    run(FIT.replace("age ", shlex.quote(name) + " ", 1) + " --output curve.csv --plot curve.pdf")
    assert pd.read_csv("curve.csv").columns[0] == "'" + name
    assert Path("curve.pdf").read_bytes().startswith(b"%PDF")


def test_design_keeps_cells_as_typed(run, folder):
    cells = ["007", " 1.50 ", "1e3", "NA", "", 'a "b", c', "two\nlines", "-5", "+1,5", "Zoë"]
    formulas = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1"]
    with open("roster.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["=id", "age"], *([cell, "30.0"] for cell in cells + formulas)])
    header, *rows = csv.reader(io.StringIO(run(DESIGN)[0], newline=""))
    assert header == ["'=id", "age", "pool"]
    assert [row[0] for row in rows] == cells + ["'" + formula for formula in formulas]
    assert {row[1] for row in rows} == {"30.0"}
    assert [int(row[2]) - 1 for row in rows] == poolrs.assign_pools(
        [30] * 16, size=2, rng=1
    ).tolist()


@pytest.mark.parametrize(
    ("encoding", "written"), [("cp1251", "cp1251"), ("utf-8", "utf-8"), ("utf-16", "utf-8-sig")]
)
def test_design_keeps_the_files_style(run, folder, encoding, written):
    save(folder, "id;age\nЮля;30,5\n".encode(encoding), "roster.csv")
    run(f"{DESIGN} --output pools.csv")
    assert Path("pools.csv").read_bytes() == "id;age;pool\nЮля;30,5;1\n".encode(written)


def test_the_outputs_name_sets_its_form(run):
    run(f"{DESIGN} --column tube --output pools.tsv.gz")
    assert gzip.decompress(Path("pools.tsv.gz").read_bytes()).startswith(
        b"id\tage\ttube\n007\t61\t2"
    )


def test_design_from_a_workbook(run, folder):
    rows = [["id", "age", "seen"], [7, 30.5, pd.Timestamp("2020-01-02")], ["008", 40, None, "late"]]
    workbook = openpyxl.load_workbook(save_workbook(folder / "roster.xlsx", People=rows))
    workbook.active["A2"].number_format = "000"
    workbook.save("roster.xlsx")
    out, _ = run(DESIGN.replace(".csv", ".xlsx"))
    assert out == "id,age,seen,,pool\n007,30.5,2020-01-02,,1\n008,40,,late,1\n"


def test_the_reported_seed_repeats_a_design(run):
    command = "design study.csv --covariate age --n-pools 30 --design random --column tube"
    out, err = run(command)
    assert err.startswith("Put 200 people in 30 pools of 6 to 7 (random, seed ")
    assert run(f"{command} --seed {err.split()[-1].rstrip(').')}")[0] == out


@pytest.mark.parametrize("piece", [64, 1 << 20])
def test_predict_keeps_every_row(run, model, monkeypatch, piece):
    monkeypatch.setattr(files, "_PIECE", piece)
    years = np.append(np.linspace(25, 75, 99), [np.nan, 500, -1])
    people = pd.DataFrame({"id": [f"{n:03}" for n in range(102)], "years": years})
    people.to_csv("people.csv", sep=";", decimal=",", index=False)
    out, err = run("predict model.poolrs people.csv --covariate years")
    found = pd.read_csv(io.StringIO(out), sep=";", decimal=",", dtype={"id": str})
    assert found.id.equals(people.id)
    np.testing.assert_allclose(found.estimate, model.predict(years), rtol=1e-12)
    missing, outside = err.splitlines()
    assert "1 row where years is missing. The first is line 101" in missing
    assert "2 rows where years is outside" in outside


def test_predict_takes_a_scorer(run, model):
    scorer = model.scorer()
    scorer.save("scorer.poolrs")
    found = pd.read_csv(io.StringIO(run("predict scorer.poolrs roster.csv")[0]))
    np.testing.assert_allclose(found.estimate, scorer(found.age.to_numpy(float)), rtol=1e-14)


def test_predict_holds_later_parts_to_one_decimal_mark(run, model, folder, monkeypatch):
    monkeypatch.setattr(files, "_PIECE", 64)
    save(folder, "id;age\n" + "a;30,5\n" * 50 + "b;30.5\n", "people.csv")
    assert "'30.5' in line 52" in run("predict model.poolrs people.csv --output out.csv", 2)[1]
    assert not Path("out.csv").exists()


def test_predict_needs_no_more_memory_for_more_rows(run, model, folder, monkeypatch):
    monkeypatch.setattr(files, "_PIECE", 1 << 14)
    peaks = []
    for rows in (20_000, 200_000):
        save(folder, "id,age\n" + "a,30.5\n" * rows, "people.csv")
        tracemalloc.start()
        run("predict model.poolrs people.csv --output out.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert len(pd.read_csv("out.csv")) == rows
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required: COMMAND"),
        ("fit study.csv --covariate age", "required: --response"),
        (f"{FIT} --covariate years", "Its columns are 'age', 'pcb', 'pool'"),
        (f"{FIT} --method best", "--method best is not known"),
        (f"{FIT} --bandwidth wide", "neither a number"),
        (f"{FIT} --bandwidth -1", "bandwidth"),
        (f"{FIT} --degree 9 --output old.csv", "degree"),
        (f"{FIT} --assays none.xlsx", "Cannot read none.xlsx"),
        (f"{FIT} --output study.csv", "is an input"),
        (f"{FIT} --save link.csv", "is an input"),
        (f"{FIT} --assays old.csv --output ./old.csv", "is an input"),
        (f"{FIT} --output new.csv --save new.csv", "two outputs"),
        (f"{FIT} --output new.csv --plot none/curve.png", f"Cannot write {Path('none/curve.png')}"),
        (f"{FIT} --output .", "is a folder"),
        (f"{FIT} --output curve.xlsx", ".csv or .tsv"),
        (f"{FIT} --plot curve.doc", "must end in"),
        ("fit gaps.csv --covariate age --response pcb", "pass --missing drop"),
        ("fit gaps.csv --covariate id --response mass", 'Pass --decimal ","'),
        (f"{DESIGN} --output roster.csv", "is an input"),
        (f"{DESIGN} --n-pools 2", "not allowed with"),
        (f"{DESIGN} --size 0", "at least 1"),
        (f"{DESIGN} --encoding klingon", "--encoding klingon is not known"),
        ("design study.csv --covariate age --size 2 --output old.csv", "--column pool_2"),
        ("design gaps.csv --covariate age --size 2", "age is missing (NaN or None) in line 3"),
        ("design gaps.csv --covariate id --size 2 --strata age", "missing in line 3"),
        ("predict model.poolrs roster.csv --output model.poolrs", "is an input"),
        ("predict model.poolrs old.csv", "no column 'age'"),
        ("predict none.poolrs roster.csv", "none.poolrs"),
        ("predict study.csv roster.csv", "study.csv"),
    ],
)
def test_bad_input_gives_one_message_and_changes_no_file(run, model, folder, command, message):
    save(folder, "kept\n", "old.csv")
    save(folder, "id;age;pcb;mass\n1;30;1;1,234\n2;;2;3\n", "gaps.csv")
    os.link("study.csv", "link.csv")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    out, err = run(command, 2)
    assert (out, err.count("\n")) == ("", 1)
    assert err.startswith("poolrs: error: ")
    assert message in err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("fault", "status"), [(OSError(28, "No space"), 1), (KeyboardInterrupt, 130)]
)
def test_a_late_failure_leaves_no_output(run, folder, monkeypatch, fault, status):
    def fail(*_):
        raise fault

    monkeypatch.setattr(poolrs.Fit, "save", fail)
    before = set(folder.iterdir())
    run(f"{FIT} --output curve.csv --save model.poolrs", status)
    assert set(folder.iterdir()) == before


def test_termination_leaves_no_output(run, folder, monkeypatch):
    monkeypatch.setattr(poolrs.Fit, "save", lambda *_: signal.raise_signal(signal.SIGTERM))
    before = set(folder.iterdir())
    run(f"{FIT} --output curve.csv --save model.poolrs", 143)
    assert set(folder.iterdir()) == before


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "poolrs[plot]" in run(f"{FIT} --plot curve.png", 2)[1]


@pytest.mark.parametrize("command", ["", "design", "fit", "predict"])
def test_the_examples_in_help_parse(run, command):
    examples = run(f"{command} --help")[0].split("examples:\n")[1].replace("\\\n", "").splitlines()
    assert len(examples) >= 2
    for example in examples:
        program, *words = shlex.split(example)
        assert program == "poolrs"
        assert _cli._parser().parse_args(words).run.__module__.endswith(command or words[0])


def test_as_a_module_with_a_light_import():
    command = [sys.executable, "-X", "importtime", "-m", "poolrs", "--version"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout == f"poolrs {poolrs.__version__}\n"
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"matplotlib", "narwhals", "openpyxl", "pandas", "pyarrow", "scipy"}


def test_a_closed_pipe_is_no_error_to_report(model, folder):
    save(folder, "age\n" + "30\n" * 1_000_000, "people.csv")
    command = [sys.executable, "-m", "poolrs", "predict", "model.poolrs", "people.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"age,estimate\n"
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141
