"""What the figure of a model shows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.errors import PoolrsError
from .._base.validation import FloatArray
from .._report.curves import Curve
from .._report.terms import Contours, Curves, Distribution, Levels, Marks, Panel, Residuals
from .._tables.header import fold, listing
from .comparisons import contrast
from .family import BINARY, CONCENTRATION
from .formula import Term
from .points import Points, crossed, grid
from .solved import POINTWISE, Limits, Solved

_WIDE = 6
"""Means whose largest is so many times their smallest go on a logarithmic axis."""
_SURFACE_STEPS = 50


def term_panels(solved: Solved, names: str | Sequence[str] | None, log: bool | None) -> list[Panel]:
    """Make the panels of the named terms, or of all."""
    terms = list(solved.structure.formula.terms)
    if names is not None:
        listed = names if isinstance(names, list | tuple) and names else [names]
        terms = list(dict.fromkeys(term for name in listed for term in _named(solved, name)))
    return [panel for term in terms for panel in _panels(solved, term, log)]


def _named(solved: Solved, name: object) -> list[Term]:
    def key(text: object) -> str:
        return fold(str(text)).replace(" ", "")

    terms = [part.term for part in solved.structure.parts]
    found = [term for term in terms if key(term) == key(name)] or [
        term for term in terms if key(name) in [key(each.column) for each in term.covariates]
    ]
    if not found:
        known = listing([str(term) for term in terms], most=40)
        raise PoolrsError(f"The model has no term {name!r:.60}. Its terms are {known}.")
    return found


def term_limits(solved: Solved, term: Term) -> tuple[Points, Limits, str]:
    """Return a term's points, its estimates there, and what those are."""
    structure, points = solved.structure, grid(solved.structure, term)
    if term.by is None or term.by.column in points.values:
        points = _within_own_ranges(solved, term, points)
        return points, solved.interval(points, POINTWISE), solved.quantity
    effect = structure.family.effect
    return points, contrast(solved, *_step(solved, term, points), effect, POINTWISE), effect


def _step(solved: Solved, term: Term, points: Points) -> tuple[Points, Points]:
    """Add the number in `by` to some points: at its mean, and with the term's input one higher."""
    assert term.by is not None
    name, people = term.by.column, solved.people
    centre = float(np.average(people.values[name], weights=people.weights))
    above, at = (
        {**points.values, name: np.full(points.size, value)}
        for value in (centre * math.e if term.by.function == "log" else centre + 1, centre)
    )
    return Points(above, above, points.shape), Points(at, at, points.shape)


def _within_own_ranges(solved: Solved, term: Term, points: Points) -> Points:
    """Keep each category's curve to the range of its own people."""
    if term.by is None or len(term.covariates) > 1:
        return points
    name, by, everyone = term.covariates[0].column, term.by.column, solved.people.values
    x = points.values[name].copy()
    spread = np.geomspace if term.covariates[0].function == "log" else np.linspace
    for level in np.unique(everyone[by]):
        own, rows = everyone[name][everyone[by] == level], points.values[by] == level
        x[rows] = np.clip(spread(own.min(), own.max(), int(rows.sum())), own.min(), own.max())
    values = {**points.values, name: x}
    return Points(values, values, points.shape)


def _panels(solved: Solved, term: Term, log: bool | None) -> list[Panel]:
    if len(term.covariates) == 2:
        return _surfaces(solved, term)
    structure, (covariate,) = solved.structure, term.covariates
    points, limits, quantity = term_limits(solved, term)
    label = _label(solved, term, quantity)
    if log is None:
        log = structure.family == CONCENTRATION and bool(
            limits.estimate.max() > _WIDE * limits.estimate.min()
        )
    elif log and (limits.estimate <= 0).any():
        raise PoolrsError(f"{term} is not positive everywhere, so it has no logarithmic axis.")
    if levels := structure.extents[covariate.column].levels:
        return [Levels(covariate.column, label, levels, *limits[:3], log)]

    by = term.by.column if term.by and quantity == solved.quantity else None
    names = (structure.extents[by].levels or ()) if by else ["Estimate, with 95% limits"]
    x, estimate, low, high = (
        each.reshape(len(names), -1) for each in (points.values[covariate.column], *limits[:3])
    )
    curves = [
        Curve(name, x[at], estimate[at], (low[at], high[at])) for at, name in enumerate(names)
    ]
    return [
        Curves(
            covariate.column,
            label,
            curves,
            _partial_residuals(solved, covariate.column, by, curves)
            if quantity == "mean"
            else None,
            log_x=covariate.function == "log",
            log_y=log,
            baseline=None if quantity == solved.quantity else float(structure.family.mean(0.0)),
            legend_title=by,
        )
    ]


