"""The working model: the user's, without weights, but with the weight among its covariates.

It adds a curve in the log weight, a level for those whose weight is zero, and the product of each
of those two with the user's terms. A product that the pools barely see, and show no sign of, is
left out: on a logarithmic scale its noise would bias a mean.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .._base.crossing import Axis, Block, Factor, Solution
from .._base.errors import FitError
from .._base.validation import FloatArray, IntArray
from .._core import Predictor, place_nodes, wald_p_value
from .._inputs.columns import Columns
from .need import weight_scores

_WEIGHT_NODES = 12
_MOST_PRODUCTS, _POOLS_A_PRODUCT = 40, 20
"""These bound the plain columns that a weight is multiplied by. The smallest blocks go first."""
_WELL_SEEN, _SIGNIFICANT = 0.1, 0.05
"""A product stays if its error is under that share of a mean, or its p-value is under this.
Chosen on hepatitis B, lead and PCB 153 in NHANES."""


class Regression(NamedTuple):
    """A model of pools, with no names."""

    blocks: Sequence[Block]
    inputs: list[FloatArray]
    link: str
    fit: Callable[[Predictor, list[FloatArray]], Solution]
    """Fits any blocks and inputs to the pools, without their weights."""


class Effects(NamedTuple):
    """Some blocks of a fitted model, on the study's rows."""

    predictor: Predictor
    blocks: Sequence[int]
    inputs: list[FloatArray]
    n_rows: int
    threads: int

    def at(self, coefficients: FloatArray) -> FloatArray:
        """Return what they add to each row's predictor."""
        given = np.ascontiguousarray(coefficients)
        return self.predictor.evaluate(self.blocks, self.inputs, self.n_rows, given, self.threads)

    def on(self, rows: IntArray) -> "Effects":
        """Keep some of the rows."""
        return self._replace(inputs=[each[rows] for each in self.inputs], n_rows=len(rows))

    def design(self) -> FloatArray:
        """Return the model matrix, with zeros in the other blocks."""
        places = np.arange(count := self.n_rows, dtype=np.int64)
        return self.predictor.row_sums(self.blocks, self.inputs, np.ones(count), places, count)


class Working(NamedTuple):
    """A fitted working model."""

    own: Effects
    """The user's blocks."""
    of_weights: Effects
    coefficients: FloatArray
    covariance: FloatArray
    edf: float
    """The effective number of coefficients in `of_weights`."""


class _Extra(NamedTuple):
    """A block that the working model adds."""

    block: Block
    product: tuple[int, int] | None = None
    """Which score and which of the user's blocks it is a product of."""
    column: FloatArray | None = None
    """The column of that block, if it is a plain one."""


def fit_working(model: Regression, rows: Columns, threads: int) -> Working | None:
    """Fit it, with as many of its parts as the pools can bear. None if they can bear none."""
    inputs = list(model.inputs)
    extras, is_pruned = _extras(model, rows, inputs, threads), False
    while True:
        listed = [*model.blocks, *(each.block for each in extras)]
        priors = list(dict.fromkeys(["flat", "smooth", *(each.prior for each in model.blocks)]))
        order = sorted(range(len(listed)), key=lambda at: priors.index(listed[at].prior))
        places = np.argsort(order).tolist()
        starts = np.array([0, *accumulate(listed[at].size for at in order)])[places]
        predictor, count = Predictor([listed[at] for at in order], len(inputs)), len(model.blocks)
        try:
            solution = model.fit(predictor, inputs)
        except FitError as error:
            kept = _simpler(extras, starts[count:] == error.column)
            if kept is None:
                return None
        else:
            unit = solution.spread if model.link == "identity" else 1.0
            kept = (
                extras
                if is_pruned
                else _supported(extras, starts[count:], solution, unit, rows.sizes)
            )
            is_pruned = True
            if len(kept) == len(extras):
                own, of_weights = (
                    Effects(predictor, some, inputs, len(rows.z), threads)
                    for some in (places[:count], places[count:])
                )
                size = len(solution.coefficients)
                covariance = solution.covariance[:size, :size]
                edf = float(solution.edf[places[count:]].sum())
                return Working(own, of_weights, solution.coefficients, covariance, edf)
        extras = kept


