"""A study's columns from its files."""

from .._base.errors import PoolrsError
from .._inputs.columns import Columns
from .files import Path, is_workbook, read_whole
from .study import Layout, study_columns
from .table import Request
from .text import check_encoding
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
    people = read_whole(path, Request(layout.people_columns, sheet=sheet, encoding=encoding))
    if assays is not None:
        request = Request(
            layout.assay_columns, sheet=assay_sheet, sheet_option="assay_sheet", encoding=encoding
        )
        results = read_whole(assays, request)
    return study_columns(layout, people, results, check=refuse_totals)
