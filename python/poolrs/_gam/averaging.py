"""A model's mean at some points, averaged over the study's people in the columns left out.

Only the blocks that mix given columns with left-out ones must be evaluated for each point and each
person. Even there, people with the same values are one group, for which the other blocks add up to
a single offset. That is exact for both links, since exp(a + b) is exp(a) exp(b).
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.batches import require_memory
from .._base.validation import FloatArray, IntArray, plural
from .._inputs import labels as _labels
from .points import Points
from .structure import Structure

_CELLS = 1 << 20
"""The most numbers in a working table."""


class People(NamedTuple):
    """The people whom the study stands for."""

    values: dict[str, FloatArray]
    weights: FloatArray


class Groups:
    """People in groups, and each group's mean of some blocks on the scale of the predictor."""

    def __init__(
        self,
        structure: Structure,
        people: People,
        keys: Sequence[FloatArray],
        blocks: Sequence[int],
    ) -> None:
        self._structure, self._blocks = structure, blocks
        self._inputs, self._weights = structure.inputs(people.values), people.weights
        self.codes: IntArray = np.zeros(len(people.weights), dtype=np.int64)
        for key in keys:
            codes, distinct = _labels.encode(key, "a column")
            self.codes, _ = _labels.encode(self.codes * len(distinct) + codes, "a column")
        self.totals = np.bincount(self.codes, people.weights)
        self.members = np.empty(len(self.totals), dtype=np.int64)
        """One person of each group."""
        self.members[self.codes] = np.arange(len(self.codes))

    def _means(self, coefficients: FloatArray, threads: int) -> tuple[FloatArray, FloatArray]:
        eta = self._structure.predictor.evaluate(
            self._blocks, self._inputs, len(self.codes), coefficients, threads
        )
        means = self._structure.family.mean(eta)
        return means, np.bincount(self.codes, self._weights * means) / self.totals

    def values(self, coefficients: FloatArray, threads: int) -> FloatArray:
        """Return the link of each group's mean."""
        return np.asarray(self._structure.family.link(self._means(coefficients, threads)[1]))

    def gradients(
        self, coefficients: FloatArray, threads: int
    ) -> Iterator[tuple[slice, FloatArray]]:
        """Yield the derivatives of those values, with a row for each of a run of groups."""
        slope = self._structure.family.slope
        means, of_groups = self._means(coefficients, threads)
        shares = self._weights * slope(means) / (self.totals * slope(of_groups))[self.codes]
        step = 16 * _CELLS // len(coefficients)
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


class Split:
    """A model's blocks, by whether their columns are given, left out, or both."""

    def __init__(self, structure: Structure, given: Collection[str]) -> None:
        self.structure = structure
        uses = [
            {structure.covariates[place].column for place in block.inputs}
            for block in structure.blocks
        ]
        self.given = [place for place, used in enumerate(uses) if used <= set(given)]
        self.free = [place for place, used in enumerate(uses) if used and used.isdisjoint(given)]
        self.mixed = [place for place in range(len(uses)) if place not in self.given + self.free]
        self.mixed_columns = sorted(
            {name for place in self.mixed for name in uses[place]} - set(given)
        )

    def values(
        self, points: Points, background: Background, coefficients: FloatArray, threads: int
    ) -> FloatArray:
        """Return the link of the mean at each point."""
        structure, family = self.structure, self.structure.family
        inputs = structure.inputs(points.values)
        eta = structure.predictor.evaluate(self.given, inputs, points.size, coefficients, threads)
        if not self.mixed:
            eta += background.offsets[0]
            return eta
        for rows, _, means in self.pairs(points, background, coefficients, threads):
            eta[rows] += family.link((means * background.shares).sum(axis=1))
        return eta

    def pairs(
        self, points: Points, background: Background, coefficients: FloatArray, threads: int
    ) -> Iterator[tuple[slice, list[FloatArray], FloatArray]]:
        """Yield a run of points, the inputs of each with each group, and those pairs' means."""
        count = len(background.shares)
        step = max(_CELLS // count, 1)
        for first in range(0, points.size, step):
            rows, size = slice(first, first + step), min(step, points.size - first)
            paired = {
                name: np.repeat(values[rows], count) for name, values in points.values.items()
            }
            paired.update(
                (name, np.tile(values, size)) for name, values in background.values.items()
            )
            inputs = self.structure.inputs(paired)
            eta = self.structure.predictor.evaluate(
                self.mixed, inputs, size * count, coefficients, threads
            )
            yield (
                rows,
                inputs,
                self.structure.family.mean(eta.reshape(size, count) + background.offsets),
            )


class Average:
    """The link of the mean at some points, as a function of the coefficients."""

    def __init__(self, structure: Structure, people: People, points: Points, threads: int) -> None:
        self._split, self._people = Split(structure, points.values), people
        self._structure, self._points, self._threads = structure, points, threads

    @cached_property
    def _groups(self) -> Groups:
        keys = [self._people.values[name] for name in self._split.mixed_columns]
        return Groups(self._structure, self._people, keys, self._split.free)

    def background(self, coefficients: FloatArray) -> Background:
        """Reduce the people to their groups."""
        if not self._split.free and not self._split.mixed:
            return Background({}, np.ones(1), np.zeros(1))
        groups = self._groups
        return Background(
            {name: self._people.values[name][groups.members] for name in self._split.mixed_columns},
            groups.totals / groups.totals.sum(),
            groups.values(coefficients, self._threads),
        )

    def values(self, coefficients: FloatArray) -> FloatArray:
        """Return a value for each point."""
        return self._split.values(
            self._points, self.background(coefficients), coefficients, self._threads
        )

    def gradients(self, coefficients: FloatArray) -> FloatArray:
        """Return each value's derivatives with respect to the coefficients."""
        split, points, structure = self._split, self._points, self._structure
        require_memory(
            24 * points.size * len(coefficients),
            f"Limits at {plural(points.size, 'point')}",
            "Give fewer points.",
        )
        row_sums, slope = structure.predictor.row_sums, structure.family.slope
        places = np.arange(points.size, dtype=np.int64)
        gradients = row_sums(
            split.given, structure.inputs(points.values), np.ones(points.size), places, points.size
        )
        if not split.free and not split.mixed:
            return gradients
        background = self.background(coefficients)
        for rows, inputs, means in split.pairs(points, background, coefficients, self._threads):
            shares = background.shares * slope(means) / slope(means @ background.shares)[:, None]
            own = np.repeat(places[: len(means)], means.shape[1])
            gradients[rows] += row_sums(split.mixed, inputs, shares.ravel(), own, len(means))
            for groups, of_groups in self._groups.gradients(coefficients, self._threads):
                gradients[rows] += shares[:, groups] @ of_groups
        return gradients
