"""All that a model needs to turn a person into a row. It holds nobody's data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from .._base.crossing import Axis, Block, Category, Factor
from .._base.errors import PoolrsError
from .._base.validation import FloatArray, choice, integer, number
from .._core import Predictor
from .._store.columns import texts
from .family import FAMILIES, Family
from .formula import Covariate, Formula, Term


class Extent(NamedTuple):
    """The values that a column has in the study."""

    levels: tuple[str, ...] | None
    low: float
    high: float


class Part(NamedTuple):
    """A term, with the positions of its blocks."""

    term: Term
    blocks: tuple[int, ...]
    bends: tuple[int, ...]
    """The blocks that a straight line would not have."""


@dataclass(frozen=True, eq=False)
class Structure:
    """A formula laid out in blocks. Its inputs are the formula's covariates, in their order."""

    formula: Formula
    family: Family
    extents: dict[str, Extent]
    blocks: tuple[Block, ...]
    parts: tuple[Part, ...]
    """The formula's terms, and the categories that its smooths imply."""

    @cached_property
    def predictor(self) -> Predictor:
        """The blocks, in the core."""
        return Predictor(self.blocks, len(self.covariates))

    @cached_property
    def covariates(self) -> list[Covariate]:
        """What each input is."""
        return self.formula.covariates

    @cached_property
    def starts(self) -> list[int]:
        """Each block's first coefficient, and then their number."""
        return [0, *accumulate(block.size for block in self.blocks)]

    @cached_property
    def smoothed(self) -> set[str]:
        """The columns that have a curve, which is known only within their range."""
        return {
            each.column for term in self.formula.terms if term.is_smooth for each in term.covariates
        }

    @cached_property
    def bounded_by_core(self) -> set[str]:
        """Those of them that need no check, since the core gives NaN beyond a curve's nodes."""
        return self.smoothed - {each.column for each in self.covariates if each.function}

    def inputs(self, values: Mapping[str, FloatArray]) -> list[FloatArray]:
        """Turn coded columns into the core's inputs. An absent column's input is empty."""
        return [as_input(each, values.get(each.column, np.empty(0))) for each in self.covariates]

    def labels(self, block: Block) -> list[str]:
        """Name the coefficients of a block that has no curve."""
        names = [str(self.covariates[factor.input]) for factor in block.factors]
        if block.category is None:
            return [" times ".join(names) or "the overall level"]
        column = self.covariates[block.category.input].column
        levels = (self.extents[column].levels or ())[block.category.first :]
        return [" for ".join([*names[:1], f"{column}[{level}]"]) for level in levels]

    def describe(self) -> dict[str, Any]:
        """Put it in a form that JSON can hold."""
        return {
            "formula": self.formula.text,
            "response": self.formula.response,
            "formula_terms": self.formula.terms,
            "family": self.family.name,
            "extents": self.extents,
            "blocks": self.blocks,
            "parts": self.parts,
        }


def as_input(covariate: Covariate, values: FloatArray) -> FloatArray:
    """Apply a covariate's function."""
    if covariate.function != "log":
        return np.require(values, np.float64, ["C", "A"])
    if (values <= 0).any():
        raise PoolrsError(
            f"{covariate} needs positive values, but {covariate.column} is "
            f"{values[values <= 0][0]:g} for someone. Correct it, or use the column without log()."
        )
    return np.log(values)


def read_structure(model: Any) -> Structure:
    """Check what `Structure.describe` gave."""
    text, response = texts([model["formula"], model["response"]])
    formula = Formula(text, response, tuple(map(_read_term, model["formula_terms"])))
    extents = {name: _read_extent(*model["extents"][name]) for name in formula.columns}
    blocks = tuple(_read_block(*block) for block in model["blocks"])

    def positions(listed: Sequence[Any]) -> tuple[int, ...]:
        return tuple(integer(each, "a block", 0, len(blocks) - 1) for each in listed)

    parts = tuple(
        Part(_read_term(term), positions(own), positions(bends))
        for term, own, bends in model["parts"]
    )
    family = FAMILIES[choice(model["family"], "family", FAMILIES)]
    structure = Structure(formula, family, extents, blocks, parts)
    if not {each for part in parts for each in part.term.uses} <= set(formula.covariates):
        raise ValueError("a term is not in its formula")
    structure.predictor  # noqa: B018  The core checks the blocks.
    return structure


def _read_term(stored: Any) -> Term:
    def covariate(pair: Any) -> Covariate:
        return Covariate(texts([pair[0]])[0], choice(pair[1], "a function", ("", "log", "C")))

    covariates, is_smooth, by = stored
    return Term(tuple(map(covariate, covariates)), bool(is_smooth), by and covariate(by))


def _read_extent(levels: Any, low: Any, high: Any) -> Extent:
    low = number(low, "a range's start", lambda _: True, "a number")
    high = number(high, "a range's end", lambda end: end >= low, "at least its start")
    return Extent(None if levels is None else texts(levels), low, high)


def _read_block(axes: Any, factors: Any, category: Any) -> Block:
    return Block(
        tuple(Axis(place, tuple(nodes)) for place, nodes in axes),
        tuple(Factor(*factor) for factor in factors),
        category and Category(*category),
    )
