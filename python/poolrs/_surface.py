"""A fit to two or three covariates."""

from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from . import _core
from ._errors import PoolrsError
from ._fit import Fit
from ._points import apply_bounds
from ._terms import named_columns
from ._validation import BoolArray, FloatArray, IntArray, as_floats, integer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT_STEPS = {2: 11, 3: 5}


class SurfaceFit(Fit):
    """The `Fit` of a vector covariate, whose points are rows."""

    __slots__ = ("_surface",)
    _surface: _core.Surface

    def _build(self) -> None:
        assert self._data._cloud is not None
        settings = self._options.settings(self._degree)
        self._surface = _core.Surface(
            self._data._cloud, settings, list(self._bandwidth), self._threads
        )

    @property
    def widened(self) -> NoReturn:
        """Not available with several covariates."""
        _refuse("widened", "backfit widens sparse windows here too, but does not list them.")

    def interval(self, *arguments: Any, **options: Any) -> NoReturn:
        """Not available with several covariates."""
        _refuse("interval", "Use bootstrap, which shows the noise but not the smoothing bias.")

    def scorer(self, **options: Any) -> NoReturn:
        """Not available with several covariates."""
        _refuse("scorer", "Use predict.")

    def plot_residuals(self, ax: "Axes | None" = None) -> NoReturn:
        """Not available with several covariates."""
        _refuse("plot_residuals", "Plot residuals() against the covariate of your choice.")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the contours of a fit to two covariates. It needs the extra `plot`."""
        from ._surface_plots import plot_surface

        return plot_surface(self, ax)

    def _points(self, x: Any, out_of_bounds: str) -> FloatArray:
        names = self._data._columns.names.covariates
        columns = named_columns(x)
        if columns is not None and all(name in columns for name in names):
            parts = [as_floats(columns[name], name) for name in names]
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
        margins = zip(np.moveaxis(points, -1, 0), self._data._margins, strict=True)
        return np.stack(
            [
                apply_bounds(np.asarray(column), margin.range, out_of_bounds)
                for column, margin in margins
            ],
            axis=-1,
        )

    def _listed(self, x: Any) -> FloatArray:
        margins = self._data._margins
        if x is None:
            steps = [np.linspace(*margin.range, _DEFAULT_STEPS[len(margins)]) for margin in margins]
            x = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1)
        return self._points(x, "nan").reshape(-1, len(margins))

    def _is_inside(self, points: FloatArray) -> BoolArray:
        low, high = np.array([margin.range for margin in self._data._margins]).T
        return np.asarray(((points >= low) & (points <= high)).all(axis=-1))

    def _distinct(self, points: FloatArray) -> tuple[FloatArray, IntArray]:
        inside = self._is_inside(points)
        return points[inside], np.where(inside, np.cumsum(inside) - 1, -1)

    def _evaluate(self, points: FloatArray, derivative: int) -> FloatArray:
        rows = np.require(points.reshape(-1, points.shape[-1]), requirements=["C", "A"])
        return self._surface.predict(rows, self._threads).reshape(points.shape[:-1])

    def _resample(
        self, points: FloatArray, run: tuple[int, int, int], reselect: bool, threads: int
    ) -> tuple[FloatArray, FloatArray]:
        return self._surface.bootstrap(
            points, run, self._options.search() if reselect else None, threads
        )

    def _check_derivative(self, derivative: int) -> int:
        if integer(derivative, "derivative", 0):
            _refuse("derivative", "Take differences of predict.")
        return 0


def _refuse(what: str, advice: str) -> NoReturn:
    raise PoolrsError(f"{what} is not available for a fit to several covariates. {advice}")
