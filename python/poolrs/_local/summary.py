"""A fit, described in words and a short table."""

import itertools
import math
from typing import Any

import numpy as np

from .._base.crossing import Level
from .._base.errors import PoolrsError
from .._base.text import aligned, decimals_for, show_bandwidth, show_range, write
from .._base.validation import FloatArray, plural
from .._pooled.study import Study
from .._report.summary import lay_out, pools_fact, role_facts, wrap
from .curve import CurveEstimate
from .estimate import Estimate
from .options import design_problem

_CRITERIA = {
    "pilot": "the least distance from a Bayesian pilot curve",
    "gcv": "generalised cross-validation",
    "pool": "leave-pool-out cross-validation",
    "pseudo": "leave-one-out cross-validation",
    "pseudo-pool": "leave-pool-out cross-validation of pseudo responses",
}
_DESIGNS = {
    "individual": "individual (nobody was pooled)",
    "random": "random (pool mates are no more alike in {} than chance)",
    "homogeneous": "homogeneous (pool mates have nearly the same {})",
    "mixed": "mixed (pools are neither random nor sorted by {})",
}
_POOLS_NOTE = "pools: how many pools inform the window around that point."
# Nearly all of a Gaussian's weight lies within so many standard deviations.
_GAUSSIAN_HALF_WIDTH = 2.5


def summarise(fit: Estimate) -> str:
    """Write the text of `Fit.summary`."""
    if isinstance(fit, CurveEstimate):
        table, notes = _curve_table(fit)
        tables = [table, _coefficient_table(fit)]
    else:
        table, notes = _surface_table(fit)
        tables = [table]
    return lay_out(
        f"Mean {fit.study.names.response} by {fit.study.names.covariate}, for individuals",
        [*_study_facts(fit.study), *_method_facts(fit)],
        tables,
        [*notes, *_cautions(fit)],
    )


def _study_facts(study: Study) -> list[tuple[str, str]]:
    ranges = [
        f"{name} from {show_range(*margin.range)}"
        for name, margin in zip(study.names.covariates, study.margins(), strict=True)
    ]
    return [
        ("People", f"{len(study.columns.x):,}, with {', '.join(ranges)}"),
        pools_fact(study.columns),
        ("Design", _DESIGNS[study.design].format(study.names.covariate)),
        *role_facts(study.columns),
    ]


def _method_facts(fit: Estimate) -> list[tuple[str, str]]:
    covariate, selection = fit.study.names.covariate, fit.selection
    chosen = (
        " (chosen from the data)" if selection is not None and fit.options.degree is None else ""
    )
    meaning = "standard deviation" if fit.options.kernel == "gaussian" else "half width"
    how = "as given" if selection is None else f"chosen by {_CRITERIA[selection.criterion]}"
    return [
        ("Method", f"{fit.options.method}, {fit.options.kernel} kernel"),
        ("Degree", f"{fit.degree}{chosen}"),
        (
            "Bandwidth",
            f"{show_bandwidth(fit.bandwidth)} ({meaning}, in units of {covariate}), {how}",
        ),
    ]


def _curve_table(fit: CurveEstimate) -> tuple[list[str], list[str]]:
    points, decimals = _round_points(fit.study)
    columns = {"estimate": fit.evaluate(points)}
    try:
        interval = fit.interval(points, Level(0.95, simultaneous=False))
        columns.update(low=interval.low, high=interval.high)
        notes = ["low, high: a pointwise 95% confidence interval, corrected for smoothing bias."]
    except PoolrsError as error:
        notes = [f"No interval is shown. {error}"]
    notes.append(_POOLS_NOTE)
    if np.isnan(columns["estimate"]).any():
        notes.append("nan: the window holds too little data. Use a larger bandwidth.")
    if terms := fit.study.columns.variables:
        notes.append(
            f"The curve is at the study's mean of {', '.join(term.name for term in terms)}."
        )
    places = decimals_for(np.concatenate(list(columns.values())))
    cells = [
        (fit.study.names.covariate, [write(point, decimals) for point in points]),
        *((name, [write(value, places) for value in values]) for name, values in columns.items()),
        (
            "pools",
            [f"{_pools_informing(fit, point, fit.core.bandwidth_at(point)):,}" for point in points],
        ),
    ]
    return aligned(cells), notes


