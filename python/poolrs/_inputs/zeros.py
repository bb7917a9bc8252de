"""Tiny numbers that stand for zero."""

import numpy as np

from .._base.validation import FloatArray, IntArray

_TRANSPORT_ZERO = (5.39e-79, 5.41e-79)
"""pandas reads a zero in a SAS transport file as 16^-65, which a copy may then round."""
_ROUNDING_ERROR = 1e-12


def true_zeros(values: FloatArray) -> FloatArray:
    """Put zero for what was zero in a SAS transport file."""
    is_zero = (values > _TRANSPORT_ZERO[0]) & (values < _TRANSPORT_ZERO[1])
    return np.where(is_zero, 0.0, values) if is_zero.any() else values


def without_traces(volumes: FloatArray, codes: IntArray) -> FloatArray:
    """Put zero for a volume that is no more than rounding error beside its pool's."""
    largest = volumes.max()
    if not largest > 0 or volumes.min() > _ROUNDING_ERROR * largest:
        return volumes
    relative = np.abs(volumes / largest)
    return np.where(relative < _ROUNDING_ERROR * np.bincount(codes, relative)[codes], 0.0, volumes)
