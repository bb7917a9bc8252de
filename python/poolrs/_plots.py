"""Figures of fits, with matplotlib, which is imported only when one is drawn."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from ._columns import Columns
from ._errors import PoolrsError
from ._extras import require
from ._validation import FloatArray, IntArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from . import CrossValidation, Fit, Interval

# From Okabe and Ito's palette for colour-blind readers. Dashes tell curves apart in grey too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_BLUE, _VERMILION = _COLOURS[:2]
_GREY = "#555555"

_MOST_POOLS = 2000
"""More pools than this would be a blot, and a heavy vector file, so a sample is drawn."""


@dataclass(frozen=True)
class _Pools:
    """The pools that inform a fit."""

    codes: IntArray
    centre: FloatArray
    low: FloatArray
    high: FloatArray
    weight: FloatArray
    noun: str

    @classmethod
    def of(cls, columns: Columns) -> "_Pools":
        shares, count = columns.shares(), len(columns.labels)
        present = shares > 0
        low, high = np.full(count, np.inf), np.full(count, -np.inf)
        np.minimum.at(low, columns.codes[present], columns.x[present])
        np.maximum.at(high, columns.codes[present], columns.x[present])
        weight = columns.pool_totals(columns.relative_weights())
        codes = np.flatnonzero(weight > 0)
        centre = columns.pool_totals(shares * columns.x)
        noun = "pools" if count < len(columns.x) else "people"
        return cls(codes, centre[codes], low[codes], high[codes], weight[codes], noun)


def plot_fit(fit: "Fit", ax: "Axes | None" = None, interval: "Interval | None" = None) -> "Axes":
    """Draw the curve and its pointwise 95% interval over the pools."""
    ax = _axes(ax)
    curve = fit.interval() if interval is None else interval
    columns = fit.data._columns
    ax.plot(curve.x, curve.estimate, color=_BLUE, linewidth=2, label="Estimate", zorder=4)
    ax.fill_between(
        curve.x,
        curve.low,
        curve.high,
        color=_BLUE,
        alpha=0.25,
        linewidth=0,
        label="95% pointwise interval",
        zorder=3,
    )
    pools = _Pools.of(columns)
    _draw_pools(ax, pools, _adjusted_results(fit)[pools.codes], curve.estimate, spread=True)
    adjusted = ", ".join(term.name for term in columns.terms)
    return _finish(
        ax,
        columns.names.covariate,
        columns.names.response + f" (adjusted for {adjusted})" * bool(adjusted),
    )


def _adjusted_results(fit: "Fit") -> FloatArray:
    """Move each pool's result to the mean of the adjusted columns, where the curve is drawn."""
    results: FloatArray = fit.data._columns.pool_results - fit._linear_part(
        list(fit.data._coding.pool_means)
    )
    return results


def plot_fits(fits: "Iterable[Fit] | Mapping[str, Fit]", ax: "Axes | None" = None) -> "Axes":
    """Draw several fitted curves together, to compare methods, bandwidths or groups.

    Needs the ``plot`` extra.

    Parameters
    ----------
    fits : iterable of Fit, or mapping from str to Fit
        The keys of a mapping label the curves. Otherwise each is labelled by its method. The
        pools are drawn too if every fit is of the same `PooledData`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import poolrs
    >>> x = np.linspace(0, 3, 200)
    >>> data = poolrs.pool(x, np.sin(x), size=2)
    >>> fits = [poolrs.fit(data, method=name, bandwidth=0.5) for name in ("average", "product")]
    >>> [line.get_label() for line in plot_fits(fits).lines[:2]]
    ['average', 'product']
    """
    labelled = _labelled(fits)
    ax = _axes(ax)
    curves = []
    for (label, fit), colour, dashes in zip(labelled, cycle(_COLOURS), cycle(_DASHES)):
        x = np.linspace(fit.data.x.min(), fit.data.x.max(), 201)
        curves.append(fit.predict(x))
        ax.plot(x, curves[-1], color=colour, linestyle=dashes, linewidth=2, label=label, zorder=4)
    data = labelled[0][1].data
    if all(fit.data is data for _, fit in labelled):
        pools = _Pools.of(data._columns)
        results = _adjusted_results(labelled[0][1])[pools.codes]
        _draw_pools(ax, pools, results, np.concatenate(curves), spread=False)
    names = [fit.data._columns.names for _, fit in labelled]
    return _finish(
        ax,
        " / ".join(dict.fromkeys(each.covariate for each in names)),
        " / ".join(dict.fromkeys(each.response for each in names)),
    )


