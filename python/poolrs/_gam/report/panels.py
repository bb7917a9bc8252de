"""What the figure of a model shows."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._base.errors import PoolrsError
from ..._base.validation import BoolArray, FloatArray, IntArray
from ..._inputs.columns import one_per_pool
from ..._inputs.labels import Encoded
from ..._report.caterpillar import Caterpillar
from ..._report.curves import Curve
from ..._report.rates import Observed, Places
from ..._report.style import COLOURS
from ..._report.terms import Contours, Curves, Distribution, Levels, Marks, Panel, Residuals, Series
from ..._results.term_names import find_terms
from ..._tables.header import fold, listing
from ..estimates.diagnostics import fitted_results, influence_of
from ..estimates.estimator import Estimator
from ..estimates.grids import grid, group_points, span
from ..estimates.limits import Limits
from ..estimates.points import Points, decode
from ..estimates.terms import step_of, term_estimates
from ..formula.structure import Structure
from ..formula.terms import RandomEffect, Term, View
from ..solve.solved import Solved
from .rates import Unit, binned_residuals, observed_rates, unit_of

_WIDE = 6
"""Means whose largest is so many times their smallest go on a logarithmic axis."""
_SURFACE_STEPS = 50
_MOST_PLACES = 1000
"""More marks than this would hide a surface."""
_NEAR_STEPS = 3
"""A surface is drawn up to so many steps from somebody."""


def term_panels(
    estimator: Estimator, names: str | Sequence[str] | None, log: bool | None
) -> list[Panel]:
    """Make the panels of the named terms, or of all."""
    solved = estimator.solved
    terms = solved.structure.formula.all_terms
    if names is not None:
        listed = names if isinstance(names, list | tuple) and names else [names]
        terms = list(dict.fromkeys(term for name in listed for term in named_terms(solved, name)))
    return [panel for term in terms for panel in _panels(estimator, term, log)]


def named_terms(solved: Solved, name: object) -> list[Term]:
    """Find the terms that a user calls `name`, or that use a column of that name."""
    formula = solved.structure.formula
    terms = list(
        dict.fromkeys([*formula.all_terms, *(part.term for part in solved.structure.parts)])
    )

    def uses(term: Term) -> bool:
        columns = [each.column for each in term.covariates]
        return fold(str(name)) in map(fold, columns + formula.sources_of(columns))

    folded = [term for term in terms if fold(str(term)) == fold(str(name))]
    folded += [term for term in formula.random if fold(term.name) == fold(str(name))]
    same = find_terms(map(str, terms), str(name)) or list(map(str, folded))
    if found := [term for term in terms if str(term) in same] or list(filter(uses, terms)):
        return found
    known = listing([str(term) for term in terms], most=40)
    raise PoolrsError(f"The model has no term {name!r:.60}. Its terms are {known}.")


def _panels(estimator: Estimator, term: Term, log: bool | None) -> list[Panel]:
    solved = estimator.solved
    structure, family, view = solved.structure, solved.family, solved.structure.view(term)
    if len(view.along) == 2:
        return _surfaces(estimator, view)
    points, limits, quantity = term_estimates(estimator, term)
    if isinstance(term, RandomEffect):
        scale, names = family.scale, _group_names(structure, points.values)
        label = f"{scale.name.capitalize()} {'to' if scale.multiplies else 'from'} the middle level"
        log = scale.multiplies and log is not False
        return [Caterpillar(term.name, label, names, *limits[:3], scale.no_effect, log)]
    unit, groups = Unit() if view.per else unit_of(solved), group_points(structure, view)
    label, means = _label(estimator, view) + unit.wording, limits.estimate
    limits = Limits(*(unit.per * each for each in limits))
    # An empty group shows only the limit that it has.
    ends = [limits.estimate == 0, np.isinf(limits.estimate)]
    shown = np.select(ends, [limits.high, limits.low], limits.estimate)
    if log is None:
        log = estimator.link.is_logarithm and _is_wide(shown)
    elif log and ((limits.estimate < 0) | (shown <= 0)).any():
        raise PoolrsError(f"{term} is not positive everywhere, so it has no logarithmic axis.")
    if not view.along:
        return [_levels(structure, groups, label, limits, log)]

    (along,) = view.along
    x, estimate, low, high = (
        each.reshape(groups.size, -1) for each in (points.values[along.column], *limits[:3])
    )
    seen = np.unique(solved.data.people.values[along.column])
    names = _group_names(structure, groups.values) or ["Estimate, with 95% CI"]
    curves = [
        Curve(name, decode(structure, along.column, x[at]), estimate[at], (low[at], high[at]))
        for at, name in enumerate(names)
    ]
    marks = observed = None
    if quantity == "mean":
        marks = _partial_residuals(solved, view, groups, x, estimate)
    elif quantity == "prevalence":
        observed = _observed(solved, view, groups, x, means.reshape(x.shape), unit)
    return [
        Curves(
            along.column,
            label,
            curves,
            marks,
            log_x=along.is_logarithm,
            log_y=log,
            baseline=family.scale.no_effect if view.per else None,
            legend_title=", ".join(groups.values) or None,
            rug=decode(structure, along.column, seen[(seen >= x.min()) & (seen <= x.max())]),
            observed=observed,
        )
    ]


def _group_names(structure: Structure, values: dict[str, FloatArray]) -> list[str]:
    columns = ([structure.show(name, x) for x in each.tolist()] for name, each in values.items())
    return [", ".join(row) for row in zip(*columns, strict=True)]


def _levels(structure: Structure, groups: Points, label: str, limits: Limits, log: bool) -> Panel:
    """Give each level a row. The last category of an interaction goes by colour, if it can."""
    rows, last = dict(groups.values), list(groups.values)[-1]
    series = None
    if len(rows) > 1 and len(levels := structure.extents[last].levels or ()) <= len(COLOURS):
        series = Series(last, levels, rows.pop(last).astype(np.int64))
    names, is_rate = _group_names(structure, rows), structure.family.has_outcomes
    return Levels(", ".join(rows), label, names, *limits[:3], log, series, is_rate)


def _is_wide(values: FloatArray) -> bool:
    values = values[np.isfinite(values)]
    return bool(len(values) and values.max() > _WIDE * values.min())


def _label(estimator: Estimator, view: View) -> str:
    if view.per is None:
        return estimator.subject
    response, scale = estimator.solved.structure.formula.response, estimator.solved.family.scale
    if estimator.quantity != "mean":
        response = f"{estimator.quantity} {response}"
    return f"{scale.name.capitalize()} in {response} {step_of(estimator.solved, view.per).wording}"


def _on_the_curves(
    solved: Solved, view: View, groups: Points, x: FloatArray, estimates: FloatArray
) -> tuple[FloatArray, FloatArray, IntArray]:
    """Return each pool's mean covariate, its curve's height there, and which curve that is.

    `x` and `estimates` have a row for each of the groups. A pool that mixes groups has the curve
    -1, and one that is not to be drawn has the height NaN.
    """
    (along,), values, columns = view.along, solved.data.values, solved.data.rows
    shares, own = columns.shares(), values[along.column]
    low, high = span(solved.structure, view, along)
    if view.period:
        own = np.where(own > high, low + (own - low) % (high - low), own)
    centres = columns.pool_totals(shares * own)
    heights, colours = np.zeros(len(centres)), np.full(len(centres), -1)
    for place in range(groups.size):
        is_member = np.all([values[name] == each[place] for name, each in groups.values.items()], 0)
        share = columns.pool_totals(shares * is_member)
        has_some = share > 0
        heights[has_some] += share[has_some] * np.interp(
            centres[has_some], x[place], estimates[place]
        )
        colours[share > 1 - 1e-9] = place
    heights[columns.pool_totals(columns.relative_weights()) == 0] = np.nan
    heights[(centres < x.min()) & (x.min() > low) | (centres > x.max()) & (x.max() < high)] = np.nan
    return centres, heights, colours


def _observed(
    solved: Solved, view: View, groups: Points, x: FloatArray, estimates: FloatArray, unit: Unit
) -> Observed | None:
    """Bin the pools along the curves of a prevalence."""
    centres, heights, curves = _on_the_curves(solved, view, groups, x, estimates)
    (along,), data = view.along, solved.data
    shown = [along.column, *groups.values]
    is_plain = set(solved.structure.formula.columns) == set(shown) and all(
        np.array_equal(
            each, one_per_pool(each, Encoded(data.rows.codes, data.rows.labels))[data.rows.codes]
        )
        for each in map(data.values.__getitem__, shown)
    )
    places = along.apply(np.where(np.isnan(heights), np.nan, centres))
    found = observed_rates(solved, places, heights, curves, is_plain=is_plain)
    return found and found._replace(
        x=decode(solved.structure, along.column, along.invert(found.x)),
        **{name: unit.per * getattr(found, name) for name in ("rate", "low", "high")},
    )


def _partial_residuals(
    solved: Solved, view: View, groups: Points, x: FloatArray, estimates: FloatArray
) -> Marks:
    """Put each pool at its members' mean covariate, as far from the curve as from its own fit."""
    centres, heights, colours = _on_the_curves(solved, view, groups, x, estimates)
    columns = solved.data.rows
    results, fitted = columns.pool_results, fitted_results(solved)
    adjusted = (
        heights * results / fitted if solved.family.scale.multiplies else heights + results - fitted
    )
    adjusted[np.isinf(adjusted)] = np.nan
    adjusted[columns.pool_totals(columns.relative_weights() * solved.data.informs) == 0] = np.nan
    places = decode(solved.structure, view.along[0].column, centres)
    return Marks(places, adjusted, colours, f"{_noun(solved)}, adjusted", columns.censoring)


