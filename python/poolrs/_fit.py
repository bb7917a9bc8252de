"""A fitted curve."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._adjustment import Coefficient, Coefficients
from ._bootstrap import Bootstrap, run_bootstrap
from ._cross_validation import CrossValidation
from ._data import PooledData
from ._errors import PoolrsError, SparseDataWarning, warn
from ._interval import Interval, check_level, compute_interval
from ._options import Options, show_bandwidth
from ._points import OUT_OF_BOUNDS, apply_bounds, as_points, listed_points
from ._scorer import Scorer
from ._summary import summarise
from ._validation import (
    BoolArray,
    FloatArray,
    IntArray,
    Seed,
    choice,
    flag,
    generator,
    integer,
    number,
    plural,
    thread_count,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit:
    """The individual-level curve, as `fit` estimated it.

    A fit is immutable, serves many threads at once, and pickles. It holds every participant's row.
    """

    __slots__ = (
        "_bandwidth",
        "_coefficients",
        "_curve",
        "_data",
        "_degree",
        "_n_jobs",
        "_options",
        "_selection",
    )
    _data: PooledData
    _options: Options
    _degree: int
    _bandwidth: Any
    _coefficients: Coefficients | None
    _selection: CrossValidation | None
    _n_jobs: int | None
    _curve: _core.Curve

    def __init__(self) -> None:
        raise TypeError("A Fit comes from poolrs.fit or poolrs.load.")

    @classmethod
    def _make(
        cls,
        data: PooledData,
        options: Options,
        degree: int,
        bandwidth: Any,
        selection: CrossValidation | None,
        n_jobs: int | None,
    ) -> "Fit":
        from ._surface import SurfaceFit

        data._sort(thread_count(n_jobs))
        fit: Fit = object.__new__(Fit if data._cloud is None else SurfaceFit)
        fit._data, fit._options, fit._degree, fit._bandwidth = data, options, degree, bandwidth
        fit._selection, fit._n_jobs, fit._coefficients = selection, n_jobs, None
        fit._build()
        return fit

    def _build(self) -> None:
        settings = self._options.settings(self._degree)
        self._curve = _core.Curve(self._data._sample, settings, self._bandwidth, self._threads)

    def __reduce__(self) -> tuple[Any, ...]:
        state = self._data, self._options, self._degree, self._bandwidth, self._selection
        return self._make, (*state, self._n_jobs)

    @property
    def _threads(self) -> int:
        return thread_count(self._n_jobs)

    @property
    def data(self) -> PooledData:
        """The study that was fitted."""
        return self._data

    @property
    def method(self) -> str:
        """The estimator."""
        return self._options.method

    @property
    def degree(self) -> int:
        """The degree of the local polynomial."""
        return self._degree

    @property
    def kernel(self) -> str:
        """The kernel."""
        return self._options.kernel

    @property
    def bandwidth(self) -> Any:
        """The window's half width (the Gaussian's standard deviation), in the covariate's units.

        It is a float, or a tuple of floats for several covariates.
        """
        return self._bandwidth

    @property
    def cross_validation(self) -> CrossValidation | None:
        """The scores that chose the bandwidth, or None if it was given."""
        return self._selection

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
        coding = self._data._coding
        if coding.labels and self._coefficients is None:
            low, high, error = self._curve.coefficient_intervals(0.95, self._threads)
            rows = np.array([self._curve.coefficients(), error, low, high]) / coding.scales
            self._coefficients = Coefficients(
                dict(zip(coding.labels, map(Coefficient._make, rows.T.tolist()), strict=True)),
                {term.name: term.levels[0] for term in coding.terms if term.levels},
            )
        return self._coefficients

    @property
    def widened(self) -> tuple[tuple[float, float], ...]:
        """The stretches of x, as (low, high), in which "backfit" widened a sparse window."""
        return tuple(self._curve.widened())

    def predict(
        self, x: ArrayLike, *, derivative: int = 0, out_of_bounds: str = "nan", adjust: Any = None
    ) -> FloatArray:
        """Evaluate the curve exactly.

        Parameters
        ----------
        x : array_like
            Covariate values, in any order and number. NaN gives NaN. With several covariates,
            each point is a row.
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
        points, derivative = self._points(x, out_of_bounds), self._check_derivative(derivative)
        values = self._evaluate(points, derivative)
        if (undefined := np.isnan(values)).any():
            self._warn_undefined(undefined & self._is_inside(points), "point")
        if adjust is not None:
            offsets = self._data._coding.offsets(adjust)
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
            values += self._linear_part(
                [part.item() if part.size == 1 else part for part in offsets], derivative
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
        columns = self._data._columns
        shares = columns.shares()
        fitted = np.where(shares > 0, shares * self._evaluate(columns.x, 0), 0.0)
        linear = self._linear_part(list(self._data._coding.pool_means))
        residuals: FloatArray = columns.pool_results - columns.pool_totals(fitted) - linear
        self._warn_undefined(np.isnan(residuals), "pool")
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
        """Give confidence limits for the true curve, allowing for noise and smoothing bias.

        Parameters
        ----------
        x : array_like, optional
            The points. The default is 101 across the range of the data. Each costs a pass over
            the data, and outside the range the limits are NaN.
        derivative : int
            Which derivative, from 0 to the degree.
        confidence_level : float
            The coverage, between 0 and 1.
        simultaneous : bool
            Whether to give a band that holds the curve at all the points at once.
        adjust : mapping, optional
            As for `predict`, with one value for each name.
        rng : optional
            Accepted as `bootstrap` accepts it. The limits are computed, not simulated, so every
            value gives the same result.

        Returns
        -------
        Interval

        Examples
        --------
        >>> import poolrs
        >>> x, y = poolrs.simulation.D3.sample(900, rng=1)  # the curve is x**3
        >>> limits = poolrs.fit(poolrs.pool(x, y, size=3, rng=1)).interval([1])
        >>> bool(limits.low[0] < 1 < limits.high[0])
        True
        """
        points, level = self._listed(x), check_level(confidence_level)
        derivative, simultaneous = (
            self._check_derivative(derivative),
            flag(simultaneous, "simultaneous"),
        )
        generator(rng)
        result = compute_interval(
            self, points, derivative, level, simultaneous=simultaneous, adjust=adjust
        )
        self._warn_undefined(np.isnan(result.low) & self._is_inside(points), "point")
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

        This shows how the estimate varies. For limits that cover the true curve, use `interval`.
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
        return run_bootstrap(
            self,
            self._listed(x),
            adjust=adjust,
            n_resamples=n_resamples,
            confidence_level=confidence_level,
            reselect=reselect,
            rng=rng,
            n_jobs=n_jobs,
            progress=progress,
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
            a `SparseDataWarning`. Scoring never warns.

        Examples
        --------
        >>> import poolrs
        >>> x, y = poolrs.simulation.D2.sample(600, rng=1)
        >>> fit = poolrs.fit(poolrs.pool(x, y, size=2, rng=1))
        >>> scorer = fit.scorer()
        >>> bool(abs(scorer(x) - fit.predict(x)).max() <= scorer.max_error < 4e-4)
        True
        """
        out_of_bounds = choice(out_of_bounds, "out_of_bounds", OUT_OF_BOUNDS)
        tolerance = number(
            tolerance, "tolerance", lambda value: 1e-9 <= value < 1, "at least 1e-9 and below 1"
        )
        table, max_error = self._curve.compile(tolerance, self._threads)
        cells = table.cells()
        value, rise = cells.reshape(-1, 2).T
        if adjust is not None:
            value += self._linear_part(list(self._data._coding.one_setting(adjust)))
            table = _core.Table(table.range, table.top, cells)
        if np.any(np.isnan(value) & (rise == 0)):
            warn(
                f"The scorer gives NaN in part of the range, {self._too_sparse()}",
                SparseDataWarning,
            )
        return Scorer._make(
            table, max_error, out_of_bounds, self._data._columns.names, self._n_jobs
        )

    def summary(self) -> str:
        """Describe the study, the method and the curve, as text to print."""
        return summarise(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the curve and its interval over the pools. It needs the extra `plot`."""
        from ._plots import plot_fit

        return plot_fit(self, ax)

    def plot_residuals(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the pools' residuals. It needs the extra `plot`."""
        from ._plots import plot_residuals

        return plot_residuals(self, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file that `poolrs.load` opens. The write is atomic.

        The file holds every participant's row. To share only the curve, save a `scorer`.
        """
        from ._saving import save_fit

        save_fit(self, path)

    def __repr__(self) -> str:
        return (
            f"<Fit: {self.method}, degree {self.degree}, {self.kernel} kernel, "
            f"bandwidth {show_bandwidth(self.bandwidth)}>"
        )

    def _points(self, x: Any, out_of_bounds: str) -> FloatArray:
        return apply_bounds(as_points(x), self._data._sample.range, out_of_bounds)

    def _listed(self, x: Any) -> FloatArray:
        return listed_points(x, self._data._sample.range)

    def _is_inside(self, points: FloatArray) -> BoolArray:
        low, high = self._data._sample.range
        return (points >= low) & (points <= high)

    def _distinct(self, points: FloatArray) -> tuple[FloatArray, IntArray]:
        """Return the points that the core needs, and each point's place among them or -1."""
        inside, places = self._is_inside(points), np.full(len(points), -1, dtype=np.int64)
        distinct, places[inside] = np.unique(points[inside], return_inverse=True)
        return distinct, places

    def _resample(
        self, points: FloatArray, run: tuple[int, int, int], reselect: bool, threads: int
    ) -> tuple[FloatArray, FloatArray]:
        return self._curve.bootstrap(
            points, run, self._options.search() if reselect else None, threads
        )

    def _linear_part(self, offsets: list[Any], derivative: int = 0) -> Any:
        """Return what the adjusted terms add at their coded values."""
        if not offsets or derivative:
            return 0.0
        return sum(
            slope * offset
            for slope, offset in zip(self._curve.coefficients(), offsets, strict=True)
        )

    def _evaluate(self, points: FloatArray, derivative: int) -> FloatArray:
        flat = np.require(points.reshape(-1), requirements=["C", "A"])
        return self._curve.predict(flat, derivative, self._threads).reshape(points.shape)

    def _check_derivative(self, derivative: int) -> int:
        derivative = integer(derivative, "derivative", 0)
        if derivative > self._degree:
            raise PoolrsError(
                f"derivative={derivative} needs a fit of at least that degree, but this one has "
                f"degree {self._degree}. Fit again with degree={derivative} or more."
            )
        return derivative

    def _warn_undefined(self, undefined: BoolArray, noun: str) -> None:
        if count := np.count_nonzero(undefined):
            share = f"{count:,} of {plural(undefined.size, noun)}"
            warn(f"The result is NaN for {share}, {self._too_sparse()}", SparseDataWarning)

    def _too_sparse(self) -> str:
        other = (
            "" if self.method == "backfit" else ", or method='backfit', which widens such windows"
        )
        return (
            f"where the window holds too little data for degree {self._degree}. Use a bandwidth "
            f"above {show_bandwidth(self._bandwidth)} or a lower degree{other}."
        )
