"""The compiled scorer against `predict`, which reads, checks and averages in the general way."""

import datetime
import pickle
from functools import cache
from types import MappingProxyType

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import poolrs
from gam_studies import make_frame
from poolrs import PoolrsError
from poolrs._base.errors import collected_warnings

START = np.datetime64("2020-01-01")
LONG = "a label of more than thirty-two bytes, and ünicode"
KINDS = ["a", "b", LONG]


@cache
def study():
    frame, rng = make_frame(n=640), np.random.default_rng(1)
    of_pools = lambda values: rng.choice(values, 160)[frame.pool]  # noqa: E731
    frame["site"], frame["kind"] = of_pools(12), of_pools(KINDS)
    frame["area"] = frame.site // 4
    frame["date"] = START + rng.integers(0, 1000, 640)
    frame["z"] *= np.exp(rng.normal(0, 0.3, 12))[frame.site]
    frame["positive"] = frame.z > frame.z.median()
    frame["never"] = frame.positive & (frame.kind != "b")
    # One group covers half of a range and of a cycle, and one combination has nobody.
    frame["hour"] = rng.uniform(0, np.where(frame.kind == "a", 12, 24))
    frame["shift"] = np.where(frame.kind == "a", "day", rng.choice(["day", "night"], 640))
    frame["short"] = frame.bmi.astype(np.float32) / 7
    return frame


@cache
def fitted(formula):
    families = {"z": "concentration", "y": "gaussian"}
    with collected_warnings():
        family = families.get(formula.split()[0], "binary")
        return poolrs.gam(formula, study(), pool="pool", family=family)


def rows(count, fault):
    """People like the study's. Some have a fault, which calls for NaN, a warning or an error."""
    rng = np.random.default_rng(2)
    frame = study().sample(count, replace=True, random_state=3).reset_index(drop=True)
    some = lambda: rng.random(count) < 0.15  # noqa: E731
    if fault == "missing":
        for name in ["age", "dose", "sex", "site", "date", "kind", "hour"]:
            frame[name] = frame[name].mask(some())
    elif fault == "beyond":
        for name, far in [("age", 95), ("bmi", 3), ("date", START + 2000), ("hour", 47)]:
            frame[name] = frame[name].mask(some(), far)
        frame["short"] = frame.short.astype(float).mask(some(), float(str(study().short.max())))
    elif fault == "unsupported":
        frame["kind"], frame["site"] = rng.choice(KINDS, count), frame.site.mask(some(), 99)
    elif fault == "impossible":
        frame["dose"], frame["age"] = frame.dose.mask(some(), -1), frame.age.mask(some(), np.inf)
    elif fault == "new":
        frame["sex"], frame["kind"] = frame.sex.mask(some(), "x"), frame.kind.mask(some(), "c")
    return frame


def outcome(call, *arguments, **options):
    """What a call gives or raises, and what it warns of."""
    with collected_warnings() as caught:
        try:
            found = call(*arguments, **options)
        except PoolrsError as error:
            found = str(error).replace("The table to score", "at")
    return found, [each for each in caught if "log-normal" not in each[0]]


def assert_alike(found, expected):
    assert found[1] == expected[1]
    assert type(found[0]) is type(expected[0])
    if isinstance(expected[0], str):
        assert found[0] == expected[0]
    else:
        assert np.shape(found[0]) == np.shape(expected[0])
        assert_allclose(found[0], expected[0], rtol=1e-11)


CASES = [
    ("z ~ s(age, by=sex) + s(bmi) + kind + dose", "mean", [], True),
    ("z ~ s(age, by=sex) + s(bmi) + kind + dose", "mean", ["bmi", "kind"], True),
    ("z ~ s(age, by=sex) + s(bmi) + kind + dose", "mean", ["sex"], False),
    ("z ~ s(age, by=sex) + s(bmi) + kind + dose", "p95", [], True),
    ("z ~ s(age, by=sex) + s(bmi) + kind + dose", ">3", [], True),
    ("z ~ s(age, by=sex) + s(bmi) + kind + dose", "geometric_mean", ["dose"], False),
    ("y ~ s(age, bmi) + s(short, by=dose) + C(region)", "mean", [], True),
    ("y ~ s(log(bmi)) + sqrt(dose) * sex + age + (1 | site)", "mean", [], True),
    ("z ~ s(hour, by=kind) + kind * shift + log(age)", "mean", [], True),
    ("z ~ s(hour, by=kind, period=24) + offset(log(dose))", "mean", [], True),
    ("z ~ s(date) + C(month(date))", "mean", [], True),
    ("z ~ s(day_of_year(date), period=365.25) + year(date)", "mean", ["year(date)"], True),
    ("z ~ s(age) + (1 | area/site)", "mean", [], True),
    ("z ~ s(age) + (1 | area/site)", "mean", ["area"], True),
    ("z ~ s(age) + (1 | area/site)", "mean", ["site"], True),
    ("z ~ s(age) + (1 | area/site)", "median", [], False),
    ("positive ~ age + sex + (1 | site)", "mean", [], True),
    ("positive ~ age + sex + (1 | site)", "mean", ["site"], True),
    ("positive ~ age + sex + (1 | site)", "mean", ["age"], False),
    ("never ~ s(age) + kind + dose", "mean", [], True),
]


