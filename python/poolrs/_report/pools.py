"""The pools, as marks under a curve."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._base.validation import FloatArray, IntArray
from .._inputs.columns import Columns
from .style import GREY, mark_edge, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Pools:
    """The pools that inform a fit."""

    codes: IntArray
    centre: FloatArray
    low: FloatArray
    high: FloatArray
    weight: FloatArray
    noun: str

    @classmethod
    def of(cls, columns: Columns, x: FloatArray) -> "Pools":
        """Place the pools along a covariate."""
        shares, count = columns.shares(), len(columns.labels)
        present = shares > 0
        low, high = np.full(count, np.inf), np.full(count, -np.inf)
        np.minimum.at(low, columns.codes[present], x[present])
        np.maximum.at(high, columns.codes[present], x[present])
        weight = columns.pool_totals(columns.relative_weights())
        codes = np.flatnonzero(weight > 0)
        centre = columns.pool_totals(shares * x)
        noun = "pools" if count < len(x) else "people"
        return cls(codes, centre[codes], low[codes], high[codes], weight[codes], noun)


def draw_pools(
    ax: "Axes", pools: Pools, values: FloatArray, curve: FloatArray, *, spread: bool
) -> None:
    """Draw a value for each pool, on a scale that a few outliers cannot take from the `curve`."""
    shown = np.flatnonzero(np.isfinite(values))
    if not len(shown):
        return
    bottom, top = _view(values[shown], curve[np.isfinite(curve)])
    is_near = (values >= bottom) & (values <= top)
    if not is_near[shown].all():
        # The axis also holds the interval, so only what lies past its final ends is off it.
        ax.update_datalim(np.column_stack([pools.centre, values])[is_near])
        ax.autoscale_view()
        bottom, top = ax.set_ylim(ax.get_ylim())
    shown = thinned(shown)
    every = len(shown) == len(values)
    label = pools.noun.capitalize() if every else f"{len(shown):,} of {len(values):,} {pools.noun}"
    shown = shown[(values[shown] >= bottom) & (values[shown] <= top)]

    alpha = float(np.clip(9 / np.sqrt(len(shown) + 1), 0.25, 0.8))
    size = 3.5 if len(shown) < 500 else 2.5
    ax.plot(
        pools.centre[shown],
        values[shown],
        "o",
        color=GREY,
        alpha=alpha,
        markersize=size,
        markeredgewidth=0,
        label=label,
        zorder=2,
    )
    widths = (pools.high - pools.low)[shown]
    if spread and widths.any():
        # Long lines cover more of the page, so they are fainter.
        ink = widths.sum() / (pools.high.max() - pools.low.min())
        ax.hlines(
            values[shown],
            pools.low[shown],
            pools.high[shown],
            color=GREY,
            alpha=float(np.clip(1.2 / np.sqrt(ink), 0.06, 0.5)),
            linewidth=0.6,
            label="Range of members",
            zorder=1,
        )
    edges = {"above": ("^", 1, values > top), "below": ("v", 0, values < bottom)}
    for word, (marker, edge, outside) in edges.items():
        if outside.any():
            x = pools.centre[thinned(np.flatnonzero(outside))]
            mark_edge(ax, x, marker, edge, f"{outside.sum():,} {word} the axis")


def _view(values: FloatArray, curve: FloatArray) -> tuple[float, float]:
    """Return the range to show: all of it, but for a tail that is long beside the bulk."""
    bulk = np.append(np.quantile(values, [0.01, 0.99], method="nearest"), curve)
    low, high = bulk.min(), bulk.max()
    reach = (high - low) / 2 or np.inf
    return float(low - reach), float(high + reach)
