"""Add a saved curve's estimate to each row of a table."""

import argparse
import warnings
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._base.errors import PoolrsError, SparseDataWarning, warn
from .._base.validation import BoolArray, plural
from .._core import Cells
from .._inputs.variables import Variable
from .._load import load
from .._local.fit import Fit
from .._pooled.data import study_of
from .._results.scorer import Scorer, names_of
from .._tables.files import read_parts
from .._tables.header import fold
from .._tables.numbers import read_numbers
from .._tables.table import Table
from .._tables.variables import category_cells
from .._tables.write import table_writer
from . import options
from .outputs import staged

EXAMPLES = """\
poolrs predict model.poolrs people.csv --output estimates.csv
poolrs predict model.poolrs people.parquet --covariate age_years
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    add = parser.add_argument
    add("model", type=options.path, metavar="MODEL", help="a file from 'poolrs fit --save'")
    add("file", type=options.path, metavar="FILE", help="a table of any length")
    add(
        "--covariate",
        type=options.column,
        metavar="COLUMN",
        help="the covariate's column (default: its name in the model)",
    )
    options.add_adjust(add, "adjusted columns to take from FILE (default: the study's means)")
    options.add_extended_output(parser, "estimate")
    options.add_reading(parser)


@dataclass
class _Gaps:
    """The rows that get no estimate, for one reason."""

    reason: str
    count: int = 0
    first: str = ""

    def add(self, rows: BoolArray, part: Table) -> None:
        if rows.any():
            self.count += int(rows.sum())
            self.first = self.first or part.row(int(rows.argmax()))

    def report(self) -> None:
        if self.count:
            warn(
                f"The estimate is empty in {plural(self.count, 'row')} where {self.reason}. "
                f"The first is {self.first}.",
                SparseDataWarning,
            )


def run(arguments: argparse.Namespace) -> None:
    """Read, predict and write one part of the table at a time."""
    with staged([arguments.output], inputs=[arguments.model, arguments.file]) as (output,):
        model, name = _load(arguments.model)
        terms = _terms(model, arguments.adjust)
        linear = [term.name for term in terms if term.levels is None]
        covariate = arguments.covariate or name
        absent = _Gaps(f"{' or '.join([covariate, *arguments.adjust])} is missing")
        beyond = _Gaps(f"{covariate} is outside the study's range, or the study has too few data")
        parts = read_parts(
            arguments.file,
            options.every_column(arguments, [covariate, *arguments.adjust], stream=True),
        )
        mark, written_mark = arguments.decimal, None
        with closing(parts), table_writer(output) as writer:
            for part in parts:
                # Once a part shows the decimal mark, the later ones are held to it.
                numbers, mark = read_numbers(part, [covariate, *linear], mark)
                x = numbers[covariate]
                given = {
                    term.name: category_cells(part, term.name)
                    if term.levels
                    else numbers[term.name]
                    for term in terms
                }
                is_missing = np.isnan([x, *(term.code(given[term.name]) for term in terms)]).any(
                    axis=0
                )
                with warnings.catch_warnings():  # the parts are reported together, below
                    warnings.simplefilter("ignore", SparseDataWarning)
                    estimates = (
                        model.predict(x, adjust=given) if isinstance(model, Fit) else model(x)
                    )
                absent.add(np.asarray(is_missing), part)
                beyond.add(np.isnan(estimates) & ~is_missing, part)
                written_mark = written_mark or _mark_to_write(part, mark, writer.delimiter(part))
                cells = Cells.from_numbers(estimates, written_mark)
                writer.write_extended(part, arguments.column, cells)
    absent.report()
    beyond.report()


def _load(path: Path) -> tuple[Fit | Scorer, str]:
    try:
        model = load(path)
    except OSError as error:
        raise PoolrsError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    names = study_of(model.data).names if isinstance(model, Fit) else names_of(model)
    if len(names.covariates) > 1:
        raise PoolrsError(f"{path} has several covariates, which only Fit.predict in Python takes.")
    return model, names.covariate


def _terms(model: Fit | Scorer, names: list[str]) -> list[Variable]:
    known = (
        {fold(term.name): term for term in study_of(model.data).columns.variables}
        if isinstance(model, Fit)
        else {}
    )
    for name in names:
        if fold(name) not in known:
            others = (
                f" Choose from {', '.join(term.name for term in known.values())}." if known else ""
            )
            raise PoolrsError(f"The model is not adjusted for {name!r}.{others}")
    return [known[fold(name)] for name in names]


def _mark_to_write(part: Table, mark: str | None, delimiter: str) -> str:
    """Match the table's other numbers, so that one setting opens the whole output."""
    if part.delimiter is None or delimiter == ",":
        return "."
    surveys = [column.numbers(".")[1] for column in part.columns if isinstance(column, Cells)]
    shown = {found for survey in surveys if survey.invalid is None for found in survey.decisive}
    return mark or (shown.pop() if len(shown) == 1 else "," if delimiter == ";" else ".")
