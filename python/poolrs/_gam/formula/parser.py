"""Parsing a formula. It is read as text, and never run as code.

formula     = name "~" sum
sum         = product {"+" product}
product     = interaction {"*" interaction}
interaction = atom {":" atom}
atom        = "1" | covariate | smooth | offset | "(" sum ")" | "(1 |" groups ")"
"""

import math
import re
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from ..._base.errors import PoolrsError
from ..._inputs.date_parts import DATE_PARTS, DatePart
from ..._tables.header import fold
from . import advice
from .covariates import FUNCTIONS, Covariate
from .terms import Linear, Offset, RandomEffect, Smooth, Term
from .tokens import Tokens

MAX_TERMS = 40
_MAX_LENGTH = 10_000
_MAX_DEPTH = 20
_MAX_MARGINS = 6
_WORD = re.compile(r"`[^`]*`|[\w.]+")


@dataclass(frozen=True)
class Formula:
    """A parsed formula, in which each column has one spelling."""

    text: str
    response: str
    terms: tuple[Term, ...]
    """All but the random effects."""
    random: tuple[RandomEffect, ...] = ()
    date_parts: tuple[DatePart, ...] = ()
    references: tuple[tuple[str, str], ...] = ()
    """Each column whose reference level is named, with that level."""
    textual: tuple[str, ...] = ()
    """The columns that stand both in C() and bare, which agree only if they hold text."""
    has_respellings: bool = False
    """Whether two of its names differ only in letter case or spacing."""

    @property
    def all_terms(self) -> list[Term]:
        """The fixed terms, and then the random ones."""
        return [*self.terms, *self.random]

    @cached_property
    def covariates(self) -> list[Covariate]:
        """Each distinct covariate of `terms`, in order of appearance."""
        return list(dict.fromkeys(each for term in self.terms for each in term.margins))

    @cached_property
    def fixed_columns(self) -> list[str]:
        """The columns of `terms`."""
        return list(dict.fromkeys(each.column for each in self.covariates))

    @cached_property
    def columns(self) -> list[str]:
        """Each column of the model. A part of a date is one."""
        grouping = [each.column for term in self.random for each in term.covariates]
        return list(dict.fromkeys(self.fixed_columns + grouping))

    @cached_property
    def label_columns(self) -> list[str]:
        """The columns that only random effects use, whose values are labels of any type."""
        return self.columns[len(self.fixed_columns) :]

    @cached_property
    def sources(self) -> list[str]:
        """The columns of a table that those come from."""
        return self.sources_of(self.columns)

    @cached_property
    def categorical(self) -> list[str]:
        """The columns that it says are categories."""
        return [
            each.column for each in self.covariates if each.function == "C"
        ] + self.label_columns

    @cached_property
    def numeric(self) -> list[str]:
        """The columns that it says are numbers, or dates."""
        return [each.column for term in self.terms for each in term.numbers]

    @cached_property
    def dates(self) -> list[str]:
        """The columns of a table that it says are dates."""
        return list(dict.fromkeys(part.source for part in self.date_parts))

    def sources_of(self, columns: Iterable[str]) -> list[str]:
        """List the columns of a table that some of the model's come from."""
        sources = {str(part): part.source for part in self.date_parts}
        return list(dict.fromkeys(sources.get(name, name) for name in columns))

    def as_read(self, columns: Iterable[str]) -> list[str]:
        """Leave the parts of dates, and the dates that they need, out of some columns."""
        made = {*map(str, self.date_parts), *self.dates}
        return [name for name in columns if name not in made]


def words_in(text: object) -> list[str]:
    """List all that might be the name of a column in a formula."""
    return [word.strip("`") for word in _WORD.findall(text)] if isinstance(text, str) else []


def parse(text: str, header: Collection[str] = (), *, needs_response: bool = True) -> Formula:
    """Read a formula, or say where it goes wrong.

    Names that differ only in letter case or spacing are one column, unless `header` has both.
    """
    if not isinstance(text, str) or len(text) > _MAX_LENGTH:
        raise PoolrsError(
            f"formula must be text of up to {_MAX_LENGTH:,} characters, such as {advice.EXAMPLE}, "
            f"not {text!r:.60}."
        )
    return _Parser(text, header).formula(needs_response)


