"""A sheet's cells as their user sees them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ..._base.errors import PoolrsError, warn
from ..._base.validation import RowNamer
from ..censoring import is_censored
from . import limits
from .number_formats import COMPARISONS, Decorated, displayed
from .sheet_xml import Area, Markup, Rule


class Row(NamedTuple):
    """A row that is not empty."""

    number: int
    cells: list[Any]
    continued: frozenset[int]
    """The columns in which a merged cell reaches down from an earlier row."""

    def at(self, position: int) -> Any:
        """Return a cell, which may be past the last."""
        return self.cells[position] if position < len(self.cells) else None


class _Perhaps(NamedTuple):
    """A value that a conditional format may be showing as something else."""

    value: Any
    text: str


_UNCALCULATED = object()
_NONE: frozenset[int] = frozenset()
_SPECIAL = {object, Decorated, _Perhaps}
_RECALCULATE = "Open the workbook in Excel, let it calculate, and save it."


def read_rows(worksheet: Any, markup: Markup, name: str) -> Iterator[Row]:
    """Yield the rows that have something of their own."""
    worksheet.reset_dimensions()  # some programs state too few rows, and openpyxl would stop there
    waiting = sorted(markup.merged, key=lambda area: -area.rows.start)
    merged: list[tuple[Area, Any]] = []
    for number, row in enumerate(worksheet.iter_rows(), start=1):
        limits.check_rows(number, name)
        cells = [_seen(cell, markup.rules) for cell in row]
        for column in markup.uncalculated.get(number, ()):
            cells[column] = _UNCALCULATED
        merged = merged and [each for each in merged if number in each[0].rows]
        while waiting and waiting[-1].rows.start == number:
            area = waiting.pop()
            merged.append((area, Row(number, cells, _NONE).at(area.columns.start)))
        continued = _spread(merged, number, cells) if merged else _NONE
        while cells and _is_blank(cells[-1]):
            cells.pop()
        if cells and not (
            continued and all(at in continued or _is_blank(cell) for at, cell in enumerate(cells))
        ):
            yield Row(number, cells, continued)


def plain(cell: Any) -> Any:
    """Return a cell's value, without any doubt about it."""
    if type(cell) not in _SPECIAL:
        return cell
    return None if cell is _UNCALCULATED else cell.value


def settle(cells: list[Any], heading: str, row: RowNamer, *, is_wanted: bool) -> list[Any]:
    """Return a column's values, and refuse or report those that may not be what is shown."""
    kinds = list(map(type, cells))
    if _SPECIAL.isdisjoint(kinds):
        return cells
    if object in kinds:
        found = f"{heading} is a formula that was never calculated, in {row(kinds.index(object))}."
        if is_wanted:
            raise PoolrsError(f"{found} {_RECALCULATE}")
        warn(f"{found} Such cells are left empty. {_RECALCULATE}", UserWarning)
    if is_wanted and _Perhaps in kinds:
        at = kinds.index(_Perhaps)
        warn(
            f"{heading} has a conditional format that may show a cell as {cells[at].text!r}, as in "
            f"{row(at)}. The stored numbers were read. Check that none is only a detection limit.",
            UserWarning,
        )
    elif is_wanted and Decorated in kinds:
        _warn_of_qualifiers(cells, heading, row)
    return list(map(plain, cells))


def warn_if_stale(markup: Markup, position: int, heading: str, name: str) -> None:
    """Report a column of formulas whose stored results the workbook says to calculate again."""
    if position in markup.stale:
        warn(
            f"{heading} has formulas, as in row {markup.stale[position]} of {name}, whose stored "
            f"results were read but may be out of date. {_RECALCULATE}",
            UserWarning,
        )


def _warn_of_qualifiers(cells: list[Any], heading: str, row: RowNamer) -> None:
    """Words on every number are units. On only some, they say that those differ."""
    words = {
        cell.words if type(cell) is Decorated else "": at
        for at, cell in reversed(list(enumerate(cells)))
        if type(cell) in (Decorated, int, float)
    }
    if len(words) > 1:
        text, at = max((each for each in words.items() if each[0]), key=lambda each: each[1])
        warn(
            f"{heading} is shown with {text!r} in {row(at)}, unlike other rows. The stored number, "
            f"{cells[at].value}, was read. Check that it is a measured value, in the same units.",
            UserWarning,
        )


def _seen(cell: Any, rules: Sequence[Rule]) -> Any:
    value = cell.value
    if type(value) not in (int, float, str):
        return value
    code = cell.number_format
    for area, own, conditions in rules if type(value) is not str else ():
        if cell.row not in area.rows or cell.column - 1 not in area.columns:
            continue
        if conditions is None:
            if isinstance(text := displayed(value, own), str) and is_censored(text):
                return (
                    shown
                    if isinstance(shown := displayed(value, code), str)
                    else _Perhaps(value, text)
                )
        elif all(COMPARISONS[sign](value, bound) for sign, bound in conditions):
            return displayed(value, own)
    return value if code == "General" else displayed(value, code)


def _spread(merged: list[tuple[Area, Any]], number: int, cells: list[Any]) -> frozenset[int]:
    """Put each merged value in this row, and return the columns that it reaches down into.

    A value goes down its own column. Across others, it is taken for a note unless it is censored.
    """
    continued: set[int] = set()
    for (rows, columns), value in merged:
        across = value if isinstance(value, str) and is_censored(value) else None
        cells += [None] * (columns.stop - len(cells))
        cells[columns.start : columns.stop] = [value] + [across] * (len(columns) - 1)
        if number > rows.start:
            continued.update(columns)
    return frozenset(continued)


def _is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())
