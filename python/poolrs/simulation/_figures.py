"""Figures of simulations and plans. matplotlib is imported only when one is drawn."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.extras import require
from .._base.kernels import kernel_density
from .._local.estimate import Estimate
from .._pooled.designs import pool
from .._report.style import COLOURS, finish, new_axes
from .._results.table import Table
from ._models import D1, true_mean
from ._runs import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

QUARTILES = {
    "Lower quartile of ISE": (0.25, "--"),
    "Median": (0.5, "-."),
    "Upper quartile": (0.75, ":"),
}
_PLANNED = {
    "random": ("Random pools", COLOURS[0], "o-"),
    "homogeneous": ("Homogeneous pools", COLOURS[1], "s--"),
    "formula": ("Pools for the formula", COLOURS[2], "^-."),
    "individual": ("No pooling", "black", "D"),
}


def _panels(rows: int, columns: int, size: tuple[float, float]) -> tuple["Figure", Any]:
    pyplot = require("matplotlib.pyplot", extra="plot", purpose="Plotting")
    made: tuple[Figure, Any] = pyplot.subplots(
        rows, columns, figsize=size, sharex=True, sharey=True, squeeze=False, layout="constrained"
    )
    return made


def plot_quartiles(
    fits: dict[str, dict[str, list[Estimate | None]]], many: Run, title: str
) -> "Figure":
    """Draw the fits at the `QUARTILES` for each design and method, over the range of `many`."""
    designs, methods = list(fits), list(next(iter(fits.values())))
    figure, panels = _panels(
        len(designs), len(methods), (max(2.6 * len(methods), 7), 2.5 * len(designs) + 0.9)
    )
    low, high = np.quantile(many.people()[0], [0.005, 0.995])
    x = np.linspace(low, high, 300)
    truth = true_mean(many.model, x)
    for design, row in zip(designs, panels, strict=True):
        row[0].set_ylabel(f"{design.capitalize()} pools")
        for method, ax in zip(methods, row, strict=True):
            ax.plot(x, truth, color="black", linewidth=1.6, label="True curve")
            drawn = zip(QUARTILES.items(), fits[design][method], COLOURS, strict=False)
            for (label, (_, dashes)), fit, colour in drawn:
                if fit:
                    ax.plot(x, fit.evaluate(x), dashes, color=colour, linewidth=1.4, label=label)
            ax.spines[["top", "right"]].set_visible(False)
    for method, top, bottom in zip(methods, panels[0], panels[-1], strict=True):
        top.set_title("individual (unpooled)" if method == "individual" else method)
        bottom.set_xlabel("x")
    margin = 0.45 * (np.ptp(truth) or 1)
    panels[0, 0].set_ylim(truth.min() - margin, truth.max() + margin)
    figure.suptitle(title, parse_math=False)
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4,
        frameon=False,
    )
    return figure


def plot_weights() -> "Figure":
    """Draw the weights that "average" and "product" give to pools of two, as the paper does.

    Each pool is a point whose coordinates are its two members' covariates. On random pools, the
    average weight reaches pools with one member far from the target. It needs the extra `plot`.

    Examples
    --------
    >>> [ax.get_title() for ax in plot_weights().axes[:2]]
    ['average', 'product']
    """
    figure, panels = _panels(2, 2, (7.4, 6.6))
    grid, target, bandwidth = np.linspace(-2, 2, 201), 0.0, 1.0
    closeness = kernel_density("epanechnikov", (grid - target) / bandwidth) / 0.75
    weights = {
        "average": (closeness[:, None] + closeness) / 2,
        "product": closeness[:, None] * closeness,
    }
    for design, row in zip(("random", "homogeneous"), panels, strict=True):
        data = pool(
            *D1.sample(300, rng=0),
            size=2,
            design="random" if design == "random" else "homogeneous",
            rng=0,
        )
        pairs = data.x[np.argsort(data.pools, kind="stable")].reshape(-1, 2)
        row[0].set_ylabel(f"{design.capitalize()} pools\nsecond member's x")
        for (method, weight), ax in zip(weights.items(), row, strict=True):
            shading = ax.contourf(grid, grid, weight, np.linspace(1e-9, 1, 11), cmap="Blues")
            ax.plot(*pairs.T, "o", color=COLOURS[1], markersize=2.5, markeredgewidth=0)
            ax.set_aspect("equal")
            ax.set(**({"title": method} if design == "random" else {"xlabel": "first member's x"}))
    figure.colorbar(
        shading,
        ax=panels,
        shrink=0.6,
        label=f"Weight in the fit at x = {target:g}, bandwidth {bandwidth:g}",
    )
    return figure


def plot_plan(plan: Table, ax: "Axes | None") -> "Axes":
    """Carry out `Plan.plot`."""
    ax = new_axes(ax)
    column, error, title = ("error", "standard_error", "Expected error")
    if "power" in plan:
        column, error, title = ("power", "power_standard_error", "Power")
    for design, (label, colour, marker) in _PLANNED.items():
        if (rows := plan["design"] == design).any():
            ax.errorbar(
                plan["size"][rows],
                plan[column][rows],
                2 * plan[error][rows],
                fmt=marker,
                color=colour,
                capsize=2,
                label=label,
            )
    ax.set_xticks(np.unique(plan["size"]))
    ax.set_ylim(0, 1.02 if "power" in plan else None)
    return finish(ax, "People in each pool", f"{title} (± 2 standard errors)")
