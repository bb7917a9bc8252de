"""Each pool's side of its limit, from cells and flags, and the limit where its cell is empty."""

import numpy as np

from ..._base.errors import PoolrsError, warn
from ..._base.validation import FloatArray, RowNamer
from ..._inputs.labels import Encoded, some_pools
from ..censoring import BELOW


def _of_pool(values: FloatArray, pools: Encoded | None, combine: np.ufunc) -> FloatArray:
    """Give each person their pool's least or greatest value. One without a pool gets NaN."""
    if pools is None:
        return values
    combined = np.full(len(pools.labels) + 1, np.nan)
    combine.at(combined, pools.codes, values)
    combined[-1] = np.nan
    return combined[pools.codes]


def pool_sides(
    claims: list[FloatArray], pools: Encoded | None, name: str, row: RowNamer
) -> FloatArray:
    """Give each person their pool's side. Each claim has a side, or NaN, for every person."""
    lowest, highest = (_of_pool(each.reduce(claims), pools, each) for each in (np.fmin, np.fmax))
    if (differs := lowest < highest).any():
        first = int(differs.argmax())
        label = f" ({some_pools(pools.labels[pools.codes[[first]]])})" if pools else ""
        raise PoolrsError(
            f"{name} is given both as a limit and as a measurement: see {row(first)}{label}. Make "
            "the pool's cells and flags agree."
        )
    return np.nan_to_num(highest)


def fill_limits(
    z: FloatArray,
    sides: FloatArray,
    limits: FloatArray,
    pools: Encoded | None,
    names: tuple[str, str],
    row: RowNamer,
) -> FloatArray:
    """Put the limit for each flagged result that is empty or zero. `names` are the columns'."""
    is_below = sides == BELOW
    is_blank = is_below & ~(z > 1e-70)  # pandas reads a zero in a SAS file as 5.4e-79
    lowest, limits = _of_pool(limits, pools, np.fmin), _of_pool(limits, pools, np.fmax)
    if (differs := is_blank & (lowest < limits)).any():
        raise PoolrsError(
            f"The rows of a pool disagree on {names[1]}: see {row(int(differs.argmax()))}. Give "
            "each pool one limit."
        )
    if (is_wrong := is_blank & ((limits <= 0) | np.isinf(limits))).any():
        first = int(is_wrong.argmax())
        raise PoolrsError(f"{names[1]} is {limits[first]:g} in {row(first)}. A limit is positive.")
    has_number = is_below & ~is_blank
    if 2 * (is_under := has_number & (z < 0.9 * limits)).sum() > has_number.sum():
        first = int(is_under.argmax())
        warn(
            f"{names[0]} is {z[first]:g} in {row(first)}, which is flagged, so that number was "
            f"taken for its limit. But {names[1]} is {limits[first]:g}. If such numbers only stand "
            "in for non-detects, empty them.",
            UserWarning,
        )
    return np.where(is_blank, limits, z)
