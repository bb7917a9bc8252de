"""A study's columns from its files."""

import os
import warnings
from contextlib import closing
from dataclasses import replace
from functools import partial

from ..._base.errors import PoolrsError
from ..._inputs.columns import Columns
from ..formats.files import Path, is_workbook, read_parts, read_whole
from ..formats.text import check_encoding
from ..table import Request, Table
from .assemble import study_columns
from .forgotten_pools import warn_if_pooled
from .layout import Layout
from .totals import refuse_totals


def file_columns(
    layout: Layout,
    path: Path,
    assays: Path | None,
    sheet: str | int | None,
    assay_sheet: str | int | None,
    encoding: str | None,
) -> Columns:
    """Read a study from a file of people and, perhaps, a file of assays."""
    check_encoding(encoding)
    results = None
    if assays is not None:
        if sheet is not None and assay_sheet is None and not is_workbook(path):
            sheet, assay_sheet = None, sheet
    elif assay_sheet is not None:
        raise PoolrsError('A sheet of assays needs their workbook too, as in assays="lab.xlsx".')
    request = Request(layout.people_columns, sheet=sheet, encoding=encoding, pool=layout.pool)
    people = read_whole(path, request)
    if assays is not None:
        of_assays = replace(request, columns=layout.assay_columns, is_assays=True)
        results = read_whole(
            assays, replace(of_assays, sheet=assay_sheet, sheet_option="assay_sheet")
        )
    columns = study_columns(layout, people, results, check=refuse_totals)
    if layout.pool is None:
        warn_if_pooled(columns, partial(_first_rows, path, request), layout)
    return columns


def _first_rows(path: Path, request: Request) -> Table | None:
    """Read the start of a file again, with every column. A pipe cannot be read twice."""
    if not os.path.isfile(os.path.expanduser(path)):
        return None
    parts = read_parts(path, replace(request, everything=True, stream=True, is_glimpse=True))
    with closing(parts), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # they are repeats, or about unused columns
        return next(parts)
