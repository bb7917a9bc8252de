"""A model's coefficients as a table, and in sentences."""

import numpy as np

from ..._base.text import HIGH, LOW, aligned, fixed, significant, three_figures
from ..._base.validation import FloatArray
from ..._report.summary import wrap
from ..estimates.effects import coefficients_of
from ..formula.covariates import Covariate
from ..formula.structure import Structure
from ..formula.terms import Term
from ..solve.solved import Solved


def coefficient_lines(solved: Solved) -> list[str]:
    """Write that part of a summary."""
    structure, scale = solved.structure, solved.family.scale
    if not (coefficients := coefficients_of(solved)):
        return []
    notes = [
        f"{name} is compared with {level}." for name, level in coefficients.reference_levels.items()
    ]
    notes += _interaction_notes(solved)
    for term in (part.term for part in structure.linear_parts):
        if len(term.margins) == 1 and term.margins[0].column not in structure.categorical:
            notes.append(_slope_note(solved, term, coefficients[str(term)].estimate))
    cells = [
        _written(np.array([row.estimate, row.low, row.high]), scale.no_effect)
        for row in coefficients.values()
    ]
    columns = zip((scale.name, "low", "high"), zip(*cells, strict=True), strict=True)
    heading = f"{solved.family.effects}, with the other terms held fixed"
    return [
        heading,
        *aligned([("term", list(coefficients)), *columns]),
        wrap(" ".join(filter(None, notes))),
    ]


def _slope_note(solved: Solved, term: Term, effect: float) -> str:
    """Say what a slope does to the mean, if no other term has a say in that."""
    structure, scale, (covariate,) = solved.structure, solved.family.scale, term.margins
    products = [part.term for part in structure.interactions_of(term)]
    sharing = [
        other
        for other in structure.formula.terms
        if other not in (term, *products) and covariate.column in (x.column for x in other.margins)
    ]
    if sharing:
        groups = [each for other in sharing for each in structure.view(other).groups]
        where = f", where {_settings(solved, groups)}" if groups else ""
        return (
            f"{term} is only a part of the effect of {covariate.column}{where}: the rest is in "
            f"{sharing[0]}. For the whole, see contrast() or plot()."
        )
    partners = [each for other in products for each in other.margins if each != covariate]
    if _far_from_zero(solved, partners):
        return ""
    if covariate.is_logarithm:
        step, rise = "doubling", np.diff(covariate.apply(np.array([1.0, 2.0])))[0]
        effect, name = scale.link.mean(rise * scale.link.predictor(effect)), covariate.column
    else:
        step, name = "year" if covariate.column in structure.dates else "unit", str(covariate)
    size = f"{100 * (effect - 1):+.3g}%" if scale.multiplies else f"{effect:+.3g}"
    where = f" where {settings}" if (settings := _settings(solved, partners)) else ""
    if not solved.family.is_collapsible and not _are_categories(structure, partners):
        where += ", on average"
    return f"Each {step} of {name} changes the {solved.family.noun} by {size}{where}."


def _far_from_zero(solved: Solved, covariates: list[Covariate]) -> list[Covariate]:
    """List the numbers that coefficients hold at zero, which is further out than their range."""
    structure, found = solved.structure, []
    for each in dict.fromkeys(covariates if solved.family.is_collapsible else ()):
        low, high = each.apply(np.array(structure.extents[each.column][1:])) - structure.zero(each)
        if max(low, -high) > high - low:
            found.append(each)
    return found


def _are_categories(structure: Structure, covariates: list[Covariate]) -> bool:
    return all(each.column in structure.categorical for each in covariates)


def _settings(solved: Solved, covariates: list[Covariate]) -> str:
    """Say where some covariates are held, for the coefficient of one that they interact with."""
    structure = solved.structure
    return " and ".join(
        f"{each if each.needs_numbers else each.column} is "
        + structure.show(each.column, structure.zero(each))
        for each in dict.fromkeys(covariates)
        if solved.family.is_collapsible or each.column in structure.categorical
    )


def _interaction_notes(solved: Solved) -> list[str]:
    structure, notes = solved.structure, []
    products = [part.term for part in structure.linear_parts if len(part.term.margins) > 1]
    margins = [each for term in products for each in term.margins]
    if settings := _settings(solved, margins):
        notes.append(
            f"Beside an interaction, an effect is that where {settings}, and the interaction says "
            "how it differs elsewhere. For other comparisons, see contrast()."
        )
    notes += [
        f"Nobody's {each} is near 0, so the effects that it interacts with are far extrapolated. "
        f"{'Divide' if each.is_logarithm else 'Shift'} {each.column} by a typical value to read "
        "them there."
        for each in _far_from_zero(solved, margins)
    ]
    notes += [
        f"Some combinations of {' and '.join(table.columns)} have nobody, so a coefficient may "
        "take its reference from another."
        for table in structure.incomplete
    ]
    return notes


def _written(row: FloatArray, no_effect: float) -> list[str]:
    """Write a ratio near one with enough decimals to show its distance from one."""
    if np.isnan(row[0]):
        return ["none"] * len(row)
    distance, pairs = np.abs(row - no_effect).max(), zip(row, (0, LOW, HIGH), strict=True)
    if no_effect and 0 < distance < 0.1:
        decimals = min(1 - int(np.floor(np.log10(distance))), 12)
        return [fixed(value, decimals, side) for value, side in pairs]
    return [(_ratio if no_effect else three_figures)(value, side) for value, side in pairs]


def _ratio(value: float, side: int = 0) -> str:
    if 0.1 <= value < 10:
        return fixed(value, 2, side)
    is_extreme = value < 1e-5 or value >= 1e6
    return significant(value, 2, side) if is_extreme else three_figures(value, side)
