"""Giving each person the result of their pool."""

import numpy as np

from ..._base.errors import PoolrsError, SparseDataWarning, warn
from ..._base.validation import BoolArray, FloatArray, IntArray, plural
from ..._inputs.checks import SeveralResultsError, check_results_agree
from ..._inputs.labels import Encoded, some_pools
from ..._inputs.roles import Names
from ..cells.labels import locate
from ..table import Table
from .layout import Layout


def spread_results(z: FloatArray, pools: Encoded, names: Names, people: Table) -> FloatArray:
    """Copy each pool's result to those of its rows that have none."""
    gaps = np.isnan(z)
    if not gaps.any():
        return z
    given = np.flatnonzero(~gaps & (pools.codes >= 0))
    typed = Encoded(pools.codes[given], pools.labels)
    check_results_agree(z[given], typed, names.response, lambda at: people.row(int(given[at])))
    results = np.full(len(pools.labels) + 1, np.nan)  # the last is for rows without a label
    results[typed.codes] = z[given]
    return np.where(gaps, results[pools.codes], z)


def join_assays(
    layout: Layout,
    people: Table,
    pools: Encoded,
    assays: Table,
    assayed: Encoded,
) -> IntArray:
    """Return the row of each person's assay, or -1 where that is missing and may be dropped."""
    _refuse_repeats(assays, assayed)
    labelled = assayed.codes >= 0
    assay_rows = np.full(len(assayed.labels) + 1, -1)  # the last is for pools without an assay
    assay_rows[assayed.codes[labelled]] = np.flatnonzero(labelled)
    rows = assay_rows[locate(pools.labels, assayed.labels)]
    used = np.zeros(len(assays), dtype=bool)
    used[rows[rows >= 0]] = True

    faults = []
    if (rows < 0).any():
        faults.append(f"{assays.name} has no assay for {some_pools(pools.labels[rows < 0])}")
    unused = _describe_unused(layout, people, assays, assayed, used)
    if not used.any() or (layout.missing == "raise" and (faults or unused)):
        raise PoolrsError(
            "; ".join(faults + unused)
            + f". Check {layout.pool} in both tables"
            + (', or pass missing="drop" to leave these out.' if used.any() else ".")
        )
    if unused:
        warn(
            f"Left out {plural(int((~used).sum()), 'assay')}: {'; '.join(unused)}.",
            SparseDataWarning,
        )
    return np.append(rows, -1)[pools.codes]


def _refuse_repeats(assays: Table, assayed: Encoded) -> None:
    repeated = np.flatnonzero(np.bincount(assayed.codes + 1)[1:] > 1)
    if len(repeated):
        first, second = np.flatnonzero(assayed.codes == repeated[0])[:2].tolist()
        raise SeveralResultsError(
            f"{assays.name} has more than one row for {some_pools(assayed.labels[repeated])}: "
            f"see {assays.row(first)} and {assays.row(second)}. Keep one row for each pool, with "
            "the mean of its replicates."
        )


def _describe_unused(
    layout: Layout, people: Table, assays: Table, assayed: Encoded, used: BoolArray
) -> list[str]:
    faults = []
    empty = assayed.codes[~used & (assayed.codes >= 0)]
    if len(empty):
        faults.append(
            f"{people.name} has no members of the assayed {some_pools(assayed.labels[empty])}"
        )
    if assayed.codes.min() < 0:
        faults.append(f"{layout.pool} has no label in {assays.row(int(assayed.codes.argmin()))}")
    return faults
