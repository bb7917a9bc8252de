"""A solved model: what a `GamFit` holds."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.crossing import Assay, Individuals, Level, Resamples
from .._base.errors import warn
from .._base.validation import BoolArray, FloatArray, thread_count
from .._core import Model, critical_value
from .._inputs.columns import Columns
from .._results.coefficients import Coefficient, Coefficients, TermTest, TermTests
from .._results.table import Table
from .averaging import Average, People
from .family import Family
from .points import Points, read_points
from .statistics import Statistic, doubts, read_statistic
from .structure import Structure

POINTWISE = Level(0.95, simultaneous=False)


class Solution(NamedTuple):
    """What the core found. `rust/core/src/gam` defines each field."""

    coefficients: FloatArray
    prior_means: list[FloatArray]
    prior_factors: list[FloatArray]
    power: float
    covariance: FloatArray
    freedom: float
    spread: float
    level: float
    flexibility: FloatArray
    p_values: FloatArray
    """For each of `hypotheses`."""
    individuals: Individuals | None
    """For concentrations. Its a and b have the last two rows and columns of `covariance`."""


class Limits(NamedTuple):
    """Estimates with their confidence limits."""

    estimate: FloatArray
    low: FloatArray
    high: FloatArray
    standard_error: FloatArray


def hypotheses(structure: Structure) -> list[tuple[int, ...]]:
    """List the blocks that are zero if each term is absent, and if it is straight."""
    return [blocks for part in structure.parts for blocks in (part.blocks, part.bends)]


def informative(columns: Columns) -> BoolArray:
    """Mark the people who have a volume, in a pool that has a weight."""
    if columns.volumes is None and columns.weights is None:
        return np.ones(len(columns.z), dtype=bool)
    has_weight = columns.pool_totals(columns.relative_weights()) > 0
    return np.asarray((columns.shares() > 0) & has_weight[columns.codes])


def core_model(structure: Structure, columns: Columns, assay_cv: float, threads: int) -> Model:
    """Lay the study out in the core."""
    inputs = structure.inputs({each.name: each.values for each in columns.variables})
    family, clusters = structure.family.name, columns.clusters
    assay = Assay(columns.censoring if columns.censoring.any() else np.empty(0), assay_cv)
    return Model(structure.predictor, family, inputs, columns.pooling(), clusters, assay, threads)


@dataclass(eq=False)
class Solved:
    """A study, its model and the solution. Its methods take checked arguments."""

    columns: Columns
    structure: Structure
    solution: Solution
    assay_cv: float
    n_jobs: int | None
    statistic: Statistic | None = None
    """What is estimated at points, unless it is the mean."""

    def of(self, name: Any) -> "Solved":
        """Return the same model for one statistic. It warns if the pools put that in doubt."""
        statistic = read_statistic(name, self.solution.individuals)
        for doubt in self.doubts if statistic else ():
            warn(doubt, UserWarning)
        return self.with_statistic(statistic)

    def with_statistic(self, statistic: Statistic | None) -> "Solved":
        """Do the same for a checked statistic, in silence."""
        if statistic is None:
            return self
        other = copy(self)
        other.statistic = statistic
        return other

    @property
    def quantity(self) -> str:
        """The statistic's name in a sentence."""
        return "mean" if self.statistic is None else self.statistic.label

    @property
    def doubts(self) -> list[str]:
        """What speaks against the distribution of people."""
        individuals = self.solution.individuals
        return [] if individuals is None else doubts(individuals, len(self.columns.labels))

    @property
    def threads(self) -> int:
        """The threads to use now."""
        return thread_count(self.n_jobs)

    @cached_property
    def core(self) -> Model:
        """The study in the core, which only the bootstrap and the influences need again."""
        return core_model(self.structure, self.columns, self.assay_cv, self.threads)

    @cached_property
    def values(self) -> dict[str, FloatArray]:
        """Everyone's coded columns."""
        return {each.name: each.values for each in self.columns.variables}

    @cached_property
    def people(self) -> People:
        """Those who stand for somebody."""
        weights = self.columns.relative_weights()
        kept = slice(None) if weights.all() else weights > 0
        return People({name: values[kept] for name, values in self.values.items()}, weights[kept])

    def points(self, at: Any, out_of_bounds: str = "nan", argument: str = "at") -> Points:
        """Check the caller's points."""
        names = self.columns.names
        ignored = [names.response, names.pool, *names.roles.values()]
        return read_points(self.structure, at, out_of_bounds, argument=argument, ignored=ignored)

    def average(self, points: Points, threads: int | None = None) -> Average:
        """Prepare the statistic at some points."""
        bins = self.statistic and (self.solution.coefficients, self.statistic.bin_width)
        return Average(self.structure, self.people, points, threads or self.threads, bins)

    def _values(self, average: Average, found: FloatArray) -> FloatArray:
        """Return the link of the statistic, at coefficients that those of the spread may follow."""
        coefficients, spread = np.split(found, [self.structure.starts[-1]])
        if (statistic := self.statistic) is None:
            return average.values(coefficients)
        if len(spread):
            statistic = statistic._replace(
                individuals=statistic.individuals._replace(a=spread[0], b=spread[1])
            )
        background = average.background(coefficients)
        return statistic.values(
            average.split, average.points, background, coefficients, average.threads
        )

    def predict(self, points: Points) -> FloatArray:
        """Return the statistic at each point."""
        eta = self._values(self.average(points), self.solution.coefficients)
        return np.asarray(self.structure.family.mean(eta))

    def linearised(self, points: Points) -> tuple[FloatArray, FloatArray]:
        """Return the link of the statistic at each point, and its gradients."""
        average, coefficients = self.average(points), self.solution.coefficients
        if self.statistic is not None:
            return self.statistic.linearised(average, coefficients)
        return average.values(coefficients), average.gradients(coefficients)

    def limits(
        self,
        values: FloatArray,
        gradients: FloatArray,
        scale: Family,
        level: Level,
        path: Any = None,
    ) -> Limits:
        """Form symmetric limits on the scale of a link, and take them through it.

        A band is narrowest if `path` visits the points in an order that keeps neighbours together.
        """
        size = gradients.shape[1]
        images = gradients @ self.solution.covariance[:size, :size]
        errors = np.sqrt(np.maximum(np.einsum("ij,ij->i", images, gradients), 0))
        errors[np.isnan(values)] = np.nan
        angles = [np.nan]
        if level.simultaneous:
            path = np.arange(len(values)) if path is None else path
            path = path[errors[path] > 0]
            shared = np.einsum("ij,ij->i", images[path[1:]], gradients[path[:-1]])
            correlations = np.abs(shared) / (errors[path[1:]] * errors[path[:-1]])
            angles += np.arccos(np.minimum(correlations, 1)).tolist()
        margins = critical_value(angles, self.solution.freedom, level) * errors
        estimate = scale.mean(values)
        low, high = scale.mean(values - margins), scale.mean(values + margins)
        return Limits(estimate, low, high, errors * scale.slope(estimate))

    def interval(self, points: Points, level: Level) -> Limits:
        """Return limits for the statistic at each point."""
        return self.limits(
            *self.linearised(points), self.structure.family, level, self.path(points)
        )

    def path(self, points: Points) -> Any:
        """Order some points by their categories, and then by their numbers."""
        names = sorted(
            points.values, key=lambda name: self.structure.extents[name].levels is not None
        )
        return np.lexsort([points.values[name] for name in names]) if names else None

    @cached_property
    def slopes(self) -> tuple[list[str], FloatArray]:
        """The reported coefficients' names, and the matrix that takes all coefficients to them."""
        structure, labels, scales = self.structure, [], []
        columns: list[int] = []
        for place in (
            place for part in structure.parts if not part.term.is_smooth for place in part.blocks
        ):
            block = structure.blocks[place]
            labels += structure.labels(block)
            columns += range(structure.starts[place], structure.starts[place + 1])
            scales += [factor.scale for factor in block.factors] or [1.0] * block.size
        matrix = np.zeros((len(labels), structure.starts[-1]))
        matrix[np.arange(len(labels)), columns] = np.reciprocal(scales)
        return labels, matrix

    @cached_property
    def coefficients(self) -> Coefficients:
        """See `GamFit.coefficients`."""
        labels, matrix = self.slopes
        values = matrix @ self.solution.coefficients
        estimate, low, high, error = self.limits(values, matrix, self.structure.family, POINTWISE)
        rows = (Coefficient(*row) for row in np.array([estimate, error, low, high]).T.tolist())
        references = {
            name: each.levels[0] for name, each in self.structure.extents.items() if each.levels
        }
        return Coefficients(dict(zip(labels, rows, strict=True)), references)

    @cached_property
    def tests(self) -> TermTests:
        """See `GamFit.tests`."""
        pairs, flexibility = (
            self.solution.p_values.reshape(-1, 2).tolist(),
            self.solution.flexibility,
        )
        return TermTests(
            {
                str(part.term): TermTest(
                    absent, straight, float(flexibility[list(part.blocks)].sum())
                )
                for part, (absent, straight) in zip(self.structure.parts, pairs, strict=True)
            }
        )

    @cached_property
    def fitted(self) -> FloatArray:
        """Each pool's mean of its members' fits, or NaN if one is outside a curve's range."""
        shares = self.columns.shares()
        everyone = self.average(Points(self.values, self.values, shares.shape))
        means = self.structure.family.mean(everyone.values(self.solution.coefficients))
        for name in self.structure.smoothed:
            _, low, high = self.structure.extents[name]
            means[(self.values[name] < low) | (self.values[name] > high)] = np.nan
        return self.columns.pool_totals(np.where(shares > 0, means, 0.0) * shares)

    @cached_property
    def influence(self) -> Table:
        """See `GamFit.influence`."""
        pools, found = self.core.influences(self.solution, self.threads)
        residual, leverage, standardised, change = spread = np.zeros((4, len(self.columns.labels)))
        residual[:], standardised[:] = self.columns.pool_results - self.fitted, np.nan
        residual[self.columns.censoring != 0] = np.nan
        spread[:, pools] = found
        return Table(
            {
                "pool": self.columns.labels,
                "result": self.columns.pool_results,
                "fitted": self.fitted,
                "residual": residual,
                "standardised_residual": standardised,
                "leverage": leverage,
                "change": change,
            }
        )

    def resample(self, points: Points, reselect: bool, run: Resamples, threads: int) -> FloatArray:
        """Return a row for each resample: its statistic at each point, then its coefficients."""
        average, (_, matrix) = self.average(points, 1), self.slopes
        rows = [
            np.append(self._values(average, found), (matrix * found[: matrix.shape[1]]).sum(axis=1))
            for found in self.core.bootstrap(
                self.solution, run, reselect, bool(self.statistic), threads
            )
        ]
        return np.asarray(self.structure.family.mean(np.array(rows)))
