"""From a formula's terms to the blocks of its model matrix.

Terms that need the same block share it.
"""

from collections import Counter

import numpy as np

from ..._base.crossing import Axis, Block, Category, Factor
from ..._base.errors import PoolrsError
from ..._base.validation import FloatArray
from ..._core import place_nodes
from ..._inputs.variables import Variable
from ..families import Family
from .covariates import Covariate
from .parser import Formula
from .structure import Extent, Part, Structure
from .terms import Piece, Term

MAX_LEVELS = 200
MAX_CURVES = 30
MAX_COEFFICIENTS = 1500
_LARGEST = 1e100
"""Squares and products of such numbers are still finite."""
_NODES = {1: 36, 2: 9}
"""The nodes across the bulk of a covariate, for a curve in one and in two."""


def lay_out(formula: Formula, family: Family, people: list[Variable], threads: int) -> Structure:
    """Check the terms against the columns of the people who inform the fit, and make the blocks."""
    extents = {
        each.name: Extent(each.levels, float(each.values.min()), float(each.values.max()))
        for each in people
    }
    values = {each.name: each.values for each in people}
    _check_columns(extents)
    for term in formula.terms:
        term.check({each.name: each for each in people}, formula.terms)
    categorical = {each.name for each in people if each.levels is not None}
    implied = [each for term in formula.terms for each in term.implied(categorical)]
    terms = list(dict.fromkeys([*formula.terms, *implied]))
    # A block that several terms need belongs to the simplest.
    owners: dict[Piece, Term | None] = {Piece(): None}
    for term in sorted(terms, key=lambda term: (len(term.margins), term.is_smooth)):
        for piece in (*term.null_space(categorical), *term.penalised(categorical)):
            owners.setdefault(piece, term)
    # A line that two blocks would both span gets one of its own, and they hold the differences.
    for factors, count in Counter(piece.factors for piece in owners if not piece.axes).items():
        if count > 1:
            owners.setdefault(Piece(factors=factors), None)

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
        return Part(term, tuple(own), tuple(at for at in own if term.bends(pieces[at])))

    return Structure(formula, family, extents, blocks, tuple(map(part, terms)))


class _Builder:
    def __init__(
        self,
        formula: Formula,
        extents: dict[str, Extent],
        values: dict[str, FloatArray],
        threads: int,
    ) -> None:
        self._order, self._extents, self._threads = formula.covariates, extents, threads
        self._inputs = {each: each.apply(values[each.column]) for each in self._order}

    def block(self, piece: Piece, owners: dict[Piece, Term | None]) -> Block:
        owner, category = owners[piece], None
        if piece.category:
            has_reference = not piece.axes and Piece(factors=piece.factors) in owners
            count = len(self._extents[piece.category.column].levels or ())
            category = Category(self._order.index(piece.category), int(has_reference), count)
        return Block(
            tuple(
                self._axis(each, _NODES[len(piece.axes)])
                for each in self._order
                if each in piece.axes
            ),
            tuple(
                self._factor(each, owner is None or owner.is_centred(each, piece))
                for each in self._order
                if each in piece.factors
            ),
            (category,) if category else (),
            "smooth" if piece.axes else "flat",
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


def _check_columns(extents: dict[str, Extent]) -> None:
    for name, (levels, low, high) in extents.items():
        if low == high:
            raise PoolrsError(f"{name} is the same for everyone. Leave it out of the formula.")
        if max(-low, high) > _LARGEST or high - low < 1 / _LARGEST:
            raise PoolrsError(f"{name} runs from {low:g} to {high:g}. Give it in other units.")
        fix = "Merge categories, or give a numeric column as numbers."
        _check_limit(len(levels or ()), MAX_LEVELS, f"categories of {name}", fix)
