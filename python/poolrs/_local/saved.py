"""A local polynomial fit, to and from a model file."""

import os
from typing import Any

import numpy as np

from .._base.validation import integer
from .._latent.quadrature import unpack_quadrature
from .._pooled.data import from_columns, study_of
from .._results.cross_validation import CrossValidation
from .._store import container
from .._store.columns import pack_columns, pack_names, unpack_columns
from .estimate import Estimate
from .models import make_estimate
from .options import MAX_DEGREE, check_bandwidth, check_data, check_options

_OPTIONS = ("method", "degree", "kernel", "criterion", "trim", "product_scaling")
"""The options that format 1 holds."""
_NOISE = ("noise nodes", "noise log spreads")
"""The arrays that format 2 adds."""
_REWEIGHTED = ("weight excesses", "weight shifts")
"""And format 3."""


def save_estimate(estimate: Estimate, path: str | os.PathLike[str]) -> None:
    """Write the data and the choices, from which the fit is solved again on loading."""
    described, arrays = pack_columns(estimate.given.columns)
    model = {
        "kind": "fit",
        "names": pack_names(estimate.study.names),
        "options": {name: getattr(estimate.options, name) for name in _OPTIONS},
        "degree": estimate.degree,
        "bandwidth": estimate.bandwidth,
        **described,
    }
    if (selection := estimate.selection) is not None:
        arrays.update(bandwidths=selection.bandwidths.ravel(), scores=selection.scores)
    if estimate.noise is not None:
        arrays.update(zip(_NOISE, map(np.array, estimate.noise), strict=True))
    if estimate.error is not None:
        described, nodes = estimate.error.quadrature.pack()
        model.update(described)
        arrays.update(nodes, shifts=estimate.error.shifts.ravel())
    if estimate.reweighted is not None:
        arrays.update(zip(_REWEIGHTED, map(np.ravel, estimate.reweighted), strict=True))
    version = 3 if estimate.reweighted else 2 if estimate.noise or estimate.error else 1
    container.write(path, model, arrays, version)


def read_estimate(model: Any, arrays: container.Arrays, n_jobs: int | None) -> Estimate:
    """Check what a file holds, and solve the fit."""
    data = from_columns(unpack_columns(model, arrays))
    options = check_options(data, **model["options"])
    check_data(data, options, selecting=False)
    degree = integer(model["degree"], "degree", 0, MAX_DEGREE)
    bandwidth = check_bandwidth(model["bandwidth"], data)
    selection = None
    if "scores" in arrays:
        tried, scores = (arrays[name].astype(np.float64) for name in ("bandwidths", "scores"))
        if not len(scores):
            raise ValueError("it has no scores")
        tried = tried.reshape(len(scores), *np.shape(bandwidth))
        selection = CrossValidation(
            tried, scores, bandwidth, degree, options.criterion, study_of(data).names.covariates
        )
    noise = [arrays[name].tolist() for name in _NOISE] if set(_NOISE) & set(arrays) else None
    quadrature, error = unpack_quadrature(model, arrays, study_of(data).columns), None
    if quadrature is not None:
        error = quadrature, arrays["shifts"].astype(np.float64).reshape(-1, data.n_pools)
        if options.method != "backfit" or data.x.ndim > 1:
            raise ValueError("its method cannot have a covariate with error")
    reweighted = None
    if set(_REWEIGHTED) & set(arrays):
        excesses, shifts = (arrays[name].astype(np.float64) for name in _REWEIGHTED)
        reweighted = excesses.reshape(data.n_pools), shifts.reshape(-1, data.n_pools)
        if not (np.isfinite(excesses).all() and np.isfinite(shifts).all()):
            raise ValueError("its allowance for the sampling weights is not finite")
    return make_estimate(
        data, options, degree, bandwidth, selection, n_jobs, noise, error, reweighted
    )
