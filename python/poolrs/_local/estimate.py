"""What a curve and a surface have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base import pickles
from .._base.crossing import Noise, Resamples, Search
from .._base.errors import SparseDataWarning, warn
from .._base.text import show_bandwidth
from .._base.validation import BoolArray, FloatArray, IntArray, plural, thread_count
from .._inputs.points import spread_out
from .._latent.mismeasured import Mismeasured
from .._pooled.data import PooledData, study_of
from .._pooled.study import Study
from .._results.cross_validation import CrossValidation
from .options import Options
from .reweighting import Reweighted, as_fitted


@dataclass(eq=False)
class Estimate(ABC):
    """What a `Fit` holds. Its methods take checked arguments, and give no warning unless asked."""

    data: PooledData
    options: Options
    degree: int
    bandwidth: Any
    selection: CrossValidation | None
    n_jobs: int | None
    noise: Noise | None
    """None if it is taken to be constant."""
    error: Mismeasured | None = None
    """None if the covariate is taken to be exact."""
    reweighted: Reweighted | None = None
    """None if any sampling weights simply weight the fit."""

    @property
    def given(self) -> Study:
        """The data, unwrapped."""
        return study_of(self.data)

    @cached_property
    def study(self) -> Study:
        """What is fitted. See `as_fitted`."""
        quadrature = self.error.quadrature if self.error else None
        return study_of(as_fitted(self.data, quadrature, self.reweighted))

    @property
    def shifts(self) -> list[FloatArray]:
        """The independent errors that all the pools' results share."""
        return [shift for each in (self.error, self.reweighted) if each for shift in each.shifts]

    @property
    def threads(self) -> int:
        """The threads to use now."""
        return thread_count(self.n_jobs)

    @abstractmethod
    def points(self, x: Any, out_of_bounds: str) -> FloatArray:
        """Check the caller's points, of any shape."""

    @abstractmethod
    def listed(self, x: Any) -> FloatArray:
        """Check a list of points, or spread the default ones over the data."""

    @abstractmethod
    def is_inside(self, points: FloatArray) -> BoolArray:
        """Mark the points within the range of the data."""

    @abstractmethod
    def distinct(self, points: FloatArray) -> tuple[FloatArray, IntArray]:
        """Return the points that the core needs, and each point's place among them or -1."""

    @abstractmethod
    def evaluate(self, points: FloatArray) -> FloatArray:
        """Return the fit, at the mean of any adjusted columns."""

    @abstractmethod
    def refit(
        self, points: FloatArray, run: Resamples, search: Search | None, threads: int
    ) -> tuple[FloatArray, FloatArray]:
        """Return each resample's fit followed by its slopes, and each resample's bandwidths."""

    def slopes(self) -> list[float]:
        """Return the coefficients of the coded terms."""
        return []

    def subject(self, derivative: int = 0) -> str:
        """Say what is estimated, as a heading."""
        names = ["Mean", "Slope of mean", "Second derivative of mean"]
        name = names[derivative] if derivative < len(names) else f"Derivative {derivative} of mean"
        return f"{name} {self.study.names.response}"

    def linear_part(self, offsets: Any) -> Any:
        """Return what the adjusted terms add at their coded values."""
        return sum(slope * offset for slope, offset in zip(self.slopes(), offsets, strict=True))

    def adjusted_results(self) -> FloatArray:
        """Move each pool's result to the mean of the adjusted columns, where the curve is."""
        linear = self.linear_part(self.study.coding.pool_means)
        return np.asarray(self.study.columns.pool_results - linear)

    def residuals(self) -> FloatArray:
        """See `Fit.residuals`."""
        columns = self.study.columns
        shares = columns.shares()
        fitted = np.where(shares > 0, shares * self.evaluate(columns.x), 0.0)
        linear = self.linear_part(self.study.coding.pool_means)
        return np.asarray(columns.pool_results - columns.pool_totals(fitted) - linear)

    def resample(
        self,
        distinct: FloatArray,
        places: IntArray,
        offsets: FloatArray,
        reselect: bool,
        run: Resamples,
        threads: int,
    ) -> FloatArray:
        """Return a row for each resample: its fit at each place, its slopes and its bandwidths."""
        search = self.options.search() if reselect else None
        values, bandwidths = self.refit(distinct, run, search, threads)
        curves, slopes = np.hsplit(values, [len(distinct)])
        curves = spread_out(curves, places) + (slopes * offsets).sum(axis=1, keepdims=True)
        return np.hstack([curves, slopes, bandwidths])

    def warn_undefined(self, undefined: BoolArray, noun: str) -> None:
        """Warn once of all the results that are NaN for lack of data."""
        if count := np.count_nonzero(undefined):
            share = f"{count:,} of {plural(undefined.size, noun)}"
            warn(f"The result is NaN for {share}, {self.too_sparse()}", SparseDataWarning)

    def too_sparse(self) -> str:
        """End a warning of undefined results with their cause and the fix."""
        widens = self.options.method == "backfit"
        other = "" if widens else ", or method='backfit', which widens such windows"
        return (
            f"where the window holds too little data for degree {self.degree}. Use a bandwidth "
            f"above {show_bandwidth(self.bandwidth)} or a lower degree{other}."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        names = ("data", "options", "degree", "bandwidth", "selection", "n_jobs")
        state = {name: getattr(self, name) for name in names}
        if self.error:
            state["error"] = (tuple(self.error.quadrature), self.error.shifts)
        if self.reweighted:
            state["reweighted"] = tuple(self.reweighted)
        return pickles.reduced("Estimate", **state, noise=self.noise and tuple(self.noise))
