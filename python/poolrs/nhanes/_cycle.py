"""One cycle's pooled table, joined to its people."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.errors import PoolrsError, SparseDataWarning, warn
from .._base.validation import BoolArray, FloatArray, IntArray, RowNamer, plural
from .._inputs.labels import Encoded, some_pools
from .._inputs.zeros import true_zeros
from .._tables.cells.labels import locate, read_labels
from .._tables.cells.numbers import read_numbers
from .._tables.formats.files import Path, file_name, read_whole
from .._tables.header import listing
from .._tables.table import Request, Table
from ._codes import flag_names, is_analyte, non_answers

PERSON, POOL = "SEQN", "SAMPLEID"
_SIZE = "RIANSMP"
_WEIGHT = re.compile(r"WTS[A-Z]2YRA", re.IGNORECASE)
_POOL_WEIGHTS = ("WTSMSMPA", "WTBSMSMA")
_FORMATS = ("xpt", "csv", "sav", "zsav", "dta", "sas7bdat", "parquet", "tsv", "xlsx")
_ENDINGS = [f".{kind}{packed}" for kind in _FORMATS for packed in ("", ".gz")]


class Cycle(NamedTuple):
    """The people whose whole pool is complete, in the order of POOLTF."""

    people: FloatArray
    pools: NDArray[Any]
    results: dict[str, FloatArray]
    """NaN where a pool has a result for only some of the analytes."""
    is_filled: dict[str, BoolArray]
    """Whether the result is under the detection limit, and is that limit over root two."""
    weights: FloatArray
    covariates: dict[str, FloatArray]
    weight_name: str
    row: RowNamer


def letter_of(table: Any) -> str:
    """Return the letter of a table's cycle."""
    named = re.fullmatch(r"\w+_([A-Za-z])", table) if isinstance(table, str) else None
    if named is None:
        raise PoolrsError(
            "table must be the CDC's name for a pooled table, with its cycle's letter and no "
            f"extension, such as 'PCBPOL_I', not {table!r:.60}."
        )
    return named[1].upper()


def read_cycle(
    folder: Path,
    table: str,
    analytes: Sequence[str],
    covariates: Mapping[str, Sequence[str]],
    on_filled: str,
) -> Cycle:
    """Join the tables. `covariates` lists columns under their tables' names, without the letter.

    With no `analytes`, all are read. `on_filled` ends the warning of results under their limit.
    """
    letter = letter_of(table)
    assays = _read(folder, table, [POOL, *analytes], everything=True)
    analytes = analytes or list(filter(is_analyte, assays.header))
    if not analytes:
        raise PoolrsError(f"{assays.name} has no column such as LBC153. Name one with analyte=.")
    members = _read(folder, f"POOLTF_{letter}", [PERSON, POOL], everything=True)
    assay_rows, weight = _rows_of(members, assays, POOL), _weight_column(members)
    weights = _numbers(members, weight)
    _check_pools(assays, members, assay_rows, weights)
    results = {name: np.append(_numbers(assays, name), np.nan)[assay_rows] for name in analytes}

    subject = "every analyte" if len(analytes) > 1 else analytes[0]
    columns, gaps = {}, {f"{subject} missing": np.logical_and.reduce(np.isnan([*results.values()]))}
    for source, names in covariates.items():
        people = _read(folder, f"{source}_{letter}", [PERSON, *names], everything=False)
        rows = _rows_of(members, people, PERSON)
        for name in names:
            whole = _numbers(people, name)
            columns[name], codes = np.append(whole, np.nan)[rows], non_answers(name, whole)
            gaps[f"{name} missing"] = np.isnan(columns[name])
            listed = " or ".join(f"{code:g}" for code in codes)
            gaps[f"{name} refused or not known ({listed})"] = np.isin(columns[name], codes)
    gaps[f"{weight} missing"] = np.isnan(weights)

    pools = read_labels(members, POOL, ".")
    kept = np.flatnonzero(_complete(pools, gaps, members, table))
    is_filled = _filled(assays, table, analytes, assay_rows[kept], on_filled)
    return Cycle(
        _numbers(members, PERSON)[kept],
        pools.labels[pools.codes[kept]],
        {name: column[kept] for name, column in results.items()},
        is_filled,
        weights[kept],
        {name: column[kept] for name, column in columns.items()},
        weight,
        lambda index: members.row(int(kept[index])),
    )


def _read(folder: Path, table: str, columns: Sequence[str], *, everything: bool) -> Table:
    name = os.path.expanduser(file_name(folder))
    try:
        files = {file.lower(): file for file in os.listdir(name)}
    except OSError as error:
        raise PoolrsError(f"Cannot open the folder {name}: {error.strerror}.") from error
    for ending in _ENDINGS:
        if file := files.get(table.lower() + ending):
            return read_whole(os.path.join(name, file), Request(columns, everything=everything))
    raise PoolrsError(
        f"{name} has no {table}.xpt. Download it from the CDC's NHANES site into that folder."
    )


