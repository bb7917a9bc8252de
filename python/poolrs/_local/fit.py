"""A fitted curve."""

import os
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import pickles
from .._base.crossing import Level
from .._base.errors import PoolrsError
from .._base.text import show_bandwidth
from .._base.validation import (
    FloatArray,
    Seed,
    check_level,
    choice,
    flag,
    generator,
    integer,
    number,
    thread_count,
)
from .._inputs.points import OUT_OF_BOUNDS
from .._pooled.data import PooledData
from .._report.curves import Curve, plot_curve, plot_residuals
from .._report.surfaces import plot_surface
from .._results.bootstrap import Bootstrap, summarise_resamples
from .._results.coefficients import Coefficients
from .._results.cross_validation import CrossValidation
from .._results.interval import Interval
from .._results.resampling import resample
from .._results.scorer import Scorer
from .curve import CurveEstimate
from .estimate import Estimate
from .saved import save_estimate
from .summary import summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit:
    """The individual-level curve, as `fit` estimated it.

    A fit is immutable, serves many threads at once, and pickles. It holds every participant's row.
    """

    __slots__ = ("_estimate",)
    _estimate: Estimate

    def __init__(self) -> None:
        raise TypeError("A Fit comes from poolrs.fit or poolrs.load.")

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.reduced("Fit", estimate=self._estimate)

    def _curve(self, feature: str, advice: str) -> CurveEstimate:
        if not isinstance(self._estimate, CurveEstimate):
            raise PoolrsError(
                f"{feature} is not available for a fit to several covariates. {advice}"
            )
        return self._estimate

    @property
    def data(self) -> PooledData:
        """The study that was fitted."""
        return self._estimate.data

    @property
    def method(self) -> str:
        """The estimator."""
        return self._estimate.options.method

    @property
    def degree(self) -> int:
        """The degree of the local polynomial."""
        return self._estimate.degree

    @property
    def kernel(self) -> str:
        """The kernel."""
        return self._estimate.options.kernel

    @property
    def bandwidth(self) -> Any:
        """The window's half width (the Gaussian's standard deviation), in the covariate's units.

        It is a float, or a tuple of floats for several covariates.
        """
        return self._estimate.bandwidth

    @property
    def noise(self) -> str:
        """Whether pools were weighted by an "estimated" noise, or it was taken as "constant"."""
        return "constant" if self._estimate.noise is None else "estimated"

    @property
    def covariate_error(self) -> float:
        """The standard deviation of the error in x that was allowed for, or zero."""
        return self._estimate.error.quadrature.error if self._estimate.error else 0.0

    @property
    def cross_validation(self) -> CrossValidation | None:
        """The scores that chose the bandwidth, or None if it was given."""
        return self._estimate.selection

    @property
    def coefficients(self) -> Coefficients | None:
        """The effects of the terms in `adjust`, by name, or None if there are none.

        Examples
        --------
        >>> import poolrs
        >>> x, y = poolrs.simulation.D2.sample(900, rng=1)
        >>> sex, pools = np.random.default_rng(1).choice(["f", "m"], 900), np.arange(900) // 3
        >>> z = (np.bincount(pools, y + 0.5 * (sex == "m")) / 3)[pools]
        >>> fit = poolrs.fit(poolrs.PooledData(x, z, pools, adjust={"sex": sex}))
        >>> round(fit.coefficients["sex[m]"].estimate, 1)
        0.5
        """
        return self._estimate.coefficients if isinstance(self._estimate, CurveEstimate) else None

    @property
    def widened(self) -> tuple[tuple[float, float], ...]:
        """The stretches of x, as (low, high), in which "backfit" widened a sparse window."""
        advice = "backfit widens sparse windows here too, but does not list them."
        return tuple(self._curve("widened", advice).core.widened())

    def predict(
        self, x: ArrayLike, *, derivative: int = 0, out_of_bounds: str = "nan", adjust: Any = None
    ) -> FloatArray:
        """Evaluate the curve exactly.

        Parameters
        ----------
        x : array_like or DataFrame
            Covariate values, in any order and number. NaN gives NaN. With several covariates,
            each point is a row. A table's columns are matched by name.
        derivative : int
            Which derivative, from 0 to the degree.
        out_of_bounds : {"nan", "clip", "raise"}
            What to do outside the range of the data. "clip" uses the nearest end of the range.
        adjust : mapping or DataFrame, optional
            Values of adjusted columns by name: one for all points, or one for each. A column that
            is not given stays at the study's mean, weighted by any sampling weights.

        Returns
        -------
        ndarray
            The estimates in the shape of `x`, or flat for an (n, 1) column. Where the data are
            too sparse they are NaN, and the call gives one `SparseDataWarning`.

        Examples
        --------
        >>> import poolrs
        >>> data = poolrs.PooledData([1, 2, 3, 4, 5, 6], [3, 3, 7, 7, 11, 11], [0, 0, 1, 1, 2, 2])
        >>> fit = poolrs.fit(data, bandwidth=3)
        >>> fit.predict([2, 5, 9]).round(6), fit.predict([2], derivative=1).round(6)
        (array([ 4., 10., nan]), array([2.]))
        """
        estimate = self._estimate
        points = estimate.points(x, out_of_bounds)
        estimate.study.coding.check_points(x, adjust)
        if integer(derivative, "derivative", 0):
            curve = self._curve("derivative", "Take differences of predict.")
            values = curve.evaluate(points, curve.check_derivative(derivative))
        else:
            values = estimate.evaluate(points)
        if (undefined := np.isnan(values)).any():
            estimate.warn_undefined(undefined & estimate.is_inside(points), "point")
        if adjust is not None:
            offsets = estimate.study.coding.offsets(adjust)
            if wrong := [
                offset.shape
                for offset in offsets
                if offset.size != 1 and offset.shape != values.shape
            ]:
                raise PoolrsError(
                    f"adjust has values of shape {wrong[0]}, but the points have shape "
                    f"{values.shape}. "
                    "Give one value for all points, or one for each."
                )
            if not derivative:
                values += estimate.linear_part(
                    part.item() if part.size == 1 else part for part in offsets
                )
        return values[()]

    def residuals(self) -> FloatArray:
        """Return each pool's result minus its members' mean fit, weighted by their volumes.

        The order is that of `data.pool_labels`. The residual is NaN where a member has no fit.

        Examples
        --------
        >>> import poolrs
        >>> data = poolrs.PooledData([1, 2, 3, 4], [1, 1, 5, 5], [0, 0, 1, 1])
        >>> poolrs.fit(data, degree=0, bandwidth=1e9).residuals().round(6)
        array([-2.,  2.])
        """
        residuals = self._estimate.residuals()
        self._estimate.warn_undefined(np.isnan(residuals), "pool")
        return residuals

    def interval(
        self,
        x: ArrayLike | None = None,
        *,
        derivative: int = 0,
        confidence_level: float = 0.95,
        simultaneous: bool = False,
        adjust: Any = None,
        rng: Seed = None,
    ) -> Interval:
        """Give confidence intervals for the true curve, allowing for noise and smoothing bias.

        Parameters
        ----------
        x : array_like, optional
            The points. The default is 101 across the range of the data. Each costs a pass over
            the data, and outside the range the intervals are NaN.
        derivative : int
            Which derivative, from 0 to the degree.
        confidence_level : float
            The coverage, between 0 and 1.
        simultaneous : bool
            Whether to give a band that holds the curve at all the points at once.
        adjust : mapping, optional
            As for `predict`, with one value for each name.
        rng : optional
            Accepted as `bootstrap` accepts it. The intervals are not simulated, so every
            value gives the same result.

        Returns
        -------
        Interval

        Examples
        --------
        >>> import poolrs
        >>> x, y = poolrs.simulation.D3.sample(900, rng=1)  # the curve is x**3
        >>> interval = poolrs.fit(poolrs.pool(x, y, size=3, rng=1)).interval([1])
        >>> bool(interval.low[0] < 1 < interval.high[0])
        True
        """
        advice = "Use bootstrap, which shows the noise but not the smoothing bias."
        curve = self._curve("interval", advice)
        points, derivative = curve.listed(x), curve.check_derivative(derivative)
        level = Level(check_level(confidence_level), flag(simultaneous, "simultaneous"))
        generator(rng)
        result = curve.interval(points, level, derivative, adjust)
        curve.warn_undefined(np.isnan(result.low) & curve.is_inside(points), "point")
        return result

    def bootstrap(
        self,
        x: ArrayLike | None = None,
        *,
        n_resamples: int = 500,
        confidence_level: float = 0.95,
        reselect: bool = False,
        adjust: Any = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit the curve to whole pools drawn with replacement, as the paper does.

        This shows how the estimate varies. To cover the true curve, use `interval`.
        Inside ``with joblib.parallel_config(backend=...)``, the batches run on that backend.

        Parameters
        ----------
        x : array_like, optional
            The points. The default is 101 across the range of the data.
        n_resamples : int
            The number of refits.
        confidence_level : float
            The share of the curves between `low` and `high`.
        reselect : bool
            Whether each resample chooses its own bandwidth. The degree stays fixed.
        adjust : mapping, optional
            As for `predict`, with one value for each name.
        rng : optional
            Anything that `numpy.random.default_rng` takes. One seed gives the same bits on any
            number of threads or workers.
        n_jobs : int, optional
            The most threads to use. The default is the fit's own.
        progress : bool, optional
            Whether to show a bar. By default a long run shows one on a terminal or in a notebook.

        Returns
        -------
        Bootstrap

        Examples
        --------
        >>> import poolrs
        >>> x, y = poolrs.simulation.D2.sample(600, rng=1)
        >>> fit = poolrs.fit(poolrs.pool(x, y, size=2, rng=1))
        >>> fit.bootstrap([-1, 0, 1], n_resamples=200, rng=1).distribution.shape
        (200, 3)
        """
        estimate = self._estimate
        points, n_resamples = estimate.listed(x), integer(n_resamples, "n_resamples", 2)
        level, reselect = check_level(confidence_level), flag(reselect, "reselect")
        threads = estimate.threads if n_jobs is None else thread_count(n_jobs)
        n_pools, coding = estimate.study.sample.n_pools, estimate.study.coding
        offsets = coding.one_setting(adjust)
        if n_pools < (needed := max(5, self.degree + 3)):
            raise PoolrsError(
                f"Too few pools to resample: degree {self.degree} needs at least {needed}, but "
                f"there are {n_pools}. Add pools."
            )
        distinct, places = estimate.distinct(points)
        distribution, others = resample(
            partial(estimate.resample, distinct, places, offsets, reselect),
            n_resamples,
            n_points=len(points),
            n_others=len(offsets) + np.size(self.bandwidth),
            rng=rng,
            n_jobs=n_jobs,
            threads=threads,
            progress=progress,
        )
        slopes, bandwidths = np.hsplit(others, [len(offsets)])
        return summarise_resamples(
            points,
            distribution,
            level,
            is_inside=places >= 0,
            bandwidths=bandwidths.reshape(n_resamples, *np.shape(self.bandwidth)).copy(),
            coefficients=dict(zip(coding.labels, (slopes / coding.scales).T, strict=True)),
            covariates=estimate.study.names.covariates,
            subject=estimate.subject(),
            remedy="A larger bandwidth or a lower degree",
        )

    def scorer(
        self, *, tolerance: float = 1e-4, out_of_bounds: str = "nan", adjust: Any = None
    ) -> Scorer:
        """Compile the curve to a small table with constant-time look-up.

        Parameters
        ----------
        tolerance : float
            The largest error allowed, as a fraction of the curve's range, from 1e-9 up.
        out_of_bounds : {"nan", "clip", "raise"}
            As for `predict`.
        adjust : mapping, optional
            As for `predict`, with one value for each name.

        Returns
        -------
        Scorer
            If the fit is undefined anywhere in the range, so is the scorer, and this call gives
            a `SparseDataWarning`. Scoring does not repeat it.

        Examples
        --------
        >>> import poolrs
        >>> x, y = poolrs.simulation.D2.sample(600, rng=1)
        >>> fit = poolrs.fit(poolrs.pool(x, y, size=2, rng=1))
        >>> scorer = fit.scorer()
        >>> bool(abs(scorer(x) - fit.predict(x)).max() <= scorer.max_error < 4e-4)
        True
        """
        curve = self._curve("scorer", "Use predict.")
        out_of_bounds = choice(out_of_bounds, "out_of_bounds", OUT_OF_BOUNDS)
        tolerance = number(
            tolerance, "tolerance", lambda value: 1e-9 <= value < 1, "at least 1e-9 and below 1"
        )
        return curve.scorer(tolerance, out_of_bounds, adjust)

    def summary(self) -> str:
        """Describe the study, the method and the curve, as text to print."""
        return summarise(self._estimate)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the curve and its interval over the pools, or the contours of a surface.

        It needs the extra `plot`.
        """
        estimate, study = self._estimate, self._estimate.study
        if isinstance(estimate, CurveEstimate):
            return plot_with_interval(estimate, self.interval(), ax)
        ranges = [margin.range for margin in study.margins()]
        return plot_surface(estimate.evaluate, ranges, self.bandwidth, study.columns, ax)

    def plot_residuals(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the pools' residuals. It needs the extra `plot`."""
        advice = "Plot residuals() against the covariate of your choice."
        columns = self._curve("plot_residuals", advice).given.columns
        return plot_residuals(columns, self.residuals(), ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file that `poolrs.load` opens. The write is atomic.

        The file holds every participant's row. To share only the curve, save a `scorer`.
        """
        save_estimate(self._estimate, path)

    def __repr__(self) -> str:
        return (
            f"<Fit: {self.method}, degree {self.degree}, {self.kernel} kernel, "
            f"bandwidth {show_bandwidth(self.bandwidth)}>"
        )


def from_estimate(estimate: Estimate) -> Fit:
    """Wrap an estimate."""
    fit = object.__new__(Fit)
    fit._estimate = estimate
    return fit


def estimate_of(fit: Fit) -> Estimate:
    """Unwrap a fit."""
    return fit._estimate  # noqa: SLF001


def plot_with_interval(estimate: Estimate, interval: Interval, ax: "Axes | None") -> "Axes":
    """Carry out `Fit.plot` for one covariate, with an interval that is already at hand."""
    curve = Curve("Estimate", interval.x, interval.estimate, (interval.low, interval.high))
    return plot_curve(curve, estimate.given.columns, estimate.adjusted_results(), ax)


pickles.register("Fit", from_estimate)
