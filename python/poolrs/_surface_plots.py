"""Figures of fits to two covariates."""

from typing import TYPE_CHECKING

import numpy as np

from ._errors import PoolrsError
from ._plots import _VERMILION, _axes, _finish, _sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from . import CrossValidation, Fit

_STEPS = 60


def plot_surface(fit: "Fit", ax: "Axes | None") -> "Axes":
    """Draw filled contours under the people, leaving blank the places with nobody near."""
    names, x = fit.data._columns.names, fit.data.x
    ax = _plane(names.covariates, ax)
    across, up = (np.linspace(*margin.range, _STEPS) for margin in fit.data._margins)
    heights = fit._evaluate(np.stack(np.meshgrid(across, up), axis=-1), 0)
    # A local plane can be far off at a distance from its data, and would take the colour scale.
    near = np.histogram2d(x[:, 1], x[:, 0], _STEPS, [up[[0, -1]], across[[0, -1]]])[0]
    steps = np.arange(_STEPS)
    reach = [
        np.abs(steps[:, None] - steps)
        <= np.clip(0.5 * bandwidth / (grid[1] - grid[0]), 2, _STEPS / 8)
        for bandwidth, grid in zip(fit.bandwidth, (across, up), strict=True)
    ]
    heights[reach[1] @ near @ reach[0] == 0] = np.nan
    if np.isnan(heights).all():
        raise PoolrsError("The fit is undefined everywhere. Use larger bandwidths.")
    shading = ax.contourf(across, up, heights, 12, cmap="viridis")
    ax.figure.colorbar(shading, ax=ax).set_label(f"Mean {names.response}", parse_math=False)
    shown = _sample(np.arange(len(x)))
    label = "People" if len(shown) == len(x) else f"{len(shown):,} of {len(x):,} people"
    ax.plot(
        *x[shown].T, "o", color="black", alpha=0.35, markersize=1.8, markeredgewidth=0, label=label
    )
    return _finish(ax, *names.covariates)


def plot_search(cv: "CrossValidation", ax: "Axes | None") -> "Axes":
    """Draw each pair of bandwidths that was tried, coloured by its score."""
    ax = _plane(cv._covariates, ax)
    finite = np.isfinite(cv.scores)
    if finite.any():
        across, up = cv.bandwidths[finite].T
        dots = ax.scatter(
            across,
            up,
            c=cv.scores[finite],
            cmap="viridis",
            vmax=np.quantile(cv.scores[finite], 0.8),
        )
        ax.figure.colorbar(dots, ax=ax, label=f"Score ({cv.criterion})", extend="max")
        ax.plot(*cv.best, "o", color=_VERMILION, markersize=13, fillstyle="none", label="Best")
    if not finite.all():
        ax.plot(*cv.bandwidths[~finite].T, "x", color="black", label="Too little data")
    ax.set(xscale="log", yscale="log")
    return _finish(ax, *(f"Bandwidth, in units of {name}" for name in cv._covariates))


def _plane(covariates: tuple[str, ...], ax: "Axes | None") -> "Axes":
    if len(covariates) != 2:
        raise PoolrsError(
            "Only fits to one or two covariates can be drawn. Plot slices from predict."
        )
    return _axes(ax)
