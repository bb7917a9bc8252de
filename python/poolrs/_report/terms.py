"""Figures of a model's terms, a panel for each."""

import math
import textwrap
from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .._base.errors import PoolrsError
from .._base.extras import require
from .._base.validation import BoolArray, FloatArray, IntArray
from .curves import Curve, draw_curves
from .rates import Observed, Places, axis_end, draw_observed, free_corner
from .style import COLOURS, GREY, VERMILION, finish, in_legend, mark_edge, new_axes, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANEL_INCHES = (4.4, 3.5)
_LOGARITHMIC_TICKS = {3: (), 6: (1, 1.5, 2, 3, 5, 7), 20: (1, 2, 3, 5), 400: (1, 2, 5)}
"""The ticks in each decade, by the ratio of an axis's ends. With none, they are evenly spaced."""
_WIDE_GAP, _USUAL_GAPS = 0.03, 10
"""A gap between dates is long past this share of their range, and so many times the usual gap."""
_LONGEST_LEGEND = 12
_LONGEST_LABEL = 36
"""The characters that fit along a panel's side."""


class Panel(Protocol):
    """Something to draw in one pair of axes."""

    def draw(self, ax: "Axes") -> None:
        """Draw it."""


class Marks(NamedTuple):
    """A point for each pool."""

    x: FloatArray
    y: FloatArray
    groups: IntArray
    """The curve that all of the pool's members belong to, or -1."""
    label: str
    sides: FloatArray
    """1 where the result is below a limit, and -1 where it is above one."""


class Curves(NamedTuple):
    """Curves with their limits, over the pools."""

    x_label: str
    y_label: str
    curves: Sequence[Curve]
    marks: Marks | None = None
    log_x: bool = False
    log_y: bool = False
    baseline: float | None = None
    """The height that means no effect."""
    legend_title: str | None = None
    rug: NDArray[Any] | None = None
    """Where the study has people, which is shown if the pools are not."""
    observed: Observed | None = None
    """In place of `marks`, for a prevalence."""

    def draw(self, ax: "Axes") -> None:
        """Draw it."""
        curves = [_on_the_axis(curve, self.log_y) for curve in self.curves]
        draw_curves(ax, curves)
        if self.baseline is not None:
            ax.axhline(self.baseline, color="black", linewidth=0.8)
        if self.log_x:
            make_logarithmic(ax, "x")
        if self.log_y:
            make_logarithmic(ax, "y")
        if self.marks is not None:
            heights = np.concatenate([curve.estimate for curve in curves])
            _draw_marks(ax, self.marks, heights, coloured=len(self.curves) > 1)
        elif self.observed is not None:
            draw_observed(ax, self.observed, curves)
        elif self.rug is not None:
            x, edge = self.rug[thinned(np.arange(len(self.rug)))], ax.get_xaxis_transform()
            ends = ax.get_ylim()  # vlines would count its heights among the data
            ax.vlines(x, 0, 0.02, color=GREY, linewidth=0.5, alpha=0.5, transform=edge)
            ax.set_ylim(ends)
            _limit_bands(ax, self.curves, self.baseline)
        if self.rug is not None and self.rug.dtype.kind == "M":
            _fade_gaps(ax, self.rug)
        elif self.rug is not None and not self.log_x and not np.any(self.rug % 1):
            ax.locator_params("x", integer=True, steps=[1, 2, 5, 10])  # there is no week 27.5
        if len(self.curves) > _LONGEST_LEGEND:  # the colours would repeat, and hide the curves
            for line in ax.lines[: len(self.curves)]:
                line.set_label(f"_{line.get_label()}")
        _show_dates(ax.xaxis, self.curves[0].x)
        finish(ax, self.x_label, fitted_in(self.y_label), self.legend_title)
        if self.observed is not None and not self.log_y and (legend := ax.get_legend()):
            legend.set_loc(free_corner(self.observed, curves))


def _on_the_axis(curve: Curve, log: bool) -> Curve:
    """Put a curve's one finite limit in its place, if it is infinite or zero on a log axis."""
    if curve.limits is None or not (sides := _off_the_axis(curve.estimate, log)).any():
        return curve
    word, limit = ("upper", curve.limits[1]) if sides.max() > 0 else ("lower", curve.limits[0])
    return Curve(f"{curve.label.split(', with')[0]}: {word} bound", curve.x, limit)


