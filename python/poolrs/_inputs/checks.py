"""Validation of a study's columns, whether they come from arrays, a frame or a file."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import PoolrsError, SparseDataWarning, warn
from .._base.validation import (
    BoolArray,
    FloatArray,
    IntArray,
    RowNamer,
    array_row,
    as_array,
    as_column,
    choice,
    plural,
    require_finite,
)
from . import labels as _labels
from .amounts import check_amounts
from .columns import Columns, one_per_pool
from .roles import ROLES, Names
from .spelling import gists
from .variables import named_columns, read_variables
from .zeros import true_zeros, without_traces

MAX_COVARIATES = 3
DROP_HINT = 'Correct it, or pass missing="drop" to leave out every pool with a missing value.'
FILL_IN = "Fill it in, or remove that person."


class SeveralResultsError(PoolrsError):
    """A pool has more than one result."""


def check_columns(
    x: Any,
    z: Any,
    pools: Any,
    roles: Mapping[str, Any],
    *,
    missing: str,
    names: Names,
    adjust: Any = None,
    readings: FloatArray | None = None,
    row: RowNamer = array_row,
    is_roster: bool = False,
) -> Columns:
    """Copy and check the columns. `row` names a row, given its position, in messages.

    `pools` may be already encoded. `roles` has the optional columns, or None for an absent one.
    `x` is None for a formula, whose columns are all in `adjust`. A roster has no results yet, and
    no option to drop anyone, so its errors speak of neither.
    """
    choice(missing, "missing", ("raise", "drop"))
    covariates, names = (
        ([], names) if x is None and not names.covariates else _split_covariates(x, names)
    )
    variables = read_variables(adjust, row)
    # Each numeric column, under its role and its name.
    given = {("x", name): column for name, column in zip(names.covariates, covariates, strict=True)}
    given["z", names.response] = z
    roles = {role: values for role, values in roles.items() if values is not None}
    given.update(((role, names.of(role)), values) for role, values in roles.items())
    numeric = {key: as_column(values, key[1], row) for key, values in given.items()}
    numeric.update((("variable", each.name), each.values) for each in variables)
    (_, first), n = next((key, len(column)) for key, column in numeric.items())
    is_unpooled = pools is None
    if is_unpooled:
        everyone = np.arange(n, dtype=np.int64)
        pools = _labels.Encoded(everyone, everyone)
    elif not isinstance(pools, _labels.Encoded):
        pools = _labels.encode(_labels.as_labels(pools, names.pool), names.pool)
    codes, distinct = pools
    for (_, name), column in {**numeric, ("pool", names.pool): codes}.items():
        if len(column) != n:
            repeat = ", and repeat a pool's result on each of its members' rows" * (not is_roster)
            raise PoolrsError(
                f"{first} has {plural(n, 'row')} but {name} has {len(column):,}. Give every column "
                f"one row per person{repeat}."
            )
    if n == 0:
        raise PoolrsError(f"The data are empty: {names.covariate or first} has no rows.")

    noun = "rows" if "size" in roles else "people"
    name_pool = row if is_unpooled else lambda code: _labels.show(distinct[code])
    keep = _complete_pools(numeric, codes, name_pool, noun) if missing == "drop" else None
    if keep is not None:
        numeric = {role: column[keep] for role, column in numeric.items()}
        codes, kept = _labels.encode(codes[keep], names.pool)
        distinct = distinct[kept]
        row = _renumbered(row, np.flatnonzero(keep))
    if codes.min() < 0:
        drop = ', or pass missing="drop" to leave them out' * (not is_roster)
        raise PoolrsError(
            f"{names.pool} has no label in {row(int(codes.argmin()))}. Give every person a pool "
            f"(one of their own if assayed alone){drop}."
        )
    categorical = {("variable", each.name) for each in variables if each.levels}
    for_gaps = FILL_IN if is_roster else DROP_HINT
    for (role, name), column in numeric.items():
        fix = for_gaps if missing == "raise" and np.isnan(column).any() else "Correct it."
        if (role, name) in categorical:
            fix += ' Text such as "NA" or "." counts as missing, so rename a category called that.'
        require_finite(column, name, fix, row)
    for role, name in numeric:
        if role not in ("x", "z"):  # the others may be divisors, categories or logged
            numeric[role, name] = true_zeros(numeric[role, name])
    if (volume := ("volume", names.of("volume"))) in numeric:
        numeric[volume] = without_traces(numeric[volume], codes)

    covariates = [numeric["x", name] for name in names.covariates]
    columns = Columns(
        covariates[0]
        if len(covariates) == 1
        else np.column_stack([np.empty((len(codes), 0)), *covariates]),
        numeric["z", names.response],
        codes,
        distinct,
        {role: numeric[role, names.of(role)] for role in roles},
        names,
        tuple(each.with_values(numeric["variable", each.name]) for each in variables),
        readings if readings is None or keep is None else readings[keep],
    )
    if len(distinct) < len(codes):
        pools = _labels.Encoded(codes, distinct)
        check_results_agree(columns.z, pools, names.response, row, columns.pool_results)
    check_amounts(columns, row)
    _check_groups(columns, row)
    _check_assay_errors(columns, row)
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
    return list(columns.values()), replace(names, covariates=tuple(columns))


def _renumbered(row: RowNamer, positions: NDArray[np.intp]) -> RowNamer:
    return lambda index: row(int(positions[index]))


def _complete_pools(
    numeric: dict[tuple[str, str], FloatArray], codes: IntArray, name_pool: RowNamer, noun: str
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
        listed = ", ".join(map(name_pool, spoiled[:5].tolist()))
        reasons.append(
            f"{plural(len(spoiled), 'pool')} with a missing value "
            f"({listed}{', ...' if len(spoiled) > 5 else ''})"
        )
    if unlabelled.any():
        reasons.append(f"{plural(int(unlabelled.sum()), 'row')} with no pool label")
    warn(
        f"Left out {int((~keep).sum()):,} of {len(keep):,} {noun}: {' and '.join(reasons)}.",
        SparseDataWarning,
    )
    return keep


def check_results_agree(
    z: FloatArray,
    pools: _labels.Encoded,
    name: str,
    row: RowNamer,
    results: FloatArray | None = None,
) -> None:
    """Refuse a pool whose rows give different results. `results` has one row's value a pool."""
    expected = (one_per_pool(z, pools) if results is None else results)[pools.codes]
    differ = np.flatnonzero(z != expected)
    if len(differ):  # A mean computed afresh on each row can differ in its last bits.
        differ = differ[~np.isclose(z[differ], expected[differ], rtol=2e-15, atol=0)]
    if len(differ):
        first = int(differ[0])
        code = int(pools.codes[first])
        other = int(np.flatnonzero((pools.codes == code) & (z == expected[first]))[0])
        raise SeveralResultsError(
            f"The rows of pool {_labels.show(pools.labels[code])} disagree on {name}: "
            f"{row(first)} has {z[first].item()!r} but {row(other)} has "
            f"{z[other].item()!r}. Every member's row must repeat the pool's one result."
        )


