"""Validation of a study's columns, whether they come from arrays, a frame or a file."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _labels
from ._errors import PoolrsError, SparseDataWarning, warn
from ._terms import Term, named_columns, read_terms
from ._validation import (
    BoolArray,
    FloatArray,
    IntArray,
    RowNamer,
    array_row,
    as_array,
    as_column,
    choice,
    plural,
    read_only,
    require_finite,
)

MAX_COVARIATES = 3
DROP_HINT = 'Correct it, or pass missing="drop" to leave out every pool with a missing value.'


@dataclass(frozen=True)
class Names:
    """What the user calls each column, for messages, summaries and plots."""

    covariate: str = "x"
    response: str = "z"
    pool: str = "pools"
    volume: str = "volumes"
    weight: str = "weights"
    axes: tuple[str, ...] = ()
    """The name of each covariate, if there are several."""

    @property
    def covariates(self) -> tuple[str, ...]:
        """The name of each covariate."""
        return self.axes or (self.covariate,)


@dataclass(frozen=True)
class Columns:
    """A checked study: read-only arrays with a row per person, in input order."""

    x: FloatArray
    """Of shape (n,), or (n, d) for several covariates."""
    z: FloatArray
    codes: IntArray
    """Each person's pool, as a position in `labels`."""
    labels: NDArray[Any]
    """One label per pool."""
    volumes: FloatArray | None
    weights: FloatArray | None
    names: Names
    terms: tuple[Term, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.x, self.z, self.codes, self.labels, self.volumes, self.weights):
            if array is not None:
                read_only(array)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    def pool_totals(self, values: NDArray[Any]) -> FloatArray:
        """Sum a per-person column within each pool."""
        return np.asarray(np.bincount(self.codes, values, len(self.labels)), dtype=np.float64)

    @cached_property
    def pool_results(self) -> FloatArray:
        """Each pool's result."""
        return read_only(_one_per_pool(self.z, _labels.Encoded(self.codes, self.labels)))

    def shares(self) -> FloatArray:
        """Return each person's share of their pool's volume."""
        volumes = np.ones(len(self.x)) if self.volumes is None else self.volumes
        volumes = volumes / volumes.max()
        shares: FloatArray = volumes / self.pool_totals(volumes)[self.codes]
        return shares

    def relative_weights(self) -> FloatArray:
        """Return the sampling weights scaled to at most one, and zero for anyone without volume."""
        weights = 1.0 if self.weights is None else self.weights / self.weights.max()
        return np.asarray((self.shares() > 0) * weights)

    def pool_name(self, code: int) -> str:
        """Name a pool in a message."""
        return f"pool {_labels.show(self.labels[code])}"


def check_columns(
    x: Any,
    z: Any,
    pools: Any,
    volumes: Any,
    weights: Any,
    *,
    missing: str,
    names: Names,
    adjust: Any = None,
    row: RowNamer = array_row,
) -> Columns:
    """Copy and check the columns. `row` names a row, given its position, in messages.

    `pools` may be already encoded.
    """
    choice(missing, "missing", ("raise", "drop"))
    covariates, names = _split_covariates(x, names)
    terms = read_terms(adjust, row)
    # Each numeric column, under its role and its name.
    given = {("x", name): column for name, column in zip(names.covariates, covariates, strict=True)}
    given["z", names.response] = z
    for role, name, amounts in (
        ("volume", names.volume, volumes),
        ("weight", names.weight, weights),
    ):
        if amounts is not None:
            given[role, name] = amounts
    numeric = {key: as_column(values, key[1], row) for key, values in given.items()}
    numeric.update((("term", term.name), term.values) for term in terms)
    n = len(numeric["x", names.covariates[0]])
    if pools is None:
        everyone = np.arange(n, dtype=np.int64)
        pools = _labels.Encoded(everyone, everyone)
    elif not isinstance(pools, _labels.Encoded):
        pools = _labels.encode(_labels.as_labels(pools, names.pool), names.pool)
    codes, distinct = pools
    for (_, name), column in {**numeric, ("pool", names.pool): codes}.items():
        if len(column) != n:
            raise PoolrsError(
                f"{names.covariates[0]} has {plural(n, 'row')} but {name} has "
                f"{len(column):,}. Give every column one row per person, and repeat a pool's "
                "result on each of its members' rows."
            )
    if n == 0:
        raise PoolrsError(f"The data are empty: {names.covariate} has no rows.")

    keep = _complete_pools(numeric, codes, distinct) if missing == "drop" else None
    if keep is not None:
        numeric = {role: column[keep] for role, column in numeric.items()}
        codes, kept = _labels.encode(codes[keep], names.pool)
        distinct = distinct[kept]
        row = _renumbered(row, np.flatnonzero(keep))
    if codes.min() < 0:
        raise PoolrsError(
            f"{names.pool} has no label in {row(int(codes.argmin()))}. Give every person a pool "
            '(one of their own if assayed alone), or pass missing="drop" to leave them out.'
        )
    for (_, name), column in numeric.items():
        fix = DROP_HINT if missing == "raise" and np.isnan(column).any() else "Correct it."
        require_finite(column, name, fix, row)

    covariates = [numeric["x", name] for name in names.covariates]
    columns = Columns(
        np.column_stack(covariates) if names.axes else covariates[0],
        numeric["z", names.response],
        codes,
        distinct,
        numeric.get(("volume", names.volume)),
        numeric.get(("weight", names.weight)),
        names,
        tuple(term.with_values(numeric["term", term.name]) for term in terms),
    )
    if len(distinct) < len(codes):
        pools = _labels.Encoded(codes, distinct)
        check_results_agree(columns.z, pools, names.response, row, columns.pool_results)
    _check_amounts(columns, row)
    return columns


