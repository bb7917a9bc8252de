"""The points at which a model is asked for, matched to its columns by name."""

import difflib
from collections.abc import Collection, Mapping
from itertools import product
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.errors import PoolrsError, warn
from ..._base.validation import FloatArray, as_array, choice
from ..._inputs.alignment import warn_if_misaligned
from ..._inputs.points import OUT_OF_BOUNDS, without_column_axis
from ..._inputs.variables import named_columns
from ..._tables.covariates import named_cells
from ..._tables.header import find_column, fold, listing
from ..._tables.study.clues import words_of
from ..formula.structure import Structure
from .support import within_groups, within_study

NEW_LEVEL = -1.0
"""The code of a label that the study lacks, in a column that only random effects use."""
_SAMPLE = 1000
_LIKE_A_TYPO = 0.8
"""The similarity of two names, by difflib, at which one is taken for a slip."""


class Points(NamedTuple):
    """Some columns of a model, flat and coded. The others are to be averaged over."""

    values: dict[str, FloatArray]
    """NaN where a value is missing, or outside the range of its curve."""
    shown: dict[str, FloatArray]
    """The columns as they were given: a date, and not the parts that were taken from it."""
    shape: tuple[int, ...]
    labels: Mapping[str, NDArray[Any]] = MappingProxyType({})
    """The cells of the columns that have a new level, which no code stands for."""
    added: FloatArray | None = None
    """For proxies, two rows: what is added to each one's predictor, and to its random effects."""

    @property
    def size(self) -> int:
        """The number of points."""
        return int(np.prod(self.shape))

    def decoded(self, structure: Structure) -> dict[str, NDArray[Any]]:
        """Copy the columns, with each category under its name."""
        columns = {name: decode(structure, name, values) for name, values in self.shown.items()}
        for name, cells in self.labels.items():
            columns[name] = np.where(self.shown[name] == NEW_LEVEL, cells, columns[name])
        return columns

    def path(self, structure: Structure) -> Any:
        """Order the points by their categories, and then by their numbers."""
        names = sorted(self.values, key=lambda name: name in structure.categorical)
        return np.lexsort([self.values[name] for name in names]) if names else None

    def take(self, rows: Any) -> "Points":
        """Choose some of the points by their positions, which may repeat."""
        values, shown, labels = (
            {name: each[rows] for name, each in columns.items()}
            for columns in (self.values, self.shown, self.labels)
        )
        return Points(values, shown, (len(rows),), labels)

    def __reduce__(self) -> tuple[Any, ...]:
        return Points, (*self[:3], dict(self.labels))


def decode(structure: Structure, name: str, values: FloatArray) -> NDArray[Any]:
    """Copy a column, with each category under its name and days as dates."""
    return structure.variable(name).decoded(values)


def find(structure: Structure, name: Any, argument: str) -> str:
    """Return the model's spelling of one of its columns."""
    if not isinstance(name, str):
        raise PoolrsError(f"{argument} must name columns, but has {name!r:.60}.")
    columns = structure.formula.columns
    return columns[find_column(columns, name, "The model")]


def find_all(structure: Structure, names: Collection[Any], argument: str) -> set[str]:
    """Find some columns of a model. A date stands for all of its parts too."""
    formula, found = structure.formula, set()
    for name in names:
        parts = {str(each) for each in formula.date_parts if fold(each.source) == fold(str(name))}
        is_whole = not parts or fold(name) in map(fold, formula.columns)
        found |= parts | ({find(structure, name, argument)} if is_whole else set())
    return found


def columns_to_score(structure: Structure, averaged: Collection[str]) -> tuple[str, ...]:
    """List the model's other columns. None of them may determine one that is averaged over."""
    formula = structure.formula
    for pair in (pair for grouping in structure.groupings for pair in grouping.nestings):
        child, parent = pair.columns
        if parent in averaged and parent in formula.fixed_columns and child not in averaged:
            raise PoolrsError(
                f"Each {child} has its own {parent}, so {parent} cannot be averaged over alone. "
                f"Give {parent} when scoring, or average over {child} too."
            )
    return tuple(name for name in formula.columns if name not in averaged)


