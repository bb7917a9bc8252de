"""Stacked analytes, columns of limits, spelled-out flags, and data that contradict the call."""

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import poolrs
from poolrs import DesignWarning, PoolrsError, SparseDataWarning
from poolrs._gam.fit import solved_of
from poolrs._tables.censoring import read_bound
from table_files import run_command

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(3)
FISH = pd.DataFrame({"tube": np.arange(240) // 3, "length": RNG.uniform(20, 60, 240)})
FISH["year"] = 2015 + FISH.tube % 4
MEANS = (FISH.length / 20 * RNG.lognormal(0, 0.3, 240)).groupby(FISH.tube).mean().round(4)
IS_LOW = MEANS < 1.8
LAB = pd.concat(
    pd.DataFrame(
        {
            "tube": MEANS.index,
            "Analyte": name,
            "Amount": (scale * MEANS).mask(IS_LOW),
            "MDL": scale * 1.8,
            "Lab Flag": np.where(IS_LOW, ["U", "U H"] * 40, ["", "D"] * 40),
        }
    )
    for name, scale in (("PFOS", 1), ("p,p'-DDE", 10))
).reset_index(drop=True)
ONE = LAB[LAB.Analyte == "PFOS"].drop(columns="Analyte")
FLAGS = {"below_limit": {"Lab Flag": ["U", "U H"]}, "detection_limit": "MDL"}


def columns(data=FISH, formula="Amount ~ length", **options):
    return solved_of(poolrs.gam(formula, data, **{"pool": "tube", **options})).data.columns


def check(found, scale=1, pools=slice(None)):
    np.testing.assert_allclose(found.pool_results, scale * np.maximum(MEANS, 1.8)[pools])
    np.testing.assert_array_equal(found.censoring, IS_LOW[pools])


@pytest.mark.parametrize("kind", ["pandas", "polars", "csv", "xlsx", "parquet", "merged"])
def test_one_analyte_of_a_stack(kind, tmp_path):
    data, assays = FISH, LAB
    if kind == "polars":
        data, assays = pl.from_pandas(FISH), pl.from_pandas(LAB)
    elif kind == "merged":
        data, assays = FISH.merge(LAB), None
    elif kind != "pandas":
        data, assays = tmp_path / f"fish.{kind}", tmp_path / f"lab.{kind}"
        for frame, path in ((FISH, data), (LAB, assays)):
            getattr(frame, f"to_{kind.replace('xlsx', 'excel')}")(path, index=False)
    check(columns(data, assays=assays, where={"analyte": "p,p'-DDE"}, **FLAGS), 10)
    where = {"Analyte": "pfos", "year": [2015, "2016.0"]}
    check(columns(data, assays=assays, where=where, **FLAGS), pools=MEANS.index % 4 < 2)
    with pytest.raises(
        PoolrsError, match=r'Analyte is .*where={"Analyte": "PFOS"}.*each="Analyte"'
    ):
        columns(data, assays=assays, **FLAGS)


def test_the_flags_on_the_command_line(tmp_path, capsys):
    FISH.merge(LAB).to_csv(path := tmp_path / "all.csv", index=False)
    call = ["gam", path, "Amount ~ length", "--pool", "tube", "--save", tmp_path / "m"]
    assert run_command(*call) == 2
    assert "--where Analyte=PFOS, or fit them all with --each Analyte" in capsys.readouterr().err
    call += ["--where", "Analyte=p,p'-DDE", "--where", "year=2015,2016", "--where", "year=2017"]
    assert run_command(*call) == 2
    assert '--below-limit "Lab Flag=U,U H" and --detection-limit MDL' in capsys.readouterr().err
    assert run_command(*call, "--below-limit", "Lab Flag=U,U H", "--detection-limit", "MDL") == 0
    check(solved_of(poolrs.load(tmp_path / "m")).data.columns, 10, MEANS.index % 4 < 3)


def test_a_row_that_is_left_out_cannot_stop_a_read(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("x;z;site\n1;1,250;a\n2;2,500;a\n3;0,5;b\nold;ND;b\n4;3,750;a\n")
    data = poolrs.read_table(path, covariate="x", response="z", where={"site": "a"}, decimal=",")
    assert data.z.tolist() == [1.25, 2.5, 3.75]
    with pytest.raises(PoolrsError, match="'old' in line 5"):
        poolrs.read_table(path, covariate="x", response="z", where={"site": "b"})


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"Analyte": "PFOZ"}, "never 'PFOZ' in assays.*Did you mean 'PFOS'"),
        ({"Analyt": "PFOS"}, "data with assays has no column 'Analyt'"),
        ({"Analyte": "PFOS", "MDL": 18}, "No pool has all"),
        ({"year": []}, "a value or a list"),
        ({"year": lambda year: year > 2015}, "a value or a list"),
        ("year == 2015", "columns and their values"),
    ],
)
def test_a_condition_that_cannot_be_met(where, message):
    with pytest.raises(PoolrsError, match=message):
        columns(assays=LAB, where=where, **FLAGS)


