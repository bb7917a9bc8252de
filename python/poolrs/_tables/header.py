"""Finding columns by name, and the header among the first rows."""

import difflib
import functools
import re
import unicodedata
from collections.abc import Sequence

from .._base.errors import PoolrsError

SEARCHED_ROWS = 100
"""The header must be among this many rows from the top, not counting empty ones."""

_NUMERIC = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")


@functools.lru_cache(maxsize=1024)
def fold(name: str) -> str:
    """Reduce a name to what is left when letter case and spacing are ignored."""
    words = unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split()
    return " ".join(words).removeprefix("'")  # the guard that `write` puts before a formula


def find_column(header: Sequence[str], name: str, table: str) -> int:
    """Return the position of a column. An exact name wins over one that only folds alike."""
    found = [position for position, cell in enumerate(header) if cell == name]
    found = found or [position for position, cell in enumerate(header) if fold(cell) == fold(name)]
    if len(found) > 1:
        raise PoolrsError(
            f"{table} has {len(found)} columns called {name!r} (columns "
            f"{', '.join(str(position + 1) for position in found)}). Rename all but one."
        )
    if not found:
        names = {fold(cell): cell for cell in header}
        close = difflib.get_close_matches(fold(name), names, n=1, cutoff=0.7)
        raise PoolrsError(
            f"{table} has no column {name!r}. Its columns are {listing(header, most=100)}."
            + (f" Did you mean {names[close[0]]!r}?" if close else "")
        )
    return found[0]


def listing(names: Sequence[str], most: int) -> str:
    """Quote some names in a message."""
    shown = [f"{name:.80}" for name in names if name]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(map(repr, shown[:most])) + more or "unnamed"


def likeness(row: Sequence[str], names: Sequence[str]) -> tuple[int, int]:
    """Rank a row as the header: by the names that it has, then by its width, to pass a title."""
    cells = [fold(cell) for cell in row if cell]
    return sum(fold(name) in cells for name in names), len(cells)


def best_header(rows: Sequence[Sequence[str]], names: Sequence[str]) -> int:
    """Return the position of the first row that is most like a header with these names."""
    ranks = [likeness(row, names) for row in rows]
    best = ranks.index(max(ranks))
    if ranks[best][0] == 0:
        # This is only for a message, so prefer a row of words to a wider one of numbers.
        words = [sum(cell[:1].isalpha() for cell in row) for row in rows]
        return words.index(max(words))
    # A narrower header with numbers below it is no title, and its rows must not be passed over.
    wanted = set(map(fold, names))
    for position in range(best):
        cells = zip(rows[position], rows[position + 1], strict=False)
        if ranks[position][0] == ranks[best][0] and any(
            fold(cell) in wanted and _NUMERIC.fullmatch(below) for cell, below in cells
        ):
            return position
    return best
