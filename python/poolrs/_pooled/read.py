"""A study from its files."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from .._tables.formats.files import Path
from .._tables.study.assemble import study_columns
from .._tables.study.layout import Layout
from .._tables.study.sources import FileOptions, file_tables
from .data import PooledData, from_columns


def read_table(
    path: Path,
    *,
    covariate: str | Sequence[str],
    response: str,
    pool: str | None = None,
    assays: Path | None = None,
    volume: str | None = None,
    weight: str | None = None,
    adjust: str | Sequence[str] = (),
    categorical: str | Sequence[str] = (),
    numeric: str | Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
    missing: Literal["raise", "drop"] = "raise",
    sheet: str | int | None = None,
    assay_sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> PooledData:
    r"""Read a study from one table of people, or from that and a table of assays.

    CSV and TSV need only the base install. Excel (xlsx), Parquet, SAS, Stata and SPSS files need
    the ``formats`` extra. Any of them may be gzipped. The format, separator, decimal mark, header
    row and sheet are found from the contents, and an error says so where they cannot be.

    Parameters
    ----------
    path : str or path-like
        A table with a row per person.
    covariate, response, pool, volume, weight : str
        Column names, in any letter case. Without `pool`, nobody was pooled. A pool's result may
        stand on just one of its rows. `covariate` may be a list of two or three.
    assays : str or path-like, optional
        A table with a row per pool, that holds `pool` and `response`. It may be another sheet of
        the same workbook.
    adjust : str or list of str
        Columns to adjust for. Numbers enter as linear terms, and text as categories. So do the
        categories that a Parquet, SPSS or Stata file declares.
    categorical, numeric : str or list of str
        The columns in `adjust` that are categories though they hold numbers, and those that are
        amounts though the file declares categories.
    where : mapping, optional
        Keeps the rows with these values, in whichever table has the column, as in
        ``{"Analyte": "PFOS", "year": [2015, 2016]}``. A pool's rows in the other table go along.
    missing : {"raise", "drop"}
        As for `PooledData`. "drop" also leaves out pools without an assay and assays without
        members, with a warning. A value below a detection limit is an error; `gam` models it.
    sheet, assay_sheet : str or int, optional
        The sheet of `path` and of `assays`, by name or by position from 0. If only `assays` is a
        workbook, either argument chooses its sheet.
    encoding : str, optional
        The encoding of files that do not state theirs, such as "cp1251".
    decimal : {".", ","}, optional
        The decimal mark. With two tables, it applies to one whose own cells leave it open.

    Returns
    -------
    PooledData

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "study.csv")
    ...     _ = path.write_text("Age;Pool;PCB\n31;1;2,5\n28;1;\n45;2;4\n")
    ...     data = read_table(path, covariate="age", response="pcb", pool="pool")
    >>> data.z.tolist()
    [2.5, 2.5, 4.0]
    """
    roles = {"volume": volume, "weight": weight}
    layout = Layout(
        covariate,
        response,
        pool,
        roles,
        assays is not None,
        missing,
        decimal,
        adjust,
        categorical=categorical,
        numeric=numeric,
        where=where,
    )
    tables = file_tables(layout, path, assays, FileOptions(sheet, assay_sheet, encoding))
    return from_columns(study_columns(layout, tables))
