"""A fit to one covariate."""

from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from .._base.crossing import Level, Resamples, Search
from .._base.errors import PoolrsError, SparseDataWarning, warn
from .._base.validation import BoolArray, FloatArray, IntArray, integer
from .._core import Curve, Sample, Table
from .._inputs.points import apply_bounds, as_points, listed_points, spread_out
from .._results.coefficients import Coefficient, Coefficients
from .._results.interval import Interval
from .._results.resampling import random_drifts
from .._results.scorer import Scorer, make_scorer
from .._tables.covariates import lone_covariate
from .estimate import Estimate


class CurveEstimate(Estimate):
    """A curve, which alone has derivatives, intervals, adjustment and a scorer."""

    def __init__(self, *choices: Any) -> None:
        super().__init__(*choices)
        settings = self.options.settings(self.degree)
        self.core = Curve(self.study.sample, settings, self.bandwidth, self.noise, self.threads)

    def points(self, x: Any, out_of_bounds: str) -> FloatArray:
        x = lone_covariate(x, self.study.names.covariates)
        return apply_bounds(as_points(x), self.study.sample.range, out_of_bounds)

    def listed(self, x: Any) -> FloatArray:
        x = lone_covariate(x, self.study.names.covariates)
        return listed_points(x, self.study.sample.range)

    def is_inside(self, points: FloatArray) -> BoolArray:
        low, high = self.study.sample.range
        return (points >= low) & (points <= high)

    def distinct(self, points: FloatArray) -> tuple[FloatArray, IntArray]:
        inside, places = self.is_inside(points), np.full(len(points), -1, dtype=np.int64)
        distinct, places[inside] = np.unique(points[inside], return_inverse=True)
        return distinct, places

    def evaluate(self, points: FloatArray, derivative: int = 0) -> FloatArray:
        flat = np.require(points.reshape(-1), requirements=["C", "A"])
        return self.core.predict(flat, derivative, self.threads).reshape(points.shape)

    def refit(
        self, points: FloatArray, run: Resamples, search: Search | None, threads: int
    ) -> tuple[FloatArray, FloatArray]:
        values, bandwidths = self.core.bootstrap(points, run, search, threads)
        if self.shifts:
            drifts = np.vstack([self._drifts(points), self._slope_drifts()])
            values += random_drifts(drifts, run)
        return values, bandwidths

    @cached_property
    def _shifted(self) -> list[Curve]:
        """The same linear fit, with each of the shifts in place of the results."""
        columns, settings = self.study.columns, self.options.settings(self.degree)
        pooling, terms = columns.pooling(), self.study.coding.pool_means.ravel()
        return [
            Curve(
                Sample(columns.x, pooling._replace(results=shift), terms, self.threads),
                settings,
                self.bandwidth,
                self.noise,
                self.threads,
            )
            for shift in self.shifts
        ]

    def _drifts(self, points: FloatArray, derivative: int = 0) -> FloatArray:
        curves = [each.predict(points, derivative, self.threads) for each in self._shifted]
        return np.reshape(curves, (len(curves), len(points))).T

    def _slope_drifts(self) -> FloatArray:
        slopes = [each.coefficients() for each in self._shifted]
        return np.reshape(slopes, (len(slopes), len(self.slopes()))).T

    def _widened(
        self, centre: Any, parts: list[FloatArray], drifts: FloatArray, level: Level
    ) -> list[FloatArray]:
        """Add the errors that the pools share to some limits and standard errors."""
        (low, high, error), extra = parts, np.sqrt(np.sum(drifts**2, axis=1))
        claims = drifts.shape[1] if level.simultaneous else 1
        margin = extra * -NormalDist().inv_cdf((1 - level.confidence) / 2 / claims)
        below, above = np.hypot(centre - low, margin), np.hypot(high - centre, margin)
        return [centre - below, centre + above, np.hypot(error, extra)]

    def slopes(self) -> list[float]:
        return self.core.coefficients()

    def watched_points(self) -> FloatArray:
        """Spread sorted points over the range of x, and over its people."""
        x, (low, high) = self.given.columns.x, self.study.sample.range
        people = np.sort(x)
        crowded = people[np.linspace(0, len(people) - 1, 101).astype(np.int64)]
        return np.unique(np.clip(np.append(np.linspace(low, high, 101), crowded), low, high))

    def check_derivative(self, derivative: int) -> int:
        """Refuse a derivative that the degree does not give."""
        derivative = integer(derivative, "derivative", 0)
        if derivative > self.degree:
            raise PoolrsError(
                f"derivative={derivative} needs a fit of at least that degree, but this one has "
                f"degree {self.degree}. Fit again with degree={derivative} or more."
            )
        return derivative

    @cached_property
    def coefficients(self) -> Coefficients | None:
        """See `Fit.coefficients`."""
        coding = self.study.coding
        if not coding.labels:
            return None
        parts, _ = self.core.coefficient_intervals(0.95, self.threads)
        if self.shifts:
            level = Level(0.95, simultaneous=False)
            parts = self._widened(np.array(self.slopes()), parts, self._slope_drifts(), level)
        low, high, error = parts
        rows = np.array([self.slopes(), error, low, high]) / coding.scales
        return Coefficients(
            dict(zip(coding.labels, (Coefficient(*row) for row in rows.T.tolist()), strict=True)),
            {term.name: term.levels[0] for term in coding.terms if term.levels},
            "Differences of means",
        )

    def limits(
        self, points: FloatArray, level: Level, derivative: int = 0, adjust: Any = None
    ) -> tuple[list[FloatArray], BoolArray]:
        """Return the limits and errors at sorted points, and where they stretch to hold the fit."""
        offsets = self.study.coding.one_setting(adjust)
        parts, is_stretched = self.core.interval(
            points, derivative, offsets, level, bool(self.error), self.threads
        )
        if self.shifts:
            centre, drifts = self.evaluate(points, derivative), self._drifts(points, derivative)
            if not derivative:
                centre += self.linear_part(offsets)
                drifts += offsets @ self._slope_drifts()
            parts = self._widened(centre, parts, drifts, level)
        return parts, np.array(is_stretched, dtype=bool)

    def interval(
        self, points: FloatArray, level: Level, derivative: int = 0, adjust: Any = None
    ) -> Interval:
        """See `Fit.interval`."""
        distinct, places = self.distinct(points)
        offsets = self.study.coding.one_setting(adjust)
        estimate = self.evaluate(points, derivative)
        estimate += 0.0 if derivative else self.linear_part(offsets)
        parts, _ = self.limits(distinct, level, derivative, adjust)
        low, high, error = (spread_out(part, places) for part in parts)
        # The core's own copy of the estimate can differ in its last bits.
        low, high = np.minimum(low, estimate), np.maximum(high, estimate)
        covariate, subject = self.study.names.covariate, self.subject(derivative)
        return Interval(points, estimate, low, high, error, *level, covariate, None, subject)

    def scorer(self, tolerance: float, out_of_bounds: str, adjust: Any) -> Scorer:
        """See `Fit.scorer`."""
        table, max_error = self.core.compile(tolerance, self.threads)
        cells = table.cells()
        value, rise = cells.reshape(-1, 2).T
        if adjust is not None:
            value += self.linear_part(self.study.coding.one_setting(adjust))
            table = Table(table.range, table.top, cells)
        if np.any(np.isnan(value) & (rise == 0)):
            warn(
                f"The scorer gives NaN in part of the range, {self.too_sparse()}",
                SparseDataWarning,
            )
        return make_scorer(table, max_error, out_of_bounds, self.study.names, self.n_jobs)
