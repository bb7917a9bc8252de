"""Linear and categorical terms beside the curve."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import poolrs
import reference
from poolrs import PooledData, PoolrsError
from poolrs._cli import main
from studies import assert_close, make_study

POINTS = np.linspace(-1.8, 1.8, 9)
NAMES = {"covariate": "x", "response": "z", "pool": "pools"}


def adjusted_study(seed=0, n=300, **options):
    """A study with bmi and site, whose effects are 0.2, -1 (north) and 0.5 (west)."""
    study, rng = make_study(seed, n, **options), np.random.default_rng(seed + 1000)
    adjust = {
        "bmi": 25 + 2 * study["x"] + rng.normal(0, 3, n),
        "site": rng.choice(["west", "east", "north"], n),
    }
    terms = np.column_stack([adjust["bmi"], adjust["site"] == "north", adjust["site"] == "west"])
    study["z"] = (
        study["z"] + reference.Study(**study).pool_means(terms @ [0.2, -1, 0.5])[study["pools"]]
    )
    return study, adjust, terms


def fitted(**options):
    study, adjust, _ = adjusted_study()
    return poolrs.fit(PooledData(**study, adjust=adjust), **options)


@pytest.mark.parametrize(
    ("design", "sizes", "amounts"),
    [("random", (2, 3), True), ("homogeneous", (4,), False), ("random", (1,), False)],
)
def test_equals_dense_speckman(design, sizes, amounts):
    study, adjust, terms = adjusted_study(design=design, sizes=sizes, amounts=amounts)
    slow, options = reference.Study(**study), {"degree": 2, "bandwidth": 1.0}
    fit = poolrs.fit(PooledData(**study, adjust=adjust), **options)
    slopes, matrix = reference.speckman(slow, terms, **options)
    assert list(fit.coefficients) == ["bmi", "site[north]", "site[west]"]
    assert dict(fit.coefficients.reference_levels) == {"site": "east"}
    assert_close(fit.coefficients.to_frame().estimate, slopes)

    centre = np.average(terms, axis=0, weights=slow.weight)
    partial = slow.z - slow.mix @ (terms - centre) @ slopes
    assert_close(fit.predict(POINTS), reference.backfit_matrix(slow, POINTS, **options) @ partial)
    residuals = partial - slow.mix @ reference.backfit_matrix(slow, slow.x, **options) @ partial
    assert_close(fit.residuals(), residuals)

    # The package takes the leverages and the indirect effects from its coarse system.
    corrected = reference.speckman_residuals(slow, terms, **options)
    errors = fit.coefficients.to_frame().standard_error
    assert_close(errors, np.linalg.norm(matrix * corrected, axis=1), 2e-3, scale=0)

    # The results also act on the curve through the slopes.
    direct = reference.backfit_matrix(slow, POINTS, **options)
    effects = direct + ([31, 1, 0] - direct @ slow.mix @ terms) @ matrix
    errors = fit.interval(POINTS, adjust={"bmi": 31, "site": "north"}).standard_error
    assert_close(errors, np.linalg.norm(effects * corrected, axis=1), 2e-3, scale=0)


def test_values_can_be_given_everywhere():
    fit, (_, adjust, terms) = fitted(), adjusted_study()
    at = {"site": "north", "bmi": 31}
    shift = ([31, 1, 0] - terms.mean(axis=0)) @ fit.coefficients.to_frame().estimate
    expected = fit.predict(POINTS) + shift
    assert_close(
        [fit.predict(POINTS, adjust=at), fit.interval(POINTS, adjust=at).estimate], [expected] * 2
    )
    assert_close(fit.scorer(adjust=at)(POINTS), expected, 1e-3)
    assert_close(fit.predict(POINTS, adjust=at, derivative=1), fit.predict(POINTS, derivative=1))
    each = fit.predict(fit.data.x, adjust=pd.DataFrame(adjust))
    assert_close(fit.residuals(), reference.Study.of(fit.data).pool_means(fit.data.z - each))
    assert np.isnan(fit.predict([0, 0], adjust={"site": ["east", None]})).tolist() == [False, True]

    # Far from the mean, the coefficients' own uncertainty dominates, in both kinds of limits.
    far = {"bmi": 100}
    resampled = fit.bootstrap([0], adjust=far, n_resamples=300, rng=0)
    assert fit.interval([0], adjust=far).standard_error == pytest.approx(
        75 * fit.coefficients["bmi"].standard_error, rel=0.1
    )
    assert resampled.standard_error == pytest.approx(
        fit.interval([0], adjust=far).standard_error, rel=0.2
    )
    assert resampled.coefficients["site[west]"].std() == pytest.approx(
        fit.coefficients["site[west]"].standard_error, rel=0.2
    )


@pytest.mark.parametrize("design", ["random", "homogeneous"])
def test_recovers_the_effects(design):
    study, adjust, _ = adjusted_study(3, 3000, design=design)
    table = poolrs.fit(PooledData(**study, adjust=adjust)).coefficients.to_frame()
    assert (np.abs(table.estimate - [0.2, -1, 0.5]) < 3 * table.standard_error).all()
    assert (table.high - table.low < 0.1).all()


def test_every_kind_of_table_gives_the_same_fit(tmp_path, capsys):
    study, adjust, _ = adjusted_study()
    frame, expected = pd.DataFrame({**study, **adjust}), fitted()
    frame.to_csv(tmp_path / "study.csv", index=False, sep=";", decimal=",")
    frame.to_parquet(tmp_path / "study.parquet")
    tables = (
        frame,
        pl.from_pandas(frame),
        pl.from_pandas(frame).cast({"site": pl.Categorical}),
        pa.table(frame),
    )
    studies = [PooledData.from_frame(table, adjust=["bmi", "site"], **NAMES) for table in tables]
    studies += [
        poolrs.read_table(tmp_path / name, adjust=["bmi", "site"], **NAMES)
        for name in ("study.csv", "study.parquet")
    ]
    for data in studies:
        assert poolrs.fit(data).summary() == expected.summary()

    model, options = (
        str(tmp_path / "model"),
        "--covariate x --response z --pool pools --adjust bmi site".split(),
    )
    assert main(["fit", str(tmp_path / "study.csv"), *options, "--save", model]) == 0
    text = capsys.readouterr().out
    assert text == expected.summary() + "\n"
    assert "site is compared with east" in text
    assert (
        main(
            [
                "predict",
                model,
                str(tmp_path / "study.parquet"),
                "--adjust",
                "site",
                "--output",
                str(tmp_path / "out.csv"),
            ]
        )
        == 0
    )
    assert_close(
        pd.read_csv(tmp_path / "out.csv").estimate,
        expected.predict(frame.x, adjust=frame[["site"]]),
    )


def test_a_stray_text_cell_does_not_turn_numbers_into_categories(tmp_path):
    study, adjust, _ = adjusted_study()
    frame = pd.DataFrame({**study, "bmi": adjust["bmi"].round().astype(object)})
    frame.loc[4, "bmi"] = "<15"
    frame.to_csv(tmp_path / "study.csv", index=False)
    with pytest.raises(PoolrsError, match="line 6.*detection limit"):
        poolrs.read_table(tmp_path / "study.csv", adjust="bmi", **NAMES)
    with pytest.raises(PoolrsError, match="mixes numbers with text, such as '<15' in row 4"):
        PooledData.from_frame(frame, adjust="bmi", **NAMES)


def test_a_categorical_type_sets_the_reference_and_may_hold_numbers():
    study, adjust, _ = adjusted_study()
    codes = pd.Series(adjust["site"]).map({"east": 1, "north": 2, "west": 3})
    column = codes.astype(pd.CategoricalDtype([9, 3, 1, 2])).rename("site")
    fit = poolrs.fit(PooledData(**study, adjust=column))
    assert (list(fit.coefficients), dict(fit.coefficients.reference_levels)) == (
        ["site[1]", "site[2]"],
        {"site": "3"},
    )
    assert fit.predict(0, adjust={"site": 2.0}) - fit.predict(
        0, adjust={"site": 3}
    ) == pytest.approx(fit.coefficients["site[2]"].estimate)


@pytest.mark.parametrize(
    ("typed", "rows", "message"),
    [("West.", [3, 9], "both 'West.' and 'west'"), ("*west*", [3], r"'\*west\*' only in pool")],
)
def test_a_mistyped_category_is_reported(typed, rows, message):
    study, adjust, _ = adjusted_study()
    adjust["site"] = adjust["site"].astype(object)
    adjust["site"][rows] = typed
    with pytest.warns(UserWarning, match=message):
        poolrs.fit(PooledData(**study, adjust=adjust))


def test_missing_values():
    study, adjust, _ = adjusted_study()
    mate = np.flatnonzero(study["pools"] == study["pools"][7])
    adjust["site"] = adjust["site"].astype(object)
    adjust["site"][mate] = [None, "south"]
    with pytest.raises(PoolrsError, match=f"site is missing .* row {mate[0]}"):
        PooledData(**study, adjust=adjust)
    with pytest.warns(poolrs.SparseDataWarning, match="Left out 2 of 300"):
        assert len(poolrs.fit(PooledData(**study, adjust=adjust, missing="drop")).coefficients) == 3


def test_saves_and_pickles(tmp_path):
    fit = fitted()
    fit.save(tmp_path / "fit")
    for copy in (poolrs.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert pickle.loads(pickle.dumps(copy.coefficients)) == fit.coefficients
        assert copy.predict(0, adjust={"site": "west"}) == fit.predict(0, adjust={"site": "west"})


def test_terms_that_the_pools_cannot_identify():
    study, adjust, _ = adjusted_study()
    first = np.zeros(300, dtype=bool)
    first[np.unique(study["pools"], return_index=True)[1]] = True
    for extra, message in [
        (np.full(300, 0.1), "extra is the same for everyone"),
        (["a"] * 300, "extra is the same for everyone"),
        (np.where(first, "f", "m"), r"extra\[m\] has the same mix in every pool"),
        (2 * adjust["bmi"] - study["x"], "extra is collinear with x and bmi"),
        (study["x"] ** 2, "Term 4 of adjust cannot be told apart from the curve"),
        (np.arange(300).astype(str), "299 of them for extra"),
        (np.ones(299), "x has 300 rows but extra has 299"),
    ]:
        with pytest.raises(PoolrsError, match=message):
            poolrs.fit(
                PooledData(**study, adjust={**adjust, "extra": extra}), degree=2, bandwidth=1
            )


def test_bad_requests():
    fit = fitted()
    for call, message in [
        (lambda: poolrs.fit(fit.data, method="product"), "cannot adjust.*'backfit'"),
        (
            lambda: fit.predict(0, adjust={"site": "south"}),
            "'south', a category that nobody.*'east', 'north', 'west'",
        ),
        (lambda: fit.predict(0, adjust={"age": 1}), "only for bmi, site"),
        (lambda: fit.predict(0, adjust=[20, 0, 1]), "by name"),
        (lambda: fit.predict([0, 1], adjust={"bmi": [1, 2, 3]}), "one for each"),
        (lambda: fit.interval([0, 1], adjust={"bmi": [1, 2]}), "one value for each name"),
    ]:
        with pytest.raises(PoolrsError, match=message):
            call()


def test_nhanes_can_be_adjusted_for_sex(nhanes_folder):
    with pytest.warns(poolrs.SparseDataWarning):
        data = poolrs.nhanes.read_pooled(
            nhanes_folder, "PCBPOL_I", analyte="LBC153LA", adjust="RIAGENDR"
        )
    expected = poolrs.read_table(
        nhanes_folder / "pcb153.csv",
        covariate="age",
        response="pcb153",
        pool="pool",
        volume="weight",
        weight="weight",
        adjust="sex",
    )
    assert_close(
        poolrs.fit(data).coefficients["RIAGENDR"], poolrs.fit(expected).coefficients["sex"], 1e-6
    )
