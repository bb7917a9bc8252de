"""Finding a term under any of the ways that a formula can write it."""

import re
from collections.abc import Iterable

_CATEGORY = re.compile(r"\b(?:C|relevel)\(([^(),]+(?:\([^()]*\))?)(?:,(?:[^()]|\([^()]*\))*)?\)")


def find_terms(names: Iterable[str], wanted: str) -> list[str]:
    """List the names that mean the same as one: te(a, b) is s(a, b), and b:C(a) is a:b."""
    listed = list(names)
    return [wanted] if wanted in listed else [x for x in listed if _key(x) == _key(wanted)]


def _key(name: str) -> list[str]:
    plain = re.sub(r"[\s`]", "", _CATEGORY.sub(r"\1", name))
    plain = re.sub(r"^s\((.*),bs=.re.\)$", r"(1|\1)", re.sub(r"^te\(", "s(", plain))
    if smooth := re.fullmatch(r"s\((.*)\)", plain):
        return ["s()", *sorted(smooth[1].split(","))]
    return sorted(plain.split(":"))
