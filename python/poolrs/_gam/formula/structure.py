"""All that a model needs to turn a person into a row. It holds nobody's data."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..._base.crossing import Block
from ..._base.text import show_range
from ..._base.validation import BoolArray, FloatArray, IntArray
from ..._core import Predictor
from ..._inputs.dates import DAYS_IN_YEAR, date_texts
from ..._inputs.variables import Variable
from ..families import Family
from .combinations import Combinations
from .covariates import Covariate
from .groupings import Grouping
from .parser import Formula
from .ranges import Gap, OwnRanges
from .terms import Term, View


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


class Empty(NamedTuple):
    """What a model with empty groups keeps beside its blocks. See `empty.py`."""

    whole: "Structure"
    """The same model, with no column omitted for them."""
    usual: float
    """The size of the other groups' results."""
    passed_over: dict[str, str]
    """For each column whose first level is empty, and so not its reference: that level."""


@dataclass(frozen=True, eq=False)
class Structure:
    """A formula laid out in blocks. Its inputs are the formula's covariates, in their order."""

    formula: Formula
    family: Family
    extents: dict[str, Extent]
    blocks: tuple[Block, ...]
    parts: tuple[Part, ...]
    """The formula's fixed terms that are estimated, and the categories that its smooths imply."""
    dates: dict[str, str] = field(default_factory=dict)
    """The columns of dates, whether used whole or in part, and the order they were written in."""
    groupings: tuple[Grouping, ...] = ()
    """One for each random effect."""
    incomplete: tuple[Combinations, ...] = ()
    """For each interaction that lacks some combinations of categories, those that it has."""
    ranges: tuple[OwnRanges, ...] = ()
    """For each curve by group, if some group covers less than the study's range."""
    codes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The number that stood for each level, where a column's levels are a file's value labels."""
    gaps: tuple[Gap, ...] = ()
    """What `ranges` are for curves whose ends meet."""
    empty: Empty | None = None

    @cached_property
    def held(self) -> list[int]:
        """The blocks that each hold an empty group. They come last."""
        blocks = enumerate(self.blocks)
        return [at for at, block in blocks if block.prior == "known" and not block.factors]

    @property
    def level_columns(self) -> IntArray:
        """The coefficients that are free for a level of some category."""
        is_level = [block.prior == "flat" and bool(block.categories) for block in self.blocks]
        return np.flatnonzero(np.repeat(is_level, np.diff(self.starts)))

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
        """The columns that have a curve which is known only within their range."""
        return {each.column for term in self.formula.terms for each in term.bounded}

    @cached_property
    def categorical(self) -> set[str]:
        """The columns that hold categories."""
        return {name for name, extent in self.extents.items() if extent.levels is not None}

    @cached_property
    def linear_parts(self) -> list[Part]:
        """The parts whose coefficients are reported."""
        return [part for part in self.parts if not part.term.is_smooth]

    def interactions_of(self, term: Term) -> list[Part]:
        """List the linear parts that are a product of a linear term and something more."""
        return [part for part in self.linear_parts if set(term.margins) < set(part.term.margins)]

    def stands_alone(self, term: Term) -> bool:
        """Say whether a term is one slope or one column's categories, and is in no interaction."""
        return not term.is_smooth and len(term.margins) == 1 and not self.interactions_of(term)

    @property
    def hypotheses(self) -> list[tuple[int, ...]]:
        """The blocks that are zero if each term is absent, and if it is straight."""
        return [each for part in self.parts for each in (self.tested(part), part.bends)]

    def tested(self, part: Part) -> tuple[int, ...]:
        """List the blocks that are zero if a term has no effect.

        A linear term's own would say only that it has none at the reference of those it interacts
        with. So its interactions are tested with it.
        """
        own = {self.covariates.index(each) for each in part.term.margins}
        return part.blocks + tuple(
            place
            for other in ([] if part.term.is_smooth else self.interactions_of(part.term))
            for place in other.blocks
            if own <= self.blocks[place].inputs
            and all(each.first for each in self.blocks[place].categories if each.input in own)
        )

    @property
    def leading_term(self) -> Term | None:
        """The first smooth, or else the first term with all that it interacts with."""
        terms = [term for term in self.formula.terms if term.is_estimated]
        if smooths := [term for term in terms if term.is_smooth]:
            return smooths[0]
        related = [term for term in terms if set(terms[0].margins) <= set(term.margins)]
        return max(related, key=lambda term: len(term.margins), default=None)

    def view(self, term: Term | None) -> View:
        """Say how a term is shown. With none, it is the overall mean."""
        return View() if term is None else term.view(self.categorical)

    def variable(self, name: str) -> Variable:
        """Return a column without its values, to code and decode others."""
        if name not in self._variables:
            levels = self.extents[name].levels if name in self.extents else None
            known = levels, self.codes.get(name), self.dates.get(name)
            self._variables[name] = Variable(name, np.empty(0), *known)
        return self._variables[name]

    @cached_property
    def _variables(self) -> dict[str, Variable]:
        return {}

    def inputs(self, values: Mapping[str, FloatArray]) -> list[FloatArray]:
        """Turn coded columns into the core's inputs. An absent column's input is empty."""
        return [each.apply(values.get(each.column, np.empty(0))) for each in self.covariates]

    def unit(self, covariate: Covariate) -> float:
        """Return the rise in a number's input that effects are given for. A date's is a year."""
        return DAYS_IN_YEAR if covariate.column in self.dates else 1.0

    def zero(self, covariate: Covariate) -> float:
        """Return the input at which a number has no part in a product. A date's is mid-study."""
        _, low, high = self.extents[covariate.column]
        return float(math.floor((low + high) / 2)) if covariate.column in self.dates else 0.0

    def is_observed(self, values: Mapping[str, FloatArray], size: int) -> BoolArray:
        """Mark the rows whose categories somebody has together, wherever a term needs that."""
        found = np.ones(size, dtype=bool)
        for table in self.incomplete:
            if len(set(table.columns) & set(values)) > 1:
                found &= table.of(values).locate(values) >= 0
        return found

    def show(self, name: str, value: float) -> str:
        """Write one coded value of a column."""
        if name in self.dates:
            return date_texts(np.array([value]))[0]
        return f"{value:g}" if (levels := self.extents[name].levels) is None else levels[int(value)]

    def show_range(self, name: str, low: float, high: float) -> str:
        """Write a range of numbers or of dates."""
        if name in self.dates:
            return " to ".join(date_texts(np.array([low, high])))
        return show_range(float(low), float(high))

    def show_group(self, values: Mapping[str, FloatArray], row: int) -> str:
        """Write one row of some categories, as in "sex is 'f' and region is '2'"."""
        return " and ".join(
            f"{name} is {self.show(name, each[row])!r}" for name, each in values.items()
        )

    def copies(self, block: Block) -> list[dict[int, int]]:
        """List each copy's level in each of a block's categories, by the category's input."""
        if not block.categories:
            return [{}]
        shape = [each.end - each.first for each in block.categories]
        kept = np.delete(np.arange(math.prod(shape)), block.omitted)
        return [
            {each.input: each.first + at for each, at in zip(block.categories, row, strict=True)}
            for row in np.transpose(np.unravel_index(kept, shape)).tolist()
        ]

    def labels(self, place: int) -> list[str]:
        """Name the coefficients of a block that has no curve, as in "age:sex[m]"."""
        block, owner = self.blocks[place], self._owner(place)
        margins = owner.margins if owner else self.covariates
        order = [at for at in map(self.covariates.index, margins) if at in block.inputs]

        def label(at: int, levels: dict[int, int]) -> str:
            margin, name = self.covariates[at], self.covariates[at].column
            return f"{name}[{self.show(name, levels[at])}]" if at in levels else str(margin)

        return [
            ":".join(label(at, levels) for at in order) or "the overall level"
            for levels in self.copies(block)
        ]

    def name_coefficient(self, column: int) -> str:
        """Name a coefficient that has a flat prior, for a message."""
        place = bisect_right(self.starts, column) - 1
        label, owner = self.labels(place)[column - self.starts[place]], self._owner(place)
        return f"{label} in {owner}" if owner and owner.is_smooth else label

    def _owner(self, place: int) -> Term | None:
        return next((part.term for part in self.parts if place in part.blocks), None)
