"""Options that several commands share."""

import argparse
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from .._base.errors import PoolrsError
from .._inputs.dates import DATE_ORDERS
from .._inputs.roles import ROLES
from .._tables.cells.matching import Listed
from .._tables.formats.text import check_encoding
from .._tables.formats.write import check_table_name, is_parquet
from .._tables.header import fold
from .._tables.table import Request

_ASSIGNMENT = re.compile(r"((?:[^=(\[]|\([^)]*\)|\[[^]]*\])+)=(.*)", re.DOTALL)
_FIGURES = (".png", ".pdf", ".svg", ".tif", ".tiff", ".jpg", ".jpeg")


def path(text: str) -> Path:
    """Parse the name of a file."""
    if not text:
        raise argparse.ArgumentTypeError("the name of a file is needed")
    return Path(text).expanduser()


def table_path(text: str) -> Path:
    """Parse the name of a table to write."""
    try:
        check_table_name(path(text))
    except PoolrsError as error:
        raise argparse.ArgumentTypeError(str(error).removesuffix(".")) from None
    return path(text)


def figure_path(text: str) -> Path:
    """Parse the name of a figure to write."""
    if path(text).suffix.lower() not in _FIGURES:
        raise argparse.ArgumentTypeError(f"{text!r} must end in one of {', '.join(_FIGURES)}")
    return path(text)


def column(text: str) -> str:
    """Parse the name of a column."""
    if not fold(text):
        raise argparse.ArgumentTypeError("the name of a column is needed")
    return text


