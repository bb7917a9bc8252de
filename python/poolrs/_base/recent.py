"""Remembering the last few results of a slow step, where inputs can be compared but not hashed."""

from collections.abc import Callable
from typing import Any, TypeVar

from .errors import collected_warnings, warn

_T = TypeVar("_T")
_KEPT = 8
"""Enough for the few patterns of missing results that a table's analytes usually have."""


class Recent:
    """Results with their inputs. Threads may share it, and at worst repeat some work."""

    def __init__(self, are_same: Callable[[Any, Any], bool]) -> None:
        self._are_same = are_same
        self._kept: tuple[tuple[Any, Any], ...] = ()

    def get(self, given: Any, compute: Callable[[], _T]) -> _T:
        """Recall the result for the same input, or else compute it."""
        found: _T
        for earlier, found in self._kept:
            if self._are_same(earlier, given):
                return found
        with collected_warnings() as warnings:
            found = compute()
        for message, category in warnings:
            warn(message, category)
        if not warnings:  # which the next caller must get too, with its own rows named
            self._kept = ((given, found), *self._kept[: _KEPT - 1])
        return found
