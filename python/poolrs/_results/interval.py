"""Confidence intervals and bands for the curve."""

from dataclasses import dataclass
from typing import Any

from .._base.records import Record, data_frame
from .._base.validation import FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class Interval(Record):
    """Confidence limits for the true curve, from `Fit.interval`.

    Attributes
    ----------
    x : ndarray
        The points.
    estimate : ndarray
        The fit there, as `Fit.predict` gives it.
    low, high : ndarray
        The limits. They allow for smoothing bias, so they are not centred on the estimate.
    standard_error : ndarray
        That of the bias-corrected fit, which the limits are built from.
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

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each point."""
        names = ("estimate", "low", "high", "standard_error")
        return data_frame(
            [(self._covariate, self.x), *((name, getattr(self, name)) for name in names)]
        )

    def __repr__(self) -> str:
        kind = "simultaneous" if self.simultaneous else "pointwise"
        return f"<Interval: {100 * self.confidence_level:g}% {kind}, at {len(self.x):,} points>"