def _split_covariates(x: Any, names: Names) -> tuple[list[Any], Names]:
    """Take one covariate as it is, and several as columns with names of their own."""
    columns = named_columns(x)
    if columns is None:
        array = as_array(x, names.covariate)
        if array.ndim != 2 or array.shape[1] < 2:
            return [array], names
        columns = {f"x{place}": column for place, column in enumerate(array.T)}
    if not 1 <= len(columns) <= MAX_COVARIATES:
        raise PoolrsError(
            f"x has {len(columns):,} columns, but a curve can have 1 to {MAX_COVARIATES} "
            "covariates. "
            "Give a row per person, and put further covariates in adjust."
        )
    axes = tuple(columns) if len(columns) > 1 else ()
    return list(columns.values()), replace(names, covariate=", ".join(columns), axes=axes)


def _renumbered(row: RowNamer, positions: NDArray[np.intp]) -> RowNamer:
    return lambda index: row(int(positions[index]))


def _complete_pools(
    numeric: dict[tuple[str, str], FloatArray], codes: IntArray, labels: NDArray[Any]
) -> BoolArray | None:
    """Mark the people whose whole pool is complete, or return None if that is everyone."""
    incomplete = np.logical_or.reduce([np.isnan(column) for column in numeric.values()])
    unlabelled = codes < 0
    spoiled = np.unique(codes[incomplete & ~unlabelled])
    keep: BoolArray = ~(np.isin(codes, spoiled) | unlabelled)
    if keep.all():
        return None
    if not keep.any():
        raise PoolrsError("Every pool has a missing value, so nothing is left to fit.")
    reasons = []
    if len(spoiled):
        listed = ", ".join(_labels.show(label) for label in labels[spoiled[:5]])
        reasons.append(
            f"{plural(len(spoiled), 'pool')} with a missing value "
            f"({listed}{', ...' if len(spoiled) > 5 else ''})"
        )
    if unlabelled.any():
        reasons.append(f"{plural(int(unlabelled.sum()), 'row')} with no pool label")
    warn(
        f"Left out {int((~keep).sum()):,} of {len(keep):,} people: {' and '.join(reasons)}.",
        SparseDataWarning,
    )
    return keep


def _one_per_pool(z: FloatArray, pools: _labels.Encoded) -> FloatArray:
    results = np.empty(len(pools.labels))
    results[pools.codes] = z
    return results


def check_results_agree(
    z: FloatArray,
    pools: _labels.Encoded,
    name: str,
    row: RowNamer,
    results: FloatArray | None = None,
) -> None:
    """Refuse a pool whose rows give different results. `results` has one row's value a pool."""
    expected = (_one_per_pool(z, pools) if results is None else results)[pools.codes]
    differ = np.flatnonzero(z != expected)
    if len(differ):  # A mean computed afresh on each row can differ in its last bits.
        differ = differ[~np.isclose(z[differ], expected[differ], rtol=2e-15, atol=0)]
    if len(differ):
        first = int(differ[0])
        code = int(pools.codes[first])
        other = int(np.flatnonzero((pools.codes == code) & (z == expected[first]))[0])
        raise PoolrsError(
            f"The rows of pool {_labels.show(pools.labels[code])} disagree on {name}: "
            f"{row(first)} has {z[first].item()!r} but {row(other)} has "
            f"{z[other].item()!r}. Every member's row must repeat the pool's one result."
        )


def _check_amounts(columns: Columns, row: RowNamer) -> None:
    names = columns.names
    for name, amounts in ((names.volume, columns.volumes), (names.weight, columns.weights)):
        if amounts is None:
            continue
        if amounts.min() < 0:
            first = int(np.argmax(amounts < 0))
            raise PoolrsError(
                f"{name} is negative ({amounts[first]:g}) in {row(first)}. Use zero or more."
            )
        if amounts.max() == 0:
            raise PoolrsError(f"{name} is zero in every row. Give positive values, or omit it.")
    if columns.volumes is not None:
        totals = columns.pool_totals(columns.volumes)
        if totals.min() == 0:
            raise PoolrsError(
                f"{names.volume} is zero for every member of "
                f"{columns.pool_name(int(totals.argmin()))}, so its result came from nobody. "
                "Correct the volumes, or remove the pool."
            )
        if columns.weights is not None and not columns.weights[columns.volumes > 0].any():
            raise PoolrsError(
                f"{names.weight} is zero for everyone whose {names.volume} is positive, "
                "so nobody is left to fit. Correct one of the two."
            )
