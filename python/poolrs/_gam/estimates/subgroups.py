"""The groups that `means` is asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.errors import DesignWarning, PoolrsError, warn
from ..._base.validation import FloatArray, IntArray, as_floats
from ..._inputs import labels as _labels
from ..._inputs.dates import date_texts
from ..._inputs.variables import Variable
from ..._tables.cells.groups import group_labels
from ..._tables.header import fold
from ..solve.solved import Solved
from .diagnostics import influence_of
from .points import find

OtherColumns = Callable[[Sequence[str]], list[Variable]]
"""Reads columns that the formula lacks, with a value for each of the study's rows."""

_FALSE_ALARMS = 0.01
"""The most often that groups which are as the model has them are said to differ from it."""


class Cut(NamedTuple):
    """One column of `by`, with a value for each of `ModelData.people`."""

    variable: Variable
    is_other: bool
    """Whether the formula lacks it."""
    is_banded: bool

    @property
    def key(self) -> FloatArray:
        """Its values, among which those that are missing make a last group."""
        return np.nan_to_num(self.variable.values, nan=np.finfo(np.float64).max)

    def labels(self, people: IntArray) -> NDArray[Any]:
        """Decode some people's values."""
        own = self.variable.values[people]
        return group_labels(self.variable, own) if self.is_other else self.variable.decoded(own)


def read_by(solved: Solved, by: Any, read_others: OtherColumns) -> dict[str, Cut]:
    """Check the argument, and find its columns."""
    structure, data, listed = solved.structure, solved.data, _listed(by)
    own = set(map(fold, structure.formula.columns))
    lacking = [name for name in listed if isinstance(name, str) and fold(name) not in own]
    others, cuts = dict(zip(lacking, read_others(lacking) if lacking else [], strict=True)), {}
    for name, edges in listed.items():
        if name in others:
            variable = replace(others[name], values=others[name].values[_rows_of_people(solved)])
        else:
            column = find(structure, name, "by")
            variable = replace(structure.variable(column), values=data.people.values[column])
        if edges is None and data.quadrature and data.quadrature.name == variable.name:
            raise PoolrsError(
                f"Nobody's true {name} is known, so it has no groups of equal values. Give the "
                f"edges of bands, as in by={{'{name}': [20, 40]}}."
            )
        banded = variable if edges is None else _banded(variable, edges)
        cuts[variable.name] = Cut(banded, name in others, edges is not None)
    return cuts


def _rows_of_people(solved: Solved) -> IntArray:
    """Return the study's row for each of `ModelData.people`, who may be quadrature nodes."""
    rows = solved.data.rows
    return np.asarray(
        np.flatnonzero(rows.relative_weights()) // (len(rows.z) // len(solved.columns.z))
    )


def _listed(by: Any) -> dict[Any, Any]:
    if isinstance(by, Mapping):
        return dict(by)
    if by is None or isinstance(by, str):
        return {} if by is None else {by: None}
    if not isinstance(by, list | tuple):
        raise PoolrsError(
            f"by must be a column's name, a list of them or a mapping, not {by!r:.60}."
        )
    return {name: edges for each in by for name, edges in _listed(each).items()}


def _banded(variable: Variable, edges: Any) -> Variable:
    """Make each band a category. Nobody falls outside them."""
    name, values = variable.name, variable.values
    cuts = np.atleast_1d(
        variable.code(edges) if variable.is_date else as_floats(edges, f"The edges for {name}")
    )
    is_sound = (
        cuts.ndim == 1 and cuts.size and np.isfinite(cuts).all() and (np.diff(cuts) > 0).all()
    )
    if not is_sound or variable.levels is not None:
        raise PoolrsError(
            f"Bands need a numeric column and ascending edges, as in {{'age': [20, 40, 60]}}, but "
            f"{name} has {edges!r:.60}. Give None to group by each value."
        )
    under, over = ("before", "later") if variable.is_date else ("under", "over")
    ends = date_texts(cuts) if variable.is_date else [f"{each:g}" for each in cuts]
    between = [f"{low} to {under} {high}" for low, high in pairwise(ends)]
    bands = np.where(np.isnan(values), np.nan, np.searchsorted(cuts, values, side="right"))
    return Variable(name, bands, (f"{under} {ends[0]}", *between, f"{ends[-1]} and {over}"))


def caveat_for(cuts: Mapping[str, Cut]) -> str:
    """Say, after a caption, which of its columns the model does not know."""
    others = " or ".join(name for name, cut in cuts.items() if cut.is_other)
    return f". They are the model's averages, and it has no effect of {others}" * bool(others)


def warn_if_unexplained(solved: Solved, cuts: Mapping[str, Cut], groups: IntArray) -> None:
    """Warn if groups have effects of their own, which their means cannot show."""
    if not (others := [name for name, cut in cuts.items() if cut.is_other]):
        return
    names, values = " and ".join(others), solved.data.people.values
    given = [name for name, cut in cuts.items() if not (cut.is_other or cut.is_banded)]
    for grouping in (each for each in solved.structure.groupings if not each.needs(given)):
        levels = grouping.locate(values, len(groups))
        if any(_is_nested(levels, cuts[name].key) for name in others):
            warn(
                f"Each level of {grouping.name} lies in one group of {names}, but every group's "
                f"{solved.family.noun} is for the whole population of those levels, and not for "
                f"its own. To compare the groups, add {names} to the formula.",
                DesignWarning,
            )
            return
    scores = np.abs(_residual_scores(solved, groups))
    if scores.max() > NormalDist().inv_cdf(1 - _FALSE_ALARMS / (2 * len(scores))):
        member = np.flatnonzero(groups == scores.argmax())[:1]
        worst = ", ".join(f"{name} {cut.labels(member)[0]}" for name, cut in cuts.items())
        warn(
            f"The pools differ by {names} more than the formula explains, most of all for {worst}. "
            f"These estimates and their intervals leave that out. Add {names} to the formula.",
            DesignWarning,
        )


def _is_nested(levels: IntArray, key: FloatArray) -> bool:
    one = np.empty(levels.max() + 1)
    one[levels] = key
    return bool(np.array_equal(one[levels], key) and key.min() < key.max())


def _residual_scores(solved: Solved, groups: IntArray) -> FloatArray:
    """Total the residuals by each group's share of each pool, in standard errors.

    The variance is the model's, or that between clusters or pools if it is larger. So one positive
    pool where few were expected is no alarm.
    """
    influence, rows = influence_of(solved), solved.data.rows
    kept, count = np.flatnonzero(rows.relative_weights()), len(rows.labels)
    residuals, variances = np.nan_to_num(influence["standardised_residual"]), np.ones(count)
    if solved.family.has_outcomes:
        fitted = np.nan_to_num(influence["fitted"])
        residuals, variances = np.nan_to_num(influence["residual"]), fitted * (1 - fitted)
    cells, pairs = _labels.encode(groups * count + rows.codes[kept], "a column")
    (group, pool), shares = np.divmod(pairs, count), np.bincount(cells, rows.shares()[kept])
    units = pool if (clusters := solved.columns.clusters) is None else clusters[pool]
    cells, pairs = _labels.encode(group * count + units, "a column")
    totals = np.bincount(cells, shares * residuals[pool])
    between = np.bincount(pairs // count, totals**2)
    variance = np.maximum(between, np.bincount(group, shares**2 * variances[pool]))
    return np.asarray(
        np.bincount(pairs // count, totals) / np.sqrt(variance + np.finfo(float).tiny)
    )
