"""Dates, their parts, and curves whose ends meet."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import poolrs
from poolrs._inputs.date_parts import DatePart


def season(day):
    return np.exp(0.8 * np.cos(2 * np.pi * (day - 20) / 365.25))


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    days = np.sort(rng.integers(0, 2191, 1500)) + 16_801
    own = season(days) * 0.9 ** ((days - days[0]) / 365.25) * rng.gamma(25, 1 / 25, 1500)
    frame = pd.DataFrame({"date": days.astype("datetime64[D]"), "days": days, "own": own})
    frame = frame.assign(pool=np.arange(1500) // 3, sex=rng.choice(["f", "m"], 1500))
    return frame.assign(z=frame.groupby("pool").own.transform("mean"))


def fitted(terms, frame, **options):
    return poolrs.gam(f"z ~ {terms}", frame, pool="pool", **options)


def test_parts_agree_with_the_calendar():
    days = np.arange(-800, 22_000, 1.0)
    dates = [datetime.date(1970, 1, 1) + datetime.timedelta(each) for each in days]
    expected = [(x.year, x.month, x.isocalendar()[1], x.timetuple().tm_yday) for x in dates]
    parts = [DatePart(name, "d") for name in ("year", "month", "week", "day_of_year")]
    assert np.array_equal(np.transpose([part.of(days + 0.99) for part in parts]), expected)
    assert np.isnan(parts[0].of(np.array([np.nan]))).all()


def test_a_line_in_a_date_is_per_year(frame):
    fit = fitted("date + s(day_of_year(date), period=365.25)", frame)
    row = fit.coefficients["date"]
    assert row.low < 0.9 < row.high < row.low + 0.02
    by_day = fitted("days", frame).coefficients["days"].estimate
    assert_allclose(fitted("date", frame).coefficients["date"].estimate, by_day**365.25)
    assert "Each year of date changes the mean by -" in " ".join(fit.summary().split())


def test_a_date_in_an_interaction_has_its_zero_mid_study(frame):
    fit = fitted("date*sex", frame)
    middle = np.datetime64(int((frame.days.min() + frame.days.max()) // 2), "D")
    ratio = fit.contrast({"date": middle, "sex": "m"}, {"date": middle, "sex": "f"})
    assert_allclose(fit.coefficients["sex[m]"].estimate, ratio.estimate)
    assert f"date is {middle}" in " ".join(fit.summary().split())


def test_points_may_be_dates_of_any_kind_and_come_back_as_dates(frame):
    fit, day = fitted("s(date)", frame), datetime.date(2018, 7, 1)
    expected = fitted("s(days)", frame).predict({"days": (day - datetime.date(1970, 1, 1)).days})
    for given in (day, "2018-07-01", np.datetime64(day), pd.Timestamp(day), pd.Series([day])):
        assert_allclose(fit.predict({"date": given}), expected)
        assert_allclose(fit.scorer()({"date": given}), expected)
    assert fit.interval({"date": ["2018-07-01"]}).to_frame().date[0] == pd.Timestamp(day)
    assert fit.interval().x.dtype == np.dtype("datetime64[D]")
    assert fit.bootstrap(n_resamples=3, rng=0, n_jobs=1).x.dtype.kind == "M"
    assert "2018-01-01" in fit.summary()
    assert np.isnan(fit.scorer()({"date": ["2031-01-01", None]})).all()
    with pytest.raises(poolrs.PoolrsError, match=r"2016-01-0\d to 2021-12-.*first is 2031-01-01"):
        fit.predict({"date": "2031-01-01"}, out_of_bounds="raise")


def test_parts_are_columns_that_a_date_fills_in(frame, tmp_path):
    parts = frame.assign(yr=frame.date.dt.year, wk=frame.date.dt.isocalendar().week.astype(int))
    plain = fitted("C(yr, ref=2018) + s(wk)", parts)
    fitted("C(year(date), ref=2018) + s(week(date))", frame).save(tmp_path / "fit")
    fit = poolrs.load(tmp_path / "fit")
    assert fit.coefficients["year(date)[2020]"] == plain.coefficients["yr[2020]"]
    assert_allclose(fit.predict(frame), plain.predict(parts))
    assert_allclose(fit.predict({"week(date)": 30}), plain.predict({"wk": 30}))
    in_any_year = {"date": "2018-07-25", "year(date)": None}
    assert_allclose(fit.predict(in_any_year), plain.predict({"wk": 30}))
    assert_allclose(fit.means("year(date)")["estimate"], plain.means("yr")["estimate"])
    scorer = fit.scorer(average_over="year(date)")
    assert scorer.columns == fit.scorer().columns == ("date",)
    assert_allclose(scorer({"date": "2030-07-25"}), plain.predict({"wk": 30}))
    with pytest.raises(poolrs.PoolrsError, match=r"year\(date\) is '2030'"):
        fit.predict({"date": "2030-07-25"})


def test_bands_of_dates(frame):
    table = fitted("date", frame).means({"date": ["2018-01-01", "2020-01-01"]})
    assert list(table["date"]) == [
        "before 2018-01-01",
        "2018-01-01 to before 2020-01-01",
        "2020-01-01 and later",
    ]
    assert table["n_individuals"][0] == (frame.date < "2018-01-01").sum()


@pytest.mark.parametrize(
    "terms", ["days + s(days, period=365.25)", "date + s(date, period=365.25)"]
)
def test_a_cyclic_curve_repeats_and_finds_the_season(frame, terms):
    fit, at = fitted(terms, frame), frame[::40]
    truth = season(at.days) * 0.9 ** ((at.days - frame.days[0]) / 365.25)
    assert_allclose(fit.predict(at), truth, rtol=0.05)
    later = at.assign(days=at.days + 10 * 1461, date=at.date + pd.Timedelta(days=10 * 1461))
    ratios = fit.predict(later) / fit.predict(at)
    assert_allclose(ratios, ratios[0], rtol=1e-7)


def test_the_ends_of_a_cyclic_curve_meet_smoothly(frame):
    fit = fitted("s(month(date), by=sex, period=12)", frame)
    before, at, after = fit.predict({"month(date)": [12.99, 1, 1.01], "sex": "f"})
    assert abs(before - 2 * at + after) < 1e-3 * at
    assert_allclose(*fit.predict({"month(date)": [0, 12], "sex": "f"}))
    assert fit.tests["s(month(date), by=sex, period=12)"].absent < 1e-6


def test_a_season_with_no_data_gets_wide_limits(frame):
    fit = fitted("s(day_of_year(date), period=365.25)", frame[frame.date.dt.month.between(5, 9)])
    limits = fit.interval({"day_of_year(date)": [10, 200]})
    widths = np.log(limits.high / limits.low)
    assert widths[0] > 3 * widths[1]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("log(date)", "holds dates, which have no zero"),
        ("offset(date)", "holds dates"),
        ("year(sex)", "not a date"),
        ("s(days, period=1)", "3 or more places in its cycle"),
    ],
)
def test_what_dates_cannot_do(frame, terms, message):
    with pytest.raises(poolrs.PoolrsError, match=message):
        fitted(terms, frame)