def read_points(
    structure: Structure,
    at: Any,
    out_of_bounds: str = "nan",
    *,
    argument: str = "at",
    ignored: Collection[str] = (),
    only: Collection[str] | None = None,
) -> Points:
    """Check a frame or a mapping. `ignored` names the study's other columns.

    With `only`, just those columns of the model are taken, all of them must be there, and any
    others are passed over.
    """
    choice(out_of_bounds, "out_of_bounds", OUT_OF_BOUNDS)
    formula, given = structure.formula, table_columns(structure, at, argument)
    header = list(given)
    names = (
        _present(structure, given, argument, ignored, is_mapping=isinstance(at, Mapping))
        if only is None
        else formula.sources_of(only)
    )
    found = {name: given[header[find_column(header, name, argument)]] for name in names}
    # A date gives all of its parts, but for one that is given itself or set to None.
    parts = [part for part in formula.date_parts if part.source in found and str(part) not in found]
    for part in (part for part in formula.date_parts if found.get(str(part), ()) is None):
        del found[str(part)]
    warn_if_misaligned({argument: found})
    coded = {
        name: without_column_axis(code_column(structure, name, each))
        for name, each in found.items()
    }
    shape = common_shape(coded, argument) if coded else _length(at, given)
    size = int(np.prod(shape))
    shown = {name: np.broadcast_to(values.reshape(-1), size) for name, values in coded.items()}
    wanted = formula.columns if only is None else only
    values = {name: each for name, each in shown.items() if name in wanted}
    for part in (part for part in parts if str(part) in wanted):
        values[str(part)] = code_column(structure, str(part), part.of(shown[part.source]))
    labels = {
        name: np.broadcast_to(as_array(found[name], name).astype(object).reshape(-1), size)
        for name in formula.label_columns
        if only is None and name in found and (coded[name] == NEW_LEVEL).any()
    }
    if only is None:
        values.update(_determined(structure, values))
    values = within_study(structure, values, out_of_bounds)
    return Points(within_groups(structure, values, size, out_of_bounds), shown, shape, labels)


def table_columns(structure: Structure, at: Any, argument: str) -> dict[str, Any]:
    """Return all the columns of a frame or a mapping, or the cells of one row."""
    if (given := _named(structure, at)) is None:
        formula = structure.formula
        example = f'{{"{formula.sources[0]}": ...}}' if formula.columns else "{}"
        raise PoolrsError(
            f"{argument} must be a data frame or a mapping, such as {example}, since columns are "
            f"matched by name. It is {at!r:.60}."
        )
    return given


def _determined(structure: Structure, values: dict[str, FloatArray]) -> dict[str, FloatArray]:
    """Give a site its own region in the fixed terms too, where a random effect nests them."""
    filled = {}
    for grouping in structure.groupings:
        for name, found in grouping.determined(values).items():
            if name not in structure.formula.fixed_columns or np.isnan(found).all():
                continue
            children = [pair.columns[0] for pair in grouping.nestings if pair.columns[0] in values]
            if (np.isnan(found) & ~np.isnan(values[children[0]])).any():
                raise PoolrsError(
                    f"Some points have a new {children[0]}, whose {name} is unknown, and others "
                    f"have one of the study's. Give {name} too, or ask for them separately."
                )
            filled[name] = found
    return filled


def _named(structure: Structure, at: Any) -> dict[str, Any] | None:
    """Return the columns of a table, with any in a pandas index, or the cells of one row."""
    if isinstance(at, dict):
        return named_columns(at)
    names = structure.formula.sources + structure.formula.columns
    if (given := named_cells(at, names)) is not None or (given := named_columns(at)) is None:
        return given
    lacking = set(map(fold, names)) - set(map(fold, given))
    for name in getattr(getattr(at, "index", None), "names", ()):
        if isinstance(name, str) and fold(name) in lacking:
            given[name] = at.index.get_level_values(name)
    return given


def unseen_code(structure: Structure, name: str) -> float | None:
    """Return the code of a label that the study lacks, or None if that is an error."""
    return NEW_LEVEL if name in structure.formula.label_columns else None


