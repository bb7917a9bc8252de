"""Pooled serum from the US National Health and Nutrition Examination Survey (NHANES)."""

import os
import re
from collections.abc import Sequence

import numpy as np

from ._base.errors import PoolrsError, SparseDataWarning, warn
from ._base.validation import BoolArray, FloatArray, IntArray, plural
from ._inputs.checks import check_columns
from ._inputs.labels import Encoded, some_pools
from ._inputs.roles import Names
from ._inputs.variables import Variable
from ._pooled.data import PooledData, from_columns
from ._tables.files import Path, file_name, read_whole
from ._tables.header import listing
from ._tables.labels import locate, read_labels
from ._tables.numbers import read_numbers
from ._tables.study import check_name, check_names
from ._tables.table import Request, Table

__all__ = ["read_pooled"]

_PERSON, _POOL, _SIZE = "SEQN", "SAMPLEID", "RIANSMP"
_WEIGHT = re.compile(r"WTS[A-Z]2YRA", re.IGNORECASE)
_CATEGORIES = re.compile(r"RIDRETH|DMD(HR)?(BORN|BR|CITZN|EDU|MAR)", re.IGNORECASE)
_ENDINGS = (".xpt", ".xpt.gz", ".csv", ".csv.gz")


def read_pooled(
    folder: Path,
    table: str,
    *,
    analyte: str,
    covariate: str = "RIDAGEYR",
    adjust: str | Sequence[str] = (),
) -> PooledData:
    """Read one pooled analyte from the CDC's files for a cycle.

    The pooled table is joined to ``POOLTF``, which says who is in each pool, and to ``DEMO``.
    Each person's adjusted subsample weight is both their weight and their volume, since the CDC
    took serum in proportion to it. SAS transport files need the ``formats`` extra.

    Parameters
    ----------
    folder : str or path-like
        Holds the three files under the CDC's names, such as ``PCBPOL_I.xpt``, ``POOLTF_I.xpt``
        and ``DEMO_I.xpt``. They may be gzipped, or saved as CSV.
    table : str
        The pooled table, with its cycle's letter, such as "PCBPOL_I".
    analyte : str
        A column of that table, such as "LBC153LA".
    covariate : str
        A column of ``DEMO``. The default is age in years.
    adjust : str or list of str
        Columns of ``DEMO`` to adjust for. The CDC codes categories as numbers, so its columns for
        ethnicity, birthplace, citizenship, education and marital status are read as categories.
        Any other is a linear term, which for ``RIAGENDR`` gives women's mean less men's.

    Returns
    -------
    PooledData
        The people in the order of ``POOLTF``.

    Warns
    -----
    SparseDataWarning
        Says who was left out, and how many results the CDC filled in below the detection limit.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> files = {
    ...     "PCBPOL_I.csv": ["SAMPLEID,LBC153LA", "1,2.1"],
    ...     "POOLTF_I.csv": ["SEQN,SAMPLEID,WTSB2YRA", "11,1,30000", "12,1,10000"],
    ...     "DEMO_I.csv": ["SEQN,RIDAGEYR", "10,64", "11,15", "12,18"],
    ... }
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name, lines in files.items():
    ...         _ = pathlib.Path(folder, name).write_text(os.linesep.join(lines))
    ...     read_pooled(folder, "PCBPOL_I", analyte="LBC153LA").x.tolist()
    [15.0, 18.0]
    """
    check_name(analyte, "analyte")
    check_name(covariate, "covariate")
    adjust = check_names(adjust, "adjust")
    named = re.fullmatch(r"\w+_([A-Za-z])", table) if isinstance(table, str) else None
    if named is None:
        raise PoolrsError(
            "table must be the CDC's name for a pooled table, with its cycle's letter and no "
            f"extension, such as 'PCBPOL_I', not {table!r:.60}."
        )
    cycle = named[1].upper()
    assays = _read(folder, table, [_POOL, analyte], everything=True)
    members = _read(folder, f"POOLTF_{cycle}", [_PERSON, _POOL], everything=True)
    people = _read(folder, f"DEMO_{cycle}", [_PERSON, covariate, *adjust], everything=False)

    assay_rows = _rows_of(members, assays, _POOL)
    _check_sizes(assays, members, assay_rows)
    weight = _weight_column(members)
    weights = _numbers(members, weight)
    person_rows = _rows_of(members, people, _PERSON)
    x, *values = (
        np.append(_numbers(people, name), np.nan)[person_rows] for name in (covariate, *adjust)
    )
    terms = dict(zip(adjust, values, strict=True))
    z = np.append(_numbers(assays, analyte), np.nan)[assay_rows]

    pools = read_labels(members, _POOL, ".")
    gaps = {analyte: np.isnan(z), covariate: np.isnan(x), weight: np.isnan(weights)}
    gaps.update((name, np.isnan(column)) for name, column in terms.items())
    kept = np.flatnonzero(_complete(pools, gaps, members))
    _report_filled(assays, analyte, np.unique(assay_rows[kept]))
    columns = check_columns(
        x[kept],
        z[kept],
        pools.labels[pools.codes[kept]],
        {"volume": weights[kept], "weight": weights[kept]},
        missing="raise",
        names=Names((covariate,), analyte, _POOL, {"volume": weight, "weight": weight}),
        adjust={name: _term(name, column[kept]) for name, column in terms.items()},
        row=lambda index: members.row(int(kept[index])),
    )
    return from_columns(columns)


