"""A curve in a covariate that was measured with error.

The fit itself is the ordinary one, to pools of everyone's possible selves.
"""

from typing import NamedTuple

import numpy as np

from .._base.errors import PoolrsError
from .._base.validation import FloatArray
from .._latent.readings import check_error, single
from .._latent.selves import Deconvolution, Selves
from .._pooled.data import PooledData, study_of
from .options import Options

_MOST_SHIFTS = 8


class Mismeasured(NamedTuple):
    """What a fit keeps of the error."""

    selves: Selves
    shifts: FloatArray
    """As rows, independent errors that the estimated distribution leaves in the pools' means."""


def deconvolve(data: PooledData, options: Options, error: object) -> Deconvolution | None:
    """Check `covariate_error`, and find the selves unless it is zero."""
    if not (error := 0.0 if error is None else check_error(error)):
        return None
    if options.method != "backfit":
        raise PoolrsError(
            f"method={options.method!r} cannot allow for covariate_error. Use the default, "
            "method='backfit'."
        )
    columns = study_of(data).columns
    if columns.x.ndim > 1:
        raise PoolrsError(
            "covariate_error needs a fit to one covariate. Use poolrs.gam for a surface."
        )
    if error <= 1e-9 * np.ptp(columns.x):
        return None
    return Deconvolution(columns.names.covariate, single(columns.x, error), columns.variables)


def principal_shifts(shifts: list[FloatArray]) -> FloatArray:
    """Reduce some independent errors to the few that hold nearly all of their variance."""
    table = np.array(shifts)
    directions = np.linalg.eigh(table @ table.T)[1][:, ::-1]
    return np.asarray(directions[:, :_MOST_SHIFTS].T @ table)