def _off_the_axis(values: FloatArray, log: bool) -> IntArray:
    """Give 1 for a value that lies below any axis, -1 for one above, and otherwise 0."""
    return np.asarray(1 * ((values == 0) & log) - (values == np.inf))


class Series(NamedTuple):
    """A category that tells apart the points on one row."""

    name: str
    levels: Sequence[str]
    codes: IntArray


class Levels(NamedTuple):
    """A mean with its limits for each category."""

    name: str
    value_label: str
    levels: Sequence[str]
    estimate: FloatArray
    low: FloatArray
    high: FloatArray
    log: bool
    series: Series | None = None
    """With this, `levels` repeat."""
    is_rate: bool = False

    def draw(self, ax: "Axes") -> None:
        """Draw it."""
        rows = {level: place for place, level in enumerate(dict.fromkeys(self.levels))}
        title, names, codes = self.series or (
            None,
            [""],
            np.zeros(len(self.levels), np.int64),
        )
        places = np.array([rows[level] for level in self.levels], dtype=np.float64)
        places += (codes - (len(names) - 1) / 2) * 0.7 / len(names)
        sides = _off_the_axis(self.estimate, self.log)
        for code, (name, colour, marker) in enumerate(zip(names, COLOURS, "osD^vPX", strict=False)):
            for side, ends, arrow in ((1, self.high, "<"), (-1, self.low, ">")):
                own = (codes == code) & (sides == side) & (ends > 0) & np.isfinite(ends)
                if own.any():
                    ax.plot(ends[own], places[own], arrow, color=colour, fillstyle="none")
            own = (codes == code) & (sides == 0)
            ax.hlines(places[own], self.low[own], self.high[own], color=colour, linewidth=1.8)
            ax.plot(
                self.estimate[own],
                places[own],
                marker,
                color=colour,
                markersize=5,
                label=in_legend(name),
            )
        for side, arrow, word in ((1, "<", "Upper"), (-1, ">", "Lower")):
            if (sides == side).any():
                ax.plot([], [], arrow, color=GREY, fillstyle="none", label=f"{word} bound only")
        size = float(np.clip(200 / len(rows), 2, 10))
        ax.set_yticks(range(len(rows)), list(rows), fontsize=size, parse_math=False)
        ax.set_ylim(len(rows) - 0.5, -0.5)
        if self.log:
            make_logarithmic(ax, "x")
        else:
            ax.locator_params("x", nbins=5)
            if self.is_rate:
                end = axis_end(self.estimate, self.high)
                ax.set_xlim(-0.03 * end, end)
        finish(ax, self.value_label, self.name, title)


class Contours(NamedTuple):
    """A surface, which is NaN where nobody is near."""

    names: tuple[str, str]
    value_label: str
    across: FloatArray
    up: FloatArray
    heights: FloatArray
    logs: tuple[bool, bool] = (False, False)
    """Whether each axis is logarithmic."""
    places: Places | None = None

    def draw(self, ax: "Axes") -> None:
        """Draw it."""
        shading = ax.contourf(self.across, self.up, self.heights, 12, cmap="viridis")
        ax.figure.colorbar(shading, ax=ax).set_label(fitted_in(self.value_label), parse_math=False)
        for which in (which for which, log in zip("xy", self.logs, strict=True) if log):
            make_logarithmic(ax, which)
        if self.places is not None:
            self.places.draw(ax)
        if not self.logs[0] and self.across.dtype.kind == "f":  # coordinates have many digits
            ax.locator_params("x", nbins=4)
        _show_dates(ax.xaxis, self.across)
        _show_dates(ax.yaxis, self.up)
        finish(ax, *self.names)
        if self.places is not None:  # within the axes, the legend would hide some
            above: dict[str, Any] = {"bbox_to_anchor": (0.5, 1), "borderaxespad": 0, "ncols": 2}
            ax.legend(loc="lower center", fontsize="small", frameon=False, **above)