def _noun(solved: Solved) -> str:
    return "Pools" if len(solved.columns.labels) < solved.columns.n_people else "People"


def _surfaces(estimator: Estimator, view: View) -> list[Panel]:
    solved = estimator.solved
    structure, everyone = solved.structure, solved.data.people.values
    points, groups = grid(structure, view, None, _SURFACE_STEPS), group_points(structure, view)
    unit = Unit() if view.per else unit_of(solved)
    if view.per:
        link, ends = solved.family.scale.link, step_of(solved, view.per).ends(points)
        above, below = (link.predictor(estimator.predict(each)) for each in ends)
        heights = link.mean(above - below)
    else:
        heights = unit.per * estimator.predict(points)
    shape = (groups.size, _SURFACE_STEPS, _SURFACE_STEPS)
    first, second = (each.column for each in view.along)
    across, up = points.values[first].reshape(shape), points.values[second].reshape(shape)
    panels: list[Panel] = []
    for place, own in enumerate(heights.reshape(shape)):
        if structure.held and groups.size > 1 and not np.any(own > np.nanmin(own, initial=np.inf)):
            continue  # an empty group has no surface
        axes = {second: up[place, :, 0], first: across[place, 0]}
        # Far from everyone the surface is a guess, and would take the colour scale.
        rows = np.all([everyone[name] == each[place] for name, each in groups.values.items()], 0)
        cells = [np.searchsorted(each[:-1], everyone[name][rows]) for name, each in axes.items()]
        is_held = np.zeros(shape[1:])
        is_held[tuple(cells)] = 1
        levels = [f"{name} {structure.show(name, x[place])}" for name, x in groups.values.items()]
        panels.append(
            Contours(
                (first, second),
                ", ".join([_label(estimator, view) + unit.wording, *levels]),
                decode(structure, first, axes[first]),
                decode(structure, second, axes[second]),
                np.where(_near(cells[0]) @ is_held @ _near(cells[1]) > 0, own, np.nan),
                (view.along[0].is_logarithm, view.along[1].is_logarithm),
                _places(solved, (first, second), rows),
            )
        )
    return panels


