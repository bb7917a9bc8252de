"""What all figures share. matplotlib is imported only when one is drawn."""

from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import PoolrsError
from .._base.extras import require
from .._base.validation import FloatArray, IntArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette for colour-blind readers. Dashes tell curves apart in grey too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
BLUE, VERMILION = COLOURS[:2]
GREY = "#555555"

_GUARD = "\N{ZERO WIDTH SPACE}"
_MOST_POOLS = 2000
"""More pools than this would be a blot, and a heavy vector file, so a sample is drawn."""


def new_axes(ax: "Axes | None") -> "Axes":
    """Check the caller's axes, or start a figure."""
    require("matplotlib", extra="plot", purpose="Plotting")
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise PoolrsError(f"ax must be one matplotlib Axes, or None, not a {type(ax).__name__}.")
    return ax


def plane(covariates: tuple[str, ...], ax: "Axes | None") -> "Axes":
    """Do the same for a figure whose axes are two covariates."""
    if len(covariates) != 2:
        raise PoolrsError(
            "Only fits to one or two covariates can be drawn. Plot slices from predict."
        )
    return new_axes(ax)


def thinned(rows: IntArray) -> IntArray:
    """Keep as many rows as a figure can show."""
    if len(rows) <= _MOST_POOLS:
        return rows
    return np.random.default_rng(0).choice(rows, _MOST_POOLS, replace=False)


def mark_edge(ax: "Axes", x: FloatArray, marker: str, edge: int, label: str) -> None:
    """Mark places along the bottom (0) or the top (1) of the axes."""
    ax.plot(
        x,
        np.full(len(x), edge),
        marker,
        color=GREY,
        markersize=4,
        clip_on=False,
        transform=ax.get_xaxis_transform(),
        label=label,
    )


def in_legend(label: str) -> str:
    """Keep a user's label in the legend. matplotlib leaves out one that starts with "_"."""
    return _GUARD + label if label.startswith("_") else label


def finish(ax: "Axes", xlabel: str, ylabel: str, title: str | None = None) -> "Axes":
    """Label the axes, and add the legend."""
    # Between two dollar signs, matplotlib would read a user's text as mathematics.
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    if not ax.get_legend_handles_labels()[0]:
        return ax
    legend = ax.legend(
        loc="best", fontsize="small", framealpha=0.9, title=title, title_fontsize="small"
    )
    for text in [*legend.get_texts(), legend.get_title()]:
        text.set_parse_math(False)
        text.set_text(text.get_text().removeprefix(_GUARD))
    for line in legend.get_lines():  # what is faint among many would be invisible alone
        line.set_alpha(1)
    return ax
