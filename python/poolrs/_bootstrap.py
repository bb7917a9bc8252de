"""The paper's bootstrap of whole pools."""

import pickle
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._batches import (
    progress_bar,
    require_memory,
    run_batches,
    shows_progress,
    uses_other_processes,
)
from ._errors import PoolrsError, SparseDataWarning, warn
from ._interval import check_level
from ._points import spread_out
from ._results import Result, data_frame
from ._validation import (
    FloatArray,
    IntArray,
    Seed,
    as_floats,
    draw_key,
    flag,
    integer,
    plural,
    thread_count,
)

if TYPE_CHECKING:
    from ._fit import Fit

_BATCH_VALUES = 1 << 17
"""The most estimates in one batch, which bounds the memory beyond the result."""
_BATCH_SECONDS = 0.25
_REMOTE_BATCHES = 50


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Result):
    """The curves of resampled studies, from `Fit.bootstrap`.

    Every summary at a point is over the resamples that are defined there.

    Attributes
    ----------
    x : ndarray
        The points.
    mean, standard_error : ndarray
        The mean and standard deviation of the curves at each point.
    low, high : ndarray
        Their central quantiles. These show how the estimate varies, but not its smoothing bias.
    distribution : ndarray
        The curves, with a row for each resample.
    bandwidths : ndarray
        Each resample's bandwidth, or a row of them for several covariates.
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

    @property
    def coefficients(self) -> dict[str, FloatArray]:
        """Each adjusted term's coefficient in every resample, by name."""
        return dict(zip(self._terms, self._slopes.T, strict=True))

    def quantile(self, q: ArrayLike) -> FloatArray:
        """Return a quantile of the curves at each point, or a row for each of several."""
        levels = as_floats(q, "q")
        if not np.all((levels >= 0) & (levels <= 1)):
            raise PoolrsError(f"q must be from 0 to 1, not {q!r:.60}.")
        return _by_point(self.distribution, lambda curves: _quantile(curves, levels))

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each point."""
        names = ("mean", "low", "high", "standard_error", "n_undefined")
        return data_frame(
            [
                *zip(self._covariates, np.atleast_2d(self.x.T), strict=True),
                *((name, getattr(self, name)) for name in names),
            ]
        )

    def __repr__(self) -> str:
        return f"<Bootstrap: {len(self.distribution):,} resamples at {len(self.x):,} points>"


def run_bootstrap(
    fit: "Fit",
    points: FloatArray,
    *,
    n_resamples: int,
    confidence_level: float,
    reselect: bool,
    adjust: Any,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | None,
) -> Bootstrap:
    """Carry out `Fit.bootstrap`."""
    n_resamples = integer(n_resamples, "n_resamples", 2)
    level, reselect = check_level(confidence_level), flag(reselect, "reselect")
    threads = thread_count(fit._n_jobs if n_jobs is None else n_jobs)
    sample, coding = fit.data._sample, fit.data._coding
    offsets = coding.one_setting(adjust)
    if sample.n_pools < (needed := max(5, fit.degree + 3)):
        raise PoolrsError(
            f"Too few pools to resample: degree {fit.degree} needs at least {needed}, but there "
            f"are {sample.n_pools}. Add pools."
        )
    require_memory(
        8 * n_resamples * (len(points) + len(offsets) + 1),
        f"{n_resamples:,} resamples at {plural(len(points), 'point')}",
        "Lower n_resamples, or give fewer points in x.",
    )
    key = draw_key(rng)
    distinct, places = fit._distinct(points)
    largest = max(_BATCH_VALUES // max(len(points), 1), threads)

    batches: Iterable[tuple[FloatArray, FloatArray]]
    if uses_other_processes():
        # As bytes, the fit travels with each task. Dask would otherwise park an object on one
        # worker, and lose it if that worker died.
        packed, size = (
            pickle.dumps((fit, distinct)),
            min(-(-n_resamples // _REMOTE_BATCHES), largest),
        )
        runs = (
            (key, first, min(size, n_resamples - first)) for first in range(0, n_resamples, size)
        )
        batches = run_batches(_remote_batch, ((packed, run, reselect) for run in runs), n_jobs)
    else:
        batches = _local_batches(
            lambda first, count: fit._resample(distinct, (key, first, count), reselect, threads),
            n_resamples,
            threads,
            (2 * threads if shows_progress(progress) else largest, largest),
        )

    distribution, slopes = (np.empty((n_resamples, len(each))) for each in (points, offsets))
    bandwidths = np.empty((n_resamples, *np.shape(fit.bandwidth)))
    done = 0
    with progress_bar(n_resamples, "resamples", progress) as advance:
        for values, chosen in batches:
            rows = slice(done, done + len(values))
            curves, slopes[rows] = np.hsplit(values, [len(distinct)])
            distribution[rows] = spread_out(curves, places) + (slopes[rows] * offsets).sum(
                axis=1, keepdims=True
            )
            bandwidths[rows] = chosen.reshape(bandwidths[rows].shape)
            done += len(values)
            advance(len(values))

    mean, error, low, high, undefined = _by_point(
        distribution, lambda curves: _describe(curves, level)
    )
    _warn_undefined(undefined[places >= 0], n_resamples)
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
        slopes / coding.scales,
        tuple(coding.labels),
        fit.data._columns.names.covariates,
    )


def _remote_batch(
    packed: bytes, run: tuple[int, int, int], reselect: bool
) -> tuple[FloatArray, FloatArray]:
    fit, points = pickle.loads(packed)
    # The backend already runs one task on each of its cores.
    result: tuple[FloatArray, FloatArray] = fit._resample(points, run, reselect, threads=1)
    return result


def _local_batches(
    batch: Callable[[int, int], tuple[FloatArray, FloatArray]],
    total: int,
    threads: int,
    sizes: tuple[int, int],
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Yield batches of a fraction of a second, so that a progress bar moves smoothly.

    `sizes` has the size of the first batch, and the most in any.
    """
    first, (size, largest) = 0, sizes
    while first < total:
        count, start = min(size, largest, total - first), time.perf_counter()
        yield batch(first, count)
        first += count
        rate = count / max(time.perf_counter() - start, 1e-6)
        size = max(size, threads * int(rate * _BATCH_SECONDS / threads))


def _by_point(distribution: FloatArray, summary: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """Summarise a few columns at a time, since NumPy would copy the whole distribution."""
    width = max(_BATCH_VALUES // len(distribution), 1)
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
    return np.asarray(lower + (position - below) * (upper - lower))


def _describe(curves: FloatArray, level: float) -> FloatArray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        if np.isnan(curves).any():
            mean, error = np.nanmean(curves, axis=0), np.nanstd(curves, axis=0, ddof=1)
        else:
            mean, error = curves.mean(axis=0), curves.std(axis=0, ddof=1)
    limits = _quantile(curves, np.array([1 - level, 1 + level]) / 2)
    return np.vstack([mean, error, limits, np.isnan(curves).sum(axis=0)])


def _warn_undefined(undefined: FloatArray, n_resamples: int) -> None:
    if undefined.any():
        warn(
            f"At {np.count_nonzero(undefined):,} of {plural(len(undefined), 'point')}, up to "
            f"{undefined.max():,.0f} of {n_resamples:,} resamples have too little data for an "
            "estimate. They are NaN in .distribution, counted in .n_undefined, and left out of the "
            "summaries. A larger bandwidth or a lower degree gives fewer.",
            SparseDataWarning,
        )
