"""What some pools cost each term of a model, before any is assayed."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from .._base.errors import PoolrsError, SparseDataWarning, warn
from .._base.validation import FloatArray, IntArray, check_assay_cv, number, plural
from .._core import term_errors
from .._gam.families import Family
from .._gam.solve.checks import fewest_pools
from .._inputs.alignment import warn_if_misaligned
from .._inputs.checks import check_columns
from .._inputs.columns import Columns
from .._inputs.roles import Names
from .._results.table import Table
from .._tables.table import Table as SourceTable
from .._weighting.need import mixes_weights
from .roster import (
    Reading,
    Roster,
    label_codes,
    read_amounts,
    read_people,
    read_roster,
    sources_of,
)

_BENDS = 0.025
"""It gives about the edf of fits to lead, cadmium and cholesterol, in 1,600 people from NHANES."""
_STEP = 1e-4
"""That of the difference which gives the sandwich in `_errors`."""


class Noise(NamedTuple):
    """What a pool's precision depends on, besides its members."""

    assay_variance: float = 0.0
    """Over that of alike people."""
    prevalence: float | None = None


def precision(
    formula: str,
    roster: Any,
    *,
    pool: Any,
    volume: Any = None,
    weight: Any = None,
    family: str = "concentration",
    prevalence: float | None = None,
    assay_cv: float = 0.0,
    people_cv: float | None = None,
    n_jobs: int | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
) -> Table:
    """Tell what some pools will cost each term of a model, before any assay is paid for.

    It needs no results, so it supposes that people vary equally about their means, and that curves
    bend and sites differ by typical amounts. With a pilot, `simulation.plan` supposes less.

    Parameters
    ----------
    formula : str
        As for `assign_pools`. It need not be the one that the pools were designed for.
    roster : path, data frame or mapping of arrays
        A row per person.
    pool : array_like or str
        Each person's pool, from any design, or the name of the column that holds it.
    volume, weight : array_like or str, optional
        Each person's volume and sampling weight, as `gam` will be given them. Assaying everyone is
        then analysed with the weights too.
    family : {"concentration", "gaussian", "binary"}
        As for `gam`.
    prevalence : float, optional
        Needed for "binary": about what share of people are positive. The more pools are positive,
        the less they tell.
    assay_cv, people_cv : float, optional
        The coefficients of variation of the assay, and of alike people's own values, such as 0.1
        and 0.6. The assay's error does not average out within a pool, so without it large pools
        look better than they are.
    n_jobs, sheet, encoding, decimal, date_order
        As for `assign_pools`.

    Returns
    -------
    Table
        A row for each term, named as in `GamFit.tests`: term, variance_ratio and identified. The
        ratio is the term's variance over that from assaying everyone, so 1 is no loss, and at 4 its
        confidence intervals are twice as wide. Random pools of 8 have about 8. For a curve or a
        random effect, the variance includes the bias of smoothing, and is averaged over the people.
        A term that the pools cannot identify has an infinite ratio.

    Examples
    --------
    >>> roster = {"sex": list("ffffmmmm") * 10, "smoker": ["no", "yes"] * 40}
    >>> table = precision("sex + smoker", roster, pool=np.arange(80) // 4)
    >>> table["variance_ratio"].round(2).tolist(), table["identified"].tolist()
    ([1.0, inf], [True, False])
    """
    reading = Reading(sheet, encoding, decimal, date_order)
    given = {"pool": pool, "volume": volume, "weight": weight}
    named = {role: name for role, name in given.items() if isinstance(name, str)}
    table = read_people(roster, [*sources_of(formula), *named.values()], reading)
    people = read_roster(table, formula, family, reading, n_jobs)
    noise = check_noise(people.structure.family, prevalence, assay_cv, people_cv)
    people.structure.family.check_options({"volume": volume})
    if pool is None:
        raise PoolrsError("pool must give each person's pool, or name the column that does.")
    warn_if_misaligned({"roster": roster, **given})
    for role, name in named.items():
        given[role] = (
            label_codes(table, name, decimal, "pools", "Give every person a pool.")
            if role == "pool"
            else read_amounts(table, name, decimal)
        )
    columns = unassayed(table, given.pop("pool"), given, named)
    warn_if_too_few(people, len(columns.labels))
    terms, ratios = variance_ratios(people, columns, noise)
    return Table(
        {"term": terms, "variance_ratio": ratios, "identified": np.isfinite(ratios)},
        _caption="Each term's variance, over that from assaying everyone",
    )


def unassayed(
    table: SourceTable, pools: Any, roles: Mapping[str, Any], names: Mapping[str, str]
) -> Columns:
    """Check a roster's pools, volumes and weights as those of a study with no results yet."""
    own = {role: names.get(role, role) for role in roles}
    shown, zeros = Names((), "The roster", names.get("pool", "pool"), own), np.zeros(len(table))
    return check_columns(
        None, zeros, pools, roles, missing="raise", names=shown, row=table.row, is_roster=True
    )


