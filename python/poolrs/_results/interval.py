"""Confidence intervals and bands for the curve."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from .._base.display import Display, Displayed, with_intervals
from .._base.records import Record, beside, data_frame
from .._base.validation import FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class Interval(Record, Displayed):
    """Confidence intervals for the true curve, from `Fit.interval`, or from a `GamFit`.

    Attributes
    ----------
    x : ndarray
        The points. For a `GamFit` it is the first column of `at`.
    estimate : ndarray
        The fit there, as `predict` gives it.
    low, high : ndarray
        The intervals' ends. They allow for smoothing bias, and need not be centred on the estimate.
    standard_error : ndarray
        That of the estimate. For a `Fit` it is the noise alone, as the bootstrap gives it. For a
        `GamFit` it includes the allowance for bias.
    confidence_level : float
        The claimed coverage.
    simultaneous : bool
        Whether that claim is for all the points at once.
    """

    x: FloatArray
    estimate: FloatArray
    low: FloatArray
    high: FloatArray
    standard_error: FloatArray
    confidence_level: float
    simultaneous: bool
    _covariate: str
    _at: dict[str, NDArray[Any]] | None = None
    _subject: str = "Estimates"

    @property
    def at(self) -> dict[str, NDArray[Any]]:
        """The points, as a column for each name."""
        return {self._covariate: self.x} if self._at is None else dict(self._at)

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each point."""
        return data_frame(self._columns())

    def _columns(self) -> list[tuple[str, Any]]:
        names = ("estimate", "low", "high", "standard_error")
        return beside(self.at, {name: getattr(self, name) for name in names})

    def _display(self) -> Display:
        caption = with_intervals(self._subject, self.confidence_level, self.simultaneous)
        return Display(self._columns(), caption)
