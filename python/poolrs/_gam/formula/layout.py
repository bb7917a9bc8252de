"""From a formula's terms to the blocks of its model matrix."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._base.batches import require_room
from ..._base.crossing import Axis, Block, Category, Factor
from ..._base.errors import PoolrsError
from ..._base.validation import FloatArray
from ..._core import place_nodes
from ..._inputs.variables import Variable
from ..families import Family
from .coding import Coded, centred, code, copy_positions, identified
from .combinations import Combinations
from .covariates import Covariate
from .groupings import find_groupings
from .parser import Formula
from .ranges import find_gaps, find_ranges, widest_gap
from .structure import Extent, Part, Structure
from .terms import Term

Repeats: TypeAlias = NDArray[np.uint32] | None
"""How often to take each row, which is at least once. None if that is just once."""

MAX_LEVELS = 200
MAX_CURVES = 30
MAX_COEFFICIENTS = 1500
_MAX_COMBINATIONS = 1_000_000
"""Of one term's categories, whether or not anybody has them."""
_LARGEST = 1e100
"""Squares and products of such numbers are still finite."""
_SORTING_BYTES = 140
_NODES = {1: 36, 2: 9}
"""The nodes across the bulk of a covariate, for a curve in one and in two."""
_WIDEST_OFFSET = 20
"""On a logarithmic scale this is a factor of 500 million, so the logarithm was forgotten."""


def lay_out(
    formula: Formula,
    family: Family,
    people: list[Variable],
    threads: int,
    dates: dict[str, str],
    repeats: Repeats = None,
) -> Structure:
    """Check the terms against the columns of the people who inform the fit, and make the blocks.

    `dates` has the order in which each column of dates was written.
    """
    columns = {each.name: each for each in people}
    values = {each.name: each.values for each in people}
    extents = {
        each.name: Extent(each.levels, float(each.values.min()), float(each.values.max()))
        for each in people
    }
    draft = Structure(formula, family, extents, (), (), dates)
    groupings = find_groupings(formula.random, values)
    _check_columns(draft)
    for term in (*formula.terms, *formula.random):
        term.check(columns, formula.terms)
    _check_offsets(draft, values)

    terms = {term.key: term for term in formula.terms}
    for term in (each for given in formula.terms for each in given.implied(draft.categorical)):
        terms.setdefault(term.key, term)
    model = code(list(terms.values()), draft.categorical)
    builder = _Builder(draft, model, values, repeats, threads)
    kept = [(coded, block) for coded in model if (block := builder.block(coded)).size]
    blocks = tuple(block for _, block in kept)
    curves = sum(block.copies for block in blocks if block.axes)
    _check_count(curves, MAX_CURVES, "curves", "Use fewer smooths, or fewer categories in by=.")
    _check_size(sum(block.size for block in blocks))

    def part(term: Term) -> Part:
        own = [place for place, (coded, _) in enumerate(kept) if coded.owner == term]
        return Part(term, tuple(own), tuple(at for at in own if term.bends(kept[at][0].piece)))

    return replace(
        draft,
        blocks=blocks,
        parts=tuple(part(term) for term in terms.values() if term.is_estimated),
        groupings=groupings,
        incomplete=builder.incomplete,
        ranges=find_ranges(formula.terms, draft.categorical, values, repeats),
        gaps=find_gaps(formula.terms, draft.categorical, values),
        codes={each.name: each.codes for each in people if each.codes},
    )


