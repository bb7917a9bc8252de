"""Running many seeded repeats in batches: here, or on whatever joblib is configured to use."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from .errors import PoolrsError
from .validation import flag

_SLACK = 48 << 20
"""For the threads' stacks, and the allocator's own arenas."""
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def uses_other_processes() -> bool:
    """Whether the caller has chosen a joblib backend that leaves this process."""
    if "joblib" not in sys.modules:
        return False
    from joblib.parallel import get_active_backend

    backend, _ = get_active_backend(prefer="threads")
    return not getattr(backend, "supports_sharedmem", False)


def run_batches(
    function: Callable[..., Any], batches: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> Iterable[Any]:
    """Yield each batch's result in order, from the configured joblib backend or else threads."""
    import joblib

    backend, _ = joblib.parallel.get_active_backend(prefer="threads")
    streams = getattr(backend, "supports_return_generator", False)
    parallel = joblib.Parallel(
        n_jobs, prefer="threads", batch_size=1, return_as="generator" if streams else "list"
    )
    results: Iterable[Any] = parallel(joblib.delayed(function)(*batch) for batch in batches)
    return results


def shows_progress(progress: bool | None) -> bool:
    """Whether there is to be a bar. By default, only on a terminal or in a notebook."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    is_wanted = is_watched if progress is None else flag(progress, "progress")
    return is_wanted and sys.stderr is not None  # pythonw has none


@contextlib.contextmanager
def progress_bar(total: int, unit: str, progress: bool | None) -> Iterator[Callable[[int], object]]:
    """Give a function that advances a bar on standard error.

    Unless it was asked for, the bar appears only once a run proves long.
    """
    if not shows_progress(progress):
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=f" {unit}", delay=0 if progress else 1, file=sys.stderr) as bar:
        yield bar.update


def require_memory(n_bytes: int, what: str, fix: str) -> None:
    """Refuse a result that would take over half of the memory that this process may have."""
    limits = [2**41]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if sys.platform == "win32" and n_bytes > 2**24:
        import ctypes

        # MEMORYSTATUSEX has 64 bytes. It opens with that length, and its second word is the total.
        status = (ctypes.c_uint64 * 8)(64)
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            limits.append(status[1])
    for path in _CGROUP_LIMITS if n_bytes > 2**24 else ():
        with contextlib.suppress(ValueError, OSError), open(path) as file:
            limits.append(int(file.read()))
    if 2 * n_bytes > min(limits):
        raise PoolrsError(
            f"{what} would take {n_bytes / 2**30:,.1f} GiB, over half of the "
            f"{min(limits) / 2**30:,.1f} GiB of memory here. {fix}"
        )


def require_room(n_bytes: int) -> None:
    """Raise MemoryError unless this much could be allocated now, since the core would abort.

    The pages are never touched, so this costs nothing. The binding's `memory.rs` does the same.
    """
    try:
        np.empty(n_bytes + _SLACK if n_bytes > 2**20 else 0, dtype=np.uint8)
    except MemoryError:
        raise MemoryError(
            f"This needs about {(n_bytes + _SLACK) / 1e6:.0f} MB more memory than is in use, and "
            "the process may not have that much. Free some memory, raise the process's limit, or "
            "use fewer rows or terms."
        ) from None
