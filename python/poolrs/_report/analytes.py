"""Figures that set many analytes side by side."""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.extras import require
from .._base.validation import FloatArray
from .style import BLUE, finish
from .terms import Panel, fitted_in, make_logarithmic, plot_panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROW_INCHES = 0.2
_FOREST_INCHES = 3.0
_SMALL_PANEL_INCHES = (3.0, 2.4)
_LONGEST_SMALL_LABEL = 24
_MOST_ACROSS = 6


class Forest(NamedTuple):
    """One estimate, with its limits, for each analyte."""

    noun: str
    analytes: Sequence[str]
    value_label: str
    estimate: FloatArray
    low: FloatArray
    high: FloatArray
    log: bool
    baseline: float | None
    """The value that means no effect."""

    def draw(self, ax: "Axes") -> None:
        """Draw it. An estimate that is only a limit gets an arrow, from that limit."""
        rows = np.arange(len(self.analytes))
        values = np.array([self.estimate, self.low, self.high])
        is_placed = np.isfinite(values) & ((values > 0) | (not self.log))
        estimate, low, high = np.where(is_placed, values, np.nan)
        ax.hlines(rows, low, high, color=BLUE, linewidth=1.5)
        ax.plot(estimate, rows, "o", color=BLUE, markersize=4)
        for end, other, marker in ((high, low, "<"), (low, high, ">")):
            only = np.isnan(other) & ~np.isnan(end)
            ax.plot(end[only], rows[only], marker, color=BLUE, markersize=5, fillstyle="none")
        if self.baseline is not None:
            ax.axvline(self.baseline, color="black", linewidth=0.8)
        if self.log:
            make_logarithmic(ax, "x")
        ax.set_yticks(rows, list(self.analytes), fontsize="small", parse_math=False)
        ax.set_ylim(len(rows) - 0.5, -0.5)
        ax.grid(axis="y", color="0.92")
        ax.set_axisbelow(True)
        finish(ax, textwrap.fill(self.value_label, 34, break_long_words=False), self.noun)


def _grid(figure: "Figure | None", count: int, across: int, inches: tuple[float, float]) -> Any:
    if figure is None:
        pyplot = require("matplotlib.pyplot", extra="plot", purpose="Plotting")
        figure = pyplot.figure(layout="constrained")
    down = math.ceil(count / across)
    figure.set_size_inches(inches[0] * across + 0.8, inches[1] * down)
    return figure, [figure.add_subplot(down, across, place + 1) for place in range(count)]


def plot_forests(forests: Sequence[Forest], ax: "Axes | None", figure: "Figure | None") -> "Figure":
    """Draw forests side by side, with the analytes named once in each row of them."""
    if ax is not None:
        return plot_panels(forests, ax)
    across, height = min(len(forests), _MOST_ACROSS), 1.2 + _ROW_INCHES * len(forests[0].analytes)
    whole, axes = _grid(figure, len(forests), across, (_FOREST_INCHES, height))
    for place, (forest, own) in enumerate(zip(forests, axes, strict=True)):
        forest.draw(own)
        if place % across:
            own.tick_params(labelleft=False)
            own.set_ylabel("")
    drawn: Figure = whole
    return drawn


def plot_multiples(
    panels: Sequence[tuple[str, Panel]], ax: "Axes | None", figure: "Figure | None"
) -> "Figure":
    """Draw small panels under their titles, with one legend for all."""
    if ax is not None:
        return plot_panels([panel for _, panel in panels], ax)
    across = min(math.ceil(math.sqrt(len(panels))), _MOST_ACROSS)
    whole, axes = _grid(figure, len(panels), across, _SMALL_PANEL_INCHES)
    entries: dict[str, Any] = {}
    for (title, panel), own in zip(panels, axes, strict=True):
        panel.draw(own)
        own.set_title(title, fontsize="medium", parse_math=False)
        own.yaxis.label.set_text(
            fitted_in(own.get_ylabel().replace("\n", " "), _LONGEST_SMALL_LABEL)
        )
        if (legend := own.get_legend()) is not None:
            for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True):
                # Counts of pools differ between the panels.
                label = re.sub(
                    r"^[\d,]+ (?=above|below)| \([\d,]+ of [\d,]+\)$", "", text.get_text()
                )
                entries.setdefault(label, handle)
            legend.remove()
    if entries:
        legend = whole.legend(
            list(entries.values()),
            list(entries),
            loc="outside lower center",
            ncols=2 * across - 1,
            fontsize="small",
            frameon=False,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    drawn: Figure = whole
    return drawn
