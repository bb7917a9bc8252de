"""Confidence intervals and bands for the curve."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ._points import spread_out
from ._results import Result, data_frame
from ._validation import FloatArray, number

if TYPE_CHECKING:
    from ._fit import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Interval(Result):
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


def check_level(confidence_level: float) -> float:
    """Check a confidence level."""
    expected = "between 0 and 1, such as 0.95"
    return number(confidence_level, "confidence_level", lambda level: 0 < level < 1, expected)


def compute_interval(
    fit: "Fit",
    points: FloatArray,
    derivative: int,
    level: float,
    *,
    simultaneous: bool,
    adjust: Any = None,
) -> Interval:
    """Make the interval from checked arguments, without a warning."""
    distinct, places = fit._distinct(points)
    offsets = fit.data._coding.one_setting(adjust)
    estimate = fit._evaluate(points, derivative) + fit._linear_part(list(offsets), derivative)
    parts = fit._curve.interval(distinct, derivative, offsets, (level, simultaneous), fit._threads)
    low, high, error = (spread_out(part, places) for part in parts)
    # Where the correction is larger than the margin, the limits stretch to hold the estimate.
    low, high = np.minimum(low, estimate), np.maximum(high, estimate)
    error[np.isnan(low)] = np.nan
    return Interval(
        points, estimate, low, high, error, level, simultaneous, fit.data._columns.names.covariate
    )
