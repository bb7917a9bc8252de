"""poolrs design, with a formula and with aliquots."""

import re

import numpy as np
import pandas as pd
import pytest

import poolrs
from poolrs._cli import main
from poolrs._gam.fit import solved_of
from rosters import FORMULA, make_roster

ROSTER = make_roster(240)


@pytest.fixture
def design(tmp_path, monkeypatch, capsys):
    """Run the command on a roster, and return its status, its output and its messages."""
    monkeypatch.chdir(tmp_path)

    def run(options, roster=ROSTER, formula=FORMULA, **style):
        roster.to_csv("roster.csv", index=False, **style)
        purpose = ["--formula", formula] if formula else []
        try:
            status = main(["design", "roster.csv", *purpose, "--seed", "3", *options.split()])
        except SystemExit as refusal:
            status = refusal.code
        return status, *capsys.readouterr()

    return run


def test_it_writes_the_pools_of_the_library_and_prints_what_they_cost(design):
    status, out, _ = design("--size 4 --strata sex --output pools.csv")
    written = pd.read_csv("pools.csv")
    assert status == 0
    assert list(written) == [*ROSTER, "pool"]
    options = {"formula": FORMULA, "size": 4, "strata": "sex", "rng": 3}
    designs = [poolrs.assign_pools(ROSTER, design=x, **options) for x in ("homogeneous", "random")]
    assert (written.pool - 1 == designs[0]).all()
    own, random = (poolrs.precision(FORMULA, ROSTER, pool=pools) for pools in designs)
    for term, *ratios in zip(
        own["term"], own["variance_ratio"], random["variance_ratio"], strict=True
    ):
        assert re.search(re.escape(term) + " +{:.2f} +{:.2f}\n".format(*ratios), out)
    assert "no better off than in random pools" in out


def test_the_table_keeps_out_of_a_roster_on_standard_output(design):
    _, out, err = design("--n-pools 50")
    assert len(out.splitlines()) == 241
    assert "random pools" in err


@pytest.mark.parametrize(("volume", "total"), [("2000", 2000), ("2.5mL", 2.5), ("1800µL", 1800)])
def test_aliquots_follow_the_weights_and_fill_the_pool(design, volume, total):
    _, _, err = design(f"--size 6 --weight weight --pool-volume {volume} --output pools.csv")
    written = pd.read_csv("pools.csv")
    shares = written.weight / written.groupby("pool").weight.transform("sum")
    np.testing.assert_allclose(written.aliquot, total * shares, rtol=5e-4)
    assert "warning" not in err
    study = written.assign(y=(shares * written.lipid).groupby(written.pool).transform("sum"))
    fit = poolrs.gam("y ~ age", study, pool="pool", volume="aliquot", weight="weight")
    assert solved_of(fit).data.reweighting is None


def test_without_weights_aliquots_are_equal_in_the_files_own_style(design):
    options = "--covariate age --size 8 --pool-volume 1mL --output pools.csv"
    design(options, formula=None, sep=";", decimal=",")
    assert set(pd.read_csv("pools.csv", sep=";", dtype=str).aliquot) == {"0,125"}


def test_it_warns_of_small_aliquots_and_names_a_volume_that_would_do(design):
    options = "--size 8 --weight weight --output pools.csv --pool-volume "
    _, _, err = design(options + "0.2mL")
    aliquots = pd.read_csv("pools.csv").aliquot
    assert f"{(aliquots < 0.01).sum()} aliquots are too small to pipette" in err
    assert f"line {aliquots.argmin() + 2} of roster.csv" in err
    assert "warning" not in design(options + re.search(r"volume to ([\d.]+mL)", err)[1])[2]
    assert pd.read_csv("pools.csv").aliquot.min() < 0.0115
    assert "warning" not in design(options + "0.2mL --min-aliquot 0.1")[2]


def test_it_warns_of_a_term_that_is_lost(design):
    _, out, err = design("--size 4 --output p.csv", ROSTER.assign(twin=ROSTER.age), "age+twin+bmi")
    assert "cannot identify 'age', 'twin'." in err
    assert re.search("twin +not identified", out)


@pytest.mark.parametrize(
    ("options", "changes", "message"),
    [
        ("", {"bmi": np.nan}, "bmi is missing .* line 9 of roster.csv"),
        ("--weight weight --pool-volume 500", {"weight": 0}, "weight is 0 in line 9"),
        ("--weight weight --pool-volume 500", {"weight": np.nan}, "weight is missing .* line 9"),
        ("--pool-volume 500", {"aliquot": 1}, "--aliquot-column aliquot_2"),
        ("--pool-volume 500 --column aliquot", {}, "its own name"),
        ("--weight weight", {}, "--pool-volume 2mL"),
        ("--pool-volume 2oz", {}, "not a volume"),
        ("--pool-volume 0", {}, "not a volume"),
        ("--covariate age", {}, "not allowed with"),
        ("--family binary", {}, "--prevalence 0.02"),
        ("--family binary --weight weight --pool-volume 9", {}, "cannot carry"),
        ("--assay-cv 0.1", {}, "--people-cv 0.6"),
    ],
)
def test_bad_input_writes_nothing(design, tmp_path, options, changes, message):
    roster = ROSTER.copy()
    for name, value in changes.items():
        roster.loc[7, name] = value
    status, _, err = design(f"--size 4 --output pools.csv {options}", roster)
    assert status == 2
    assert re.search(message, err)
    assert not (tmp_path / "pools.csv").exists()
