"""The leading bias and variance of the paper's estimators, for pools of equal size.

These are Theorems 4.1 and 4.2 and Appendix B of the paper, with the corrections that
docs/methods.md lists. They hold at interior points, as the study grows and the bandwidth shrinks.
No such theory is known for the default method; simulate it with `poolrs.simulation`.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._base.errors import PoolrsError
from ._base.kernels import KERNELS, kernel_density
from ._base.validation import FloatArray, as_floats, choice, integer, number
from ._local.options import MAX_DEGREE
from ._pooled.designs import DESIGNS
from .simulation._models import Model, as_model, true_mean
from .simulation._population import Population

__all__ = ["best_bandwidth", "bias", "kernel_moment", "variance"]

_METHODS = ("individual", "average", "product", "marginal")


def kernel_moment(order: int, *, kernel: str = "epanechnikov", power: int = 1) -> float:
    """Return the integral of u**order * K(u)**power.

    The paper's mu has power 1, and its nu has power 2.

    Examples
    --------
    >>> round(kernel_moment(2), 12), round(kernel_moment(0, power=2), 12)
    (0.2, 0.6)
    """
    order, power = integer(order, "order", 0, 30), integer(power, "power", 1, 200)
    reach = 14 / math.sqrt(power) if choice(kernel, "kernel", KERNELS) == "gaussian" else 1.0
    nodes, weights = np.polynomial.legendre.leggauss(100)
    u = reach * (nodes + 1) / 2
    return (
        0.0
        if order % 2
        else reach * float(weights @ (u**order * kernel_density(kernel, u) ** power))
    )


def bias(
    model: Model | str,
    x: ArrayLike,
    *,
    method: str,
    bandwidth: float,
    size: int = 1,
    design: str = "random",
    degree: int = 1,
    kernel: str = "epanechnikov",
) -> FloatArray:
    """Return the leading bias of an estimator at each point.

    For "average" on random pools this is the lasting bias, which no bandwidth or sample size
    removes. "marginal" on homogeneous pools has one too.

    Parameters
    ----------
    model : Model or str
        The curve, noise and density of x. The curve must be smooth near the points.
    x : array_like
        Points inside the model's support.
    method : {"individual", "average", "product", "marginal"}
    bandwidth, degree, kernel
        As for `poolrs.fit`.
    size : int
        The number of people in each pool.
    design : {"random", "homogeneous"}

    Examples
    --------
    >>> bias("D3", [0.8], method="average", bandwidth=0.1, size=3).round(2)
    array([1.26])
    """
    terms = _terms(model, x, method, size, design, degree, kernel)
    return terms.lasting + terms.bias * _bandwidth(bandwidth) ** terms.bias_power


def variance(
    model: Model | str,
    x: ArrayLike,
    *,
    method: str,
    bandwidth: float,
    n: int,
    size: int = 1,
    design: str = "random",
    degree: int = 1,
    kernel: str = "epanechnikov",
) -> FloatArray:
    """Return the leading variance of an estimator at each point, across studies of n people.

    The other parameters are those of `bias`.

    Examples
    --------
    >>> variance("D3", [0], method="individual", bandwidth=0.5, n=600).round(4)
    array([0.0072])
    """
    terms = _terms(model, x, method, size, design, degree, kernel)
    return terms.variance / (integer(n, "n", 1) * _bandwidth(bandwidth) ** terms.variance_power)


def best_bandwidth(
    model: Model | str,
    x: ArrayLike,
    *,
    method: str,
    n: int,
    size: int = 1,
    design: str = "random",
    degree: int = 1,
    kernel: str = "epanechnikov",
) -> float:
    """Return the bandwidth that minimises squared `bias` plus `variance`, averaged over the points.

    There is none if the bias lasts, or if its leading term is zero at every point.

    Examples
    --------
    >>> round(best_bandwidth("D3", [-1, 1], method="individual", n=600), 2)
    0.33
    """
    terms = _terms(model, x, method, size, design, degree, kernel)
    if np.any(terms.lasting):
        raise PoolrsError(
            f"method={method!r} has a lasting bias on {design} pools, so no bandwidth is best. Use "
            "another method."
        )
    squared_bias = 2 * terms.bias_power * np.mean(terms.bias**2) * integer(n, "n", 1)
    if squared_bias == 0 or not np.any(terms.variance):
        raise PoolrsError(
            "The leading bias or the noise is zero at these points, so no bandwidth is best. "
            "Use other points, or a lower degree."
        )
    ratio = terms.variance_power * np.mean(terms.variance) / squared_bias
    return float(ratio ** (1 / (2 * terms.bias_power + terms.variance_power)))


@dataclass(frozen=True)
class _Terms:
    """Bias: lasting + bias h^bias_power. Variance: variance / (n h^variance_power)."""

    lasting: FloatArray
    bias: FloatArray
    bias_power: int
    variance: FloatArray
    variance_power: int


def _bandwidth(bandwidth: float) -> float:
    return number(bandwidth, "bandwidth", lambda value: value > 0, "a positive number")


def _terms(
    model: Model | str, x: ArrayLike, method: str, size: int, design: str, degree: int, kernel: str
) -> _Terms:
    if method == "backfit":
        raise PoolrsError("No asymptotic theory is known for 'backfit'. Use simulation.run_study.")
    method, design = (
        choice(method, "method", _METHODS),
        choice(design, "design", DESIGNS),
    )
    size, degree = integer(size, "size", 1, 100), integer(degree, "degree", 0, MAX_DEGREE)
    if method == "individual" and size > 1:
        raise PoolrsError("method='individual' needs size=1.")
    population = Population(as_model(model))
    given = as_floats(x, "x")
    points = population.interior(given.reshape(-1))
    density, zero = population.density(points), np.zeros(given.shape)
    is_random = design == "random" and size > 1

    if method == "average" and is_random:
        lasting, spread = np.array(
            [_average_on_random_pools(population, point, size, degree) for point in points]
        ).T
        noise = kernel_moment(0, kernel=kernel, power=2) * spread / density
        return _Terms(lasting.reshape(given.shape), zero, 1, noise.reshape(given.shape), 1)

    # On random pools `product` averages so many independent members. On sorted ones they coincide.
    members = size if method == "product" and is_random else 1
    power = size if method == "product" and not is_random else 1
    normal, tilted, squared = _moment_matrices(kernel, power, members, degree + 3)
    fit = slice(degree + 1)
    equivalent = np.linalg.inv(normal[fit, fit])[0]
    taylor = population.taylor(points, degree + 2)
    if degree % 2:
        smoothing = taylor[degree + 1] * (equivalent @ normal[fit, degree + 1])
    else:
        # The first term vanishes by symmetry, and the slope of the density enters the next.
        absorbed = np.linalg.solve(normal[fit, fit], normal[fit, degree + 1])
        tilt = equivalent @ (tilted[fit, degree + 1] - tilted[fit, fit] @ absorbed)
        smoothing = taylor[degree + 2] * (equivalent @ normal[fit, degree + 2])
        smoothing = smoothing + taylor[degree + 1] * population.log_density_slope(points) * tilt

    noise, lasting = population.noise_variance(points), zero.reshape(-1)
    if method == "marginal" and is_random:
        noise = noise + (size - 1) * population.response_variance
    elif method == "marginal":
        # The pseudo responses stretch the curve about the overall mean.
        lasting = (size - 1) * (taylor[0] - population.response_mean)
        smoothing, noise = size * smoothing, size**2 * noise
    spread = noise * (equivalent @ squared[fit, fit] @ equivalent) / density**members
    shape = given.shape
    return _Terms(
        lasting.reshape(shape),
        smoothing.reshape(shape),
        degree + 2 - degree % 2,
        spread.reshape(shape),
        members,
    )


def _moment_matrices(
    kernel: str, power: int, members: int, count: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Integrate products of pool means of u^a and u^b, for the normalised kernel K^power.

    The three matrices have the weight itself, the weight times the sum of u, and its square.
    """
    mu, nu = (
        np.array(
            [kernel_moment(order, kernel=kernel, power=times * power) for order in range(2 * count)]
        )
        / kernel_moment(0, kernel=kernel, power=power) ** times
        for times in (1, 2)
    )
    a, b = np.indices((count, count))
    others = members - 1
    return (
        (mu[a + b] + others * mu[a] * mu[b]) / members,
        (mu[a + b + 1] + others * (mu[a + 1] * mu[b] + mu[a] * mu[b + 1])) / members,
        (nu[a + b] + others * nu[a] * nu[b] / nu[0]) * nu[0] ** others / members,
    )


