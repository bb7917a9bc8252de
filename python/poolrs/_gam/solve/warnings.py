"""What a solution shows against trusting it. Each is a warning at the fit, and in the summary."""

import numpy as np

from ..._core import df_of_each
from ..._tables.header import listing
from .solved import Solved

_FEWEST_REPEATS = 3
"""With fewer pools to spare than this, the noise has as few degrees of freedom of its own."""
_WIDEST = 4.0
"""On the log scale, a standard deviation this large puts the mean 3,000 times above the median."""


def solution_warnings(solved: Solved) -> list[str]:
    """List them all."""
    return [*_unsettled(solved), *_lone_clusters(solved), *_inseparable(solved)]


def _unsettled(solved: Solved) -> list[str]:
    if not (move := solved.solution.unsettled):
        return []
    return [
        f"The choice of smoothing and variances did not settle: the last round still moved the "
        f"estimates by {move:.2g} standard errors. The pools hardly tell some terms apart, so use "
        "fewer."
    ]


def _lone_clusters(solved: Solved) -> list[str]:
    structure, own = solved.structure, solved.solution.satterthwaite
    if own is None or own.clusters is None:
        return []
    flat = [place for place, block in enumerate(structure.blocks) if block.prior == "flat"]
    units = np.eye(structure.starts[len(flat)], len(own.root))
    is_lone = np.isnan(df_of_each(own, units, solved.solution.df, solved.threads))
    labels = [structure.name_coefficient(int(at)) for at in np.flatnonzero(is_lone) if at]
    if not labels:
        return []
    name = solved.columns.names.of("cluster")
    return [
        f"The effect of {listing(labels, most=4)} rests on only one {name}, whose own effect "
        "cannot be told from it. So it has no valid confidence interval or test, and those are "
        f"NaN. Merge categories, or get pools from another {name}."
    ]


def _inseparable(solved: Solved) -> list[str]:
    """Name the random effects that the design cannot tell from the rest of the model."""
    notes, data = [], solved.data
    for grouping, found in zip(solved.structure.groupings, solved.solution.components, strict=True):
        name, n_pools = grouping.name, np.count_nonzero(np.bincount(data.rows.codes, data.informs))
        if n_pools - len(grouping.levels) < _FEWEST_REPEATS:
            notes.append(
                f"There is about one pool for each {name}, so the pools can hardly tell "
                f"differences between levels of {name} from differences within one: only their "
                f"sizes can. The standard deviation of {grouping.term}, its levels' effects and "
                "any percentile may be off by more than their intervals show."
            )
        elif found.high > (_WIDEST if solved.family.scale.multiplies else np.finfo(float).max):
            notes.append(
                f"The pools set no useful upper bound on the standard deviation of "
                f"{grouping.term}, and so none on the population's mean. It has too few levels, or "
                f"the other terms already tell them apart. Leave it out, or put {name} among the "
                "fixed terms."
            )
    return notes
