"""A study's one or two tables, from its files or its frames."""

import os
from collections.abc import Callable, Hashable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

from ..._base.errors import PoolrsError, collected_warnings
from ..._base.validation import choice
from ..formats.files import Path, is_workbook, read_parts, read_whole
from ..formats.text import check_encoding
from ..header import find_column
from ..table import Request, Table
from .clues import is_telling
from .layout import Layout
from .memo import Memo

_T = TypeVar("_T")


class FileOptions(NamedTuple):
    """What settles how a file is read, besides `Layout`."""

    sheet: str | int | None = None
    assay_sheet: str | int | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class Tables:
    """The rows of a study, with the columns that it names."""

    people: Table
    assays: Table | None
    first_rows: Callable[[], Table | None]
    """Reads the start of the table of results again, with every column, if that can be done."""
    memo: Memo | None = None
    """For a table that is read for many analytes."""

    def read(self, table: Table, name: str, how: Hashable, compute: Callable[[], _T]) -> _T:
        """Read a column of one of the tables by `compute`, or recall what that gave."""
        return compute() if self.memo is None else self.memo.read(table, name, how, compute)

    @property
    def results(self) -> Table:
        """The table that holds the results."""
        return self.people if self.assays is None else self.assays

    def holders(self, name: str) -> list[Table]:
        """Return the tables that have a column. One that spells it exactly comes first."""
        both = [table for table in (self.people, self.assays) if table is not None]
        found = [table for table in both if table.has(name)]
        if not found:
            names = dict.fromkeys(name for table in both for name in table.all_names)
            find_column(list(names), name, " with ".join(table.name for table in both))
        return sorted(found, key=lambda table: name not in table.header)

    def glimpse(self) -> Table | None:
        """Return the first rows of the results with every column, as far as they are kept."""
        kept = self.results
        if len(kept.header) == len(kept.all_names):
            return kept
        try:
            table = self.first_rows()
        except PoolrsError:  # the fault is in a column that the study does not use
            return None
        if table is not None and kept.places is not None:
            table = table.take(kept.places[kept.places < len(table)])
        return table if table is not None and len(table) else None


def read_tables(
    layout: Layout, data: Any, assays: Any, options: FileOptions, more: Sequence[str] = ()
) -> Tables:
    """Read two files or two frames. `more` names further columns, of either table."""
    is_file = isinstance(data, str | os.PathLike)
    if assays is not None and isinstance(assays, str | os.PathLike) != is_file:
        raise PoolrsError("data and assays must both be files, or both be tables in memory.")
    if is_file:
        return file_tables(layout, data, assays, options, more)
    _refuse_file_options("data", options, layout.decimal)
    return frame_tables(layout, data, assays, more)


def read_one(
    data: Any, name: str, request: Request, options: FileOptions, decimal: str | None
) -> Table:
    """Read a file, a frame or a mapping of arrays that is no study, since it has no results."""
    if not isinstance(data, str | os.PathLike):
        from ..formats.frames import read_frame  # narwhals is slow to import

        _refuse_file_options(name, options, decimal)
        return read_frame(data, name, request, takes_arrays=True)
    check_encoding(options.encoding)
    if decimal is not None:
        choice(decimal, "decimal", (".", ","))
    return read_whole(data, replace(request, sheet=options.sheet, encoding=options.encoding))


def _refuse_file_options(name: str, options: FileOptions, decimal: str | None) -> None:
    for option, value in {**options._asdict(), "decimal": decimal}.items():
        if value is not None:
            raise PoolrsError(f"{option} is for files, but {name} is not a path. Leave it out.")


def file_tables(
    layout: Layout, path: Path, assays: Path | None, options: FileOptions, more: Sequence[str] = ()
) -> Tables:
    """Read a file of people and, perhaps, a file of assays."""
    sheet, assay_sheet, encoding = options
    check_encoding(encoding)
    if assays is not None:
        if sheet is not None and assay_sheet is None and not is_workbook(path):
            sheet, assay_sheet = None, sheet
    elif assay_sheet is not None:
        raise PoolrsError('A sheet of assays needs their workbook too, as in assays="lab.xlsx".')
    of_people, of_assays = _requests(layout, more)
    request = replace(of_people, sheet=sheet, encoding=encoding)
    people = read_whole(path, request)
    if assays is None:
        return Tables(people, None, cache(partial(_first_rows, path, request)))
    request = replace(of_assays, sheet=assay_sheet, sheet_option="assay_sheet", encoding=encoding)
    return Tables(people, read_whole(assays, request), cache(partial(_first_rows, assays, request)))


def frame_tables(layout: Layout, frame: Any, assays: Any, more: Sequence[str] = ()) -> Tables:
    """Take a frame of people and, perhaps, a frame of assays."""
    from ..formats.frames import read_frame  # narwhals is slow to import

    read = partial(read_frame, takes_arrays=layout.is_formula)
    of_people, of_assays = _requests(layout, more)
    last = frame, "data" if layout.is_formula else "frame", of_people
    people = read(*last)
    if assays is not None:
        last = assays, "assays", of_assays
    first_rows = partial(read, *last[:2], replace(last[2], everything=True, is_glimpse=True))
    return Tables(people, None if assays is None else read(*last), cache(first_rows))


def _requests(layout: Layout, more: Sequence[str]) -> tuple[Request, Request]:
    shared = [*layout.shared_columns, *more]
    both = Request((), pool=layout.pool, is_telling=is_telling)
    if not layout.joined:
        return replace(both, columns=layout.people_columns + shared), both
    return (
        replace(both, columns=layout.people_columns, optional=shared),
        replace(both, columns=layout.assay_columns, optional=shared, is_assays=True),
    )


def _first_rows(path: Path, request: Request) -> Table | None:
    """Read the start of a file again. A pipe cannot be read twice."""
    if not os.path.isfile(os.path.expanduser(path)):
        return None
    parts = read_parts(path, replace(request, everything=True, stream=True, is_glimpse=True))
    with closing(parts), collected_warnings():  # they are repeats, or about unused columns
        return next(parts)
