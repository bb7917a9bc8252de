"""Figures of fits to one covariate."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.validation import FloatArray
from .._inputs.columns import Columns
from .._inputs.roles import Names
from .pools import Pools, draw_pools
from .style import BLUE, COLOURS, DASHES, VERMILION, finish, in_legend, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Curve(NamedTuple):
    """A line to draw, with its 95% limits if it has any."""

    label: str
    x: FloatArray
    estimate: FloatArray
    limits: tuple[FloatArray, FloatArray] | None = None


def draw_curves(ax: "Axes", curves: Sequence[Curve]) -> None:
    """Draw curves that differ in colour and dashes, with any limits that they have."""
    for curve, colour, dashes in zip(curves, cycle(COLOURS), cycle(DASHES)):
        style: dict[str, Any] = {"color": colour, "linestyle": dashes}
        ax.plot(
            curve.x, curve.estimate, label=in_legend(curve.label), linewidth=2, zorder=4, **style
        )
        if curve.limits is not None:
            ax.fill_between(curve.x, *curve.limits, color=colour, alpha=0.2, linewidth=0, zorder=3)


def plot_curve(curve: Curve, columns: Columns, results: FloatArray, ax: "Axes | None") -> "Axes":
    """Draw a curve and its pointwise interval over the pools' `results`."""
    ax = new_axes(ax)
    ax.plot(curve.x, curve.estimate, color=BLUE, linewidth=2, label=curve.label, zorder=4)
    if curve.limits is not None:
        label = "95% pointwise interval"
        ax.fill_between(
            curve.x, *curve.limits, color=BLUE, alpha=0.25, linewidth=0, label=label, zorder=3
        )
    pools = Pools.of(columns, columns.x)
    draw_pools(ax, pools, results[pools.codes], curve.estimate, spread=True)
    adjusted = ", ".join(variable.name for variable in columns.variables)
    return finish(
        ax,
        columns.names.covariate,
        columns.names.response + f" (adjusted for {adjusted})" * bool(adjusted),
    )


def plot_curves(
    curves: Sequence[Curve],
    names: Sequence[Names],
    study: tuple[Columns, FloatArray] | None,
    ax: "Axes | None",
) -> "Axes":
    """Draw several curves, over the pools and their results if the curves share a study."""
    ax = new_axes(ax)
    draw_curves(ax, curves)
    if study is not None:
        columns, results = study
        pools = Pools.of(columns, columns.x)
        heights = np.concatenate([curve.estimate for curve in curves])
        draw_pools(ax, pools, results[pools.codes], heights, spread=False)
    return finish(
        ax,
        " / ".join(dict.fromkeys(each.covariate for each in names)),
        " / ".join(dict.fromkeys(each.response for each in names)),
    )


def plot_residuals(columns: Columns, residuals: FloatArray, ax: "Axes | None") -> "Axes":
    """Draw each pool's residual at its mean covariate, with means by bin to show a trend."""
    ax = new_axes(ax)
    pools = Pools.of(columns, columns.x)
    residuals = residuals[pools.codes]
    ax.axhline(0, color="black", linewidth=0.8, zorder=3)
    order = np.argsort(pools.centre, kind="stable")
    order = order[np.isfinite(residuals[order])]
    means = np.zeros((2, 1))
    if len(order) >= 30:
        bins = np.array_split(order, min(len(order) // 15, 25))
        points = np.stack([pools.centre, residuals])
        means = np.column_stack([np.average(points[:, at], 1, pools.weight[at]) for at in bins])
        ax.plot(*means, "o-", color=VERMILION, markersize=4, label="Mean by bin", zorder=4)
    draw_pools(ax, pools, residuals, means[1], spread=False)
    covariate = columns.names.covariate
    return finish(
        ax,
        f"{covariate} (mean in pool)" if pools.noun == "pools" else covariate,
        f"Residual of {columns.names.response}",
    )
