"""A few points that stand for many, where each point takes a pass over everyone.

Under `s(age, bmi)`, an average over bmi pairs each point with each person. But it depends on a
point only through a few coordinates: the columns that share a term with one that is left out, what
the other terms add, and the random effects. Between the nodes of the curves it is smooth in those.
So it is worked out at Chebyshev points in each such cell, and interpolated (Trefethen, 2013,
"Approximation Theory and Approximation Practice"). The last coefficients of the series show its
error. A cell in which they are not negligible is halved, and one with few points is done directly.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from ..._base.validation import FloatArray, IntArray
from ..._inputs.labels import encode
from .averaging import Background, Split
from .points import Points
from .statistics import Statistic

_ORDER, _WIDE_ORDER = 10, 16
"""The Chebyshev points along a column, and along what is added, which no nodes cut short."""
_TOLERANCE = 1e-10
"""For the last two coefficients, on the scale of the link. The error is far smaller."""
_TOLERANCE_WITH_KINKS = 1e-7
"""People's spread stops changing past the study's levels, which puts a tiny kink in a percentile
wherever one person crosses that end."""
_FEW_PAIRS = 1 << 20
"""So many pairs of a point and a person take about as long as looking for proxies."""
_FEW_POINTS = 500
"""A surface needs up to about half as many proxies."""
_HALVINGS = 12
_RUN = 1 << 12


class _Cell(NamedTuple):
    """Some points, and the box that just holds them."""

    rows: IntArray
    coordinates: FloatArray
    """A row for each coordinate, and a column for each point."""
    orders: list[int]

    @classmethod
    def around(cls, rows: IntArray, coordinates: FloatArray, orders: Sequence[int]) -> "_Cell":
        own = coordinates[:, rows]
        return cls(rows, own, np.where(np.ptp(own, axis=1) > 0, orders, 1).tolist())

    @property
    def size(self) -> int:
        return int(np.prod(self.orders, dtype=object))

    def proxies(self) -> FloatArray:
        """Return their coordinates. The last varies fastest."""
        ends = zip(self.coordinates.min(axis=1), self.coordinates.max(axis=1), strict=True)
        steps = [
            np.clip(low + (high - low) * (_nodes(order) + 1) / 2, low, high)
            for (low, high), order in zip(ends, self.orders, strict=True)
        ]
        return np.reshape(np.meshgrid(*steps, indexing="ij"), (len(steps), -1))

    def errors(self, values: FloatArray) -> FloatArray:
        """Estimate the error along each coordinate, given the values at the proxies."""
        table, errors = values.reshape(self.orders), np.zeros(len(self.orders))
        for axis in (axis for axis, order in enumerate(self.orders) if order > 2):
            last = _to_series(self.orders[axis])[-2:]
            errors[axis] = np.abs(np.tensordot(last, table, (1, axis))).max()
        return errors

    def weights(self) -> Iterator[tuple[IntArray, FloatArray]]:
        """Yield a run of its points, with a row for each that weighs the proxies."""
        lows, widths = self.coordinates.min(axis=1), np.ptp(self.coordinates, axis=1)
        for first in range(0, len(self.rows), _RUN):
            run = slice(first, first + _RUN)
            weights = np.ones((len(self.rows[run]), 1))
            for axis in (axis for axis, order in enumerate(self.orders) if order > 1):
                places = 2 * (self.coordinates[axis, run] - lows[axis]) / widths[axis] - 1
                own = chebvander(places, self.orders[axis] - 1) @ _to_series(self.orders[axis])
                weights = (weights[:, :, None] * own[:, None]).reshape(len(own), -1)
            yield self.rows[run], weights


@cache
def _nodes(order: int) -> FloatArray:
    return np.asarray(chebpts2(order)) if order > 1 else np.zeros(1)


@cache
def _to_series(order: int) -> FloatArray:
    """Return the matrix that takes values at the nodes to the coefficients of their series."""
    return np.asarray(np.linalg.inv(chebvander(_nodes(order), order - 1)), dtype=np.float64)


class Proxies(NamedTuple):
    """The proxies of each cell in turn, and then the points that stand for themselves."""

    points: Points
    values: FloatArray
    cells: list[_Cell]
    others: IntArray
    """The rows of those last points."""
    missing: IntArray
    """The rows that have no estimate."""

    def spread(self, table: FloatArray) -> FloatArray:
        """Take a table with a row for each proxy to one with a row for each point."""
        count = len(self.others) + len(self.missing) + sum(len(each.rows) for each in self.cells)
        found, first = np.full((count, *table.shape[1:]), np.nan), 0
        for cell in self.cells:
            own, first = table[first : first + cell.size], first + cell.size
            for rows, weights in cell.weights():
                # A row that is the same throughout stays exactly so.
                found[rows] = own[0] + weights @ (own - own[0])
        found[self.others] = table[first:]
        return found

    def spread_gradients(
        self, gradients: FloatArray, own_rows: FloatArray, given_rows: FloatArray
    ) -> FloatArray:
        """Do so for gradients. The rows are `Average.given_rows` of the proxies and of the points.

        Those are exact, and are weighed by the derivative by the overall level, which is first.
        """
        slopes, padding = gradients[:, :1], ((0, 0), (0, gradients.shape[1] - own_rows.shape[1]))
        found = self.spread(gradients - np.pad(slopes * own_rows, padding))
        found[:, : given_rows.shape[1]] += self.spread(slopes) * given_rows
        return found


def link_values(
    statistic: Statistic | None,
    split: Split,
    points: Points,
    background: Background,
    coefficients: FloatArray,
    threads: int,
) -> FloatArray:
    """Return the link of the mean, or of a statistic, at each point."""
    at = split, points, background, coefficients, threads
    if (proxies := find_proxies(statistic, *at)) is not None:
        return proxies.spread(proxies.values)
    return split.values(*at[1:]) if statistic is None else statistic.values(*at)


def needs_proxies(split: Split, points: Points, background: Background) -> bool:
    """Whether there are many pairs, of people whom a shared number keeps from being grouped."""
    is_many = points.size > _FEW_POINTS and points.size * len(background.shares) > _FEW_PAIRS
    return is_many and not set(split.mixed_columns) <= split.structure.categorical


def find_proxies(
    statistic: Statistic | None,
    split: Split,
    points: Points,
    background: Background,
    coefficients: FloatArray,
    threads: int,
) -> Proxies | None:
    """Find proxies for some points, unless those are too few to gain by it."""
    if not needs_proxies(split, points, background):
        return None
    space = _Space(statistic, split, points, background, coefficients, threads)

    def values_at(proxies: Points) -> FloatArray:
        at = proxies, background, coefficients, threads
        return split.values(*at) if statistic is None else statistic.values(split, *at)

    cells, parts, others = _refined(space, values_at)
    members = np.concatenate([*(np.full(each.size, each.rows[0]) for each in cells), others])
    coordinates = np.hstack([*(each.proxies() for each in cells), space.coordinates[:, others]])
    values = np.concatenate([*parts, values_at(points.take(others))])
    return Proxies(space.moved(members, coordinates), values, cells, others, space.missing)


class _Space:
    """The coordinates of some points, and the cells that they start in."""

    def __init__(
        self,
        statistic: Statistic | None,
        split: Split,
        points: Points,
        background: Background,
        coefficients: FloatArray,
        threads: int,
    ) -> None:
        structure, self._points = split.structure, points
        classes = statistic.classes if statistic else None
        shared = set(points.values) if classes else split.shared_columns
        self._numbers = sorted(
            shared & set(structure.formula.fixed_columns) - structure.categorical
        )
        others = [place for place in split.given if not split.uses[place] <= shared]
        self._rest: Callable[[Points], FloatArray] = lambda at: structure.predictor.evaluate(
            others, structure.inputs(at.values), at.size, coefficients, threads
        )
        effects, self._shifts = background.effects(points), np.zeros(points.size)
        keys: list[Any] = [points.values[name] for name in sorted(shared - set(self._numbers))]
        keys += _stretches(split, points, set(self._numbers))
        if effects is not None:
            self._shifts = effects.shifts
            keys.append(effects.variances)
        for name in self._numbers if classes else ():
            assert classes is not None
            keys.append(np.searchsorted(classes.effects[name][:, 0], points.values[name]))
        added = [self._rest(points), self._shifts]
        # A mean's random effects are like any other term. But they leave people's spread as it is.
        self._is_shift_apart = statistic is not None
        added = added if self._is_shift_apart else [added[0] + added[1]]
        self.coordinates = np.array([*(points.values[name] for name in self._numbers), *added])
        is_linear = statistic is None and structure.family.is_collapsible
        self.orders = [_ORDER] * len(self._numbers) + [2 if is_linear else _WIDE_ORDER] * len(added)
        self.tolerance = _TOLERANCE if statistic is None else _TOLERANCE_WITH_KINKS
        self.has_units = structure.family.link.name == "identity"

        fixed = [points.values[name] for name in shared & set(structure.formula.fixed_columns)]
        is_missing = np.isnan([*self.coordinates, *fixed]).any(axis=0)
        self.missing, rows = np.flatnonzero(is_missing), np.flatnonzero(~is_missing)
        codes = np.zeros(len(rows), dtype=np.int64)
        for key in keys:
            own, distinct = encode(key[rows], "a column")
            codes, _ = encode(codes * (len(distinct) + 1) + own + 1, "a column")
        order = np.argsort(codes, kind="stable")
        self.groups = np.split(rows[order], np.flatnonzero(np.diff(codes[order])) + 1)

    def moved(self, members: IntArray, coordinates: FloatArray) -> Points:
        """Make points that are like some of these, but for their coordinates."""
        points, count = self._points.take(members), len(self._numbers)
        points = points._replace(values=points.values | dict(zip(self._numbers, coordinates)))  # noqa: B905
        rest, shifts = self._rest(points), self._shifts[members]
        if self._is_shift_apart:
            return points._replace(added=coordinates[count:] - [rest, shifts])
        return points._replace(added=np.array([coordinates[count] - rest - shifts, 0 * shifts]))


def _stretches(split: Split, points: Points, columns: set[str]) -> list[FloatArray]:
    """Find which stretch between its nodes each point lies in, for each curve in some columns."""
    structure, keys = split.structure, []
    inputs, blocks = structure.inputs(points.values), split.given + split.mixed
    for axis in dict.fromkeys(axis for place in blocks for axis in structure.blocks[place].axes):
        if structure.covariates[axis.input].column in columns:
            x, nodes = inputs[axis.input], np.array(axis.nodes)
            cycles = (x - nodes[0]) // np.ptp(nodes) if axis.is_cyclic else 0.0
            within = np.searchsorted(nodes[1:-1], x - cycles * np.ptp(nodes))
            keys.append(cycles * len(nodes) + within)
    return keys


def _refined(
    space: _Space, values_at: Callable[[Points], FloatArray]
) -> tuple[list[_Cell], list[FloatArray], IntArray]:
    """Return the cells that can be interpolated, their proxies' values, and the other rows."""
    cells, parts, others, waiting = [], [], [np.empty(0, np.int64)], space.groups
    for _ in range(_HALVINGS):
        tried = []
        for rows in filter(len, waiting):
            cell = _Cell.around(rows, space.coordinates, space.orders)
            if len(rows) > 1.5 * cell.size:
                tried.append(cell)
            else:
                others.append(rows)
        waiting, sizes = [], [cell.size for cell in tried]
        if not tried:
            break
        members = np.repeat([cell.rows[0] for cell in tried], sizes)
        values = values_at(space.moved(members, np.hstack([cell.proxies() for cell in tried])))
        for cell, own in zip(tried, np.split(values, np.cumsum(sizes)[:-1]), strict=True):
            if not np.isfinite(own).all():
                others.append(cell.rows)
                continue
            errors = cell.errors(own)
            if errors.max() <= space.tolerance * (np.abs(own).max() if space.has_units else 1):
                cells.append(cell)
                parts.append(own)
            else:
                along = cell.coordinates[errors.argmax()]
                is_low = along <= (along.min() + along.max()) / 2
                waiting += [cell.rows[is_low], cell.rows[~is_low]]
    return cells, parts, np.concatenate(others + waiting)
