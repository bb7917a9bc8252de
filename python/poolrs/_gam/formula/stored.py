"""A model's structure, to and from the description in a model file."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from ..._base.crossing import Axis, Block, Category, Factor
from ..._base.validation import choice, integer, number
from ..._inputs.date_parts import DATE_PARTS, DatePart
from ..._inputs.dates import DATE_ORDERS
from ..._store.columns import texts
from ..families import FAMILIES
from .combinations import Combinations
from .covariates import FUNCTIONS, Covariate
from .empty import check_held
from .groupings import Grouping
from .parser import Formula
from .ranges import Gap, OwnRanges
from .structure import Empty, Extent, Part, Structure
from .terms import KINDS, RandomEffect, Term


def describe_structure(structure: Structure) -> dict[str, Any]:
    """Put a structure in a form that JSON can hold."""
    formula, empty = structure.formula, structure.empty
    return {
        "formula": formula.text,
        "response": formula.response,
        "formula_terms": list(map(_describe_term, formula.terms)),
        "date_parts": formula.date_parts,
        "family": structure.family.name,
        "extents": structure.extents,
        "dates": structure.dates,
        "codes": structure.codes,
        "blocks": [block._asdict() for block in structure.blocks],
        "parts": [(_describe_term(term), *blocks) for term, *blocks in structure.parts],
        "groupings": [
            (each.levels.describe(), [pair.describe() for pair in each.nestings])
            for each in structure.groupings
        ],
        "incomplete": [table.describe() for table in structure.incomplete],
        "ranges": [each.describe() for each in structure.ranges],
        "empty": empty and [describe_structure(empty.whole), empty.usual, empty.passed_over],
        "gaps": [each.describe() for each in structure.gaps],
    }


def read_structure(model: Any) -> Structure:
    """Check what `describe_structure` gave, in this format or in format 2."""
    text, response = texts([model["formula"], model["response"]])
    known, dates = model["extents"], model.get("dates", {})
    groupings = tuple(_read_grouping(each, known) for each in model.get("groupings", ()))
    formula = Formula(
        text,
        response,
        tuple(map(_read_term, model["formula_terms"])),
        tuple(each.term for each in groupings),
        tuple(
            DatePart(choice(part, "a part of a date", DATE_PARTS), *texts([source]))
            for part, source in model.get("date_parts", ())
        ),
    )
    extents = {name: _read_extent(*known[name]) for name in formula.columns}
    blocks = tuple(map(_read_block, model["blocks"]))

    def positions(listed: Sequence[Any]) -> tuple[int, ...]:
        return tuple(integer(each, "a block", 0, len(blocks) - 1) for each in listed)

    structure = Structure(
        formula,
        FAMILIES[choice(model["family"], "family", FAMILIES)],
        extents,
        blocks,
        tuple(
            Part(_read_term(term), positions(own), positions(bends))
            for term, own, bends in model["parts"]
        ),
        {name: choice(each, "an order", DATE_ORDERS) for name, each in dates.items()},
        groupings,
        tuple(Combinations.read(table, extents) for table in model.get("incomplete", ())),
        tuple(OwnRanges.read(each, extents) for each in model.get("ranges", ())),
        {name: texts(codes) for name, codes in model.get("codes", {}).items()},
        tuple(Gap.read(each, extents) for each in model.get("gaps", ())),
        empty=_read_empty(*model["empty"]) if model.get("empty") else None,
    )
    if structure.empty:
        check_held(structure)
    if not {each for part in structure.parts for each in part.term.margins} <= {
        *formula.covariates
    }:
        raise ValueError("a term is not in its formula")
    structure.predictor  # noqa: B018  The core checks the blocks.
    return structure


def _read_empty(whole: Any, usual: Any, passed_over: Any) -> Empty:
    return Empty(
        read_structure({**whole, "empty": None}),
        number(usual, "the usual result", lambda each: each > 0, "positive"),
        dict(zip(passed_over, texts(list(passed_over.values())), strict=True)),
    )


def _describe_term(term: Term) -> dict[str, Any]:
    kind = next(name for name, each in KINDS.items() if type(term) is each)
    return {"kind": kind, **{each.name: getattr(term, each.name) for each in fields(term)}}


def _read_term(stored: Any) -> Term:
    if isinstance(stored, list):  # format 2
        covariates, is_smooth, by = stored
        kind = {"kind": "smooth", "by": [by] if by else []} if is_smooth else {"kind": "linear"}
        stored = {**kind, "covariates": covariates}
    given = dict(stored)
    build = KINDS[choice(given.pop("kind"), "a kind of term", KINDS)]
    return build(**{name: _read_field(value) for name, value in given.items()})


def _read_field(value: Any) -> Any:
    """Read some margins, a positive number, or nothing."""
    if not isinstance(value, list):
        return value and number(value, "a term's number", lambda each: each > 0, "positive")
    return tuple(
        Covariate(texts([column])[0], choice(function, "a function", ("", "C", *FUNCTIONS)))
        for column, function in value
    )


def _read_grouping(stored: Any, known: Any) -> Grouping:
    levels, nestings = stored
    table = Combinations.read(levels, known)
    pairs = tuple(Combinations.read(pair, known) for pair in nestings)
    if any(len(pair.columns) != 2 or len(pair.of(pair.columns[:1])) < len(pair) for pair in pairs):
        raise ValueError("a random effect's nesting is malformed")
    return Grouping(RandomEffect(tuple(map(Covariate, table.columns))), table, pairs)


def _read_extent(levels: Any, low: Any, high: Any) -> Extent:
    low = number(low, "a range's start", lambda _: True, "a number")
    high = number(high, "a range's end", lambda end: end >= low, "at least its start")
    return Extent(None if levels is None else texts(levels), low, high)


def _read_block(stored: Any) -> Block:
    if isinstance(stored, list):  # format 2
        axes, factors, category = stored
        stored = Block(axes, factors, (category,) * bool(category), "smooth" if axes else "flat")
    block = stored if isinstance(stored, Block) else Block(**stored)
    return block._replace(
        axes=tuple(Axis(place, tuple(nodes), *rest) for place, nodes, *rest in block.axes),
        factors=tuple(Factor(*factor) for factor in block.factors),
        categories=tuple(Category(*category) for category in block.categories),
        omitted=tuple(block.omitted),
    )
