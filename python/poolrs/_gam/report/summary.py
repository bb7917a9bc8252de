"""A model, described in words and short tables."""

import numpy as np

from ..._base.text import HIGH, LOW, aligned, fixed, three_figures
from ..._base.validation import plural
from ..._report.summary import (
    error_facts,
    lay_out,
    pools_fact,
    role_facts,
    wrap,
)
from ..estimates.effects import tests_of
from ..estimates.estimator import Estimator
from ..estimates.pool_sizes import ALARM, check_sizes
from ..solve.solved import Solved
from .cautions import cautions
from .components import component_lines
from .effects import coefficient_lines
from .means import mean_lines

_WIDEST_SPREAD = 3
"""The largest standard deviation of people's logarithms that is reported."""


def summarise(estimator: Estimator) -> str:
    """Write the text of `GamFit.summary`."""
    solved, family = estimator.solved, estimator.solved.family
    structure, columns, solution = solved.structure, solved.columns, solved.solution
    ranges = [
        f"{name} from {structure.show_range(name, low, high)}"
        for name, (levels, low, high) in structure.extents.items()
        if levels is None and name in structure.formula.fixed_columns
    ]
    facts = [
        ("Model", structure.formula.text),
        ("People", ", with ".join(filter(None, [f"{columns.n_people:,}", ", ".join(ranges)]))),
        pools_fact(columns),
        *role_facts(columns, is_reweighted=bool(solved.data.reweighting)),
        *error_facts(solved.data.quadrature),
        *_assay_facts(solved),
        *_size_facts(solved),
        ("Family", f"{family.name}: {family.describe(solution.power, solution.spread)}"),
        *_spread_facts(solved),
    ]
    return lay_out(
        f"{estimator.subject}, for individuals",
        facts,
        [mean_lines(estimator), coefficient_lines(solved), component_lines(solved), _tests(solved)],
        ["low, high: a 95% confidence interval for that row.", *cautions(estimator)],
    )


def _assay_facts(solved: Solved) -> list[tuple[str, str]]:
    columns, parts = solved.columns, []
    for side, word in ((1, "below a detection"), (-1, "above an upper")):
        if len(limits := columns.pool_results[columns.censoring == side]):
            ends = dict.fromkeys(map(three_figures, (limits.min(), limits.max())))
            parts.append(f"{plural(len(limits), 'pool')} {word} limit of {' to '.join(ends)}")
    if error := solved.data.assay_error:
        parts.append(
            f"a coefficient of variation of {error.estimate:.1%} (95% CI "
            f"{fixed(100 * error.low, 1, LOW)}% to {fixed(100 * error.high, 1, HIGH)}%), "
            "estimated from the pools' sizes"
        )
    else:
        parts += solved.family.describe_assay(columns, solved.data.lab)
    return [("Assay", "; ".join(parts))] if parts else []


def _size_facts(solved: Solved) -> list[tuple[str, str]]:
    if (check := check_sizes(solved)) is None:
        return []
    p_value = "< 0.001" if check.p_value < 0.001 else f"= {_p(check.p_value)}"
    text = (
        f"a pool of twice the size gives {check.ratio:.2f} times the prevalence, where independent "
        f"members would give 1 (p {p_value})"
    )
    return [("Pool size", text + ". See the note below" * (check.p_value < ALARM))]


def _spread_facts(solved: Solved) -> list[tuple[str, str]]:
    if (people := solved.solution.individuals) is None:
        return []
    ends = np.exp(
        np.minimum(
            np.exp(people.a + people.b * np.array([people.low, people.high])), _WIDEST_SPREAD
        )
    )
    widest = np.exp(_WIDEST_SPREAD)
    low, high = (
        f"{each:.2f}" if round(each) < round(widest) else f"over {widest:.0f}" for each in ends
    )
    size = low if low == high else f"{low} where the mean is low and {high} where it is high"
    if groupings := solved.structure.groupings:
        size += f", within one {' and '.join(each.name for each in groupings)}"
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


def _tests(solved: Solved) -> list[str]:
    if not (tests := tests_of(solved)):
        return []
    is_smooth = [part.term.is_smooth for part in solved.structure.parts]
    is_smooth += [False] * len(solved.structure.groupings)
    columns = [("term", list(tests)), ("no effect", [_p(row.absent) for row in tests.values()])]
    if any(is_smooth):
        pairs = zip(tests.values(), is_smooth, strict=True)
        columns.append(("straight", [_p(row.straight) if smooth else "" for row, smooth in pairs]))
    scale = solved.family.link.wording
    heading = "P-values for a term having no effect" + f", or being a straight line{scale}" * any(
        is_smooth
    )
    is_joint = any(solved.structure.tested(part) != part.blocks for part in solved.structure.parts)
    unknown = any("none" in cells for _, cells in columns[1:])
    return [
        wrap(heading),
        *(line.rstrip() for line in aligned(columns)),
        *["A term that is in an interaction is tested together with it."] * is_joint,
        *["none: the pools or clusters are too few for this test."] * unknown,
    ]


def _p(value: float) -> str:
    return "none" if np.isnan(value) else "<0.001" if value < 0.001 else f"{value:.2g}"
