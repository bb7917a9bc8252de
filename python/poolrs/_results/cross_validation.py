"""The result of scoring bandwidths."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.display import Display, Displayed
from .._base.records import Record
from .._base.text import show_bandwidth
from .._base.validation import FloatArray
from .._report.searches import Scores, plot_scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Record, Displayed):
    """Bandwidths with their scores, from `cross_validate` or `Fit.cross_validation`.

    Attributes
    ----------
    bandwidths : ndarray
        The bandwidths that were scored: as given, or ascending after a search. Several
        covariates have a row for each set, in the order tried.
    scores : ndarray
        Their scores. Lower is better, and infinity means that a scored fit was undefined.
    best : float or tuple of float
        The bandwidth with the lowest score, or NaN if every score is infinite.
    degree : int
        The degree that the scores belong to.
    criterion : str
        What was scored.
    """

    bandwidths: FloatArray
    scores: FloatArray
    best: Any
    degree: int
    criterion: str
    _covariates: tuple[str, ...]

    @property
    def at_edge(self) -> bool:
        """Whether the best bandwidth is the smallest or the largest that was tried."""
        ends = [self.bandwidths.min(axis=0), self.bandwidths.max(axis=0)]
        return bool(np.equal(ends, self.best).any())

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the scores against the bandwidth. It needs the extra `plot`."""
        scores = Scores(
            self.bandwidths, self.scores, self.best, self.degree, self.criterion, self._covariates
        )
        return plot_scores(scores, ax)

    def _display(self) -> Display:
        names = [f"bandwidth of {name}" for name in self._covariates]
        columns = zip(names, np.atleast_2d(self.bandwidths.T), strict=True)
        edge = ", at an end of the range" if self.at_edge else ""
        caption = (
            f"{len(self.bandwidths)} bandwidths, scored by {self.criterion!r}. The best is "
            f"{show_bandwidth(self.best)}{edge}"
        )
        return Display([*columns, ("score", self.scores)], caption)
