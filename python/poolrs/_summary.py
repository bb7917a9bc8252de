"""A fit, described in words and a short table."""

import itertools
import math
import textwrap
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ._data import PooledData
from ._errors import PoolrsError
from ._interval import compute_interval
from ._options import design_problem, show_bandwidth
from ._text import Text, aligned, decimals_for, write
from ._validation import FloatArray, plural

if TYPE_CHECKING:
    from ._fit import Fit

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
_wrap = partial(textwrap.fill, width=88, break_on_hyphens=False)
# Nearly all of a Gaussian's weight lies within so many standard deviations.
_GAUSSIAN_HALF_WIDTH = 2.5


def summarise(fit: "Fit") -> str:
    """Write the text of `Fit.summary`."""
    names = fit.data._columns.names
    table, table_notes = _surface_table(fit) if names.axes else _curve_table(fit)
    facts = [
        _wrap(text, initial_indent=f"{label:<11}", subsequent_indent=" " * 11)
        for label, text in (*_study_facts(fit.data), *_method_facts(fit))
    ]
    notes = [_wrap(note) for note in (*table_notes, *_cautions(fit))]
    title = f"Mean {names.response} by {names.covariate}, for individuals"
    return Text(
        "\n\n".join(
            "\n".join(part)
            for part in ([title], facts, table, _coefficient_table(fit), notes)
            if part
        )
    )


def _study_facts(data: PooledData) -> list[tuple[str, str]]:
    names, sizes = data._columns.names, data.pool_sizes
    size = f"{sizes.min()}" if sizes.min() == sizes.max() else f"{sizes.min()} to {sizes.max()}"
    ranges = [
        f"{name} from {_ends(*margin.range)}"
        for name, margin in zip(names.covariates, data._margins, strict=True)
    ]
    facts = [
        ("People", f"{data.n_individuals:,}, with {', '.join(ranges)}"),
        ("Pools", f"{data.n_pools:,}, of size {size}"),
        ("Design", _DESIGNS[data.design].format(names.covariate)),
    ]
    for label, name, amounts, default in (
        ("Volumes", names.volume, data.volumes, "volumes"),
        ("Weights", names.weight, data.weights, "weights"),
    ):
        if amounts is not None:
            zeros = int(np.count_nonzero(amounts == 0))
            source = "given" if name == default else f"from {name}"
            facts.append(
                (
                    label,
                    source + (f"; zero for {plural(zeros, 'person', 'people')}" if zeros else ""),
                )
            )
    return facts


def _method_facts(fit: "Fit") -> list[tuple[str, str]]:
    covariate, selection = fit.data._columns.names.covariate, fit.cross_validation
    chosen = (
        " (chosen from the data)" if selection is not None and fit._options.degree is None else ""
    )
    meaning = "standard deviation" if fit.kernel == "gaussian" else "half width"
    how = "as given" if selection is None else f"chosen by {_CRITERIA[selection.criterion]}"
    return [
        ("Method", f"{fit.method}, {fit.kernel} kernel"),
        ("Degree", f"{fit.degree}{chosen}"),
        (
            "Bandwidth",
            f"{show_bandwidth(fit.bandwidth)} ({meaning}, in units of {covariate}), {how}",
        ),
    ]


def _curve_table(fit: "Fit") -> tuple[list[str], list[str]]:
    points, decimals = _round_points(fit.data)
    columns = {"estimate": fit._evaluate(points, 0)}
    try:
        interval = compute_interval(fit, points, 0, 0.95, simultaneous=False)
        columns.update(low=interval.low, high=interval.high)
        notes = ["low, high: a pointwise 95% confidence interval, corrected for smoothing bias."]
    except PoolrsError as error:
        notes = [f"No interval is shown. {error}"]
    notes.append(_POOLS_NOTE)
    if np.isnan(columns["estimate"]).any():
        notes.append("nan: the window holds too little data. Use a larger bandwidth.")
    if terms := fit.data._columns.terms:
        notes.append(
            f"The curve is at the study's mean of {', '.join(term.name for term in terms)}."
        )
    places = decimals_for(np.concatenate(list(columns.values())))
    cells = [
        (fit.data._columns.names.covariate, [write(point, decimals) for point in points]),
        *((name, [write(value, places) for value in values]) for name, values in columns.items()),
        (
            "pools",
            [
                f"{_pools_informing(fit, point, fit._curve.bandwidth_at(point)):,}"
                for point in points
            ],
        ),
    ]
    return aligned(cells), notes


