"""Studies that cannot support a model, and fits that failed."""

from typing import Any, NoReturn

import numpy as np

from .._base.errors import DesignWarning, PoolrsError, SparseDataWarning, warn
from .._base.validation import plural
from .._inputs.columns import Columns
from .family import BINARY, CONCENTRATION
from .prevalence import check_outcomes
from .structure import Structure
from .study import Study

_FEWEST_CLUSTERS = 3
_FEW_CLUSTERS = 10
_FEWEST_MEASURED = 10
_MOSTLY_CENSORED = 0.8


def check_study(structure: Structure, study: Study) -> None:
    """Refuse a study that cannot support the model."""
    columns, pools = study.columns, np.flatnonzero(np.bincount(study.rows.codes, study.informs))
    results, response = columns.pool_results[pools], columns.names.response
    needed = 3 + sum(block.copies if block.axes else block.size for block in structure.blocks)
    if len(pools) < needed:
        raise PoolrsError(
            f"Too few pools: this formula needs at least {needed}, but there are {len(pools)}. "
            "Add pools, or use fewer terms."
        )
    if structure.family == BINARY:
        check_outcomes(study)
    elif (
        len(columns.labels) < columns.n_people
        and np.ptp(results) == 1
        and np.all(results * (results - 1) == 0)
    ):
        warn(
            f"{response} is always 0 or 1, and was taken for the mean of a pool's members. If it "
            'says whether a pool is positive, pass family="binary".',
            DesignWarning,
        )
    if structure.family == CONCENTRATION and (
        2 * (results < 0).sum() >= len(pools) or results.sum() <= 0
    ):
        cause = (
            f"is negative in {(results < 0).sum():,} of {plural(len(pools), 'pool')}, with a mean "
            f"of {results.mean():.3g}"
            if results.any()
            else "is zero in every pool"
        )
        raise PoolrsError(
            f"{response} {cause}, so it is not a concentration. If its mean can be zero or less, "
            'pass family="gaussian".'
        )
    if columns.censoring[pools].any():
        _check_censoring(columns, pools, max(needed, _FEWEST_MEASURED))
    if (clusters := columns.clusters) is not None:
        _check_clusters(columns, len(np.unique(clusters[pools])))


def _check_censoring(columns: Columns, pools: Any, needed: int) -> None:
    sides, response = columns.censoring, columns.names.response
    censored = int(np.count_nonzero(sides[pools]))
    count = f"{response} is beyond a limit in {censored:,} of {plural(len(pools), 'pool')}"
    if len(pools) - censored < needed:
        raise PoolrsError(
            f"{count}, and this formula needs at least {needed} measured results. Use fewer terms, "
            "or report only the share of pools in which it was detected."
        )
    for variable in columns.variables:
        for code, level in enumerate(variable.levels or ()):
            own = sides[columns.codes[variable.values == code]]
            if own[0] and np.ptp(own) == 0:
                raise PoolrsError(
                    f"{response} is {'below' if own[0] > 0 else 'above'} its limit in every pool "
                    f"where {variable.name} is {level!r}, so that group has no estimate. Merge it "
                    f"with another, or leave {variable.name} out of the formula."
                )
    if censored > _MOSTLY_CENSORED * len(pools):
        warn(
            f"{count}. The estimates rest on the few others, and on people being log-normal.",
            SparseDataWarning,
        )


def warn_of_unused_flags(data: Any) -> None:
    """Warn if a frame has the flags that `nhanes.read_frame` gives, and they were not named."""
    has_flags = hasattr(data, "iloc") and "below_limit" in list(data)
    if has_flags and data["below_limit"].eq(1).any():
        warn(
            "data has a column below_limit that flags some results, whose limits were taken for "
            'measurements. Pass below_limit="below_limit".',
            UserWarning,
        )


def _check_clusters(columns: Columns, count: int) -> None:
    name = columns.names.of("cluster")
    few = f"{name} has only {plural(count, 'cluster')}"
    fix = f"With so few, put C({name}) in the formula in place of the cluster option."
    if count < _FEWEST_CLUSTERS:
        raise PoolrsError(f"{few}, but limits need at least {_FEWEST_CLUSTERS}. {fix}")
    if count < _FEW_CLUSTERS:
        warn(f"{few}, so limits and tests are rough. {fix}", SparseDataWarning)
    for variable in columns.variables:
        for code, level in enumerate(variable.levels or ()):
            if np.ptp(columns.roles["cluster"][variable.values == code]) == 0:
                warn(
                    f"{variable.name} is {level!r} in only one {name}, whose own effect cannot be "
                    f"told from it. The limits and the test for {variable.name} are too sure.",
                    SparseDataWarning,
                )
                break


def refuse(structure: Structure, columns: Columns, failure: dict[str, Any]) -> NoReturn:
    ((kind, column),) = failure.items()
    owners = {
        place: f" in {part.term}"
        for part in structure.parts
        if part.term.is_smooth
        for place in part.blocks
    }
    labels = [
        label + owners.get(place, "")
        for place, block in enumerate(structure.blocks)
        if not block.axes
        for label in structure.labels(block)
    ]
    label = "" if column is None else labels[column]
    if kind == "unidentified":
        raise PoolrsError(
            f"The pools cannot identify the effect of {label or 'some term'}: either every pool "
            "has the same mix of it, or the other terms determine it. Leave it, or one of those "
            "terms, out of the formula."
        )
    if structure.family == BINARY:
        raise PoolrsError(
            f"The fit did not converge: the results put the prevalence at 0 or 1 in part of the "
            f"study{f', so the effect of {label} has no limit' * bool(label)}. Merge small "
            "categories, or use fewer terms."
        )
    if columns.censoring.any():
        raise PoolrsError(
            f"The fit did not converge: in part of the study, too few results of "
            f"{columns.names.response} are measured{f' to show {label}' * bool(label)}. "
            "Merge small categories, or use fewer terms."
        )
    cause = (
        f"the effect of {label} grows without limit, since the results put a group's mean at zero"
        if label
        else f"no positive mean fits {columns.names.response} in part of the study"
    )
    raise PoolrsError(
        f"The fit did not converge: {cause}. Check the results, merge small categories, use fewer "
        'terms, or pass family="gaussian".'
    )
