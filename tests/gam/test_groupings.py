"""The levels of random effects, and each row's place among them."""

import numpy as np
import pytest

import poolrs
from poolrs._gam.estimates.points import read_points
from poolrs._gam.families import FAMILIES
from poolrs._gam.formula.combinations import Combinations
from poolrs._gam.formula.layout import lay_out
from poolrs._gam.formula.parser import parse
from poolrs._gam.formula.stored import describe_structure, read_structure
from poolrs._inputs.variables import Variable
from poolrs._store.container import as_stored

SITE = np.arange(24.0) % 6
COLUMNS = [
    Variable("site", SITE, tuple("abcdef")),
    Variable("region", SITE // 3, ("north", "south")),
    Variable("plot", SITE % 3, ("1", "2", "3")),
    Variable("year", 2000 + np.arange(24.0) // 6),
]


def structure_of(terms, columns=COLUMNS):
    formula = parse(f"y ~ {terms}")
    used = [each for each in columns if each.name in formula.columns]
    structure = lay_out(formula, FAMILIES["gaussian"], used, 1, {})
    return read_structure(as_stored(describe_structure(structure)))


def levels_at(structure, at):
    points = read_points(structure, at)
    return {x.name: x.locate(points.values, points.size).tolist() for x in structure.groupings}


def test_rows_are_located_as_a_dictionary_would():
    rng = np.random.default_rng(0)
    choices = {"a": [0, 1, 2, 3], "b": [-1.5, 0, 7e18], "c": [0, 0.5, 2]}
    seen = {name: rng.choice(values, 25) * 1.0 for name, values in choices.items()}
    asked = {name: rng.choice([*each, -1, 9, np.nan], 900) for name, each in choices.items()}
    for names in ("a", "c", "ab", "cba"):
        rows = sorted(set(zip(*map(seen.get, names), strict=True)))
        places = {row: place for place, row in enumerate(rows)}
        expected = [places.get(row, -1) for row in zip(*map(asked.get, names), strict=True)]
        assert Combinations.among(seen, list(names)).locate(asked).tolist() == expected


@pytest.mark.parametrize("terms", ["(1 | region/site)", "(1 | region) + (1 | site)"])
def test_a_site_gives_its_region(terms):
    structure = structure_of(terms)
    assert [*levels_at(structure, {"site": ["b", "f", "new"]}).values()] == [[0, 1, -1], [1, 5, -1]]
    assert [*levels_at(structure, {"region": "south"}).values()] == [[1], [-1]]
    at = {"region": "south", "site": "new"}
    assert [*levels_at(structure, at).values()] == [[1], [-1]]
    assert read_points(structure, at).decoded(structure)["site"].tolist() == ["new"]


def test_a_site_gives_its_region_to_the_fixed_terms_too():
    structure = structure_of("region + (1 | region:site)")
    found = read_points(structure, {"site": ["b", "f", None]}).values["region"]
    assert found[:2].tolist() == [0, 1]
    assert np.isnan(found[2])
    assert list(read_points(structure, {"site": "new"}).values) == ["site"]
    with pytest.raises(poolrs.PoolrsError, match="Give region too"):
        read_points(structure, {"site": ["b", "new"]})


def test_a_label_that_each_region_reuses_gives_no_region():
    structure = structure_of("(1 | region/plot)")
    assert levels_at(structure, {"plot": 2}) == {"region": [-1], "region:plot": [-1]}
    assert levels_at(structure, {"plot": 2, "region": "south"})["region:plot"] == [4]


def test_a_number_can_be_a_line_and_a_label_at_once():
    structure = structure_of("year + (1 | site:year)")
    assert levels_at(structure, {"site": "b", "year": [2001, 2001.5]}) == {"site:year": [5, -1]}


def test_a_new_level_is_an_error_where_a_fixed_term_needs_it():
    with pytest.raises(poolrs.PoolrsError, match="'east', a category that nobody"):
        levels_at(structure_of("region + (1 | region:site)"), {"region": "east"})


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("site + (1 | site)", "already gives each site a level"),
        ("(1 | site) + (1 | region:plot)", "the same groups"),
    ],
)
def test_effects_that_cannot_be_told_apart(terms, message):
    with pytest.raises(poolrs.PoolrsError, match=message):
        structure_of(terms)


def test_the_limit_on_levels():
    def sites(count):
        return [Variable("site", np.arange(1.0 * count), tuple(map(str, range(count))))]

    assert len(structure_of("(1 | site)", sites(100_000)).groupings[0].levels) == 100_000
    with pytest.raises(poolrs.PoolrsError, match="100,001 levels, but at most 100,000 are allowed"):
        structure_of("(1 | site)", sites(100_001))
