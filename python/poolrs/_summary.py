"""A fit, described in words and a short table."""

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ._data import PooledData
from ._errors import PoolrsError
from ._interval import compute_interval
from ._options import design_problem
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
_WIDTH = 88
# Nearly all of a Gaussian's weight lies within so many standard deviations.
_GAUSSIAN_HALF_WIDTH = 2.5


class _Text(str):
    """Text that shows as itself at a prompt."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def summarise(fit: "Fit") -> str:
    """Write the text of `Fit.summary`."""
    names = fit.data._columns.names
    table, table_notes = _curve_table(fit)
    facts = [
        textwrap.fill(text, _WIDTH, initial_indent=f"{label:<11}", subsequent_indent=" " * 11)
        for label, text in (*_study_facts(fit.data), *_method_facts(fit))
    ]
    notes = [textwrap.fill(note, _WIDTH) for note in (*table_notes, *_cautions(fit))]
    title = f"Mean {names.response} by {names.covariate}, for individuals"
    return _Text("\n\n".join("\n".join(part) for part in ([title], facts, table, notes) if part))


def _study_facts(data: PooledData) -> list[tuple[str, str]]:
    names, sizes = data._columns.names, data.pool_sizes
    size = f"{sizes.min()}" if sizes.min() == sizes.max() else f"{sizes.min()} to {sizes.max()}"
    low, high = data._sample.range
    facts = [
        ("People", f"{data.n_individuals:,}, with {names.covariate} from {_ends(low, high)}"),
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
        ("Bandwidth", f"{fit.bandwidth:.4g} ({meaning}, in units of {covariate}), {how}"),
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
    notes.append("pools: how many pools inform the window around that point.")
    if np.isnan(columns["estimate"]).any():
        notes.append("nan: the window holds too little data. Use a larger bandwidth.")
    places = decimals_for(np.concatenate(list(columns.values())))
    cells = [
        (fit.data._columns.names.covariate, [write(point, decimals) for point in points]),
        *((name, [write(value, places) for value in values]) for name, values in columns.items()),
        ("pools", [f"{_pools_informing(fit, point):,}" for point in points]),
    ]
    return aligned(cells), notes


def _cautions(fit: "Fit") -> list[str]:
    covariate, selection = fit.data._columns.names.covariate, fit.cross_validation
    notes = []
    if selection is not None and selection.at_edge:
        notes.append(
            "The bandwidth is the largest that was tried: one polynomial fits the whole range."
            if selection.best == selection.bandwidths.max()
            else "The bandwidth is the smallest that was tried: the curve may have finer detail."
        )
    if widened := fit.widened:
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


def _pools_informing(fit: "Fit", point: float) -> int:
    columns = fit.data._columns
    reach = fit._curve.bandwidth_at(point) * (
        _GAUSSIAN_HALF_WIDTH if fit.kernel == "gaussian" else 1
    )
    present = columns.shares() > 0
    inside = columns.pool_totals(present & (np.abs(columns.x - point) < reach))
    informs = inside == columns.pool_totals(present) if fit.method == "product" else inside > 0
    if columns.weights is not None:
        informs &= columns.pool_totals(columns.weights * present) > 0
    return int(informs.sum())


def _ends(low: float, high: float) -> str:
    if low.is_integer() and high.is_integer() and max(abs(low), abs(high)) < 1e15:
        return f"{low:.0f} to {high:.0f}"
    decimals = decimals_for(np.array([low, high]))
    return f"{write(low, decimals)} to {write(high, decimals)}"


def decimals_for(values: FloatArray) -> int:
    """Choose the decimals that show how some values differ, to about three figures."""
    finite = values[np.isfinite(values)]
    size = float(np.abs(finite).max()) if finite.size else 0.0
    if size == 0:
        return 0
    spread = float(np.ptp(finite))
    return 2 - math.floor(math.log10(min(spread, size) / 3 if spread > 1e-12 * size else size))


def write(value: float, decimals: int) -> str:
    """Write a number in full, or with an exponent if that would be very long."""
    if decimals > 8 or abs(value) >= 1e15:
        return f"{value:.6g}"
    return f"{round(value, max(decimals, 0)) + 0.0:.{max(decimals, 0)}f}"


def aligned(columns: Sequence[tuple[str, Sequence[str]]]) -> list[str]:
    """Lay out named columns of text as right-aligned lines."""
    widths = [max(map(len, (name, *cells))) + 3 for name, cells in columns]
    rows = zip(*((name, *cells) for name, cells in columns), strict=True)
    return [
        "".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows
    ]
