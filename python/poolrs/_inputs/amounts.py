"""Checks of volumes, sampling weights and counts."""

import numpy as np

from .._base.errors import DesignWarning, PoolrsError, warn
from .._base.validation import RowNamer
from .columns import Columns
from .roles import ROLES

_MOST = 1e12
"""Of the people or the pools on one row."""
_SLIGHT = 1e-3
"""A share is slight below this fraction of an equal one."""


def check_amounts(columns: Columns, row: RowNamer) -> None:
    """Refuse negative amounts, and zeros that leave a pool or the study with nobody."""
    names = columns.names
    for role, amounts in columns.roles.items():
        name = names.of(role)
        if not ROLES[role].is_amount:
            continue
        if role == "size" and (odd := (amounts % 1 != 0) | (amounts < 1) | (amounts > _MOST)).any():
            raise PoolrsError(
                f"{name} is {amounts[odd][0]:g} in {row(int(odd.argmax()))}. It must be a count of "
                "people: a whole number, 1 or more."
            )
        if role == "count":
            _check_counts(columns, row)
        if amounts.min() < 0:
            first = int(np.argmax(amounts < 0))
            raise PoolrsError(
                f"{name} is negative ({amounts[first]:g}) in {row(first)}. Use zero or more."
            )
        if amounts.max() == 0:
            raise PoolrsError(f"{name} is zero in every row. Give positive values, or omit it.")
    if columns.volumes is not None:
        volume, weight = names.of("volume"), names.of("weight")
        totals = columns.pool_totals(columns.volumes)
        if totals.min() == 0:
            raise PoolrsError(
                f"{volume} is zero for every member of "
                f"{columns.pool_name(int(totals.argmin()))}, so its result came from nobody. "
                "Correct the volumes, or remove the pool."
            )
        if columns.weights is not None and not columns.weights[columns.volumes > 0].any():
            raise PoolrsError(
                f"{weight} is zero for everyone whose {volume} is positive, "
                "so nobody is left to fit. Correct one of the two."
            )


def _check_counts(columns: Columns, row: RowNamer) -> None:
    counts, positives = columns.roles["count"], columns.z
    name, response = columns.names.of("count"), columns.names.response
    if (odd := (counts % 1 != 0) | (counts < 0) | (counts > _MOST)).any():
        raise PoolrsError(
            f"{name} is {counts[odd][0]:g} in {row(int(odd.argmax()))}. It must be a count of "
            "pools: a whole number."
        )
    if (odd := (positives % 1 != 0) | (positives < 0) | (positives > counts)).any():
        raise PoolrsError(
            f"{response} is {positives[odd][0]:g} in {row(int(odd.argmax()))}, where {name} is "
            f"{counts[odd][0]:g}. It must say how many of those pools were positive."
        )


def warn_of_slight_shares(columns: Columns) -> None:
    """Warn of a share so small that dividing by it, as "marginal" does, swamps the curve."""
    if columns.volumes is None:
        return
    shares = columns.shares()
    of_equal = np.where(shares > 0, shares * np.bincount(columns.codes)[columns.codes], 1)
    if of_equal[person := int(of_equal.argmin())] < _SLIGHT:
        warn(
            f"One member gave only {shares[person]:.2g} of "
            f"{columns.pool_name(int(columns.codes[person]))}. method='marginal' divides by that "
            f"share, so its curve is unreliable. Set that {columns.names.of('volume')} to zero, or "
            "use the default, method='backfit'.",
            DesignWarning,
        )
