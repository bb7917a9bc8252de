"""Dates from every frame and file, as days since 1970."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

import poolrs
from poolrs import PoolrsError
from poolrs._gam.fit import solved_of
from poolrs._inputs.dates import as_dates, as_days, date_texts

STAMPS = pd.Series(pd.date_range("2019-12-20", periods=40, freq="11D"))
DAYS = 18250.0 + 11 * np.arange(40)
Z = np.exp(np.arange(40) / 40 + np.random.default_rng(0).normal(0, 0.1, 40))


def read(data, terms="day", **options):
    (variable,) = solved_of(poolrs.gam(f"z ~ {terms}", data, **options)).data.columns.variables
    assert variable.is_date
    return variable.values


@pytest.mark.parametrize(
    "column",
    [
        STAMPS,
        STAMPS.dt.date,
        STAMPS.dt.tz_localize("Pacific/Auckland"),
        STAMPS.dt.to_period("D"),
        STAMPS.astype("timestamp[s][pyarrow]"),
        STAMPS.dt.date.astype("date32[pyarrow]"),
        pd.DatetimeIndex(STAMPS),
        STAMPS.to_numpy().astype("datetime64[D]"),
        STAMPS.to_numpy().astype("datetime64[ns]"),
        list(STAMPS.to_numpy()),
        list(STAMPS.dt.to_pydatetime()),
        STAMPS.astype(str),
        pl.Series(STAMPS),
        pl.Series(STAMPS).dt.date(),
        pl.Series(STAMPS).dt.replace_time_zone("America/Denver"),
        pa.chunked_array([STAMPS.dt.date]),
        pa.array(STAMPS.dt.tz_localize("Asia/Tokyo")),
    ],
)
def test_any_type_of_column(column):
    np.testing.assert_array_equal(read({"day": column, "z": Z}), DAYS)
    np.testing.assert_array_equal(as_days(column, "day"), DAYS)


@pytest.mark.parametrize(
    "form",
    "%Y-%m-%d|%Y/%m/%d|%d/%m/%Y|%m/%d/%Y|%d.%m.%Y|%m/%d/%y|%d.%m.%y|%d %b %Y|%d-%b-%y|%B %d, %Y"
    "|%d%b%Y|%Y-%m-%dT%H:%M:%SZ|%Y-%m-%d %H:%M:%S+05:30|%m/%d/%Y %I:%M %p|%d%b%Y:%H:%M:%S".split(
        "|"
    ),
)
def test_any_form_of_text(tmp_path, form):
    pd.DataFrame({"day": STAMPS.dt.strftime(form), "z": Z}).to_csv(path := tmp_path / "a.csv")
    np.testing.assert_array_equal(read(path, "s(day)"), DAYS)
    np.testing.assert_array_equal(read(path), DAYS)


@pytest.mark.parametrize("ending", ["xlsx", "parquet", "dta", "sav", "xpt"])
@pytest.mark.parametrize("hours", [0, 18])
def test_any_file(tmp_path, ending, hours):
    days = STAMPS + pd.Timedelta(hours=hours) if hours else STAMPS.dt.date
    frame, path = pd.DataFrame({"day": days, "z": Z}), str(tmp_path / f"a.{ending}")
    if ending in ("xlsx", "parquet"):
        (frame.to_excel if ending == "xlsx" else frame.to_parquet)(path)
    else:
        getattr(pyreadstat, f"write_{ending.replace('xpt', 'xport')}")(frame, path)
    np.testing.assert_array_equal(read(path), DAYS + hours / 24)


@pytest.mark.parametrize(
    ("code", "first", "step", "second"),
    [
        ("MONYY7.", 21915, 31, "2020-02-01"),
        ("WORDDATE.", 21915, 1, "2020-01-02"),
        ("DTDATE9.", 21915 * 86_400, 86_400, "2020-01-02"),
        ("E8601DZ.", 21915 * 86_400, 3600, "2020-01-01 01:00:00"),
        ("%tdDD/NN/CCYY", 21915, 1, "2020-01-02"),
        ("%tcCCYY-NN-DD_HH:MM", 21915 * 864e5, 6e4, "2020-01-01 00:01:00"),
        ("%tw", 3120, 53, "2021-01-08"),
        ("%tm", 720, 1, "2020-02-01"),
        ("%tq", 240, 1, "2020-04-01"),
    ],
)
def test_formats_that_pyreadstat_leaves_as_numbers(tmp_path, code, first, step, second):
    write = pyreadstat.write_dta if code[0] == "%" else pyreadstat.write_xport
    frame = pd.DataFrame({"day": first + step * np.arange(40.0), "z": Z})
    write(frame, path := str(tmp_path / "a"), variable_format={"day": code})
    days = read(path)
    assert (days[0], date_texts(days[1:2])) == (18262, [second])
    np.testing.assert_array_equal(
        poolrs.read_table(path, covariate="day", response="z").x, frame.day
    )


def test_an_order_is_never_guessed():
    frame = pd.DataFrame({"day": [f"{1 + at % 9}/{1 + at // 9}/2020" for at in range(40)], "z": Z})
    with pytest.raises(PoolrsError, match=r"'1/2/2020' in row 9.*date_order=\"dmy\" if the day"):
        read(frame)
    assert list(read(frame, date_order="dmy")[:2]) == [18262, 18263]
    assert list(read(frame, date_order="mdy")[:2]) == [18262, 18293]
    with pytest.raises(PoolrsError, match="Write the year first"):
        as_days("1/2/2020", "day", "ymd")
    assert as_days("1/2/2020", "day", "dmy") == 18293

    # A row that `where` leaves out still settles it.
    frame = frame.assign(lab="a")
    frame.loc[40] = "13/1/2020", 1.0, "b"
    assert read(frame, where={"lab": "a"})[1] == 18263
    with pytest.raises(PoolrsError, match="not a date with the month first"):
        read(frame, date_order="mdy")
    frame.loc[41] = "1/13/2020", 1.0, "b"
    with pytest.raises(PoolrsError, match="both '13/1/2020' in row 40.* '1/13/2020' in row 41"):
        read(frame)


@pytest.mark.parametrize("cell", ["2020-02-30", "soon", 43831, "2020-01-01 25:00"])
def test_a_stray_cell_is_named(cell):
    with pytest.raises(PoolrsError, match="in row 39.*not a date"):
        read({"day": [*STAMPS.astype(str)[:-1], cell], "z": Z})


def test_a_spreadsheet_that_swapped_some_dates():
    cells = [
        datetime.datetime(each.year, each.day, each.month) if each.day < 13 else f"{each:%d/%m/%Y}"
        for each in STAMPS
    ]
    with pytest.warns(UserWarning, match="swaps days and months"):
        read({"day": cells, "z": Z})


@pytest.mark.parametrize("labels", [["2011-12", "2009-10"], ["1.2.10", "1.2.11"]])
def test_labels_that_resemble_dates_stay_labels(labels):
    fit = poolrs.gam("z ~ wave", {"wave": labels * 20, "z": Z})
    assert list(fit.coefficients) == [f"wave[{max(labels)}]"]


def test_days_turn_back_into_dates():
    assert date_texts(np.array([18262, np.nan])) == ["2020-01-01", ""]
    assert date_texts(np.array([-0.25])) == ["1969-12-31 18:00:00"]
    moments = np.datetime64("1900-01-01T00:00:00") + 7_654_321 * np.arange(800)
    np.testing.assert_array_equal(as_dates(as_days(moments, "day")), moments)


def test_a_saved_model_keeps_its_dates(tmp_path):
    poolrs.gam("z ~ day", {"day": STAMPS.dt.strftime("%d/%m/%Y"), "z": Z}).save(tmp_path / "m")
    (variable,) = solved_of(poolrs.load(tmp_path / "m")).data.columns.variables
    assert variable.date_order == "dmy"


def test_dates_that_became_numbers():
    compact = {"SampleDate": STAMPS.dt.strftime("%Y%m%d").astype(int), "z": Z}
    np.testing.assert_array_equal(read(compact, "s(SampleDate)"), DAYS)
    with pytest.warns(UserWarning, match="such as 43819.*a spreadsheet's dates"):
        poolrs.gam("z ~ date", {"date": DAYS + 25569, "z": Z})
