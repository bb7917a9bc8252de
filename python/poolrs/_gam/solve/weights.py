"""A model's allowance for weights that differ within pools. `_weighting` has the method."""

from dataclasses import replace

import numpy as np

from ..._base.crossing import Solution
from ..._base.validation import FloatArray
from ..._core import Predictor
from ..._weighting.offsets import estimate_offsets
from ..._weighting.working import Regression
from ..formula.structure import Structure
from .data import ModelData, Reweighting


def reweighted(
    data: ModelData, structure: Structure, threads: int
) -> tuple[ModelData, list[FloatArray]]:
    """Replace offsets of zero by their estimates, and list the errors in those.

    If the pools do not show them, it warns, and the data go back to weighting whole pools.
    """

    def fit(predictor: Predictor, inputs: list[FloatArray]) -> Solution:
        core = data.with_blocks(structure, predictor, inputs, threads)
        return core.fit([], lambda _: [], threads)

    inputs = structure.inputs(data.values)
    model = Regression(structure.blocks, inputs, structure.family.link.name, fit)
    if (offsets := estimate_offsets(model, data.rows, threads)) is None:
        return replace(data, reweighting=None), []
    pulls = data.rows.relative_weights() * offsets.values
    gains = np.array([pulls @ each for each in offsets.errors]) / (pulls @ offsets.values or 1)
    return replace(
        data, reweighting=Reweighting(offsets.values, gains, offsets.edf)
    ), offsets.errors


def offset_shifts(
    errors: list[FloatArray],
    data: ModelData,
    structure: Structure,
    threads: int,
    coefficients: FloatArray,
) -> list[FloatArray]:
    """List what each error in the offsets does to the pools' means."""
    if not errors:
        return []
    slopes = data.slopes(structure, coefficients, threads)
    return [data.rows.pool_totals(slopes * each) for each in errors]
