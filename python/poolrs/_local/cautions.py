"""What a reader of a curve should be told before they trust it."""

import numpy as np

from .._base.text import three_figures
from .._base.validation import BoolArray, FloatArray
from .._report.influence import LARGE_SHARE, influence_note, large_difference
from .curve import CurveEstimate


def negative_stretch(fit: CurveEstimate) -> list[str]:
    """Say so if the curve is negative somewhere, although no result is."""
    results, names = fit.study.columns.pool_results, fit.study.names
    if results.min() < 0:
        return []
    points = fit.watched_points()
    values = np.nan_to_num(fit.evaluate(points))
    lowest = values.argmin()
    if values[lowest] >= -1e-8 * results.max():
        return []
    return [
        f"No result is negative, but the curve falls to {three_figures(values[lowest])} at "
        f"{names.covariate} {points[lowest]:.4g}. If {names.response} is a concentration, use "
        "poolrs.gam, whose means are always positive."
    ]


def strong_pools(fit: CurveEstimate, points: FloatArray) -> list[str]:
    """Name the pools without which the curve would move much at one of some sorted points."""
    columns, curve = fit.study.columns, fit.evaluate(points)
    results = columns.pool_results
    large = LARGE_SHARE * results.mean() if results.min() >= 0 else large_difference(results)
    if results.min() == results.max():
        return []
    found = []
    for pool, without in fit.core.leave_out_strongest(points, large, fit.threads):
        moves = np.nan_to_num(np.abs(np.array(without) - curve))
        if moves[at := int(moves.argmax())] > large:
            found.append((moves[at], pool, at, without[at]))
    if not found:
        return []
    found.sort(reverse=True)
    _, pool, at, value = found[0]
    consequence = (
        f"the curve at {columns.names.covariate} {points[at]:.4g} would be {three_figures(value)}, "
        f"not {three_figures(curve[at])}"
    )
    pools = [each[1] for each in found]
    result = three_figures(fit.given.columns.pool_results[pool])
    return [influence_note(columns, pools, "curve", result, consequence)]


def poor_stretch(fit: CurveEstimate, points: FloatArray, is_stretched: BoolArray) -> list[str]:
    """Say so if the limits had to be stretched to hold the curve at more than a stray point."""
    if fit.options.method != "backfit" or is_stretched.sum() < 2:
        return []
    name, places = (
        fit.study.names.covariate,
        ", ".join(f"{x:.3g}" for x in points[is_stretched][:4]),
    )
    return [
        f"One bandwidth does not follow the data everywhere: at {name} {places}, trust the "
        f"confidence interval more than the estimate. A logarithm of {name}, or poolrs.gam, may do "
        "better."
    ]
