"""The figures of a prevalence, and the check on the pools' sizes."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.collections import LineCollection, PathCollection

import poolrs

pyplot.switch_backend("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def traps(peak=0.01, n=3000, seed=0, power=1.0):
    """Species b has four times the rate of a, and is caught mostly late in the season."""
    rng = np.random.default_rng(seed)
    week, m, trap = rng.integers(24, 38, n), rng.integers(1, 51, n), rng.integers(0, 25, n)
    is_b = rng.random(n) < (week - 23) / 15
    rates = peak * np.exp(-(((week - 32) / 5) ** 2)) * np.where(is_b, 1, 0.25)
    y = 1 * (rng.random(n) < -np.expm1(-rates * 25 * (m / 25) ** power))
    place = {"east": trap % 5, "north": trap // 5}
    return pd.DataFrame(
        {"week": week, "m": m, "species": np.where(is_b, "b", "a"), "y": y, **place}
    )


def fitted(formula, data, **options):
    return poolrs.gam(formula, data, family="binary", size="m", **options)


def points(ax):
    (found,) = (each for each in ax.collections if isinstance(each, PathCollection))
    return np.array(found.get_offsets()).T


@pytest.mark.parametrize(("peak", "per", "unit"), [(0.01, 1000, "per 1,000"), (0.1, 100, "%")])
def test_a_curve_lies_over_the_weekly_table(peak, per, unit):
    data = traps(peak)
    fit = fitted("y ~ s(week)", data, sensitivity=0.95)
    (ax,) = fit.plot("week").axes
    table = poolrs.prevalence(data, result="y", size="m", by="week", per=per, sensitivity=0.95)
    np.testing.assert_allclose(points(ax), [table["week"], table["estimate"]], rtol=1e-9)
    x, curve = ax.lines[0].get_data()
    np.testing.assert_allclose(curve, per * fit.predict({"week": x}))
    assert ax.get_ylabel().endswith(unit)
    assert table["estimate"].max() < ax.get_ylim()[1] < 2.5 * curve.max()


def test_points_are_adjusted_as_the_curve_is():
    data = traps(0.03, 30_000)
    fit = fitted("y ~ s(week) + species", data)
    weeks, rates = points(fit.plot("week").axes[0])
    curve = 1000 * fit.predict({"week": weeks.round()})
    raw = poolrs.prevalence(data, result="y", size="m", by="week", per=1000)["estimate"]
    assert np.abs(np.log(rates / curve)).mean() < 0.06 < 0.15 < np.abs(np.log(raw / curve)).mean()


def test_residuals_are_binned_whatever_the_order_of_rows():
    data = traps().assign(m=lambda frame: np.where(frame.m > 25, 40, 10)).sort_values("y")
    fit = fitted("y ~ 1", data)
    ax = fit.plot_residuals()
    chances = 1 - (1 - fit.predict({}).item()) ** np.array([10, 40])
    shares, counts = data.groupby("m").y.mean(), data.groupby("m").size()
    np.testing.assert_allclose(ax.lines[1].get_data(), [100 * chances, 100 * (shares - chances)])
    (bars,) = (each for each in ax.collections if isinstance(each, LineCollection))
    tops = [segment[1, 1] for segment in bars.get_segments()]
    np.testing.assert_allclose(tops, 196 * np.sqrt(chances * (1 - chances) / counts))


def test_a_map_marks_the_traps():
    data = traps(n=500)
    ax = fitted("y ~ s(east, north)", data).plot("east").axes[0]
    marked = {line.get_label(): set(zip(*line.get_data(), strict=True)) for line in ax.lines}
    found = data.groupby(["east", "north"]).y.max()
    assert marked["A positive pool"] == set(found.index[found == 1])
    assert marked["No positive pool"] == set(found.index[found == 0]) != set()


@pytest.mark.parametrize("each", [None, "north"])
def test_no_labels_collide(each):
    data = traps().rename(columns={"y": "test_status_name"})
    data = data.assign(
        east=-121.3 + data.east / 1000, day=np.datetime64("2024-01-01") + 7 * data.week.to_numpy()
    )
    if each is None:
        figure = fitted("test_status_name ~ s(day) + species + s(east, north)", data).plot()
    else:
        options = {"each": each, "family": "binary", "size": "m"}
        figure = poolrs.gam_each("test_status_name ~ s(week)", data, **options).plot()
    figure.canvas.draw()
    texts = []
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        low, high = sorted(axis.get_view_interval())
        ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=False)
        texts += [axis.label, *(text for at, text in ticks if low <= at <= high)]
    boxes = [text.get_window_extent() for text in texts if text.get_text()]
    assert len(boxes) > 30
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def size_check(fit):
    summary = " ".join(fit.summary().split())
    found = re.search(r"twice the size gives ([\d.]+) times .*? \(p . ([\d.]+)\)", summary)
    return found and tuple(map(float, found.groups())), summary


@pytest.mark.parametrize(("power", "note"), [(0.6, "less often"), (1, None), (1.6, "more often")])
def test_the_check_on_sizes_finds_the_power(power, note):
    data = traps(0.02, 8000, power=power)
    (ratio, p_value), summary = size_check(fitted("y ~ s(week) + species", data))
    assert ratio == pytest.approx(2 ** (power - 1), rel=0.07)
    assert (p_value < 0.01) == ("Large pools are positive" in summary) == bool(note)
    assert not note or f"positive {note} than" in summary


def test_the_check_on_two_sizes_has_a_closed_form(tmp_path):
    data = {"m": [5, 40], "n": [900, 400], "y": [45, 100]}
    shares, pools = np.array([0.05, 0.25]), np.array(data["n"])
    hazards = -np.log1p(-shares)
    excess = np.log(hazards[1] / hazards[0] / 8)
    error = np.sqrt(np.sum(shares / (pools * (1 - shares) * hazards**2)))
    fitted("y ~ 1", data, count="n").save(tmp_path / "model.poolrs")
    (ratio, p_value), _ = size_check(poolrs.load(tmp_path / "model.poolrs"))
    assert ratio == round(np.exp(excess / 3), 2)
    assert p_value == pytest.approx(math.erfc(abs(excess) / error / 2**0.5), rel=0.1)


def test_sizes_that_cannot_be_checked():
    data = traps()
    by_species = data.assign(m=np.where(data.species == "a", 10, 40))
    for formula, study in [
        ("y ~ log(m)", data),
        ("y ~ week", data.assign(m=9)),
        ("y ~ species", by_species),
    ]:
        assert size_check(fitted(formula, study))[0] is None


def test_only_a_pool_that_matters_is_named():
    found = [0, 0, 0, 0, 0, 1, 4, 9, 12, 8, 3, 1]
    season = {"week": range(12), "m": [50] * 12, "n": [40] * 12, "y": found}
    assert "One pool moves" not in fitted("y ~ s(week)", season, count="n").summary()
    stray = season | {"y": [1, *found[1:]]}
    assert "Without pool 0," in " ".join(fitted("y ~ s(week)", stray, count="n").summary().split())
