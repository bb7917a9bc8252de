"""The words and signs with which a lab says that a result is only a bound.

`read_bound` accepts a stated grammar and nothing else. The looser patterns only explain a refusal.
"""

import re
from typing import NamedTuple

BELOW, ABOVE = 1.0, -1.0

_FLAGS = re.IGNORECASE | re.VERBOSE
DETECTION = re.compile(
    r"""
    \b(n[./ ]?[dq]|b[dq]l|blq|[blu]?lo[dq]|mdl|trace)\b
    | \b(not|non|un)[ -]?(detect|quantif) | \b(detect|quantif|quantit|report)\w*\ limit
    | \blimit\ of\ (detect|quant)
    """,
    _FLAGS,
)
"""Words that only an assay's limit explains."""
_BELOW = re.compile(
    r"[<\u2264\uff1c](?!NA>) | \b(below|less\ than|under)\b | [\d\ (]UJ?\)?$", _FLAGS
)
_ABOVE = re.compile(
    r"(?<!<NA)[>\u2265\uff1e] | \b(ulo[dq]|above|over|(more|greater)\ than)\b | \d\ ?\+$", _FLAGS
)

_NUMBER = r"(?P<number>[\d.,]*\d(?:e[-+]?\d+)?)"
_LESS = r"(?:[<\uff1c]=?|\u2264|less\ than|below|under)"
_MORE = r"(?:[>\uff1e]=?|\u2265|(?:greater|more)\ than|above|over)"
_LOWER_LIMIT = r"""
    (?:the\ )?(?:(?:lower|method)\ )?
    (?:l?lo[dq]|m?[dq]l|m?rl|(?:detection|quanti(?:fic|t)ation|reporting)\ limit
    |limit\ of\ (?:detection|quanti(?:fic|t)ation))
"""
_UPPER_LIMIT = r"(?:the\ )?(?:ulo[dq]|upper\ limit(?:\ of\ (?:detection|quanti(?:fic|t)ation))?)"
_NOT_FOUND = r"""
    n[./\ ]?[dq]\.?|b[dq]l|blq|blo[dq]
    |(?:not|non|un)[\ -]?(?:detect(?:ed|able|s)?|quantifi(?:ed|able))
"""
_SAYS_BELOW = rf"(?:{_NOT_FOUND}|(?:{_LESS}\ ?)?{_LOWER_LIMIT})"
_SAYS_ABOVE = rf"(?:(?:{_MORE}\ ?)?{_UPPER_LIMIT})"
_GRAMMAR = [
    (re.compile(form, _FLAGS), side)
    for says, sign, side in ((_SAYS_BELOW, _LESS, BELOW), (_SAYS_ABOVE, _MORE, ABOVE))
    for form in (
        rf"(?:{says}[,:]?\ ?)?\(?\ ?{sign}\ ?{_NUMBER}\ ?\)?",  # <0.05, ND (<0.05)
        rf"{says}\ ?\(\ ?{_NUMBER}\ ?\)",  # <LOD (0.05)
        rf"{says}(?P<number>)",  # ND
    )
] + [(re.compile(rf"(?:{_LESS}\ ?)?{_NUMBER}\ ?\(?UJ?\)?", _FLAGS), BELOW)]  # 0.05 U
_MEASURED = re.compile(
    rf"detect(?:ed)?|quantified|measured|(?:at\ or\ )?{_MORE}\ ?{_LOWER_LIMIT}", _FLAGS
)


class Bound(NamedTuple):
    """What a cell says of a result that was not measured."""

    side: float
    limit: str
    """The number as it was written, or nothing."""


def read_bound(text: str) -> Bound | None:
    """Read a cell such as <0.05, ND or >100, or return None if it is anything else."""
    words = " ".join(text.split())
    for form, side in _GRAMMAR:
        if found := form.fullmatch(words):
            return Bound(side, found["number"])
    return None


def says_measured(text: str) -> bool:
    """Whether a flag plainly says that its result is a measurement."""
    return bool(_MEASURED.fullmatch(" ".join(text.split())))


def is_above_limit(text: str) -> bool:
    """Whether some text says that a value is at least so much."""
    return bool(_ABOVE.search(text))


def is_censored(text: str) -> bool:
    """Whether some text says that a value is beyond a limit, on either side."""
    return bool(DETECTION.search(text) or _BELOW.search(text)) or is_above_limit(text)


def advice(text: str, *, is_response: bool) -> str:
    """End the message that refuses a censored value."""
    by_gam = " poolrs.gam's concentration family can model it, if the cell has its limit, as in "
    if is_above_limit(text) and (_BELOW.search(text) or "lod" in text.lower()):
        fix = " If the result is known only to be under a limit, write that, as in <0.05."
        return "which is neither a value nor a plain bound." + fix * is_response
    if is_above_limit(text) or not (is_response or DETECTION.search(text) or "<" in text):
        fix = f"{by_gam}>100." if is_response else " Put a number in its place."
        return f"which is a bound and not a value.{fix}"
    return (
        "which is below a detection limit. Dropping or zeroing such values would bias the curve."
        + f"{by_gam}<0.05, or holds the limit and is flagged by below_limit=." * is_response
        + " If the limits are in another column, name it with detection_limit=." * is_response
        + (" Otherwise put" if is_response else " Put")
        + " in the instrument's reading, or a substitute of your choice, such as the limit divided "
        "by the square root of 2."
    )