class _Parser:
    def __init__(self, text: str, header: Collection[str]) -> None:
        self._tokens, self._header = Tokens(text), header
        self._spellings = {fold(name): name for name in header}
        self._typed: set[str] = set()
        self._date_parts: dict[DatePart, None] = {}
        self._references: dict[str, str] = {}
        self._written: list[Term] = []
        """The terms that stand by themselves, and were not made by multiplying others out."""

    def formula(self, needs_response: bool) -> Formula:
        tokens = self._tokens
        has_response = needs_response or (not tokens.accept("~") and tokens.has("~"))
        response = self._response() if has_response else ""
        terms = self._sum(0)
        if tokens.peek():
            tokens.fail("+ between two terms")
        _check_written(self._written)
        terms = [term for term in terms if not any(other.includes(term) for other in terms)]
        terms, textual = _one_form_each(terms, self._written)
        formula = Formula(
            tokens.text.strip(),
            response,
            tuple(term for term in terms if not isinstance(term, RandomEffect)),
            tuple(term for term in terms if isinstance(term, RandomEffect)),
            tuple(self._date_parts),
            tuple(self._references.items()),
            textual,
            len(set(map(fold, self._typed))) < len(self._typed),
        )
        if response in formula.sources:
            raise PoolrsError(f"{response} is on both sides of the formula. Remove one.")
        if clashes := self._typed & set(map(str, self._date_parts)):
            raise PoolrsError(f"`{min(clashes)}` is also the name of a part of a date. Rename it.")
        return formula

    def _response(self) -> str:
        tokens = self._tokens
        if function := tokens.function:
            is_logarithm = function.rpartition(".")[2].startswith(("log", "ln"))
            raise PoolrsError(advice.LOG_RESPONSE if is_logarithm else advice.RESPONSE)
        if tokens.peek() == "~":
            tokens.fail("the response", "Name the column of results before the ~.")
        response = self._name()
        is_sum = tokens.peek() in ("+", "/", "*", "|", "^", "**")
        tokens.expect("~", "~ after the response", advice.RESPONSE if is_sum else None)
        return response

    def _sum(self, depth: int) -> list[Term]:
        terms: list[Term] = []
        while True:
            terms += self._product(depth)
            if not self._tokens.accept("+"):
                return _distinct(terms)

    def _product(self, depth: int) -> list[Term]:
        terms = first = self._interaction(depth)
        while self._tokens.accept("*"):
            others = self._interaction(depth)
            terms = _distinct([*terms, *others, *_crossed(terms, others)])
            terms.sort(key=lambda term: len(term.margins))
        if depth == 0 and terms is first and len(terms) == 1:
            self._written += terms
        return terms

    def _interaction(self, depth: int) -> list[Term]:
        terms = self._atom(depth)
        while self._tokens.accept(":"):
            terms = _crossed(terms, self._atom(depth))
        return terms

    def _atom(self, depth: int) -> list[Term]:
        tokens = self._tokens
        if tokens.accept("1"):  # the intercept, which every model has
            return []
        if tokens.accept("s", "(") or tokens.accept("te", "("):
            return [self._smooth()]
        if tokens.accept("offset", "("):
            terms: list[Term] = [Offset((self._covariate(),))]
        elif not tokens.accept("("):
            return [Linear((self._covariate(),))]
        elif tokens.has_bar():
            terms = self._random_effects()
        elif depth < _MAX_DEPTH:
            terms = self._sum(depth + 1)
        else:
            tokens.fail(f"a term, since brackets may be {_MAX_DEPTH} deep at most")
        tokens.close()
        return terms

    def _random_effects(self) -> list[Term]:
        tokens = self._tokens
        if not (tokens.accept("1", "|") or tokens.accept("1", "||")):
            tokens.accept("1")
            tokens.fail("1 | and then the groups", advice.RANDOM_SLOPE)
        nested = [self._margins()]
        while tokens.accept("/"):
            nested.append(nested[-1] + self._margins())
        if tokens.peek() in ("+", "*"):
            tokens.fail("a closing bracket", "For crossed effects, write (1 | a) + (1 | b).")
        return _distinct(map(_random_effect, nested))

    def _margins(self) -> tuple[Covariate, ...]:
        margins = [self._covariate()]
        while self._tokens.accept(":"):
            margins.append(self._covariate())
        return tuple(margins)

    def _smooth(self) -> Term:
        tokens, covariates = self._tokens, [self._covariate()]
        by: tuple[Covariate, ...] = ()
        period, is_random = None, False
        while tokens.accept(","):
            if not by and tokens.accept("by", "="):
                by = self._margins()
                if tokens.peek() in ("*", "+"):
                    tokens.fail("a closing bracket", "For each combination, write by=a:b.")
            elif not period and tokens.accept("period", "="):
                period = self._period()
            elif tokens.accept("bs", "=", '"re"') or tokens.accept("bs", "=", "'re'"):
                is_random = True
            elif tokens.peek(1) == "=" or not tokens.is_at_name:
                option = tokens.peek() if tokens.is_at_name else "k"
                tokens.fail("by= or period=, the only options", advice.for_option(option))
            elif len(covariates) == 2:
                tokens.fail("by=, since a smooth has at most two covariates")
            else:
                covariates.append(self._covariate())
        if tokens.peek() in (":", "*"):
            tokens.fail("a closing bracket", advice.SMOOTH_INTERACTION)
        tokens.close()
        term = Smooth(tuple(covariates), by, period)
        if is_random and (len(term.margins) > 1 or period):
            raise PoolrsError(
                f'bs="re" takes one column and no other option, unlike {term}. For an effect of '
                f"each combination, write (1 | a:b). {advice.RANDOM_SLOPE}"
            )
        if period and len(covariates) > 1:
            raise PoolrsError(
                f"{term} is a surface, but period= is for a curve. Write s(day, period=365.25) + "
                "s(year), or s(day, by=C(year), period=365.25)."
            )
        return _random_effect(term.covariates) if is_random else _checked(term)

    def _period(self) -> float:
        try:
            period = float(self._tokens.peek())
        except ValueError:
            period = math.nan
        if not 0 < period < math.inf:
            self._tokens.fail("a positive number", "An example is s(day, period=365.25).")
        self._tokens.take()
        return period

    def _covariate(self) -> Covariate:
        tokens, function = self._tokens, self._tokens.function
        if function not in ("C", "relevel", *FUNCTIONS):
            return Covariate(self._column())
        tokens.accept(function, "(")
        column = self._column()
        if function in FUNCTIONS:
            fix = "Write log(x), log2(x), log10(x) or sqrt(x) of one column. For other arithmetic, "
            tokens.expect(")", "a closing bracket", fix + "add a column to the data.")
            return Covariate(column, function)
        if function == "relevel" or tokens.peek() == ",":
            level = self._reference(is_bare=function == "relevel")
            if self._references.setdefault(column, level) != level:
                raise PoolrsError(f"The formula names two reference levels of {column}. Keep one.")
        tokens.close()
        return Covariate(column, "C")

    def _reference(self, *, is_bare: bool) -> str:
        tokens = self._tokens
        fix = 'Coding is always against one reference level. To name it, write C(sex, ref="m").'
        tokens.expect(",", "a comma, and then the reference level", fix)
        is_patsy = tokens.accept("Treatment", "(")
        is_named = tokens.accept("ref", "=") or tokens.accept("reference", "=")
        sign = "-" * tokens.accept("-")
        is_quoted = len(tokens.peek()) > 1 and tokens.peek()[0] in "'\""
        is_plain = tokens.peek()[:1].isdigit() or tokens.peek().lower() in ("true", "false")
        if not ((is_quoted or is_plain) and (is_bare or is_patsy or is_named)):
            tokens.fail("the reference level, in quotes unless it is a number", fix)
        level = tokens.take()
        if is_patsy:
            tokens.close()
        return level[1:-1] if is_quoted else sign + level

    def _column(self) -> str:
        tokens, function = self._tokens, self._tokens.function
        if function not in DATE_PARTS:
            return self._name()
        tokens.accept(function, "(")
        part = DatePart(function, self._name())
        tokens.close()
        self._date_parts[part] = None
        return str(part)

    def _name(self) -> str:
        tokens, name = self._tokens, self._tokens.peek().strip("`")
        if tokens.function:
            tokens.fail("a column's name", advice.for_function(name))
        if not tokens.is_at_name or not fold(name):
            tokens.fail("a column's name")
        tokens.take()
        self._typed.add(name)
        return name if name in self._header else self._spellings.setdefault(fold(name), name)


