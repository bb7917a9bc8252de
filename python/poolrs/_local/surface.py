"""A fit to two or three covariates."""

from functools import cached_property
from typing import Any

import numpy as np

from .._base.crossing import Resamples, Search
from .._base.errors import PoolrsError
from .._base.validation import BoolArray, FloatArray, IntArray, as_floats
from .._core import Cloud, Surface
from .._inputs.points import apply_bounds
from .._results.resampling import random_drifts
from .._tables.covariates import covariate_columns
from .estimate import Estimate

_DEFAULT_STEPS = {2: 11, 3: 5}


class SurfaceEstimate(Estimate):
    """A surface, whose points are rows."""

    def __init__(self, *choices: Any) -> None:
        super().__init__(*choices)
        settings = self.options.settings(self.degree)
        self.core = Surface(self.study.cloud, settings, list(self.bandwidth), self.threads)

    def points(self, x: Any, out_of_bounds: str) -> FloatArray:
        names = self.study.names.covariates
        if columns := covariate_columns(x, names):
            parts = list(map(as_floats, columns, names))
            if len({part.shape for part in parts if part.ndim}) > 1:
                raise PoolrsError(
                    f"{' and '.join(names)} differ in length. Give one of each for every point."
                )
            x = np.stack(np.broadcast_arrays(*parts), axis=-1)
        points = as_floats(x, "x")
        if points.shape[-1:] != (len(names),):
            raise PoolrsError(
                f"x must have {len(names)} columns ({', '.join(names)}), with a row for each "
                "point, "
                f"but it has shape {points.shape}."
            )
        margins = zip(np.moveaxis(points, -1, 0), self.study.margins(), strict=True)
        return np.stack(
            [
                apply_bounds(np.asarray(column), margin.range, out_of_bounds)
                for column, margin in margins
            ],
            axis=-1,
        )

    def listed(self, x: Any) -> FloatArray:
        margins = self.study.margins()
        if x is None:
            steps = [np.linspace(*margin.range, _DEFAULT_STEPS[len(margins)]) for margin in margins]
            x = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1)
        return self.points(x, "nan").reshape(-1, len(margins))

    def is_inside(self, points: FloatArray) -> BoolArray:
        low, high = np.array([margin.range for margin in self.study.margins()]).T
        return np.asarray(((points >= low) & (points <= high)).all(axis=-1))

    def distinct(self, points: FloatArray) -> tuple[FloatArray, IntArray]:
        inside = self.is_inside(points)
        return points[inside], np.where(inside, np.cumsum(inside) - 1, -1)

    def evaluate(self, points: FloatArray) -> FloatArray:
        rows = np.require(points.reshape(-1, points.shape[-1]), requirements=["C", "A"])
        return self.core.predict(rows, self.threads).reshape(points.shape[:-1])

    def refit(
        self, points: FloatArray, run: Resamples, search: Search | None, threads: int
    ) -> tuple[FloatArray, FloatArray]:
        values, bandwidths = self.core.bootstrap(points, run, search, threads)
        if self.shifts:
            drifts = np.array([each.predict(points, threads) for each in self._shifted])
            values += random_drifts(drifts.T, run)
        return values, bandwidths

    @cached_property
    def _shifted(self) -> list[Surface]:
        """The same linear fit, with each of the shifts in place of the results."""
        columns, settings = self.study.columns, self.options.settings(self.degree)
        clouds = (
            Cloud(columns.x, columns.pooling()._replace(results=each)) for each in self.shifts
        )
        return [Surface(cloud, settings, list(self.bandwidth), self.threads) for cloud in clouds]
