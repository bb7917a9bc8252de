"""Parsing a formula. It is read as text, and never run as code."""

import re
from typing import NamedTuple, NoReturn

from ..._base.errors import PoolrsError
from ..._tables.header import fold
from .covariates import Covariate
from .terms import Linear, Smooth, Term

MAX_TERMS = 40
_MAX_LENGTH = 10_000
_TOKEN = re.compile(r"\s*(`[^`]*`|[\w.]+|\S)")
_NAME = re.compile(r"`[^`]*`|[\w.]*[^\W\d][\w.]*")
_EXAMPLE = '"pcb ~ s(age, by=sex) + log(bmi) + C(region)"'
_ADVICE = {
    **dict.fromkeys(
        "*:", "For an interaction, write s(age, by=sex) or s(age, bmi), or add a column for it."
    ),
    "-": "Terms are only added. Put a name that has a hyphen in backticks, as in `pcb-153`.",
    "`": "Close the backtick.",
    "|": "For pools that share a site or a plate, pass cluster=.",
}


class Formula(NamedTuple):
    """A parsed formula, in which each column has one spelling."""

    text: str
    response: str
    terms: tuple[Term, ...]

    @property
    def covariates(self) -> list[Covariate]:
        """Each distinct covariate, in order of appearance."""
        return list(dict.fromkeys(each for term in self.terms for each in term.margins))

    @property
    def columns(self) -> list[str]:
        """Each column on the right-hand side."""
        return list(dict.fromkeys(each.column for each in self.covariates))

    @property
    def categorical(self) -> list[str]:
        """The columns that it says are categories."""
        return [each.column for each in self.covariates if each.function == "C"]

    @property
    def numeric(self) -> list[str]:
        """The columns that it says are numbers."""
        curved = [each for term in self.terms if term.is_smooth for each in term.covariates]
        return [each.column for each in self.covariates if each.needs_numbers or each in curved]


def parse(text: str) -> Formula:
    """Read a formula, or say where it goes wrong."""
    if not isinstance(text, str) or len(text) > _MAX_LENGTH:
        raise PoolrsError(
            f"formula must be text of up to {_MAX_LENGTH:,} characters, such as {_EXAMPLE}, not "
            f"{text!r:.60}."
        )
    formula = _Parser(text).formula()
    if len(formula.terms) > MAX_TERMS:
        raise PoolrsError(
            f"The formula has {len(formula.terms):,} terms, but the limit is {MAX_TERMS}. Leave "
            "some out."
        )
    _check_terms(formula)
    return formula


class _Parser:
    def __init__(self, text: str) -> None:
        self._text, self._tokens, self._at = text, list(_TOKEN.finditer(text)), 0
        self._spellings: dict[str, str] = {}

    def formula(self) -> Formula:
        if self._calls("log"):
            raise PoolrsError(
                "Do not take the logarithm of pooled results: it is not the mean of the members' "
                "logarithms. Write the column's name alone. The default family, 'concentration', "
                "puts each person on the log scale."
            )
        response = self._name()
        self._expect("~", "~ after the response")
        terms = [self._term()]
        while self._accept("+"):
            terms.append(self._term())
        if self._peek():
            self._fail("+ between two terms")
        return Formula(self._text.strip(), response, tuple(term for term in terms if term))

    def _term(self) -> Term | None:
        if self._accept("1"):  # the intercept, which every model has
            return None
        if not self._calls("s"):
            return Linear((self._covariate(),))
        covariates, by = [self._covariate()], None
        while by is None and self._accept(","):
            if self._peek(1) == "=":
                self._expect("by", "by=, the only option, since the smoothing is chosen for you")
                self._at += 1
                by = self._covariate()
            elif len(covariates) == 2:
                self._fail("by=, since a smooth has at most two covariates")
            else:
                covariates.append(self._covariate())
        self._expect(")", "a closing bracket")
        return Smooth(tuple(covariates), by)

    def _covariate(self) -> Covariate:
        for function in ("log", "C"):
            if self._calls(function):
                covariate = Covariate(self._name(), function)
                self._expect(")", "a closing bracket")
                return covariate
        return Covariate(self._name())

    def _name(self) -> str:
        if self._peek(1) == "(" and _NAME.fullmatch(self._peek()):
            self._fail("a column's name. The only functions are s(), C() and log() of a column")
        name = self._peek().strip("`")
        if not _NAME.fullmatch(self._peek()) or not fold(name):
            self._fail("a column's name")
        self._at += 1
        return self._spellings.setdefault(fold(name), name)

    def _peek(self, ahead: int = 0) -> str:
        at = self._at + ahead
        return self._tokens[at][1] if at < len(self._tokens) else ""

    def _accept(self, token: str) -> bool:
        found = self._peek() == token
        self._at += found
        return found

    def _calls(self, function: str) -> bool:
        found = (self._peek(), self._peek(1)) == (function, "(")
        self._at += 2 * found
        return found

    def _expect(self, token: str, what: str) -> None:
        if not self._accept(token):
            self._fail(what)

    def _fail(self, expected: str) -> NoReturn:
        token = self._peek()
        found = (
            f"has {token!r:.40} at character {self._tokens[self._at].start(1) + 1}"
            if token
            else "ends"
        )
        advice = _ADVICE.get(
            token, f"An example is {_EXAMPLE}. Put a name with spaces or signs in backticks."
        )
        raise PoolrsError(
            f"The formula {self._text!r:.200} {found}, where it needs {expected}. {advice}"
        )


def _check_terms(formula: Formula) -> None:
    if formula.response in formula.columns:
        raise PoolrsError(f"{formula.response} is on both sides of the formula. Remove one.")
    seen = set()
    for term in formula.terms:
        key = type(term), frozenset(term.covariates), frozenset(term.margins)
        if key in seen:
            raise PoolrsError(f"The formula has {term} twice. Remove one.")
        seen.add(key)
        if len({each.column for each in term.margins}) < len(term.margins):
            raise PoolrsError(f"{term} uses one column twice. Give different columns.")
        for covariate in term.covariates if term.is_smooth else ():
            if Linear((covariate,)) in formula.terms and term.margins == term.covariates:
                raise PoolrsError(
                    f"{term} already includes a straight line in {covariate}. Remove one."
                )
    for column in formula.columns:
        functions = {each.function for each in formula.covariates if each.column == column}
        if "C" in functions and len(functions) > 1:
            raise PoolrsError(
                f"The formula has {column} both inside and outside C(). Write C({column}) "
                "throughout, or copy the column under another name."
            )
