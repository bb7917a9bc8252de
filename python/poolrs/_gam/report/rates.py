"""The pools' own rates, in bins, for the figure of a prevalence."""

from typing import NamedTuple

import numpy as np

from ..._base.validation import FloatArray, IntArray
from ..._pooled.rates import Tallies, group_rates
from ..._report.rates import BinnedResiduals, Observed
from ..estimates.diagnostics import fitted_results
from ..solve.solved import Solved

_OWN_BINS = (20, 53)
"""A covariate gets a bin for each value if it has enough positives for that, within these bounds.
They are the weeks of a season and of a year."""
_BINS = (5, 30)
_POSITIVES_IN_A_BIN = 4
_LEAST_VARIANCE = 2
"""Of a bin's count of positives, for its range to be about normal."""
_Z = 1.96


class Unit(NamedTuple):
    """What an axis counts its rates out of."""

    per: float = 1.0
    wording: str = ""


_UNITS = {0.02: Unit(100, ", %"), 1e-4: Unit(1000, ", per 1,000"), 0: Unit(1e5, ", per 100,000")}
"""By the least overall prevalence that each suits."""


def unit_of(solved: Solved) -> Unit:
    """Choose one unit for all of a model's panels."""
    if not solved.family.has_outcomes:
        return Unit()
    columns = solved.columns
    sizes, groups = columns.pool_totals(columns.sizes), np.zeros(len(columns.labels), np.int64)
    tallies = Tallies(groups, sizes, np.ones(len(sizes)), columns.pool_results)
    estimate, _, high = group_rates(tallies, _accuracy(solved))[:, 0]
    rate = estimate if estimate > 0 else high
    return next(unit for least, unit in _UNITS.items() if rate >= least)


def _accuracy(solved: Solved) -> tuple[float, float]:
    return solved.data.lab.sensitivity, solved.data.lab.specificity


def observed_rates(
    solved: Solved, places: FloatArray, heights: FloatArray, curves: IntArray, *, is_plain: bool
) -> Observed | None:
    """Estimate the rate in bins along some curves, as `prevalence` would.

    Each pool has a place on one of the `curves`, or NaN, and that curve's height there. Unless the
    curves are all that the model knows of a pool, its size is counted in individuals who have the
    curve's risk. Then the bins are adjusted for the other terms, as the curve is.
    """
    columns, lab = solved.columns, solved.data.lab
    heads = sizes = columns.pool_totals(columns.sizes)
    if not is_plain:
        gain = lab.sensitivity + lab.specificity - 1
        holds = np.clip((fitted_results(solved) - (1 - lab.specificity)) / gain, 0, 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            sizes = np.where(heights == 0, heads, np.log1p(-holds) / np.log1p(-heights))
    kept = np.flatnonzero(np.isfinite(places + sizes) & (sizes > 0))
    if not len(kept):
        return None
    places, heads, curves = places[kept], heads[kept], curves[kept]
    results = columns.pool_results[kept]
    steps = _steps(places, results.sum() / len(np.unique(curves)))
    _, members, bins = np.unique(
        (curves + 1) * len(kept) + steps, return_index=True, return_inverse=True
    )
    rates = group_rates(Tallies(bins, sizes[kept], np.ones(len(kept)), results), _accuracy(solved))
    individuals = np.bincount(bins, heads).astype(np.float64)
    x, height = (np.bincount(bins, heads * each) / individuals for each in (places, heights[kept]))
    # A bin whose pools are all positive has no rate, and matters only if it rules the curve out.
    own = ~np.isnan(rates[0]) | (rates[1] > height)
    rate, low, high = rates[:, own]
    label = "Observed" if is_plain else "Observed, adjusted"
    return Observed(x[own], rate, low, high, individuals[own], curves[members[own]], label)


def _steps(places: FloatArray, positives: float) -> IntArray:
    """Bin some places by their own values if those are few, and else in even steps."""
    distinct, codes = np.unique(places.round(9), return_inverse=True)
    wanted = positives / _POSITIVES_IN_A_BIN
    if len(distinct) <= np.clip(wanted, *_OWN_BINS):
        return codes
    # The steps leave out long gaps, such as the winters between seasons.
    gaps, count = np.diff(distinct), int(np.clip(wanted, *_BINS))
    lengths = np.append(0, np.cumsum(np.minimum(gaps, np.ptp(distinct) / count / 4)))
    even = np.minimum(count * lengths // lengths[-1], count - 1)
    breaks = np.append(0, np.cumsum(gaps > np.ptp(distinct) / count))
    return np.unique(even + breaks, return_inverse=True)[1][codes]


def binned_residuals(solved: Solved) -> BinnedResiduals:
    """Sort the pools by their fits, into bins that are about equally informative."""
    fitted = fitted_results(solved)
    kept = np.isfinite(fitted)
    results, fitted = solved.columns.pool_results[kept], fitted[kept]
    variances = fitted * (1 - fitted)
    # Pools with one fit stay together, or the order of the rows would sort them.
    codes = np.unique(fitted.astype(np.float32), return_inverse=True)[1]
    own, total = np.bincount(codes, variances), variances.sum()
    count = int(np.clip(min(max(np.sqrt(total), _BINS[0]), total / _LEAST_VARIANCE), 1, _BINS[1]))
    steps = np.floor(count * (np.cumsum(own) - own / 2) / (total or 1))
    bins = np.unique(np.minimum(steps, count - 1), return_inverse=True)[1][codes]
    pools, expected, observed, variance = (
        np.bincount(bins, each).astype(np.float64) for each in (None, fitted, results, variances)
    )
    label = solved.family.name_expected_result(solved.structure.formula.response)
    return BinnedResiduals(
        label, expected / pools, observed / pools, _Z * np.sqrt(variance) / pools
    )