def _average_on_random_pools(
    population: Population, point: float, size: int, degree: int
) -> tuple[float, float]:
    """Regress Z on the pool's regressors, among the pools with one member at the point.

    Return the intercept's error, and the variance of one such pool's influence on it.
    """
    others, weights = size - 1, population.weights
    regressors = ((population.x - point) / population.scale)[:, None] ** np.arange(degree + 1)
    rises = population.curve - true_mean(population.model, np.array([point]))[0]
    own = np.eye(degree + 1)[0]
    mean, mean_rise = weights @ regressors, weights @ rises
    centre = own + others * mean
    normal = np.outer(centre, centre) + others * ((regressors - mean).T * weights) @ (
        regressors - mean
    )
    moment = others * (centre * mean_rise + (weights * (rises - mean_rise)) @ (regressors - mean))
    coefficients, equivalent = np.linalg.solve(normal, moment), np.linalg.solve(normal, own)

    # The influence is A times B, each a sum over the members. E[A^i B^j] / (i! j!) multiplies
    # across independent members as the coefficients of a polynomial do.
    def moments(a: FloatArray, b: FloatArray, noise: FloatArray, weights: FloatArray) -> FloatArray:
        return np.array(
            [
                [weights @ (left * right) for right in (1 + 0 * b, b, (b**2 + noise) / 2)]
                for left in (1 + 0 * a, a, a**2 / 2)
            ]
        )

    total = moments(
        equivalent[:1], -coefficients[:1], population.noise_variance(np.array([point])), np.ones(1)
    )
    mate = moments(
        regressors @ equivalent, rises - regressors @ coefficients, population.noise, weights
    )
    for _ in range(others):
        total = np.array(
            [
                [np.sum(total[: i + 1, : j + 1] * mate[i::-1, j::-1]) for j in range(3)]
                for i in range(3)
            ]
        )
    return float(coefficients[0]), float(4 * total[2, 2])
