"""A study as a model sees it: its columns, what the lab says of them, and the core's rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.crossing import Assay, Members
from .._base.errors import PoolrsError
from .._base.validation import check_assay_cv, number
from .._core import Model
from .._inputs.columns import Columns
from .._inputs.variables import Variable
from .._latent.selves import Selves
from .family import BINARY, CONCENTRATION, Family
from .structure import Structure

_TYPICAL_PEOPLE = 200_000
_TYPICAL_SELVES = 20


class Lab(NamedTuple):
    """How the assay errs."""

    assay_cv: float = 0.0
    sensitivity: float = 1.0
    specificity: float = 1.0


def check_lab(lab: Lab, family: Family) -> Lab:
    """Check the options, and that the family has a use for them."""
    expected = "a share above 0 and at most 1, such as 0.95"
    lab = Lab(
        check_assay_cv(lab.assay_cv),
        number(lab.sensitivity, "sensitivity", lambda value: 0 < value <= 1, expected),
        number(lab.specificity, "specificity", lambda value: 0 < value <= 1, expected),
    )
    if lab.assay_cv and family != CONCENTRATION:
        raise PoolrsError('assay_cv needs family="concentration". Leave it out.')
    if lab[1:] != Lab()[1:] and family != BINARY:
        raise PoolrsError('sensitivity and specificity need family="binary". Leave them out.')
    if lab.sensitivity + lab.specificity <= 1:
        raise PoolrsError(
            "sensitivity and specificity must add up to more than 1, or the test is no better than "
            f"chance. They are {lab.sensitivity:g} and {lab.specificity:g}."
        )
    return lab


@dataclass(frozen=True, eq=False)
class Study:
    """All that a model is fitted to."""

    columns: Columns
    lab: Lab
    selves: Selves | None

    @cached_property
    def rows(self) -> Columns:
        """The columns, with a row for each self if a covariate was measured with error."""
        return self.columns if self.selves is None else self.selves.expand(self.columns)

    @cached_property
    def informs(self) -> NDArray[np.bool_]:
        """Mark the rows that have a volume, in a pool that has a weight."""
        rows = self.rows
        if rows.volumes is None and rows.weights is None:
            return np.ones(len(rows.z), dtype=bool)
        has_weight = rows.pool_totals(rows.relative_weights()) > 0
        return np.asarray((rows.shares() > 0) & has_weight[rows.codes])

    @cached_property
    def typical(self) -> NDArray[np.uint32] | None:
        """Rows, with repeats, that are spread as people are. None if each row is one person."""
        if "size" not in self.rows.roles:
            return None
        sizes = self.rows.sizes * self.informs
        if self.selves is None:
            repeats = np.ceil(sizes / np.ceil(sizes.sum() / _TYPICAL_PEOPLE))
        else:
            repeats, values = np.round(sizes * _TYPICAL_SELVES), self.selves.values.ravel()
            ends = [
                end(np.where(self.informs, values, np.nan)) for end in (np.nanargmin, np.nanargmax)
            ]
            repeats[ends] = np.maximum(repeats[ends], 1)
        return np.repeat(np.arange(len(sizes), dtype=np.uint32), repeats.astype(np.intp))

    def people(self) -> list[Variable]:
        """Return the columns of the people who inform the fit."""
        if self.typical is None and self.informs.all():
            return list(self.rows.variables)
        rows = self.informs if self.typical is None else self.typical
        return [replace(each, values=each.values[rows]) for each in self.rows.variables]

    def in_core(self, structure: Structure, threads: int) -> Model:
        """Lay the study out in the core."""
        rows, sides = self.rows, self.columns.censoring
        count = len(rows.z) // len(self.columns.z)
        return Model(
            structure.predictor,
            structure.family.name,
            structure.inputs({each.name: each.values for each in rows.variables}),
            rows.pooling(),
            Members(self.columns.roles.get("size"), count, self.typical),
            self.columns.clusters,
            Assay(sides if sides.any() else np.empty(0), *self.lab),
            threads,
        )