def _surface_table(fit: Estimate) -> tuple[list[str], list[str]]:
    names = fit.study.names.covariates
    levels = np.quantile(
        fit.data.x, [0.25, 0.5, 0.75] if len(names) == 2 else [0.25, 0.75], axis=0, method="nearest"
    )
    points = np.array(list(itertools.product(*map(np.unique, levels.T))))
    columns = [*zip(names, points.T, strict=True), ("estimate", fit.evaluate(points))]
    cells = [
        (name, [write(value, decimals_for(values)) for value in values]) for name, values in columns
    ]
    counts = [f"{_pools_informing(fit, point, np.array(fit.bandwidth)):,}" for point in points]
    notes = [
        "The points are at the covariates' quartiles.",
        _POOLS_NOTE,
        "Several covariates have no intervals. Use the bootstrap.",
    ]
    return aligned([*cells, ("pools", counts)]), notes


def _coefficient_table(fit: CurveEstimate) -> list[str]:
    try:
        coefficients = fit.coefficients
    except PoolrsError as error:
        return [wrap(f"No coefficients are shown. {error}")]
    if coefficients is None:
        return []
    rows = [
        [write(value, decimals_for(np.array(row))) for value in row]
        for row in coefficients.values()
    ]
    headings = ("estimate", "std. error", "low", "high")
    references = [
        f"{name} is compared with {level}." for name, level in coefficients.reference_levels.items()
    ]
    return (
        aligned(
            [("term", list(coefficients)), *zip(headings, zip(*rows, strict=True), strict=True)]
        )
        + references
    )


def _cautions(fit: Estimate) -> list[str]:
    covariate, selection = fit.study.names.covariate, fit.selection
    notes = []
    is_surface = fit.data.x.ndim > 1
    if selection is not None and selection.at_edge and is_surface:
        notes.append("A bandwidth is at an end of those that were tried.")
    elif selection is not None and selection.at_edge:
        notes.append(
            "The bandwidth is the largest that was tried: one polynomial fits the whole range."
            if selection.best == selection.bandwidths.max()
            else "The bandwidth is the smallest that was tried: the curve may have finer detail."
        )
    if widened := fit.core.widened() if isinstance(fit, CurveEstimate) else []:
        listed = ", ".join(show_range(low, high) for low, high in widened[:3])
        more = (
            f" and {plural(len(widened) - 3, 'more stretch', 'more stretches')}"
            if len(widened) > 3
            else ""
        )
        notes.append(f"The window was widened where data are sparse: {covariate} {listed}{more}.")
    if problem := design_problem(fit.data, fit.options.method):
        notes.append(f"Warning: {problem}")
    return notes


def _round_points(study: Study) -> tuple[FloatArray, int]:
    """Up to nine round values across the bulk of the data, with the decimals that they need."""
    first, last = study.sample.range
    low, high = np.clip(np.quantile(study.columns.x, [0.005, 0.995], method="nearest"), first, last)
    if low == high:
        low, high = first, last
    exponent = math.floor(math.log10((high - low) / 8))
    multiple = next(m for m in (1, 2, 5, 10) if (high - low) / (m * 10.0**exponent) <= 8)
    step = multiple * 10.0**exponent
    points = np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1) * step
    return np.clip(points, first, last), -exponent - (multiple == 10)


def _pools_informing(fit: Estimate, point: Any, bandwidth: Any) -> int:
    columns = fit.study.columns
    reach = bandwidth * (_GAUSSIAN_HALF_WIDTH if fit.options.kernel == "gaussian" else 1)
    present = columns.shares() > 0
    near = (np.abs(columns.x - point) < reach).reshape(len(present), -1).all(axis=1)
    inside = columns.pool_totals(present & near)
    informs = (
        inside == columns.pool_totals(present) if fit.options.method == "product" else inside > 0
    )
    if columns.weights is not None:
        informs &= columns.pool_totals(columns.relative_weights()) > 0
    return int(informs.sum())
