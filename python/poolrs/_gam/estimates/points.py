"""The points at which a model is asked for, matched to its columns by name."""

import difflib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.errors import PoolrsError
from ..._base.validation import FloatArray, as_floats, choice
from ..._inputs.alignment import warn_if_misaligned
from ..._inputs.points import DEFAULT_POINTS, OUT_OF_BOUNDS, apply_bounds, without_column_axis
from ..._inputs.variables import Variable, named_columns
from ..._tables.header import find_column, fold, listing
from ..formula.structure import Structure
from ..formula.terms import View

_SURFACE_STEPS = 11
_LIKE_A_TYPO = 0.8
"""The similarity of two names, by difflib, at which one is taken for a slip."""


class Points(NamedTuple):
    """Some columns of a model, flat and coded. The others are to be averaged over."""

    values: dict[str, FloatArray]
    """NaN where a value is missing, or outside the range of its curve."""
    shown: dict[str, FloatArray]
    """The same as they were given."""
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        """The number of points."""
        return int(np.prod(self.shape))

    def decoded(self, structure: Structure) -> dict[str, NDArray[Any]]:
        """Copy the columns, with each category under its name."""
        return {name: decode(structure, name, values) for name, values in self.shown.items()}

    def path(self, structure: Structure) -> Any:
        """Order the points by their categories, and then by their numbers."""
        names = sorted(self.values, key=lambda name: name in structure.categorical)
        return np.lexsort([self.values[name] for name in names]) if names else None


def decode(structure: Structure, name: str, values: FloatArray) -> NDArray[Any]:
    """Copy a column, with each category under its name."""
    if (levels := structure.extents[name].levels) is None:
        return values.copy()
    return np.array([*levels, None], dtype=object)[np.nan_to_num(values, nan=-1).astype(np.int64)]


def find(structure: Structure, name: Any, argument: str) -> str:
    """Return the model's spelling of one of its columns."""
    if not isinstance(name, str):
        raise PoolrsError(f"{argument} must name columns, but has {name!r:.60}.")
    columns = structure.formula.columns
    return columns[find_column(columns, name, "The model")]


def read_points(
    structure: Structure,
    at: Any,
    out_of_bounds: str = "nan",
    *,
    argument: str = "at",
    ignored: Collection[str] = (),
    unchecked: Collection[str] = (),
) -> Points:
    """Check a frame or a mapping. `ignored` names the study's other columns.

    The columns in `unchecked` are not compared with their ranges.
    """
    choice(out_of_bounds, "out_of_bounds", OUT_OF_BOUNDS)
    given, columns = named_columns(at), structure.formula.columns
    if given is None:
        example = f'{{"{columns[0]}": ...}}' if columns else "{}"
        raise PoolrsError(
            f"{argument} must be a data frame or a mapping, such as {example}, since columns are "
            f"matched by name. It is {at!r:.60}."
        )
    header, folded = list(given), {fold(column): column for column in columns}
    present = dict.fromkeys(folded[fold(name)] for name in header if fold(name) in folded)
    others = [name for name in header if fold(name) not in {*folded, *map(fold, ignored)}]
    if absent := [fold(column) for column in columns if column not in present]:
        # A mistyped name would quietly be averaged over. A frame may well have columns to spare.
        for name in others:
            if (
                isinstance(at, Mapping)
                or not present
                or difflib.get_close_matches(fold(name), absent, 1, _LIKE_A_TYPO)
            ):
                raise PoolrsError(
                    f"{argument} has {name!r}, which is not a column of the model. Its columns "
                    f"are {listing(columns, most=40)}. Rename it, or leave it out."
                )

    found = {name: given[header[find_column(header, name, argument)]] for name in present}
    warn_if_misaligned({argument: found})
    coded = {}
    for name, column in found.items():
        levels = structure.extents[name].levels
        values = (
            as_floats(column, name)
            if levels is None
            else Variable(name, np.empty(0), levels).code(column)
        )
        coded[name] = without_column_axis(values)
    shapes = {values.shape for values in coded.values() if values.size != 1}
    if len(shapes) > 1:
        lengths = ", ".join(f"{name} {values.size:,}" for name, values in coded.items())
        raise PoolrsError(
            f"The columns of {argument} differ in length: {lengths}. Give each one value, or one "
            "for every point."
        )
    shape = max(shapes or {values.shape for values in coded.values()}, default=())
    if not coded and not isinstance(at, Mapping):
        shape = (len(at),)
    shown = {
        name: np.broadcast_to(values.reshape(-1), int(np.prod(shape)))
        for name, values in coded.items()
    }
    bounded = {
        name: values if name in unchecked else _bounded(structure, name, values, out_of_bounds)
        for name, values in shown.items()
    }
    return Points(bounded, shown, shape)


def _bounded(structure: Structure, name: str, values: FloatArray, out_of_bounds: str) -> FloatArray:
    levels, low, high = structure.extents[name]
    if levels is not None or not values.size or (values.min() >= low and values.max() <= high):
        return values
    if name not in structure.smoothed:
        if np.isinf(values).any():
            raise PoolrsError(f"{name} is infinite at a point. Give finite values.")
        return values
    values = apply_bounds(values, (low, high), out_of_bounds, name)
    return np.where((values >= low) & (values <= high), values, np.nan)


def grid(structure: Structure, view: View) -> Points:
    """Spread points over one term. The number that it is `per` is left to be averaged over."""
    count = DEFAULT_POINTS if len(view.along) == 1 else _SURFACE_STEPS
    steps = {
        each.column: each.spread(*structure.extents[each.column][1:], count) for each in view.along
    }
    for each in view.groups:
        levels = structure.extents[each.column].levels or ()
        steps[each.column] = np.arange(len(levels), dtype=np.float64)
    return crossed(steps)


def crossed(steps: dict[str, FloatArray]) -> Points:
    """Make every combination of some coded values. The first column varies fastest."""
    mesh = np.meshgrid(*reversed(steps.values()), indexing="ij")
    values = {name: each.ravel() for name, each in zip(steps, mesh[::-1], strict=True)}
    return Points(values, values, (mesh[0].size,) if steps else (1,))
