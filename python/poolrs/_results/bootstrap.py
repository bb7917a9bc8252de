"""The result of the paper's bootstrap of whole pools."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.display import Display, Displayed
from .._base.errors import PoolrsError, SparseDataWarning, warn
from .._base.records import Record, beside, data_frame
from .._base.validation import (
    BoolArray,
    FloatArray,
    IntArray,
    as_floats,
    plural,
)
from .resampling import BATCH_VALUES


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Record, Displayed):
    """The curves of resampled studies, from `Fit.bootstrap` or `GamFit.bootstrap`.

    Every summary at a point is over the resamples that are defined there.

    Attributes
    ----------
    x : ndarray
        The points. For a `GamFit` it is the first column of `at`.
    mean, standard_error : ndarray
        The mean and standard deviation of the curves at each point.
    low, high : ndarray
        Their central quantiles. These show how the estimate varies, but not its smoothing bias.
    distribution : ndarray
        The curves, with a row for each resample.
    bandwidths : ndarray
        Each resample's bandwidth, or a row of them for several covariates. A `GamFit` has none.
    n_undefined : ndarray
        How many resamples have no estimate at each point.
    confidence_level : float
        The share of the curves between `low` and `high`.
    """

    x: FloatArray
    mean: FloatArray
    low: FloatArray
    high: FloatArray
    standard_error: FloatArray
    distribution: FloatArray
    bandwidths: FloatArray
    n_undefined: IntArray
    confidence_level: float
    _slopes: FloatArray
    _terms: tuple[str, ...]
    _covariates: tuple[str, ...]
    _at: dict[str, NDArray[Any]] | None = None
    _subject: str = "Estimates"

    @property
    def at(self) -> dict[str, NDArray[Any]]:
        """The points, as a column for each name."""
        if self._at is not None:
            return dict(self._at)
        return dict(zip(self._covariates, np.atleast_2d(self.x.T), strict=True))

    @property
    def coefficients(self) -> dict[str, FloatArray]:
        """Each linear term's coefficient in every resample, by name."""
        return dict(zip(self._terms, self._slopes.T, strict=True))

    def quantile(self, q: ArrayLike) -> FloatArray:
        """Return a quantile of the curves at each point, or a row for each of several."""
        levels = as_floats(q, "q")
        if not np.all((levels >= 0) & (levels <= 1)):
            raise PoolrsError(f"q must be from 0 to 1, not {q!r:.60}.")
        return _by_point(self.distribution, lambda curves: _quantile(curves, levels))

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each point."""
        return data_frame(self._columns())

    def _columns(self) -> list[tuple[str, Any]]:
        names = ("mean", "low", "high", "standard_error", "n_undefined")
        return beside(self.at, {name: getattr(self, name) for name in names})

    def _display(self) -> Display:
        share = f"{100 * self.confidence_level:g}%"
        count = f"{len(self.distribution):,} resamples"
        caption = f"{self._subject}: the mean and the central {share} of {count}"
        return Display(self._columns(), caption)


def summarise_resamples(
    points: FloatArray,
    distribution: FloatArray,
    level: float,
    *,
    is_inside: BoolArray,
    bandwidths: FloatArray,
    coefficients: dict[str, FloatArray],
    covariates: tuple[str, ...],
    subject: str,
    remedy: str,
    at: dict[str, NDArray[Any]] | None = None,
) -> Bootstrap:
    """Make the record, and warn of resamples with no estimate at a point that should have one."""
    mean, error, low, high, undefined = _by_point(
        distribution, lambda curves: _describe(curves, level)
    )
    _warn_undefined(undefined[is_inside], len(distribution), remedy)
    return Bootstrap(
        points,
        mean,
        low,
        high,
        error,
        distribution,
        bandwidths,
        undefined.astype(np.int64),
        level,
        np.reshape(list(coefficients.values()), (-1, len(distribution))).T,
        tuple(coefficients),
        covariates,
        at,
        subject,
    )


def _by_point(distribution: FloatArray, summary: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """Summarise a few columns at a time, since NumPy would copy the whole distribution."""
    width = max(BATCH_VALUES // len(distribution), 1)
    starts = range(0, max(distribution.shape[1], 1), width)
    return np.concatenate(
        [summary(distribution[:, start : start + width]) for start in starts], axis=-1
    )


def _quantile(curves: FloatArray, levels: FloatArray) -> FloatArray:
    """NumPy's default quantile of the defined values. Its own nanquantile loops in Python."""
    ordered, last = np.sort(curves, axis=0), np.maximum((~np.isnan(curves)).sum(axis=0) - 1, 0)
    position = levels[..., None] * last
    below, columns = position.astype(np.int64), np.arange(curves.shape[1])
    lower, upper = ordered[below, columns], ordered[np.minimum(below + 1, last), columns]
    gaps = np.subtract(upper, lower, out=np.zeros_like(lower), where=upper != lower)  # or infinite
    return np.asarray(lower + (position - below) * gaps)


def _describe(curves: FloatArray, level: float) -> FloatArray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        if np.isnan(curves).any():
            mean, error = np.nanmean(curves, axis=0), np.nanstd(curves, axis=0, ddof=1)
        else:
            mean, error = curves.mean(axis=0), curves.std(axis=0, ddof=1)
    limits = _quantile(curves, np.array([1 - level, 1 + level]) / 2)
    return np.vstack([mean, error, limits, np.isnan(curves).sum(axis=0)])


def _warn_undefined(undefined: FloatArray, n_resamples: int, remedy: str) -> None:
    if undefined.any():
        warn(
            f"At {np.count_nonzero(undefined):,} of {plural(len(undefined), 'point')}, up to "
            f"{undefined.max():,.0f} of {n_resamples:,} resamples have too little data for an "
            "estimate. They are NaN in .distribution, counted in .n_undefined, and left out of the "
            f"summaries. {remedy} gives fewer.",
            SparseDataWarning,
        )
