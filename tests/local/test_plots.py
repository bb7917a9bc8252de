import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import poolrs
from poolrs import PooledData, PoolrsError

AGE, PCB = r"cost in $ or $\frac", "$pcb_$"


def study(n=200, size=2):
    rng = np.random.default_rng(0)
    x = rng.uniform(20, 80, n)
    y = np.sin(x / 12) + rng.normal(0, 0.3, n)
    return poolrs.pool(pd.Series(x, name=AGE), pd.Series(y, name=PCB), size=size)


def drawn(ax):
    return {artist.get_label(): artist for artist in [*ax.lines, *ax.collections]}


@pytest.fixture(scope="module")
def fit():
    return poolrs.fit(study(), method="average")


@pytest.fixture
def ax():
    return Figure().subplots()


def test_the_curve_and_its_band(fit, ax):
    assert fit.plot(ax) is ax
    interval, artists = fit.interval(), drawn(ax)
    np.testing.assert_array_equal(artists["Estimate"].get_data(), [interval.x, interval.estimate])
    outline = artists["95% pointwise interval"].get_paths()[0].vertices
    assert set(outline[:, 1]) == {*interval.low, *interval.high}
    assert (ax.get_xlabel(), ax.get_ylabel()) == (AGE, PCB)


def test_each_pool_is_at_its_mean_covariate_with_its_spread(ax):
    rng = np.random.default_rng(1)
    x, pools, volumes = rng.uniform(0, 9, 90), np.arange(90) // 3, rng.uniform(1, 2, 90)
    volumes[::6] = 0
    z = rng.normal(size=30)[pools]
    data = PooledData(x, z, pools, volumes=volumes, weights=pools > 0)
    artists = drawn(poolrs.fit(data, method="marginal", bandwidth=5).plot(ax))
    members = [(pools == label) & (volumes > 0) for label in range(1, 30)]
    points = [(np.average(x[at], weights=volumes[at]), z[at][0]) for at in members]
    np.testing.assert_allclose(artists["Pools"].get_xydata(), points)
    spans = [segment[:, 0] for segment in artists["Range of members"].get_segments()]
    np.testing.assert_array_equal(spans, [(x[at].min(), x[at].max()) for at in members])


def test_a_sample_of_many_pools_is_drawn_and_declared(ax):
    poolrs.fit(study(5000), method="average", bandwidth=8).plot(ax)
    assert len(drawn(ax)["2,000 of 2,500 pools"].get_xdata()) == 2000


def test_an_outlier_is_marked_at_the_edge(ax):
    data = study(600)
    spiked = PooledData(data.x, np.where(data.pools == 150, 40, data.z), data.pools)
    poolrs.fit(spiked, method="average", bandwidth=10).plot(ax)
    assert ax.get_ylim()[1] < 5
    marked = drawn(ax)["1 above the axis"].get_xdata()
    np.testing.assert_allclose(marked, data.x[data.pools == 150].mean())


def test_no_pool_inside_the_axis_is_marked_as_off_it(ax):
    data = study(400)
    z = np.select([data.pools == 0, data.pools == 150], [4.5, 60], data.z)
    poolrs.fit(PooledData(data.x, z, data.pools), method="average", bandwidth=3).plot(ax)
    top, artists = ax.get_ylim()[1], drawn(ax)
    assert top > 4.5
    assert 4.5 in artists["Pools"].get_ydata()
    assert "1 above the axis" in artists


def test_compared_curves_can_show_their_intervals(fit, ax):
    poolrs.plot_fits([fit], ax, intervals=True)
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    limits = fit.interval(ax.lines[0].get_xdata())
    assert (heights.min(), heights.max()) == (limits.low.min(), limits.high.max())


def test_residuals(fit, ax):
    artists = drawn(fit.plot_residuals(ax))
    np.testing.assert_array_equal(artists["Pools"].get_ydata(), fit.residuals())
    # These pools are numbered by their covariate, and the first of six bins has 17.
    assert artists["Mean by bin"].get_ydata()[0] == pytest.approx(fit.residuals()[:17].mean())


def test_cross_validation(ax):
    cv = poolrs.cross_validate(study(), [0.01, 5, 10, 20], method="average")
    artists = drawn(cv.plot(ax))
    np.testing.assert_array_equal(artists["Degree 1"].get_ydata(), [np.nan, *cv.scores[1:]])
    assert artists["Too little data"].get_xdata().tolist() == [0.01]
    assert artists[f"Best: {cv.best:g}"].get_xdata()[0] == cv.best


def test_several_fits_differ_in_more_than_colour(fit, ax):
    fits = [fit, *(poolrs.fit(fit.data, method="product", bandwidth=h) for h in (10, 20))]
    lines = poolrs.plot_fits(fits, ax).lines[:3]
    labels = ["average", "product, degree 1, bandwidth 10", "product, degree 1, bandwidth 20"]
    assert [line.get_label() for line in lines] == labels
    assert len({line.get_linestyle() for line in lines}) == 3
    for line, each in zip(lines, fits, strict=True):
        np.testing.assert_array_equal(line.get_ydata(), each.predict(line.get_xdata()))


def test_fits_of_different_data_are_drawn_without_pools(fit, ax):
    other = poolrs.fit(study(100), method="average", bandwidth=15)
    assert list(drawn(poolrs.plot_fits({"All": fit, "Half": other}, ax))) == ["All", "Half"]


@pytest.mark.parametrize(
    "draw",
    [
        poolrs.Fit.plot,
        poolrs.Fit.plot_residuals,
        lambda fit: fit.cross_validation.plot(),
        lambda fit: poolrs.plot_fits({PCB: fit}),
    ],
)
def test_a_new_figure_renders_dollar_signs_as_text(fit, draw):
    ax, picture = draw(fit), io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(picture, format="svg")
    pyplot.close(ax.figure)
    assert AGE in picture.getvalue()


def test_bad_arguments(fit):
    for fits in ([], fit, [fit, 3], {}):
        with pytest.raises(PoolrsError, match="one or more fits"):
            poolrs.plot_fits(fits)
    with pytest.raises(PoolrsError, match="one matplotlib Axes"):
        fit.plot(Figure())
