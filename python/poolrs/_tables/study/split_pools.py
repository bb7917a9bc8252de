"""Noticing a label that is mistyped or not repeated, and so splits a pool."""

import string
import unicodedata
from typing import Any

import numpy as np

from ..._base.errors import DesignWarning, PoolrsError, warn
from ..._inputs.columns import Columns
from ..._inputs.labels import Encoded
from ..table import Table


def check_for_split_pools(columns: Columns) -> None:
    """Refuse what is surely one pool under two labels, and warn of what may be."""
    _refuse_respellings(columns)
    _warn_of_strays(columns)


def check_for_unfilled_labels(pools: Encoded, name: str, people: Table, missing: str) -> None:
    """Notice labels typed on only each pool's first row, as merged cells leave in a CSV file."""
    is_blank = pools.codes < 0
    count = len(pools.labels)
    if count < 3 or is_blank[0] or len(is_blank) - is_blank.sum() > count:
        return
    if 2 * (is_blank[1:] & ~is_blank[:-1]).sum() > count:
        message = (
            f"{name} has no label in {people.row(int(is_blank.argmax()))}, and no label is on more "
            "than one row. If each stands for the rows below it too, fill it down: leaving those "
            "rows out takes a pool's result for one person's. Otherwise delete those rows."
        )
        if missing == "raise":
            raise PoolrsError(message)
        warn(message, DesignWarning)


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
