"""A study as a model sees it: its columns, what the lab says of them, and the core's rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.batches import require_room
from ..._base.crossing import Assay, Members
from ..._base.validation import FloatArray
from ..._core import Model, Predictor
from ..._inputs.columns import Columns
from ..._inputs.variables import Variable
from ..._latent.quadrature import Quadrature
from ..._weighting.need import without_weights
from ..families import Lab
from ..formula.structure import Structure

_TYPICAL_PEOPLE = 200_000
"""Head counts are scaled down to about so many rows, which is plenty to place a curve's nodes."""
_TYPICAL_NODES = 20
"""The rows that a person's quadrature nodes share, by their weights."""


class People(NamedTuple):
    """The people whom the study stands for."""

    values: dict[str, FloatArray]
    weights: FloatArray
    """For all who are on a row together."""
    sizes: FloatArray
    offsets: FloatArray | None = None
    """See `Reweighting`."""


class Reweighting(NamedTuple):
    """What stands in for sampling weights that differ within pools, in the fit."""

    offsets: FloatArray
    """How far each row's predictor lies from the population's, because of its weight."""
    gains: FloatArray
    """By what share they all grow with each of the first columns of `Solution.drifts`."""
    edf: float = 0.0
    """The effective number of coefficients that they took."""


class AssayError(NamedTuple):
    """The assay's coefficient of variation, as the pools show it, with its 95% interval."""

    estimate: float
    standard_error: float
    low: float
    high: float
    drift_of_a: float
    """What an error of one standard deviation in it does to the spread of people, with the next."""
    drift_of_b: float


def bytes_per_row(n_inputs: int) -> int:
    """Return a fit's peak for a row of so many covariates: as measured, and half as much again."""
    return 320 + 140 * n_inputs


