"""The note that one pool moves an estimate much."""

from collections.abc import Sequence

import numpy as np

from .._base.validation import FloatArray, plural
from .._inputs.columns import Columns

LARGE_SHARE = 0.25
"""A summary names a pool that moves a positive mean by this share."""
_QUARTILES_APART = 1.35
"""In standard deviations of a normal distribution."""
_MOST_NAMED = 4
"""All that a curve has besides its strongest."""


def large_difference(results: FloatArray) -> float:
    """Return the same for other means: half the results' spread, as judged by their quartiles."""
    return float(np.ptp(np.quantile(results, [0.25, 0.75])) / _QUARTILES_APART or results.std()) / 2


def influence_note(
    columns: Columns, pools: Sequence[int], moved: str, result: str, consequence: str
) -> str:
    """Name the strongest of some pools, which comes first, with its result and what it does."""
    worst, *others = pools
    note = (
        f"One pool moves the {moved} much. Without {columns.pool_name(worst)}, whose result is "
        f"{result}, {consequence}."
    )
    if not others:
        return note
    names = ", ".join(map(columns.pool_name, others[:_MOST_NAMED]))
    rest = len(others) - _MOST_NAMED
    more = f", and see influence() for {plural(rest, 'more such pool')}" if rest > 0 else ""
    return f"{note} Check {names} too{more}."