def test_a_condition_that_splits_pools():
    fish = FISH.assign(sex=["f", "m"] * 120)
    for data, assays in ((fish, ONE), (fish.merge(ONE), None)):
        with pytest.warns(DesignWarning, match="only some members of pools 0, 1"):
            columns(data, assays=assays, where={"sex": "f"}, **FLAGS)


@pytest.mark.parametrize("cell", ["ND", "<LOD", "not detected", "n.d.", "BDL"])
def test_a_limit_stands_in_for_a_word(cell):
    lab = ONE.assign(Amount=ONE.Amount.astype(object).fillna(cell))
    check(columns(assays=lab, detection_limit="MDL"))
    check(columns(FISH.merge(lab), detection_limit=1.8))
    with pytest.raises(PoolrsError, match="name it with detection_limit="):
        columns(assays=lab)


def test_other_ways_to_flag():
    for values in (~IS_LOW, IS_LOW.map({True: "N", False: "Y"}), 1 - IS_LOW):
        lab = ONE.assign(detected=values, Amount=ONE.Amount.fillna(0))
        check(columns(assays=lab, below_limit={"detected": False}, detection_limit="MDL"))
    # A flagged number is its own limit, as one of quantification is.
    check(columns(assays=ONE.fillna({"Amount": 1.8}).assign(MDL=0.6), **FLAGS))
    with pytest.warns(UserWarning, match="only stand in for non-detects"):
        columns(assays=ONE.fillna({"Amount": 1.8}).assign(MDL=3.6), **FLAGS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"below_limit": "Lab Flag"},
            r"""values are .*'D'.*below_limit={"Lab Flag": \["U", "U H""",
        ),
        ({"below_limit": FLAGS["below_limit"]}, 'of assays .pool .*detection_limit="MDL"'),
        ({**FLAGS, "below_limit": {"Lab Flag": "<"}}, "never '<'"),
        ({"detection_limit": "MDL"}, "Lab Flag seems to flag"),
        ({**FLAGS, "detection_limit": -1}, "positive number"),
        ({**FLAGS, "family": "gaussian"}, "concentration"),
        ({"positive": "yes"}, 'family="binary"'),
    ],
)
def test_flags_are_never_guessed(options, message):
    with pytest.raises(PoolrsError, match=message):
        columns(assays=ONE, **options)


def test_a_flag_that_was_not_listed():
    with (
        pytest.warns(UserWarning, match="Lab Flag is also 'U H'"),
        pytest.raises(PoolrsError, match="Such rows have the Lab Flag 'U H'"),
    ):
        columns(assays=ONE, **FLAGS | {"below_limit": {"Lab Flag": "U"}})


def test_dropping_flagged_results_is_reported():
    with pytest.warns(SparseDataWarning), pytest.warns(DesignWarning, match="biases every"):
        columns(assays=ONE, missing="drop")


@pytest.mark.parametrize(
    ("text", "bound"),
    [
        *((text, (1, "0.5")) for text in ("< 0.5", "≤0.5", "ND (<0.5)", "<LOQ (0.5)", "0.5 U")),
        *((text, (-1, "9")) for text in (">9", "above 9", ">ULOQ (9)")),
        *((text, None) for text in (">LOD <7", "LOD-LOQ", "not below LOD", ">LOD (7)", ">9 U")),
        *((text, None) for text in ("not <7", "<7 >1", "trace (0.5)", "ND? <3", "detected <7")),
    ],
)
def test_the_grammar_of_bounds(text, bound):
    assert read_bound(text) == bound
    if bound is None:
        with pytest.raises(PoolrsError, match="row 0"):
            columns(assays=ONE.assign(Amount=[text, *MEANS[1:]]))
        with pytest.raises(PoolrsError, match="could mean several things"):
            columns(assays=ONE.assign(Amount=MEANS, flag=[text] + [""] * 79), below_limit="flag")


@pytest.mark.parametrize("labels", [("<LOD", "measured"), ("Not detected", "valid"), ("Yes", "No")])
def test_a_flag_goes_by_its_value_labels(labels, tmp_path):
    frame = FISH.merge(ONE[["tube", "Amount"]].fillna(1.8).assign(flag=1.0 - IS_LOW))
    named = {"flag": dict(enumerate(labels))}
    pyreadstat.write_sav(frame, path := str(tmp_path / "a.sav"), variable_value_labels=named)
    check(columns(path, below_limit="flag"))
    check(columns(path, below_limit={"flag": labels[0]}))


def test_flags_that_are_reversed_or_unused():
    lab = ONE[["tube", "Amount"]].fillna(1.8)
    with pytest.raises(PoolrsError, match='every measured result .* under every limit.*"found"'):
        columns(assays=lab.assign(found=~IS_LOW), below_limit="found")
    with pytest.warns(UserWarning, match='Pass below_limit="censored"'):
        columns(assays=lab.assign(censored=IS_LOW))
    with pytest.warns(UserWarning, match='Pass below_limit={"detected": ."False".}'):
        columns(assays=lab.assign(detected=~IS_LOW))
    with pytest.warns(UserWarning, match=f"exactly 1.8, its least value, in {IS_LOW.sum()} of 80"):
        columns(assays=lab)
    with pytest.warns(UserWarning, match="exactly 2, its greatest value"):
        columns(assays=lab.assign(Amount=np.minimum(MEANS, 2)))


