"""The words and signs with which a lab says that a result is only a bound."""

import re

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


def is_above_limit(text: str) -> bool:
    """Whether some text says that a value is at least so much."""
    return bool(_ABOVE.search(text))


def is_censored(text: str) -> bool:
    """Whether some text says that a value is beyond a limit, on either side."""
    return bool(DETECTION.search(text) or _BELOW.search(text)) or is_above_limit(text)


def advice(text: str, *, is_response: bool) -> str:
    """End the message that refuses a censored value."""
    by_gam = " poolrs.gam's concentration family can model it, if the cell has its limit, as in "
    if is_above_limit(text):
        fix = f"{by_gam}>100." if is_response else " Put a number in its place."
        return f"which is a bound and not a value.{fix}"
    return (
        "which is below a detection limit. Dropping or zeroing such values would bias the curve."
        + f"{by_gam}<0.05, or holds the limit and is flagged by below_limit=." * is_response
        + (" Otherwise put" if is_response else " Put")
        + " in the instrument's reading, or a substitute of your choice, such as the limit divided "
        "by the square root of 2."
    )
