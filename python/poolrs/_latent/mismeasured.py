"""A study with one covariate that was measured with error, for `fit` and `gam` alike.

The fit itself is the ordinary one, to pools of everyone's quadrature nodes.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._base.errors import PoolrsError
from .._base.validation import FloatArray, IntArray
from .._inputs.columns import Columns
from .._inputs.variables import Variable
from .quadrature import Deconvolution, Quadrature
from .readings import repeated, single
from .sites import level_of_others

_NEGLIGIBLE = 1e-9
"""An error under this share of the covariate's range is rounding."""
_MOST_SHIFTS = 8


class Mismeasured(NamedTuple):
    """What a curve keeps of the error."""

    quadrature: Quadrature
    shifts: FloatArray
    """As rows, independent errors that the estimated distribution leaves in the pools' means."""


def deconvolve(
    columns: Columns,
    name: str,
    error: float | None,
    *,
    is_positive: bool = False,
    sites: Mapping[str, IntArray] | None = None,
) -> Deconvolution | None:
    """Find the true values that each person may have, unless the error is zero.

    The covariate is the study's `x`, or else the variable of that name. Its error is estimated
    if the study has repeated readings. `sites` has each person's level of each random effect.
    """
    values, others = columns.x, {each.name: each for each in columns.variables}
    if columns.x.ndim > 1:
        own = others.pop(name)
        if own.levels is not None:
            raise PoolrsError(f"covariate_error is for a number, but {name} holds categories.")
        values = own.values
    if columns.readings is None:
        readings = single(values, error or 0.0)
    else:
        readings = repeated(name, columns.readings)
    if readings.error <= _NEGLIGIBLE * np.ptp(values):
        return None
    for label, codes in (sites or {}).items():
        if (level := level_of_others(readings, codes)) is not None:
            others[f"(1 | {label})"] = Variable(label, level)
    positive = values[values > 0]
    lowest = positive.min() / 2 if is_positive and len(positive) else -np.inf
    return Deconvolution(name, readings, list(others.values()), lowest)


def principal_shifts(shifts: list[FloatArray], most: int = _MOST_SHIFTS) -> FloatArray:
    """Reduce some independent errors to the few that hold nearly all of their variance."""
    table = np.array(shifts)
    directions = np.linalg.eigh(table @ table.T)[1][:, ::-1]
    return np.asarray(directions[:, :most].T @ table)
