"""What a solution shows against trusting it. Each is a warning at the fit, and in the summary."""

import numpy as np

from ..._core import df_of_each
from ..._tables.header import listing
from .solved import Solved


def solution_warnings(solved: Solved) -> list[str]:
    """List them all."""
    return [*_unsettled(solved), *_lone_clusters(solved)]


def _unsettled(solved: Solved) -> list[str]:
    if not (move := solved.solution.unsettled):
        return []
    return [
        f"The choice of smoothing did not settle: the last round still moved the estimates by "
        f"{move:.2g} standard errors. The pools hardly tell some terms apart, so use fewer."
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