def _random_effect(margins: tuple[Covariate, ...]) -> Term:
    for each in margins:
        if each.needs_numbers:
            raise PoolrsError(f"A random effect needs labels, not {each}. Write {each.column}.")
    return _checked(RandomEffect(tuple(Covariate(each.column) for each in margins)))


def _crossed(terms: list[Term], others: list[Term]) -> list[Term]:
    """Multiply two sums out."""
    if not (terms and others):
        raise PoolrsError("The intercept, 1, cannot be in an interaction. Leave it out.")
    for term in (term for term in terms + others if not isinstance(term, Linear)):
        fix = advice.SMOOTH_INTERACTION if term.is_smooth else "Add it as a term of its own."
        raise PoolrsError(f"{term} cannot be in an interaction. {fix}")
    products = [term.covariates + other.covariates for other in others for term in terms]
    if len(products) > 1:  # as in R, (a + b):(a + c) has a, and not a:a
        products = [tuple(dict.fromkeys(each)) for each in products]
    return _distinct(_checked(Linear(each)) for each in products)


def _checked(term: Term) -> Term:
    if len({each.column for each in term.margins}) < len(term.margins):
        fix = " For a curve, write s(x)." * isinstance(term, Linear)
        raise PoolrsError(f"{term} uses one column twice. Give different columns.{fix}")
    if len(term.margins) > _MAX_MARGINS:
        raise PoolrsError(f"{term} has more than {_MAX_MARGINS} columns. Leave some out.")
    return term


