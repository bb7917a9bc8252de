"""Comparing predictions with pools that were held out of a fit."""

import inspect
from typing import Any

import numpy as np

from .._base.errors import DesignWarning, PoolrsError, warn
from .._base.validation import FloatArray, as_floats
from .._inputs.checks import check_columns
from .._inputs.columns import Columns
from .._inputs.roles import Names

_MOST_SPLIT = 0.2
_KEEP_WHOLE = (
    "Keep each pool in one fold: use cv=GroupKFold(), and pass the pool labels as groups too."
)


def held_out(x: Any, y: Any, pools: Any, weights: Any, training: Columns | None) -> Columns:
    """Check the rows to score. Without `pools`, rows with one result are one pool, if need be."""
    is_pooled = training is not None and len(training.labels) < len(training.codes)
    by_result = pools is None and (is_pooled or training is None)
    if by_result and (
        training is None or len(np.unique(training.pool_results)) < 0.99 * len(training.labels)
    ):
        cause = "" if training is None else ", because different pools have equal results"
        raise PoolrsError(
            f"score needs pools={cause}. In a search, call "
            "sklearn.set_config(enable_metadata_routing=True) and pass pools= to fit."
        )
    names = Names(("X",), "y", roles={"weight": "sample_weight"})
    columns = check_columns(
        x, y, y if by_result else pools, {"weight": weights}, missing="raise", names=names
    )
    if training is not None and is_pooled:
        _check_whole(columns, training, by_result=by_result)
    return columns


def _check_whole(test: Columns, training: Columns, *, by_result: bool) -> None:
    """Look for a pool of the fit that turns up again, with other members."""
    rows = np.flatnonzero(np.isin(test.pool_results, training.pool_results))
    if not len(rows):
        return

    def members(columns: Columns, pools: Any) -> dict[Any, Any]:
        """Give some pools' sizes and total x, under a key that only the same pool would have."""
        results = columns.pool_results[pools].tolist()
        keys = zip(results, results if by_result else columns.labels[pools].tolist(), strict=True)
        totals = columns.pool_totals(columns.x.reshape(len(columns.codes), -1).sum(axis=1))
        sums = np.column_stack([np.bincount(columns.codes), totals])
        return dict(zip(keys, sums[pools].tolist(), strict=True))

    fitted = members(training, np.isin(training.pool_results, test.pool_results))
    own = members(test, rows)
    shared = np.array([(own[key], fitted[key]) for key in own if key in fitted]).reshape(-1, 2, 2)
    is_alike = np.isclose(shared[:, 0], shared[:, 1], rtol=1e-6, atol=1e-6 * np.ptp(training.x))
    count = int((~is_alike.all(axis=1)).sum())
    found = (
        f"{count:,} of the {len(test.labels):,} pools being scored had other members among the "
        "rows that were fitted. Part of a pool cannot be compared with its result, so the score "
        f"favours too smooth a curve. {_KEEP_WHOLE}"
    )
    if count > max(_MOST_SPLIT * len(test.labels), 2):
        raise PoolrsError(found)
    # Without labels, a few rounded results may coincide by chance.
    if count and not (by_result and _are_rounded(training.pool_results)):
        warn(found, DesignWarning)


def _are_rounded(results: FloatArray) -> bool:
    return all(float(f"{each:.7g}") == each for each in results[:100].tolist())


def warn_if_scored_by_person(training: Columns) -> None:
    """Warn if a scorer of scikit-learn's is about to compare each person with a pool's result.

    Such a scorer calls only `predict`, so the one sign of it is on the call stack.
    """
    frame = inspect.currentframe() if len(training.labels) < len(training.codes) else None
    while frame is not None:
        is_scorer = frame.f_globals.get("__name__") == "sklearn.metrics._scorer"
        if is_scorer and frame.f_code.co_name == "_score" and "y_true" in frame.f_locals:
            y = as_floats(frame.f_locals["y_true"], "y").ravel()
            if len(np.unique(y)) < 0.75 * len(y) or np.isin(y, training.z).mean() > 0.5:
                warn(
                    "This scoring compares each person's prediction with their pool's result, "
                    "which favours too flat a curve. Leave scoring out, or pass "
                    "scoring=poolrs.sklearn.pooled_scorer().",
                    DesignWarning,
                )
            return
        frame = frame.f_back
