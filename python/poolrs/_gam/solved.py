"""A solved model: what a `GamFit` holds."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.crossing import Individuals, Level, Resamples
from .._base.errors import warn
from .._base.validation import FloatArray, thread_count
from .._core import Model, critical_value, wald_p_value
from .._inputs.columns import Columns
from .._results.coefficients import Coefficient, Coefficients, TermTest, TermTests
from .._results.resampling import random_drifts
from .._results.table import Table
from .averaging import Average, People
from .family import BINARY, SCALES, Family
from .points import Points, read_points
from .prevalence import chance_of_positive, log_ratios
from .statistics import Statistic, doubts, read_statistic
from .structure import Structure
from .study import Study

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
    drifts: FloatArray


class Limits(NamedTuple):
    """Estimates with their confidence limits."""

    estimate: FloatArray
    low: FloatArray
    high: FloatArray
    standard_error: FloatArray


def hypotheses(structure: Structure) -> list[tuple[int, ...]]:
    """List the blocks that are zero if each term is absent, and if it is straight."""
    return [blocks for part in structure.parts for blocks in (part.blocks, part.bends)]


@dataclass(eq=False)
class Solved:
    """A study, its model and the solution. Its methods take checked arguments."""

    study: Study
    structure: Structure
    solution: Solution
    n_jobs: int | None
    statistic: Statistic | None = None
    """What is estimated at points, unless it is the mean."""

    @property
    def columns(self) -> Columns:
        """The study as it was given."""
        return self.study.columns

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
        return self.structure.family.noun if self.statistic is None else self.statistic.label

    @property
    def subject(self) -> str:
        """What is estimated, as a heading."""
        joint = " of " if self.structure.family == BINARY else " "
        return self.quantity.capitalize() + joint + self.structure.formula.response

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
        return self.study.in_core(self.structure, self.threads)

    @cached_property
    def values(self) -> dict[str, FloatArray]:
        """Everyone's coded columns."""
        return {each.name: each.values for each in self.study.rows.variables}

    @cached_property
    def people(self) -> People:
        """Those who stand for somebody."""
        weights = self.study.rows.relative_weights()
        kept = slice(None) if weights.all() else weights > 0
        values = {name: values[kept] for name, values in self.values.items()}
        return People(values, weights[kept], self.study.rows.sizes[kept])

    def points(self, at: Any, out_of_bounds: str = "nan", argument: str = "at") -> Points:
        """Check the caller's points."""
        names = self.columns.names
        ignored = [names.response, names.pool, *names.roles.values()]
        return read_points(self.structure, at, out_of_bounds, argument=argument, ignored=ignored)

    def average(self, points: Points, threads: int | None = None) -> Average:
        """Prepare the statistic at some points."""
        bins = self.solution.coefficients, self.statistic.bin_width if self.statistic else None
        return Average(self.structure, self.people, points, threads or self.threads, *bins)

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
        average, coefficients = self.average(points), self.solution.coefficients
        if self.statistic is not None:
            return np.exp(self._values(average, coefficients))
        background = average.background(coefficients)
        return average.split.means(points, background, coefficients, average.threads)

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

    def _effects(self, coefficients: FloatArray, threads: int) -> tuple[FloatArray, FloatArray]:
        """Return the reported coefficients on the scale of their limits, and their gradients."""
        labels, matrix = self.slopes
        if self.structure.family != BINARY or not labels:
            return (matrix * coefficients).sum(axis=1), matrix
        values, rows = zip(
            *log_ratios(self.structure, self.people, coefficients, threads), strict=True
        )
        return np.concatenate(values), np.vstack(rows)

    @cached_property
    def coefficients(self) -> Coefficients:
        """See `GamFit.coefficients`."""
        labels, scale = self.slopes[0], SCALES[self.structure.family.effect]
        effects = self._effects(self.solution.coefficients, self.threads)
        estimate, low, high, error = self.limits(*effects, scale, POINTWISE)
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
        if self.structure.family == BINARY:  # a plain term is tested on the ratios that it reports
            plain = [at for at, part in enumerate(self.structure.parts) if not part.term.is_smooth]
            ratios = log_ratios(
                self.structure, self.people, self.solution.coefficients, self.threads
            )
            for place, (values, rows) in zip(plain, ratios, strict=True):
                covariance = rows @ self.solution.covariance @ rows.T
                wald = values @ np.linalg.lstsq(covariance, values, rcond=None)[0]
                pairs[place][0] = wald_p_value(float(wald), len(values), self.solution.freedom)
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
        shares = self.study.rows.shares()
        everyone = self.average(Points(self.values, self.values, shares.shape))
        means = self.structure.family.mean(everyone.values(self.solution.coefficients))
        for name in self.structure.smoothed:
            _, low, high = self.structure.extents[name]
            means[(self.values[name] < low) | (self.values[name] > high)] = np.nan
        if self.structure.family == BINARY:
            return chance_of_positive(self.study, means)
        return self.study.rows.pool_totals(np.where(shares > 0, means, 0.0) * shares)

    @cached_property
    def influence(self) -> Table:
        """See `GamFit.influence`."""
        pools, found = self.core.influences(self.solution, self.threads)
        residual, leverage, standardised, change = spread = np.zeros((4, len(self.columns.labels)))
        residual[:], standardised[:] = self.columns.pool_results - self.fitted, np.nan
        residual[self.columns.censoring != 0] = np.nan
        spread[:, pools] = found
        if self.structure.family == BINARY:
            residual[:] = self.columns.pool_results - self.fitted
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
        average, family = self.average(points, 1), self.structure.family
        size, rows = self.structure.starts[-1], []
        fits = self.core.bootstrap(self.solution, run, reselect, bool(self.statistic), threads)
        fits[:, :size] += random_drifts(self.solution.drifts, run)
        for found in fits:
            effects = SCALES[family.effect].mean(self._effects(found[:size], 1)[0])
            rows.append(np.append(family.mean(self._values(average, found)), effects))
        return np.array(rows)
