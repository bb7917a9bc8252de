"""One term, compared across analytes."""

import re
from collections.abc import Mapping
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from ..._base.errors import PoolrsError
from ..._report.analytes import Forest, plot_forests, plot_multiples
from ..estimates.components import variance_components
from ..estimates.effects import coefficients_of
from ..estimates.estimator import estimator_for
from ..estimates.limits import POINTWISE
from ..estimates.points import crossed
from ..formula.terms import RandomEffect, Term
from ..solve.solved import Solved
from .panels import named_terms, term_panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 100


def plot_across(
    noun: str,
    fits: Mapping[str, Solved],
    name: str | None,
    statistic: str,
    ax: "Axes | None",
    figure: "Figure | None",
) -> "Figure":
    """Draw a term's coefficients in rows, or its curves in panels. With no term, draw the means."""
    first = next(iter(fits.values()))
    terms = first.structure.formula.terms if name is None else named_terms(first, name)
    if not terms:
        return plot_forests([_overall(noun, fits, statistic)], ax, figure)
    if isinstance(terms[0], RandomEffect):
        return plot_forests([_deviations(noun, fits, terms[0])], ax, figure)
    if not terms[0].is_smooth:
        return plot_forests(_coefficients(noun, fits, terms[0]), ax, figure)
    panels = [
        (key, panel)
        for key, solved in fits.items()
        for panel in term_panels(estimator_for(solved, statistic), str(terms[0]), None)
    ][: _MOST_PANELS + 1]
    if len(panels) > _MOST_PANELS:
        raise PoolrsError(
            f"A figure holds at most {_MOST_PANELS} panels, and {terms[0]} needs more. Choose some "
            "analytes, with only= in Python or where= for the table."
        )
    return plot_multiples(panels, ax, figure)


def _overall(noun: str, fits: Mapping[str, Solved], statistic: str) -> Forest:
    estimators = [estimator_for(solved, statistic) for solved in fits.values()]
    limits = np.array([each.interval(crossed({}), POINTWISE)[:3] for each in estimators])[..., 0]
    log = estimators[0].solved.family.scale.multiplies
    estimate, low, high = limits.T
    caption = estimators[0].quantity.capitalize()
    return Forest(noun, list(fits), caption, estimate, low, high, log, None)


def _deviations(noun: str, fits: Mapping[str, Solved], term: RandomEffect) -> Forest:
    rows = [variance_components(solved)[term.name] for solved in fits.values()]
    estimate, _, low, high = np.array(rows).T
    caption = f"Standard deviation of {term}"
    return Forest(noun, list(fits), caption, estimate, low, high, False, None)


def _coefficients(noun: str, fits: Mapping[str, Solved], term: Term) -> list[Forest]:
    """Make a forest for each of a term's coefficients. An analyte that lacks one has a gap."""
    found = [coefficients_of(solved) for solved in fits.values()]
    factors = [{str(each), each.column} for each in term.margins]

    def is_own(label: str) -> bool:
        parts = re.sub(r"\[.*?\](?=:|$)", "", label)
        return any(parts == ":".join(each) for each in product(*factors))

    labels = dict.fromkeys(label for rows in found for label in rows if is_own(label))
    scale, gap = next(iter(fits.values())).family.scale, (np.nan,) * 4
    forests = []
    for label in labels:
        estimate, _, low, high = np.array([dict(rows).get(label, gap) for rows in found]).T
        caption = f"{scale.name.capitalize()} for {label}"
        forests.append(
            Forest(
                noun, list(fits), caption, estimate, low, high, scale.multiplies, scale.no_effect
            )
        )
    if not forests:
        raise PoolrsError(f"{term} has no coefficients to compare. Name another term.")
    return forests
