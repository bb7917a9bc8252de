"""The model file: a JSON header and raw arrays, under a checksum. See docs/production.md."""

import contextlib
import hashlib
import json
import os
import secrets
import shutil
import stat
import struct
import sys
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import PoolrsError

MAGIC = b"\x89POOLRS\n"
VERSION = 3
"""Each kind of model is written in the earliest format that holds it."""
MAX_FILE_BYTES = 2**31
MAX_HEADER_BYTES = {1: 2**20, 2: 2**20, 3: 2**26}
"""By format. The levels of a random effect are named in the header."""

Arrays = dict[str, NDArray[Any]]

_PREAMBLE = struct.Struct("<8sIIQ")  # magic, version, header length, file length
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_DTYPES = ("<f8", "<i8", "|u1")
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6)
"""The seconds to wait before each further try at a file that Windows has locked."""


def write(
    path: str | os.PathLike[str], model: dict[str, Any], arrays: Arrays, version: int = 1
) -> None:
    """Write a model's description and its one-dimensional arrays."""
    stored = {
        name: np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        for name, array in arrays.items()
    }
    listing = [[name, array.dtype.str, len(array)] for name, array in stored.items()]
    header = json.dumps({"model": model, "arrays": listing}, allow_nan=False).encode()
    size = (
        _PREAMBLE.size
        + len(header)
        + sum(array.nbytes for array in stored.values())
        + _CHECKSUM_BYTES
    )
    if size > MAX_FILE_BYTES or len(header) > MAX_HEADER_BYTES[version]:
        raise PoolrsError(
            "The model is too large to save: the most is 2 GiB in all, and "
            f"{MAX_HEADER_BYTES[version] >> 20} MiB for names and categories. Save its scorer "
            "instead."
        )
    parts: list[bytes | memoryview] = [_PREAMBLE.pack(MAGIC, version, len(header), size), header]
    parts += [array.data for array in stored.values()]
    checksum = hashlib.sha256()
    for part in parts:
        checksum.update(part)
    _replace(_checked(path), [*parts, checksum.digest()])


def as_stored(model: dict[str, Any]) -> Any:
    """Return a description as `read` would give it back: in plain lists, text and numbers."""
    return json.loads(json.dumps(model))


def _replace(path: str, parts: Iterable[bytes | memoryview]) -> None:
    """Put a whole new file in place, or leave the old one untouched."""
    target = os.path.realpath(path)
    if os.path.exists(target) and not os.path.isfile(target):
        raise PoolrsError(f"{path} is not an ordinary file. Give the name of a file to save to.")
    draft = os.path.join(os.path.dirname(target), f".poolrs-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            if os.path.exists(target):
                shutil.copymode(target, draft)  # before any participant's row is in it
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        move_into_place(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None
    finally:
        with contextlib.suppress(OSError):
            if sys.platform == "win32":
                os.chmod(draft, stat.S_IWRITE)  # Windows will not delete a read-only file
            os.unlink(draft)


def move_into_place(draft: str | os.PathLike[str], target: str) -> None:
    """Replace a file in one step. On Windows, wait out a brief lock, such as a virus scanner's."""
    for pause in _PAUSES if sys.platform == "win32" else ():
        with contextlib.suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(pause)
    os.replace(draft, target)


def read(path: str | os.PathLike[str]) -> tuple[Any, Arrays]:
    """Read a model's description and arrays. No length is trusted beyond the file's own."""
    path = _checked(path)
    if not stat.S_ISREG(os.stat(path).st_mode):
        raise PoolrsError(f"{path} is not an ordinary file. Give a file that save wrote.")
    with open(path, "rb", buffering=0) as file:
        header_length = _check_preamble(
            path, file.read(_PREAMBLE.size), os.fstat(file.fileno()).st_size
        )
        file.seek(0)
        content = memoryview(file.read())
    body = content[:-_CHECKSUM_BYTES]
    if hashlib.sha256(body).digest() != content[-_CHECKSUM_BYTES:]:
        raise damaged(path, "its checksum does not match")

    offset = _PREAMBLE.size + header_length
    arrays = {}
    try:
        header = json.loads(bytes(body[_PREAMBLE.size : offset]))
        for name, dtype, length in header["arrays"]:
            if dtype not in _DTYPES or type(length) is not int or length < 0:
                raise ValueError(f"the array {name!r:.40} has a bad type or length")
            arrays[name] = np.frombuffer(body, dtype, length, offset)
            offset += arrays[name].nbytes
        if offset != len(body):
            raise ValueError("its arrays do not fill it")
        return header["model"], arrays
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise damaged(path, str(error)) from None


def _check_preamble(path: str, start: bytes, size: int) -> int:
    if not MAGIC.startswith(start[: len(MAGIC)]):
        raise PoolrsError(f"{path} is not a poolrs model. Give a file that save wrote.")
    if len(start) < _PREAMBLE.size:
        raise damaged(path, f"it is cut short, at {size} bytes")
    _, version, header_length, stated = _PREAMBLE.unpack(start)
    if version > VERSION:
        raise PoolrsError(
            f"{path} is in format {version}, but this poolrs reads formats up to {VERSION}. "
            "Upgrade poolrs."
        )
    if size != stated:
        what = "is cut short" if size < stated else "has grown"
        raise damaged(path, f"it {what}, at {size:,} bytes where {stated:,} were written")
    if version < 1 or size > MAX_FILE_BYTES or header_length > MAX_HEADER_BYTES[version]:
        raise damaged(path, "it is over 2 GiB, or its header is larger than the format allows")
    return int(header_length)


def damaged(path: str | os.PathLike[str], reason: str) -> PoolrsError:
    """Make the error for a model file that cannot be trusted."""
    return PoolrsError(
        f"{os.fsdecode(path)} is damaged: {reason.rstrip('.')}. Copy or save it again."
    )


def _checked(path: str | os.PathLike[str]) -> str:
    try:
        return os.fsdecode(path)
    except TypeError:
        raise PoolrsError(f"path must be the name of a file, not {path!r:.60}.") from None
