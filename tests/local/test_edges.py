"""Zeros that are not quite zero, ends that are not quite the ends, and advice that fits."""

import datetime
import functools

import numpy as np
import pandas as pd
import pytest

import poolrs
from poolrs import DesignWarning, PooledData, PoolrsError
from studies import assert_close, make_study
from table_files import save

TRANSPORT_ZERO = 16.0**-65
STUDY = make_study(0, 300, sizes=(3,))


def marginal(first_volume):
    volumes = np.append(first_volume, np.ones(299))
    data = PooledData(**STUDY, volumes=volumes)
    return poolrs.fit(data, method="marginal", bandwidth=1).predict(STUDY["x"][:1])


@pytest.mark.parametrize("trace", [TRANSPORT_ZERO, 5.4e-79, 1e-300, 0.1 + 0.2 - 0.3, -1e-17])
def test_a_trace_of_volume_is_none(trace):
    assert_close(marginal(trace), marginal(0))


def test_a_slight_share_is_reported_where_it_is_a_divisor():
    with pytest.warns(DesignWarning, match="gave only 5e-07 of pool"):
        marginal(1e-6)
    assert abs(marginal(0.1)[0]) < 2


def test_a_transport_zero_is_zero_in_any_role():
    in_first = STUDY["pools"] == 0
    with pytest.raises(PoolrsError, match="zero for every member of pool 0"):
        PooledData(**STUDY, volumes=np.where(in_first, TRANSPORT_ZERO, 1))
    assert PooledData(**STUDY, weights=np.where(in_first, TRANSPORT_ZERO, 1)).weights.min() == 0
    study = STUDY | {"dose": np.where(np.arange(300) % 2, TRANSPORT_ZERO, 1)}
    gam = functools.partial(poolrs.gam, data=study, pool="pools", family="gaussian")
    assert gam("z ~ C(dose)").coefficients.reference_levels == {"dose": "0"}
    with pytest.raises(PoolrsError, match="dose"):
        gam("z ~ log(dose)")


@pytest.mark.parametrize(("fitted", "asked"), [(np.float64, np.float32), (np.float32, np.float64)])
def test_the_ends_of_the_range_survive_float32(fitted, asked):
    # float32 rounds the first pair outwards, and the second inwards.
    ends = np.array([0.7, 2.2] if asked is np.float32 else [0.1, 2.3])
    assert float(ends.astype(asked)[0]) < float(ends.astype(fitted)[0])
    assert float(ends.astype(asked)[1]) > float(ends.astype(fitted)[1])
    x = np.linspace(*ends, 200)
    study = {"x": x.astype(fitted), "w": np.roll(x, 70).astype(fitted), "z": 2 * x}
    curve = poolrs.fit(PooledData(study["x"], study["z"]), bandwidth=1)
    surface = poolrs.fit(PooledData({"x": study["x"], "w": study["w"]}, study["z"]), bandwidth=3)
    gam = poolrs.gam("z ~ s(x)", study, family="gaussian")
    points = ends.astype(asked)
    in_place = points.copy()
    for found in (
        curve.predict(points),
        curve.predict(points, out_of_bounds="raise"),
        curve.interval(points).estimate,
        curve.scorer()(points),
        curve.scorer()(in_place, out=in_place),
        [curve.scorer()(point) for point in (points[0], float(points[1]))],
        curve.scorer(out_of_bounds="raise")(points),
        surface.predict({"x": points, "w": points}),
        gam.predict({"x": points}),
        gam.scorer()({"x": points}),
    ):
        assert_close(found, 2 * ends, 1e-3)
    beyond = (ends + np.array([-1e-5, 1e-5])).astype(asked)
    assert np.isnan([curve.predict(beyond), curve.scorer()(beyond)]).all()


def test_an_end_as_float32_prints_it():
    x = np.linspace(0.70045104, 2, 50)
    assert poolrs.fit(PooledData(x, x), bandwidth=1).predict(0.700451) == pytest.approx(x[0])


def test_dates_to_adjust_for_are_called_dates():
    with pytest.raises(PoolrsError, match="holds dates"):
        PooledData(**STUDY, adjust={"day": pd.date_range("2001-02-03", periods=300).date})


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%B %d %Y", "%Y-%m-%dT%H:%M", "%H:%M"]
)
def test_a_column_of_dates_is_called_one(tmp_path, form):
    rows = [f"{datetime.datetime(2001, 2, day):{form}},{day}" for day in range(1, 9)]
    with pytest.raises(PoolrsError, match="holds dates or times. Convert"):
        poolrs.read_table(save(tmp_path, "\n".join(["x,z", *rows])), covariate="x", response="z")


def test_the_advice_fits_the_column():
    dates = pd.Series(pd.date_range("2001-02-03", periods=4))
    for column, advice in [
        (dates, "holds dates"),
        (dates.dt.date, "holds dates"),
        (dates.dt.tz_localize("UTC"), "holds dates"),
        (dates - dates[0], "holds dates"),
        (pd.Series(["male", "female"] * 2), "whole column is text"),
        (pd.Series([1, 2, 3, dates[0]]), "Correct that"),
        (pd.Series(["1", "2", "3", "2001-02-03"]), "Correct that"),
    ]:
        with pytest.raises(PoolrsError, match=advice):
            PooledData(column, [1, 2, 3, 4])
        with pytest.raises(PoolrsError, match=advice):
            PooledData.from_frame(pd.DataFrame({"x": column, "z": 1}), covariate="x", response="z")


@pytest.mark.parametrize("bandwidth", ["cv", 1])
@pytest.mark.parametrize(("times", "plus"), [(1, 0), (-12, 2015)])
def test_collinear_covariates_are_named(times, plus, bandwidth):
    x = {"age": STUDY["x"], "copy": times * STUDY["x"] + plus}
    with pytest.raises(PoolrsError, match="copy is collinear with age.*Leave one out"):
        poolrs.fit(PooledData(**STUDY | {"x": x}), bandwidth=bandwidth)


def test_a_covariate_that_is_the_sum_of_two_is_named():
    a, b = STUDY["x"], np.roll(STUDY["x"], 1)
    with pytest.raises(PoolrsError, match="total is collinear with a and b"):
        poolrs.fit(PooledData(**STUDY | {"x": {"a": a, "b": b, "total": a + b}}), method="product")


def test_integers_of_32_bits_as_numpy_1_makes_on_windows(monkeypatch):
    def narrowed(function):
        def call(*arguments, **options):
            result = function(*arguments, **options)
            is_wide = "dtype" in options or getattr(arguments[0], "dtype", None) == np.int64
            return result if is_wide or result.dtype != np.int64 else result.astype(np.int32)

        return call

    study = STUDY | {"pools": 2 * STUDY["pools"], "site": 2 * (STUDY["pools"] % 12)}

    def run():
        data = PooledData(study["x"], study["z"], study["pools"])
        gam = poolrs.gam("z ~ x + C(site)", study, pool="pools", family="gaussian")
        return [
            *poolrs.fit(data, bandwidth=1).interval([0, 1]).low,
            *gam.means(["site"])["low"],
            *poolrs.assign_pools(study["x"], size=4, strata=study["site"], rng=0),
        ]

    expected = run()
    for name in ("cumsum", "arange", "full"):
        monkeypatch.setattr(np, name, narrowed(getattr(np, name)))
    assert run() == expected
