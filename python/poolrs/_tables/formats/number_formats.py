"""What Excel displays for a value, under a number format.

A format has up to four sections between semicolons: for positive numbers, negative ones, zero and
text, unless conditions such as [<0.05] say otherwise (ECMA-376, part 1, 18.8.31). Only the text
that a section puts around the digits matters here, and not how it rounds them.
"""

import functools
import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from ..._inputs.spelling import cell_text
from ..censoring import is_censored

COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_TOKEN = re.compile(
    r"""
    (?P<end>;)
    | \[(?P<sign><>|[<>]=?|=)\ *(?P<bound>[-+]?\d*\.?\d+(e[-+]?\d+)?)\ *\]
    | \[\$(?P<currency>[^]-]*)[^]]*\]
    | \[[^]]*\] | [_*].                    # a colour, a space, or padding
    | (?P<digits>general|\.?[0\#][0\#?.,]*(e[-+][0\#]+)?|\?+(?=[./])) | \?
    | (?P<text>@)
    | "(?P<quoted>[^"]*)"? | \\?(?P<literal>.)
    """,
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)
_PADDED = re.compile(r"00+")


class Decorated(NamedTuple):
    """A value that is shown with words, which may be units or may qualify it."""

    value: Any
    words: str


class _Section(NamedTuple):
    before: str = ""
    after: str = ""
    holds: str = ""
    """What stands for the value: "digits", "text", or nothing."""
    condition: tuple[str, float] | None = None


def displayed(value: Any, code: str) -> Any:
    """Return the text that is shown if it says something else, and otherwise the value."""
    if type(value) is int and _PADDED.fullmatch(code):
        return f"{value:0{len(code)}}"
    sections = _sections(code)
    section = _section_for(value, sections)
    if section is None or not (section.before or section.after):
        return value
    if not section.holds:
        text = section.before.strip()
        is_blank = not text.strip("-\u2013\u2014$\u20ac\u00a3 ") and (value == 0 or not text)
        is_yes_or_no = value in (0, 1) and len(sections) > 1 and not any(s.holds for s in sections)
        return value if is_blank or is_yes_or_no else text
    # A section of their own shows negative numbers without their sign.
    digits = cell_text(value).removeprefix("-" if section is not sections[0] else "")
    if is_censored(f"{section.before} 0 {section.after}".strip()):
        return f"{section.before}{digits}{section.after}".strip()
    words = f"{section.before} {section.after}".strip()
    return Decorated(value, words) if any(map(str.isalpha, words)) else value


def _section_for(value: Any, sections: tuple[_Section, ...]) -> _Section | None:
    has_text = len(sections) == 4 or sections[-1].holds == "text"
    if isinstance(value, str) or (has_text and len(sections) == 1):
        return sections[-1] if has_text else None
    numeric = sections[:-1] if has_text else sections
    defaults = {2: [(">=", 0.0)], 3: [(">", 0.0), ("<", 0.0)]}.get(len(numeric), [])
    for place, section in enumerate(numeric):
        condition = section.condition or (defaults[place] if place < len(defaults) else None)
        if condition is None or COMPARISONS[condition[0]](value, condition[1]):
            return section
    return None


@functools.lru_cache(maxsize=512)
def _sections(code: str) -> tuple[_Section, ...]:
    sections = [_Section()]
    for token in _TOKEN.finditer(code):
        last, literal = sections[-1], token["quoted"] or token["literal"] or token["currency"] or ""
        if token["end"]:
            sections.append(_Section())
        elif token["sign"]:
            sections[-1] = last._replace(condition=(token["sign"], float(token["bound"])))
        elif token["digits"] or token["text"]:
            sections[-1] = last._replace(holds="text" if token["text"] else "digits")
        elif last.holds:
            sections[-1] = last._replace(after=last.after + literal)
        else:
            sections[-1] = last._replace(before=last.before + literal)
    return tuple(sections)