def column_and_values(text: str) -> tuple[str, Listed]:
    """Parse COLUMN=VALUE. An equals sign in brackets, as in "sex (1=male)", is part of the name."""
    found = _ASSIGNMENT.fullmatch(text)
    if not found or not fold(found[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is not like Analyte=PFOS or year=2015,2016")
    return found[1].strip(), Listed(found[2])


def flags(text: str) -> str | dict[str, Listed]:
    """Parse a column of flags, which may be spelled out."""
    return dict([column_and_values(text)]) if _ASSIGNMENT.fullmatch(text) else column(text)


def column_or_number(text: str) -> str | float:
    """Parse the name of a column, or one number for every row."""
    return float(text) if re.fullmatch(r"[\d.]*\d(e[-+]?\d+)?", text) else column(text)


class _Conditions(argparse.Action):
    """Gathers each COLUMN=VALUE in a mapping. A column that is given again gains values."""

    def __call__(self, _: Any, arguments: argparse.Namespace, pair: Any, *__: Any) -> None:
        gathered = getattr(arguments, self.dest) or {}
        gathered.setdefault(pair[0], []).append(pair[1])
        setattr(arguments, self.dest, gathered)


def at_least(low: int) -> Callable[[str], int]:
    """Make a parser of whole numbers from `low` up."""

    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < low:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {low}")
        return int(text)

    return parse


def given(arguments: argparse.Namespace, names: str) -> dict[str, Any]:
    """Leave out the options that were not typed, so that the library's defaults hold."""
    return {name: value for name in names.split() if (value := vars(arguments)[name]) is not None}


def add_study(
    parser: argparse.ArgumentParser,
    required: dict[str, str],
    roles: Iterable[str],
    row: str = "person",
) -> Callable[..., object]:
    """Add a study's file and the options that name its columns. Return a way to add more."""
    parser.add_argument("file", type=path, metavar="FILE", help=f"a table with a row per {row}")
    add = parser.add_argument_group("data").add_argument
    for flag, meaning in {
        **required,
        "--pool": "the pool's label (default: each row was assayed on its own)",
        **{f"--{role.replace('_', '-')}": ROLES[role].meaning for role in roles},
    }.items():
        if flag == "--below-limit":
            spelled = f'{meaning}. Spell out any but plain flags, as in "Lab Flag=U,U H"'
            add(flag, type=flags, metavar="COLUMN[=FLAGS]", help=spelled)
        else:
            add(flag, type=column, required=flag in required, metavar="COLUMN", help=meaning)
    add(
        "--where",
        type=column_and_values,
        action=_Conditions,
        metavar="COLUMN=VALUES",
        help="keep these rows, as in Analyte=PFOS or year=2015,2016. Repeat it for more columns",
    )
    add(
        "--assays",
        type=path,
        metavar="FILE",
        help="a table with a row per pool, that holds its label and result",
    )
    add(
        "--missing",
        choices=("raise", "drop"),
        default="raise",
        help="stop at a missing value (the default), or leave out its pool",
    )
    return add


def add_fit_outputs(parser: argparse.ArgumentParser, what: str, *, has_dates: bool = False) -> None:
    """Add the files that a fit can be written to, and the options for reading its study."""
    add = parser.add_argument_group("output").add_argument
    add(
        "--output",
        type=table_path,
        metavar="FILE",
        help=f"write {what}, with 95%% intervals, as CSV, TSV or Parquet",
    )
    add("--plot", type=figure_path, metavar="FILE", help=f"draw {what} as PNG, PDF, SVG or TIFF")
    add("--save", type=path, metavar="MODEL", help="save the fit, for 'poolrs predict'")
    add("--json", action="store_true", help="print JSON in place of the summary")
    add_study_reading(parser, has_dates=has_dates)


def add_study_reading(parser: argparse.ArgumentParser, *, has_dates: bool) -> None:
    """Add the options that settle how a study's one or two files are read."""
    add_reading(parser, has_dates=has_dates).add_argument(
        "--assay-sheet", metavar="NAME", help="the sheet of --assays, if both are workbooks"
    )


def add_positive(add: Callable[..., object]) -> None:
    """Add the option that says which results are positive."""
    add(
        "--positive",
        type=Listed,
        action="append",
        metavar="VALUES",
        help="the results that mean a positive pool, such as Confirmed",
    )


def add_accuracy(add: Callable[..., object]) -> None:
    """Add the options of a test that may misread a pool."""
    for flag, pool in (("--sensitivity", "holds a positive"), ("--specificity", "holds none")):
        add(flag, type=float, metavar="SHARE", help=f"how often a pool that {pool} reads right")


def add_statistic(add: Callable[..., object]) -> None:
    """Add the option that says what to estimate of individuals."""
    add(
        "--statistic",
        metavar="NAME",
        help="mean (the default), geometric_mean, median, a percentile such as p95, or the "
        'share of people past a threshold, such as ">0.3"',
    )


def add_columns(add: Callable[..., object], flag: str, meaning: str) -> None:
    """Add an option that lists columns."""
    add(flag, type=column, nargs="+", action="extend", default=[], metavar="COLUMN", help=meaning)


def add_adjust(add: Callable[..., object], meaning: str) -> None:
    """Add the option that lists columns to adjust for."""
    add_columns(add, "--adjust", meaning)


def add_kinds(add: Callable[..., object]) -> None:
    """Add the options that say what the columns to adjust for are."""
    add_columns(add, "--categorical", "columns in --adjust whose numbers stand for categories")
    add_columns(add, "--numeric", "columns in --adjust that are amounts, whatever FILE declares")


def add_simulation(parser: argparse.ArgumentParser) -> None:
    """Add the options of a command that draws people at random."""
    add = parser.add_argument
    add(
        "--people",
        type=at_least(1),
        default=600,
        metavar="N",
        help="the people in a study (default: %(default)s)",
    )
    add("--seed", type=at_least(0), metavar="N", help="makes the result repeatable")


def add_reading(
    parser: argparse.ArgumentParser, *, has_dates: bool = False
) -> "argparse._ArgumentGroup":
    """Add the options that settle how a file is read."""
    group = parser.add_argument_group("if a file is ambiguous")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help='"." or ","')
    group.add_argument("--encoding", metavar="NAME", help="a code page, such as cp1251")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    if has_dates:
        group.add_argument(
            "--date-order", choices=list(DATE_ORDERS), help="whether the day or the month is first"
        )
    return group


def add_extended_output(parser: argparse.ArgumentParser, default: str) -> None:
    """Add the options of a command that writes its input again, with one more column."""
    parser.add_argument(
        "--column",
        type=column,
        default=default,
        metavar="NAME",
        help="what to call the new column (default: %(default)s)",
    )
    parser.add_argument(
        "--output",
        type=table_path,
        metavar="FILE",
        help="a CSV, TSV or Parquet file to write (default: standard output)",
    )


def every_column(arguments: argparse.Namespace, needed: Sequence[str], *, stream: bool) -> Request:
    """Ask for a whole table, as the options of `add_reading` say to read it."""
    check_encoding(arguments.encoding)
    return Request(
        needed,
        everything=True,
        stream=stream,
        is_copied=is_parquet(arguments.output),
        sheet=arguments.sheet,
        encoding=arguments.encoding,
    )
