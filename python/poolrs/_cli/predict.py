"""Add a saved model's estimate to each row of a table."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import PoolrsError, SparseDataWarning, collected_warnings, warn
from .._base.validation import BoolArray, FloatArray, IntArray, plural, thread_count
from .._gam.estimates.averaging import Split
from .._gam.estimates.estimator import Estimator, estimator_for
from .._gam.estimates.points import columns_to_score, find_all, read_points
from .._gam.fit import GamFit, solved_of
from .._gam.scorer import GamScorer, columns_of, structure_of
from .._inputs.distinct import Distinct
from .._inputs.variables import Variable
from .._load import load
from .._local.fit import Fit
from .._pooled.data import study_of
from .._results.scorer import Scorer, names_of
from .._tables.cells.variables import read_like
from .._tables.formats.files import read_parts
from .._tables.formats.write import mark_to_write, table_writer
from .._tables.header import find_column, fold
from .._tables.table import Table
from . import options
from .outputs import staged

EXAMPLES = """\
poolrs predict model.poolrs people.csv --output estimates.csv
poolrs predict model.poolrs people.parquet --covariate age_years --output estimates.parquet
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    add = parser.add_argument
    add(
        "model",
        type=options.path,
        metavar="MODEL",
        help="a file from --save, of 'poolrs fit' or 'poolrs gam'",
    )
    add("file", type=options.path, metavar="FILE", help="a table of any length")
    add(
        "--covariate",
        type=options.column,
        metavar="COLUMN",
        help="the covariate's column (default: its name in the model)",
    )
    options.add_adjust(add, "adjusted columns to take from FILE (default: the study's means)")
    options.add_columns(
        add,
        "--average-over",
        "for a model from 'poolrs gam': columns to average over, which FILE need not have",
    )
    options.add_statistic(add)
    options.add_extended_output(parser, "estimate")
    options.add_reading(parser, has_dates=True)


@dataclass
class _Gaps:
    """The rows that get no estimate, for one reason."""

    reason: str
    count: int = 0
    first: str = ""

    def add(self, rows: IntArray, part: Table) -> None:
        if len(rows):
            self.count += len(rows)
            self.first = self.first or part.row(int(rows[0]))

    def report(self) -> None:
        if self.count:
            warn(
                f"The estimate is empty in {plural(self.count, 'row')} where {self.reason}. "
                f"The first is {self.first}.",
                SparseDataWarning,
            )


@dataclass
class _Notes:
    """The warnings of the first part of a table that has any."""

    first: Sequence[tuple[str, type[Warning]]] = ()
    has_more: bool = False

    def add(self, caught: Sequence[tuple[str, type[Warning]]]) -> None:
        self.has_more |= bool(self.first and caught)
        self.first = self.first or caught

    def report(self) -> None:
        for message, category in self.first:
            warn(f"{message}{' Later rows add to that count.' * self.has_more}", category)


class _Reader(NamedTuple):
    """How to get a model's estimates from a table."""

    variables: list[Variable]
    """The columns to read."""
    estimate: Callable[[dict[str, Any]], FloatArray]
    why_undefined: str


def run(arguments: argparse.Namespace) -> None:
    """Read, predict and write one part of the table at a time."""
    with staged([arguments.output], inputs=[arguments.model, arguments.file]) as (output,):
        variables, estimate, why_undefined = _load(arguments)
        names = [each.name for each in variables]
        absent, beyond = _Gaps(f"{' or '.join(names)} is missing"), _Gaps(why_undefined)
        notes = _Notes()
        parts = read_parts(arguments.file, options.every_column(arguments, names, stream=True))
        mark, order, written_mark = arguments.decimal, arguments.date_order, None
        with closing(parts), table_writer(output, mark) as writer, _behind(output) as later:
            for part in parts:
                # Once a part shows the decimal mark or the dates' order, later ones are held to it.
                given, mark, order = read_like(part, variables, mark, order)
                with collected_warnings() as caught:  # reported together, below
                    estimates = np.broadcast_to(estimate(given), len(part)).copy()
                notes.add([each for each in caught if each[1] is not SparseDataWarning])
                if len(rows := np.flatnonzero(np.isnan(estimates))):
                    is_missing = _are_missing(variables, given, rows)
                    absent.add(rows[is_missing], part)
                    beyond.add(rows[~is_missing], part)
                written_mark = written_mark or mark_to_write(part, mark, writer.delimiter(part))
                later(writer.write_extended, part, {arguments.column: estimates}, written_mark)
    absent.report()
    beyond.report()
    notes.report()


