"""Studies that cannot support a model."""

from typing import Any

import numpy as np

from ..._base.errors import FitError, NotIdentifiedError, PoolrsError, SparseDataWarning, warn
from ..._base.rank import ALIKE, dependent_columns
from ..._base.validation import plural
from ..._core import Predictor
from ..._inputs.columns import Columns
from ..._tables.header import listing
from ..formula.columns import fixed_columns
from ..formula.structure import Structure
from .data import ModelData

_SPARE_POOLS = 3
"""Beyond one for each coefficient or curve, to show the noise."""
_FEWEST_CLUSTERS = 3
_FEW_CLUSTERS = 10
"""With fewer, a cluster-robust covariance is itself too noisy to trust."""
_FEWEST_MEASURED = 10
"""The results inside their detection limits that it takes to show the spread of people."""
_MOSTLY_CENSORED = 0.8
_MOST_CELLS = 20_000_000
"""The most pools times coefficients that are worth holding to improve a message."""


def fewest_pools(structure: Structure) -> int:
    """Count the pools that a model needs."""
    return _SPARE_POOLS + sum(block.copies for block in structure.blocks if block.prior != "known")


def check_study(structure: Structure, data: ModelData) -> None:
    """Refuse a study that cannot support the model."""
    columns = fixed_columns(structure.formula, data.columns)
    pools = np.flatnonzero(np.bincount(data.rows.codes, data.informs))
    if len(pools) < (needed := fewest_pools(structure)):
        raise PoolrsError(
            f"Too few pools: this formula needs at least {needed}, but there are {len(pools)}. "
            "Add pools, or use fewer terms."
        )
    informs = data.by_person(data.informs.astype(np.float64)) > 0
    structure.family.check_results(columns, informs, data.lab)
    if columns.censoring[pools].any():
        _check_censoring(columns, pools, max(needed, _FEWEST_MEASURED))
    if (clusters := columns.clusters) is not None:
        _check_clusters(columns, len(np.unique(clusters[pools])))


def _check_censoring(columns: Columns, pools: Any, needed: int) -> None:
    sides, response = columns.censoring, columns.names.response
    censored = int(np.count_nonzero(sides[pools]))
    count = f"{response} is censored in {censored:,} of {plural(len(pools), 'pool')}"
    if len(pools) - censored < needed:
        raise PoolrsError(
            f"{count}, and this formula needs at least {needed} measured results. Use fewer terms, "
            "or report only the share of pools in which it was detected."
        )
    if censored > _MOSTLY_CENSORED * len(pools):
        warn(
            f"{count}. The estimates rest on the few others, and on people being log-normal.",
            SparseDataWarning,
        )


def _check_clusters(columns: Columns, count: int) -> None:
    name = columns.names.of("cluster")
    few = f"{name} has only {plural(count, 'cluster')}"
    fix = f"With so few, put C({name}) in the formula in place of the cluster option."
    if count < _FEWEST_CLUSTERS:
        raise PoolrsError(
            f"{few}, but confidence intervals need at least {_FEWEST_CLUSTERS}. {fix}"
        )
    if count < _FEW_CLUSTERS:
        warn(f"{few}, so confidence intervals and tests are rough. {fix}", SparseDataWarning)


def is_divergence(structure: Structure, data: ModelData, error: FitError) -> bool:
    """Say whether a fit failed by running off. Its pools' weights may have vanished on the way."""
    has_extremes = bool(structure.family.extremes(data.columns).any())
    return not isinstance(error, NotIdentifiedError) or (error.column is None and has_extremes)


def explain_failure(structure: Structure, data: ModelData, error: FitError) -> str:
    """Say why the core found no solution, and what to do."""
    label = "" if error.column is None else structure.name_coefficient(error.column)
    if not is_divergence(structure, data, error):
        cause = _explain_dependence(structure, data, error.column)
        return f"The pools cannot identify the effect of {label or 'some term'}: {cause}"
    return f"The fit did not converge: {structure.family.explain_divergence(data.columns, label)}"


def _explain_dependence(structure: Structure, data: ModelData, column: int | None) -> str:
    """Say why the pools do not identify a coefficient that has a flat prior, and what to do."""
    flat = [block for block in structure.blocks if block.prior == "flat"]
    rows, others = data.rows, None
    if column is not None and len(rows.labels) * structure.starts[len(flat)] <= _MOST_CELLS:
        pooled = Predictor(flat, len(structure.covariates)).row_sums(
            range(len(flat)),
            structure.inputs(data.values),
            rows.shares() * data.informs,
            rows.codes,
            len(rows.labels),
        )
        pooled[np.abs(pooled) < ALIKE] = 0
        others = dict(dependent_columns(pooled)).get(column)
    if others is None:
        return (
            "either every pool has the same mix of it, or the other terms determine it. Leave it, "
            "or one of those terms, out of the formula."
        )
    if not (names := [structure.name_coefficient(other) for other in others if other]):
        return "every pool has the same mix of it. Leave it out of the formula."
    return (
        f"the other terms determine it, since it is collinear with {listing(names, most=8)} in "
        "the pools. Leave it, or one of those terms, out of the formula."
    )
