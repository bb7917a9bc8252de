"""A model's mean at some points, averaged over the study's people in the columns left out.

Only the blocks that mix given columns with left-out ones must be evaluated for each point and each
person. Even there, people with the same values are one group, for which the other blocks add up to
a single offset. That is exact for a mean, since exp(a + b) is exp(a) exp(b). A prevalence has no
such rule, so its groups are split until their members' offsets are all but equal. Where a number
keeps everyone apart, `proxies.py` keeps the points few.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._base.batches import require_memory
from ..._base.validation import FloatArray, IntArray, plural
from ..._inputs import labels as _labels
from ..families import Link
from ..formula.structure import Structure
from ..solve.data import People
from ..solve.solved import Solved
from .points import Points
from .random import Effects, RandomEffects, integrate, means_over, random_effects_of

_CELLS = 1 << 20
"""The most numbers in a working table."""


class Groups:
    """People in groups, and each group's mean of some blocks on the scale of the predictor.

    `effects` has each person's random effects, which must be the same throughout a group.
    """

    def __init__(
        self,
        structure: Structure,
        people: People,
        keys: Sequence[FloatArray],
        blocks: Sequence[int],
        link: Link,
        effects: Effects | None = None,
    ) -> None:
        self._effects = effects
        self._structure, self._blocks, self._link = structure, blocks, link
        self._inputs, self._weights = structure.inputs(people.values), people.weights
        self.codes: IntArray = np.zeros(len(people.weights), dtype=np.int64)
        for key in keys:
            codes, distinct = _labels.encode(key, "a column")
            self.codes, _ = _labels.encode(self.codes * len(distinct) + codes, "a column")
        self.totals = np.bincount(self.codes, people.weights)
        self.members = np.empty(len(self.totals), dtype=np.int64)
        """One person of each group."""
        self.members[self.codes] = np.arange(len(self.codes))

    def etas(self, coefficients: FloatArray, threads: int) -> FloatArray:
        """Return what the blocks add to each person's predictor."""
        return self._structure.predictor.evaluate(
            self._blocks, self._inputs, len(self.codes), coefficients, threads
        )

    def _means(self, coefficients: FloatArray, threads: int) -> tuple[FloatArray, FloatArray]:
        means = means_over(self._link, self.etas(coefficients, threads), self._effects, threads)
        return means, np.bincount(self.codes, self._weights * means) / self.totals

    def values(self, coefficients: FloatArray, threads: int) -> FloatArray:
        """Return the link of each group's mean."""
        return np.asarray(self._link.predictor(self._means(coefficients, threads)[1]))

    def gradients(
        self, coefficients: FloatArray, threads: int
    ) -> Iterator[tuple[slice, FloatArray]]:
        """Yield the derivatives of those values, with a row for each of a run of groups."""
        return self.row_sums(self._shares(coefficients, threads)[0])

    def by_effects(self, coefficients: FloatArray, threads: int) -> FloatArray:
        """Return their derivatives by the effects' shift and variance, as two columns."""
        shares = self._shares(coefficients, threads)
        return np.column_stack([np.bincount(self.codes, each) for each in shares])

    def _shares(self, coefficients: FloatArray, threads: int) -> tuple[FloatArray, FloatArray]:
        found = integrate(self._link, self.etas(coefficients, threads), self._effects, threads)
        of_groups = np.bincount(self.codes, self._weights * found.means) / self.totals
        scales = self._weights / (self.totals * self._link.slope(of_groups))[self.codes]
        return scales * found.slopes, scales * found.by_variance

    def deviations(self, coefficients: FloatArray, threads: int) -> FloatArray:
        """Return the derivative of each person's group's value, by the log of their weight."""
        means, of_groups = self._means(coefficients, threads)
        scales = self.totals * self._link.slope(of_groups)
        return np.asarray(self._weights * (means - of_groups[self.codes]) / scales[self.codes])

    def row_sums(self, shares: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
        """Yield the same for any weighted sum of the members' predictors."""
        step = 16 * _CELLS // self._structure.starts[-1]
        for first in range(0, len(self.totals), step):
            count = min(step, len(self.totals) - first)
            places = np.clip(self.codes - first, 0, count - 1)
            weights = shares * (places == self.codes - first)
            yield (
                slice(first, first + count),
                self._structure.predictor.row_sums(
                    self._blocks, self._inputs, weights, places, count
                ),
            )


class Background(NamedTuple):
    """The groups that a mean is averaged over. It is all that a scorer needs of the people."""

    values: dict[str, FloatArray]
    shares: FloatArray
    offsets: FloatArray
    random: RandomEffects | None = None

    def effects(self, points: Points, rows: slice = slice(None)) -> Effects | None:
        """Find the random effects at a run of points."""
        if self.random is None:
            return None
        values = {name: each[rows] for name, each in points.values.items()}
        effects = self.random.at(values, len(range(points.size)[rows]))
        if points.added is None:
            return effects
        return effects._replace(shifts=effects.shifts + points.added[1, rows])


class Split:
    """A model's blocks, by whether their columns are given, left out, or both."""

    def __init__(self, structure: Structure, given: Collection[str]) -> None:
        self.structure = structure
        self.uses = uses = [
            {structure.covariates[place].column for place in block.inputs}
            for block in structure.blocks
        ]
        self.given = [place for place, used in enumerate(uses) if used <= set(given)]
        self.free = [place for place, used in enumerate(uses) if used and used.isdisjoint(given)]
        self.mixed = [place for place in range(len(uses)) if place not in self.given + self.free]
        tables = [set(table.columns) for table in structure.incomplete]
        straddling = [each for each in tables if each & set(given) and each - set(given)]
        self._lacks_some = bool(straddling)
        together = set().union(*straddling, *(uses[place] for place in self.mixed))
        self.mixed_columns = sorted(together - set(given))
        self.shared_columns = together & set(given)
        """The given columns that those share a term with."""

    def shares(self, points: Points, rows: slice, background: Background) -> FloatArray:
        """Weigh the groups for each of a run of points.

        A group counts for nothing where it would make a combination of categories that nobody has.
        """
        count = len(range(points.size)[rows])
        shares = np.broadcast_to(background.shares, (count, len(background.shares)))
        if not self._lacks_some:
            return shares
        kept = self.structure.is_observed(_paired(points, rows, background), shares.size)
        kept = kept.reshape(shares.shape)
        shares = shares * (kept | ~kept.any(axis=1, keepdims=True))
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    def values(
        self, points: Points, background: Background, coefficients: FloatArray, threads: int
    ) -> FloatArray:
        """Return the link of the mean at each point."""
        link = self.structure.family.link
        if not self.mixed and len(background.shares) == 1 and background.random is None:
            eta = self._own(points, coefficients, threads)
            eta += background.offsets[0]
            return eta
        eta = np.empty(points.size)
        for rows, _, etas in self.pairs(points, background, coefficients, threads):
            means = means_over(link, etas, background.effects(points, rows), threads)
            eta[rows] = link.predictor((means * self.shares(points, rows, background)).sum(axis=1))
        return eta

    def means(
        self, points: Points, background: Background, coefficients: FloatArray, threads: int
    ) -> FloatArray:
        """Return the mean itself."""
        link = self.structure.family.link
        if not self.mixed and len(background.shares) == 1:
            if background.random is None:
                return self._own(points, coefficients, threads, (link.core, background.offsets[0]))
            etas = self._own(points, coefficients, threads) + background.offsets[0]
            return means_over(link, etas, background.effects(points), threads)
        return np.asarray(link.mean(self.values(points, background, coefficients, threads)))

    def _own(
        self, points: Points, coefficients: FloatArray, threads: int, mean: Any = None
    ) -> FloatArray:
        inputs, predictor = self.structure.inputs(points.values), self.structure.predictor
        return predictor.evaluate(self.given, inputs, points.size, coefficients, threads, mean)

    def pairs(
        self,
        points: Points,
        background: Background,
        coefficients: FloatArray,
        threads: int,
        copies: int = 1,
    ) -> Iterator[tuple[slice, list[FloatArray], FloatArray]]:
        """Yield a run of points, their inputs with each group, and each group's predictor there.

        The runs are shorter if the caller will make `copies` of each group.
        """
        count, own = len(background.shares), self._own(points, coefficients, threads)
        if points.added is not None:
            own += points.added[0]
        step = max(_CELLS // (count * copies), 1)
        for first in range(0, points.size, step):
            rows, size = slice(first, first + step), min(step, points.size - first)
            inputs = self.structure.inputs(_paired(points, rows, background))
            eta = self.structure.predictor.evaluate(
                self.mixed, inputs, size * count, coefficients, threads
            )
            yield rows, inputs, eta.reshape(size, count) + background.offsets + own[rows, None]


def _paired(points: Points, rows: slice, background: Background) -> dict[str, FloatArray]:
    """Join each of a run of points with each group."""
    count, size = len(background.shares), len(range(points.size)[rows])
    paired = {name: np.repeat(values[rows], count) for name, values in points.values.items()}
    return paired | {name: np.tile(values, size) for name, values in background.values.items()}


class Average:
    """The link of the mean at some points, as a function of the coefficients.

    With a `width`, the groups are split until their members' predictors, at the `fitted`
    coefficients, differ by less than that.
    """

    def __init__(
        self,
        solved: Solved,
        points: Points,
        threads: int,
        fitted: FloatArray,
        width: float | None = None,
    ) -> None:
        structure, people, self.random = (
            solved.structure,
            solved.data.people,
            random_effects_of(solved),
        )
        self.split, self.points, self.threads = Split(structure, points.values), points, threads
        self._structure, self._people, self._fitted = structure, people, fitted
        self.weights = people.weights
        self._width = structure.family.bin_width or width
        self.is_plain = not self.split.free and not self.split.mixed
        """Whether every column is given."""

    @cached_property
    def groups(self) -> Groups:
        """The people, by what the left-out columns do for them."""
        keys = [self._people.values[name] for name in self.split.mixed_columns]
        link = self._structure.family.scale.link
        if self._width is not None:
            everyone = Groups(self._structure, self._people, [], self.split.free, link)
            keys.append(everyone.etas(self._fitted, self.threads) // self._width)
        return Groups(self._structure, self._people, keys, self.split.free, link)

    def background(self, coefficients: FloatArray) -> Background:
        """Reduce the people to their groups."""
        if self.is_plain:
            return Background({}, np.ones(1), np.zeros(1), self.random)
        groups = self.groups
        return Background(
            {name: self._people.values[name][groups.members] for name in self.split.mixed_columns},
            groups.totals / groups.totals.sum(),
            groups.values(coefficients, self.threads),
            self.random,
        )

    def values(self, coefficients: FloatArray) -> FloatArray:
        """Return a value for each point."""
        return self.split.values(
            self.points, self.background(coefficients), coefficients, self.threads
        )

    def gradients(self, coefficients: FloatArray) -> FloatArray:
        """Return each value's derivatives with respect to the coefficients."""
        return self.all_gradients(coefficients)[0]

    def all_gradients(self, coefficients: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return those, and as two columns the derivatives by the effects' shift and variance."""
        gradients, by_effects = self.given_rows(), np.zeros((self.points.size, 2))
        is_linear = self.is_plain and self.random is None
        for rows, inputs, shares, _, own in () if is_linear else self.derivatives(coefficients):
            by_effects[rows] = np.column_stack([shares.sum(axis=1), own.sum(axis=1)])
            gradients[rows] *= by_effects[rows, :1]
            gradients[rows] += self.averaged_rows(inputs, shares, coefficients)
        return gradients, by_effects

    def derivatives(
        self, coefficients: FloatArray
    ) -> Iterator[tuple[slice, list[FloatArray], FloatArray, FloatArray, FloatArray]]:
        """Yield `Split.pairs`, and derivatives by each group's predictor, log weight, variance."""
        background, link = self.background(coefficients), self._structure.family.link
        for rows, inputs, etas in self.split.pairs(
            self.points, background, coefficients, self.threads
        ):
            effects, shares = (
                background.effects(self.points, rows),
                self.split.shares(self.points, rows, background),
            )
            means, slopes, by_variance = integrate(link, etas, effects, self.threads)
            overall = (means * shares).sum(axis=1, keepdims=True)
            scales = shares / link.slope(overall)
            yield rows, inputs, scales * slopes, scales * (means - overall), scales * by_variance

    def given_rows(self) -> FloatArray:
        """Return each point's row of the model matrix, in the blocks whose columns are given."""
        size, structure = self.points.size, self._structure
        require_memory(
            24 * size * structure.starts[-1],
            f"Confidence intervals at {plural(size, 'point')}",
            "Give fewer points.",
        )
        inputs, places = structure.inputs(self.points.values), np.arange(size, dtype=np.int64)
        return structure.predictor.row_sums(self.split.given, inputs, np.ones(size), places, size)

    def averaged_rows(
        self, inputs: list[FloatArray], shares: FloatArray, coefficients: FloatArray
    ) -> FloatArray:
        """Sum the other blocks over the groups, by `shares`, for a run of `Split.pairs`."""
        own = np.repeat(np.arange(len(shares), dtype=np.int64), shares.shape[1])
        sums = self._structure.predictor.row_sums(
            self.split.mixed, inputs, shares.ravel(), own, len(shares)
        )
        for groups, of_groups in (
            () if self.is_plain else self.groups.gradients(coefficients, self.threads)
        ):
            sums += shares[:, groups] @ of_groups
        return sums
