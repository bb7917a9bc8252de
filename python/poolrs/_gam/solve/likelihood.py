"""What an empty group's own pools say of its mean."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..._base.validation import FloatArray, IntArray
from ..._inputs.columns import Columns
from ..formula.empty import FAR, empty_groups, is_all_empty
from .solved import Solved, remembered

_BISECTIONS = 45
_MOST = 600.0
"""A predictor whose mean, and sums of such means, are finite and above zero."""
_ROUNDING = 1e-6
_EFFECTS = np.linspace(-6, 6, 121)
"""A cluster's possible effects on the predictor."""
_SPREADS = np.append(0, np.geomspace(0.05, 2.5, 80))
_SHARES = np.geomspace(0.002, 1, 40)
_ROUNDS = 3
"""The likeliest effects and the share of the variance that they leave are found in turn."""
_NODES_A_DEVIATION, _REACH = 4, 5
"""A cluster's effect is summed over a lattice, to so many standard deviations on each side."""


class ClusterSpread(NamedTuple):
    """A normal effect on the predictor that a cluster's pools share."""

    deviation: float
    unshared: float
    """The share of a concentration's fitted variance that is left within a cluster."""


_NO_SPREAD = ClusterSpread(0.0, 1.0)


def _level_positions(solved: Solved, values: dict[str, FloatArray], size: int) -> list[IntArray]:
    """Return each row's place in `Solution.effects`, for each random effect."""
    groupings = solved.structure.groupings
    firsts = accumulate([0, *(len(each.levels) for each in groupings)])
    return [at + each.locate(values, size) for each, at in zip(groupings, firsts, strict=False)]


@remembered
def _least_positive(solved: Solved) -> float:
    results = solved.columns.pool_results
    return float(results[results > 0].min(initial=np.inf))


def _log_chances(solved: Solved, rows: Columns, etas: FloatArray, unshared: float) -> FloatArray:
    """Return the log chance of each pool's result, given its members' predictors."""
    means = solved.family.link.mean(np.clip(etas, -_MOST, _MOST))
    individuals, least = solved.solution.individuals, _least_positive(solved)
    return solved.family.log_chances(rows, means, solved.data.lab, individuals, least, unshared)


@remembered
def cluster_spread(solved: Solved) -> ClusterSpread:
    """Estimate how far clusters differ.

    It maximises the likelihood of the pools that inform the fit, over a grid.
    """
    data, solution = solved.data, solved.solution
    if data.columns.clusters is None or is_all_empty(solved.structure):
        return _NO_SPREAD
    kept = np.flatnonzero(data.informs)
    rows, values = data.rows.take(kept), {name: x[kept] for name, x in data.values.items()}
    etas = data.etas(solved.structure, solution.coefficients, solved.threads)[kept]
    etas += sum(solution.effects[own] for own in _level_positions(solved, values, len(kept)))
    clusters = np.unique(np.asarray(rows.clusters), return_inverse=True)[1]

    def by_effect(unshared: float) -> FloatArray:
        chances = (_log_chances(solved, rows, etas + at, unshared) for at in _EFFECTS)
        return np.array([np.bincount(clusters, each) for each in chances], np.float64).T

    table, unshared = by_effect(1.0), 1.0
    for _ in range(_ROUNDS if solution.individuals else 0):
        own = etas + _EFFECTS[table.argmax(axis=1)][clusters[rows.codes]]
        unshared = max(_SHARES, key=lambda share: _log_chances(solved, rows, own, share).sum())
        table = by_effect(unshared)
    table = np.exp(table - table.max(axis=1, keepdims=True))
    centres = _EFFECTS[np.abs(_EFFECTS) <= 2]

    def height(spread: float) -> float:
        priors = np.exp(-0.5 * ((_EFFECTS[:, None] - centres) / max(spread, 1e-3)) ** 2)
        chances = np.maximum(table @ (priors / priors.sum(axis=0)), np.finfo(float).tiny)
        # Integrating over the centre spends one degree of freedom on it, as REML does.
        return float(np.logaddexp.reduce(np.log(chances).sum(axis=0)))

    spread = float(max(_SPREADS, key=height))
    return ClusterSpread(spread, float(unshared)) if spread else _NO_SPREAD


