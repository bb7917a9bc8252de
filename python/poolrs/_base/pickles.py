"""Pickles that outlast a release.

A pickle names `restore`, a kind of object, the version of its state, and that state by name. So
this is the one module that must never move, and a kind's name must never change.
"""

from collections.abc import Callable
from typing import Any

from .errors import PoolrsError

VERSION = 1
"""Raise it when a state changes so that an earlier release would misread it."""

_BUILDERS: dict[str, Callable[..., Any]] = {}


def register(kind: str, build: Callable[..., Any]) -> None:
    """Say what makes an object from its state. A name that is added later needs a default."""
    _BUILDERS[kind] = build


def reduced(kind: str, /, **state: Any) -> tuple[Any, ...]:
    """Make the value of ``__reduce__``."""
    return restore, (kind, VERSION, state)


def restore(kind: str, version: int, state: dict[str, Any]) -> Any:
    """Make an object again."""
    if version > VERSION or kind not in _BUILDERS:
        raise PoolrsError(f"This pickle of a {kind} is from a later poolrs. Upgrade poolrs.")
    return _BUILDERS[kind](**state)
