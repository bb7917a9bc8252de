"""What the CDC's names and codes mean."""

import re

import numpy as np

from .._base.validation import FloatArray

SEXES = {1: "male", 2: "female"}
ETHNICITIES = {
    1: "Mexican American",
    2: "Other Hispanic",
    3: "Non-Hispanic White",
    4: "Non-Hispanic Black",
    5: "Other or multiracial, with Asian",  # only in RIDRETH1
    6: "Non-Hispanic Asian",
    7: "Other or multiracial",
}

_CATEGORIES = re.compile(
    r"RIDRETH|DMD(H[RS])?(BORN|BR|CITZN|ED[UZ]|MA[RZ]|AGZ)|IND(HH|FM)IN|DMD(YRSUS|YRUSR|SCHOL)"
    r"|RIDEXPRG|AIALANG|SDMV|BMD(STATS|BMIC)",
    re.IGNORECASE,
)
_NEVER_ASKED = re.compile(
    r"SEQN|RI[AD]|SD[DM]|WT|DMD(HH|FM)S|DMDHRAG|INDFMPIR|(BM|BP|DX|LB|UR)[XCD]|DR[12X]T",
    re.IGNORECASE,
)
"""Ages, counts of a household, design variables and measurements, which have no such codes."""
_TWO_DIGITS = re.compile(r"IND(HH|FM)IN|DMD(YRSUS|YRUSR|EDUC3)", re.IGNORECASE)
"""Columns in which 7 and 9 are answers."""


def is_categorical(name: str) -> bool:
    """Whether a demographic column's numbers stand for three or more categories."""
    return bool(_CATEGORIES.match(name.strip()))


def first_year(cycle: str) -> int:
    """Return the year in which a cycle began, from its letter."""
    return 1999 + 2 * (ord(cycle) - ord("A"))


def is_analyte(name: str) -> bool:
    """Whether a column of a pooled table holds results. Those that start with LBD are flags."""
    return name.strip().upper().startswith(("LBC", "LBX"))


def flag_names(analyte: str) -> list[str]:
    """List what an analyte's detection flag may be called. Names stop at eight letters."""
    core = analyte.strip().upper()[3:]
    stems = dict.fromkeys([core, core.removesuffix("LA"), core.removesuffix("L")])
    return [f"LBD{stem}{'LC' if len(stem) < 4 else 'C'}" for stem in stems]


def non_answers(name: str, values: FloatArray) -> list[float]:
    """Find the codes for "refused" and "don't know" in a whole column of a table.

    They are 7 and 9, or 77 and 99, and so on: the first such pair to stand clear above all answers.
    """
    if _NEVER_ASKED.match(name.strip()):
        return []
    distinct = np.unique(values[~np.isnan(values)])
    for digits in range(2 if _TWO_DIGITS.match(name.strip()) else 1, 8):
        refused, unknown = int("7" * digits), int("9" * digits)
        is_code = np.isin(distinct, [refused, unknown])
        if not is_code.all() and distinct[~is_code].max() < refused - 1:
            return list(distinct[is_code].tolist())
    return []
