"""Pools of even sizes within strata: at random, or sorted by one covariate."""

import heapq
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import PoolrsError
from .._base.validation import (
    IntArray,
    Seed,
    array_row,
    as_array,
    as_column,
    choice,
    generator,
    integer,
    plural,
    require_finite,
)
from .._inputs import labels as _labels
from .._inputs.alignment import warn_if_misaligned
from .._inputs.checks import check_columns, warn_of_respellings
from .._inputs.roles import Names
from .data import PooledData, from_columns, name_of

DESIGNS = ("homogeneous", "random")


def pools_by_covariate(
    x: ArrayLike, size: int | None, n_pools: int | None, design: str, strata: Any, rng: Seed
) -> IntArray:
    """Carry out `assign_pools` for one covariate."""
    choice(design, "design", DESIGNS)
    name = name_of(x, "x")
    covariate = as_column(x, name)
    n = len(covariate)
    if n == 0:
        raise PoolrsError(f"There is nobody to pool: {name} has no rows.")
    require_finite(covariate, name, "Correct it, or remove that person.")
    warn_if_misaligned({"x": x, "strata": strata})
    stratum = stratum_codes(strata, n, name)
    # The sorts are stable, so the shuffle settles whatever they leave open.
    order = generator(rng).permutation(n)
    if design == "homogeneous":
        order = order[np.argsort(covariate[order], kind="stable")]
    return deal(stratum, size, n_pools, order)


def deal(stratum: IntArray, size: int | None, n_pools: int | None, order: IntArray) -> IntArray:
    """Fill each stratum's pools with its people, as they come in `order`."""
    n, people = len(order), np.bincount(stratum)
    pools = _pools_per_stratum(people, size, n_pools)
    order = order[np.argsort(stratum[order], kind="stable")]
    group = stratum[order]
    rank = np.arange(n) - (np.cumsum(people) - people)[group]
    numbers = np.empty(n, dtype=np.int64)
    numbers[order] = (np.cumsum(pools) - pools)[group] + rank * pools[group] // people[group]
    return numbers


def pool(
    x: ArrayLike,
    y: ArrayLike,
    *,
    size: int,
    design: Literal["homogeneous", "random"] = "homogeneous",
    rng: Seed = None,
) -> PooledData:
    """Pool individual measurements, to see what a lab would have reported.

    Parameters
    ----------
    x, y : array_like
        Each person's covariate and own response.
    size, design, rng
        As for `assign_pools`.

    Returns
    -------
    PooledData
        The same people in the same order, each with the mean of `y` in their pool.

    Examples
    --------
    >>> pool([61, 23, 58, 25], [9.0, 1.0, 7.0, 2.0], size=2).z.tolist()
    [8.0, 1.5, 8.0, 1.5]
    """
    pools = pools_by_covariate(x, integer(size, "size", 1), None, design, None, rng)
    names = Names((name_of(x, "x"),), name_of(y, "y"))
    warn_if_misaligned({"x": x, "y": y})
    response = as_column(y, names.response)
    _require_length(len(response), names.response, len(pools), names.covariate)
    require_finite(response, names.response, "Correct it, or remove that person.")
    means = np.bincount(pools, response) / np.bincount(pools)
    return from_columns(check_columns(x, means[pools], pools, {}, missing="raise", names=names))


def _require_length(found: int, name: str, n: int, covariate: str) -> None:
    if found != n:
        raise PoolrsError(
            f"{covariate} has {plural(n, 'row')} but {name} has {found:,}. "
            "Give both one row per person."
        )


def stratum_codes(strata: Any, n: int, covariate: str) -> IntArray:
    """Give each distinct row of `strata` a number."""
    combined, columns = np.zeros(n, dtype=np.int64), [strata]
    if strata is None:
        return combined
    if as_array(strata, "strata").ndim == 2:
        table = np.array(strata, dtype=object) if isinstance(strata, list | tuple) else strata
        columns = list(as_array(table, "strata").T)
    for column in columns:
        codes, distinct = _labels.encode(_labels.as_labels(column, "strata"), "strata")
        _require_length(len(codes), "strata", n, covariate)
        if codes.min() < 0:
            raise PoolrsError(
                f"strata has no label in {array_row(int(codes.argmin()))}. Give every person "
                'one, such as "unknown".'
            )
        warn_of_respellings(name_of(column, "strata"), distinct, "strata")
        combined, _ = _labels.encode(combined * len(distinct) + codes, "strata")
    return combined


def _pools_per_stratum(people: IntArray, size: int | None, n_pools: int | None) -> IntArray:
    n = int(people.sum())
    if (size is None) == (n_pools is None):
        raise PoolrsError(
            "Give either size (the people in a pool) or n_pools (the number of assays)"
            + ("." if size is None else ", not both.")
        )
    if size is not None:
        return -(-people // min(integer(size, "size", 1), n))
    total = integer(n_pools, "n_pools", 1)
    if total > n:
        raise PoolrsError(
            f"{plural(n, 'person', 'people')} cannot fill {total:,} pools. Ask for at most {n:,}."
        )
    if total < len(people):
        raise PoolrsError(
            f"{len(people):,} strata cannot share {plural(total, 'pool')}, since no pool mixes "
            f"strata. Ask for at least {len(people):,} pools, or merge strata."
        )
    # Adams's apportionment: round up shares that are sure to fit, then give each pool that is
    # left to the stratum whose pools are the largest.
    pools = np.maximum(-(-people * (total - len(people)) // n), 1)
    largest = list(zip((-people / pools).tolist(), range(len(people)), strict=True))
    heapq.heapify(largest)
    for _ in range(total - int(pools.sum())):
        stratum = largest[0][1]
        pools[stratum] += 1
        heapq.heapreplace(largest, (-people[stratum] / pools[stratum], stratum))
    return pools