class _Builder:
    def __init__(
        self,
        draft: Structure,
        model: Sequence[Coded],
        values: dict[str, FloatArray],
        repeats: Repeats,
        threads: int,
    ) -> None:
        self._draft, self._model, self._repeats, self._threads = draft, model, repeats, threads
        self._order, self._inputs = draft.covariates, draft.inputs(values)
        self._tables: dict[frozenset[Covariate], Combinations] = {}
        """The combinations that somebody has, for each set of categories that lacks some."""
        for margins in {each.piece.categories: None for each in model}:
            names = [each.column for each in self._order if each in margins]
            count = math.prod(len(draft.extents[name].levels or ()) for name in names)
            fix = "Merge categories, or make it a random effect."
            _check_count(count, _MAX_COMBINATIONS, f"combinations of {':'.join(names)}", fix)
            if len(names) > 1 and len(table := Combinations.among(values, names)) < count:
                _check_size(len(table))
                self._tables[margins] = table

    @property
    def incomplete(self) -> tuple[Combinations, ...]:
        tables = self._tables
        return tuple(tables[own] for own in tables if not any(own < other for other in tables))

    def block(self, coded: Coded) -> Block:
        piece, about_mean = coded.piece, centred(coded, self._model)
        places = list(enumerate(self._order))
        block = Block(
            tuple(self._axis(at, coded) for at, each in places if each in piece.axes),
            tuple(
                Factor(at, 0.0, 1.0) if piece.prior == "known" else self._factor(at, about_mean)
                for at, each in places
                if each in piece.factors
            ),
            self._categories(coded),
            piece.prior,
            value=float(piece.prior == "known"),
        )
        is_whole = piece.categories not in self._tables
        return block if is_whole else block._replace(omitted=self._omitted(coded, block.copies))

    def _categories(self, coded: Coded) -> tuple[Category, ...]:
        extents = self._draft.extents
        return tuple(
            Category(at, int(each not in coded.full), len(extents[each.column].levels or ()))
            for at, each in enumerate(self._order)
            if each in coded.piece.categories
        )

    def _omitted(self, coded: Coded, count: int) -> tuple[int, ...]:
        piece, table = coded.piece, self._tables[coded.piece.categories]
        levels = {
            at: table.values[each.column]
            for at, each in enumerate(self._order)
            if each in piece.categories
        }
        lower = [
            copy_positions(self._categories(other), levels)
            for other in self._model
            if other.piece._replace(categories=piece.categories) == piece
            and other.piece.categories < piece.categories
            and piece.prior == "flat"
        ]
        kept = identified(copy_positions(self._categories(coded), levels), lower)
        return tuple(np.delete(np.arange(count), kept).tolist())

    def _axis(self, place: int, coded: Coded) -> Axis:
        values, count = self._inputs[place], _NODES[len(coded.piece.axes)]
        require_room(_SORTING_BYTES * len(values))
        if (period := coded.piece.period) is None:
            return Axis(place, tuple(place_nodes(values, count, self._threads, self._repeats)))
        nodes = _cyclic_nodes(values, period, count, self._threads, self._repeats)
        return Axis(place, nodes, is_cyclic=True)

    def _factor(self, place: int, about_mean: frozenset[Covariate]) -> Factor:
        covariate, values = self._order[place], self._inputs[place]
        mean = partial(np.average, weights=self._repeats)
        centre = float(mean(values)) if covariate in about_mean else self._draft.zero(covariate)
        return Factor(place, centre, float(mean(np.abs(values - centre))))


def _cyclic_nodes(
    values: FloatArray, period: float, count: int, threads: int, repeats: Repeats
) -> tuple[float, ...]:
    """Place nodes from the end of the longest part of the cycle that has no data, and across it."""
    first = sum(widest_gap(values, period))
    wrapped: Any = np.round(np.mod((values - first) / period, 1), 8) % 1
    nodes = np.array(place_nodes(wrapped, count, threads, repeats))
    if len(nodes) > 3 and 1 - nodes[-1] < (nodes[-1] - nodes[-2]) / 2:
        nodes = nodes[:-1]
    # The gap gets nodes at half of the density that data all round the cycle would give.
    steps = max(round((1 - nodes[-1]) * count / 2), 1)
    nodes = np.append(nodes, np.linspace(nodes[-1], 1, steps + 1)[1:])
    return tuple((first + period * nodes).tolist())


def _check_count(count: int, most: int, noun: str, fix: str) -> None:
    if count > most:
        raise PoolrsError(
            f"The model needs {count:,} {noun}, but at most {most:,} are allowed. {fix}"
        )


def _check_size(count: int) -> None:
    _check_count(count, MAX_COEFFICIENTS, "coefficients", "Use fewer terms, or merge categories.")


def _check_columns(draft: Structure) -> None:
    terms = draft.formula.terms
    estimated = {each.column for term in terms if term.is_estimated for each in term.margins}
    for name in draft.formula.fixed_columns:
        levels, low, high = draft.extents[name]
        if low == high and name in estimated:
            raise PoolrsError(f"{name} is the same for everyone. Leave it out of the formula.")
        if max(-low, high) > _LARGEST or 0 < high - low < 1 / _LARGEST:
            raise PoolrsError(f"{name} runs from {low:g} to {high:g}. Give it in other units.")
        fix = (
            "Merge categories, or give a numeric column as numbers. For sites and the like, write "
            f"(1 | {name})."
        )
        _check_count(len(levels or ()), MAX_LEVELS, f"categories of {name}", fix)


def _check_offsets(draft: Structure, values: Mapping[str, FloatArray]) -> None:
    for term in (term for term in draft.formula.terms if not term.is_estimated):
        (covariate,) = term.covariates
        inputs = covariate.apply(values[covariate.column])
        is_wide = not covariate.is_logarithm and np.ptp(inputs) > _WIDEST_OFFSET
        if is_wide and draft.family.scale.multiplies:
            raise PoolrsError(
                f"{term} would multiply each mean by exp({covariate}), which runs from "
                f"exp({inputs.min():.3g}) to exp({inputs.max():.3g}). For a mean in proportion to "
                f"{covariate.column}, write offset(log({covariate.column}))."
            )
