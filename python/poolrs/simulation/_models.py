"""Ways of generating individual-level data, including the paper's four."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import PoolrsError
from .._base.validation import FloatArray, Seed, as_floats, choice, generator, integer, number

Function: TypeAlias = Callable[[FloatArray], ArrayLike]
Sampler: TypeAlias = Callable[[np.random.Generator, int], ArrayLike]


@dataclass(frozen=True, repr=False)
class Model:
    """Y = curve(X) + noise_sd(X) * noise.

    Parameters
    ----------
    curve : callable
        Maps an array of x to the true mean response.
    covariate : callable
        ``covariate(rng, n)`` draws n values of x.
    noise_sd : float or callable
        The standard deviation of Y given X, as a number or a function of x.
    noise : callable, optional
        ``noise(rng, n)`` draws n errors with mean 0 and variance 1. The default is normal.
    density : callable, optional
        The density of x, up to a constant factor. Only `poolrs.theory` needs it.
    support : (float, float), optional
        A finite range that holds all of the density that matters. It goes with `density`.
    name : str
        The model's label in tables.

    Examples
    --------
    >>> model = Model(np.sin, lambda rng, n: rng.uniform(0, 6, n), noise_sd=0.3, name="wave")
    >>> x, y = model.sample(600, rng=1)
    >>> x.shape, round(float(np.std(y - np.sin(x))), 1)
    ((600,), 0.3)
    """

    curve: Function
    covariate: Sampler
    noise_sd: float | Function = 1.0
    _: KW_ONLY
    noise: Sampler | None = None
    density: Function | None = None
    support: tuple[float, float] | None = None
    name: str = "model"

    def __post_init__(self) -> None:
        for part in ("curve", "covariate", "noise", "density"):
            value = getattr(self, part)
            if not callable(value) and (value is not None or part in ("curve", "covariate")):
                raise PoolrsError(f"A model's {part} must be a function, not {value!r:.60}.")
        if not callable(self.noise_sd):
            number(
                self.noise_sd, "noise_sd", lambda sd: sd >= 0, "zero or more, or a function of x"
            )
        if (self.density is None) != (self.support is None):
            raise PoolrsError("A model's density and support go together. Give both, or neither.")
        if self.support is not None:
            ends = as_floats(self.support, "support")
            if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
                raise PoolrsError(
                    f"support must be two finite numbers, low then high, not {self.support!r:.60}."
                )

    def sample(self, n: int, *, rng: Seed = None) -> tuple[FloatArray, FloatArray]:
        """Draw the covariates and responses of n people."""
        n, random = integer(n, "n", 1, 10**9), generator(rng)
        x = _checked(self, self.covariate(random, n), "covariate", n)
        errors = random.standard_normal(n) if self.noise is None else self.noise(random, n)
        return x, true_mean(self, x) + noise_sd(self, x) * _checked(self, errors, "noise", n)

    def __repr__(self) -> str:
        return f"<Model: {self.name}>"


def true_mean(model: Model, x: FloatArray) -> FloatArray:
    """Evaluate a model's curve."""
    return _checked(model, model.curve(x.copy()), "curve", len(x), x)


def noise_sd(model: Model, x: FloatArray) -> FloatArray:
    """Evaluate the standard deviation of a model's noise."""
    if not callable(model.noise_sd):
        return np.full(len(x), float(model.noise_sd))
    return not_negative(model, model.noise_sd, "noise_sd", x)


def not_negative(model: Model, function: Function, part: str, x: FloatArray) -> FloatArray:
    """Evaluate a part of a model that must be zero or more."""
    values = _checked(model, function(x.copy()), part, len(x), x)
    if values.min() < 0:
        raise PoolrsError(
            f"The {part} of {model.name!r} is negative at x = {x[values.argmin()]:g}. "
            "Make it zero or more everywhere."
        )
    return values


def _checked(
    model: Model, result: Any, part: str, n: int, x: FloatArray | None = None
) -> FloatArray:
    values = as_floats(result, f"The {part} of {model.name!r}")
    if values.shape != (n,):
        raise PoolrsError(
            f"The {part} of {model.name!r} returned shape {values.shape} for {n} people. "
            f"Make it return one number each, in shape ({n},)."
        )
    if not np.isfinite(values).all():
        first = int(np.argmin(np.isfinite(values)))
        where = "" if x is None else f" at x = {x[first]:g}"
        raise PoolrsError(
            f"The {part} of {model.name!r} returned {values[first]}{where}. "
            "Make it finite for everyone."
        )
    return values


def _draw_mixture(rng: np.random.Generator, n: int) -> FloatArray:
    """With probability 0.8 the density is 3 x^2 / 16 on (-2, 2), and otherwise flat on (-1, 1)."""
    uniform = rng.uniform(-1, 1, n)
    return np.where(rng.random(n) < 0.8, 2 * np.cbrt(uniform), uniform)


def _mixture_density(x: FloatArray) -> FloatArray:
    return np.asarray(0.15 * x**2 * (np.abs(x) <= 2) + 0.1 * (np.abs(x) <= 1))


def _draw_normal(rng: np.random.Generator, n: int) -> FloatArray:
    return rng.standard_normal(n)


def _normal_density(x: FloatArray) -> FloatArray:
    return np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)


def _curve_d1(x: FloatArray) -> FloatArray:
    return np.asarray(x**3 * np.exp(x**4 / 1000) * np.cos(x))


def _curve_d2(x: FloatArray) -> FloatArray:
    return 2 * x * np.exp(-10 * x**4 / 81)


def _curve_d3(x: FloatArray) -> FloatArray:
    return x**3


def _curve_d4(x: FloatArray) -> FloatArray:
    return x**4


D1 = Model(_curve_d1, _draw_mixture, 0.6, density=_mixture_density, support=(-2, 2), name="D1")
D2 = Model(_curve_d2, _draw_mixture, 0.2, density=_mixture_density, support=(-2, 2), name="D2")
D3 = Model(_curve_d3, _draw_normal, 1.2, density=_normal_density, support=(-9, 9), name="D3")
D4 = Model(_curve_d4, _draw_normal, 4.0, density=_normal_density, support=(-9, 9), name="D4")

MODELS: Mapping[str, Model] = MappingProxyType({model.name: model for model in (D1, D2, D3, D4)})


def as_model(model: Model | str) -> Model:
    """Take a model, or the name of one of the paper's."""
    return model if isinstance(model, Model) else MODELS[choice(model, "model", MODELS)]