def _check_assay_errors(columns: Columns, row: RowNamer) -> None:
    if (cvs := columns.roles.get("assay_cv")) is None:
        return
    name = columns.names.of("assay_cv")
    if (odd := (cvs < 0) | (cvs >= 1)).any():
        raise PoolrsError(
            f"{name} is {cvs[odd][0]:g} in {row(int(odd.argmax()))}. It must be a coefficient of "
            "variation: a fraction under 1, such as 0.15 for 15%."
        )
    check_results_agree(cvs, _labels.Encoded(columns.codes, columns.labels), name, row)


def _check_groups(columns: Columns, row: RowNamer) -> None:
    pools = _labels.Encoded(columns.codes, columns.labels)
    for role, groups in columns.roles.items():
        if not ROLES[role].groups_pools:
            continue
        differs = groups != one_per_pool(groups, pools)[pools.codes]
        if differs.any():
            first, name = int(differs.argmax()), columns.names.of(role)
            mates = pools.codes == pools.codes[first]
            raise PoolrsError(
                f"The members of {columns.pool_name(int(pools.codes[first]))} differ in {name}: "
                f"see {row(first)} and {row(int(np.argmax(mates & ~differs)))}. A pool cannot span "
                f"{ROLES[role].plural}. Correct {name}, or merge the {ROLES[role].plural} that "
                "share a pool."
            )


def warn_of_respellings(name: str, labels: Iterable[Any], noun: str) -> set[str]:
    """Warn of labels that differ only in letter case or the like, and return the later ones.

    Genotypes such as Aa and AA forbid refusing them.
    """
    spellings: dict[str, str] = {}
    texts = [label for label in labels if isinstance(label, str)]
    pairs = [
        (other, label)
        for label, gist in zip(texts, gists(texts), strict=True)
        if (other := spellings.setdefault(gist, label)) != label
    ]
    if pairs:
        more = f", and {plural(len(pairs) - 1, 'more such pair')}" if pairs[1:] else ""
        warn(
            f"{name} has both {pairs[0][0]!r} and {pairs[0][1]!r}, which count as two {noun}"
            f"{more}. Spell them alike if they are one.",
            UserWarning,
        )
    return {label for _, label in pairs}


def warn_of_stray_levels(columns: Columns, may_be_small: Collection[str] = ()) -> None:
    """Warn of what may be a mistyped category. Some columns' levels may well have just one pool."""
    for variable in columns.variables:
        if not (levels := variable.levels):
            continue
        respelled = warn_of_respellings(variable.name, levels, "categories")
        if variable.name in may_be_small:
            continue
        codes, pools = variable.values.astype(np.int64), np.zeros(len(levels), dtype=np.int64)
        pools[codes] = columns.codes
        is_lone = np.bincount(codes, columns.codes != pools[codes], len(levels)) == 0
        if lone := [code for code in np.flatnonzero(is_lone) if levels[code] not in respelled]:
            others = ", ".join(repr(levels[code]) for code in lone[1:6]) + ", ..." * (len(lone) > 6)
            warn(
                f"{variable.name} is {levels[lone[0]]!r} only in "
                f"{columns.pool_name(int(pools[lone[0]]))}, so one assay decides its effect. Check "
                "its spelling, or merge it with another category."
                + f" The same goes for {others}."
                * bool(others),
                SparseDataWarning,
            )
