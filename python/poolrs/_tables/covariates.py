"""A fit's covariates, found by name among the columns of the points that it is asked for."""

import re
from collections.abc import Sequence
from typing import Any

from .._base.errors import PoolrsError, warn
from .._inputs.alignment import warn_if_misaligned
from .._inputs.variables import named_columns
from .header import find_column, fold, listing

_UNNAMED = re.compile(r"x?\d*|column_\d+")
"""What poolrs, pandas and polars call the columns of a plain array."""
_WIDEST_ROW = 2000


def covariate_columns(x: Any, names: Sequence[str]) -> list[Any] | None:
    """Return a column for each name, or None if `x` has no names to go by."""
    given = named_columns(x) or named_cells(x, names)
    if not given:
        return None
    header, columns = list(given), list(given.values())
    folded = list(map(fold, header))
    absent = [name for name in names if fold(name) not in folded]
    if not absent:
        found = {name: columns[find_column(header, name, "x")] for name in names}
        warn_if_misaligned({"x": found})
        return list(found.values())
    is_unnamed = any(all(map(_UNNAMED.fullmatch, side)) for side in (names, header))
    problem = f"x has no column {absent[0]!r}. Its columns are {listing(header, most=40)}"
    if len(header) != len(names) or not (
        is_unnamed
        or all(name in absent or fold(name) == own for name, own in zip(names, folded, strict=True))
    ):
        raise PoolrsError(f"{problem}. Rename one, or pass only the values of {', '.join(names)}.")
    if not is_unnamed:
        warn(
            f"{problem}, which were taken for {', '.join(names)}. If that is right, rename them or "
            "pass .to_numpy().",
            UserWarning,
        )
    return columns


def lone_covariate(x: Any, names: Sequence[str]) -> Any:
    """Take the one covariate's column from a table, and leave anything else as it is."""
    columns = covariate_columns(x, names)
    return x if columns is None else columns[0]


def named_cells(x: Any, names: Sequence[str]) -> dict[str, Any] | None:
    """Read one row of a frame, as `iloc`, `apply` and `itertuples` give it."""
    keys = getattr(x, "_fields", None) or getattr(x, "index", None)
    if keys is None or callable(keys) or len(keys) > _WIDEST_ROW:
        return None
    wanted = set(map(fold, names))
    if not any(isinstance(key, str) and fold(key) in wanted for key in keys):
        return None
    return dict(zip(map(str, keys), x, strict=True))