def _distinct(terms: Iterable[Term]) -> list[Term]:
    distinct: dict[Hashable, Term] = {}
    for term in terms:
        distinct.setdefault(term.key, term)
    if len(distinct) > MAX_TERMS:
        raise PoolrsError(
            f"The formula has {len(distinct):,} terms, but at most {MAX_TERMS} are allowed. Leave "
            "some out."
        )
    return list(distinct.values())


def _check_written(terms: list[Term]) -> None:
    for place, term in enumerate(terms):
        if term.key in [other.key for other in terms[:place]]:
            raise PoolrsError(f"The formula has {term} twice. Remove one.")
        for other in (other for other in terms if term.includes(other)):
            raise PoolrsError(f"{term} already includes a straight line in {other}. Remove one.")


def _one_form_each(terms: list[Term], written: list[Term]) -> tuple[list[Term], tuple[str, ...]]:
    """Drop the C() of a column that also stands bare, and list those columns."""
    fixed = [term for term in terms if not isinstance(term, RandomEffect)]
    named = {each.column for term in fixed for each in term.margins if each.function == "C"}
    both = {each.column for term in fixed for each in term.margins if each.function != "C"} & named

    def bare(margins: tuple[Covariate, ...]) -> tuple[Covariate, ...]:
        return tuple(Covariate(each.column) if each.column in both else each for each in margins)

    def rewritten(term: Term) -> Term:
        term = replace(term, covariates=bare(term.covariates))
        return replace(term, by=bare(term.by)) if isinstance(term, Smooth) else term

    clashes = both & {each.column for term in fixed for each in term.numbers}
    if clashes or len(_distinct(map(rewritten, written))) < len(written):
        raise mixed_forms(min(clashes or both))
    return _distinct(map(rewritten, terms)), tuple(sorted(both))


def mixed_forms(column: str) -> PoolrsError:
    """Make the error for a column that would be both a number and categories."""
    return PoolrsError(
        f"The formula has {column} both inside and outside C(). Write C({column}) throughout, or "
        "copy the column under another name."
    )
