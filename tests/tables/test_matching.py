"""Labelled data: rows with indexes, and columns with names."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import poolrs
from poolrs import PooledData, PoolrsError
from studies import assert_close

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "age": RNG.uniform(20, 60, 400),
        "bmi": RNG.uniform(18, 45, 400),
        "sex": RNG.choice(["f", "m"], 400),
        "pool": np.arange(400) // 2,
    }
)
FRAME["pcb"] = (FRAME.age / 2 + FRAME.bmi / 5).groupby(FRAME.pool).transform("mean")
SORTED = FRAME.sort_values("age")


def fitted(covariate, **options):
    data = PooledData.from_frame(FRAME, covariate=covariate, response="pcb", pool="pool", **options)
    return poolrs.fit(data, bandwidth=30)


CURVE, SURFACE, ADJUSTED = fitted("age"), fitted(["age", "bmi"]), fitted("age", adjust="bmi")
GAM = poolrs.gam("pcb ~ age + bmi", FRAME, pool="pool", family="gaussian")
STUDY = dict(FRAME.items())


@pytest.mark.parametrize(
    "call",
    [
        lambda other: PooledData(other.age, FRAME.pcb, FRAME.pool),
        lambda other: PooledData(other[["age", "bmi"]], FRAME.pcb, FRAME.pool),
        lambda other: PooledData({"age": FRAME.age, "bmi": other.bmi}, FRAME.pcb, FRAME.pool),
        lambda other: PooledData(FRAME.age, FRAME.pcb, FRAME.pool, weights=other.bmi),
        lambda other: PooledData(FRAME.age, FRAME.pcb, FRAME.pool, volumes=other.bmi),
        lambda other: PooledData(FRAME.age, FRAME.pcb, FRAME.pool, adjust=other[["sex"]]),
        lambda other: PooledData(FRAME.age, FRAME.pcb, FRAME.pool, adjust={"sex": other.sex}),
        lambda other: poolrs.pool(FRAME.age, other.bmi, size=2),
        lambda other: poolrs.assign_pools(FRAME.age, size=2, strata=other.sex),
        lambda other: poolrs.gam("pcb ~ age + bmi", STUDY | {"bmi": other.bmi}, pool="pool"),
        lambda other: ADJUSTED.predict(FRAME.age, adjust={"bmi": other.bmi}),
        lambda other: SURFACE.predict({"age": FRAME.age, "bmi": other.bmi}),
        lambda other: GAM.predict({"age": FRAME.age, "bmi": other.bmi}),
        lambda other: GAM.scorer()({"age": FRAME.age, "bmi": other.bmi}),
        lambda other: GAM.contrast(FRAME, other),
    ],
)
def test_reordered_indexes_are_reported(call):
    with pytest.warns(UserWarning, match=r"same labels in different rows.*reindex.*to_numpy"):
        call(SORTED)
    call(SORTED.reindex(FRAME.index))


@pytest.mark.parametrize(
    "index",
    [
        [f"id{row}" for row in range(400)],
        np.arange(400) % 200,
        pd.MultiIndex.from_product([range(200), ["a", "b"]]),
    ],
)
def test_any_kind_of_index(index):
    frame = FRAME.set_axis(index)
    with pytest.warns(UserWarning, match="indexes of x and z"):
        PooledData(frame.sort_values("age").age, frame.pcb, frame.pool)


def test_different_subsets_of_one_frame_are_reported():
    with pytest.warns(UserWarning, match="indexes of x and y"):
        poolrs.pool(FRAME.age.drop(3), FRAME.bmi.drop(300), size=2)


def test_indexes_that_say_nothing_are_matched_by_position():
    part = FRAME[FRAME.pool % 3 > 0]
    looked_up = FRAME.groupby("pool").pcb.first().loc[part.pool]
    for results in (part.pcb.reset_index(drop=True), looked_up, part.pcb.to_numpy()):
        assert PooledData(part.age, results, part.pool).z.tolist() == part.pcb.tolist()


POINTS = pd.DataFrame({"id": [7, 8], "BMI": [30.0, 25.0], " Age": [40.0, 30.0]})
TABLES = {
    "pandas": POINTS,
    "no other column": POINTS.drop(columns="id"),
    "polars": pl.from_pandas(POINTS),
    "pyarrow": pa.Table.from_pandas(POINTS),
    "batch": pa.RecordBatch.from_pandas(POINTS),
    "mapping": POINTS.to_dict("list"),
    "records": POINTS.to_records(index=False),
}


@pytest.mark.parametrize("kind", TABLES)
def test_columns_are_found_by_name(kind):
    table, curve = TABLES[kind], CURVE.predict([40, 30])
    assert_close(SURFACE.predict(table), [26, 20], 1e-5)
    assert_close(GAM.predict(table), [26, 20], 1e-5)
    assert_close(SURFACE.bootstrap(table, n_resamples=2, rng=0).x, [[40, 30], [30, 25]])
    assert_close(CURVE.predict(table), curve)
    assert_close(CURVE.interval(table).estimate, curve)
    assert_close(CURVE.scorer()(table), curve, 1e-3)


def test_one_row_of_a_frame_is_read_by_name():
    points = POINTS.rename(columns=str.strip)
    for row in (points.iloc[0], next(points.itertuples())):
        assert SURFACE.predict(row) == pytest.approx(26)
        assert CURVE.scorer()(row) == pytest.approx(CURVE.predict(40), rel=1e-3)


def test_adjusted_columns_are_found_by_name():
    assert_close(ADJUSTED.predict([40, 30], adjust=POINTS[["BMI"]]), [26, 20], 1e-5)
    with pytest.warns(UserWarning, match=r"study's mean of bmi.*adjust=x\[\['bmi'\]\]"):
        assert_close(ADJUSTED.predict(POINTS), ADJUSTED.predict([40, 30]))


@pytest.mark.parametrize(
    ("predict", "columns"),
    [
        (CURVE.predict, ["years", "bmi"]),
        (CURVE.scorer(), ["years", "bmi"]),
        (SURFACE.predict, ["bmi", "years"]),
    ],
)
def test_an_absent_column_is_named(predict, columns):
    with pytest.raises(PoolrsError, match="no column 'age'. Its columns are"):
        predict(pd.DataFrame([[40, 30]], columns=columns))


def test_tables_that_cannot_be_matched():
    with pytest.raises(PoolrsError, match="Collect it first"):
        CURVE.predict(TABLES["polars"].lazy())
    with pytest.raises(PoolrsError, match="repeats a column name"):
        CURVE.predict(pd.concat([POINTS, POINTS], axis=1))


def test_columns_without_the_names_keep_their_places():
    assert_close(SURFACE.predict(pd.DataFrame([[40, 30]])), [26], 1e-5)
    assert_close(SURFACE.predict(pl.DataFrame(np.array([[40, 30]]))), [26], 1e-5)
    other = pd.DataFrame({"years": [40], "mass": [30]})
    unnamed = PooledData(FRAME[["age", "bmi"]].to_numpy(), FRAME.pcb, FRAME.pool)
    assert_close(poolrs.fit(unnamed, bandwidth=30).predict(other), [26], 1e-5)
    with pytest.warns(UserWarning, match="'years', 'mass', which were taken for age, bmi"):
        assert_close(SURFACE.predict(other), [26], 1e-5)
