"""An estimate as an average of a few parts, each linear in the coefficients.

A limit from the likelihood may lie far from the fit, where a gradient no longer describes an
average. So the people in it are put in classes whose predictors move together. See
`rust/core/src/gam/limits/target.rs`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.validation import BoolArray, FloatArray, IntArray
from ..._core import classes
from ..formula.structure import Structure
from ..solve.solved import Solved, remembered
from .averaging import Average, Background, Groups
from .points import Points
from .random import Effects, level_errors
from .support import shared_range

_CLASSES, _FEWEST_CLASSES, _DRAWS = 32, 4, 8
_ROWS = 1 << 12
"""The rows of the model matrix that are held at once."""
_HIGHEST, _LEAST_ROOM = 1.0, 1.5
"""A predictor that gives a prevalence of 93%, and the rise that any class is allowed."""
_LEAST_LEFT = 0.8
"""The share of an estimate that must be within its curves' own ranges, to fold in the rest."""
_APART = 10.0
"""An error that gives an empty group a class of its own."""


class Parts(NamedTuple):
    """Those of some estimates."""

    rows: FloatArray
    """Of the model matrix."""
    shares: FloatArray
    rooms: FloatArray
    """How far each one's predictor can rise before that no longer raises the estimate."""
    owners: IntArray
    """Each part's estimate."""

    @classmethod
    def linear(cls, gradients: FloatArray) -> "Parts":
        """Give each estimate one part."""
        count = len(gradients)
        return cls(
            gradients, np.ones(count), np.full(count, np.inf), np.arange(count, dtype=np.int64)
        )

    @classmethod
    def joined(cls, each: Sequence["Parts"]) -> "Parts":
        """Put some together."""
        return cls._make(map(np.concatenate, zip(*each, strict=True)))

    def times(self, factors: FloatArray) -> "Parts":
        """Multiply each estimate by a number."""
        return self._replace(shares=self.shares * factors[self.owners])

    def less(self, other: "Parts") -> "Parts":
        """Subtract one estimate from each."""
        return self.joined([self, other._replace(shares=-other.shares)])

    def take(self, chosen: IntArray) -> "Parts":
        """Keep some estimates, by their ascending positions."""
        kept = np.isin(self.owners, chosen)
        owners = np.searchsorted(chosen, self.owners[kept])
        return Parts(self.rows[kept], self.shares[kept], self.rooms[kept], owners)


PartsOf = Callable[[IntArray], Parts]
"""Finds the parts of some estimates, by their positions. Most estimates never need them."""


def parts_at(solved: Solved, points: Points, *, in_ratio: bool = False) -> Parts:
    """Split the mean at each of some points.

    `in_ratio` says that it is divided by a mean over the same people, in which most of them cancel.
    """
    structure, coefficients = solved.structure, solved.solution.coefficients
    average, link = Average(solved, points, solved.threads, coefficients), solved.family.link
    effects = average.random and average.random.at(points.values, points.size)
    split, own = average.split, average.given_rows() + _named_rows(solved, effects)
    if average.is_plain or (in_ratio and not split.mixed):
        return Parts.linear(own)
    groups, values = _classes_beside(average, solved.fitted)
    offsets, count = groups.values(coefficients, solved.threads), len(groups.totals)
    background, found = Background(values, groups.totals / groups.totals.sum(), offsets), []
    free = np.vstack([rows for _, rows in groups.gradients(coefficients, solved.threads)])
    for run, inputs, etas in split.pairs(points, background, coefficients, solved.threads):
        places = np.arange(etas.size, dtype=np.int64)
        rows = structure.predictor.row_sums(
            split.mixed, inputs, np.ones(etas.size), places, etas.size
        )
        rows += (own[run, None] + free).reshape(rows.shape)
        shares = split.shares(points, run, background) * link.slope(link.mean(etas))
        shares /= shares.sum(axis=1, keepdims=True)
        is_beyond = _beyond_ranges(
            structure, points.take(np.arange(points.size)[run]), values, count
        )
        rows, shares = _folded(rows.reshape(*shares.shape, -1), shares, is_beyond)
        owners = np.repeat(np.arange(points.size, dtype=np.int64)[run], count)
        rooms = _rooms(solved, etas.ravel(), owners)
        found.append(Parts(rows.reshape(etas.size, -1), shares.ravel(), rooms, owners))
    return Parts.joined(found)


def _rooms(solved: Solved, etas: FloatArray, owners: IntArray) -> FloatArray:
    """Keep one class whose pools are all positive from taking an average to the top."""
    is_bounded = solved.family.has_outcomes & (np.bincount(owners)[owners] > 1)
    return np.where(is_bounded, np.fmax(_HIGHEST - etas, _LEAST_ROOM), np.inf)


def _beyond_ranges(
    structure: Structure, points: Points, values: dict[str, FloatArray], count: int
) -> BoolArray:
    """Mark the classes that, at each point, are beyond the range of their group's own curve."""
    paired = {name: np.repeat(each, count) for name, each in points.values.items()}
    paired.update((name, np.tile(each, points.size)) for name, each in values.items())
    found = np.zeros(points.size * count, dtype=bool)
    for ranges in (each for each in structure.ranges if each.column in paired):
        low, high = shared_range(ranges, paired, len(found))
        found |= (paired[ranges.column] < low) | (paired[ranges.column] > high)
    return found.reshape(-1, count)