def check_noise(family: Family, prevalence: Any, assay_cv: Any, people_cv: Any) -> Noise:
    """Check the options that say how noisy a pool is."""
    assay_cv = check_assay_cv(assay_cv)
    family.check_options({"assay_cv": assay_cv or None})
    if family.has_outcomes != (prevalence is not None):
        raise PoolrsError(
            'family="binary" and prevalence go together. Give about what share of people are '
            "positive, as in prevalence=0.02."
        )
    if prevalence is not None:
        expected = "a share between 0 and 1, such as 0.02"
        return Noise(0.0, number(prevalence, "prevalence", lambda it: 0 < it < 1, expected))
    if not assay_cv:
        return Noise()
    if people_cv is None:
        raise PoolrsError(
            "The assay's error counts by how it compares with people's own variation. Give that "
            "too, as in people_cv=0.6."
        )
    people_cv = number(people_cv, "people_cv", lambda it: it >= 1e-3, "at least 0.001, such as 0.6")
    return Noise((assay_cv / people_cv) ** 2)


def warn_if_too_few(roster: Roster, n_pools: int) -> None:
    """Say now that `gam` will refuse the study."""
    if n_pools < (needed := fewest_pools(roster.structure)):
        warn(
            f"gam needs at least {needed} pools for this formula, but there will be "
            f"{plural(n_pools, 'pool')}. Make the pools smaller, or use fewer terms.",
            SparseDataWarning,
        )


def variance_ratios(roster: Roster, pooled: Columns, noise: Noise) -> tuple[Any, FloatArray]:
    """Name the terms, and give each one's variance over that from assaying everyone."""
    structure, n = roster.structure, roster.n_people
    parts = [part for part in structure.parts if part.blocks]
    terms = [str(part.term) for part in parts] + list(map(str, structure.formula.random))
    # Where pool mates' weights do not follow their volumes, gam fits without weights.
    is_weighted = pooled.weights is not None and not mixes_weights(pooled)
    weights = pooled.weights if is_weighted else None
    designs = (pooled.codes, pooled.shares()), (np.arange(n, dtype=np.int64), np.ones(n))
    assays = [_assays(roster, *design, weights, noise) for design in designs]
    own, everyone = _errors(roster, [part.blocks for part in parts], assays)
    ratios = np.divide(own, everyone, out=np.full(len(own), np.inf), where=np.isfinite(everyone))
    return np.array(terms, dtype=object), ratios


class _Assays(NamedTuple):
    pools: IntArray
    slopes: FloatArray
    """Each person's share in their pool's derivative by the predictor."""
    precisions: FloatArray
    importances: FloatArray | None
    """What sampling weights multiply the precisions by in the fit."""


def _assays(
    roster: Roster, pools: IntArray, shares: FloatArray, weights: FloatArray | None, noise: Noise
) -> _Assays:
    slopes = shares
    if roster.structure.family.scale.multiplies:
        slopes = shares * np.exp(np.clip(roster.offsets(), -100, 100))
    totals = np.bincount(pools, slopes)
    if noise.prevalence is None:
        precisions = 1 / (np.bincount(pools, slopes**2) / totals**2 + noise.assay_variance)
    else:
        rates = totals * np.bincount(pools) * -np.log1p(-noise.prevalence)
        rates /= (slopes / shares).mean()
        precisions = rates**2 * np.exp(-rates) / -np.expm1(-rates)
    if weights is None:
        return _Assays(pools, slopes, precisions, None)
    relative = weights / weights.max()
    relative *= relative.sum() / (relative**2).sum()  # they add up to the effective sample size
    importances = np.bincount(pools, relative * (shares > 0)) * np.bincount(pools, shares**2)
    return _Assays(pools, slopes, precisions, np.asarray(importances, np.float64))


def _errors(roster: Roster, terms: list[tuple[int, ...]], designs: list[_Assays]) -> FloatArray:
    """Return each design's expected squared error in each term.

    A weighted fit has the sandwich A^-1 B A^-1, which is minus the derivative of (A + t B)^-1 at
    zero. So it follows from two fits that are not weighted, whatever the random effects.
    """
    assays = []
    for pools, slopes, precisions, importances in designs:
        if importances is None:
            assays.append((pools, slopes, precisions))
        else:
            moved = importances * (1 + _STEP * importances) / (1 + _STEP)
            assays += [(pools, slopes, precisions * each) for each in (importances, moved)]
    errors = np.array(term_errors(roster.in_core(_BENDS), terms, assays, roster.threads))
    if len(assays) == len(designs):
        return errors
    is_seen = np.isfinite(errors[::2] + errors[1::2])
    first, second = (np.where(is_seen, errors[start::2], 0) for start in (0, 1))
    return np.where(is_seen, (first - second / (1 + _STEP)) / _STEP, np.inf)
