"""Ranking several fits to the same pools."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.errors import PoolrsError
from .._base.validation import FloatArray, IntArray
from .._inputs.columns import Columns
from .._results.table import Table
from .estimates.held_out import log_densities
from .fit import GamFit, solved_of
from .solve.solved import Solved


def compare(fits: Mapping[str, GamFit] | Sequence[GamFit]) -> Table:
    """Rank fits to the same pools by how well each predicts a pool that it has not seen.

    Nothing is fitted again: each pool is left out by its leverage, at the same smoothing. Sampling
    weights weight the pools, and the standard errors allow for any clusters.

    Parameters
    ----------
    fits : mapping or list of GamFit
        Two or more, by name. In a list, each is named by its formula.

    Returns
    -------
    Table
        A row for each fit, with the best first: name, edf, elpd, gap and standard_error. `edf` is
        the effective number of coefficients. `elpd` is the sum over the pools of the log density
        of the result that was left out. `gap` is how far that falls short of the best fit's, and
        the standard error is the gap's. A gap under two of them is weak evidence.

    Examples
    --------
    >>> import poolrs
    >>> rng = np.random.default_rng(1)
    >>> age, tube = rng.uniform(20, 80, 2000), np.arange(2000) // 2
    >>> level = np.exp(np.sin(age / 10)) * rng.lognormal(0, 0.3, 2000)
    >>> study = {"age": age, "tube": tube, "pcb": (np.bincount(tube, level) / 2)[tube]}
    >>> line, curve = (poolrs.gam(f"pcb ~ {x}", study, pool="tube") for x in ("age", "s(age)"))
    >>> ranked = poolrs.compare({"line": line, "curve": curve})
    >>> ranked["name"].tolist()
    ['curve', 'line']
    >>> bool(ranked["gap"][1] > 2 * ranked["standard_error"][1])
    True
    """
    named = _named(fits)
    (first_name, first), *others = named.items()
    for name, other in others:
        if problem := _difference(first, other):
            raise PoolrsError(f"{first_name!r} and {name!r} cannot be compared: {problem}")
    weights = _pool_weights(first.columns)
    logs, edfs = map(np.array, zip(*map(log_densities, named.values()), strict=True))
    scored = weights > 0
    logs, weights = logs[:, scored], weights[scored] / weights[scored].mean()
    totals = logs @ weights
    order = np.argsort(-totals, kind="stable")
    units = _units(named)[scored]
    errors = [_standard_error(logs[order[0]] - logs[at], weights, units) for at in order]
    return Table(
        {
            "name": np.array(list(named), dtype=object)[order],
            "edf": edfs[order],
            "elpd": totals[order],
            "gap": totals.max() - totals[order],
            "standard_error": np.array(errors),
        },
        _caption="The models, from the best at predicting a pool that was left out",
    )


def _named(fits: Any) -> dict[str, Solved]:
    is_listed = isinstance(fits, list | tuple)
    if not (is_listed or isinstance(fits, Mapping)) or len(fits) < 2:
        raise PoolrsError(
            'compare takes two or more fits, as in {"line": fit_1, "curve": fit_2}, not '
            f"{fits!r:.60}."
        )
    pairs = list(enumerate(fits) if is_listed else fits.items())
    for name, fit in pairs:
        if not isinstance(fit, GamFit):
            raise PoolrsError(
                f"compare takes fits from poolrs.gam, but fits[{name!r}] is a {type(fit).__name__}."
            )
    named = {fit.formula if is_listed else str(name): solved_of(fit) for name, fit in pairs}
    if len(named) < len(pairs):
        raise PoolrsError("Two of the fits have one name. Give a mapping, with a name for each.")
    return named


def _difference(first: Solved, second: Solved) -> str | None:
    """Say why two fits' scores would not measure the same thing, if they would not."""
    one, two = first.columns, second.columns
    same_rows = (
        'Fit both to the same rows. With missing="drop", each formula leaves out the pools that '
        "lack one of its own columns."
    )
    if len(one.labels) != len(two.labels):
        return f"they have {len(one.labels):,} and {len(two.labels):,} pools. {same_rows}"
    heads = [each.pool_totals(each.sizes) for each in (one, two)]
    if one.labels.tolist() != two.labels.tolist() or not np.array_equal(heads[0], heads[1]):
        return f"their pools have other labels or other members. {same_rows}"
    if not np.allclose(one.pool_results, two.pool_results, 1e-9, 0):
        return "their pools have other results. Fit both to one response, in the same units."
    if not np.array_equal(one.censoring, two.censoring):
        return "other results are censored in each. Give both the same below_limit."
    if not np.allclose(_pool_weights(one), _pool_weights(two), 1e-9, 0):
        return "their sampling weights differ, and so do their populations. Give both one weight."
    if first.family is not second.family:
        if first.family.has_outcomes or second.family.has_outcomes:
            return 'only one has family="binary", whose scores are probabilities, not densities.'
        if one.pool_results.min() <= 0:
            return (
                f"some results of {one.names.response} are zero or less, which only one of their "
                "families gives a density. Use one family."
            )
    return None


def _pool_weights(columns: Columns) -> FloatArray:
    """Return the members' mean sampling weight in each pool, relative to the largest."""
    if columns.weights is None:
        return np.ones(len(columns.labels))
    present = columns.sizes * (columns.shares() > 0)
    means = columns.pool_totals(columns.relative_weights()) / columns.pool_totals(present)
    return np.asarray(means / means.max())


def _units(named: dict[str, Solved]) -> IntArray:
    """Return each pool's cluster in the fit that has the fewest, or else the pool itself."""
    columns = [each.columns for each in named.values()]
    clusters = [each.clusters for each in columns if each.clusters is not None]
    return min(clusters, key=np.max, default=np.arange(len(columns[0].labels), dtype=np.int64))


def _standard_error(gaps: FloatArray, weights: FloatArray, units: IntArray) -> float:
    totals = np.bincount(units, weights * (gaps - np.average(gaps, weights=weights)))
    count = len(np.unique(units))
    return float(np.sqrt(totals @ totals * count / max(count - 1, 1)))
