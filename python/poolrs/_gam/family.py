"""How a family's predictor becomes a mean, and how its effects are told."""

from typing import Any, NamedTuple

import numpy as np


class Family(NamedTuple):
    """A link, with the words for it."""

    name: str
    multiplies: bool
    """Whether the predictor is the logarithm of the mean, rather than the mean itself."""

    @property
    def effect(self) -> str:
        """What a difference in the predictor is, once it goes through `mean`."""
        return "ratio" if self.multiplies else "difference"

    def mean(self, eta: Any) -> Any:
        """Undo the link. A limit that overflows is infinite."""
        with np.errstate(over="ignore"):
            return np.exp(eta) if self.multiplies else eta

    def link(self, mean: Any) -> Any:
        """Turn a mean into a predictor."""
        with np.errstate(divide="ignore"):
            return np.log(mean) if self.multiplies else mean

    def slope(self, mean: Any) -> Any:
        """Return the derivative of the mean with respect to the predictor."""
        return mean if self.multiplies else np.ones_like(mean)


CONCENTRATION, GAUSSIAN = Family("concentration", True), Family("gaussian", False)
FAMILIES = {family.name: family for family in (CONCENTRATION, GAUSSIAN)}