@contextmanager
def _behind(output: Path | None) -> Iterator[Callable[..., None]]:
    """Give a function that starts a write on another thread, once the last one has ended.

    A write to a pipe can wait for ever, so it stays on this thread, where a signal can stop it.
    """
    if output is None or not output.is_file() or thread_count(None) == 1:
        yield lambda write, *arguments: write(*arguments)
        return
    last: Future[None] | None = None

    def later(write: Callable[..., None], *arguments: Any) -> None:
        nonlocal last
        if previous := last:
            previous.result()
        last = thread.submit(write, *arguments)
        if not previous:  # the first may import libraries, which this thread must not see half made
            last.result()

    with ThreadPoolExecutor(1) as thread:
        yield later
        if last:
            last.result()


def _are_missing(variables: list[Variable], given: dict[str, Any], rows: IntArray) -> BoolArray:
    """Mark those of some rows that lack a value."""
    found = np.zeros(len(rows), dtype=bool)
    for each in variables:
        cells = given[each.name]
        own = (
            cells._replace(places=cells.places[rows])
            if isinstance(cells, Distinct)
            else cells[rows]
        )
        found |= np.isnan(each.code(own, unseen=0))
    return found


def _load(arguments: argparse.Namespace) -> _Reader:
    try:
        model = load(arguments.model)
    except OSError as error:
        raise PoolrsError(
            f"Cannot read {arguments.model}: {error.strerror}. Check the path."
        ) from error
    return (
        _curve_reader(model, arguments)
        if isinstance(model, Fit | Scorer)
        else _gam_reader(model, arguments)
    )


def _curve_reader(model: Fit | Scorer, arguments: argparse.Namespace) -> _Reader:
    if arguments.average_over or arguments.statistic not in (None, "mean"):
        raise PoolrsError("--average-over and --statistic are for models from 'poolrs gam'.")
    study = study_of(model.data) if isinstance(model, Fit) else None
    names = names_of(model) if isinstance(model, Scorer) else study_of(model.data).names
    if len(names.covariates) > 1:
        raise PoolrsError(
            f"{arguments.model} has several covariates, which only Fit.predict in Python takes."
        )
    known = {each.name: each for each in study.columns.variables} if study else {}
    for name in arguments.adjust:
        if fold(name) not in map(fold, known):
            others = (
                f" Choose from {', '.join(each.name for each in known.values())}." if known else ""
            )
            raise PoolrsError(f"The model is not adjusted for {name!r}.{others}")
    covariate, adjusted = (
        arguments.covariate or names.covariate,
        [
            known[list(known)[find_column(list(known), name, "The model")]]
            for name in arguments.adjust
        ],
    )

    def estimate(given: dict[str, Any]) -> FloatArray:
        if isinstance(model, Scorer):
            return np.asarray(model(given[covariate]))
        return model.predict(
            given[covariate], adjust={each.name: given[each.name] for each in adjusted}
        )

    why = f"{covariate} is outside the study's range, or the study has too few data"
    return _Reader([Variable(covariate, np.empty(0)), *adjusted], estimate, why)


def _gam_reader(model: GamFit | GamScorer, arguments: argparse.Namespace) -> _Reader:
    if arguments.covariate or arguments.adjust:
        raise PoolrsError(
            "A model from 'poolrs gam' finds all of its columns by name. Leave out --covariate and "
            "--adjust. To do without a column, use --average-over."
        )
    structure = solved_of(model).structure if isinstance(model, GamFit) else structure_of(model)
    averaged = find_all(structure, arguments.average_over, "--average-over")
    if isinstance(model, GamScorer) and averaged & set(columns_of(model)):
        raise PoolrsError("A scorer holds no people to average over. Give the saved fit instead.")
    if isinstance(model, GamScorer) and arguments.statistic not in (None, model.statistic):
        raise PoolrsError(
            f"This scorer gives only the {model.statistic}. Give the saved fit instead."
        )
    estimate: Callable[[Any], FloatArray]
    if isinstance(model, GamScorer):
        estimate, needed = model, list(columns_of(model))
    else:
        needed, statistic = (
            list(columns_to_score(structure, averaged)),
            arguments.statistic or "mean",
        )
        if set(Split(structure, needed).mixed_columns) <= structure.categorical:
            estimate = model.scorer(statistic=statistic, average_over=arguments.average_over)
        else:
            estimate = partial(_predicted, estimator_for(solved_of(model), statistic), needed)
    smoothed = " or ".join(name for name in needed if name in structure.smoothed)
    causes = [f"{smoothed} is outside the study's range"] * bool(smoothed) + [
        f"nobody in the study has its {' with its '.join(table.columns)}"
        for table in structure.incomplete
    ]
    variables = list(map(structure.variable, structure.formula.sources_of(needed)))
    return _Reader(variables, estimate, ", or ".join(causes))


def _predicted(estimator: Estimator, columns: list[str], given: dict[str, Any]) -> FloatArray:
    return estimator.predict(read_points(estimator.solved.structure, given, only=columns))
