"""The points at which a curve is asked for."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import PoolrsError
from .._base.validation import FloatArray, IntArray, as_floats, choice, plural

OUT_OF_BOUNDS = ("nan", "clip", "raise")
DEFAULT_POINTS = 101


def as_points(x: object) -> FloatArray:
    """Convert to floats in the shape of the result, which is flat for a single column."""
    return without_column_axis(as_floats(x, "x"))


def without_column_axis(points: NDArray[Any]) -> NDArray[Any]:
    """Flatten an (n, 1) column, and leave any other shape."""
    return points[:, 0] if points.ndim == 2 and points.shape[1] == 1 else points


@functools.lru_cache(maxsize=64)
def rounded_ends(low: float, high: float) -> tuple[tuple[float, float, float], ...]:
    """List the stretches just outside a range that float32 cannot tell from an end, with that end.

    An end may be rounded on its way to the points, or may have been rounded on its way to the fit.
    """
    stretches = []
    for end, outward in ((low, -1), (high, 1)):
        if not 1e-37 < abs(end) < 1e38:
            continue
        single = np.float32(end)
        stored, printed = float(single), float(str(single))
        spans = [(stored, stored), (printed, printed)]
        if stored == end and printed != end:  # such as 0.10000000149, but not 80
            spans = [(end, end + outward * abs(float(np.spacing(single))) / 2)]
        stretches += [
            (min(near, far), max(near, far), end)
            for near, far in spans
            if 0 < outward * (far - end) < (high - low) / 100
        ]
    return tuple(stretches)


def onto_ends(points: NDArray[Any], bounds: tuple[float, float]) -> NDArray[Any]:
    """Move to an end of the range the points that are that end, but for rounding to float32."""
    for first, last, end in np.array(rounded_ends(*bounds)).reshape(-1, 3, 1):
        if (is_end := (points >= first) & (points <= last)).any():
            points = np.where(is_end, end, points).reshape(points.shape)
    return points


def apply_bounds(
    points: FloatArray, bounds: tuple[float, float], out_of_bounds: str, name: str = "x"
) -> FloatArray:
    """Clip or refuse the points outside the range of the data. Under "nan" they stay."""
    points = onto_ends(points, bounds)
    # Python floats would be rounded to float32 beside a float32 array.
    low, high = np.array(bounds)[:, None]
    if choice(out_of_bounds, "out_of_bounds", OUT_OF_BOUNDS) == "clip":
        return np.clip(points, *bounds)
    if out_of_bounds == "raise":
        flat = points.reshape(-1)
        outside = flat[(flat < low) | (flat > high)]
        if outside.size:
            raise PoolrsError(
                f"{name} has {plural(outside.size, 'value')} outside the range of the data, "
                f"{low[0]:g} to {high[0]:g}; the first is {outside[0]:g}. Pass "
                "out_of_bounds='clip' to use the nearest end, or 'nan'."
            )
    return points


def listed_points(x: object, bounds: tuple[float, float]) -> FloatArray:
    """Copy a list of points, or spread the default ones over the range of the data."""
    if x is None:
        return np.linspace(*bounds, DEFAULT_POINTS)
    points = np.array(as_points(x), ndmin=1)
    if points.ndim != 1:
        raise PoolrsError(f"x must be a list of covariate values, but has shape {points.shape}.")
    return onto_ends(points, bounds)


def spread_out(values: FloatArray, places: IntArray) -> FloatArray:
    """Take each point's value along the last axis by its place, and NaN for the place -1."""
    if np.array_equal(places, np.arange(values.shape[-1])):
        return values
    outside = np.full((*values.shape[:-1], 1), np.nan)
    return np.concatenate([values, outside], axis=-1)[..., places]
