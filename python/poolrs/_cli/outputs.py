"""Output files that appear whole or not at all, and never in place of an input."""

import math
import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import combinations
from pathlib import Path
from typing import Any

from .._base.errors import PoolrsError, warn
from .._store.container import move_into_place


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
        moves = {
            draft: path
            for draft, path in zip(drafts, outputs, strict=True)
            if draft and path and draft != path
        }
        try:
            yield drafts
        except OSError as error:
            error.filename = next(
                (str(path) for draft, path in moves.items() if str(draft) == error.filename),
                error.filename,
            )
            raise
        _move_all(moves)


def _move_all(moves: dict[Path, Path]) -> None:
    """Move every draft to its output. If one cannot go, put back the files already replaced."""
    with ExitStack() as undo:
        for count, (draft, path) in enumerate(moves.items(), 1):
            is_last, old = count == len(moves), None
            try:
                if path.exists():
                    shutil.copymode(path, draft)  # a roster may have been made private
                    if not is_last:
                        old = draft.with_name(secrets.token_hex(8))
                        shutil.copy2(path, old)
                move_into_place(draft, os.path.realpath(path))
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(path)) from None
            if not is_last:
                undo.callback(_put_back, old, path)
        undo.pop_all()


def _put_back(old: Path | None, path: Path) -> None:
    try:
        if old:
            move_into_place(old, os.path.realpath(path))
        else:
            os.unlink(os.path.realpath(path))
    except OSError as error:
        warn(f"{path} was written, and that cannot be undone: {error.strerror}.", UserWarning)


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
    if sys.platform == "win32" and os.path.exists(path):
        os.close(os.open(path, os.O_WRONLY))  # fails now, not after the work, if Excel has it open
    # In the same folder, so that the move is atomic. The name stays, since it sets the format.
    scratch = Path(os.path.realpath(path)).with_name(f".poolrs-{secrets.token_hex(4)}")
    draft = scratch / path.name
    try:
        # On Windows, a file from a private folder would stay private after the move.
        os.mkdir(scratch, 0o777 if sys.platform == "win32" else 0o700)
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        draft.touch()  # some names are not allowed, such as those with a ? on Windows
        draft.unlink()
    except OSError as error:
        raise PoolrsError(
            f"Cannot write {path}: {error.strerror}. Check its name and its folder."
        ) from error
    return draft


def as_json(value: Any) -> Any:
    """Put None for the numbers that JSON cannot hold, at any depth."""
    if isinstance(value, dict):
        return {name: as_json(part) for name, part in value.items()}
    if isinstance(value, list):
        return [as_json(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