def _term(name: str, values: FloatArray) -> Variable:
    if not _CATEGORIES.match(name):
        return Variable(name, values)
    levels, codes = np.unique(values, return_inverse=True)
    return Variable(name, codes.astype(np.float64), tuple(f"{level:g}" for level in levels))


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
    return read_numbers(table, [name], None)[0][name]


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


def _check_sizes(assays: Table, members: Table, assay_rows: IntArray) -> None:
    """Refuse files that describe different pools, as two releases of one cycle can."""
    found = np.bincount(assay_rows + 1, minlength=len(assays) + 1)[1:]
    wrong = found == 0
    if _SIZE in map(str.upper, assays.header):
        wrong |= np.abs(found - _numbers(assays, _SIZE)) > 0
    if wrong.any():
        first = int(wrong.argmax())
        raise PoolrsError(
            f"{members.name} lists {plural(int(found[first]), 'member')} for the pool in "
            f"{assays.row(first)}, which does not agree. Download both files again."
        )


def _complete(pools: Encoded, gaps: dict[str, BoolArray], members: Table) -> BoolArray:
    """Mark the people whose whole pool is complete, and report the others."""
    codes = pools.codes
    keep: BoolArray = codes >= 0
    reasons = [] if keep.all() else [f"{int((~keep).sum()):,} in no pool"]
    for name, gap in gaps.items():
        spoiled = np.unique(codes[gap & keep])
        if len(spoiled):
            lost = np.isin(codes, spoiled)
            keep &= ~lost
            labels = pools.labels[spoiled]
            reasons.append(f"{int(lost.sum()):,} in {some_pools(labels)}, with {name} missing")
    if not keep.any():
        raise PoolrsError(f"Nobody in {members.name} is left: {'; '.join(reasons) or 'no rows'}.")
    if reasons:
        warn(
            f"Left out {int((~keep).sum()):,} of {len(keep):,} people: {'; '.join(reasons)}.",
            SparseDataWarning,
        )
    return keep


def _report_filled(assays: Table, analyte: str, rows: IntArray) -> None:
    """Count the results that the comment code, such as LBD153LC for LBC153LA, marks as filled."""
    code = f"LBD{analyte.strip().upper()[3:].removesuffix('LA')}LC"
    if code in map(str.upper, assays.header):
        filled = int((_numbers(assays, code)[rows] == 1).sum())
        if filled:
            warn(
                f"{analyte} is below the detection limit in {filled:,} of {len(rows):,} pools "
                f"({code} is 1). The CDC's fill values are used for those.",
                SparseDataWarning,
            )
