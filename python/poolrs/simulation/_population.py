"""Integrals and derivatives of a model, for `poolrs.theory`."""

import math

import numpy as np

from .._base.errors import PoolrsError
from .._base.validation import FloatArray
from ._models import Model, noise_sd, not_negative, true_mean

_CELLS = 36_000
_INTERPOLATION_DEGREE = 16


class Population:
    """A model on a fine grid, with the share of people in each cell as its weight."""

    def __init__(self, model: Model) -> None:
        if model.density is None or model.support is None:
            raise PoolrsError(
                f"Theory needs the density of x. Give {model.name!r} density= and support=."
            )
        self.model, self._density, (self._low, self._high) = model, model.density, model.support
        width = (self._high - self._low) / _CELLS
        self.x = self._low + width * (np.arange(_CELLS) + 0.5)
        heights = not_negative(model, model.density, "density", self.x)
        if np.count_nonzero(heights > 1e-9 * heights.max()) < 200:
            raise PoolrsError(
                f"The density of {model.name!r} is zero on nearly all of its support. Narrow the "
                "support."
            )
        self._total = heights.sum() * width
        self.weights: FloatArray = heights / heights.sum()
        self.curve, self.noise = true_mean(model, self.x), self.noise_variance(self.x)
        self.scale = math.sqrt(self.weights @ (self.x - self.weights @ self.x) ** 2)
        self.response_mean = float(self.weights @ self.curve)
        self.response_variance = float(
            self.weights @ (self.noise + (self.curve - self.response_mean) ** 2)
        )

    def interior(self, x: FloatArray) -> FloatArray:
        """Refuse the points at which the theory says nothing."""
        if not len(x):
            raise PoolrsError("x is empty. Give at least one point.")
        inside = (x > self._low) & (x < self._high)
        if inside.all():
            inside = self.density(x) > 0
        if not inside.all():
            raise PoolrsError(
                f"x = {x[inside.argmin()]:g} is not a point of positive density strictly between "
                f"{self._low:g} and {self._high:g}. The theory holds only there."
            )
        return x

    def density(self, x: FloatArray) -> FloatArray:
        """Return the normalised density."""
        return np.asarray(not_negative(self.model, self._density, "density", x) / self._total)

    def log_density_slope(self, x: FloatArray) -> FloatArray:
        """Return f'(x) / f(x)."""
        step = 1e-4 * self._radius(x)
        return (self.density(x + step) - self.density(x - step)) / (2 * step * self.density(x))

    def noise_variance(self, x: FloatArray) -> FloatArray:
        """Return Var(Y | X = x)."""
        return noise_sd(self.model, x) ** 2

    def taylor(self, x: FloatArray, order: int) -> FloatArray:
        """Return the curve's Taylor coefficients, a row for each order, by local interpolation."""
        nodes = np.polynomial.chebyshev.chebpts1(_INTERPOLATION_DEGREE + 1)
        radius = self._radius(x)
        for _ in range(6):
            values = true_mean(self.model, (x + radius * nodes[:, None]).ravel()).reshape(
                len(nodes), -1
            )
            series = np.polynomial.chebyshev.chebfit(nodes, values, _INTERPOLATION_DEGREE)
            size = np.abs(values).max(axis=0)
            is_rough = np.abs(series[-2:]).max(axis=0) > 1e-12 * size
            if not is_rough.any():
                break
            radius = np.where(is_rough, radius / 3, radius)
        else:
            raise PoolrsError(
                f"The curve of {self.model.name!r} is not smooth at x = {x[is_rough.argmax()]:g}. "
                "Use other points."
            )
        series[np.abs(series) < 1e-14 * size] = 0
        derivatives = (np.polynomial.chebyshev.chebder(series, each) for each in range(order + 1))
        return np.array(
            [
                np.polynomial.chebyshev.chebval(0, derivative) / math.factorial(each) / radius**each
                for each, derivative in enumerate(derivatives)
            ]
        )

    def _radius(self, x: FloatArray) -> FloatArray:
        return np.minimum(0.25 * self.scale, np.minimum(x - self._low, self._high - x))
