"""Noticing pandas columns whose indexes say that their rows do not line up."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from .._base.errors import warn


def warn_if_misaligned(arguments: Mapping[Any, Any]) -> None:
    """Compare the indexes of some named columns, frames, or mappings of columns.

    Rows are matched by position. That is right after `reset_index` on one column, say, which looks
    just like a slip, so this cannot be an error.
    """
    distinct: dict[str, Any] = {}
    for name, index in _indexes(arguments):
        if not any(index.equals(other) for other in distinct.values()):
            distinct[name] = index
    for (first, one), (second, other) in combinations(distinct.items(), 2):
        if _is_reordered(one, other):
            warn(
                f"The indexes of {first} and {second} have the same labels in different rows, but "
                "rows are matched by position. To match by label, take every column from one "
                "frame, or give each the same index with .reindex(). To match by position, pass "
                ".to_numpy().",
                UserWarning,
            )
            return


def _indexes(arguments: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in arguments.items():
        if isinstance(value, Mapping):
            yield from ((f"{name}[{key!r}]", index) for key, index in _indexes(value))
        elif hasattr(index := getattr(value, "index", None), "is_unique"):
            yield str(name), index


def _is_reordered(one: Any, other: Any) -> bool:
    if len(one) != len(other) or one.nlevels != other.nlevels:
        return False
    shared = one.isin(other)
    if shared.all() and other.isin(one).all():
        return True
    # Two subsets of one frame, as dropna leaves. An index of 0, 1, 2, ... names nobody.
    names_people = all(
        index.is_unique and not np.array_equal(index, np.arange(len(index)))
        for index in (one, other)
    )
    return bool(names_people and shared.mean() > 0.5)
