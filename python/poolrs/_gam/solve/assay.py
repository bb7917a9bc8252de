"""Estimating the assay's error.

People's spread averages out in a large pool, and the assay's error does not. So pools of different
sizes tell the two apart. The estimate maximises the likelihood of log-normal people, profiled over
their spread, and its confidence interval is where that falls by half of chi-squared.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.crossing import Solution
from ..._base.errors import PoolrsError, SparseDataWarning, warn
from ..._base.text import HIGH, fixed
from ..._base.validation import FloatArray
from ..._inputs.columns import Columns
from ..formula.structure import Structure
from .data import AssayError, ModelData

_Z = 1.959964
_LARGEST = 0.99
"""The largest coefficient of variation that `assay_cv` takes."""
_STEPS, _ZOOMS = 11, 3
_LEAST_CONTRAST = 0.15
"""The least coefficient of variation, among the pools, of one over their effective size."""
_VAGUE = 0.75
"""An interval from zero up to this share of the noise says nothing."""


def check_sizes_differ(columns: Columns) -> None:
    """Refuse a design in which the assay's error looks just like people's spread."""
    squares = columns.pool_totals(columns.shares() ** 2 / columns.sizes)
    if squares.std() < _LEAST_CONTRAST * squares.mean():
        sizes = columns.pool_totals(columns.sizes)
        design = "Nobody was pooled" if sizes.max() == 1 else "The pools are all about one size"
        raise PoolrsError(
            f"{design}, so the assay's error cannot be told from the spread between people. "
            'assay_cv="estimate" needs pools of different sizes, or pools beside single specimens. '
            "Give the lab's own figure, as in assay_cv=0.15."
        )


def with_estimated_error(
    data: ModelData,
    structure: Structure,
    solution: Solution,
    fit: Callable[[ModelData], Solution],
    threads: int,
) -> tuple[ModelData, Solution]:
    """Estimate the error from a solution, and fit again. Its uncertainty widens the spread's."""
    for _ in range(2):  # the error changes the pools' weights, and so, a little, their residuals
        core = data.in_core(structure, threads)
        left = max(1 - solution.edf.sum() / len(data.columns.labels), 0.5)
        error = _maximise(partial(core.assay_profile, solution, left=left, threads=threads))
        data = replace(data, lab=data.lab._replace(assay_cv=error.estimate), assay_error=error)
        solution = fit(data)
    covariance = solution.covariance.copy()
    spread = slice(structure.starts[-1], structure.starts[-1] + 2)
    covariance[spread, spread] += np.outer(error[-2:], error[-2:])
    solution = solution._replace(covariance=covariance)
    assert solution.individuals is not None
    spreads = data.in_core(structure, threads).log_spreads(solution, solution.individuals, threads)
    if error.low == 0 and np.log1p(error.high**2) > _VAGUE * np.median(spreads**2):
        warn(
            "These pools can hardly tell the assay's error from the spread between people: its "
            f"coefficient of variation may be anything from 0 to "
            f"{fixed(100 * error.high, 0, HIGH)}%. Add single specimens or larger pools, or give "
            "the lab's own figure as assay_cv.",
            SparseDataWarning,
        )
    return data, solution


def _maximise(profile: Callable[[FloatArray], FloatArray]) -> AssayError:
    """`profile` takes variances of a logarithm, and gives rows of the log likelihood, a and b."""
    ends = np.array([0, np.sqrt(np.log1p(_LARGEST**2))])
    for _ in range(_ZOOMS):
        roots = np.linspace(ends[0], ends[1], _STEPS)
        heights, *spread = profile(roots**2).T
        near = np.flatnonzero(heights > heights.max() - _Z**2)
        ends = roots[np.clip([near[0] - 1, near[-1] + 1], 0, _STEPS - 1)]
        if len(near) > _STEPS // 2:
            break
    variances, best = roots**2, int(heights.argmax())
    around = slice(first := min(max(best - 1, 0), _STEPS - 3), first + 3)
    bend, slope, _ = parabola = np.polyfit(variances[around], heights[around], 2)
    peak = np.clip(-slope / (2 * bend), *variances[around][::2]) if bend < 0 else variances[best]
    # The signed root of the likelihood ratio is nearly straight, and so interpolates well.
    falls = np.maximum(np.polyval(parabola, peak) - heights, 0)
    scores = np.maximum.accumulate(np.sign(variances - peak) * np.sqrt(2 * falls))
    low, high = np.interp([-_Z, _Z], scores, variances)
    # An interval that stops at zero shows the standard error only on its other side.
    error = (high - peak if low == 0 else (high - low) / 2) / _Z
    drifts = [
        np.interp(peak + error, variances, each) - np.interp(peak, variances, each)
        for each in spread
    ]
    estimate, low, high = np.sqrt(np.expm1([peak, low, high])).tolist()
    return AssayError(estimate, (high - low) / (2 * _Z), low, high, *map(float, drifts))
