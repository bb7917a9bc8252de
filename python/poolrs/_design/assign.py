"""Deciding who goes into which pool."""

import os
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from .._base.errors import PoolrsError
from .._base.validation import IntArray, Seed, choice, draw_key, generator, thread_count
from .._core import design_pools
from .._inputs.alignment import warn_if_misaligned
from .._pooled.designs import DESIGNS, deal, pools_by_covariate, stratum_codes
from .roster import Reading, Roster, read_people, read_roster, read_strata, sources_of

_BENDS = 0.15
"""Six times those of `precision`, since a steep curve loses far more than a gentle one can gain. It
was tuned on the analytes that `benches/designs.py` sets aside."""
_MOST_NAMES = 20
"""A longer list of strata holds people's labels, and not the names of columns."""


def assign_pools(
    x: Any,
    *,
    formula: str | None = None,
    size: int | None = None,
    n_pools: int | None = None,
    design: Literal["homogeneous", "random"] = "homogeneous",
    strata: Any = None,
    family: str = "concentration",
    rng: Seed = None,
    n_jobs: int | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
) -> IntArray:
    """Give every person a pool, with people who are alike in what the analysis will use.

    Nobody is left out, and within a stratum the sizes of the pools differ by at most one. A pool
    loses what its members differ in, so a covariate that is left out here is no better off than in
    random pools. `precision` tells what the pools cost each term.

    Parameters
    ----------
    x : array_like, data frame, mapping of arrays or path
        Each person's covariate. With `formula`, it is the roster: a table with a row per person.
    formula : str, optional
        The model that will be fitted, with any terms that `gam` takes, such as
        ``"s(age, by=sex) + s(bmi) + ethnicity"``. A response before ``~`` is ignored.
    size : int, optional
        The most people in one pool. Each stratum gets the fewest pools that can hold it, so 7
        people at ``size=3`` make pools of 3, 2 and 2.
    n_pools : int, optional
        The number of assays, in place of `size`. They are shared among the strata so that the
        largest pool is as small as it can be.
    design : {"homogeneous", "random"}
        Pool people who are alike in `x` or in the formula's terms, breaking ties at random, or
        pool at random.
    strata : array_like, str or list of str, optional
        A label for each person, or a table with several columns of labels. With `formula`, it may
        name columns of the roster. No pool mixes strata.
    family : {"concentration", "gaussian", "binary"}
        As for `gam`. It matters only to a formula with an offset.
    rng : int or numpy.random.Generator, optional
        Anything that `numpy.random.default_rng` takes.
    n_jobs : int, optional
        The most threads to use. It never changes the pools.
    sheet, encoding, decimal, date_order
        For the roster, as in `gam`.

    Returns
    -------
    numpy.ndarray
        Each person's pool number, counting from 0, in the order of `x`.

    Examples
    --------
    >>> assign_pools([61, 23, 58, 25], size=2).tolist()
    [1, 0, 1, 0]
    >>> assign_pools([61, 23, 58, 25], size=2, strata=["f", "f", "m", "m"]).tolist()
    [0, 0, 1, 1]
    >>> roster = {"age": [61, 23, 58, 25, 60, 22, 63, 27], "sex": list("ffffmmmm")}
    >>> assign_pools(roster, formula="age + sex", size=2, rng=1).tolist()
    [0, 1, 0, 1, 2, 3, 2, 3]
    """
    choice(design, "design", DESIGNS)
    thread_count(n_jobs)
    reading = Reading(sheet, encoding, decimal, date_order)
    if formula is None:
        is_wide = len(getattr(x, "columns", ())) > 1
        if is_wide or isinstance(x, str | os.PathLike | Mapping) or reading != Reading():
            raise PoolrsError(
                'To pool a whole roster, give the model too, as in formula="s(age) + sex". '
                "Otherwise x must be one covariate."
            )
        return pools_by_covariate(x, size, n_pools, design, strata, rng)

    names = _possible_names(strata)
    table = read_people(x, sources_of(formula), reading, optional=names)
    roster = read_roster(table, formula, family, reading, n_jobs)
    if names and (isinstance(strata, str) or len(names) != len(table) or table.has(names[0])):
        if not all(map(table.has, names)):
            read_people(x, names, reading)  # says which is absent
        strata = read_strata(table, names, decimal)
    warn_if_misaligned({"x": x, "strata": strata})
    return pools_for(roster, size, n_pools, design, strata, rng)


def _possible_names(strata: Any) -> list[str]:
    if isinstance(strata, str):
        return [strata]
    is_short = isinstance(strata, list | tuple) and len(strata) <= _MOST_NAMES
    return list(strata) if is_short and all(isinstance(each, str) for each in strata) else []


def pools_for(
    roster: Roster, size: int | None, n_pools: int | None, design: str, strata: Any, rng: Seed
) -> IntArray:
    """Carry out `assign_pools` for a formula."""
    rng, stratum = generator(rng), stratum_codes(strata, roster.n_people, "The roster")
    pools = deal(stratum, size, n_pools, rng.permutation(roster.n_people))
    if design == "random":
        return pools
    of_pools = np.empty(pools.max() + 1, dtype=np.int64)
    of_pools[pools] = stratum
    # Only in a concentration does a person with a larger mean bring more noise to their pool.
    offsets = roster.offsets() * roster.structure.family.is_lognormal
    offsets = offsets if offsets.any() else np.empty(0)
    found = design_pools(
        roster.in_core(_BENDS), pools, of_pools, offsets, draw_key(rng), roster.threads
    )
    # Stratum by stratum, the pools are numbered as their first members stand in the roster.
    firsts = np.unique(found, return_index=True)[1]
    return np.argsort(np.lexsort((firsts, of_pools))).astype(np.int64)[found]
