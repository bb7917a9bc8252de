"""The package's exception and warnings."""

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class PoolrsError(ValueError):
    """Bad input. The message names the cause and the fix."""


class FitError(Exception):
    """The core's word for a failed fit, which the caller puts in the formula's own terms."""

    def __init__(self, column: int | None = None) -> None:
        self.column = column
        """The flat coefficient at fault, if one is."""


class NotIdentifiedError(FitError):
    """The pools do not determine a coefficient."""


class NotConvergedError(FitError):
    """Fisher scoring found no solution."""


class SparseDataWarning(UserWarning):
    """There is too little data for part of a result, or rows were left out."""


class DesignWarning(UserWarning):
    """The method is not valid for the way that the pools were formed."""


for _public in (PoolrsError, SparseDataWarning, DesignWarning):
    _public.__module__ = "poolrs"

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_COLLECTED: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar("warned", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Gather this thread's warnings in a list. `catch_warnings` would take every thread's."""
    collected: list[tuple[str, type[Warning]]] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the caller's own code, however deep the package's calls go."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append((message, category))
        return
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
