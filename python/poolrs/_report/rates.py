"""Figures of a prevalence. Single pools read only 0 or 1, so they are shown in bins."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.validation import BoolArray, FloatArray, IntArray
from .curves import Curve
from .style import COLOURS, GREY, VERMILION, finish, mark_edge

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROOM_FOR_LIMITS, _MOST_ROOM = 2, 5
"""An axis shows any upper limit up to so many times the highest estimate; and that estimate's own
limit, and the observed rates, up to so many."""
_ROOM_FOR_LEGEND = 1.6
_PALE_BLUE = "#BFDCEC"
_AREAS = (10, 50)
"""Of the points for the fewest individuals and for the most."""


class Observed(NamedTuple):
    """The rate in each bin along a curve, with its 95% confidence interval."""

    x: NDArray[Any]
    rate: FloatArray
    """NaN if every pool is positive."""
    low: FloatArray
    high: FloatArray
    individuals: FloatArray
    groups: IntArray
    """The curve that the bin belongs to, or -1."""
    label: str


def axis_end(estimates: FloatArray, limits: FloatArray, points: FloatArray | None = None) -> float:
    """End an axis of rates before some upper limits or points would squeeze the estimates flat."""
    known = np.isfinite(estimates + limits)
    if not known.any():
        return 1.0
    estimates, limits = estimates[known], limits[known]
    peak = estimates.max() or np.median(limits)  # with no positives, there are only limits
    wanted = np.append([] if points is None else points, limits[estimates.argmax()])
    ends = min(limits.max(), _ROOM_FOR_LIMITS * peak), min(np.nanmax(wanted), _MOST_ROOM * peak)
    narrowest = min(_ROOM_FOR_LIMITS * limits.min(), limits.max())  # or a band would fill the axes
    return 1.06 * float(max(peak, narrowest, *ends)) or 1.0


def draw_observed(ax: "Axes", observed: Observed, curves: Sequence[Curve]) -> None:
    """Draw the bins behind the curves, on an axis that suits the curves."""
    x, rate, low, high, individuals, groups, label = observed
    estimates = np.concatenate([curve.estimate for curve in curves])
    limits = [curve.limits[1] if curve.limits else curve.estimate for curve in curves]
    top = axis_end(estimates, np.concatenate(limits), rate)
    top = max(top, _ROOM_FOR_LEGEND * estimates[np.isfinite(estimates)].max(initial=0))
    if ax.get_yscale() == "log":
        bottom = max(ax.get_ylim()[0], np.nanmin(estimates[estimates > 0], initial=top) / 10)
        if (is_under := rate < bottom).any():
            mark_edge(ax, x[is_under], "v", 0, f"{is_under.sum():,} below the axis")
    else:
        bottom = -0.03 * top  # leaves room for the points at zero
    is_alone = len(curves) == 1
    colours = np.array(
        [GREY if is_alone or at < 0 else COLOURS[at % len(COLOURS)] for at in groups]
    )
    if is_alone:  # among several curves they would be a thicket
        own = (rate != 0) | (high < top)  # a few negatives would span the axis, and say nothing
        ax.vlines(x[own], low[own], high[own], color=GREY, linewidth=0.7, alpha=0.4, zorder=1)
    areas = np.maximum(_AREAS[1] * individuals / individuals.max(initial=1), _AREAS[0])
    ax.scatter(x, rate, areas, colours, alpha=0.7, linewidths=0, zorder=2)
    ax.plot([], [], "o", color=GREY, markersize=4, label=label)
    if (is_over := ~(rate <= top)).any():
        mark_edge(ax, x[is_over], "^", 1, f"{is_over.sum():,} above the axis")
    ax.set_ylim(bottom, top)


def free_corner(
    observed: Observed, curves: Sequence[Curve]
) -> Literal["upper left", "upper right"]:
    """Choose a place for the legend. matplotlib would rather hide a point than part of a band."""
    x = np.concatenate([observed.x, *(curve.x for curve in curves)])
    y = np.nan_to_num(np.concatenate([observed.rate, *(curve.estimate for curve in curves)]))
    is_left = x < x.min() + (x.max() - x.min()) / 2
    left, right = (y[rows].max(initial=0) for rows in (is_left, ~is_left))
    return "upper left" if left <= right else "upper right"


class Places(NamedTuple):
    """The points of a surface that have data, such as the traps on a map."""

    across: NDArray[Any]
    up: NDArray[Any]
    has_positive: BoolArray | None
    """None unless pools read positive or negative."""

    def draw(self, ax: "Axes") -> None:
        """Draw them."""
        size = float(np.clip(40 / np.sqrt(len(self.up)), 2.2, 4.5))
        kinds = [(np.ones(len(self.up), dtype=bool), "white", size, "Sampled")]
        if (found := self.has_positive) is not None:
            kinds = [
                (~found, "white", size, "No positive pool"),
                (found, VERMILION, 4.5, "A positive pool"),
            ]
        for rows, colour, width, label in kinds:
            if rows.any():
                style: dict[str, Any] = {"markeredgecolor": "black", "markeredgewidth": 0.4}
                x, y = self.across[rows], self.up[rows]
                ax.plot(
                    x, y, "o", color=colour, markersize=width, label=label, clip_on=False, **style
                )


class BinnedResiduals(NamedTuple):
    """Pools in bins by their fitted chance of reading positive (Gelman and Hill, 2007, 5.6)."""

    x_label: str
    expected: FloatArray
    """The share of each bin's pools that should be positive, and then the share that were."""
    observed: FloatArray
    margins: FloatArray
    """How far apart chance leaves those, 19 times in 20."""

    def draw(self, ax: "Axes") -> None:
        """Draw it."""
        x, y, margins = 100 * np.array([self.expected, self.observed - self.expected, self.margins])
        ax.axhline(0, color="black", linewidth=0.8)
        label = "95% range, if the model is right"
        ax.vlines(
            x,
            -np.minimum(margins, x),
            np.minimum(margins, 100 - x),
            color=_PALE_BLUE,
            zorder=1,
            linewidth=5,
            label=label,
        )
        ax.plot(x, y, "o", color=GREY, markersize=4, label="Bins of pools")
        reach = np.abs([y, margins]).max(initial=0) or 1.0
        ax.set_ylim(-1.1 * reach, 1.55 * reach)  # leaves room for the legend
        ax.locator_params(nbins=6)
        finish(ax, f"{self.x_label}, %", "Positive pools, observed less fitted, %")
