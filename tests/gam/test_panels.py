"""What each panel draws, and each sentence says, against `predict`, `interval` and `contrast`."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import poolrs
from gam_studies import make_frame
from poolrs._gam.estimates.estimator import estimator_for
from poolrs._gam.fit import solved_of
from poolrs._gam.report.panels import term_panels

figures = pytest.importorskip("matplotlib.figure")
pytestmark = pytest.mark.filterwarnings("ignore:The pools' results")
every_kind = pytest.mark.parametrize(
    ("family", "statistic"),
    [("concentration", "mean"), ("concentration", "p90"), ("gaussian", "mean"), ("binary", "mean")],
)


@pytest.fixture(scope="module")
def frame():
    frame, rng = make_frame(n=900, size=3), np.random.default_rng(1)
    is_case = rng.random(900) < 0.1 + 0.08 * frame.dose
    return frame.assign(
        case=is_case.groupby(frame.pool).transform("max") * 1,
        date=(17_000 + rng.integers(0, 1500, 900)).astype("datetime64[D]"),
        sex=frame.sex.replace("f", "_f"),
    )


def fitted(terms, frame, family):
    response = {"concentration": "z", "gaussian": "y", "binary": "case"}[family]
    return poolrs.gam(f"{response} ~ {terms}", frame, pool="pool", family=family)


def drawn(fit, term, statistic="mean"):
    ax = figures.Figure().add_subplot()
    fit.plot(term, statistic=statistic, ax=ax)
    return ax


def per(family):
    """The prevalences here are drawn in percent."""
    return 100 if family == "binary" else 1


def assert_curve(ax, place, limits, per=1):
    assert np.isfinite(limits.estimate).all()
    assert_allclose(ax.lines[place].get_ydata() / per, limits.estimate)
    band = ax.collections[place].get_paths()[0].vertices[:, 1] / per
    count = len(limits.low)
    assert_allclose([band[1 : count + 1], band[: count + 1 : -1][1:]], [limits.low, limits.high])


@every_kind
@pytest.mark.parametrize(
    ("term", "column", "groups"),
    [
        ("s(age)", "age", [{}]),
        ("log10(bmi)", "bmi", [{}]),
        ("offset(log(bmi))", "bmi", [{}]),
        ("s(date)", "date", [{}]),
        ("s(month(date), period=12)", "month(date)", [{}]),
        ("s(age, by=sex)", "age", [{"sex": "_f"}, {"sex": "m"}]),
        ("age:sex:C(region)", "age", [{"sex": x, "region": y} for x in ("_f", "m") for y in "123"]),
    ],
)
def test_curves(frame, family, statistic, term, column, groups):
    fit = fitted(f"{term} + dose", frame, family)
    ax = drawn(fit, term, statistic)
    for place, group in enumerate(groups):
        at = {column: ax.lines[place].get_xdata(), **group}
        assert_curve(ax, place, fit.interval(at, statistic=statistic), per(family))
        label = ", ".join(group.values()) or "Estimate, with 95% CI"
        assert ax.get_legend().get_texts()[place].get_text() == label


@every_kind
def test_levels(frame, family, statistic):
    fit = fitted("C(region)*sex + dose", frame, family)
    for term, series in (("C(region)", [{}]), ("region:sex", [{"sex": "_f"}, {"sex": "m"}])):
        ax = drawn(fit, term, statistic)
        assert (ax.get_legend() is None) == (len(series) == 1)
        regions = [each.get_text() for each in ax.get_yticklabels()]
        for line, bars, group in zip(ax.lines, ax.collections, series, strict=True):
            limits = fit.interval({"region": regions, **group}, statistic=statistic)
            assert np.round(line.get_ydata()).tolist() == [0, 1, 2]
            assert_allclose(line.get_xdata() / per(family), limits.estimate)
            assert_allclose(
                np.array(bars.get_segments())[:, :, 0].T / per(family), [limits.low, limits.high]
            )


@every_kind
@pytest.mark.parametrize("terms", ["s(age, by=dose)", "s(age, by=dose) + s(dose)"])
def test_an_effect_that_varies(frame, family, statistic, terms):
    fit = fitted(terms, frame, family)
    ax = drawn(fit, "s(age, by=dose)", statistic)
    below, above = frame.dose.mean() + np.array([0, 1])
    if "s(dose)" in terms:
        below, above = np.quantile(frame.dose, [0.25, 0.75], method="nearest")
        assert f"at dose {above:g} against {below:g}" in " ".join(ax.get_ylabel().split())
    at, reference = ({"age": ax.lines[0].get_xdata(), "dose": each} for each in (above, below))
    assert_curve(ax, 0, fit.contrast(at, reference, statistic=statistic))
    assert list(ax.lines[1].get_ydata()) == [family != "gaussian"] * 2


@every_kind
@pytest.mark.parametrize("term", ["age:log(bmi):sex", "s(age, bmi, by=dose)"])
def test_surfaces(frame, family, statistic, term):
    fit = fitted(term, frame, family)
    panels = term_panels(estimator_for(solved_of(fit), statistic), None, None)
    for panel, sex in zip(panels, ("_f", "m"), strict=False):
        up, across = np.array(np.nonzero(np.isfinite(panel.heights)))[:, ::97]
        at = {"age": panel.across[across], "bmi": panel.up[up]}
        if "dose" in term:
            ends = ({**at, "dose": frame.dose.mean() + step} for step in (1, 0))
            expected = fit.contrast(*ends, statistic=statistic).estimate
        else:
            expected = per(family) * fit.predict({**at, "sex": sex}, statistic=statistic)
        assert len(expected) > 10
        assert_allclose(panel.heights[up, across], expected)
        panel.draw(figures.Figure().add_subplot())


@pytest.mark.parametrize("family", ["concentration", "binary"])
def test_a_date_axis_shows_dates(frame, family):
    fit = fitted("s(date) + date:age", frame, family)
    for term in fit.tests:
        ax = drawn(fit, term)
        ax.figure.draw_without_rendering()
        assert "2019" in [each.get_text() for each in ax.get_xticklabels()]


def test_a_curve_is_faded_between_field_seasons(frame):
    summers = frame[frame.date.dt.month.between(6, 9)]
    assert len(drawn(fitted("s(date)", summers, "gaussian"), "date").patches) == 4
    assert not drawn(fitted("s(date)", frame, "gaussian"), "date").patches


def words(fit):
    return " ".join(fit.summary().split())


@pytest.mark.parametrize(
    ("terms", "where", "group"),
    [("age + sex", ".", {}), ("age*sex", " where sex is _f.", {"sex": "_f"})],
)
def test_a_sentence_about_a_slope_is_a_contrast(frame, terms, where, group):
    fit = fitted(terms, frame, "concentration")
    ratio = fit.contrast({"age": 41, **group}, {"age": 40, **group}).estimate[0]
    assert re.findall(r"Each unit of (\w+) changes the mean by (\S+)%([^.]*\.)", words(fit)) == [
        ("age", f"{100 * (ratio - 1):+.3g}", where)
    ]


@pytest.mark.parametrize("other", ["s(age, by=sex)", "log(age)", "s(bmi, by=age)"])
def test_a_slope_that_is_part_of_an_effect_is_not_given_as_the_whole(frame, other):
    text = words(fitted(f"age + {other}", frame, "concentration"))
    assert "Each unit" not in text
    assert "age is only a part of the effect of age" in text
    assert ("where sex is _f" in text) == ("sex" in other)


def test_an_effect_at_a_zero_that_nobody_is_near_is_flagged(frame):
    text = words(fitted("year*dose", frame.assign(year=frame.date.dt.year), "concentration"))
    assert "Nobody's year is near 0" in text
    assert "Each unit of dose" not in text


def test_a_model_with_no_columns_scores_every_row(frame):
    fit, mean = fitted("1", frame, "gaussian"), np.full(900, frame.y.mean())
    averaged = fitted("sex", frame, "gaussian").scorer(average_over="sex")
    for estimate in (fit.scorer(), fit.predict, averaged):
        for table in (frame, dict(frame)):
            assert estimate(table).shape == (900,)
            assert_allclose(estimate(table), mean)
