"""The kernels as densities, for theory and figures. Fits use the core's own."""

import math
from collections.abc import Callable

import numpy as np

from .validation import FloatArray

# Each takes |u|, cut off at one unless the kernel is Gaussian.
_SHAPES: dict[str, Callable[[FloatArray], FloatArray]] = {
    "epanechnikov": lambda u: 3 / 4 * (1 - u**2),
    "quartic": lambda u: 15 / 16 * (1 - u**2) ** 2,
    "triweight": lambda u: 35 / 32 * (1 - u**2) ** 3,
    "tricube": lambda u: 70 / 81 * (1 - u**3) ** 3,
    "triangular": lambda u: 1 - u,
    "gaussian": lambda u: np.exp(-(u**2) / 2) / math.sqrt(2 * math.pi),
}
KERNELS = tuple(_SHAPES)


def kernel_density(kernel: str, u: FloatArray) -> FloatArray:
    """Evaluate a kernel that integrates to one."""
    return _SHAPES[kernel](np.minimum(np.abs(u), np.inf if kernel == "gaussian" else 1))
