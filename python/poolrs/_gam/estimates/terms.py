"""The estimates that show each term, for its figure and for the command line's table."""

import math
from typing import NamedTuple

import numpy as np

from ..formula.covariates import Covariate
from ..formula.terms import Term, View
from ..solve.solved import Solved
from .comparisons import contrast
from .estimator import Estimator
from .limits import POINTWISE, Limits
from .points import Points, grid


class TermEstimates(NamedTuple):
    """A term's points, its estimates there, and what those are."""

    points: Points
    limits: Limits
    quantity: str


def term_estimates(estimator: Estimator, term: Term | None) -> TermEstimates:
    """Estimate along one term, or overall."""
    solved = estimator.solved
    view, scale = solved.structure.view(term), solved.family.scale
    points = grid(solved.structure, view)
    if view.per is None:
        points = _within_own_ranges(solved, view, points)
        return TermEstimates(points, estimator.interval(points, POINTWISE), estimator.quantity)
    limits = contrast(estimator, *unit_step(solved, view.per, points), scale, POINTWISE)
    return TermEstimates(points, limits, scale.name)


def unit_step(solved: Solved, covariate: Covariate, points: Points) -> tuple[Points, Points]:
    """Add a number to some points: one unit above its mean, and at its mean."""
    name, people = covariate.column, solved.data.people
    centre = float(np.average(people.values[name], weights=people.weights))
    above, at = (
        {**points.values, name: np.full(points.size, value)}
        for value in (centre * math.e if covariate.is_logarithm else centre + 1, centre)
    )
    return Points(above, above, points.shape), Points(at, at, points.shape)


def _within_own_ranges(solved: Solved, view: View, points: Points) -> Points:
    """Keep each category's curve to the range of its own people."""
    if len(view.along) != 1 or not view.groups:
        return points
    (along,), by, everyone = view.along, view.groups[0].column, solved.data.people.values
    x = points.values[along.column].copy()
    for level in np.unique(everyone[by]):
        own, rows = everyone[along.column][everyone[by] == level], points.values[by] == level
        x[rows] = along.spread(own.min(), own.max(), int(rows.sum()))
    values = {**points.values, along.column: x}
    return Points(values, values, points.shape)
