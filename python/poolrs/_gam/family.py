"""How a family's predictor becomes a mean, and how its effects are told."""

from typing import Any

import numpy as np


class Family:
    """The identity link, with the words for it. The other families build on it."""

    name = "gaussian"
    noun = "mean"
    effect = "difference"
    multiplies = False
    """Whether effects are told as ratios."""

    def mean(self, eta: Any) -> Any:
        """Undo the link."""
        return eta

    def link(self, mean: Any) -> Any:
        """Turn a mean into a predictor."""
        return mean

    def slope(self, mean: Any) -> Any:
        """Return the derivative of the mean with respect to the predictor."""
        return np.ones_like(mean)


class _Concentration(Family):
    name, effect, multiplies = "concentration", "ratio", True

    def mean(self, eta: Any) -> Any:
        with np.errstate(over="ignore"):  # a limit may be infinite
            return np.exp(eta)

    def link(self, mean: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(mean)

    def slope(self, mean: Any) -> Any:
        return mean


class _Binary(Family):
    """The complementary log-log link. A prevalence stays a hair inside 0 and 1, to have a link."""

    name, noun, effect, multiplies = "binary", "prevalence", "ratio", True

    def mean(self, eta: Any) -> Any:
        return -np.expm1(-np.exp(np.clip(eta, -300, 3.4)))

    def link(self, mean: Any) -> Any:
        return np.log(-np.log1p(-mean))

    def slope(self, mean: Any) -> Any:
        return (mean - 1) * np.log1p(-mean)


CONCENTRATION, GAUSSIAN, BINARY = _Concentration(), Family(), _Binary()
FAMILIES = {family.name: family for family in (CONCENTRATION, GAUSSIAN, BINARY)}
SCALES = {"ratio": CONCENTRATION, "difference": GAUSSIAN}
"""A ratio is a difference on the scale of one family's link, and a difference on the other's."""