def _folded(
    rows: FloatArray, shares: FloatArray, is_beyond: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Let some small parts count only by their gradients, as a share of each of the others.

    No pool bounds a curve that only runs on, so it alone would take any average to the top.
    """
    lost = shares * (is_beyond & (np.sum(shares * ~is_beyond, axis=1, keepdims=True) > _LEAST_LEFT))
    if not lost.any():
        return rows, shares
    left = np.sum(shares - lost, axis=1, keepdims=True)
    return left[..., None] * rows + lost[:, None] @ rows, (shares - lost) / left


def parts_of_groups(solved: Solved, groups: Groups, effects: Effects | None) -> Parts:
    """Split the mean of each group of the study's own people. `effects` are the groups'."""
    structure, people, link = solved.structure, solved.data.people, solved.family.link
    blocks = range(len(structure.blocks))
    errors = _errors(solved.fitted, blocks)
    centres = [
        np.bincount(groups.codes, people.weights * each) / groups.totals for each in errors.T
    ]
    own = classes(errors - np.transpose(centres)[groups.codes], _CLASSES)
    split = Groups(structure, people, [groups.codes.astype(float), own.astype(float)], blocks, link)
    etas, owners = (
        groups.etas(solved.solution.coefficients, solved.threads),
        groups.codes[split.members],
    )
    slopes = people.weights * np.maximum(link.slope(link.mean(etas)), np.finfo(float).tiny)
    shares = np.bincount(split.codes, slopes)
    rows = np.vstack([rows for _, rows in split.row_sums(slopes / shares[split.codes])])
    rows += _named_rows(solved, effects and effects.take(owners))
    rooms = _rooms(solved, np.bincount(split.codes, slopes * etas) / shares, owners)
    return Parts(rows, shares / np.bincount(owners, shares)[owners], rooms, owners)


def _named_rows(solved: Solved, effects: Effects | None) -> FloatArray | float:
    """Return how the effects of named levels move with the coefficients."""
    if effects is None or not (is_named := effects.levels >= 0).any():
        return 0.0
    return level_errors(solved.fitted).gradients(effects.levels, is_named.astype(np.float64))


@remembered
def _draws(solved: Solved) -> FloatArray:
    """Return a row for each of some draws of the coefficients' error.

    The normal numbers belong to people, by the rank of their fit, and not to coefficients. So the
    draws mean the same under any reference level, and in any order of the rows.
    """
    structure, people, size = solved.structure, solved.data.people, solved.structure.starts[-1]
    covariance = solved.solution.covariance[:size, :size].copy()
    held = [structure.starts[place] for place in structure.held]
    covariance[held, held] = _APART**2
    values, vectors = np.linalg.eigh(covariance)
    root, blocks = vectors * np.sqrt(np.maximum(values, 0)), range(len(structure.blocks))
    keys = [people.values[name] for name in structure.formula.fixed_columns]
    alike = Groups(structure, people, keys, blocks, solved.family.link)
    etas = alike.etas(solved.solution.coefficients, solved.threads)[alike.members]
    normals = np.random.default_rng(0).standard_normal((len(etas), _DRAWS))
    normals[np.argsort(etas)] = normals.copy()
    gram, scores, members = np.zeros((size, size)), np.zeros((size, _DRAWS)), alike.members
    for first in range(0, len(members), _ROWS):
        own = members[first : first + _ROWS]
        inputs = structure.inputs({name: each[own] for name, each in people.values.items()})
        places = np.arange(len(own), dtype=np.int64)
        rows = structure.predictor.row_sums(blocks, inputs, np.ones(len(own)), places, len(own))
        gram += rows.T @ rows
        scores += rows.T @ normals[first : first + _ROWS]
    values, vectors = np.linalg.eigh(root.T @ gram @ root)
    is_seen = values > 1e-12 * values.max()
    seen = root @ vectors[:, is_seen]
    return np.ascontiguousarray(((seen / np.sqrt(values[is_seen])) @ (seen.T @ scores)).T)


def _errors(solved: Solved, blocks: Sequence[int]) -> FloatArray:
    """Return a row for each person: what some blocks add to their error, in each draw."""
    structure, people = solved.structure, solved.data.people
    at = blocks, structure.inputs(people.values), len(people.weights)
    return np.column_stack(
        [structure.predictor.evaluate(*at, draw, solved.threads) for draw in _draws(solved)]
    )


@remembered
def _known_classes(_: Solved) -> dict[frozenset[str], tuple[Groups, dict[str, FloatArray]]]:
    return {}


def _classes_beside(average: Average, solved: Solved) -> tuple[Groups, dict[str, FloatArray]]:
    """Class the people by the columns that some points leave out.

    It also returns each class's value of those columns that share a block with the points' own.
    """
    known, given, split = _known_classes(solved), frozenset(average.points.values), average.split
    if given in known:
        return known[given]
    structure, people, keys = solved.structure, solved.data.people, []
    numeric = [name for name in split.mixed_columns if name not in structure.categorical]
    for name in split.mixed_columns:
        distinct, ranks = np.unique(people.values[name], return_inverse=True)
        bands = round(_CLASSES ** (1 / len(numeric))) if name in numeric else len(distinct)
        keys.append(1.0 * (ranks * bands // len(distinct)))
    if split.free:
        most = _FEWEST_CLASSES if keys else _CLASSES
        keys.append(1.0 * classes(_errors(solved, split.free), most))
    groups = Groups(structure, people, keys, split.free, solved.family.scale.link)
    values = {name: people.values[name][groups.members] for name in split.mixed_columns}
    for name in numeric:
        means = np.bincount(groups.codes, people.weights * people.values[name]) / groups.totals
        values[name] = np.clip(means, people.values[name].min(), people.values[name].max())
    return known.setdefault(given, (groups, values))
