"""Columns, and the functions of them that a formula may use."""

from typing import NamedTuple

import numpy as np

from ..._base.errors import PoolrsError
from ..._base.validation import FloatArray


class Covariate(NamedTuple):
    """A column as a term uses it."""

    column: str
    function: str = ""
    """"log", "C" or nothing."""

    @property
    def is_logarithm(self) -> bool:
        """Whether its steps are ratios of the column."""
        return self.function == "log"

    @property
    def needs_numbers(self) -> bool:
        """Whether its column cannot hold categories."""
        return self.function == "log"

    def apply(self, values: FloatArray) -> FloatArray:
        """Turn the column's values into the core's input."""
        if self.function != "log":
            return np.require(values, np.float64, ["C", "A"])
        if (values <= 0).any():
            raise PoolrsError(
                f"{self} needs positive values, but {self.column} is {values[values <= 0][0]:g} "
                "for someone. Correct it, or use the column without log()."
            )
        return np.log(values)

    def spread(self, low: float, high: float, count: int) -> FloatArray:
        """Place values of the column evenly, as the term sees them."""
        spread = np.geomspace if self.is_logarithm else np.linspace
        return np.clip(spread(low, high, count), low, high)

    def __str__(self) -> str:
        return f"{self.function}({self.column})" if self.function else self.column
