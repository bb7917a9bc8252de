"""A model, described in words and short tables."""

import numpy as np

from ..._base.text import aligned, cells_for, round_steps, show_range, three_figures
from ..._base.validation import FloatArray, plural
from ..._report.summary import (
    error_facts,
    lay_out,
    pools_fact,
    role_facts,
    wrap,
)
from ..estimates.effects import coefficients_of, tests_of
from ..estimates.estimator import Estimator
from ..estimates.limits import POINTWISE
from ..estimates.points import crossed
from ..solve.solved import Solved
from .cautions import cautions

_MOST_CATEGORIES = 6
"""With more, a table of curves by category is too long to read."""
_WIDEST_SPREAD = 3
"""The largest standard deviation of people's logarithms that is reported."""


def summarise(estimator: Estimator) -> str:
    """Write the text of `GamFit.summary`."""
    solved, family = estimator.solved, estimator.solved.family
    structure, columns, solution = solved.structure, solved.columns, solved.solution
    ranges = [
        f"{name} from {show_range(low, high)}"
        for name, (levels, low, high) in structure.extents.items()
        if levels is None
    ]
    facts = [
        ("Model", structure.formula.text),
        ("People", ", with ".join(filter(None, [f"{columns.n_people:,}", ", ".join(ranges)]))),
        pools_fact(columns),
        *role_facts(columns),
        *error_facts(solved.data.quadrature),
        *_assay_facts(solved),
        ("Family", f"{family.name}: {family.describe(solution.power, solution.spread)}"),
        *_spread_facts(solved),
    ]
    return lay_out(
        f"{estimator.subject}, for individuals",
        facts,
        [_means(estimator), _coefficients(solved), _tests(solved)],
        ["low, high: a 95% confidence interval for that row.", *cautions(estimator)],
    )


def _assay_facts(solved: Solved) -> list[tuple[str, str]]:
    columns, parts = solved.columns, []
    for side, word in ((1, "below"), (-1, "above")):
        if len(limits := columns.pool_results[columns.censoring == side]):
            ends = dict.fromkeys(map(three_figures, (limits.min(), limits.max())))
            parts.append(f"{plural(len(limits), 'pool')} {word} a limit of {' to '.join(ends)}")
    parts += solved.family.describe_assay(columns, solved.data.lab)
    return [("Assay", "; ".join(parts))] if parts else []


def _spread_facts(solved: Solved) -> list[tuple[str, str]]:
    if (people := solved.solution.individuals) is None:
        return []
    ends = np.exp(
        np.minimum(
            np.exp(people.a + people.b * np.array([people.low, people.high])), _WIDEST_SPREAD
        )
    )
    low, high = (f"{each:.2f}" for each in ends)
    size = low if low == high else f"{low} where the mean is low and {high} where it is high"
    rests = (
        "With censored results, every estimate assumes that they are"
        if solved.columns.censoring.any()
        else "Geometric means and percentiles assume that they are. The mean does not"
    )
    return [
        (
            "Spread",
            f"if people are log-normal, their geometric standard deviation is {size}. {rests}",
        )
    ]


def _means(estimator: Estimator) -> list[str]:
    structure = estimator.solved.structure
    view = structure.view(structure.leading_term)
    steps: dict[str, FloatArray] = {}
    typical = {each.name: each.values for each in estimator.solved.data.informing()}
    for name in (each.column for each in view.along):
        steps[name] = (
            round_steps(typical[name], structure.extents[name][1:])
            if len(view.along) == 1
            else np.unique(np.quantile(typical[name], [0.1, 0.5, 0.9], method="nearest"))
        )
    for name in (each.column for each in view.groups):
        count = len(structure.extents[name].levels or ())
        if count <= _MOST_CATEGORIES or not steps:
            steps[name] = np.arange(count, dtype=np.float64)
    points = crossed(steps)
    limits = estimator.interval(points, POINTWISE)
    shown = [(name, cells_for(values)) for name, values in points.decoded(structure).items()]
    headings = (
        estimator.statistic.name if estimator.statistic else estimator.quantity,
        "low",
        "high",
    )
    numbers = [
        (name, [*map(three_figures, values)])
        for name, values in zip(headings, limits, strict=False)
    ]
    others = [name for name in structure.formula.columns if name not in steps]
    heading = f"The {estimator.quantity}" + f" by {' and '.join(steps)}" * bool(steps)
    averaged = f", over the study's mix of {', '.join(others)}" if others else ""
    return [wrap(heading + averaged), *aligned([*reversed(shown), *numbers])]


def _coefficients(solved: Solved) -> list[str]:
    structure, coefficients = solved.structure, coefficients_of(solved)
    noun, scale = solved.family.noun, solved.family.scale
    if not coefficients:
        return []
    rows = np.array([(row.estimate, row.low, row.high) for row in coefficients.values()])
    lines = [part.term.covariates[0] for part in structure.parts if not part.term.is_smooth]
    notes = [
        f"{name} is compared with {level}." for name, level in coefficients.reference_levels.items()
    ]
    for covariate in (each for each in lines if structure.extents[each.column].levels is None):
        effect = coefficients[str(covariate)].estimate
        if covariate.is_logarithm:
            step, effect = "doubling", scale.link.mean(np.log(2) * scale.link.predictor(effect))
        else:
            step = "unit"
        size = f"{100 * (effect - 1):+.3g}%" if scale.multiplies else f"{effect:+.3g}"
        notes.append(f"Each {step} of {covariate.column} changes the {noun} by {size}.")
    cells = [_written(row, scale.no_effect) for row in rows]
    headings = (scale.name, "low", "high")
    table = aligned(
        [("term", list(coefficients)), *zip(headings, zip(*cells, strict=True), strict=True)]
    )
    heading = f"{scale.name.capitalize()}s of {noun}s, with the other terms held fixed"
    return [heading, *table, wrap(" ".join(notes))]


def _written(row: np.ndarray, no_effect: float) -> list[str]:
    """Write a ratio near one with enough decimals to show its distance from one."""
    distance = np.abs(row - no_effect).max()
    if no_effect and 0 < distance < 0.1:
        return [f"{value:.{min(1 - int(np.floor(np.log10(distance))), 12)}f}" for value in row]
    return [
        f"{value:.2f}" if no_effect and 0.1 <= value < 10 else three_figures(value) for value in row
    ]


def _tests(solved: Solved) -> list[str]:
    if not (tests := tests_of(solved)):
        return []
    is_smooth = [part.term.is_smooth for part in solved.structure.parts]
    columns = [("term", list(tests)), ("no effect", [_p(row.absent) for row in tests.values()])]
    if any(is_smooth):
        pairs = zip(tests.values(), is_smooth, strict=True)
        columns.append(("straight", [_p(row.straight) if smooth else "" for row, smooth in pairs]))
    scale = solved.family.link.wording
    heading = "P-values for a term having no effect" + f", or being a straight line{scale}" * any(
        is_smooth
    )
    unknown = any("none" in cells for _, cells in columns[1:])
    return [
        wrap(heading),
        *(line.rstrip() for line in aligned(columns)),
        *["none: the pools or clusters are too few for this test."] * unknown,
    ]


def _p(value: float) -> str:
    return "none" if np.isnan(value) else "<0.001" if value < 0.001 else f"{value:.2g}"
