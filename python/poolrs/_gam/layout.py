"""From a formula's terms to the blocks of its model matrix.

A smooth is a straight line, which has a flat prior, plus a curve that has no line in it. A surface
is a smooth in each covariate, the product of their lines, and a curve in both. `by` multiplies
each of those blocks. Terms that need the same block share it.
"""

from collections import Counter
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._base.crossing import Axis, Block, Category, Factor
from .._base.errors import PoolrsError, warn
from .._base.validation import FloatArray
from .._core import place_nodes
from .._inputs.variables import Variable
from .family import Family
from .formula import Covariate, Formula, Term
from .structure import Extent, Part, Structure, as_input

MAX_LEVELS = 200
MAX_CURVES = 30
MAX_COEFFICIENTS = 1500
_NODES = {1: 36, 2: 9}
"""The nodes across the bulk of a covariate, for a curve in one and in two."""


class _Piece(NamedTuple):
    """A block, before its nodes and scales are known."""

    axes: frozenset[Covariate] = frozenset()
    factors: frozenset[Covariate] = frozenset()
    category: Covariate | None = None


def lay_out(formula: Formula, family: Family, people: list[Variable], threads: int) -> Structure:
    """Check the terms against the columns of the people who inform the fit, and make the blocks."""
    extents = {
        each.name: Extent(each.levels, float(each.values.min()), float(each.values.max()))
        for each in people
    }
    values = {each.name: each.values for each in people}
    _check_columns(formula, extents, values)

    def is_categorical(covariate: Covariate) -> bool:
        return extents[covariate.column].levels is not None

    terms = list(formula.terms)
    for term in formula.terms:
        levels = term.by and is_categorical(term.by) and Term((term.by,))
        if levels and levels not in terms:
            terms.append(levels)
    # A block that several terms need belongs to the simplest.
    owners: dict[_Piece, Term | None] = {_Piece(): None}
    for term in sorted(terms, key=lambda term: (len(term.uses), term.is_smooth)):
        for piece in _pieces(term, is_categorical(term.uses[-1])):
            owners.setdefault(piece, term)
    # A line that two blocks would both span gets one of its own, and they hold the differences.
    for factors, count in Counter(piece.factors for piece in owners if not piece.axes).items():
        if count > 1:
            owners.setdefault(_Piece(factors=factors), None)

    pieces = sorted(owners, key=lambda piece: (bool(piece.axes), owners[piece] is not None))
    curves = sum(
        len(extents[piece.category.column].levels or ()) if piece.category else 1
        for piece in pieces
        if piece.axes
    )
    _check_limit(curves, MAX_CURVES, "curves", "Use fewer smooths, or fewer categories in by=.")
    builder = _Builder(formula, extents, values, threads)
    blocks = tuple(builder.block(piece, owners) for piece in pieces)
    size = sum(block.size for block in blocks)
    _check_limit(size, MAX_COEFFICIENTS, "coefficients", "Use fewer terms, or merge categories.")

    def part(term: Term) -> Part:
        own = [place for place, piece in enumerate(pieces) if owners[piece] == term]
        is_bent = [
            bool(piece.axes) or len(piece.factors & set(term.covariates)) > 1 for piece in pieces
        ]
        return Part(term, tuple(own), tuple(place for place in own if is_bent[place]))

    return Structure(formula, family, extents, blocks, tuple(map(part, terms)))


def _pieces(term: Term, ends_in_category: bool) -> list[_Piece]:
    last = term.uses[-1]
    by = _Piece(category=last) if ends_in_category else _Piece(factors=frozenset([last]))
    if not term.is_smooth:
        return [by]
    by = by if term.by else _Piece()
    subsets = [frozenset(some) for count in (1, 2) for some in combinations(term.covariates, count)]
    lines = [by._replace(factors=by.factors | some) for some in subsets]
    return [by, *lines, *(by._replace(axes=some) for some in subsets)]


class _Builder:
    def __init__(
        self,
        formula: Formula,
        extents: dict[str, Extent],
        values: dict[str, FloatArray],
        threads: int,
    ) -> None:
        self._order, self._extents, self._threads = formula.covariates, extents, threads
        self._inputs = {each: as_input(each, values[each.column]) for each in self._order}

    def block(self, piece: _Piece, owners: dict[_Piece, Term | None]) -> Block:
        owner, category = owners[piece], None
        if piece.category:
            has_reference = not piece.axes and _Piece(factors=piece.factors) in owners
            count = len(self._extents[piece.category.column].levels or ())
            category = Category(self._order.index(piece.category), int(has_reference), count)
        # A varying coefficient multiplies the number itself, whose zero has a meaning.
        uncentred = owner.by if owner and (piece.axes or len(piece.factors) > 1) else None
        return Block(
            tuple(
                self._axis(each, _NODES[len(piece.axes)])
                for each in self._order
                if each in piece.axes
            ),
            tuple(
                self._factor(each, each != uncentred)
                for each in self._order
                if each in piece.factors
            ),
            category,
        )

    def _axis(self, covariate: Covariate, count: int) -> Axis:
        nodes = place_nodes(self._inputs[covariate], count, self._threads)
        return Axis(self._order.index(covariate), tuple(nodes))

    def _factor(self, covariate: Covariate, is_centred: bool) -> Factor:
        values = self._inputs[covariate]
        centre = float(values.mean()) if is_centred else 0.0
        return Factor(self._order.index(covariate), centre, float(np.abs(values - centre).mean()))


def _check_limit(count: int, limit: int, noun: str, fix: str) -> None:
    if count > limit:
        raise PoolrsError(f"The model needs {count:,} {noun}, but the limit is {limit:,}. {fix}")


def _check_columns(
    formula: Formula, extents: dict[str, Extent], values: dict[str, FloatArray]
) -> None:
    for name, (levels, low, high) in extents.items():
        if low == high:
            raise PoolrsError(f"{name} is the same for everyone. Leave it out of the formula.")
        if max(-low, high) > 1e100 or high - low < 1e-100:
            raise PoolrsError(f"{name} runs from {low:g} to {high:g}. Give it in other units.")
        fix = "Merge categories, or give a numeric column as numbers."
        _check_limit(len(levels or ()), MAX_LEVELS, f"categories of {name}", fix)
    for term in formula.terms:
        for covariate in term.uses:
            name, (levels, low, high) = covariate.column, extents[covariate.column]
            is_curved = term.is_smooth and covariate != term.by
            if levels is not None and (is_curved or covariate.function == "log"):
                raise PoolrsError(
                    f"{term} needs numbers, but {name} holds categories, such as {levels[0]!r}. "
                    f"Write {name} by itself, or after by= in a smooth of something else."
                )
            if is_curved and not ((values[name] > low) & (values[name] < high)).any():
                raise PoolrsError(
                    f"{term} needs at least 3 distinct values of {name}, but there are 2. Write "
                    f"{name} without s()."
                )
        if term.by and not term.by.function and extents[term.by.column].levels is None:
            _warn_if_coded(term, values[term.by.column], formula)


def _warn_if_coded(term: Term, values: FloatArray, formula: Formula) -> None:
    is_full = term._replace(by=None) in formula.terms and np.ptp(values) == 1
    is_coded = np.ptp(values) < 10 and np.all(values == values.round())
    if is_coded and not is_full and len(np.unique(values)) <= 6:
        warn(
            f"{term} takes {term.by} as an amount that multiplies one curve, but it has only a "
            f"few whole values. For a curve in each group, write by=C({term.by}).",
            UserWarning,
        )
