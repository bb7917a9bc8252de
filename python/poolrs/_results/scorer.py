"""A curve compiled for scoring."""

import math
import os
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import pickles
from .._base.errors import PoolrsError
from .._base.validation import as_array, choice, number, thread_count
from .._core import Table
from .._inputs.points import (
    OUT_OF_BOUNDS,
    apply_bounds,
    as_points,
    onto_ends,
    rounded_ends,
    without_column_axis,
)
from .._inputs.roles import Names
from .._store import container
from .._store.columns import unpack_names
from .._tables.covariates import lone_covariate

_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))
_PARALLEL = 1 << 19
"""Fewer values than this are scored on the calling thread."""


class Scorer:
    """A fitted curve as a small table with constant-time look-up, from `Fit.scorer`.

    It holds the curve, the range of the covariate and two column names, and no participant's row.
    It is immutable, serves many threads at once, and pickles.
    """

    __slots__ = ("_clip", "_max_error", "_n_jobs", "_names", "_out_of_bounds", "_table")
    _table: Table
    _max_error: float
    _out_of_bounds: str
    _clip: bool
    _names: Names
    _n_jobs: int | None

    def __init__(self) -> None:
        raise TypeError("A Scorer comes from Fit.scorer or poolrs.load.")

    def _description(self) -> dict[str, Any]:
        return {
            "names": {"covariate": self._names.covariate, "response": self._names.response},
            "range": self._table.range,
            "top": self._table.top,
            "max_error": self._max_error,
            "out_of_bounds": self._out_of_bounds,
        }

    def __reduce__(self) -> tuple[Any, ...]:
        arrays = {"cells": self._table.cells()}
        return pickles.reduced(
            "Scorer", model=self._description(), arrays=arrays, n_jobs=self._n_jobs
        )

    @property
    def max_error(self) -> float:
        """The most that a float64 score differs from `Fit.predict`, in the response's units."""
        return self._max_error

    @overload
    def __call__(self, x: float, out: None = None) -> float: ...
    @overload
    def __call__(self, x: ArrayLike, out: NDArray[Any] | None = None) -> NDArray[Any]: ...
    def __call__(self, x: ArrayLike, out: NDArray[Any] | None = None) -> float | NDArray[Any]:
        """Score one value or an array.

        Parameters
        ----------
        x : float, array_like or data frame
            Covariate values, or a table with the covariate's column. NaN gives NaN, and so does a
            stretch where the fit is undefined.
        out : ndarray, optional
            A float64 or float32 array of the result's shape to write into. It may be `x` itself.

        Returns
        -------
        float or ndarray
            In the shape of `x`, or flat for an (n, 1) column. float32 gives float32.

        Examples
        --------
        >>> import poolrs
        >>> data = poolrs.PooledData([1, 2, 3, 4, 5, 6], [3, 3, 7, 7, 11, 11], [0, 0, 1, 1, 2, 2])
        >>> scorer = poolrs.fit(data, bandwidth=3).scorer(out_of_bounds="clip")
        >>> round(scorer(2.5), 6), scorer([5, 9]).round(6)
        (5.0, array([10., 12.]))
        """
        if out is None and (isinstance(x, float) or (type(x) is int and abs(x) < 2**63)):
            value = self._table.at(x, self._clip)
            if value == value:
                return value
            ends = rounded_ends(*self._table.range)
            if self._out_of_bounds != "raise" and not any(a <= x <= b for a, b, _ in ends):
                return value
        given = as_array(lone_covariate(x, self._names.covariates), "x")
        points = without_column_axis(given) if given.dtype in _FLOATS else as_points(given)
        if self._out_of_bounds == "raise":
            apply_bounds(points, self._table.range, "raise")
        result = (
            np.empty(points.shape, points.dtype) if out is None else _check_out(out, given, points)
        )

        flat = np.require(points.reshape(-1), requirements=["C", "A"])
        is_direct = result.flags.c_contiguous and result.flags.aligned
        is_direct = is_direct and not (out is not None and np.may_share_memory(flat, result))
        target = result.reshape(-1) if is_direct else np.empty(flat.shape, result.dtype)
        threads = thread_count(self._n_jobs) if flat.size > _PARALLEL else 1
        self._table.score(flat, self._clip, np.asarray(target), threads)
        if not self._clip and rounded_ends(*self._table.range):
            self._score_ends(flat, target)
        if not is_direct:
            result[...] = target.reshape(result.shape)
        return result[()] if out is None else result

    def _score_ends(self, points: NDArray[Any], scores: NDArray[Any]) -> None:
        """Fill in the points that only rounding has put outside the range."""
        if scores.size and math.isnan(scores.min()):
            gaps = np.flatnonzero(np.isnan(scores))
            moved, again = onto_ends(points[gaps], self._table.range), np.empty(len(gaps))
            self._table.score(moved, False, again, 1)
            scores[gaps] = again

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the scorer to a file that `poolrs.load` opens. The write is atomic."""
        model = {"kind": "scorer", **self._description()}
        container.write(path, model, {"cells": self._table.cells()})

    def __repr__(self) -> str:
        low, high = self._table.range
        return (
            f"<Scorer: {self._names.response} by {self._names.covariate} from {low:g} to {high:g}, "
            f"max_error {self._max_error:.2g}>"
        )


def make_scorer(
    table: Table, max_error: float, out_of_bounds: str, names: Names, n_jobs: int | None
) -> Scorer:
    """Wrap a compiled table."""
    scorer = object.__new__(Scorer)
    scorer._table, scorer._max_error, scorer._n_jobs = table, max_error, n_jobs
    scorer._out_of_bounds, scorer._clip = out_of_bounds, out_of_bounds == "clip"
    scorer._names = Names(names.covariates, names.response)
    return scorer


def read_scorer(model: Any, arrays: container.Arrays, n_jobs: int | None) -> Scorer:
    """Check what a file or a pickle holds."""
    return make_scorer(
        Table(tuple(model["range"]), model["top"], arrays["cells"].astype(np.float64)),
        number(model["max_error"], "max_error", lambda error: error >= 0, "zero or more"),
        choice(model["out_of_bounds"], "out_of_bounds", OUT_OF_BOUNDS),
        unpack_names(model["names"]),
        n_jobs,
    )


def names_of(scorer: Scorer) -> Names:
    """Return the names of the scorer's covariate and response."""
    return scorer._names  # noqa: SLF001


pickles.register("Scorer", read_scorer)


def _check_out(out: object, given: NDArray[Any], points: NDArray[Any]) -> NDArray[Any]:
    if not isinstance(out, np.ndarray) or out.dtype not in _FLOATS or not out.flags.writeable:
        raise PoolrsError("out must be a writable NumPy array of float64 or float32.")
    if out.shape not in (given.shape, points.shape):
        raise PoolrsError(f"out has shape {out.shape}, but x needs shape {points.shape}.")
    return out
