"""What an empty group's own pools say of its mean."""

from itertools import accumulate

import numpy as np

from ..._base.validation import FloatArray
from ..formula.empty import FAR, empty_groups
from .solved import Solved

_BISECTIONS = 45
_MOST = 600.0
"""A predictor whose mean, and sums of such means, are finite and above zero."""
_ROUNDING = 1e-6


class GroupLikelihood:
    """The log chance of the results of the pools that hold an empty group's members.

    It is a function of the group's held coefficient. The others are `coefficients`, or as fitted.
    """

    def __init__(self, solved: Solved, which: int, coefficients: FloatArray | None = None) -> None:
        structure, data, groups = solved.structure, solved.data, empty_groups(solved.structure)
        self._solved, self.side = solved, groups[which].side
        self.column = structure.starts[structure.held[which]]
        is_member = groups[which].members(structure.inputs(data.values)) & data.counts
        rows = np.flatnonzero((data.rows.pool_totals(1.0 * is_member) > 0)[data.rows.codes])
        rows = rows[data.counts[rows]]
        self._rows, self._is_member = data.rows.take(rows), is_member[rows]
        values = {name: each[rows] for name, each in data.values.items()}
        self._inputs, counts = (
            structure.inputs(values),
            [len(x.levels) for x in structure.groupings],
        )
        self.levels = [
            first + grouping.locate(values, len(rows))
            for grouping, first in zip(structure.groupings, accumulate([0, *counts]), strict=False)
        ]
        """Each row's place in `Solution.effects`, for each random effect."""
        self._offsets = sum(solved.solution.effects[own] for own in self.levels) + (
            0.0 if data.offsets is None else data.offsets[rows]
        )
        results = data.columns.pool_results
        self._least = float(results[results > 0].min())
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
        return self

    def __call__(self, shift: float) -> float:
        """Return it at one value of the held coefficient."""
        solved = self._solved
        means = solved.family.link.mean(
            np.clip(self._etas + shift * self._is_member, -_MOST, _MOST)
        )
        individuals, lab = solved.solution.individuals, solved.data.lab
        return solved.family.log_chance(self._rows, means, lab, individuals, self._least)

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