def _label(solved: Solved, term: Term, quantity: str) -> str:
    response = solved.structure.formula.response
    if quantity == solved.quantity:
        return solved.subject
    if solved.quantity != "mean":
        response = f"{solved.quantity} {response}"
    return f"{quantity.capitalize()} in {response} for each unit of {term.by}"


def _partial_residuals(solved: Solved, name: str, by: str | None, curves: list[Curve]) -> Marks:
    """Put each pool at its members' mean covariate, as far from the curve as it is from its fit."""
    columns, shares = solved.study.rows, solved.study.rows.shares()
    centres = columns.pool_totals(shares * solved.values[name])
    heights, groups = np.zeros(len(centres)), np.full(len(centres), -1)
    for place, curve in enumerate(curves):
        share = columns.pool_totals(shares * (solved.values[by] == place if by else 1))
        heights += share * np.interp(centres, curve.x, curve.estimate)
        groups[share > 1 - 1e-9] = place
    results, fitted = columns.pool_results, solved.fitted
    adjusted = (
        heights * results / fitted
        if solved.structure.family.multiplies
        else heights + results - fitted
    )
    adjusted[columns.pool_totals(columns.relative_weights()) == 0] = np.nan
    return Marks(centres, adjusted, groups, f"{_noun(solved)}, adjusted", columns.censoring)


def _noun(solved: Solved) -> str:
    return "Pools" if len(solved.columns.labels) < solved.columns.n_people else "People"


def _surfaces(solved: Solved, term: Term) -> list[Panel]:
    structure, everyone = solved.structure, solved.people.values
    first, second = (each.column for each in term.covariates)
    steps = {
        name: np.linspace(*structure.extents[name][1:], _SURFACE_STEPS) for name in (first, second)
    }

    def panel(label: str, heights: FloatArray, rows: Any) -> Panel:
        # Far from everyone the surface is a guess, and would take the colour scale.
        ends: Any = [steps[name][[0, -1]] for name in (second, first)]
        counts = np.histogram2d(
            everyone[second][rows], everyone[first][rows], _SURFACE_STEPS, ends
        )[0]
        near = np.abs(np.subtract.outer(*[np.arange(_SURFACE_STEPS)] * 2)) <= 3
        heights = np.where(near @ counts @ near > 0, heights.reshape(counts.shape), np.nan)
        return Contours((first, second), label, steps[first], steps[second], heights)

    label = _label(solved, term, solved.quantity)
    if term.by is None:
        return [panel(label, solved.predict(crossed(steps)), slice(None))]
    by = term.by.column
    if (levels := structure.extents[by].levels) is None:
        above, at = (
            structure.family.link(solved.predict(each))
            for each in _step(solved, term, crossed(steps))
        )
        return [
            panel(
                _label(solved, term, structure.family.effect),
                structure.family.mean(above - at),
                slice(None),
            )
        ]
    return [
        panel(
            f"{label}, {by} {level}",
            solved.predict(crossed({**steps, by: np.array([float(code)])})),
            everyone[by] == code,
        )
        for code, level in enumerate(levels)
    ]


def residual_panel(solved: Solved) -> Panel:
    """Make the panel of the pools' residuals."""
    residuals = solved.influence["standardised_residual"]
    informs = ~np.isnan(residuals)
    fitted, sides = solved.fitted[informs], solved.columns.censoring[informs]
    log = solved.structure.family.multiplies and bool(fitted.max() > _WIDE * fitted.min())
    marks = Marks(fitted, residuals[informs], np.full(len(fitted), -1), _noun(solved), sides)
    is_binary, response = solved.structure.family == BINARY, solved.structure.formula.response
    return Residuals(
        "Chance of reading positive" if is_binary else f"Fitted {response}", marks, log
    )


def distribution_panel(solved: Solved) -> Panel:
    """Make the panel that checks whether people are log-normal."""
    if (individuals := solved.solution.individuals) is None:
        raise PoolrsError("Only the concentration family takes people to be log-normal.")
    pools, scores = solved.core.normal_scores(solved.solution, individuals, solved.threads)
    is_censored = (solved.columns.censoring != 0) | (solved.columns.pool_results <= 0)
    return Distribution(scores, is_censored[pools], _noun(solved))


def check_panels(solved: Solved) -> list[Panel]:
    """Make the panels of the residuals and, if the estimates rest on it, of the distribution."""
    assumes = solved.statistic is not None or solved.columns.censoring.any()
    return [residual_panel(solved), *([distribution_panel(solved)] if assumes else [])]
