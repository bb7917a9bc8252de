"""One layout for analytes that were measured in the same people."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.recent import Recent
from ..._inputs.variables import Variable
from ..families import Family
from .layout import Repeats, lay_out
from .parser import Formula
from .structure import Structure


class SharedLayouts:
    """Stands in for `lay_out` for formulas that differ only in response. Threads may share it."""

    def __init__(self) -> None:
        self._recent = Recent(_are_same)

    def __call__(
        self,
        formula: Formula,
        family: Family,
        people: list[Variable],
        threads: int,
        dates: dict[str, str],
        repeats: Repeats,
    ) -> Structure:
        """Lay the formula out, unless that was just done for the same columns."""
        key = people if repeats is None else [*people, Variable("", repeats.astype(np.float64))]
        found = self._recent.get(
            key, partial(lay_out, formula, family, people, threads, dates, repeats)
        )
        is_own = (found.formula, found.dates) == (formula, dates)
        return found if is_own else replace(found, formula=formula, dates=dates)


def _are_same(some: list[Variable], others: list[Variable]) -> bool:
    return len(some) == len(others) and all(
        (one.name, one.levels, one.codes) == (other.name, other.levels, other.codes)
        and np.array_equal(one.values, other.values)
        for one, other in zip(some, others, strict=True)
    )
