"""What the figure of a model shows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.errors import PoolrsError
from ..._base.validation import FloatArray
from ..._report.curves import Curve
from ..._report.terms import Contours, Curves, Distribution, Levels, Marks, Panel, Residuals
from ..._tables.header import fold, listing
from ..estimates.diagnostics import fitted_results, influence_of
from ..estimates.estimator import Estimator
from ..estimates.points import crossed
from ..estimates.terms import term_estimates, unit_step
from ..formula.terms import Term, View
from ..solve.solved import Solved

_WIDE = 6
"""Means whose largest is so many times their smallest go on a logarithmic axis."""
_SURFACE_STEPS = 50
_NEAR_STEPS = 3
"""A surface is drawn up to so many steps from somebody."""


def term_panels(
    estimator: Estimator, names: str | Sequence[str] | None, log: bool | None
) -> list[Panel]:
    """Make the panels of the named terms, or of all."""
    solved = estimator.solved
    terms = list(solved.structure.formula.terms)
    if names is not None:
        listed = names if isinstance(names, list | tuple) and names else [names]
        terms = list(dict.fromkeys(term for name in listed for term in _named(solved, name)))
    return [panel for term in terms for panel in _panels(estimator, term, log)]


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


def _panels(estimator: Estimator, term: Term, log: bool | None) -> list[Panel]:
    solved = estimator.solved
    structure, family, view = solved.structure, solved.family, solved.structure.view(term)
    if len(view.along) == 2:
        return _surfaces(estimator, view)
    points, limits, quantity = term_estimates(estimator, term)
    label = _label(estimator, view)
    if log is None:
        log = family.link.is_logarithm and _is_wide(limits.estimate)
    elif log and (limits.estimate <= 0).any():
        raise PoolrsError(f"{term} is not positive everywhere, so it has no logarithmic axis.")
    by = view.groups[0].column if view.groups else None
    names = (structure.extents[by].levels or ()) if by else ["Estimate, with 95% limits"]
    if by and not view.along:
        return [Levels(by, label, names, *limits[:3], log)]

    (along,) = view.along
    x, estimate, low, high = (
        each.reshape(len(names), -1) for each in (points.values[along.column], *limits[:3])
    )
    curves = [
        Curve(name, x[at], estimate[at], (low[at], high[at])) for at, name in enumerate(names)
    ]
    return [
        Curves(
            along.column,
            label,
            curves,
            _partial_residuals(solved, along.column, by, curves) if quantity == "mean" else None,
            log_x=along.is_logarithm,
            log_y=log,
            baseline=family.scale.no_effect if view.per else None,
            legend_title=by,
        )
    ]


def _is_wide(values: FloatArray) -> bool:
    return bool(values.max() > _WIDE * values.min())


def _label(estimator: Estimator, view: View) -> str:
    if view.per is None:
        return estimator.subject
    response, scale = estimator.solved.structure.formula.response, estimator.solved.family.scale
    if estimator.quantity != "mean":
        response = f"{estimator.quantity} {response}"
    return f"{scale.name.capitalize()} in {response} for each unit of {view.per}"


def _partial_residuals(solved: Solved, name: str, by: str | None, curves: list[Curve]) -> Marks:
    """Put each pool at its members' mean covariate, as far from the curve as it is from its fit."""
    columns, shares = solved.data.rows, solved.data.rows.shares()
    centres = columns.pool_totals(shares * solved.data.values[name])
    heights, groups = np.zeros(len(centres)), np.full(len(centres), -1)
    for place, curve in enumerate(curves):
        share = columns.pool_totals(shares * (solved.data.values[by] == place if by else 1))
        heights += share * np.interp(centres, curve.x, curve.estimate)
        groups[share > 1 - 1e-9] = place
    results, fitted = columns.pool_results, fitted_results(solved)
    adjusted = (
        heights * results / fitted if solved.family.scale.multiplies else heights + results - fitted
    )
    adjusted[columns.pool_totals(columns.relative_weights()) == 0] = np.nan
    return Marks(centres, adjusted, groups, f"{_noun(solved)}, adjusted", columns.censoring)


def _noun(solved: Solved) -> str:
    return "Pools" if len(solved.columns.labels) < solved.columns.n_people else "People"


def _surfaces(estimator: Estimator, view: View) -> list[Panel]:
    solved = estimator.solved
    structure, everyone = solved.structure, solved.data.people.values
    first, second = (each.column for each in view.along)
    steps = {
        name: np.linspace(*structure.extents[name][1:], _SURFACE_STEPS) for name in (first, second)
    }

    def panel(label: str, heights: FloatArray, rows: Any) -> Panel:
        # Far from everyone the surface is a guess, and would take the colour scale.
        ends: Any = [steps[name][[0, -1]] for name in (second, first)]
        counts = np.histogram2d(
            everyone[second][rows], everyone[first][rows], _SURFACE_STEPS, ends
        )[0]
        near = np.abs(np.subtract.outer(*[np.arange(_SURFACE_STEPS)] * 2)) <= _NEAR_STEPS
        heights = np.where(near @ counts @ near > 0, heights.reshape(counts.shape), np.nan)
        return Contours((first, second), label, steps[first], steps[second], heights)

    label = _label(estimator, view)
    if view.per:
        link = solved.family.scale.link
        above, at = (
            link.predictor(estimator.predict(each))
            for each in unit_step(solved, view.per, crossed(steps))
        )
        return [panel(label, link.mean(above - at), slice(None))]
    if not view.groups:
        return [panel(label, estimator.predict(crossed(steps)), slice(None))]
    by = view.groups[0].column
    return [
        panel(
            f"{label}, {by} {level}",
            estimator.predict(crossed({**steps, by: np.array([float(code)])})),
            everyone[by] == code,
        )
        for code, level in enumerate(structure.extents[by].levels or ())
    ]


def residual_panel(solved: Solved) -> Panel:
    """Make the panel of the pools' residuals."""
    residuals = influence_of(solved)["standardised_residual"]
    informs = ~np.isnan(residuals)
    fitted, sides = fitted_results(solved)[informs], solved.columns.censoring[informs]
    log = solved.family.scale.multiplies and _is_wide(fitted)
    marks = Marks(fitted, residuals[informs], np.full(len(fitted), -1), _noun(solved), sides)
    label = solved.family.name_expected_result(solved.structure.formula.response)
    return Residuals(label, marks, log)


def distribution_panel(solved: Solved) -> Panel:
    """Make the panel that checks whether people are log-normal."""
    if (individuals := solved.solution.individuals) is None:
        raise PoolrsError("Only the concentration family takes people to be log-normal.")
    pools, scores = solved.core.normal_scores(solved.solution, individuals, solved.threads)
    is_censored = (solved.columns.censoring != 0) | (solved.columns.pool_results <= 0)
    return Distribution(scores, is_censored[pools], _noun(solved))


def check_panels(estimator: Estimator) -> list[Panel]:
    """Make the panels of the residuals and, if the estimates rest on it, of the distribution."""
    solved, assumes = estimator.solved, estimator.assumes_lognormal
    return [residual_panel(solved), *([distribution_panel(solved)] if assumes else [])]
