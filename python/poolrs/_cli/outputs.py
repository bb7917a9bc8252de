"""Output files that appear whole or not at all, and never in place of an input."""

import math
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import combinations
from pathlib import Path
from typing import Any

from .._base.errors import PoolrsError


@contextmanager
def staged(
    outputs: Sequence[Path | None], *, inputs: Sequence[Path | None]
) -> Iterator[list[Path | None]]:
    """Yield a scratch path for each output, and move them all into place if the block succeeds.

    Enter it before the work starts, so that a bad path is reported at once.
    """
    _check_distinct([path for path in outputs if path], [path for path in inputs if path])
    with ExitStack() as stack:
        drafts = [_draft(path, stack) if path else None for path in outputs]
        yield drafts
        for draft, path in zip(drafts, outputs, strict=True):
            if draft and path and draft != path:
                if path.exists():
                    shutil.copymode(path, draft)  # a roster may have been made private
                os.replace(draft, os.path.realpath(path))


def _check_distinct(outputs: list[Path], inputs: list[Path]) -> None:
    files = [path for path in outputs if not _is_device(path)]
    for output in files:
        if any(_same_file(output, path) for path in inputs):
            raise PoolrsError(f"{output} is an input, and would be lost. Write to another file.")
    for first, second in combinations(files, 2):
        if _same_file(first, second):
            raise PoolrsError(f"{first} is given for two outputs. Give each its own file.")


def _same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def _is_device(path: Path) -> bool:
    """Whether a path is something like /dev/null or a pipe, which must not be replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _draft(path: Path, stack: ExitStack) -> Path:
    if _is_device(path):
        return path
    if os.path.isdir(path):
        raise PoolrsError(f"{path} is a folder. Give the name of a file.")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise PoolrsError(f"{path} is read-only. Write to another file.")
    folder = os.path.dirname(os.path.realpath(path))
    try:
        # In the same folder, so that the move is atomic. The name stays, since it sets the format.
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix=".poolrs-", dir=folder))
    except OSError as error:
        raise PoolrsError(f"Cannot write {path}: {error.strerror}. Check its folder.") from error
    return Path(scratch, path.name)


def as_json(value: Any) -> Any:
    """Put None for the numbers that JSON cannot hold, at any depth."""
    if isinstance(value, dict):
        return {name: as_json(part) for name, part in value.items()}
    if isinstance(value, list):
        return [as_json(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