def _places(solved: Solved, names: tuple[str, str], people: BoolArray) -> Places | None:
    """List the points that some people are at, unless those are too many to be places."""
    data, rows = solved.data, solved.data.rows
    pairs = data.people.values[names[0]] + 1j * data.people.values[names[1]]
    people = np.broadcast_to(people, pairs.shape)
    distinct, codes = np.unique(pairs[people], return_inverse=True)
    if len(distinct) > _MOST_PLACES or data.quadrature is not None:
        return None
    has_positive = None
    if solved.family.has_outcomes:
        results = rows.z[rows.relative_weights() > 0]
        has_positive = np.bincount(codes, results[people]) > 0
    across, up = map(partial(decode, solved.structure), names, (distinct.real, distinct.imag))
    return Places(across, up, has_positive)


def _near(cells: IntArray) -> BoolArray:
    """Mark the pairs of steps that are near, which they are across the gaps of a coarse column."""
    gaps = np.diff(np.unique(cells)).astype(np.float64)
    reach = max(_NEAR_STEPS, float(np.median(gaps)) / 2 + 1 if len(gaps) else 0)
    return np.asarray(np.abs(np.subtract.outer(*[np.arange(_SURFACE_STEPS)] * 2)) <= reach)


def residual_panel(solved: Solved) -> Panel:
    """Make the panel of the pools' residuals."""
    if solved.family.has_outcomes:
        return binned_residuals(solved)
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
