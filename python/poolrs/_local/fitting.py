"""From data and options to a fit."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._base.crossing import Noise
from .._base.errors import PoolrsError, SparseDataWarning, warn
from .._base.validation import as_floats, thread_count
from .._inputs.checks import warn_of_stray_levels
from .._latent.mismeasured import Mismeasured, deconvolve, principal_shifts
from .._latent.quadrature import Deconvolution
from .._latent.readings import check_error
from .._pooled.data import PooledData, study_of
from .._results.cross_validation import CrossValidation
from .cautions import negative_stretch
from .curve import CurveEstimate
from .estimate import Estimate
from .fit import Fit, from_estimate
from .models import make_estimate
from .options import Options, check_bandwidth, check_data, check_options, warn_of_design
from .reweighting import as_fitted, reweight


def fit(
    data: PooledData,
    *,
    method: str = "backfit",
    degree: int | None = None,
    kernel: str = "epanechnikov",
    bandwidth: float | Sequence[float] | Literal["cv"] = "cv",
    criterion: str | None = None,
    trim: float = 0.025,
    product_scaling: str = "unit-free",
    noise: Literal["estimated", "constant"] | None = None,
    covariate_error: float | None = None,
    n_jobs: int | None = None,
) -> Fit:
    """Estimate the individual-level curve E(Y | X = x) from pooled results.

    Parameters
    ----------
    data : PooledData
        The study.
    method : {"backfit", "individual", "average", "product", "marginal"}
        "backfit" suits any pooling design. Of the paper's methods, "individual" needs pools of
        one, "average" homogeneous pools and "marginal" random pools; "product" takes either.
    degree : int, optional
        The degree of the local polynomial, 0 to 5. It defaults to 1, except that "backfit"
        chooses among 1, 2 and 3 when it also chooses the bandwidth.
    kernel : {"epanechnikov", "quartic", "triweight", "tricube", "triangular", "gaussian"}
        The shape of the weights.
    bandwidth : float or "cv"
        The window's half width (the Gaussian's standard deviation), in the covariate's units.
        "cv" chooses it from the data. Several covariates take one each.
    criterion : str, optional
        What chooses the bandwidth: "pilot" (default) or "gcv" for "backfit"; "pool" for "average"
        and "product"; "pseudo" (default), "pool" or "pseudo-pool" for the other two. With two
        covariates, "backfit" has only "gcv".
    trim : float
        The fraction of people at each end of the covariate who are not scored. All are fitted.
    product_scaling : {"unit-free", "paper"}
        How "product" weighs pools of unequal size. With "paper", the curve depends on the
        covariate's units.
    noise : {"estimated", "constant"}, optional
        Whether "backfit" estimates how the noise varies with x, and gives noisy pools less say.
        By default it does when it also chooses the bandwidth. If the data show no change in the
        noise, it stays constant.
    covariate_error : float, optional
        For "backfit": the standard deviation of a normal error in each measured x. The curve, its
        intervals and its scorer are then for the true x.
    n_jobs : int, optional
        The most threads that this call and the fit's methods use. The default is every core that
        the process may use. It never changes a result.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import numpy as np, poolrs
    >>> rng = np.random.default_rng(1)
    >>> x = rng.uniform(0, 3, 2000)
    >>> data = poolrs.pool(x, x**2 + rng.normal(0, 0.3, 2000), size=4, design="random", rng=rng)
    >>> poolrs.fit(data).predict([1, 2]).round(1)
    array([1., 4.])
    """
    options = check_options(data, method, degree, kernel, criterion, trim, product_scaling, noise)
    given = (
        None
        if isinstance(bandwidth, str) and bandwidth == "cv"
        else check_bandwidth(bandwidth, data)
    )
    study_of(data).margins(thread_count(n_jobs))
    check_data(data, options, selecting=given is None)
    latent = _deconvolve(data, options, covariate_error)
    warn_of_design(data, options.method)
    warn_of_stray_levels(study_of(data).columns)
    quadrature = latent.quadrature if latent else None
    reweighted = reweight(data, quadrature, options.method, thread_count(n_jobs))
    fitted = as_fitted(data, quadrature, reweighted)
    estimate = fit_checked(fitted, options, given, n_jobs)
    estimate.data, estimate.reweighted = data, reweighted
    if latent:
        shifts = latent.shifts(estimate.evaluate(fitted.x), study_of(data).columns)
        estimate.error = Mismeasured(latent.quadrature, principal_shifts(shifts))
    if isinstance(estimate, CurveEstimate) and options.method == "backfit":
        for caution in negative_stretch(estimate):
            warn(caution, UserWarning)
    return from_estimate(estimate)


def _deconvolve(data: PooledData, options: Options, error: object) -> Deconvolution | None:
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
    return deconvolve(columns, columns.names.covariate, error)


def fit_checked(data: PooledData, options: Options, given: Any, n_jobs: int | None) -> Estimate:
    """Fit checked data, at the given bandwidth or else at the best."""
    threads = thread_count(n_jobs)
    noise = _noise(data, options, threads, selecting=given is None)
    if given is not None:
        degree = 1 if options.degree is None else options.degree
        return make_estimate(data, options, degree, given, None, n_jobs, noise)
    selection = _score(data, options, None, noise, threads)
    if np.isnan(selection.best).any():
        raise PoolrsError(_no_bandwidth(options))
    return make_estimate(data, options, selection.degree, selection.best, selection, n_jobs, noise)


def _noise(data: PooledData, options: Options, threads: int, *, selecting: bool) -> Noise | None:
    if options.noise == "constant" or (options.noise is None and not selecting):
        return None
    found = study_of(data).sample.estimate_noise(options.settings(1), threads)
    return None if found is None else Noise(*found)


def cross_validate(
    data: PooledData,
    bandwidths: ArrayLike | None = None,
    *,
    method: str = "backfit",
    degree: int | None = None,
    kernel: str = "epanechnikov",
    criterion: str | None = None,
    trim: float = 0.025,
    product_scaling: str = "unit-free",
    noise: Literal["estimated", "constant"] | None = None,
    n_jobs: int | None = None,
) -> CrossValidation:
    """Score bandwidths without making a fit.

    Parameters
    ----------
    data : PooledData
        The study.
    bandwidths : array_like, optional
        The bandwidths to score, as rows if there are several covariates. By default,
        those that `fit` would search.
    method, degree, kernel, criterion, trim, product_scaling, noise, n_jobs
        As for `fit` when it chooses the bandwidth. Where "backfit" chooses the degree,
        the scores are those of its choice.

    Returns
    -------
    CrossValidation

    Examples
    --------
    >>> import numpy as np, poolrs
    >>> x = np.linspace(0, 6, 600)
    >>> data = poolrs.pool(x, np.sin(x) + np.random.default_rng(1).normal(0, 0.3, 600), size=2)
    >>> poolrs.cross_validate(data, [0.05, 0.5, 5], method="average").best
    0.5
    """
    options = check_options(data, method, degree, kernel, criterion, trim, product_scaling, noise)
    given = None if bandwidths is None else _check_bandwidths(bandwidths, data)
    threads = thread_count(n_jobs)
    study_of(data).margins(threads)
    check_data(data, options, selecting=True)
    warn_of_design(data, options.method)
    data = as_fitted(data, None, reweight(data, None, options.method, threads))
    selection = _score(
        data, options, given, _noise(data, options, threads, selecting=True), threads
    )
    if np.isnan(selection.best).any():
        larger = "" if given is None else " Larger bandwidths may also help."
        warn(_no_bandwidth(options) + larger, SparseDataWarning)
    return selection


def _check_bandwidths(bandwidths: ArrayLike, data: PooledData) -> list[Any]:
    values = np.atleast_1d(as_floats(bandwidths, "bandwidths"))
    if values.ndim != data.x.ndim or not values.size:
        each = "numbers" if data.x.ndim == 1 else "rows, each with a number for every covariate"
        raise PoolrsError(f"bandwidths must be a list of {each}, but has shape {values.shape}.")
    if values.ndim == 1 and np.all((values > 0) & np.isfinite(values)):
        return list(values.tolist())
    return [
        check_bandwidth(value, data, "positive, in all of bandwidths") for value in values.tolist()
    ]


def _score(
    data: PooledData,
    options: Options,
    bandwidths: list[Any] | None,
    noise: Noise | None,
    threads: int,
) -> CrossValidation:
    degree = 1 if options.degree is None else options.degree
    request = options.settings(degree), options.search(), bandwidths
    study = study_of(data)
    tried: list[Any]
    if data.x.ndim == 1:
        degree, (tried, scores, place) = study.sample.cross_validate(*request, noise, threads)
    else:
        tried, scores, place = study.cloud.cross_validate(*request, threads)
    best = math.nan if place is None else check_bandwidth(tried[place], data)
    return CrossValidation(
        np.array(tried),
        np.array(scores),
        best,
        degree,
        options.criterion,
        study.names.covariates,
    )


def _no_bandwidth(options: Options) -> str:
    return (
        f"No bandwidth gives method={options.method!r} a defined fit at every scored point, "
        "because the pools are too few or too alike. Use a lower degree, a larger trim, or "
        "another method."
    )
