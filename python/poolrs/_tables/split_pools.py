"""Noticing a mistyped label, which splits a pool and counts its one assay twice."""

import string
import unicodedata
from typing import Any

import numpy as np

from .._base.errors import PoolrsError, warn
from .._inputs.columns import Columns


def check_for_split_pools(columns: Columns) -> None:
    """Refuse what is surely one pool under two labels, and warn of what may be."""
    _refuse_respellings(columns)
    _warn_of_strays(columns)


def _warn_of_strays(columns: Columns) -> None:
    """Look for a person alone in a pool, with the result of a pool that is a member short."""
    sizes = np.bincount(columns.codes)
    alone = sizes == 1
    if not 0 < alone.mean() < 0.25:
        return
    results = columns.pool_results
    # Coarsely rounded results coincide by chance.
    if len(np.unique(results[~alone])) < 0.9 * (~alone).sum():
        return
    short = np.flatnonzero(sizes < sizes.max())
    short = short[np.argsort(results[short], kind="stable")]
    first, second = short[:-1], short[1:]
    pairs = np.flatnonzero((results[first] == results[second]) & (alone[first] | alone[second]))
    if len(pairs):
        one, other = sorted((int(first[pairs[0]]), int(second[pairs[0]])), key=sizes.__getitem__)
        warn(
            f"The one member of {columns.pool_name(one)} has the same {columns.names.response} "
            f"as {columns.pool_name(other)}. Check that neither label is mistyped.",
            UserWarning,
        )


def _refuse_respellings(columns: Columns) -> None:
    """Refuse labels such as "a1" and "A1" on one result, which would count as two assays."""
    if columns.labels.dtype != object:
        return
    labels = columns.labels.tolist()
    try:
        typed = "\n".join(labels)
    except TypeError:  # a frame's labels may be of any type
        typed = "\n".join(map(str, labels))
    # Two quick proofs that no labels fold alike: no letter has both cases, or all hash apart.
    both = any(letter in typed and letter.upper() in typed for letter in string.ascii_lowercase)
    if (typed.isascii() and not both) or _all_differ(_fold_case(typed).split("\n")):
        return
    seen: dict[tuple[str, float], Any] = {}
    for label, result in zip(labels, columns.pool_results.tolist(), strict=True):
        other = seen.setdefault((_fold_case(str(label)), result), label)
        if other != label:
            raise PoolrsError(
                f"{columns.names.pool} has the labels {other!r} and {label!r} with the same "
                "result. Spell them alike if they are one pool, or further apart if they are two."
            )


def _fold_case(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def _all_differ(texts: list[str]) -> bool:
    hashes = np.sort(np.fromiter(map(hash, texts), dtype=np.int64, count=len(texts)))
    return bool((hashes[1:] != hashes[:-1]).all())
