"""All that a model needs to turn a person into a row. It holds nobody's data."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ..._base.crossing import Axis, Block, Category, Factor
from ..._base.validation import FloatArray, choice, integer, number
from ..._core import Predictor
from ..._store.columns import texts
from ..families import FAMILIES, Family
from .covariates import Covariate
from .parser import Formula
from .terms import Linear, Smooth, Term, View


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

    @cached_property
    def categorical(self) -> set[str]:
        """The columns that hold categories."""
        return {name for name, extent in self.extents.items() if extent.levels is not None}

    @property
    def hypotheses(self) -> list[tuple[int, ...]]:
        """The blocks that are zero if each term is absent, and if it is straight."""
        return [blocks for part in self.parts for blocks in (part.blocks, part.bends)]

    @property
    def leading_term(self) -> Term | None:
        """The first smooth, or else the first term."""
        terms = self.formula.terms
        return next((term for term in terms if term.is_smooth), terms[0] if terms else None)

    def view(self, term: Term | None) -> View:
        """Say how a term is shown. With none, it is the overall mean."""
        return View() if term is None else term.view(self.categorical)

    def inputs(self, values: Mapping[str, FloatArray]) -> list[FloatArray]:
        """Turn coded columns into the core's inputs. An absent column's input is empty."""
        return [each.apply(values.get(each.column, np.empty(0))) for each in self.covariates]

    def labels(self, block: Block) -> list[str]:
        """Name the coefficients of a block that has no curve."""
        names = [str(self.covariates[factor.input]) for factor in block.factors]
        if not block.categories:
            return [" times ".join(names) or "the overall level"]
        column = self.covariates[block.categories[0].input].column
        levels = (self.extents[column].levels or ())[block.categories[0].first :]
        return [" for ".join([*names[:1], f"{column}[{level}]"]) for level in levels]

    def name_coefficient(self, column: int) -> str:
        """Name a coefficient that has a flat prior, for a message."""
        place = bisect_right(self.starts, column) - 1
        owners = [part.term for part in self.parts if place in part.blocks and part.term.is_smooth]
        label = self.labels(self.blocks[place])[column - self.starts[place]]
        return f"{label} in {owners[0]}" if owners else label

    def describe(self) -> dict[str, Any]:
        """Put it in a form that JSON can hold."""
        return {
            "formula": self.formula.text,
            "response": self.formula.response,
            "formula_terms": list(map(_describe_term, self.formula.terms)),
            "family": self.family.name,
            "extents": self.extents,
            "blocks": [
                ([axis[:2] for axis in each.axes], each.factors, next(iter(each.categories), None))
                for each in self.blocks
            ],
            "parts": [(_describe_term(term), *blocks) for term, *blocks in self.parts],
        }


def _describe_term(term: Term) -> Any:
    return term.covariates, term.is_smooth, term.by if isinstance(term, Smooth) else None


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
    if not {each for part in parts for each in part.term.margins} <= set(formula.covariates):
        raise ValueError("a term is not in its formula")
    structure.predictor  # noqa: B018  The core checks the blocks.
    return structure


def _read_term(stored: Any) -> Term:
    def covariate(pair: Any) -> Covariate:
        return Covariate(texts([pair[0]])[0], choice(pair[1], "a function", ("", "log", "C")))

    covariates, is_smooth, by = stored
    margins = tuple(map(covariate, covariates))
    return Smooth(margins, by and covariate(by)) if is_smooth else Linear(margins)


def _read_extent(levels: Any, low: Any, high: Any) -> Extent:
    low = number(low, "a range's start", lambda _: True, "a number")
    high = number(high, "a range's end", lambda end: end >= low, "at least its start")
    return Extent(None if levels is None else texts(levels), low, high)


def _read_block(axes: Any, factors: Any, category: Any) -> Block:
    return Block(
        tuple(Axis(place, tuple(nodes)) for place, nodes in axes),
        tuple(Factor(*factor) for factor in factors),
        (Category(*category),) if category else (),
        "smooth" if axes else "flat",
    )