@pytest.mark.parametrize(("formula", "statistic", "averaged", "is_compiled"), CASES)
def test_values_warnings_and_errors_are_those_of_predict(formula, statistic, averaged, is_compiled):
    fit, n_numbers = fitted(formula), 0
    for rule in ["nan", "clip", "raise"]:
        options = {"statistic": statistic, "out_of_bounds": rule}
        scorer = outcome(fit.scorer, average_over=averaged, **options)[0]
        parts = {name: None for name in averaged if "(" in name}
        for fault in [None, "missing", "beyond", "unsupported", "impossible", "new"]:
            frame = rows(530 if is_compiled else 20, fault)[list(scorer.columns)]
            expected = outcome(fit.predict, dict(frame) | parts, **options)
            assert_alike(outcome(scorer, frame), expected)
            n_numbers += 0 if isinstance(expected[0], str) else np.isfinite(expected[0]).sum()
            for row in frame.head(6 if is_compiled else 1).to_dict("records"):
                assert_alike(outcome(scorer, row), outcome(fit.predict, row | parts, **options))
        assert (scorer._compiled.model is not None) == is_compiled
    assert n_numbers > 5 * len(frame)


def stored(frame):
    """The same rows, in each way that a frame can hold them."""
    text = ["sex", "kind"]
    for dtype in [object, "category", "string[python]", "string[pyarrow]"]:
        yield frame.astype(dict.fromkeys(text, dtype))
    yield frame.astype({"kind": pd.CategoricalDtype(["unused", *KINDS[::-1]]), "region": "int8"})
    yield frame.convert_dtypes(dtype_backend="pyarrow")
    yield frame.assign(sex=" " + frame.sex, region=frame.region.astype(str))
    yield frame.set_index(["sex", "region"]).rename(columns=str.upper)
    polars = pl.from_pandas(frame)
    yield polars
    yield pl.concat([polars[:7], polars[7:]], rechunk=False).to_struct()
    yield polars.cast({"sex": pl.Categorical, "kind": pl.Enum(["unused", *KINDS])})
    arrow = pa.concat_tables(pa.table(each) for each in (frame[:3], frame[3:3], frame[3:]))
    for kind in [pa.string(), pa.large_string(), pa.string_view(), pa.dictionary("int8", "string")]:
        labels = pa.concat_arrays([pa.array(["c"], pa.string()), pa.array(frame.kind, pa.string())])
        yield arrow.drop_columns("kind").append_column("kind", labels.cast(kind)[1:])
    yield {name: each.to_numpy().repeat(2)[::2] for name, each in frame.items()}
    yield {name: np.array(each.fillna("").tolist()) for name, each in frame[text].items()} | {
        name: each.to_numpy(">f8") for name, each in frame.drop(columns=text).items()
    }
    yield MappingProxyType(frame.to_dict("list"))


@pytest.mark.parametrize("count", [5, 700])
def test_each_kind_of_frame_gives_the_same_bits(count):
    fit = fitted("z ~ s(age, by=sex) + kind + C(region)")
    frame, scorer = rows(count, "missing")[["age", "sex", "kind", "region"]], fit.scorer()
    expected = np.array([scorer(row) for row in frame.to_dict("records")])
    assert 0.3 * count < np.isfinite(expected).sum() < count
    for table in stored(frame):
        assert_array_equal(scorer(table), expected)
        assert_allclose(fit.predict(table), expected, rtol=1e-12)
    frame.loc[count - 1, "sex"] = "x"
    for table in stored(frame):
        with pytest.raises(PoolrsError, match="sex is 'x', a category that nobody"):
            scorer(table)