def plot_residuals(fit: "Fit", ax: "Axes | None" = None) -> "Axes":
    """Draw each pool's residual at its mean covariate, with means by bin to show a trend."""
    ax = _axes(ax)
    columns = fit.data._columns
    pools = _Pools.of(columns)
    residuals = fit.residuals()[pools.codes]
    ax.axhline(0, color="black", linewidth=0.8, zorder=3)
    order = np.argsort(pools.centre, kind="stable")
    order = order[np.isfinite(residuals[order])]
    means = np.zeros((2, 1))
    if len(order) >= 30:
        bins = np.array_split(order, min(len(order) // 15, 25))
        points = np.stack([pools.centre, residuals])
        means = np.column_stack([np.average(points[:, at], 1, pools.weight[at]) for at in bins])
        ax.plot(*means, "o-", color=_VERMILION, markersize=4, label="Mean by bin", zorder=4)
    _draw_pools(ax, pools, residuals, means[1], spread=False)
    covariate = columns.names.covariate
    return _finish(
        ax,
        f"{covariate} (mean in pool)" if pools.noun == "pools" else covariate,
        f"Residual of {columns.names.response}",
    )


def plot_cross_validation(cv: "CrossValidation", ax: "Axes | None" = None) -> "Axes":
    """Draw the score of each bandwidth, and mark the best and those with no score."""
    ax = _axes(ax)
    from matplotlib.ticker import LogLocator, NullFormatter

    order = np.argsort(cv.bandwidths)
    bandwidths, scores = np.asarray(cv.bandwidths)[order], np.asarray(cv.scores)[order]
    finite = np.isfinite(scores)
    ax.plot(
        bandwidths,
        np.where(finite, scores, np.nan),
        "o-",
        color=_BLUE,
        markersize=3,
        label=f"Degree {cv.degree}",
    )
    ax.axvline(cv.best, color=_VERMILION, linestyle="--", label=f"Best: {cv.best:.3g}")
    if not finite.all():
        _mark_edge(ax, bandwidths[~finite], "x", 1, "Too little data")
    if finite.any() and scores[finite].max() > 20 * scores[finite].min() > 0:
        ax.set_yscale("log")
    ax.set_xscale("log")
    if 3 < bandwidths[-1] / bandwidths[0] < 1000:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
    return _finish(ax, f"Bandwidth, in units of {cv._covariates[0]}", f"Score ({cv.criterion})")


def _axes(ax: "Axes | None") -> "Axes":
    require("matplotlib", extra="plot", purpose="Plotting")
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise PoolrsError(f"ax must be one matplotlib Axes, or None, not a {type(ax).__name__}.")
    return ax


def _labelled(fits: "Iterable[Fit] | Mapping[str, Fit]") -> "list[tuple[str, Fit]]":
    from . import Fit

    given = fits.values() if isinstance(fits, Mapping) else fits
    listed = list(given) if isinstance(given, Iterable) else []
    if not listed or not all(isinstance(fit, Fit) for fit in listed):
        raise PoolrsError("fits must be a list of one or more fits, or a dict of them by label.")
    if any(fit.data.x.ndim > 1 for fit in listed):
        raise PoolrsError("plot_fits compares fits to one covariate. Use each fit's own plot.")
    if isinstance(fits, Mapping):
        return list(zip(map(str, fits), listed, strict=True))
    methods = Counter(fit.method for fit in listed)
    details = ", degree {0.degree}, bandwidth {0.bandwidth:.3g}"
    return [(fit.method + details.format(fit) * (methods[fit.method] > 1), fit) for fit in listed]


def _draw_pools(
    ax: "Axes", pools: _Pools, values: FloatArray, curve: FloatArray, *, spread: bool
) -> None:
    """Draw a value for each pool, on a scale that a few outliers cannot take from the `curve`."""
    shown = np.flatnonzero(np.isfinite(values))
    if not len(shown):
        return
    bottom, top = _view(values[shown], curve[np.isfinite(curve)])
    shown = _sample(shown)
    every = len(shown) == len(values)
    label = pools.noun.capitalize() if every else f"{len(shown):,} of {len(values):,} {pools.noun}"
    shown = shown[(values[shown] >= bottom) & (values[shown] <= top)]

    alpha = float(np.clip(9 / np.sqrt(len(shown) + 1), 0.25, 0.8))
    size = 3.5 if len(shown) < 500 else 2.5
    ax.plot(
        pools.centre[shown],
        values[shown],
        "o",
        color=_GREY,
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
            color=_GREY,
            alpha=float(np.clip(1.2 / np.sqrt(ink), 0.06, 0.5)),
            linewidth=0.6,
            label="Range of members",
            zorder=1,
        )
    edges = {"above": ("^", 1, values > top), "below": ("v", 0, values < bottom)}
    for word, (marker, edge, outside) in edges.items():
        if outside.any():
            x = pools.centre[_sample(np.flatnonzero(outside))]
            _mark_edge(ax, x, marker, edge, f"{outside.sum():,} {word} the axis")


def _sample(rows: IntArray) -> IntArray:
    if len(rows) <= _MOST_POOLS:
        return rows
    return np.random.default_rng(0).choice(rows, _MOST_POOLS, replace=False)


def _view(values: FloatArray, curve: FloatArray) -> tuple[float, float]:
    """Return the range to show: all of it, but for a tail that is long beside the bulk."""
    bulk = np.append(np.quantile(values, [0.01, 0.99], method="nearest"), curve)
    low, high = bulk.min(), bulk.max()
    reach = (high - low) / 2 or np.inf
    return float(low - reach), float(high + reach)


def _mark_edge(ax: "Axes", x: FloatArray, marker: str, edge: int, label: str) -> None:
    ax.plot(
        x,
        np.full(len(x), edge),
        marker,
        color=_GREY,
        markersize=4,
        clip_on=False,
        transform=ax.get_xaxis_transform(),
        label=label,
    )


def _finish(ax: "Axes", xlabel: str, ylabel: str) -> "Axes":
    # Between two dollar signs, matplotlib would read a user's text as mathematics.
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    legend = ax.legend(loc="best", fontsize="small", framealpha=0.9)
    for text in legend.get_texts():
        text.set_parse_math(False)
    for line in legend.get_lines():  # what is faint among many would be invisible alone
        line.set_alpha(1)
    return ax
