"""Columns, and the functions of them that a formula may use."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import PoolrsError
from ..._base.validation import FloatArray


class _Function(NamedTuple):
    apply: Callable[[Any], Any]
    invert: Callable[[Any], Any]
    is_logarithm: bool = True
    """Otherwise it takes zero too."""


FUNCTIONS = {
    "log": _Function(np.log, np.exp),
    "log2": _Function(np.log2, np.exp2),
    "log10": _Function(np.log10, lambda power: 10.0**power),
    "sqrt": _Function(np.sqrt, np.square, is_logarithm=False),
}


class Covariate(NamedTuple):
    """A column as a term uses it."""

    column: str
    function: str = ""
    """One of `FUNCTIONS`, "C" or nothing."""

    @property
    def is_logarithm(self) -> bool:
        """Whether its steps are ratios of the column."""
        return self.needs_numbers and FUNCTIONS[self.function].is_logarithm

    @property
    def needs_numbers(self) -> bool:
        """Whether it is a function of a number that cannot be negative."""
        return self.function in FUNCTIONS

    def apply(self, values: FloatArray) -> FloatArray:
        """Turn the column's values into the core's input."""
        if not self.needs_numbers:
            return np.require(values, np.float64, ["C", "A"])
        if (outside := values <= 0 if self.is_logarithm else values < 0).any():
            needed = "positive values" if self.is_logarithm else "values of zero or more"
            raise PoolrsError(
                f"{self} needs {needed}, but {self.column} is {values[outside][0]:g} for someone. "
                f"Correct it, or use the column without {self.function}()."
            )
        return np.asarray(FUNCTIONS[self.function].apply(values))

    def invert(self, inputs: FloatArray) -> FloatArray:
        """Undo `apply`."""
        return np.asarray(FUNCTIONS[self.function].invert(inputs)) if self.needs_numbers else inputs

    def spread(self, low: float, high: float, count: int) -> FloatArray:
        """Place values of the column evenly, on an axis that is logarithmic if the function is."""
        spread = np.geomspace if self.is_logarithm else np.linspace
        return np.clip(spread(low, high, count), low, high)

    def __str__(self) -> str:
        return f"{self.function}({self.column})" if self.function else self.column
