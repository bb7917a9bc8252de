"""A model reduced to what scoring needs."""

import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base import pickles
from .._base.errors import PoolrsError
from .._base.validation import FloatArray, choice, thread_count
from .._core import CompiledModel
from .._inputs.points import OUT_OF_BOUNDS
from .._store import container
from .._store.columns import texts
from .estimates.averaging import Background, Split
from .estimates.compiled import compile_model
from .estimates.ends import at_ends, predictions, usual_range
from .estimates.points import Points, read_points, table_columns
from .estimates.random import RandomEffects
from .estimates.rows import NotOneCellError, cell_readers, read_columns
from .estimates.statistics import Statistic, read_statistic
from .estimates.support import within_groups, within_study
from .estimates.weight_classes import WeightClasses
from .families import Link
from .formula.stored import describe_structure, read_structure
from .formula.structure import Structure
from .saved import FORMAT, stored_array, stored_individuals

_TABLE = "The table to score"


class _Compiled(NamedTuple):
    """What a scorer prepares at its first call."""

    model: CompiledModel | None
    readers: list[tuple[str, Callable[[Any], Any]]]
    low: float
    """The start of `usual_range`."""
    high: float


class GamScorer:
    """A model's predictions, from `GamFit.scorer`.

    It holds the coefficients, the columns' names, ranges and categories, and no participant's row.
    It is immutable, serves many threads at once, and pickles.
    """

    __slots__ = (
        "_background",
        "_coefficients",
        "_columns",
        "_compiled",
        "_n_jobs",
        "_out_of_bounds",
        "_split",
        "_statistic",
    )
    _split: Split
    _columns: tuple[str, ...]
    _compiled: _Compiled | None
    _background: Background
    _coefficients: FloatArray
    _statistic: Statistic | None
    _out_of_bounds: str
    _n_jobs: int | None

    def __init__(self) -> None:
        raise TypeError("A GamScorer comes from GamFit.scorer or poolrs.load.")

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that it needs."""
        return tuple(self._split.structure.formula.sources_of(self._columns))

    @property
    def statistic(self) -> str:
        """What it gives, such as "mean" or "p95"."""
        return "mean" if self._statistic is None else self._statistic.name

    def __call__(self, at: Any) -> FloatArray:
        """Give its statistic for each row, as `GamFit.predict` does.

        Parameters
        ----------
        at : data frame or mapping
            It must have all of `columns`, which are matched by name. Any others are ignored.

        Returns
        -------
        ndarray
            NaN where a value is missing. A mapping of single values gives a single number.

        Examples
        --------
        >>> import poolrs
        >>> study = {"x": list(range(12)), "pool": [at // 2 for at in range(12)]}
        >>> study["z"] = [4 * pool + 1 for pool in study["pool"]]
        >>> scorer = poolrs.gam("z ~ x", study, pool="pool", family="gaussian").scorer()
        >>> print(scorer({"x": 2.5}).round(6), scorer({"x": [5, None]}).round(6))
        5.0 [10. nan]
        """
        structure = self._split.structure
        model, readers, low, high = self._compiled or self._compile()
        if model is None:
            points = read_points(
                structure, at, self._out_of_bounds, argument=_TABLE, only=self._columns
            )
            return self._score(points).reshape(points.shape)[()]
        given = at if type(at) is dict else table_columns(structure, at, _TABLE)
        try:
            value = model.one([read(given[key]) for key, read in readers])
        except (NotOneCellError, KeyError, TypeError, OverflowError, PoolrsError):
            pass  # there are several rows, or else the general way has a message
        else:
            if value is not None and self._statistic is not None:
                value = self._statistic.of_people(np.array([value]), 1)[0]
            if value is not None and not (value < low or value > high):
                return np.float64(value)  # type: ignore[return-value]
        return self._score_columns(model, table_columns(structure, given, _TABLE))

    def _compile(self) -> _Compiled:
        structure, statistic, model = self._split.structure, self._statistic, None
        # Other statistics than the mean follow from the predictor alone, if people are all alike.
        if statistic is None or not (statistic.classes or structure.groupings or structure.empty):
            link = Link("identity") if statistic else structure.family.link
            parts = self._split, self._columns, self._background, self._coefficients
            model = compile_model(*parts, link, self._out_of_bounds)
        low, high, _ = usual_range(statistic, structure)
        self._compiled = _Compiled(model, cell_readers(structure, self._columns), low, high)
        return self._compiled

    def _score_columns(self, model: CompiledModel, given: dict[str, Any]) -> FloatArray:
        structure, threads = self._split.structure, thread_count(self._n_jobs)
        columns, shape = read_columns(structure, self._columns, given, _TABLE, threads)
        values, unsettled = model.many(columns, math.prod(shape), threads)
        if self._statistic is not None:
            values = self._statistic.of_people(values, threads)
        values = at_ends(self._statistic, structure, values)
        if size := len(unsettled):
            own = {name: x.at(unsettled) for name, x in zip(self._columns, columns, strict=True)}
            own = within_study(structure, own, self._out_of_bounds)
            own = within_groups(structure, own, size, self._out_of_bounds)
            values[unsettled] = self._score(Points(own, own, (size,)))
        return values.reshape(shape)[()]

    def _score(self, points: Points) -> FloatArray:
        arguments = points, self._background, self._coefficients, thread_count(self._n_jobs)
        return predictions(self._statistic, self._split, *arguments)

    def _content(self) -> tuple[dict[str, Any], container.Arrays]:
        values, shares, offsets, random = self._background
        model = {
            "kind": "gam-scorer",
            **describe_structure(self._split.structure),
            "columns": self._columns,
            "statistic": self.statistic,
            "out_of_bounds": self._out_of_bounds,
        }
        groups = {f"group {name}": codes for name, codes in values.items()}
        if random is not None:
            groups["effects"], groups["effect means"], groups["effect variances"] = random[1:]
        if self._statistic is not None:
            groups["individuals"] = np.array(self._statistic.individuals)
            if (classes := self._statistic.classes) is not None:
                groups.update({"class offsets": classes.offsets, "class shares": classes.shares})
                groups.update(
                    (f"class {name}:", each.ravel()) for name, each in classes.effects.items()
                )
        return model, {
            "coefficients": self._coefficients,
            "shares": shares,
            "offsets": offsets,
            **groups,
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the scorer to a file that `poolrs.load` opens. The write is atomic."""
        container.write(path, *self._content(), FORMAT)

    def __reduce__(self) -> tuple[Any, ...]:
        model, arrays = self._content()
        return pickles.reduced(
            "GamScorer", model=container.as_stored(model), arrays=arrays, n_jobs=self._n_jobs
        )

    def __repr__(self) -> str:
        return f"<GamScorer: {self.statistic} of {self._split.structure.formula.text}>"


def make_scorer(
    structure: Structure,
    columns: tuple[str, ...],
    background: Background,
    coefficients: FloatArray,
    statistic: Statistic | None,
    out_of_bounds: str,
    n_jobs: int | None,
) -> GamScorer:
    """Wrap the parts of a scorer."""
    scorer = object.__new__(GamScorer)
    scorer._split, scorer._columns = Split(structure, columns), columns
    scorer._background, scorer._coefficients, scorer._n_jobs = background, coefficients, n_jobs
    scorer._statistic, scorer._compiled = statistic, None
    scorer._out_of_bounds = choice(out_of_bounds, "out_of_bounds", OUT_OF_BOUNDS)
    if numbers := [name for name in background.values if structure.extents[name].levels is None]:
        raise PoolrsError(
            f"A scorer cannot average over {numbers[0]}, which shares a term with another column: "
            "it would have to hold the participants' values. Give it when scoring, or use predict."
        )
    return scorer


def read_gam_scorer(model: Any, arrays: container.Arrays, n_jobs: int | None) -> GamScorer:
    """Check what a file or a pickle holds."""
    structure, count = read_structure(model), max(len(arrays["shares"]), 1)
    columns = tuple(choice(name, "a column", structure.extents) for name in texts(model["columns"]))
    background = Background(
        {
            name: stored_array(arrays, f"group {name}", count)
            for name in Split(structure, columns).mixed_columns
        },
        stored_array(arrays, "shares", count),
        stored_array(arrays, "offsets", count),
        _read_random(structure, arrays),
    )
    coefficients = stored_array(arrays, "coefficients", structure.starts[-1])
    statistic = read_statistic(
        model["statistic"], stored_individuals(arrays) if "individuals" in arrays else None
    )
    if statistic and "class offsets" in arrays:
        offsets = stored_array(arrays, "class offsets", -1)
        effects = {
            name: stored_array(arrays, f"class {name}:", -1, 1 + len(offsets))
            for name in sorted(columns)
        }
        shares = stored_array(arrays, "class shares", len(offsets))
        statistic = statistic._replace(classes=WeightClasses(offsets, shares, effects))
    return make_scorer(
        structure, columns, background, coefficients, statistic, model["out_of_bounds"], n_jobs
    )


def _read_random(structure: Structure, arrays: container.Arrays) -> RandomEffects | None:
    if not (groupings := structure.groupings):
        return None
    return RandomEffects(
        groupings,
        stored_array(arrays, "effects", sum(len(each.levels) for each in groupings)),
        stored_array(arrays, "effect means", len(groupings)),
        stored_array(arrays, "effect variances", len(groupings)),
    )


def structure_of(scorer: GamScorer) -> Structure:
    """Return the scorer's model."""
    return scorer._split.structure  # noqa: SLF001


def columns_of(scorer: GamScorer) -> tuple[str, ...]:
    """Return the model's columns that it does not average over."""
    return scorer._columns  # noqa: SLF001


pickles.register("GamScorer", read_gam_scorer)
