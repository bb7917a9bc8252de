"""The estimates that show each term, for its figure and for the command line's table."""

from typing import NamedTuple

import numpy as np

from ..formula.covariates import Covariate
from ..formula.terms import RandomEffect, Term
from ..solve.solved import Solved
from .comparisons import contrast
from .components import level_table
from .estimator import Estimator
from .grids import grid
from .limits import POINTWISE, Limits
from .points import Points


class TermEstimates(NamedTuple):
    """A term's points, its estimates there, and what those are."""

    points: Points
    limits: Limits
    quantity: str


def term_estimates(estimator: Estimator, term: Term | None) -> TermEstimates:
    """Estimate along one term, or overall."""
    solved = estimator.solved
    view, scale = solved.structure.view(term), solved.family.scale
    if isinstance(term, RandomEffect):
        place = solved.structure.formula.random.index(term)
        levels, table = (
            solved.structure.groupings[place].levels,
            level_table(solved, place, POINTWISE),
        )
        limits = Limits(*(table[name] for name in Limits._fields))
        return TermEstimates(
            Points(levels.values, levels.values, (len(levels),)), limits, scale.name
        )
    points = grid(solved.structure, view, solved.data.people.values)
    if view.per is None:
        return TermEstimates(points, estimator.interval(points, POINTWISE), estimator.quantity)
    limits = contrast(estimator, *step_of(solved, view.per).ends(points), scale, POINTWISE)
    return TermEstimates(points, limits, scale.name)


class Step(NamedTuple):
    """Two values of a number, between which its effect is shown."""

    column: str
    above: float
    below: float
    wording: str

    def ends(self, points: Points) -> tuple[Points, Points]:
        """Add each of them to some points."""
        above, below = (
            {**points.values, self.column: np.full(points.size, each)}
            for each in (self.above, self.below)
        )
        return Points(above, above, points.shape), Points(below, below, points.shape)


def step_of(solved: Solved, covariate: Covariate) -> Step:
    """Step one unit up from a number's mean, or between its quartiles if it has a curve too."""
    structure, name, people = solved.structure, covariate.column, solved.data.people
    if name in structure.smoothed:  # a whole unit might pass the curve's end
        below, above = np.quantile(people.values[name], [0.25, 0.75], method="nearest")
        if below == above:
            below, above = structure.extents[name][1:]
        wording = f"at {name} {structure.show(name, above)} against {structure.show(name, below)}"
        return Step(name, float(above), float(below), wording)
    below = float(np.average(people.values[name], weights=people.weights))
    above = covariate.invert(covariate.apply(np.array([below])) + structure.unit(covariate))[0]
    unit = "year" if name in structure.dates else "unit"
    return Step(name, float(above), below, f"for each {unit} of {covariate}")
