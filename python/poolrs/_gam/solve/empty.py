"""Finding a study's empty groups, and fitting the model to the rest. See `formula/empty.py`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._base.crossing import Solution
from ..._base.errors import FitError, PoolrsError
from ..._base.validation import BoolArray, FloatArray
from ..._inputs.checks import warn_of_stray_levels
from ..._inputs.columns import Columns
from ..._inputs.variables import Variable
from ..families import Family
from ..formula.combinations import Combinations
from ..formula.empty import EmptyGroup, empty_groups, free_groupings, hold, is_all_empty
from ..formula.parser import Formula
from ..formula.structure import Empty, Structure
from .checks import check_study, explain_failure, is_divergence
from .data import ModelData
from .likelihood import GroupLikelihood
from .solved import Solved

_RUN_OFF = 10.0
"""A log ratio this large, whose standard error is over its square, is no estimate."""
_MOST_GAIN = 2.0
"""In log-likelihood. A fit of other equations may run to an end that is this much worse."""

Fitter = Callable[[Structure, ModelData], Solved]


def without_absent_levels(formula: Formula, columns: Columns) -> Columns:
    """Leave out the levels of a category in which nobody has a volume, in a pool with a weight."""
    if columns.weights is None and columns.volumes is None:
        return columns
    has_weight = (columns.pool_totals(columns.relative_weights()) > 0)[columns.codes]
    informs, is_absent = has_weight & (columns.shares() > 0), np.zeros(len(columns.z), dtype=bool)
    for each in columns.variables:
        if each.levels and each.name in formula.fixed_columns:
            codes = each.values.astype(np.int64)
            is_absent |= (np.bincount(codes, informs) == 0)[codes]
    if not is_absent.any() or not informs.any():
        return columns
    is_absent |= ~has_weight & (columns.pool_totals(1.0 * is_absent) > 0)[columns.codes]
    return columns.take(np.flatnonzero(~is_absent))


def with_empty_indicators(formula: Formula, family: Family, columns: Columns) -> Columns:
    """Make a column of zeros and ones a category, if either value marks an empty group."""
    sides = family.extremes(columns)
    if not sides.any() or np.ptp(sides) == 0:
        return columns
    others = {
        each.column
        for term in formula.terms
        for each in term.margins
        if each.function or term.is_smooth or not term.is_estimated
    }

    def is_empty_indicator(each: Variable) -> bool:
        if each.levels or each.name in others or each.name not in formula.fixed_columns:
            return False
        parts = [sides[columns.codes[each.values == value]] for value in (0, 1)]
        is_indicator = all(map(len, parts)) and sum(map(len, parts)) == len(each.values)
        return is_indicator and any(own[0] and np.ptp(own) == 0 for own in parts)

    variables = (x.as_categories() if is_empty_indicator(x) else x for x in columns.variables)
    return replace(columns, variables=tuple(variables))


def fit_around_empty_groups(
    data: ModelData,
    lay_out: Callable[[ModelData], Structure],
    fit: Fitter,
    passed_over: dict[str, str] | None = None,
) -> Solved:
    """Check a study and fit it, with its empty groups held."""
    whole, passed_over = lay_out(data), passed_over or {}

    def with_other_references(groups: list[EmptyGroup]) -> Solved | None:
        columns, passed = _with_usable_references(whole, data, groups) if groups else (None, {})
        if columns is None or not passed:
            return None
        return fit_around_empty_groups(
            replace(data, columns=columns), lay_out, fit, passed | passed_over
        )

    if solved := with_other_references(groups := _evident_groups(whole, data)):
        return solved
    structure, rest = _held(whole, data, groups, passed_over)
    check_study(structure, rest)
    warn_of_stray_levels(data.columns, may_be_small=whole.formula.label_columns)
    try:
        solved = fit(structure, rest)
    except FitError as error:
        is_stuck = is_divergence(structure, rest, error)
        if not (found := is_stuck and _with_hidden_groups(whole, data, groups, fit)):
            raise PoolrsError(explain_failure(structure, rest, error)) from None
    else:
        if not (found := _ran_off(solved) and _with_hidden_groups(whole, data, groups, fit)):
            return solved
    return with_other_references(found) or fit(*_held(whole, data, found, passed_over))


def as_one_empty_group(data: ModelData, whole: Structure, n_jobs: int | None) -> Solved | None:
    """Solve a model with no terms, if the likeliest prevalence is 0 or 1. Nothing is estimated."""
    results = data.columns.pool_results[np.bincount(data.rows.codes, data.informs) > 0]
    share, lab, none = results.mean(), data.lab, np.empty(0)
    if 1 - lab.specificity < share < lab.sensitivity:
        return None
    block = EmptyGroup((), 1 if share < lab.sensitivity else -1).block
    whole = replace(whole, blocks=(*whole.blocks, block))
    solution = Solution(
        coefficients=np.array([0.0, block.value]),
        covariance=np.zeros((2, 2)),
        edf=np.zeros(2),
        drifts=np.empty((2, 0)),
        df=float(len(results)),
        power=0.0,
        unsettled=0.0,
        spread=1.0,
        level=1.0,
        prior_means=[],
        prior_factors=[],
        ratios=[],
        components=[],
        p_values=none,
        effects=none,
        cautious_priors=None,
        satterthwaite=None,
        individuals=None,
    )
    solved = Solved(data, replace(whole, empty=Empty(whole, 1.0, {})), solution, n_jobs)
    return None if GroupLikelihood(solved, 0).gain() else solved


def without_silent_pools(structure: Structure, data: ModelData) -> ModelData:
    """Leave out the pools that a model's empty groups make silent."""
    if structure.empty is None or is_all_empty(structure):
        return data
    inputs = structure.inputs(data.values)
    return replace(data, silent=_silent_pools(empty_groups(structure), inputs, data))