class Residuals(NamedTuple):
    """Standardised residuals against the fit."""

    x_label: str
    marks: Marks
    log: bool

    def draw(self, ax: "Axes") -> None:
        """Draw it."""
        x, y = self.marks.x, self.marks.y
        ax.axhline(0, color="black", linewidth=0.8, zorder=3)
        if len(x) >= 45:
            bins = np.array_split(np.argsort(x, kind="stable"), min(len(x) // 15, 12))
            means = np.array([[np.median(x[rows]), y[rows].mean()] for rows in bins]).T
            ax.plot(*means, "o-", color=VERMILION, markersize=3, label="Mean by bin", zorder=4)
        if self.log:
            make_logarithmic(ax, "x")
        _draw_marks(ax, self.marks, np.array([-3.0, 3.0]), coloured=False)
        finish(ax, self.x_label, "Standardised residual")


class Distribution(NamedTuple):
    """The pools' normal scores, against those that log-normal people would give."""

    scores: FloatArray
    is_censored: BoolArray
    noun: str

    def draw(self, ax: "Axes") -> None:
        """Draw it."""
        order, count = np.argsort(self.scores), len(self.scores)
        # Of many pools, those in the tails say most.
        ends = np.r_[: min(count, 200), max(count - 200, 0) : count]
        ranks = np.union1d(thinned(np.arange(count)), ends)
        expected = np.array([NormalDist().inv_cdf((rank + 0.5) / count) for rank in ranks])
        ax.plot(expected[[0, -1]], expected[[0, -1]], color=VERMILION, label="Log-normal people")
        scores, is_censored = self.scores[order[ranks]], self.is_censored[order[ranks]]
        for rows, fill, label in [
            (~is_censored, "full", self.noun),
            (is_censored, "none", "Censored, as modelled"),
        ]:
            if rows.any():
                style: dict[str, Any] = {"markersize": 3.2, "markeredgewidth": 0.4, "alpha": 0.7}
                ax.plot(
                    expected[rows],
                    scores[rows],
                    "o",
                    color=GREY,
                    fillstyle=fill,
                    label=label,
                    **style,
                )
        finish(ax, "Expected normal score", "Log result, standardised")


def plot_panels(
    panels: Sequence[Panel], ax: "Axes | None", figure: "Figure | None" = None
) -> "Figure":
    """Draw one panel in the caller's axes, or any number in a figure, which is new by default."""
    if ax is not None:
        if len(panels) != 1:
            raise PoolrsError(
                f"ax holds one panel, but there are {len(panels)}. Name one term, or leave ax out."
            )
        panels[0].draw(new_axes(ax))
        whole: Any = ax.figure.figure
        return whole  # type: ignore[no-any-return]
    if figure is None:
        figure = require("matplotlib.pyplot", extra="plot", purpose="Plotting").figure(
            layout="constrained"
        )
    columns = len(panels) if len(panels) < 4 else min(math.ceil(math.sqrt(len(panels))), 4)
    rows = math.ceil(len(panels) / columns)
    figure.set_size_inches(_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows)
    for place, panel in enumerate(panels, start=1):
        panel.draw(figure.add_subplot(rows, columns, place))
    return figure


def _fade_gaps(ax: "Axes", seen: NDArray[Any]) -> None:
    """Fade the curves where the study has nobody for long, as between two field seasons."""
    gaps = np.diff(seen).astype(np.float64)
    least = max(_WIDE_GAP * gaps.sum(), _USUAL_GAPS * np.median(gaps)) if len(gaps) else 0
    for at in np.flatnonzero(gaps > least):
        ax.axvspan(*seen[at : at + 2], color="white", alpha=0.75, linewidth=0, zorder=4.5)


def _limit_bands(ax: "Axes", curves: Sequence[Curve], baseline: float | None) -> None:
    """Keep a stretch of very wide limits from squeezing the curves flat."""
    scale = ax.yaxis.get_transform()
    rows = [(curve.estimate, *curve.limits) for curve in curves if curve.limits]
    heights = np.array([scale.transform(each) for each in np.hstack(rows)])
    if not (heights := heights[:, np.isfinite(heights).all(axis=0)]).size:
        return
    estimate, low, high = heights
    reach = max(np.ptp(estimate), 2 * np.median(high - low))
    shown = np.clip(heights, estimate.min() - reach, estimate.max() + reach)
    if reach > 0 and not np.array_equal(shown, heights):
        shown = np.append(shown, [] if baseline is None else scale.transform([baseline]))
        ends = np.array([shown.min(), shown.max()]) + 0.05 * np.ptp(shown) * np.array([-1, 1])
        ax.set_ylim(*scale.inverted().transform(ends))


def fitted_in(label: str, width: int = _LONGEST_LABEL) -> str:
    """Break a label into lines, but not within a unit such as "per 1,000"."""
    joined = label.replace(" per ", " per\N{NO-BREAK SPACE}")
    lines = textwrap.fill(joined, width, break_long_words=False)
    return lines.replace("\N{NO-BREAK SPACE}", " ")


def _show_dates(axis: Any, values: NDArray[Any]) -> None:
    """Give an axis of dates ticks that are few and short enough for a panel."""
    if values.dtype.kind == "M":
        from matplotlib import dates

        library: Any = dates
        locator = library.AutoDateLocator(minticks=3, maxticks=7)
        axis.set_major_locator(locator)
        axis.set_major_formatter(library.ConciseDateFormatter(locator))


def make_logarithmic(ax: "Axes", which: str) -> None:
    """Give an axis a logarithmic scale, with as many plain round numbers as fit."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    ratio = high / low
    marks = next((each for widest, each in _LOGARITHMIC_TICKS.items() if ratio < widest), (1,))
    axis.set_major_locator(LogLocator(subs=marks, numticks=6) if marks else MaxNLocator(5))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _draw_marks(ax: "Axes", marks: Marks, curve: FloatArray, *, coloured: bool) -> None:
    """Draw the pools on a scale that suits the curve, and count the outliers that lie off it."""
    scale = ax.yaxis.get_transform()
    with np.errstate(invalid="ignore"):
        is_placed = np.isfinite(marks.y) & ((marks.y > 0) | (ax.get_yscale() != "log"))
    heights = scale.transform(marks.y[is_placed])
    tails = np.quantile(heights, [0.01, 0.99], method="nearest") if len(heights) else heights
    bulk = np.append(tails, scale.transform(curve[np.isfinite(curve)]))
    reach = 0.25 * np.ptp(bulk) or 0.1 * abs(bulk[0]) or 1.0
    near = np.append(bulk, heights[(heights > bulk.min() - reach) & (heights < bulk.max() + reach)])
    drawn = np.clip(scale.transform(ax.dataLim.intervaly), bulk.min() - reach, bulk.max() + reach)
    low, high = min(near.min(), drawn[0]), max(near.max(), drawn[1])
    margin = 0.04 * (high - low) or reach
    bottom, top = scale.inverted().transform(np.array([low - margin, high + margin]))
    ax.set_ylim(bottom, top)

    every = np.flatnonzero(np.isfinite(marks.y))
    shown = thinned(every)
    label = (
        marks.label
        if len(shown) == len(every)
        else f"{marks.label} ({len(shown):,} of {len(every):,})"
    )
    style: dict[str, Any] = {
        "alpha": float(np.clip(8 / np.sqrt(len(shown) + 1), 0.2, 0.7)),
        "markersize": 3.2 if len(shown) < 500 else 2.2,
        "markeredgewidth": 0,
    }
    groups = marks.groups[shown] if coloured else np.full(len(shown), -1)
    hollow = {**style, "markeredgewidth": 0.7, "markersize": 4, "fillstyle": "none"}
    kinds = [(0, "o", label), (1, "v", "Below detection limit"), (-1, "^", "Above upper limit")]
    for side, marker, name in kinds:
        own, look = marks.sides[shown] == side, hollow if side else style
        for group in np.unique(groups[own]):
            rows, colour = (
                shown[own & (groups == group)],
                GREY if group < 0 else COLOURS[group % len(COLOURS)],
            )
            ax.plot(marks.x[rows], marks.y[rows], marker, color=colour, zorder=2, **look)
        if own.any():
            ax.plot([], [], marker, color=GREY, label=name, **look)
    edges = {"above": ("^", 1, marks.y > top), "below": ("v", 0, marks.y < bottom)}
    for word, (marker, edge, outside) in edges.items():
        if outside.any():
            x = marks.x[thinned(np.flatnonzero(outside))]
            mark_edge(ax, x, marker, edge, f"{outside.sum():,} {word} the axis")
