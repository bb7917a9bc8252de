"""Running a bootstrap in batches, on threads or on joblib's configured backend."""

import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np

from .._base.batches import (
    progress_bar,
    require_memory,
    run_batches,
    shows_progress,
    uses_other_processes,
)
from .._base.crossing import Resamples
from .._base.validation import FloatArray, Seed, draw_key, plural

Refit: TypeAlias = Callable[[Resamples, int], FloatArray]
"""Takes a run of resamples and a number of threads, and gives a row for each. It must pickle."""

BATCH_VALUES = 1 << 17
"""The most estimates in one batch, which bounds the memory beyond the result."""
_BATCH_SECONDS = 0.25
_REMOTE_BATCHES = 50


def resample(
    refit: Refit,
    n_resamples: int,
    *,
    n_points: int,
    n_others: int,
    rng: Seed,
    n_jobs: int | None,
    threads: int,
    progress: bool | None,
    together: int = 2,
) -> tuple[FloatArray, FloatArray]:
    """Return a row for each resample in two tables: its first `n_points` values, and the others.

    `together` is the fewest resamples that keep a thread busy.
    """
    require_memory(
        8 * n_resamples * (n_points + n_others),
        f"{n_resamples:,} resamples at {plural(n_points, 'point')}",
        "Lower n_resamples, or give fewer points.",
    )
    key, largest = draw_key(rng), max(BATCH_VALUES // max(n_points, 1), threads)
    batches: Iterable[FloatArray]
    if uses_other_processes():
        # As bytes, the fit travels with each task. Dask would otherwise park an object on one
        # worker, and lose it if that worker died.
        packed, size = pickle.dumps(refit), min(-(-n_resamples // _REMOTE_BATCHES), largest)
        runs = (
            Resamples(key, first, min(size, n_resamples - first))
            for first in range(0, n_resamples, size)
        )
        batches = run_batches(_remote_batch, ((packed, run) for run in runs), n_jobs)
    else:
        batches = _local_batches(
            lambda first, count: refit(Resamples(key, first, count), threads),
            n_resamples,
            threads,
            (together * threads if shows_progress(progress) else largest, largest),
        )

    values, others = np.empty((n_resamples, n_points)), np.empty((n_resamples, n_others))
    done = 0
    with progress_bar(n_resamples, "resamples", progress) as advance:
        for batch in batches:
            rows = slice(done, done + len(batch))
            values[rows], others[rows] = np.hsplit(batch, [n_points])
            done += len(batch)
            advance(len(batch))
    return values, others


def random_drifts(drifts: FloatArray, run: Resamples) -> FloatArray:
    """Draw a row for each resample: a sum of some columns, each times a standard normal number.

    The columns are what the error in a covariate's estimated distribution does to a fit. That error
    comes from the covariate's readings, so it is independent of the noise that resampling shows.
    """
    sums = np.zeros((run.count, len(drifts)))
    for place in range(run.count if drifts.size else 0):
        draws = np.random.default_rng([run.key, run.first + place]).standard_normal(drifts.shape[1])
        sums[place] = (drifts * draws).sum(axis=1)
    return sums


def _remote_batch(packed: bytes, run: Resamples) -> FloatArray:
    refit: Refit = pickle.loads(packed)
    return refit(run, 1)  # the backend already runs one task on each of its cores


def _local_batches(
    batch: Callable[[int, int], FloatArray],
    total: int,
    threads: int,
    sizes: tuple[int, int],
) -> Iterator[FloatArray]:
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
