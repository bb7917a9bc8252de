"""The examples in the README, the manual and examples/."""

import inspect
import re
import runpy
import shlex
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import poolrs
import poolrs.sklearn
from poolrs._cli import main

matplotlib.use("agg")
ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ON_NHANES = ("nhanes.md", "percentiles.md")
ON_REAL_DATA = (*ON_NHANES, "monitoring.md", "prevalence.md")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def prose(page):
    return " ".join(page.read_text("utf-8").split())


def assert_has_table(page, table):
    for row in zip(table["estimate"], table["low"], table["high"], strict=True):
        cells = (f"{value:#.2g}".rstrip(".") for value in row)
        assert "| {} ({} to {}) |".format(*cells) in prose(page)


def wording(text):
    return " ".join(re.sub(r"[-<]?\d[\d.,]*", "0", text).split())


@pytest.fixture
def files(tmp_path, monkeypatch):
    """The files that the manual supposes its reader to have."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    roster = pd.DataFrame(
        {
            "age": rng.integers(18, 81, 400),
            "sex": rng.choice(["f", "m"], 400),
            "bmi": rng.uniform(18, 35, 400),
        }
    )
    roster.to_csv("roster.csv", index=False)
    roster.to_csv("people.csv", index=False)
    options = "--covariate age --size 4 --strata sex --seed 1".split()
    main(["design", "roster.csv", *options, "--output", "pools.csv"])
    study = pd.read_csv("pools.csv")
    study["pcb153"] = (
        (2 + np.exp(study.age / 25) + rng.normal(size=400)).groupby(study.pool).transform("mean")
    )
    study.to_csv("study.csv", index=False)
    study[["pool", "pcb153"]].drop_duplicates().to_excel("lab.xlsx", index=False)
    traps = {"week": rng.integers(28, 32, 200), "species": rng.choice(["pipiens", "tarsalis"], 200)}
    traps |= {"caught": rng.integers(1, 51, 200), "virus": rng.binomial(1, 0.1, 200)}
    pd.DataFrame(traps).to_csv("traps.csv", index=False)
    yield
    pyplot.close("all")


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page.name not in ON_REAL_DATA],
    ids=lambda page: page.name,
)
def test_python_examples_run(page, capsys):
    namespace = {}
    for block in blocks(page, "python"):
        if "poolrs.nhanes" not in block:
            exec(compile(block, page.name, "exec"), namespace)
    fits = [each for each in namespace.values() if isinstance(each, poolrs.Fit | poolrs.GamFit)]
    assert all(np.isfinite(fit.residuals()).all() for fit in fits)
    if page.name == "tutorial.md":
        # Another processor may find other pools, so only the words must agree.
        printed = wording(capsys.readouterr().out)
        assert all(wording(block) in printed for block in blocks(page, "text"))


def test_the_nhanes_example_runs(nhanes_folder, monkeypatch):
    monkeypatch.chdir(nhanes_folder.parent)
    (block,) = (
        block
        for block in blocks(ROOT / "docs" / "input-files.md", "python")
        if "read_pooled" in block
    )
    with pytest.warns(poolrs.SparseDataWarning, match="Left out 166 of 2,143"):
        exec(block, {"poolrs": poolrs})


@pytest.mark.filterwarnings("ignore::poolrs.SparseDataWarning")
@pytest.mark.usefixtures("files")
def test_the_worked_analyses_give_their_figures(nhanes_folder):
    trend, percentiles = pages = [ROOT / "docs" / name for name in ON_NHANES]
    first, second = namespaces = {}, {}
    for page, namespace in zip(pages, namespaces, strict=True):
        exec(
            "".join(blocks(page, "python")).replace('"nhanes"', repr(str(nhanes_folder))), namespace
        )
    falls = [100 * (1 - getattr(first["year"], name)) for name in ("estimate", "high", "low")]
    assert "{:.1f}% a year (95% confidence interval {:.1f}% to {:.1f}%)".format(*falls) in prose(
        trend
    )
    groups = second["groups"]
    assert_has_table(trend, first["fit"].means(groups))
    for statistic in ("geometric_mean", "p95"):
        assert_has_table(percentiles, second["fit"].means(groups, statistic=statistic))
    pool = first["pools"].iloc[0]
    claim = f"{pool.result:.1f} ng/g against a fit of {pool.fitted:.1f}. Without it, part of the"
    assert f"{claim} male curve would be {-pool.change:.0%} lower" in prose(trend)


@pytest.mark.usefixtures("files")
def test_commands_run():
    text = "".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", "")
    commands = [
        shlex.split(line, comments=True)[1:]
        for line in text.splitlines()
        if line.startswith("poolrs ")
    ]
    assert {command[0] for command in commands} == set(
        "compare design fit gam predict prevalence simulate study".split()
    )
    for command in commands:
        shorter = (
            "--runs 2 --models D2 --sizes 2 --people 100".split() if command[0] == "study" else []
        )
        assert main(command + shorter) == 0, command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE
            )
            assert anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ]


def test_the_reference_has_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    modules = [poolrs, poolrs.nhanes, poolrs.simulation, poolrs.sklearn, poolrs.theory]
    public = {
        f"{each.__name__}.{name}": getattr(each, name) for each in modules for name in each.__all__
    }
    documented = {
        name: each
        for name, each in public.items()
        if inspect.isclass(each) or inspect.isroutine(each)
    }
    assert set(re.findall(r"^::: (.*)", page, re.MULTILINE)) == set(documented)
    assert all(len(each.__doc__) > 20 for each in documented.values())


@pytest.mark.filterwarnings("ignore::poolrs.SparseDataWarning")
@pytest.mark.parametrize("name", ["pfhxs", "pcb153", "pcb153_trend", "percentiles"])
def test_the_real_data_examples(name, nhanes_folder, tmp_path, monkeypatch):
    figure = tmp_path / "figure.png"
    monkeypatch.setattr(sys, "argv", [name, str(nhanes_folder), "--output", str(figure)])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert pyplot.imread(figure).std() > 0.05
