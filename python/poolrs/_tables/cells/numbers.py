"""Columns as numbers, with the decimal mark settled from the cells themselves."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import NoReturn

import numpy as np

from ..._base.errors import PoolrsError
from ..._base.validation import FloatArray, RowNamer, whole_column_hint
from ..._core import Cells, Survey
from ..._inputs.spelling import cell_text
from .. import censoring
from ..table import Table
from .declared import check_codes

MARKS = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}


class UnsettledMarkError(PoolrsError):
    """The cells do not show which decimal mark they use."""


@dataclass(frozen=True)
class _Text:
    """The cells of one column that are text, and what they say about the decimal mark."""

    name: str
    cells: Cells
    row: RowNamer
    survey: Survey
    length: int
    """The rows in the whole column."""

    def quote(self, index: int) -> str:
        return f"{self.cells[index]!r:.60} in {self.row(index)}"


def read_numbers(
    table: Table, names: Sequence[str], decimal: str | None, response: str | None = None
) -> tuple[dict[str, FloatArray], str | None]:
    """Read columns, with NaN for missing cells. Also return the decimal mark, if one is known."""
    likely = decimal or ("," if table.delimiter == ";" else ".")  # a wrong guess costs only time
    values, texts = {}, []
    for name in dict.fromkeys(names):
        values[name], text = _read(table, name, likely)
        _check(text, decimal, is_response=name == response)
        check_codes(table, name, values[name], is_response=name == response)
        texts.append(text)
    if decimal:
        return values, decimal

    shown = {mark for text in texts for mark in text.survey.decisive}
    if table.whole is not None and not shown:  # the rows that were left out may show it
        others = (
            _read(table.whole, text.name, likely)[1] for text in texts if text.survey.ambiguous
        )
        shown = {mark for text in others for mark in text.survey.decisive}
    # Those who write 1.234 for a thousand and more do not separate their cells with commas.
    if table.delimiter in (None, ",") and any("." in text.survey.ambiguous for text in texts):
        shown.add(".")
    grouped = {mark for text in texts for mark in text.survey.grouped}
    for text in texts:
        if text.survey.ambiguous and (mark := _settle(text, shown, grouped)) != likely:
            values[text.name], _ = _read(table, text.name, mark)
    return values, shown.pop() if len(shown) == 1 else None


def _read(table: Table, name: str, mark: str) -> tuple[FloatArray, _Text]:
    """Take the cells that are stored as numbers, and parse the others."""
    column = table.column(name)
    if isinstance(column, Cells):
        values, survey = column.numbers(mark)
        return values, _Text(name, column, table.row, survey, len(column))
    if column.dtype.kind in "biuf":
        values, positions = column.astype(np.float64), []
    else:
        stored = np.fromiter(map(_is_number, column), dtype=bool, count=len(column))
        values, positions = np.empty(len(column)), np.flatnonzero(~stored).tolist()
        values[stored] = column[stored]
    cells = Cells([cell_text(column[position]) for position in positions])
    values[positions], survey = cells.numbers(mark)
    return values, _Text(
        name, cells, lambda index: table.row(positions[index]), survey, len(column)
    )


def _is_number(cell: object) -> bool:
    if isinstance(cell, int):
        return cell.bit_length() < 1024  # or else it would overflow a float
    kinds = (float, np.bool_, Decimal, Real)
    return isinstance(cell, kinds) and not isinstance(cell, np.timedelta64)


def _check(text: _Text, decimal: str | None, *, is_response: bool) -> None:
    survey = text.survey
    if survey.invalid is not None:
        _refuse_cell(text, survey.invalid, is_response)
    if len(survey.decisive) > 1:
        raise PoolrsError(
            f"{text.name} has both decimal marks: {text.quote(survey.decisive['.'])} and "
            f"{text.quote(survey.decisive[','])}. Use one throughout the column."
        )
    if decimal and _OTHER[decimal] in survey.decisive:
        raise PoolrsError(
            f"{text.name} is read with a decimal {MARKS[decimal]}, but has "
            f"{text.quote(survey.decisive[_OTHER[decimal]])}. Correct that cell, or pass "
            f'decimal="{_OTHER[decimal]}".'
        )


def _refuse_cell(text: _Text, index: int, is_response: bool) -> NoReturn:
    found = f"{text.name} is {text.quote(index)}"
    cell = text.cells[index]
    if censoring.is_censored(cell) or (is_response and cell.lower().startswith("none")):
        raise PoolrsError(f"{found}, {censoring.advice(cell, is_response=is_response)}")
    is_whole = 2 * len(text.cells) > text.length  # the other cells are stored as numbers
    first = (text.cells[at] for at in range(min(len(text.cells), 200) * is_whole))
    fix = "Correct that cell, or delete the row if it holds units, totals or a note."
    raise PoolrsError(f"{found}, which is not a number. {whole_column_hint(first) or fix}")


def _settle(text: _Text, shown: set[str], grouped: set[str]) -> str:
    """Choose the decimal mark of a column with cells such as 1,234, or refuse to."""
    survey = text.survey
    marks = set(survey.decisive) or shown
    doubtful = min(survey.ambiguous.values())
    if len(marks) == 1:
        (mark,) = marks
        # Among fractions, 1,234 may be a slip for 1.234, unless the table does group thousands.
        fractions = mark in survey.decisive or mark in survey.ambiguous
        if _OTHER[mark] not in survey.ambiguous or mark in grouped or not fractions:
            return mark
        doubtful = survey.ambiguous[_OTHER[mark]]
    symbol = "," if "," in text.cells[doubtful] else "."
    raise UnsettledMarkError(
        f"{text.name} is {text.quote(doubtful)}, where the {MARKS[symbol]} could be the decimal "
        f'mark or separate thousands. Pass decimal="{symbol}" if it is the decimal mark, or '
        f'decimal="{_OTHER[symbol]}" if it separates thousands.'
    )
