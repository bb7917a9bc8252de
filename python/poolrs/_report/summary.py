"""The layout of a summary, and the facts about a study that every summary gives."""

import textwrap
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from .._base.text import Text
from .._base.validation import plural
from .._inputs.columns import Columns
from .._inputs.roles import ROLES
from .._latent.quadrature import Quadrature

wrap = partial(textwrap.fill, width=88, break_on_hyphens=False)


def lay_out(
    title: str,
    facts: Iterable[tuple[str, str]],
    tables: Iterable[Sequence[str]],
    notes: Iterable[str],
) -> Text:
    """Set labelled facts, tables and notes under a title."""
    labelled = [
        wrap(text, initial_indent=f"{label:<11}", subsequent_indent=" " * 11)
        for label, text in facts
    ]
    parts = ([title], labelled, *tables, [wrap(note) for note in notes])
    return Text("\n\n".join("\n".join(part) for part in parts if part))


def pools_fact(columns: Columns) -> tuple[str, str]:
    """Count the pools, and give their sizes."""
    sizes = columns.pool_totals(columns.sizes).round().astype(np.int64)
    size = f"{sizes.min()}" if sizes.min() == sizes.max() else f"{sizes.min()} to {sizes.max()}"
    return "Pools", f"{len(sizes):,}, of size {size}"


def role_facts(columns: Columns, *, is_reweighted: bool = False) -> list[tuple[str, str]]:
    """Say where each optional column came from."""
    facts = []
    for role, amounts in columns.roles.items():
        name, default = columns.names.of(role), ROLES[role].plural
        text = "given" if name == default else f"from {name}"
        if ROLES[role].is_flag or ROLES[role].is_of_result:
            continue
        if ROLES[role].groups_pools:
            text = f"{len(np.unique(amounts)):,}, {text}"
        elif zeros := int(np.count_nonzero(amounts == 0)):
            text += f"; zero for {plural(zeros, 'person', 'people')}"
        if role == "weight" and is_reweighted:
            text += ". They differ within pools, so their effect on the results was estimated"
        facts.append((default.capitalize(), text))
    return facts


def error_facts(quadrature: Quadrature | None) -> list[tuple[str, str]]:
    """Say which covariate was measured with error, if one was."""
    if quadrature is None:
        return []
    source = "from the repeated readings" if quadrature.is_estimated else "as given"
    text = (
        f"a reading of {quadrature.name} has a normal error, with a standard deviation of "
        f"{quadrature.error:.3g}, {source}. All estimates are for the true {quadrature.name}"
    )
    return [("Error", text)]
