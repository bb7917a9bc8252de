"""Data that contradict the call: unused or reversed flags, ties at a limit, and head counts."""

import contextlib
import re
from dataclasses import replace

import numpy as np

from ..._base.errors import DesignWarning, PoolrsError, collected_warnings, warn
from ..._base.validation import BoolArray, FloatArray
from ..._inputs.columns import Columns
from ..._inputs.zeros import true_zeros
from ..cells.bounds import plain_flag, suggests_below
from ..cells.matching import Values, as_code, read_values
from ..cells.numbers import read_numbers
from ..cells.outcomes import take_outcomes
from ..censoring import BELOW
from ..header import fold
from ..table import Table
from . import clues
from .layout import Layout
from .sources import Tables

# These thresholds are judgements, checked on the real tables that the tests read.
_TIED_SHARE = 0.2
_FEWEST_TIES = 5
_MOSTLY = 0.75
"""One group's results are lower than another's if they are so in this share of all pairs."""
_NOT_A_COUNT = re.compile(
    r"\b(age|ages|id|year|years|yr|month|week|day|date|time|bmi|weight|height|length|score|ct|cq)\b"
)


def _share_lower(some: FloatArray, others: FloatArray) -> float:
    """Return the share of pairs in which the first value is the lower. A tie counts half."""
    others = np.sort(others)
    ranks = np.searchsorted(others, some, "left") + np.searchsorted(others, some, "right")
    return float(1 - ranks.mean() / (2 * len(others)))


def limit_option(table: Table) -> str:
    """Write the option for detection limits, with the column that seems to hold them."""
    name = next(filter(clues.names_limit, table.all_names), "limit")
    return f"detection_limit={as_code(name)}"


def check_unused_flags(layout: Layout, table: Table, z: FloatArray) -> bool:
    """Report a column that marks low or empty results as non-detects. `z` is on the same rows."""
    used = layout.used
    others = set(map(clues.words_of, table.all_names)) - {clues.words_of(layout.response)}
    for position, name in enumerate(table.header):
        if fold(name) in used or not clues.names_flag(name):
            continue
        words = clues.words_of(name).split()
        subject = " ".join(word for word in words if not clues.names_flag(word))
        if subject and subject in others:
            continue  # such as pcb28_flag, beside pcb28
        try:
            values = read_values(table.only(position), name)
        except PoolrsError:
            continue
        for marks in _possible_marks(values):
            rows = np.isin(values.codes, marks)
            if _are_low(z, rows):
                flags = {name: sorted(values.shown[place] for place in marks)}
                is_plain = all(plain_flag(text) == BELOW for text in flags[name]) and all(
                    plain_flag(text) is not None for text in values.shown
                )
                _report_flags(layout, table, z, rows, name, as_code(name if is_plain else flags))
                return True
    return False


def _possible_marks(values: Values) -> list[list[int]]:
    if marks := [place for place, text in enumerate(values.shown) if suggests_below(text)]:
        return [marks]
    is_yes_or_no = all(plain_flag(text) is not None for text in values.shown)
    return [[place] for place in range(len(values.names))] if is_yes_or_no else []


def _are_low(z: FloatArray, rows: BoolArray) -> bool:
    marked, others = np.nan_to_num(z[rows], nan=-np.inf), z[~rows & ~np.isnan(z)]
    if not len(others):
        return bool(np.isinf(marked).all())
    share = _share_lower(marked, others)
    # Mann and Whitney's standard error, so that a flag for something else is not low by chance.
    error = np.sqrt((len(marked) + len(others) + 1) / (12 * len(marked) * len(others)))
    return share >= 0.99 or share > max(_MOSTLY, 0.5 + 3 * error)


def _report_flags(
    layout: Layout, table: Table, z: FloatArray, rows: BoolArray, name: str, option: str
) -> None:
    found = f"{name} seems to flag {int(rows.sum()):,} results as below their limit"
    if not (is_empty := rows & np.isnan(z)).any():
        warn(
            f"{found}, but they were taken for measurements. Pass below_limit={option}, if "
            "it does.",
            UserWarning,
        )
        return
    message = (
        f"{layout.response} is missing in {table.row(int(is_empty.argmax()))}, and {found}. "
        f"Leaving those out biases every estimate upwards. Pass below_limit={option} and "
        f"{limit_option(table)}."
    )
    if layout.missing == "raise":
        raise PoolrsError(message)
    warn(message, DesignWarning)


def check_flags_point_down(columns: Columns, table: Table) -> None:
    """Refuse flags that mark the results which were measured, and warn if they mostly do."""
    name, response = columns.names.of("below_limit"), columns.names.response
    limits = columns.pool_results[columns.censoring == BELOW]
    measured = columns.pool_results[columns.censoring == 0]
    if min(len(limits), len(measured)) < 3 or np.ptp(limits) == 0:
        return
    if (share := _share_lower(measured, limits)) <= _MOSTLY:
        return
    values = read_values(table, name)
    others = [text for text in values.shown if plain_flag(text) == 0] or [*values.shown[:1]]
    fix = (
        f"If {name} marks the results that were detected, say which value marks the others, as in "
        f"below_limit={as_code({name: others[0]})}."
    )
    if measured.max() <= limits.min():
        raise PoolrsError(
            f"By {name}, every measured result of {response} is under every limit. {fix}"
        )
    warn(
        f"By {name}, the measured results of {response} are lower than the limits in {share:.0%} "
        f"of pairs. {fix}",
        UserWarning,
    )


