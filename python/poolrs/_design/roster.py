"""The people who could be assayed, as a model sees them before there are any results."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.batches import require_room
from .._base.errors import PoolrsError
from .._base.validation import FloatArray, IntArray, choice, require_finite, thread_count
from .._core import Predictor
from .._gam.families import FAMILIES, Family
from .._gam.formula.columns import model_variables
from .._gam.formula.layout import lay_out
from .._gam.formula.parser import Formula, parse, words_in
from .._gam.formula.structure import Structure
from .._gam.solve.data import bytes_per_row
from .._inputs.checks import FILL_IN, warn_of_respellings
from .._inputs.dates import DATE_ORDERS
from .._inputs.variables import Variable
from .._inputs.zeros import true_zeros
from .._tables.cells.labels import read_labels, warn_if_guessed
from .._tables.cells.numbers import read_numbers
from .._tables.cells.variables import Kind, read_variable
from .._tables.study.sources import FileOptions, read_one
from .._tables.study.totals import refuse_totals
from .._tables.table import Request, Table

_LEVEL_VARIANCE = 0.25
"""That of a random effect, over that of alike people: sites differ half as much as people do."""
_COLUMN_BYTES = 4
"""The peak for each person is no more than a fit's, and this for each coefficient."""


class Reading(NamedTuple):
    """The options that settle how a roster is read."""

    sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None


class Candidates(NamedTuple):
    """A roster as the core takes it. The core's `design/roster.rs` defines each field."""

    predictor: Predictor
    inputs: list[FloatArray]
    groupings: list[tuple[IntArray, int]]
    level_variance: float
    bends: float
    n_people: int


@dataclass(frozen=True, eq=False)
class Roster:
    """A formula laid out for some people."""

    structure: Structure
    values: dict[str, FloatArray]
    n_people: int
    threads: int

    def in_core(self, bends: float) -> Candidates:
        """Put it in the core's form. `bends` is their variance, over that of alike people."""
        structure, n = self.structure, self.n_people
        require_room(n * (bytes_per_row(len(self.values)) + _COLUMN_BYTES * structure.starts[-1]))
        levels = [(it.locate(self.values, n), len(it.levels)) for it in structure.groupings]
        inputs = structure.inputs(self.values)
        return Candidates(structure.predictor, inputs, levels, _LEVEL_VARIANCE, bends, n)

    def offsets(self) -> FloatArray:
        """Return what each person's predictor is known to hold, about its mean."""
        terms = (term for term in self.structure.formula.terms if not term.is_estimated)
        total = np.zeros(self.n_people)
        for covariate in (term.covariates[0] for term in terms):
            total += covariate.apply(self.values[covariate.column])
        return np.asarray(total - total.mean())


def laid_out(
    formula: Formula, family: Family, variables: Sequence[Variable], n_people: int, threads: int
) -> Roster:
    """Lay a formula out for people whose columns are already the model's."""
    dates = {each.name: each.date_order for each in variables if each.date_order}
    structure = lay_out(formula, family, list(variables), threads, dates)
    return Roster(structure, {each.name: each.values for each in variables}, n_people, threads)


def sources_of(formula: str) -> list[str]:
    """List the columns that a formula needs of a roster. Its response is not one."""
    sources = parse(formula, words_in(formula), needs_response=False).sources
    if not sources:
        raise PoolrsError(
            f"The formula {formula!r} has no covariate, so all pools are equally good for it. Add "
            "the terms of the analysis."
        )
    return sources


def read_people(
    data: Any, needed: Sequence[str], reading: Reading, optional: Sequence[str] = ()
) -> Table:
    """Read some columns of a file, a frame or a mapping."""
    options = FileOptions(reading.sheet, None, reading.encoding)
    return read_one(data, "roster", Request(needed, optional=optional), options, reading.decimal)


def read_roster(
    table: Table, text: str, family: str, reading: Reading, n_jobs: int | None
) -> Roster:
    """Read a formula's columns as `gam` will read them, and lay it out."""
    kind_of_model, threads = FAMILIES[choice(family, "family", FAMILIES)], thread_count(n_jobs)
    if reading.date_order is not None:
        choice(reading.date_order, "date_order", DATE_ORDERS)
    table.require_rows()
    header = {*table.all_names, *table.header}
    formula = parse(text, [word for word in words_in(text) if word in header], needs_response=False)
    kinds: dict[str, Kind] = dict.fromkeys(formula.sources)
    kinds |= dict.fromkeys(formula.as_read(formula.numeric), "numeric")
    kinds |= dict.fromkeys(formula.as_read(formula.categorical), "categorical")
    kinds |= dict.fromkeys(formula.dates, "date")
    mark, order = reading.decimal, reading.date_order
    read = [
        read_variable(table, name, kind, decimal=mark, date_order=order, in_formula=True)
        for name, kind in kinds.items()
    ]
    if not table.is_frame:
        refuse_totals(table, [each.values for each in read if each.levels is None])
    for each in read:
        require_finite(each.values, each.name, FILL_IN, table.row)
        warn_of_respellings(each.name, each.levels or (), "categories")
    variables = model_variables(formula, [x.with_values(true_zeros(x.values)) for x in read])
    return laid_out(formula, kind_of_model, variables, len(table), threads)


def label_codes(table: Table, name: str, mark: str | None, noun: str, fix: str) -> IntArray:
    """Read a column in which everyone has a label. `noun` says what the labels stand for."""
    warn_if_guessed(table, name)
    codes, labels = read_labels(table, name, mark)
    if codes.min() < 0:
        raise PoolrsError(
            f"{name} is empty or marked as missing in {table.row(int(codes.argmin()))}. {fix}"
        )
    warn_of_respellings(name, labels, noun)
    return codes


def read_strata(table: Table, names: Sequence[str], mark: str | None) -> IntArray | None:
    """Read the columns on which a pool's members must agree."""
    fix = 'Give everyone a stratum, such as "unknown".'
    codes = [label_codes(table, name, mark, "strata", fix) for name in names]
    return np.column_stack(codes) if codes else None


def read_amounts(table: Table, name: str, decimal: str | None) -> FloatArray:
    """Read a column in which everyone has a number."""
    values = read_numbers(table, [name], decimal)[0][name]
    require_finite(values, name, FILL_IN, table.row)
    return true_zeros(values)