def _surface_table(fit: "Fit") -> tuple[list[str], list[str]]:
    names = fit.data._columns.names.covariates
    levels = np.quantile(
        fit.data.x, [0.25, 0.5, 0.75] if len(names) == 2 else [0.25, 0.75], axis=0, method="nearest"
    )
    points = np.array(list(itertools.product(*map(np.unique, levels.T))))
    columns = [*zip(names, points.T, strict=True), ("estimate", fit._evaluate(points, 0))]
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


def _coefficient_table(fit: "Fit") -> list[str]:
    try:
        coefficients = fit.coefficients
    except PoolrsError as error:
        return [_wrap(f"No coefficients are shown. {error}")]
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


def _cautions(fit: "Fit") -> list[str]:
    covariate, selection = fit.data._columns.names.covariate, fit.cross_validation
    notes = []
    is_surface = fit.data._cloud is not None
    if selection is not None and selection.at_edge and is_surface:
        notes.append("A bandwidth is at an end of those that were tried.")
    elif selection is not None and selection.at_edge:
        notes.append(
            "The bandwidth is the largest that was tried: one polynomial fits the whole range."
            if selection.best == selection.bandwidths.max()
            else "The bandwidth is the smallest that was tried: the curve may have finer detail."
        )
    if widened := () if is_surface else fit.widened:
        listed = ", ".join(_ends(low, high) for low, high in widened[:3])
        more = (
            f" and {plural(len(widened) - 3, 'more stretch', 'more stretches')}"
            if len(widened) > 3
            else ""
        )
        notes.append(f"The window was widened where data are sparse: {covariate} {listed}{more}.")
    if problem := design_problem(fit.data, fit.method):
        notes.append(f"Warning: {problem}")
    return notes


def _round_points(data: PooledData) -> tuple[FloatArray, int]:
    """Up to nine round values across the bulk of the data, with the decimals that they need."""
    first, last = data._sample.range
    low, high = np.clip(np.quantile(data.x, [0.005, 0.995], method="nearest"), first, last)
    if low == high:
        low, high = first, last
    exponent = math.floor(math.log10((high - low) / 8))
    multiple = next(m for m in (1, 2, 5, 10) if (high - low) / (m * 10.0**exponent) <= 8)
    step = multiple * 10.0**exponent
    points = np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1) * step
    return np.clip(points, first, last), -exponent - (multiple == 10)


def _pools_informing(fit: "Fit", point: Any, bandwidth: Any) -> int:
    columns = fit.data._columns
    reach = bandwidth * (_GAUSSIAN_HALF_WIDTH if fit.kernel == "gaussian" else 1)
    present = columns.shares() > 0
    near = (np.abs(columns.x - point) < reach).reshape(len(present), -1).all(axis=1)
    inside = columns.pool_totals(present & near)
    informs = inside == columns.pool_totals(present) if fit.method == "product" else inside > 0
    if columns.weights is not None:
        informs &= columns.pool_totals(columns.relative_weights()) > 0
    return int(informs.sum())


def _ends(low: float, high: float) -> str:
    if low.is_integer() and high.is_integer() and max(abs(low), abs(high)) < 1e15:
        return f"{low:.0f} to {high:.0f}"
    decimals = decimals_for(np.array([low, high]))
    return f"{write(low, decimals)} to {write(high, decimals)}"