def _evident_groups(structure: Structure, data: ModelData) -> list[EmptyGroup]:
    """List the groups whose every pool reads as low as it can, or as high."""
    sides = structure.family.extremes(data.columns)[data.rows.codes]
    rows = data.informs.copy()
    if not sides[rows].any() or np.ptp(sides[rows]) == 0:
        return []
    inputs, found = structure.inputs(data.values), []
    # A pool with a member at the top says nothing of the others, who may then be empty too.
    for side in (-1, 1):
        for grouping in free_groupings(structure) if rows.any() else ():
            groups, codes = _groups_of(grouping, inputs, rows, side)
            is_empty = np.bincount(codes, sides[rows] != side) == 0
            found += [group for group, own in zip(groups, is_empty, strict=True) if own]
        rows &= ~_silent_pools(found, inputs, data)[data.rows.codes]
    return found


def _groups_of(
    grouping: Sequence[int], inputs: Sequence[FloatArray], rows: BoolArray, side: int
) -> tuple[list[EmptyGroup], np.ndarray]:
    """List the combinations that some rows have, and each row's position among them."""
    values = {str(at): inputs[at][rows] for at in grouping}
    table = Combinations.among(values, list(values))
    combinations = np.transpose(list(table.values.values())).astype(np.int64).tolist()
    groups = [EmptyGroup(tuple(zip(grouping, own, strict=True)), side) for own in combinations]
    return groups, table.locate(values)


def _members(groups: Sequence[EmptyGroup], inputs: Sequence[FloatArray], size: int) -> BoolArray:
    found = np.zeros(size, dtype=bool)
    for group in groups:
        found |= group.members(inputs)
    return found


def _silent_pools(
    groups: Sequence[EmptyGroup], inputs: Sequence[FloatArray], data: ModelData
) -> BoolArray:
    """Mark the pools that say nothing of anybody outside some empty groups."""
    rows, is_pooled = data.rows, data.rows.shares() > 0
    at_zero, at_top = (
        _members([group for group in groups if group.side == side], inputs, len(rows.z))
        for side in (1, -1)
    )
    has_others = rows.pool_totals(1.0 * (is_pooled & ~at_zero)) > 0
    return np.asarray(~has_others | (rows.pool_totals(1.0 * (is_pooled & at_top)) > 0))


