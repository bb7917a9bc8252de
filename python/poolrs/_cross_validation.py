"""The result of scoring bandwidths."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ._results import Result
from ._validation import FloatArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Result):
    """Bandwidths with their scores, from `cross_validate` or `Fit.cross_validation`.

    Attributes
    ----------
    bandwidths : ndarray
        The bandwidths that were scored: as given, or ascending after a search.
    scores : ndarray
        Their scores. Lower is better, and infinity means that a scored fit was undefined.
    best : float
        The bandwidth with the lowest score, or NaN if every score is infinite.
    degree : int
        The degree that the scores belong to.
    criterion : str
        What was scored.
    """

    bandwidths: FloatArray
    scores: FloatArray
    best: float
    degree: int
    criterion: str
    _covariate: str

    @property
    def at_edge(self) -> bool:
        """Whether the best bandwidth is the smallest or the largest that was tried."""
        return bool((self.best == self.bandwidths.min()) or (self.best == self.bandwidths.max()))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the scores against the bandwidth. It needs the extra `plot`."""
        from ._plots import plot_cross_validation

        return plot_cross_validation(self, ax)

    def __repr__(self) -> str:
        edge = ", at an end of the range" if self.at_edge else ""
        return (
            f"<CrossValidation: {len(self.bandwidths)} bandwidths by {self.criterion!r}, "
            f"best {self.best:.4g}{edge}>"
        )
