"""Figures of fits to two covariates."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import PoolrsError
from .._base.validation import FloatArray
from .._inputs.columns import Columns
from .style import finish, plane, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEPS = 60


def plot_surface(
    surface: Callable[[FloatArray], FloatArray],
    ranges: Sequence[tuple[float, float]],
    bandwidths: Sequence[float],
    columns: Columns,
    ax: "Axes | None",
) -> "Axes":
    """Draw filled contours under the people, leaving blank the places with nobody near."""
    names, x = columns.names, columns.x
    ax = plane(names.covariates, ax)
    across, up = (np.linspace(*ends, _STEPS) for ends in ranges)
    heights = surface(np.stack(np.meshgrid(across, up), axis=-1))
    # A local plane can be far off at a distance from its data, and would take the colour scale.
    near = np.histogram2d(x[:, 1], x[:, 0], _STEPS, [up[[0, -1]], across[[0, -1]]])[0]
    steps = np.arange(_STEPS)
    reach = [
        np.abs(steps[:, None] - steps)
        <= np.clip(0.5 * bandwidth / (grid[1] - grid[0]), 2, _STEPS / 8)
        for bandwidth, grid in zip(bandwidths, (across, up), strict=True)
    ]
    heights[reach[1] @ near @ reach[0] == 0] = np.nan
    if np.isnan(heights).all():
        raise PoolrsError("The fit is undefined everywhere. Use larger bandwidths.")
    shading = ax.contourf(across, up, heights, 12, cmap="viridis")
    ax.figure.colorbar(shading, ax=ax).set_label(f"Mean {names.response}", parse_math=False)
    shown = thinned(np.arange(len(x)))
    label = "People" if len(shown) == len(x) else f"{len(shown):,} of {len(x):,} people"
    ax.plot(
        *x[shown].T, "o", color="black", alpha=0.35, markersize=1.8, markeredgewidth=0, label=label
    )
    return finish(ax, *names.covariates)
