"""What pools cost each term, beside dense algebra."""

import numpy as np
import pandas as pd
import pytest

import poolrs
from poolrs import PoolrsError, assign_pools, precision
from rosters import FORMULA, make_roster

ROSTER, LINES = make_roster(240), "age + log(bmi) + ethnicity"
ALONE, POOLS = np.arange(240), np.random.default_rng(1).integers(0, 50, 240)
X = np.column_stack(
    [np.ones(240), ROSTER.age, np.log(ROSTER.bmi), ROSTER.ethnicity == "b", ROSTER.ethnicity == "c"]
)
TERMS = [[1], [2], [3, 4]]


def shares(pools, volumes=1.0):
    """A row for each pool, with each person's share in it."""
    rows = (pools == np.unique(pools)[:, None]) * np.asarray(volumes, dtype=float)
    return rows / rows.sum(axis=1, keepdims=True)


def errors(rows, variances, weights=None, x=X, terms=TERMS, prior=0):
    """Each term's sum of squared errors over the people, from weighted least squares."""
    pooled, weights = rows @ x, 1 / variances if weights is None else weights
    bread = np.linalg.inv(pooled.T * weights @ pooled + prior)
    covariance = bread @ (pooled.T * weights**2 * variances @ pooled + prior) @ bread
    centred = x - x.mean(axis=0)
    parts = ((centred[:, own], covariance[np.ix_(own, own)]) for own in terms)
    return np.array([np.trace(own @ block @ own.T) for own, block in parts])


def assert_ratios(expected, formula=LINES, **options):
    table = precision(formula, ROSTER, pool=POOLS, **options)
    np.testing.assert_allclose(table["variance_ratio"], expected, rtol=1e-3)


@pytest.mark.parametrize("volume", [None, "lipid"])
@pytest.mark.parametrize("assay_cv", [0, 0.2])
def test_lines_and_categories_are_as_in_least_squares(volume, assay_cv):
    designs = shares(POOLS, ROSTER[volume] if volume else 1), shares(ALONE)
    own, everyone = (errors(x, (x**2).sum(axis=1) + (assay_cv / 0.5) ** 2) for x in designs)
    assert_ratios(own / everyone, volume=volume, assay_cv=assay_cv, people_cv=0.5)


def test_an_offset_gives_people_uneven_shares():
    designs = shares(POOLS, ROSTER.lipid), shares(ALONE)
    own, everyone = (errors(x, (x**2).sum(axis=1)) for x in designs)
    assert_ratios(own / everyone, LINES + " + offset(log(lipid))")


def test_sampling_weights_give_the_sandwich():
    weights = ROSTER.weight.to_numpy()
    designs = shares(POOLS, weights), shares(ALONE)
    own, everyone = (errors(x, (x**2).sum(axis=1), (x > 0) @ weights) for x in designs)
    assert_ratios(own / everyone, volume="weight", weight=weights)


@pytest.mark.parametrize("prevalence", [0.01, 0.3])
def test_binary_pools_have_the_binomial_information(prevalence):
    def of(rows):
        sizes = (rows > 0).sum(axis=1)
        negative = (1 - prevalence) ** sizes
        return errors(rows, negative * (1 - negative) / (negative * np.log(negative)) ** 2)

    assert_ratios(of(shares(POOLS)) / of(shares(ALONE)), family="binary", prevalence=prevalence)


def test_crossed_random_effects_are_as_in_a_dense_mixed_model():
    x = np.hstack([X[:, :2], pd.get_dummies(ROSTER.site), pd.get_dummies(ROSTER.year)])
    model = {
        "x": x,
        "terms": [[1], range(2, 17), range(17, 20)],
        "prior": np.diag([0, 0] + [4] * 18),
    }
    own, everyone = (errors(x, (x**2).sum(axis=1), **model) for x in (shares(POOLS), shares(ALONE)))
    assert_ratios(own / everyone, "age + (1 | site) + (1 | year)")


def test_assaying_everyone_costs_nothing_and_terms_are_named_as_in_a_fit():
    formula = f"lipid ~ {FORMULA} + year:sex + (1 | site)"
    table = precision(formula, ROSTER, pool=ALONE)
    assert table["term"].tolist() == list(poolrs.gam(formula, ROSTER).tests)
    np.testing.assert_allclose(table["variance_ratio"], 1)


def test_it_finds_the_terms_that_pools_cannot_identify():
    roster = make_roster(400).sort_values("age")
    roster = roster.assign(
        sex=["f", "m"] * 200, site=list("abcd") * 100, dose=[1, 2, 3, 7] * 100, twin=roster.bmi * 2
    )
    formula = "s(age) + sex + s(dose) + bmi + twin + lipid + (1 | site)"
    table = precision(formula, roster, pool=np.arange(400) // 4)
    assert table["term"][table["identified"]].tolist() == ["s(age)", "lipid"]
    assert np.isinf(table["variance_ratio"][~table["identified"]]).all()


def test_pools_may_be_labels_in_a_column():
    pools = assign_pools(ROSTER, formula=FORMULA, size=4, rng=1)
    named = precision(FORMULA, ROSTER.assign(tube=[f"t{it}" for it in pools]), pool="tube")
    expected = precision(FORMULA, ROSTER, pool=pools)["variance_ratio"]
    np.testing.assert_allclose(named["variance_ratio"], expected)


def test_it_says_that_gam_will_refuse_too_few_pools():
    with pytest.warns(poolrs.SparseDataWarning, match="at least 8 pools .* be 6 pools"):
        precision(LINES, ROSTER, pool=ALONE // 40)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pool": [1, 2]}, "240 rows but pool has 2"),
        ({"pool": None}, "pool must give"),
        ({"pool": "tube"}, "no column 'tube'"),
        ({"pool": np.where(ALONE == 5, np.nan, POOLS)}, r"no label in row 5 .*alone\)\.$"),
        ({"volume": -ROSTER.lipid}, "volume is negative"),
        ({"weight": np.where(ALONE == 5, np.nan, 1)}, "weight is missing .* row 5.*person.$"),
        ({"family": "binary"}, "prevalence=0.02"),
        ({"prevalence": 0.1}, "go together"),
        ({"family": "binary", "prevalence": 5}, "between 0 and 1"),
        ({"assay_cv": 0.1}, "people_cv=0.6"),
        ({"assay_cv": 0.1, "family": "gaussian"}, "assay_cv needs"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(PoolrsError, match=message):
        precision(LINES, ROSTER, **{"pool": POOLS, **options})
