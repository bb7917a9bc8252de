"""Results as tables, in a terminal and in a notebook."""

import html
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .text import SIDES, aligned, cells_for, decimals_for, three_figures, write
from .validation import FloatArray

Named = Sequence[tuple[str, NDArray[Any]]]

_MOST_ROWS, _FIRST_ROWS, _LAST_ROWS = 120, 30, 10
"""A longer table shows only its first and last rows. A default grid of 101 points is whole."""
_CENTRES = ("estimate", "mean")
_MOST_PADDING = 3
"""Estimates share their decimals, unless that would give some more than so many extra."""
_MOST_FIGURES = 8


class Display(NamedTuple):
    """A result, ready to show."""

    columns: Named
    caption: str = ""
    notes: Sequence[str] = ()

    def text(self, *, is_whole: bool = False) -> str:
        """Lay it out in aligned lines."""
        cells, notes = self._cells(is_whole=is_whole)
        printable = [(_printable(name), list(map(_printable, own))) for name, own in cells]
        caption = [self.caption] * bool(self.caption)
        return "\n".join([*caption, *aligned(printable), *notes])

    def html(self) -> str:
        """Lay it out as HTML, in which the user's own text is only text."""
        cells, notes = self._cells(is_whole=False)
        rows = zip(*(own for _, own in cells), strict=True)
        return "".join(
            [
                "<div><table>",
                _tags("caption", [self.caption] * bool(self.caption)),
                f"<thead><tr>{_tags('th', [name for name, _ in cells])}</tr></thead><tbody>",
                *(f"<tr>{_tags('td', row)}</tr>" for row in rows),
                f"</tbody></table>{_tags('p', notes)}</div>",
            ]
        )

    def _cells(self, *, is_whole: bool) -> tuple[list[tuple[str, list[str]]], list[str]]:
        length = len(self.columns[0][1]) if self.columns else 0
        if is_whole or length <= _MOST_ROWS:
            return written(self.columns), [*["No rows."] * (not length), *self.notes]
        ends = np.r_[:_FIRST_ROWS, length - _LAST_ROWS : length]
        cells = [
            (name, [*own[:_FIRST_ROWS], "...", *own[_FIRST_ROWS:]])
            for name, own in written([(name, column[ends]) for name, column in self.columns])
        ]
        return cells, [f"{length:,} rows, of which {len(ends)} are shown.", *self.notes]


class Displayed:
    """A result that prints as a table, and is one in a notebook."""

    __slots__ = ()

    def _display(self) -> Display:
        raise NotImplementedError

    def __str__(self) -> str:
        return self._display().text()

    def __repr__(self) -> str:
        return str(self)

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return self._display().html()


def with_intervals(subject: str, confidence_level: float, simultaneous: bool = False) -> str:
    """Write the caption for a table of estimates."""
    level = f"{100 * confidence_level:g}%"
    if simultaneous:
        return f"{subject}, with a simultaneous {level} confidence band"
    return f"{subject}, with {level} confidence intervals"


def written(columns: Named) -> list[tuple[str, list[str]]]:
    """Write each column's cells. An estimate goes with its interval, which is rounded outward."""
    floats = {name: column for name, column in columns if column.dtype.kind == "f"}
    cells = {}
    if floats.keys() >= SIDES.keys():
        centres = [name for name in _CENTRES if name in floats][:1]
        cells = _with_limits({name: floats[name] for name in (*centres, *SIDES)})
        if "standard_error" in floats:
            cells["standard_error"] = list(map(three_figures, floats["standard_error"].tolist()))
    return [(name, cells.get(name) or cells_for(np.asarray(column))) for name, column in columns]


def _with_limits(columns: dict[str, FloatArray]) -> dict[str, list[str]]:
    """Give each number three figures, and as many more as show the width of its interval."""
    values = np.array(list(columns.values()))
    places = np.array([_places(row) for row in values.T]).reshape(values.T.shape).T
    needed = np.maximum(places[np.isfinite(values) & (values != 0)], 0)
    if needed.size and np.ptp(needed) <= _MOST_PADDING and needed.max() <= _MOST_FIGURES:
        places[:] = needed.max()
    return {
        name: [write(*each, SIDES.get(name, 0)) for each in zip(row, own.tolist(), strict=True)]
        for name, row, own in zip(columns, values, places, strict=True)
    }


def _places(row: FloatArray) -> list[int]:
    own = [decimals_for(np.array([value])) for value in row]
    finite = row[np.isfinite(row)]
    if not (finite.size and np.ptp(finite) > 0):
        return own
    width = decimals_for(np.array([np.ptp(finite)])) - 1
    return [
        min(max(each, width), each + _MOST_FIGURES - 3) if value else 0
        for each, value in zip(own, row, strict=True)
    ]


def _printable(text: str) -> str:
    """Spell out a line break, or a code that a terminal would obey."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def _tags(tag: str, texts: Sequence[str]) -> str:
    # A notebook takes what lies between two dollar signs for TeX, unless an element parts them.
    escaped = (html.escape(text).replace("$", "<span>$</span>") for text in texts)
    return "".join(f"<{tag}>{text}</{tag}>" for text in escaped)
