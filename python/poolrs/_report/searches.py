"""Figures of the search for a bandwidth."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base.validation import FloatArray
from .style import BLUE, VERMILION, finish, mark_edge, new_axes, plane

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Scores(NamedTuple):
    """See `CrossValidation`."""

    bandwidths: FloatArray
    scores: FloatArray
    best: Any
    degree: int
    criterion: str
    covariates: tuple[str, ...]


def plot_scores(cv: Scores, ax: "Axes | None") -> "Axes":
    """Draw the scores along a line, or over a plane if there are two covariates."""
    return (_over_plane if cv.bandwidths.ndim > 1 else _along_line)(cv, ax)


def _along_line(cv: Scores, ax: "Axes | None") -> "Axes":
    """Draw the score of each bandwidth, and mark the best and those with no score."""
    ax = new_axes(ax)
    from matplotlib.ticker import LogLocator, NullFormatter

    order = np.argsort(cv.bandwidths)
    bandwidths, scores = np.asarray(cv.bandwidths)[order], np.asarray(cv.scores)[order]
    finite = np.isfinite(scores)
    ax.plot(
        bandwidths,
        np.where(finite, scores, np.nan),
        "o-",
        color=BLUE,
        markersize=3,
        label=f"Degree {cv.degree}",
    )
    ax.axvline(cv.best, color=VERMILION, linestyle="--", label=f"Best: {cv.best:.3g}")
    if not finite.all():
        mark_edge(ax, bandwidths[~finite], "x", 1, "Too little data")
    if finite.any() and scores[finite].max() > 20 * scores[finite].min() > 0:
        ax.set_yscale("log")
    ax.set_xscale("log")
    if 3 < bandwidths[-1] / bandwidths[0] < 1000:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
    return finish(ax, f"Bandwidth, in units of {cv.covariates[0]}", f"Score ({cv.criterion})")


def _over_plane(cv: Scores, ax: "Axes | None") -> "Axes":
    """Draw each pair of bandwidths that was tried, coloured by its score."""
    ax = plane(cv.covariates, ax)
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
        ax.plot(*cv.best, "o", color=VERMILION, markersize=13, fillstyle="none", label="Best")
    if not finite.all():
        ax.plot(*cv.bandwidths[~finite].T, "x", color="black", label="Too little data")
    ax.set(xscale="log", yscale="log")
    return finish(ax, *(f"Bandwidth, in units of {name}" for name in cv.covariates))