@dataclass(frozen=True, eq=False)
class ModelData:
    """All that a model is fitted to."""

    columns: Columns
    lab: Lab
    quadrature: Quadrature | None
    is_sample: bool = True
    """Whether limits allow for the sampling of people. Those of formats 1 and 2 did not."""
    reweighting: Reweighting | None = None
    silent: NDArray[np.bool_] | None = None
    """Marks the pools that are left out of the fit, since they speak only of empty groups."""
    assay_error: AssayError | None = None
    """If the lab's `assay_cv` was estimated."""

    @property
    def assay_cvs(self) -> FloatArray:
        """Each result's coefficient of variation."""
        return self.lab.cvs(self.columns)

    @cached_property
    def rows(self) -> Columns:
        """The columns, with a row for each quadrature node if a covariate has an error."""
        return self.columns if self.quadrature is None else self.quadrature.expand(self.columns)

    @property
    def offsets(self) -> FloatArray | None:
        """What is added to each row's predictor, beside the model's blocks."""
        return self.reweighting.offsets if self.reweighting else None

    @property
    def _fitted_rows(self) -> Columns:
        return without_weights(self.rows) if self.reweighting else self.rows

    @cached_property
    def informs(self) -> NDArray[np.bool_]:
        """Mark the rows that count, in a pool that is not silent."""
        return self.counts if self.silent is None else self.counts & ~self.silent[self.rows.codes]

    @cached_property
    def counts(self) -> NDArray[np.bool_]:
        """Mark the rows that have a volume, in a pool that has a weight."""
        rows = self._fitted_rows
        if rows.volumes is None and rows.weights is None:
            return np.ones(len(rows.z), dtype=bool)
        has_weight = rows.pool_totals(rows.relative_weights()) > 0
        return np.asarray((rows.shares() > 0) & has_weight[rows.codes])

    @cached_property
    def repeats(self) -> NDArray[np.uint32] | None:
        """How often to take each row, to be spread as people are. None if each is one person."""
        if "size" not in self.rows.roles:
            return None
        sizes = self.rows.sizes * self.informs
        if self.quadrature is None:
            repeats = np.ceil(sizes / np.ceil(sizes.sum() / _TYPICAL_PEOPLE))
        else:
            repeats, values = np.round(sizes * _TYPICAL_NODES), self.quadrature.nodes.ravel()
            ends = [
                end(np.where(self.informs, values, np.nan)) for end in (np.nanargmin, np.nanargmax)
            ]
            repeats[ends] = np.maximum(repeats[ends], 1)
        return np.asarray(repeats, dtype=np.uint32)

    @cached_property
    def values(self) -> dict[str, FloatArray]:
        """Every row's coded columns."""
        return {each.name: each.values for each in self.rows.variables}

    @cached_property
    def people(self) -> People:
        """Those who stand for somebody."""
        weights = self.rows.relative_weights()
        kept = slice(None) if weights.all() else weights > 0
        values = {name: values[kept] for name, values in self.values.items()}
        offsets = None if self.offsets is None else self.offsets[kept]
        return People(values, weights[kept], self.rows.sizes[kept], offsets)

    def by_person(self, values: FloatArray) -> FloatArray:
        """Average a value on each of `rows` into one for each of `columns`."""
        if self.quadrature is None:
            return values
        weights = self.quadrature.weights
        terms = np.where(weights > 0, weights * values.reshape(weights.shape), 0.0)
        return np.asarray(terms.sum(axis=1))

    def informing(self) -> list[Variable]:
        """Return the columns of the people who inform the fit."""
        people, repeats = self.informing_rows()
        if repeats is None:
            return people
        return [
            replace(each, values=np.repeat(each.values, repeats.astype(int))) for each in people
        ]

    def informing_rows(self) -> tuple[list[Variable], NDArray[np.uint32] | None]:
        """Return the same with each row only once, and how often to take it."""
        kept, repeats = self.informs if self.repeats is None else self.repeats > 0, self.repeats
        if kept.all():
            return list(self.rows.variables), repeats
        people = [replace(each, values=each.values[kept]) for each in self.rows.variables]
        return people, None if repeats is None else repeats[kept]

    def etas(self, structure: Structure, coefficients: FloatArray, threads: int) -> FloatArray:
        """Return each row's own predictor."""
        blocks, inputs = range(len(structure.blocks)), structure.inputs(self.values)
        etas = structure.predictor.evaluate(blocks, inputs, len(self.rows.z), coefficients, threads)
        return etas if self.offsets is None else etas + self.offsets

    def slopes(self, structure: Structure, coefficients: FloatArray, threads: int) -> FloatArray:
        """Return the derivative of what the core pools, by each row's predictor."""
        slopes = self.rows.shares()
        if structure.family.scale.multiplies:
            slopes = slopes * np.exp(self.etas(structure, coefficients, threads))
        return np.where(self.informs, slopes, 0.0)

    def require_room(self, n_inputs: int) -> None:
        """Raise MemoryError if the core has no room for a pass over the study."""
        require_room(len(self.rows.z) * bytes_per_row(n_inputs))

    def in_core(self, structure: Structure, threads: int) -> Model:
        """Lay the study out in the core."""
        inputs = structure.inputs(self.values)
        return self.with_blocks(structure, structure.predictor, inputs, threads)

    def with_blocks(
        self, structure: Structure, predictor: Predictor, inputs: list[FloatArray], threads: int
    ) -> Model:
        """Do the same with other blocks than the structure's own."""
        rows, of_results = self._fitted_rows, (self.columns.censoring, self.assay_cvs)
        sides, cvs = (each if each.any() else np.empty(0) for each in of_results)
        count = len(rows.z) // len(self.columns.z)
        pooling = rows.pooling()
        if self.silent is not None:
            pooling = pooling._replace(volumes=rows.shares() * self.informs)
        self.require_room(len(inputs) + len(structure.groupings))
        return Model(
            predictor,
            structure.family.name,
            inputs,
            [
                (each.locate(self.values, len(rows.z)), len(each.levels))
                for each in structure.groupings
            ],
            pooling,
            Members(self.columns.roles.get("size"), count, self.repeats, self.offsets),
            self.columns.clusters,
            Assay(sides, cvs, self.lab.sensitivity, self.lab.specificity),
            threads,
        )
