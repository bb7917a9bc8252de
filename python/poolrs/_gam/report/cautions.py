"""What a reader should know before trusting a model's estimates."""

import numpy as np

from ..._base.text import three_figures
from ..._report.influence import LARGE_SHARE, influence_note, large_difference
from ..estimates.diagnostics import influence_of
from ..estimates.estimator import Estimator
from ..estimates.pool_sizes import ALARM, check_sizes
from ..estimates.statistics import lognormal_warnings
from ..estimates.support import MANY_BEYOND, describe_range
from ..solve.solved import Solved
from ..solve.warnings import solution_warnings
from .empty import empty_notes


def cautions(estimator: Estimator) -> list[str]:
    """List the notes at the foot of a summary."""
    misfits = lognormal_warnings(estimator.solved) if estimator.assumes_lognormal else []
    solved = estimator.solved
    return [
        *empty_notes(solved),
        *solution_warnings(solved),
        *_range_notes(solved),
        *_size_notes(solved),
        *_influence_notes(solved),
        *misfits,
    ]


def _range_notes(solved: Solved) -> list[str]:
    """Name the group whose curve falls furthest short of the study's range, if that is far."""
    return [
        f"{describe_range(solved.structure, each, int(each.beyond.argmax()))}. Beyond a group's "
        "own range its curve only runs on, so a comparison of the groups that is averaged over "
        f"{each.column} may be far off. Compare them at one {each.column}, with contrast()."
        for each in solved.structure.ranges
        if each.beyond.max() > MANY_BEYOND
    ]


def _size_notes(solved: Solved) -> list[str]:
    """Say what it can mean if the chance of a positive does not follow the pool's size."""
    if (check := check_sizes(solved)) is None or check.p_value >= ALARM:
        return []
    if check.ratio > 1:
        return [
            "Large pools are positive more often than independent members would make them. They "
            "may come from places or times with a higher prevalence, which the formula should then "
            "name, or be more open to contamination."
        ]
    return [
        "Large pools are positive less often than independent members would make them. The test "
        "may miss a positive that a large pool dilutes, or positives may cluster within pools: "
        "either makes the estimates too low. Or large pools may come from places or times with a "
        "lower prevalence, which the formula should then name. False positives would do the same "
        "to the check, and make the estimates too high."
    ]


def _influence_notes(solved: Solved) -> list[str]:
    """Name the pool that moves the fit most, if that is much."""
    table, multiplies = influence_of(solved), solved.family.scale.multiplies
    changes, noun = table["change"], solved.family.noun
    if solved.family.has_outcomes:
        # Where a prevalence is all but zero, any pool moves it by a large share, and to no purpose.
        leverages = np.minimum(table["leverage"], 1 - 1e-9)
        in_errors = np.abs(table["standardised_residual"]) * np.sqrt(leverages / (1 - leverages))
        changes = np.where(in_errors > 1, changes, 0.0)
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
    result = side + solved.family.show_result(table["result"][worst])
    result += f" against a fit of {three_figures(table['fitted'][worst])}"
    direction = "rise" if changes[worst] > 0 else "fall"
    consequence = f"some people's estimated {noun} would {direction} by about {size}"
    strong = np.flatnonzero(np.abs(changes) > large)
    pools = strong[np.argsort(-np.abs(changes[strong]), kind="stable")].tolist()
    return [influence_note(solved.columns, pools, "result", result, consequence)]
