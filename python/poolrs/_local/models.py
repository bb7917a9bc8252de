"""Choosing between a curve and a surface."""

from typing import Any

from .._base import pickles
from .._base.crossing import Noise
from .._base.validation import thread_count
from .._latent.mismeasured import Mismeasured
from .._latent.quadrature import Quadrature
from .._pooled.data import PooledData, study_of
from .._results.cross_validation import CrossValidation
from .curve import CurveEstimate
from .estimate import Estimate
from .options import Options
from .reweighting import Reweighted
from .surface import SurfaceEstimate


def make_estimate(
    data: PooledData,
    options: Options,
    degree: int,
    bandwidth: Any,
    selection: CrossValidation | None,
    n_jobs: int | None,
    noise: Any = None,
    error: Any = None,
    reweighted: Any = None,
) -> Estimate:
    """Solve a fit whose choices are settled.

    `noise` has the fields of a `Noise` if it varies, `error` any of a `Mismeasured`, and
    `reweighted` any of a `Reweighted`.
    """
    margins = study_of(data).margins(thread_count(n_jobs))
    kind = CurveEstimate if len(margins) == 1 else SurfaceEstimate
    noise, error = noise and Noise(*noise), error and Mismeasured(Quadrature(*error[0]), error[1])
    reweighted = reweighted and Reweighted(*reweighted)
    return kind(data, options, degree, bandwidth, selection, n_jobs, noise, error, reweighted)


pickles.register("Estimate", make_estimate)