def code_column(structure: Structure, name: str, column: Any) -> FloatArray:
    """Code some values as the model's own are."""
    return structure.variable(name).code(column, unseen_code(structure, name))


def _present(
    structure: Structure,
    given: Mapping[str, Any],
    argument: str,
    ignored: Collection[str],
    *,
    is_mapping: bool,
) -> list[str]:
    """List the model's columns, and its dates, that a header has."""
    formula, header = structure.formula, list(given)
    known = list(dict.fromkeys(formula.sources + formula.columns))
    spellings = {fold(name): name for name in known}
    matches = {name: name if name in known else spellings.get(fold(name)) for name in header}
    present = list(dict.fromkeys(filter(None, matches.values())))
    others = [name for name in header if not matches[name] and fold(name) not in map(fold, ignored)]
    if absent := [fold(name) for name in formula.sources if name not in present]:
        # A mistyped name would quietly be averaged over. A frame may well have columns to spare.
        for name in others:
            is_close = difflib.get_close_matches(fold(name), absent, 1, _LIKE_A_TYPO)
            if is_mapping or not present or is_close:
                raise PoolrsError(
                    f"{argument} has {name!r}, which is not a column of the model. Its columns "
                    f"are {listing(known, most=40)}. Rename it, or leave it out."
                )
        for name, column in product(others, absent):
            if _may_stand_for(structure, spellings[column], name, given[name]):
                warn(
                    f"{argument} has no column {spellings[column]!r}, so that is averaged over. "
                    f"If {name!r} is that column, rename it. If not, leave it out.",
                    UserWarning,
                )
                break
    return present


def _may_stand_for(structure: Structure, column: str, name: str, cells: Any) -> bool:
    """Whether a spare column has the name, or else the values, of a column that is absent."""
    if set(words_of(column).split()) & set(words_of(name).split()):
        return True
    try:
        values = structure.variable(column).code(as_array(cells, name).reshape(-1)[:_SAMPLE])
    except PoolrsError:
        return False
    if not len(values := values[~np.isnan(values)]):
        return False
    if column not in structure.extents:  # a date, of which the model has only parts
        return True
    levels, low, high = structure.extents[column]
    is_named = len(column) > 2 and fold(column) in fold(name)
    if levels is not None:  # any column may hold the codes 1 and 2
        return is_named or not all(
            level.isdecimal() or level in ("False", "True") for level in levels
        )
    if np.mean((values >= low) & (values <= high)) < 0.9:
        return False
    is_counter = len(values) > 2 and np.all(np.diff(values) == 1)
    return is_named or bool(np.ptp(values) > 0.7 * (high - low) > 0.7 and not is_counter)


def common_shape(coded: Mapping[str, NDArray[Any]], argument: str) -> tuple[int, ...]:
    """Return the shape of some columns, of which any may have one value for all points."""
    shapes = {values.shape for values in coded.values() if values.size != 1}
    if len(shapes) > 1:
        lengths = ", ".join(f"{name} {values.size:,}" for name, values in coded.items())
        raise PoolrsError(
            f"The columns of {argument} differ in length: {lengths}. Give each one value, or one "
            "for every point."
        )
    return max(shapes or {values.shape for values in coded.values()})


def _length(at: Any, given: Mapping[str, Any]) -> tuple[int, ...]:
    """Count the rows of a table that has none of the model's columns."""
    if not isinstance(at, Mapping):
        return (len(at),)
    lists = [
        each for each in given.values() if hasattr(each, "__len__") and getattr(each, "ndim", True)
    ]
    return max(((len(each),) for each in lists if not isinstance(each, str | bytes)), default=())


def crossed(steps: dict[str, FloatArray]) -> Points:
    """Make every combination of some coded values. The first column varies fastest."""
    mesh = np.meshgrid(*reversed(steps.values()), indexing="ij")
    values = {name: each.ravel() for name, each in zip(steps, mesh[::-1], strict=True)}
    return Points(values, values, (mesh[0].size,) if steps else (1,))
