"""Pooled serum from the US National Health and Nutrition Examination Survey (NHANES)."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.errors import PoolrsError, SparseDataWarning, warn
from .._base.extras import require
from .._base.validation import plural
from .._inputs.checks import check_columns
from .._inputs.roles import Names
from .._inputs.variables import Variable
from .._pooled.data import PooledData, from_columns
from .._tables.formats.files import Path
from .._tables.study.layout import check_name, check_names
from ._codes import ETHNICITIES, SEXES, first_year, is_categorical
from ._cycle import PERSON, POOL, letter_of, read_cycle

__all__ = ["read_frame", "read_pooled"]

_FILLED = "The CDC's fill values are used for those. read_frame and poolrs.gam can model them."
_FLAGGED = 'Their result is the limit itself, so pass below_limit="below_limit" to gam.'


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
        and ``DEMO_I.xpt``. They may be gzipped, or saved in any format that `read_table` takes.
    table : str
        The pooled table, with its cycle's letter, such as "PCBPOL_I".
    analyte : str
        A column of that table, such as "LBC153LA".
    covariate : str
        A column of ``DEMO``. The default is age in years.
    adjust : str or list of str
        Columns of ``DEMO`` to adjust for. The CDC codes categories as numbers, so its columns for
        ethnicity, birthplace, citizenship, education, income and marital status are read as
        categories. A code for "refused" or "don't know" counts as missing.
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
    >>> import os, pathlib, tempfile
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
    cycle = read_cycle(folder, table, [analyte], {"DEMO": [covariate, *adjust]}, _FILLED)
    if is_categorical(covariate):
        warn(
            f"{covariate} holds codes for categories, so a curve along its numbers may mean "
            "nothing. Consider putting it in adjust.",
            UserWarning,
        )
    variables = {name: Variable(name, cycle.covariates[name]) for name in adjust}
    roles = ("volume", "weight")
    columns = check_columns(
        cycle.covariates[covariate],
        cycle.results[analyte],
        cycle.pools,
        dict.fromkeys(roles, cycle.weights),
        missing="raise",
        names=Names((covariate,), analyte, POOL, dict.fromkeys(roles, cycle.weight_name)),
        adjust={
            name: each.as_categories() if is_categorical(name) else each
            for name, each in variables.items()
        },
        row=cycle.row,
    )
    return from_columns(columns)


def read_frame(
    folder: Path,
    tables: str | Sequence[str],
    *,
    analyte: str | Sequence[str] | None = None,
    covariates: Mapping[str, str | Sequence[str]] | str | Sequence[str] = (),
) -> Any:
    """Read pooled analytes, from one or more cycles, as a table for `poolrs.gam`.

    Pass ``pool="pool", volume="weight", weight="weight", below_limit="below_limit"`` to `gam`. The
    CDC took serum in proportion to each person's weight. It needs the extras ``pandas`` and
    ``formats``.

    Parameters
    ----------
    folder : str or path-like
        As for `read_pooled`, with every table for each cycle.
    tables : str or list of str
        The pooled table of each cycle, such as ``["PCBPOL_G", "PCBPOL_H"]``.
    analyte : str or list of str, optional
        A column of those tables, such as "LBC153LA". A list gives a long table for
        `poolrs.gam_each`, and so does the default, which is every analyte.
    covariates : mapping, str or list of str
        More columns, under the tables that hold them, as in ``{"BMX": "BMXBMI"}``. Each cycle's own
        copy of the table is read, so its letter may be left off. A plain list is from ``DEMO``.

    Returns
    -------
    pandas.DataFrame
        A row for each person, with SEQN, pool, weight, cycle, year (the middle of the cycle), age,
        sex and ethnicity, and then the analyte and `covariates` under the CDC's names.
        Where below_limit is true, the analyte is the detection limit. The column filled has the
        results as the CDC gives them, with that limit over root two. A long table has those rows
        for each analyte, with its name in the column analyte and its value in result.

    Warns
    -----
    SparseDataWarning
        As for `read_pooled`. A pool is left out if any member lacks one of the columns.

    Examples
    --------
    >>> import os, pathlib, tempfile
    >>> files = {
    ...     "PCBPOL_I.csv": ["SAMPLEID,LBC153LA", "1,2.1"],
    ...     "POOLTF_I.csv": ["SEQN,SAMPLEID,WTSB2YRA", "11,1,30000", "12,1,10000"],
    ...     "DEMO_I.csv": ["SEQN,RIDAGEYR,RIAGENDR,RIDRETH3", "11,15,2,1", "12,18,2,1"],
    ...     "BMX_I.csv": ["SEQN,BMXBMI", "11,21.5", "12,24.0"],
    ... }
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name, lines in files.items():
    ...         _ = pathlib.Path(folder, name).write_text(os.linesep.join(lines))
    ...     frame = read_frame(folder, "PCBPOL_I", analyte="LBC153LA", covariates={"BMX": "BMXBMI"})
    >>> frame[["pool", "year", "age", "sex", "BMXBMI"]].to_numpy().tolist()[0]
    ['I-1', 2015.5, 15.0, 'female', 21.5]
    """
    pandas = require("pandas", extra="pandas", purpose="read_frame")
    analytes = [] if analyte is None else check_names(analyte, "analyte")
    if analyte is not None and not analytes:
        raise PoolrsError("analyte is an empty list. Name some, or leave it out to read them all.")
    listed: list[Any] = list(tables) if isinstance(tables, list | tuple) else [tables]
    letters = [letter_of(table) for table in listed]
    if not letters or len(set(letters)) < len(letters):
        raise PoolrsError(f"tables must name one pooled table for each cycle, not {tables!r:.60}.")
    # The CDC has told Asian Americans apart only since cycle G.
    standard = {
        "age": "RIDAGEYR",
        "sex": "RIAGENDR",
        "ethnicity": "RIDRETH3" if min(letters) >= "G" else "RIDRETH1",
    }
    sources, asked = _sources(covariates, list(standard.values()))

    parts = []
    for table, letter in zip(listed, letters, strict=True):
        cycle, year = read_cycle(folder, table, analytes, sources, _FLAGGED), first_year(letter)
        columns = {
            PERSON: cycle.people.astype(np.int64),
            "pool": [f"{letter}-{label}" for label in cycle.pools],
            "weight": cycle.weights,
            "cycle": f"{year}-{year + 1}",
            "year": year + 0.5,
            **{name: cycle.covariates[column] for name, column in standard.items()},
        }
        for name, filled in cycle.results.items():
            values = filled * np.where(cycle.is_filled[name], np.sqrt(2), 1)
            own: dict[str, Any] = (
                {name: values} if isinstance(analyte, str) else {"analyte": name, "result": values}
            )
            own |= {"below_limit": cycle.is_filled[name], "filled": filled}
            more = {name: cycle.covariates[name] for name in asked}
            parts.append(pandas.DataFrame(columns | own | more))
    frame = _without_gaps(pandas.concat(parts, ignore_index=True))
    for name in ("cycle", "sex", "ethnicity", *filter(is_categorical, asked)):
        words = {"sex": SEXES, "ethnicity": ETHNICITIES}.get(name, {})
        column = frame[name] if name == "cycle" else frame[name].astype(np.int64)
        frame[name] = column.astype("category").cat.rename_categories(words)
    if not isinstance(analyte, str):
        frame["analyte"] = pandas.Categorical(frame["analyte"], frame["analyte"].unique())
    return frame


def _without_gaps(frame: Any) -> Any:
    """Leave out the rows of a long table for which a pool has no result."""
    if not (gaps := frame["filled"].isna()).any():
        return frame
    lost = frame[gaps].drop_duplicates(["analyte", "pool"])
    warn(
        f"Left out {plural(len(lost), 'missing result')}, of "
        f"{plural(lost['analyte'].nunique(), 'analyte')}. The first is {lost['analyte'].iloc[0]} "
        f"in pool {lost['pool'].iloc[0]}.",
        SparseDataWarning,
    )
    return frame[~gaps].reset_index(drop=True)


def _sources(covariates: Any, standard: list[str]) -> tuple[dict[str, list[str]], list[str]]:
    """Return all the columns to read under their tables, and those that were asked for."""
    sources = {"DEMO": standard}
    asked: list[str] = []
    for table, names in (
        covariates if isinstance(covariates, Mapping) else {"DEMO": covariates}
    ).items():
        if not isinstance(table, str) or not re.fullmatch(r"\w+", table):
            raise PoolrsError(
                f"covariates must be listed under a table's name, such as 'BMX', not {table!r:.60}."
            )
        stem, listed = re.sub(r"_[A-Z]$", "", table.upper()), check_names(names, "covariates")
        sources[stem], asked = [*sources.get(stem, []), *listed], asked + listed
    return sources, check_names(asked, "covariates")