class GroupLikelihood:
    """The log chance of the results of the pools that hold an empty group's members.

    It is a function of the group's held coefficient. The others are `coefficients`, or as fitted.
    With a `spread`, it integrates over an effect in each cluster, which keeps the mean.
    """

    def __init__(
        self,
        solved: Solved,
        which: int,
        coefficients: FloatArray | None = None,
        spread: ClusterSpread = _NO_SPREAD,
    ) -> None:
        structure, data, groups = solved.structure, solved.data, empty_groups(solved.structure)
        self._solved, self.side = solved, groups[which].side
        self._spread, self._unshared = spread
        self.column = structure.starts[structure.held[which]]
        is_member = groups[which].members(structure.inputs(data.values)) & data.counts
        rows = np.flatnonzero((data.rows.pool_totals(1.0 * is_member) > 0)[data.rows.codes])
        rows = rows[data.counts[rows]]
        self._rows, self._is_member = data.rows.take(rows), is_member[rows]
        values = {name: each[rows] for name, each in data.values.items()}
        self._inputs = structure.inputs(values)
        self.levels = _level_positions(solved, values, len(rows))
        """Each row's place in `Solution.effects`, for each random effect."""
        self._offsets = sum(solved.solution.effects[own] for own in self.levels) + (
            0.0 if data.offsets is None else data.offsets[rows]
        )
        self.at(solved.solution.coefficients if coefficients is None else coefficients)

    @property
    def n_pools(self) -> int:
        """How many pools hold a member."""
        return len(self._rows.labels)

    @property
    def is_evident(self) -> bool:
        """Whether every one of them reads as low as it can, or as high."""
        return bool(np.all(self._solved.family.extremes(self._rows) == self.side))

    def at(self, coefficients: FloatArray) -> "GroupLikelihood":
        """Move the other coefficients."""
        structure, others = self._solved.structure, coefficients.copy()
        others[self.column] = 0
        self._etas = self._offsets + structure.predictor.evaluate(
            range(len(structure.blocks)), self._inputs, len(self._is_member), others, 1
        )
        self._lattice: dict[int, FloatArray] = {}
        return self

    def __call__(self, shift: float) -> float:
        """Return it at one value of the held coefficient."""
        if not self._spread:
            return float(self._by_pool(shift).sum())
        middle = (shift / self._spread - self._spread / 2) * _NODES_A_DEVIATION
        nodes = round(middle) + np.arange(
            -_REACH * _NODES_A_DEVIATION, _REACH * _NODES_A_DEVIATION + 1
        )
        priors = -0.5 * ((nodes - middle) / _NODES_A_DEVIATION) ** 2
        priors -= np.logaddexp.reduce(priors)
        table = np.transpose([self._by_cluster(node) for node in nodes.tolist()])
        return float(np.logaddexp.reduce(table + priors, axis=1).sum())

    def _by_pool(self, shift: float) -> FloatArray:
        etas = self._etas + shift * self._is_member
        return _log_chances(self._solved, self._rows, etas, self._unshared)

    def _by_cluster(self, node: int) -> FloatArray:
        if node not in self._lattice:
            chances = self._by_pool(node * self._spread / _NODES_A_DEVIATION)
            totals = np.bincount(np.asarray(self._rows.clusters), chances)
            self._lattice[node] = totals.astype(np.float64)
        return self._lattice[node]

    def fall(self, shift: float) -> float:
        """Return how far it lies there below its value at the group's end."""
        return self(-2 * FAR * self.side) - self(shift)

    def gain(self) -> float:
        """Return the most that it rises by if the group leaves its end, or zero."""
        gain = max(-self.fall(shift) for shift in np.linspace(-12, 12, 49))
        return gain if gain > _ROUNDING else 0.0

    def bound(self, chance: float) -> float:
        """Find the shift that leaves the results this share of their chance, up to `FAR`."""
        inside, outside, floor = -FAR * self.side, FAR * self.side, self(-2 * FAR * self.side)
        floor += np.log(chance)
        if self(outside) >= floor:
            return outside
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self(middle) >= floor else (inside, middle)
        return outside

    @property
    def weights(self) -> FloatArray:
        """Each row's share of what the group adds to its pools."""
        etas = np.where(self._is_member, self._etas, -np.inf)
        amounts = self._rows.sizes if self._solved.family.has_outcomes else self._rows.shares()
        weights = amounts * np.exp(etas - etas.max())
        return np.asarray(weights / weights.sum())

    def mean_row(self) -> FloatArray:
        """Average the members' rows of the model matrix, by those shares."""
        structure, everyone = self._solved.structure, np.zeros(len(self._etas), dtype=np.int64)
        blocks = range(structure.held[0])
        return np.asarray(
            structure.predictor.row_sums(blocks, self._inputs, self.weights, everyone, 1)[0]
        )
