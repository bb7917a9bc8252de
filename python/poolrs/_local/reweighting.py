"""A local fit's allowance for sampling weights that differ within pools.

Each result is moved to what its pool would read if the members were typical of the population at
their x. The ordinary fit to those results then needs no weights.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.crossing import Assay, Axis, Block, Category, Factor, Members, Solution
from .._base.validation import FloatArray
from .._core import Model, Predictor, place_nodes
from .._inputs.columns import Columns
from .._latent.mismeasured import principal_shifts
from .._latent.quadrature import Quadrature
from .._pooled.data import PooledData, from_columns, study_of
from .._weighting.need import can_reweight, mixes_weights, warn_of_bias, without_weights
from .._weighting.offsets import estimate_offsets
from .._weighting.working import Regression

_NODES = {1: 24, 2: 7}
"""For the working model's curves in one covariate and in two. It need not follow fine detail."""
_MOST_SHIFTS = 16
"""Each costs a fit, whenever confidence limits are asked for."""


class Reweighted(NamedTuple):
    """What a fit keeps of that allowance."""

    excesses: FloatArray
    """What the members' weights account for, in each pool's result."""
    shifts: FloatArray
    """As rows, independent errors in those."""


def as_fitted(
    data: PooledData, quadrature: Quadrature | None, reweighted: Reweighted | None
) -> PooledData:
    """Give each quadrature node a row, and take out what the weights account for."""
    rows = study_of(data).columns
    rows = rows if quadrature is None else quadrature.expand(rows)
    if reweighted is None:
        return data if quadrature is None else from_columns(rows)
    moved = replace(without_weights(rows), z=rows.z - reweighted.excesses[rows.codes])
    return from_columns(moved, population=rows.relative_weights())


def reweight(
    data: PooledData, quadrature: Quadrature | None, method: str, threads: int
) -> Reweighted | None:
    """Make the allowance if it is needed, or warn that it cannot be made."""
    columns = study_of(data).columns
    if method != "backfit":
        if mixes_weights(columns):
            cause = f"method={method!r} cannot tell pool mates apart"
            warn_of_bias(columns, cause, "Use the default, method='backfit'.")
        return None
    if not can_reweight(columns):
        return None
    rows = columns if quadrature is None else quadrature.expand(columns)
    members = Members(None, len(rows.z) // len(columns.z), None)
    pooling, lab = without_weights(rows).pooling(), Assay()

    def fit(predictor: Predictor, inputs: list[FloatArray]) -> Solution:
        model = Model(predictor, "gaussian", inputs, [], pooling, members, None, lab, threads)
        return model.fit([], lambda _: [], threads)

    model = Regression(*_lay_out(rows, threads), "identity", fit)
    if (offsets := estimate_offsets(model, rows, threads)) is None:
        return None
    shares = rows.shares()
    excesses, *shifts = (
        rows.pool_totals(shares * each) for each in (offsets.values, *offsets.errors)
    )
    return Reweighted(excesses, principal_shifts(shifts or [0 * excesses], _MOST_SHIFTS))


def _lay_out(rows: Columns, threads: int) -> tuple[list[Block], list[FloatArray]]:
    """Write a curve or a surface, and the adjusted terms, as the blocks of an additive model."""
    covariates = list(np.ascontiguousarray(np.atleast_2d(rows.x.T)))
    inputs = [*covariates, *(np.ascontiguousarray(each.values) for each in rows.variables)]
    lines = [Factor(at, each.mean(), each.std() or 1.0) for at, each in enumerate(inputs)]
    plain = [Block(factors=(line,)) for line in lines]
    for place, variable in enumerate(rows.variables, len(covariates)):
        if variable.levels is not None:
            plain[place] = Block(categories=(Category(place, 1, len(variable.levels)),))

    def axis(place: int, count: int) -> Axis:
        return Axis(place, tuple(place_nodes(inputs[place], _NODES[count], threads)))

    bent = [at for at, x in enumerate(covariates) if np.any((x > x.min()) & (x < x.max()))]
    curves = [Block((axis(at, 1),), prior="smooth") for at in bent]
    if len(covariates) == 2:
        plain.append(Block(factors=tuple(lines)))
    if len(bent) == 2:
        curves.append(Block((axis(0, 2), axis(1, 2)), prior="smooth"))
    return [Block(), *plain, *curves], inputs
