"""A model's random effects as a table, and in sentences."""

import numpy as np

from ..._base.text import SIDES, aligned, three_figures
from ..._report.summary import wrap
from ..estimates.components import variance_components
from ..solve.solved import Solved


def component_lines(solved: Solved) -> list[str]:
    """Write that part of a summary."""
    if not (groupings := solved.structure.groupings):
        return []
    rows, family = variance_components(solved), solved.family
    columns = [("term", list(rows)), ("levels", [f"{len(each.levels):,}" for each in groupings])]
    for heading, field in (("sd", "estimate"), ("low", "low"), ("high", "high")):
        cells = [three_figures(getattr(row, field), SIDES.get(field, 0)) for row in rows.values()]
        columns.append((heading, cells))
    notes = [
        f"A typical {name} is {_apart(solved, row.estimate)} above or below the middle one."
        for name, row in rows.items()
        if row.low > 0
    ]
    if unsure := [name for name, row in rows.items() if not row.low > 0]:
        notes.append(
            f"The study does not show that one {' or '.join(unsure)} differs from another, but the "
            "upper bound says how much they may."
        )
    heading = f"Random effects: standard deviations{family.link.wording}"
    return [wrap(heading), *aligned(columns), wrap(" ".join(notes))]


def _apart(solved: Solved, deviation: float) -> str:
    if not solved.family.scale.multiplies:
        return three_figures(deviation)
    return f"{'' if solved.family.is_collapsible else 'about '}{np.exp(deviation):.2f} times"