def _with_usable_references(
    structure: Structure, data: ModelData, groups: Sequence[EmptyGroup]
) -> tuple[Columns, dict[str, str]]:
    """Replace each default reference level that is empty, and name those that were passed over."""
    rows = data.informs & ~_members(groups, structure.inputs(data.values), len(data.informs))
    given, variables, passed_over = dict(structure.formula.references), [], {}
    for each in data.columns.variables:
        is_free = each.name in structure.formula.fixed_columns and each.name not in given
        first = int(data.values[each.name][rows].min()) if each.levels and rows.any() else 0
        if each.levels and is_free and first:
            passed_over[each.name] = each.levels[0]
            each = each.in_order([each.levels[first]])
            each.values.flags.writeable = False
        variables.append(each)
    return replace(data.columns, variables=tuple(variables)), passed_over


def _held(
    structure: Structure,
    data: ModelData,
    groups: Sequence[EmptyGroup],
    passed_over: dict[str, str],
) -> tuple[Structure, ModelData]:
    """Hold some groups, and leave out the pools that then say nothing."""
    if not groups:
        return structure, data
    inputs = structure.inputs(data.values)
    rest = replace(data, silent=(silent := _silent_pools(groups, inputs, data)))
    rows = rest.informs & ~_members(groups, inputs, len(rest.informs))
    if not rows.any():
        raise PoolrsError(
            f"Within each group, {data.columns.names.response} reads the same in every pool, as "
            "low or as high as it can. So no group has an estimate to compare the others with. "
            "Merge categories, or use fewer terms."
        )
    usual = float(np.abs(data.columns.pool_results[~silent]).mean())
    before, after = ([each[own] for each in inputs] for own in (data.informs, rows))
    return hold(structure, groups, before, after, Empty(structure, usual, passed_over)), rest


def _ran_off(solved: Solved) -> bool:
    """Say whether a group's mean was on its way to zero when the steps became too small to see."""
    structure, solution = solved.structure, solved.solution
    columns = structure.level_columns
    sizes, variances = np.abs(solution.coefficients[columns]), np.diag(solution.covariance)[columns]
    is_far = (sizes > _RUN_OFF) & ~(variances < _RUN_OFF**4)
    return structure.family.scale.multiplies and bool(is_far.any())


def _with_hidden_groups(
    structure: Structure, data: ModelData, groups: list[EmptyGroup], fit: Fitter
) -> list[EmptyGroup]:
    """Add the groups that ran off to an end in a fit. It returns none if that was not the cause.

    In mixed pools, a group's mates may explain all that its pools read. So may an imperfect test.
    Suspects are held until the fit converges. Then those whose own pools object are let go.
    """

    def trial(added: list[EmptyGroup]) -> Solved | None:
        with suppress(FitError, PoolrsError):
            solved = fit(*_held(structure, data, groups + added, {}))
            return None if _ran_off(solved) else solved
        return None

    added: list[EmptyGroup] = []
    suspects, solved = list(_suspects(structure, data, groups)), None
    while solved is None:
        if len(added) == len(suspects):
            return []
        added = suspects[: max(2 * len(added), 1)]
        solved = trial(added)
    while True:
        gains = [GroupLikelihood(solved, len(groups) + at).gain() for at in range(len(added))]
        for at in (at for at in np.argsort(gains)[::-1].tolist() if gains[at] > 0):
            if released := trial(others := added[:at] + added[at + 1 :]):
                solved, added = released, others
                break
        else:
            return groups + added if max(gains, default=0) < _MOST_GAIN else []


def _suspects(
    structure: Structure, data: ModelData, known: Sequence[EmptyGroup]
) -> Iterator[EmptyGroup]:
    """Yield the groups that could be at an end, with the likeliest first."""
    family, rows, inputs = structure.family, data.rows, structure.inputs(data.values)
    informs = data.informs & ~_silent_pools(known, inputs, data)[rows.codes]
    informs &= ~_members(known, inputs, len(informs))
    pools, shares, found = rows.codes[informs], rows.shares()[informs], []
    for grouping in free_groupings(structure):
        groups, codes = _groups_of(grouping, inputs, informs, 1)
        for code, group in enumerate(groups):
            own = np.bincount(pools, shares * (codes == code), len(rows.labels))
            mates = np.bincount(pools, shares, len(rows.labels)) - own
            if side := family.possible_end(data.columns, own > 0, mates > 1e-9, data.lab):
                mean = np.average(data.columns.pool_results, weights=own)
                found.append((mean if side > 0 else 1 - mean, group._replace(side=side)))
    yield from (group for _, group in sorted(found, key=lambda each: each[0]))
