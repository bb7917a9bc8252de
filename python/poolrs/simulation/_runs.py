"""One simulated study: drawn, pooled, fitted and measured."""

import math
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._base.batches import progress_bar, run_batches, uses_other_processes
from .._base.errors import PoolrsError
from .._base.validation import FloatArray, thread_count
from .._local.estimate import Estimate
from .._local.fitting import fit_checked
from .._local.options import Options, check_data, check_options
from .._pooled.data import PooledData
from .._pooled.designs import pool
from ._models import Model, true_mean

DESIGNS = ("random", "homogeneous")
_T = TypeVar("_T")


@dataclass(frozen=True)
class Run:
    """One draw of people. Its seed depends on nothing else that is simulated beside it."""

    key: int
    model: Model
    number: int
    n: int

    def rng(self, *purpose: int) -> np.random.Generator:
        """Return this run's random numbers for one purpose."""
        return np.random.default_rng(
            [self.key, zlib.crc32(self.model.name.encode()), self.number, *purpose]
        )

    def people(self) -> tuple[FloatArray, FloatArray]:
        """Draw the covariates and responses."""
        return self.model.sample(self.n, rng=self.rng(1))

    def pooled(self, x: FloatArray, y: FloatArray, design: str, size: int) -> PooledData:
        """Pool the people."""
        if size == 1:
            return PooledData(x, y, n_jobs=1)
        rng = self.rng(2 + DESIGNS.index(design), size)
        return pool(
            x, y, size=size, design="random" if design == "random" else "homogeneous", rng=rng
        )


def method_options(method: str, degree: int | None, kernel: str) -> Options:
    """Check a method's options before there are any data."""
    return check_options(
        PooledData([0, 1], [0, 1]), method, degree, kernel, None, 0.025, "unit-free"
    )


def try_fit(data: PooledData, options: Options) -> Estimate | None:
    """Fit on one thread and without warnings, or return None if the data support no fit."""
    try:
        check_data(data, options, selecting=True)
        return fit_checked(data, options, None, n_jobs=1)
    except PoolrsError:
        return None


def measure(
    fit: Estimate | None, model: Model, x: FloatArray, y: FloatArray
) -> tuple[float, float, int]:
    """Return the paper's ISE, the error against the true curve, and how many have no estimate."""
    if fit is None:
        return math.nan, math.nan, len(x)
    fitted = fit.evaluate(x)
    defined = ~np.isnan(fitted)
    low, high = np.quantile(x, [0.025, 0.975])
    central = defined & (x >= low) & (x <= high)
    errors = (fitted - true_mean(model, x))[central] ** 2
    return (
        float(np.sum((y - fitted)[defined] ** 2)),
        float(errors.mean()) if central.any() else math.nan,
        int((~defined).sum()),
    )


def listed(values: Any, name: str, check: Callable[[Any], _T]) -> list[_T]:
    """Check one value or several, none of which may repeat."""
    items = [
        check(value)
        for value in (
            values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        )
    ]
    if not items or any(item in items[:place] for place, item in enumerate(items)):
        raise PoolrsError(
            f"{name} must list at least one value, and none twice, not {values!r:.60}."
        )
    return items


def run_all(
    work: Callable[..., _T],
    jobs: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    progress: bool | None,
) -> list[_T]:
    """Do each job, in batches on threads or on joblib's configured backend."""
    threads = thread_count(n_jobs)
    size = min(len(jobs) // 32 + 1, 20) if uses_other_processes() else 1
    batches = ((work, jobs[first : first + size]) for first in range(0, len(jobs), size))
    results: list[_T] = []
    with progress_bar(len(jobs), "studies", progress) as advance:
        for batch in run_batches(
            _run_batch, batches, n_jobs if uses_other_processes() else threads
        ):
            results += batch
            advance(len(batch))
    return results


def _run_batch(work: Callable[..., _T], jobs: Sequence[tuple[Any, ...]]) -> list[_T]:
    return [work(*job) for job in jobs]