def _extras(
    model: Regression, rows: Columns, inputs: list[FloatArray], threads: int
) -> list[_Extra]:
    """List the added blocks, and append what they need to `inputs`."""

    def factor(values: FloatArray) -> Factor:
        inputs.append(np.ascontiguousarray(values))
        return Factor(len(inputs) - 1, 0.0, 1.0)

    columns, extras = _plain_columns(model, rows, threads), []
    design = np.column_stack([np.ones(len(rows.z)), *(column for _, column in columns)])
    for which, scores in enumerate(weight_scores(rows)):
        if not scores.any():
            continue
        own = factor(scores)
        # Weights that the formula's columns determine have no effect apart from theirs.
        left = scores - design @ np.linalg.lstsq(design.T @ design, scores @ design, rcond=1e-12)[0]
        if left @ left > 1e-8 * (scores @ scores):
            extras.append(_Extra(Block(factors=(own,))))
            if np.any((scores > scores.min()) & (scores < scores.max())):
                axis = Axis(
                    own.input, tuple(place_nodes(np.unique(scores), _WEIGHT_NODES, threads))
                )
                extras.append(_Extra(Block((axis,), prior="smooth")))
        extras += [
            _Extra(Block(factors=(own, factor(column))), (which, place), column)
            for place, column in columns
        ]
        extras += [
            _Extra(block._replace(factors=(*block.factors, own)), (which, place))
            for place, block in enumerate(model.blocks)
            if len(block.axes) == 1
        ]
    return extras


def _plain_columns(model: Regression, rows: Columns, threads: int) -> list[tuple[int, FloatArray]]:
    """List the columns that have a flat prior, but for the first, each with its block's place."""
    predictor, sizes = Predictor(model.blocks, len(model.inputs)), [b.size for b in model.blocks]
    flat = [place for place, block in enumerate(model.blocks) if block.prior == "flat"]
    columns: list[tuple[int, FloatArray]] = []
    for place in sorted(flat[1:], key=lambda place: sizes[place]):
        if len(columns) + sizes[place] <= min(_MOST_PRODUCTS, len(rows.labels) // _POOLS_A_PRODUCT):
            effects = Effects(predictor, [place], model.inputs, len(rows.z), threads)
            units = np.eye(sizes[place], sum(sizes), sum(sizes[:place]))
            columns += [(place, effects.at(unit)) for unit in units]
    return columns


def _simpler(extras: list[_Extra], is_blamed: np.ndarray) -> list[_Extra] | None:
    """Drop the product that a fit failed on, or else all products, or else the curve."""
    for kept in (
        [
            each
            for each, blamed in zip(extras, is_blamed, strict=True)
            if not (blamed and each.product)
        ],
        [each for each in extras if not each.product],
        [each for each in extras if not each.block.axes],
    ):
        if len(kept) < len(extras):
            return kept
    return None


def _supported(
    extras: list[_Extra], starts: np.ndarray, solution: Solution, unit: float, sizes: FloatArray
) -> list[_Extra]:
    """Drop the plain products that are neither well seen nor significant."""
    dropped = set()
    for product in {each.product for each in extras if each.column is not None}:
        own = [at for at, each in enumerate(extras) if each.product == product]
        values, covariance = solution.coefficients[starts[own]], solution.covariance
        covariance = covariance[np.ix_(starts[own], starts[own])]
        spread = np.atleast_2d(
            np.cov(np.array([extras[at].column for at in own]), aweights=sizes, ddof=0)
        )
        wald = float(values @ np.linalg.lstsq(covariance, values, rcond=None)[0])
        is_seen = np.sum(covariance * spread) < (_WELL_SEEN * unit) ** 2
        if not (is_seen or wald_p_value(wald, len(own), solution.df) < _SIGNIFICANT):
            dropped.add(product)
    return [each for each in extras if each.product not in dropped]
