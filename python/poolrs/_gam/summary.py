"""A model, described in words and short tables."""

import numpy as np

from .._base.text import aligned, cells_for, round_steps, show_range, three_figures
from .._base.validation import FloatArray, plural
from .._report.summary import (
    LARGE_SHARE,
    error_facts,
    large_difference,
    lay_out,
    pools_fact,
    role_facts,
    wrap,
)
from .family import BINARY, SCALES
from .points import crossed, leading_term
from .solved import POINTWISE, Solved

_MOST_CATEGORIES = 6


def summarise(solved: Solved) -> str:
    """Write the text of `GamFit.summary`."""
    structure, columns = solved.structure, solved.columns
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
        *error_facts(solved.study.selves),
        *_assay_facts(solved),
        ("Family", _family(solved)),
        *_spread_facts(solved),
    ]
    return lay_out(
        f"{solved.subject}, for individuals",
        facts,
        [_means(solved), _coefficients(solved), _tests(solved)],
        ["low, high: a 95% confidence interval for that row.", *cautions(solved)],
    )


def _family(solved: Solved) -> str:
    solution = solved.solution
    if solved.structure.family == BINARY:
        return "binary: a pool is positive if any member is. A prevalence of 0.01 is 1%"
    if not solved.structure.family.multiplies:
        return (
            "gaussian: effects add, and people differ from their mean by a standard deviation of "
            f"{three_figures(solution.spread)}"
        )
    return (
        "concentration: effects multiply, and the variance grows as the mean to the power "
        f"{solution.power:.1f}"
    )


def _assay_facts(solved: Solved) -> list[tuple[str, str]]:
    columns, parts = solved.columns, []
    for side, word in ((1, "below"), (-1, "above")):
        if len(limits := columns.pool_results[columns.censoring == side]):
            ends = dict.fromkeys(map(three_figures, (limits.min(), limits.max())))
            parts.append(f"{plural(len(limits), 'pool')} {word} a limit of {' to '.join(ends)}")
    if (lab := solved.study.lab).assay_cv:
        parts.append(f"a coefficient of variation of {lab.assay_cv:.0%}")
    if solved.structure.family == BINARY:
        parts.append(
            f"{plural(int(columns.pool_results.sum()), 'positive pool')}, with a sensitivity of "
            f"{100 * lab.sensitivity:g}% and a specificity of {100 * lab.specificity:g}%"
        )
    return [("Assay", "; ".join(parts))] if parts else []


def _spread_facts(solved: Solved) -> list[tuple[str, str]]:
    if (people := solved.solution.individuals) is None:
        return []
    ends = np.exp(np.minimum(np.exp(people.a + people.b * np.array([people.low, people.high])), 3))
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


def _means(solved: Solved) -> list[str]:
    structure, term = solved.structure, leading_term(solved.structure)
    steps: dict[str, FloatArray] = {}
    typical = {each.name: each.values for each in solved.study.people()}
    for covariate in term.uses if term else ():
        levels, low, high = structure.extents[covariate.column]
        if levels is not None and (len(levels) <= _MOST_CATEGORIES or not steps):
            steps[covariate.column] = np.arange(len(levels), dtype=np.float64)
        elif levels is None and term and covariate != term.by:
            values = typical[covariate.column]
            steps[covariate.column] = (
                round_steps(values, (low, high))
                if len(term.covariates) == 1
                else np.unique(np.quantile(values, [0.1, 0.5, 0.9], method="nearest"))
            )
    points = crossed(steps)
    limits = solved.interval(points, POINTWISE)
    shown = [(name, cells_for(values)) for name, values in points.decoded(structure).items()]
    headings = (solved.statistic.name if solved.statistic else solved.quantity, "low", "high")
    numbers = [
        (name, [*map(three_figures, values)])
        for name, values in zip(headings, limits, strict=False)
    ]
    others = [name for name in structure.formula.columns if name not in steps]
    heading = f"The {solved.quantity}" + f" by {' and '.join(steps)}" * bool(steps)
    averaged = f", over the study's mix of {', '.join(others)}" if others else ""
    return [wrap(heading + averaged), *aligned([*reversed(shown), *numbers])]


def _coefficients(solved: Solved) -> list[str]:
    structure, coefficients = solved.structure, solved.coefficients
    noun = structure.family.noun
    if not coefficients:
        return []
    rows = np.array([(row.estimate, row.low, row.high) for row in coefficients.values()])
    lines = [part.term.covariates[0] for part in structure.parts if not part.term.is_smooth]
    notes = [
        f"{name} is compared with {level}." for name, level in coefficients.reference_levels.items()
    ]
    for covariate in (each for each in lines if structure.extents[each.column].levels is None):
        effect = coefficients[str(covariate)].estimate
        if covariate.function == "log":
            scale = SCALES[structure.family.effect]
            step, effect = "doubling", scale.mean(np.log(2) * scale.link(effect))
        else:
            step = "unit"
        size = f"{100 * (effect - 1):+.3g}%" if structure.family.multiplies else f"{effect:+.3g}"
        notes.append(f"Each {step} of {covariate.column} changes the {noun} by {size}.")
    cells = [_written(row, 1.0 if structure.family.multiplies else 0.0) for row in rows]
    headings = (structure.family.effect, "low", "high")
    table = aligned(
        [("term", list(coefficients)), *zip(headings, zip(*cells, strict=True), strict=True)]
    )
    heading = f"{structure.family.effect.capitalize()}s of {noun}s, with the other terms held fixed"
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
    if not (tests := solved.tests):
        return []
    is_smooth = [part.term.is_smooth for part in solved.structure.parts]
    columns = [("term", list(tests)), ("no effect", [_p(row.absent) for row in tests.values()])]
    if any(is_smooth):
        pairs = zip(tests.values(), is_smooth, strict=True)
        columns.append(("straight", [_p(row.straight) if smooth else "" for row, smooth in pairs]))
    scales = {"concentration": " on the log scale", "binary": " on the complementary log-log scale"}
    scale = scales.get(solved.structure.family.name, "")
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


def cautions(solved: Solved) -> list[str]:
    """List what a reader should know before trusting the estimates."""
    assumes = solved.statistic is not None or solved.columns.censoring.any()
    return [*_influence_notes(solved), *(solved.doubts if assumes else [])]


def _influence_notes(solved: Solved) -> list[str]:
    """Name the pool that moves the fit most, if that is much."""
    table, multiplies = solved.influence, solved.structure.family.multiplies
    changes, noun = table["change"], solved.structure.family.noun
    large = LARGE_SHARE if multiplies else large_difference(table["result"])
    worst = int(np.abs(changes).argmax())
    if not abs(changes[worst]) > large > 0:
        return []
    size = (
        f"{min(abs(changes[worst]), 0.99 if changes[worst] < 0 else np.inf):.0%}"
        if multiplies
        else three_figures(abs(changes[worst]))
    )
    side = {1: "under ", -1: "over "}.get(int(solved.columns.censoring[worst]), "")
    result = side + three_figures(table["result"][worst])
    if solved.structure.family == BINARY:
        result = "positive" if table["result"][worst] else "negative"
    others = int((np.abs(changes) > large).sum()) - 1
    return [
        f"One pool moves the result much. Without {solved.columns.pool_name(worst)}, whose result "
        f"is {result} against a fit of "
        f"{three_figures(table['fitted'][worst])}, some people's estimated {noun} would "
        f"{'rise' if changes[worst] > 0 else 'fall'} by about {size}."
        + (f" See influence() for {plural(others, 'more such pool')}." if others else "")
    ]