def test_a_clean_table_gets_no_warning():
    others = {
        "qc_flag": [0, 1] * 40,
        "lead": MEANS,
        "lead_flag": np.where(IS_LOW, "<", ""),
        "unit": ["ng/g", "ug/kg"] * 40,
        "county": range(80),
        "household_size": [2, 3] * 40,
        "site": ["a", "b"] * 40,
        "comment": ["", "late"] * 40,
    }
    table = pd.DataFrame({"Amount": MEANS, "tube": MEANS.index, **others})
    columns(assays=table)
    columns(table, "Amount ~ 1", pool=None)
    columns(table.assign(Amount=MEANS.round()), "Amount ~ 1", pool=None)


def test_a_stack_without_pools_is_found_by_its_pattern():
    cells = pd.MultiIndex.from_product([["a", "b", "c"], [1, 2], range(6)], names=["A", "G", "R"])
    table = cells.to_frame(index=False).assign(z=RNG.lognormal(0, 0.2, 36))
    columns(table, "z ~ G", pool=None)
    table["z"] *= table.A.map({"a": 1, "b": 30, "c": 0.2})
    with pytest.warns(DesignWarning, match='each="A"'):
        columns(table, "z ~ G", pool=None)


def test_a_gap_in_the_labs_table_is_blamed_on_it():
    lab = ONE[["tube"]].assign(Amount=MEANS, plate=[None, *range(79)])
    with pytest.raises(PoolrsError, match="plate is missing .* in row 0 .* of assays"):
        columns(assays=lab, cluster="plate")
    for name in ("plate", "Amount"):
        with pytest.raises(PoolrsError, match=f"{name} is missing in every row of assays"):
            columns(assays=lab.assign(**{name: None}), cluster="plate", missing="drop")


CAUGHT = RNG.integers(1, 51, 300)
TRAPS = pd.DataFrame({"bugs": CAUGHT, "virus": RNG.random(300) > 0.97**CAUGHT})
BINARY = {"formula": "virus ~ 1", "family": "binary", "pool": None}


def test_positives_are_spelled_out():
    traps = TRAPS.assign(
        virus=np.where(TRAPS.virus, ["Confirmed", "Presumptive"] * 150, "Negative")
    )
    found = columns(traps, **BINARY, size="bugs", positive=["Confirmed", "presumptive"])
    np.testing.assert_array_equal(found.z, TRAPS.virus)
    with pytest.raises(PoolrsError, match=r"values are 'Negative', .*positive=\"(Con|Pre)"):
        columns(traps, **BINARY, size="bugs")
    with pytest.raises(PoolrsError, match="Did you mean 'Confirmed'"):
        columns(traps, **BINARY, size="bugs", positive="Confirm")
    with pytest.warns(UserWarning, match="'Presumptive'.* taken for negative"):
        columns(traps, **BINARY, size="bugs", positive="Confirmed")


def test_an_empty_trap_is_no_pool():
    empty = pd.DataFrame({"bugs": [0] * 7, "virus": None})
    traps = pd.concat([empty, TRAPS]).assign(tube=[-1] * 7 + list(range(300)))
    joined = {"assays": traps[["tube", "virus"]][7:], "pool": "tube"}
    for data, options in ((traps, {}), (traps[["tube", "bugs"]], joined)):
        with pytest.warns(SparseDataWarning, match="Left out 7 rows where bugs is 0"):
            assert columns(data, **BINARY | options, size="bugs").n_people == CAUGHT.sum()
    with pytest.raises(PoolrsError, match="bugs is 0 in row 0"):
        columns(traps.fillna(False), **BINARY, size="bugs")


def test_head_counts_that_are_unused_or_repeated():
    with pytest.warns(DesignWarning, match='size="bugs"'):
        columns(TRAPS, **BINARY)
    columns(TRAPS.rename(columns={"bugs": "age"}), **BINARY)
    with pytest.warns(DesignWarning, match='size="n_fish"'):
        columns(pd.DataFrame({"Amount": MEANS, "n_fish": 3}), "Amount ~ 1", pool=None)
    roster = pd.DataFrame({"tube": MEANS.index, "PoolSize": 3})
    with pytest.warns(DesignWarning, match='size="PoolSize"'):
        columns(roster, "Amount ~ 1", assays=ONE, **FLAGS)
    members = TRAPS.loc[TRAPS.index.repeat(CAUGHT)].reset_index(names="tube")
    with pytest.warns(DesignWarning, match="equals the number of rows in each pool"):
        columns(members, **BINARY | {"pool": "tube"}, size="bugs")