def test_many_rows_on_any_number_of_threads(tmp_path):
    frame = pd.concat([rows(1000, "beyond")[["age", "sex", "kind", "region"]]] * 200)
    (scorer := fitted("z ~ s(age, by=sex) + kind + C(region)").scorer()).save(tmp_path / "model")
    expected = np.tile(scorer(frame[:1000]), 200)
    for n_jobs in (1, 2):
        assert_array_equal(poolrs.load(tmp_path / "model", n_jobs=n_jobs)(frame), expected)
    assert_array_equal(pickle.loads(pickle.dumps(scorer))(frame), expected)


@pytest.mark.parametrize(
    "changes",
    [
        {"age": 40},
        {"age": np.float32(40.5), "region": np.int64(2)},
        {"age": "40.5", "region": "02"},
        {"age": None},
        {"age": 10**400},
        {"age": "old"},
        {"age": np.timedelta64(40, "D")},
        {"age": np.array([40.0])},
        {"age": [[30, 40], [50, 60]]},
        {"age": []},
        {"age": [30, 40], "sex": ["f", "m", "f"]},
        {"sex": ("f", "m")},
        {"sex": " f"},
        {"sex": "NA"},
        {"sex": pd.NA},
        {"sex": b"f"},
        {"region": 2.0},
        {"region": True},
        {"region": 2.5},
    ],
)
def test_a_mapping_may_hold_whatever_predict_takes(changes):
    fit, row = fitted("z ~ s(age, by=sex) + kind + C(region)"), {"age": 30.5, "sex": "m"}
    row, scorer = row | {"kind": "a", "region": 3} | changes, fit.scorer()
    for _ in range(2):  # the second time, a label is remembered
        assert_alike(outcome(scorer, row), outcome(fit.predict, row))


def test_one_moment_is_scored_by_its_own_clock():
    fit = fitted("z ~ s(date) + C(month(date))")
    utc, scorer = datetime.datetime(2021, 3, 1, 1, tzinfo=datetime.timezone.utc), fit.scorer()
    west = utc.astimezone(datetime.timezone(datetime.timedelta(hours=-5)))
    for moment, clock in [(utc, "2021-03-01 01:00"), (west, "2021-02-28 20:00")]:
        assert scorer({"date": moment}) == pytest.approx(fit.predict({"date": clock}), rel=1e-12)


def test_a_site_keeps_its_own_area():
    with pytest.raises(PoolrsError, match="Each site has its own area"):
        fitted("z ~ age + area + (1 | area/site)").scorer(average_over="area")


def test_a_lazy_polars_query(tmp_path):
    scorer = fitted("z ~ s(age, by=sex) + kind + C(region)").scorer()
    frame = rows(2000, "missing")[["dose", *scorer.columns]]
    frame.to_parquet(tmp_path / "people.parquet", row_group_size=600)
    estimate = pl.struct(scorer.columns).map_batches(scorer, pl.Float64, is_elementwise=True)
    query = pl.scan_parquet(tmp_path / "people.parquet").with_columns(estimate=estimate)
    query.sink_parquet(tmp_path / "scored.parquet")
    expected = scorer(frame)
    assert np.isfinite(expected).sum() > 1000
    for scored in (query.collect(), pl.read_parquet(tmp_path / "scored.parquet")):
        assert_array_equal(scored["estimate"], expected)
    assert query.filter(pl.col("dose") > 9).collect().is_empty()


def test_a_dask_frame_on_a_local_cluster():
    distributed = pytest.importorskip("distributed")
    import dask.dataframe as dd

    scorer = fitted("z ~ s(age, by=sex) + kind + C(region)").scorer()
    frame = rows(2400, "missing")[list(scorer.columns)].assign(row=range(2400))
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster):
        people = dd.from_pandas(frame, npartitions=4)
        people = people[people.row >= 600]  # which leaves one partition empty
        scored = people.map_partitions(
            lambda part: part.assign(estimate=scorer(part)),
            meta={**people.dtypes, "estimate": float},
        )
        found = scored.compute().estimate
        with pytest.raises(PoolrsError, match="map_partitions"):
            scorer(people)
    assert found.count() > 1000
    assert_array_equal(found, scorer(frame)[600:])
