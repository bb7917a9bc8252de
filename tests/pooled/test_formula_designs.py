"""Pools that are designed for a formula."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import poolrs
from poolrs import PoolrsError, assign_pools, precision
from rosters import FORMULA, make_roster


def ratios(formula, roster, pools):
    table = precision(formula, roster, pool=pools)
    return dict(zip(table["term"], table["variance_ratio"], strict=True))


@pytest.mark.parametrize(
    ("formula", "most"),
    [
        (FORMULA, 1.35),
        ("pcb ~ age * sex + log(bmi)", 1.1),
        ("~ s(age, bmi) + C(year)", 1.35),
        ("s(day_of_year(date), period=365.25) + s(date) + sex", 1.1),
        ("s(age, by=bmi) + relevel(sex, 'm')", 1.1),
        ("s(age) + offset(log(lipid))", 1.1),
        ("s(age) + (1 | site)", 1.3),
        ("age + (1 | sex/site)", 1.5),
        ("(1 | site)", 1.05),
    ],
)
def test_every_kind_of_term_loses_little(formula, most):
    roster = make_roster(1000)
    pools = assign_pools(roster, formula=formula, size=5, rng=1)
    random = assign_pools(roster, formula=formula, size=5, design="random", rng=1)
    assert (np.bincount(pools) == 5).all()
    assert max(ratios(formula, roster, pools).values()) < most
    assert max(ratios(formula, roster, random).values()) > 2.5


def test_the_fit_is_nearly_as_precise_as_if_everyone_were_assayed():
    roster = make_roster(1600)
    roster["y"] = np.random.default_rng(2).normal(roster.age / 20 + (roster.sex == "m"))
    formula = "y ~ age + bmi + sex + ethnicity"

    def variances(pools):
        study = roster.assign(y=roster.y.groupby(pools).transform("mean"), pool=pools)
        fit = poolrs.gam(formula, study, pool="pool", family="gaussian")
        return np.mean([each.standard_error**2 for each in fit.coefficients.values()])

    everyone = variances(np.arange(1600))
    assert variances(assign_pools(roster, formula=formula, size=8, rng=1)) < 1.3 * everyone
    assert variances(assign_pools(roster.age, size=8, rng=1)) > 5 * everyone


def test_it_finds_the_best_pools_where_those_are_known():
    rng = np.random.default_rng(0)
    centres, truth = rng.normal(size=(40, 3)), rng.permutation(160) // 4
    roster = pd.DataFrame(centres[truth] + rng.normal(0, 0.01, (160, 3)), columns=list("abc"))
    pools = assign_pools(roster, formula="a + b + c", size=4, rng=1)
    assert len(set(zip(pools, truth, strict=True))) == 40


def test_a_covariate_that_was_left_out_is_as_in_random_pools():
    roster = make_roster(4000)
    found = ratios("s(age) + lipid", roster, assign_pools(roster, formula="s(age)", size=8, rng=1))
    assert found["s(age)"] < 1.02
    assert found["lipid"] == pytest.approx(8, rel=0.2)


def test_an_offset_is_matched_only_in_a_concentration():
    roster, spreads = make_roster(400), []
    for family in ("concentration", "gaussian"):
        pools = assign_pools(roster, formula="age + offset(lipid)", family=family, size=4, rng=1)
        spreads.append(roster.lipid.groupby(pools).var().mean() / roster.lipid.var())
    assert spreads[0] < 0.2 < 0.8 < spreads[1]


@pytest.mark.parametrize("seed", range(12))
def test_sizes_are_even_within_strata(seed):
    rng = np.random.default_rng(seed)
    roster = make_roster(int(rng.integers(30, 500)), seed)
    size, n_pools = int(rng.choice([1, 2, 3, 7, 90, 600])), int(rng.integers(3, len(roster) + 1))
    for option in ({"size": size}, {"n_pools": n_pools}):
        formula = "s(age) + bmi + (1 | site)"
        pools = assign_pools(roster, formula=formula, strata="ethnicity", rng=seed, **option)
        assert (roster.ethnicity.groupby(pools).nunique() == 1).all()
        plain = assign_pools(roster.age, strata=roster.ethnicity, **option)
        for own in roster.groupby("ethnicity").indices.values():
            sizes = [sorted(np.unique(x[own], return_counts=True)[1]) for x in (pools, plain)]
            assert sizes[0] == sizes[1]
        assert pools.max() == plain.max()


def test_a_seed_repeats_the_pools_on_any_number_of_threads():
    roster, formula = make_roster(9000), "s(age) + bmi + (1 | site)"
    one, many, other = (
        assign_pools(roster, formula=formula, size=6, rng=seed, n_jobs=threads)
        for seed, threads in ((1, 1), (1, 4), (2, 4))
    )
    assert (one == many).all()
    assert (one != other).mean() > 0.9


def test_every_kind_of_roster_and_of_strata_gives_the_same_pools(tmp_path):
    roster, path = make_roster(120), tmp_path / "roster.csv"
    roster.to_csv(path, index=False, sep=";", decimal=",")
    options = {"formula": "s(age) + bmi + month(date)", "size": 4, "rng": 1}
    expected = assign_pools(roster, strata=roster[["sex", "ethnicity"]], **options)
    for given in (path, pl.from_pandas(roster), dict(roster)):
        assert (assign_pools(given, strata=["sex", "ethnicity"], **options) == expected).all()


def test_a_short_list_of_labels_is_not_taken_for_columns():
    pools = assign_pools({"x": [1, 2, 3, 4]}, formula="x", size=2, strata=list("abab"))
    assert pools.tolist() == [0, 1, 0, 1]


def test_calls_without_a_formula_keep_their_pools():
    x, strata = [5, 3, 3, 9, 1, 3, 7, 2, 8, 3, 6], list("abaabbababa")
    assert assign_pools(x, size=2, strata=strata, rng=4).tolist() == [
        0,
        4,
        0,
        2,
        3,
        5,
        1,
        3,
        2,
        4,
        1,
    ]
    assert assign_pools(x, n_pools=4, design="random", rng=4).tolist() == [
        0,
        0,
        1,
        3,
        2,
        3,
        2,
        2,
        0,
        1,
        1,
    ]
    assert pickle.loads(b"cpoolrs._pooled.designs\nassign_pools\n.") is assign_pools


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"bmi": np.nan}, {}, "bmi is missing.* row 7 .*Fill it in"),
        ({"sex": None}, {}, "sex is missing.* row 7"),
        ({"bmi": np.inf}, {}, "bmi is infinite in row 7"),
        ({"date": pd.NaT}, {"formula": "year(date)"}, "date is missing.* row 7"),
        ({"site": None}, {"formula": "(1 | site)"}, "site is missing.* row 7"),
        ({"site": None}, {"strata": "site"}, "site is empty.* row 7"),
        ({"bmi": 0}, {"formula": "log(bmi)"}, "needs positive values"),
        ({}, {"formula": "s(aeg)"}, "no column 'aeg'"),
        ({}, {"formula": "s(sex)"}, "needs numbers"),
        ({}, {"formula": "age +"}, r"'age \+' ends"),
        ({}, {"formula": "y ~ 1"}, "no covariate"),
        ({}, {"formula": 3}, "formula must be text"),
        ({}, {"formula": None}, "give the model too"),
        ({}, {"strata": ["sex", "sight"]}, "no column 'sight'"),
        ({}, {"strata": np.arange(3)}, "60 rows but strata has 3"),
        ({}, {"family": "poisson"}, "is not known"),
        ({}, {"sheet": "a"}, "sheet is for files"),
        ({}, {"n_pools": 3}, "not both"),
    ],
)
def test_bad_rosters_are_refused(changes, options, message):
    roster = make_roster(60)
    for name, value in changes.items():
        roster.loc[7, name] = value
    with pytest.raises(PoolrsError, match=message):
        assign_pools(roster, **{"formula": FORMULA, "size": 4, **options})
