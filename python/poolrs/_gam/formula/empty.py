"""The layout of a model that has empty groups.

A group is *empty* if its likeliest mean is at an end of its range: zero where nothing was detected,
and the top where every pool is positive or over its limit. No coefficient can reach that. So a
known block holds its predictor far out, and the columns that only it could identify are omitted.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.crossing import Block, Category
from ..._base.rank import dependent_columns
from ..._base.validation import BoolArray, FloatArray, IntArray
from .coding import copy_positions
from .structure import Empty, Part, Structure

FAR = 40.0
"""A predictor this far from the usual ones gives a mean that a double cannot add to theirs."""
_HELD = {1: -2 * FAR, -1: 4 * FAR}
"""One member at the top decides a pool's result, so the top prevails where groups overlap."""
_SPARE_ROWS = 20


class EmptyGroup(NamedTuple):
    """A combination of categories, and which end its mean is at."""

    levels: tuple[tuple[int, int], ...]
    """Each category's input and level. With none, the group is everyone."""
    side: int
    """As for a censored result: 1 if its mean is zero, and -1 if it is at the top."""

    @classmethod
    def of(cls, block: Block) -> "EmptyGroup":
        """Read one of `Structure.held`."""
        levels = tuple((each.input, each.first) for each in block.categories)
        return cls(levels, 1 if block.value < 0 else -1)

    @property
    def block(self) -> Block:
        """The block that holds it."""
        categories = tuple(Category(at, level, level + 1) for at, level in self.levels)
        return Block(categories=categories, prior="known", value=_HELD[self.side])

    def members(self, inputs: Sequence[FloatArray]) -> BoolArray:
        """Mark its rows."""
        return np.asarray(np.all([inputs[at] == level for at, level in self.levels], axis=0))

    def named(self, structure: Structure) -> dict[str, FloatArray]:
        """Give its levels as one point."""
        covariates = structure.covariates
        return {covariates[at].column: np.array([float(level)]) for at, level in self.levels}


def empty_groups(structure: Structure) -> list[EmptyGroup]:
    """List a model's empty groups, in the order of their coefficients, which come last."""
    return [EmptyGroup.of(structure.blocks[place]) for place in structure.held]


def is_all_empty(structure: Structure) -> bool:
    """Say whether the whole study is one empty group."""
    return any(not group.levels for group in empty_groups(structure))


def free_groupings(structure: Structure) -> list[tuple[int, ...]]:
    """List the finest sets of categories, by their inputs, whose groups each have a free mean."""
    found = {
        tuple(each.input for each in block.categories): None
        for block in structure.blocks
        if block.prior == "flat" and block.categories and not block.factors
    }
    return [own for own in found if not any(set(own) < set(other) for other in found)]


def hold(
    whole: Structure,
    groups: Sequence[EmptyGroup],
    before: Sequence[FloatArray],
    after: Sequence[FloatArray],
    empty: Empty,
) -> Structure:
    """Hold some groups. The inputs are of the people who inform the fit, before and after that."""
    whole = replace(whole, blocks=(*whole.blocks, *(group.block for group in groups)))
    lost = sorted(set(null_vectors(whole, after)) - set(null_vectors(whole, before)))
    is_level = np.repeat([not block.factors for block in whole.blocks], np.diff(whole.starts))
    if is_level[lost].sum() > len(groups):
        lost = []  # the groups were the only link between others, which the fit will refuse
    blocks = {}
    for place, block in enumerate(whole.blocks):
        kept = _kept(block)
        if block.prior == "smooth" and block.categories:
            kept = np.intersect1d(kept, copy_positions(block.categories, dict(enumerate(after))))
        elif block.prior == "flat" and block.categories:
            kept = kept[~np.isin(whole.starts[place] + np.arange(len(kept)), lost)]
        if len(kept):
            omitted = np.delete(np.arange(block.copies + len(block.omitted)), kept)
            blocks[place] = block._replace(omitted=tuple(omitted.tolist()))
    places = {old: new for new, old in enumerate(blocks)}
    parts = tuple(
        Part(term, *(tuple(places[at] for at in own if at in places) for own in lists))
        for term, *lists in whole.parts
    )
    return replace(
        whole, blocks=tuple(blocks.values()), parts=parts, empty=empty._replace(whole=whole)
    )


def _kept(block: Block) -> IntArray:
    count = math.prod(each.end - each.first for each in block.categories)
    return np.delete(np.arange(count, dtype=np.int64), block.omitted)


def null_vectors(structure: Structure, inputs: Sequence[FloatArray]) -> Mapping[int, FloatArray]:
    """Find the flat columns that earlier ones determine in some rows.

    Each comes with a change of the coefficients that moves none of those rows' predictors.
    """
    flat = [place for place, block in enumerate(structure.blocks) if block.prior == "flat"]
    # Random sums of the rows have the rank of them all.
    count, rng = len(inputs[0]), np.random.default_rng(0)
    size = 2 * structure.starts[len(flat)] + _SPARE_ROWS
    design = sum(
        structure.predictor.row_sums(
            flat, list(inputs), rng.normal(size=count), rng.integers(size, size=count), size
        )
        for _ in range(4)
    )
    design, found = np.asarray(design), {}
    for column, others in dependent_columns(design[:, : structure.starts[len(flat)]]):
        found[column] = -1.0 * (np.arange(design.shape[1]) == column)
        found[column][others] = np.linalg.lstsq(design[:, others], design[:, column], None)[0]
    return found


def places_in_whole(structure: Structure, whole: Structure) -> IntArray:
    """Return each coefficient's position in the layout that omits nothing for an empty group."""
    starts = {
        block._replace(omitted=()): (start, _kept(block))
        for block, start in zip(whole.blocks, whole.starts, strict=False)
    }
    places = []
    for block in structure.blocks:
        (start, kept), size = starts[block._replace(omitted=())], block.size // block.copies
        firsts = start + size * np.searchsorted(kept, _kept(block))
        places.append(np.add.outer(firsts, np.arange(size)).ravel())
    return np.concatenate(places)


def check_held(structure: Structure) -> None:
    """Check that a stored model and its whole layout belong together."""
    whole = structure.empty.whole if structure.empty else structure
    known = {block._replace(omitted=()) for block in whole.blocks}
    last = tuple(group.block for group in empty_groups(structure))
    is_sound = (
        last and structure.blocks[-len(last) :] == last and whole.extents == structure.extents
    )
    if not (is_sound and known.issuperset(each._replace(omitted=()) for each in structure.blocks)):
        raise ValueError("its empty groups are malformed")
