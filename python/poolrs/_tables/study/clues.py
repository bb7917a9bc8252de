"""What the name of a column suggests that it holds. A clue is never enough to change a result."""

import re
from functools import lru_cache

from ..header import fold

_COUNTS = set("n no nb nr num number size count counts total caught tested pooled".split())
_COUNTED = set(
    "pool composite head in of per individuals indiv ind people persons members specimens "
    "animals fish mussels mosquitoes mosquitos mosq females insects ticks flies midges snails "
    "larvae eggs birds".split()
)
_HEAD_COUNTS = {"noinp", "riansmp", "poolsize", "headcount", "npool"}
"""ICES's and the CDC's names, and those that are often written as one word."""
_VAGUE = {"n", "no", "nb", "nr", "num", "number", "size", "count", "counts", "total"}
_ANALYTE = re.compile(
    r"\b(analytes?|param(eter)?|compound|chemical|congener|contaminant|substance|determinand"
    r"|pollutant|biomarker|metabolite|characteristic|target|pathogen|virus)\b"
)
_UNIT = re.compile(r"\b(m?units?|uom)\b")
_MATRIX = re.compile(r"\b(matri?x|tissue|basis)\b")
_FLAG = re.compile(r"flag|\bqual|\b(cmt|comment|remark)|cmt$")
_CENSORING = re.compile(r"cens|detect(?!ion limit)|below|\b(l?lo[dq]|bdl|blq|nd)\b")
_LIMIT = re.compile(r"\b(l?lo[dq]|m?dl|detli|(detection|reporting) limit|limit of detection)\b")


@lru_cache(maxsize=1024)
def words_of(name: str) -> str:
    """Put spaces between the words of a name, however they were joined."""
    return " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def names_head_count(name: str, *, surely: bool) -> bool:
    """Whether a name is that of a head count. One such as "total" is, but not surely."""
    words = words_of(name).split()
    if words[-1:] in (["no"], ["nr"], ["num"], ["number"]) and len(words) > 1:
        return False  # "pool number" is a label
    is_count = not _COUNTS.isdisjoint(words) and set(words) <= _COUNTS | _COUNTED
    return "".join(words) in _HEAD_COUNTS or (is_count and not (surely and set(words) <= _VAGUE))


def names_pool_count(name: str) -> bool:
    """Whether a name is that of a count of pools, such as NumPools."""
    words = set(words_of(name).split())
    return words == {"npools"} or ("pools" in words and words <= _VAGUE | {"pools", "of", "tested"})


def names_analyte(name: str) -> bool:
    """Whether a name is that of a column which says what was measured."""
    return bool(_ANALYTE.search(words_of(name)))


def names_unit(name: str) -> bool:
    """Whether a name is that of a column of units."""
    return bool(_UNIT.search(words_of(name)))


def names_matrix(name: str) -> bool:
    """Whether a name is that of a column of tissues, or of wet and dry weights."""
    return bool(_MATRIX.search(words_of(name)))


def names_flag(name: str) -> bool:
    """Whether a name is that of a lab's flags, of any kind."""
    return bool(_FLAG.search(words_of(name))) or names_censoring(name)


def names_censoring(name: str) -> bool:
    """Whether a name speaks of detection."""
    return bool(_CENSORING.search(words_of(name)))


def names_limit(name: str) -> bool:
    """Whether a name is that of a column of detection limits."""
    return bool(_LIMIT.search(words_of(name))) and not _FLAG.search(words_of(name))


def is_telling(name: str) -> bool:
    """Whether a column is worth reading whole, to check a study against."""
    clues = (names_analyte, names_unit, names_matrix, names_flag, names_pool_count)
    return names_head_count(name, surely=False) or any(clue(name) for clue in clues)