def warn_of_ties(columns: Columns) -> None:
    """Warn of a heap of results at either end, which a limit leaves and rounding does not."""
    results = columns.pool_results[columns.censoring == 0]
    for pick, end, sign in ((np.min, "least", "<"), (np.max, "greatest", ">")) * bool(len(results)):
        tied = int((results == (value := pick(results))).sum())
        if tied < max(_FEWEST_TIES, _TIED_SHARE * len(columns.labels)):
            continue
        counts = np.unique(results[results != value], return_counts=True)[1]
        if len(counts) >= min(10, max(3, 0.8 * counts.sum())) and tied > 2 * counts.max():
            limit = f"{value:g}" if value > 0 else "0.05"
            warn(
                f"{columns.names.response} is exactly {value:g}, its {end} value, in {tied:,} of "
                f"{len(columns.labels):,} pools, which were taken for measurements. If those ties "
                f"stand for a limit, poolrs.gam can model them: write it, as in {sign}{limit}"
                + (", or flag them with below_limit=." if sign == "<" else "."),
                UserWarning,
            )


def warn_if_size_repeats(columns: Columns) -> None:
    """Warn of a head count that is the pool's own, on the row of each member."""
    rows, name = np.bincount(columns.codes)[columns.codes], columns.names.of("size")
    several = rows > 1
    # A few members may have no row, and then their pool's count is the larger.
    if several.mean() > 0.5 and np.mean(columns.sizes[several] == rows[several]) > _MOSTLY:
        first = int(np.argmax(several & (columns.sizes == rows)))
        warn(
            f"{name} equals the number of rows in each pool, so "
            f"{columns.pool_name(int(columns.codes[first]))} was taken to hold "
            f"{rows[first] ** 2:,} people. If each row is one person, leave size out.",
            DesignWarning,
        )


def warn_of_unused_counts(layout: Layout, tables: Tables) -> None:
    """Warn of a head count that was not named, where every row was taken for one person."""
    table = (tables.glimpse() if layout.is_binary else None) or tables.results
    used, outcomes = layout.used, None
    if layout.has_outcomes:
        with collected_warnings():  # they were given when the study was read
            plain = take_outcomes(table, layout.response, layout.positive)
        outcomes = np.asarray(plain.column(layout.response))
    candidates = [(table.only(at), outcomes) for at in range(len(table.header))]
    if tables.assays is not None:
        candidates += [(tables.people.only(at), None) for at in range(len(tables.people.header))]
    for column, results in candidates:
        (name,) = column.header
        is_named = clues.names_head_count(name, surely=not layout.is_binary)
        if fold(name) in used or not fold(name) or not (is_named or layout.is_binary):
            continue
        with contextlib.suppress(PoolrsError):
            if (counts := _as_counts(column, layout.decimal)) is None:
                continue
            if is_named or (results is not None and _acts_as_count(name, counts, results)):
                warn(
                    "Each row was taken for one person who was tested alone. If a row is a pool, "
                    f"and {name} is its head count, pass size={as_code(name)}.",
                    DesignWarning,
                )
                return


def warn_of_unused_pool_counts(layout: Layout, table: Table) -> None:
    """Warn of a count of pools that was not named. Results of 0 and 1 do not give it away."""
    for position, name in enumerate(table.header):
        if layout.pool is None and fold(name) not in layout.used and clues.names_pool_count(name):
            with contextlib.suppress(PoolrsError):
                if _as_counts(table.only(position), layout.decimal) is not None:
                    warn(
                        f"Each row was taken for one pool. If a row stands for {name} pools, and "
                        f"{layout.response} counts the positive ones, pass count={as_code(name)}.",
                        DesignWarning,
                    )
                    return


def _as_counts(column: Table, decimal: str | None) -> FloatArray | None:
    """Read a table's one column, if it holds whole numbers of which some are over one."""
    (name,) = column.header
    counts = true_zeros(read_numbers(replace(column, declared=()), [name], decimal)[0][name])
    known = counts[~np.isnan(counts)]
    return (
        None
        if not len(known) or (known % 1).any() or known.min() < 0 or known.max() < 2
        else counts
    )


def _acts_as_count(name: str, counts: FloatArray, outcomes: FloatArray) -> bool:
    """Whether pools of these sizes explain the results far better than single people do."""
    known = ~np.isnan(counts + outcomes)
    counts, is_positive = counts[known], outcomes[known] == 1
    if _NOT_A_COUNT.search(clues.words_of(name)) or not 0 < is_positive.sum() < len(counts):
        return False
    if not 1 <= counts.min() <= 10 or len(np.unique(counts)) > max(len(counts) / 2, 100):
        return False
    rates = np.geomspace(1e-5, 2, 100)[:, None]
    hazards = rates * counts
    pooled = np.log(-np.expm1(-hazards[:, is_positive])).sum(1) - hazards[:, ~is_positive].sum(1)
    share = is_positive.mean()
    alone = len(counts) * (share * np.log(share) + (1 - share) * np.log1p(-share))
    return bool(pooled.max() - alone > np.log(1000))