def _numbers(table: Table, name: str) -> FloatArray:
    return true_zeros(read_numbers(table, [name], None)[0][name])


def _rows_of(members: Table, other: Table, key: str) -> IntArray:
    """Return the row of `other` that has each member's key, or -1."""
    codes, labels = read_labels(other, key, ".")
    if len(labels) < len(codes):
        faulty = (codes < 0) | (np.bincount(codes + 1)[codes + 1] > 1)
        raise PoolrsError(
            f"{key} is missing or repeated in {other.row(int(faulty.argmax()))}. Use the CDC's "
            "own file, which has one row for each."
        )
    wanted = read_labels(members, key, ".")
    rows: IntArray = np.append(np.argsort(codes), -1)[locate(wanted.labels, labels)]
    return np.append(rows, -1)[wanted.codes]


def _weight_column(members: Table) -> str:
    found = [name for name in members.header if _WEIGHT.fullmatch(name)]
    if len(found) != 1:
        raise PoolrsError(
            f"{members.name} must have one weight column, such as WTSA2YRA, WTSB2YRA or WTSC2YRA, "
            f"but its columns are {listing(members.header, most=20)}."
        )
    return found[0]


def _check_pools(assays: Table, members: Table, assay_rows: IntArray, weights: FloatArray) -> None:
    """Refuse files that describe different pools, as two releases of one cycle can."""
    found = np.bincount(assay_rows + 1, minlength=len(assays) + 1)[1:]
    totals: Any = np.bincount(assay_rows + 1, np.nan_to_num(weights), len(assays) + 1)[1:]
    for name in set(_POOL_WEIGHTS) & set(map(str.upper, assays.header)):
        _check_weights(assays, members, _numbers(assays, name), totals, name)
    wrong = found == 0
    if _SIZE in map(str.upper, assays.header):
        wrong |= np.abs(found - _numbers(assays, _SIZE)) > 0
    if wrong.any():
        first = int(wrong.argmax())
        raise PoolrsError(
            f"{members.name} lists {plural(int(found[first]), 'member')} for the pool in "
            f"{assays.row(first)}, which does not agree. Download both files again."
        )


def _check_weights(
    assays: Table, members: Table, stated: FloatArray, totals: FloatArray, name: str
) -> None:
    """Compare each pool's weight with its members' total, which shows if it is the same pool."""
    wrong = np.abs(stated - totals) > 1e-3 * totals + 1
    if not wrong.any():
        return
    is_elsewhere = [np.isclose(totals, weight, rtol=1e-6, atol=1).any() for weight in stated[wrong]]
    cause = (
        "The two files number their pools differently, so they cannot be joined, and a new "
        "download will not help."
        if np.mean(is_elsewhere) > 0.5
        else "They describe different pools. Check that both are whole, and from the same cycle."
    )
    raise PoolrsError(
        f"In {wrong.sum():,} of {plural(len(stated), 'pool')} of {assays.name}, {name} is not the "
        f"total weight of the members that {members.name} lists. {cause}"
    )


def _complete(pools: Encoded, gaps: dict[str, BoolArray], members: Table, table: str) -> BoolArray:
    """Mark the people whose whole pool is complete, and report the others."""
    codes = pools.codes
    keep: BoolArray = codes >= 0
    reasons = [] if keep.all() else [f"{int((~keep).sum()):,} in no pool"]
    for cause, gap in gaps.items():
        spoiled = np.unique(codes[gap & keep])
        if len(spoiled):
            lost = np.isin(codes, spoiled)
            keep &= ~lost
            labels = pools.labels[spoiled]
            reasons.append(f"{int(lost.sum()):,} in {some_pools(labels)}, with {cause}")
    if not keep.any():
        raise PoolrsError(f"Nobody in {members.name} is left: {'; '.join(reasons) or 'no rows'}.")
    if reasons:
        warn(
            f"Left out {int((~keep).sum()):,} of {len(keep):,} people: {'; '.join(reasons)} "
            f"({table}).",
            SparseDataWarning,
        )
    return keep


def _filled(
    assays: Table, table: str, analytes: Sequence[str], rows: IntArray, advice: str
) -> dict[str, BoolArray]:
    """Mark and count the results that the comment code, such as LBD153LC, says are filled in."""
    header, pools = set(map(str.upper, assays.header)), np.unique(rows)
    marks, found = {}, []
    for analyte in analytes:
        code = next((name for name in flag_names(analyte) if name in header), None)
        is_filled = _numbers(assays, code) == 1 if code else np.zeros(len(assays), bool)
        marks[analyte] = is_filled[rows]
        if count := int(is_filled[pools].sum()):
            found.append(
                f"{analyte} is below the detection limit in {count:,} of {len(pools):,} pools "
                f"({code} is 1 in {table})"
            )
    if found:
        more = f", as are {plural(len(found) - 1, 'more analyte')} in some" * (len(found) > 1)
        warn(f"{found[0]}{more}. {advice}", SparseDataWarning)
    return marks
