"""A solved model's mean, or another statistic, at points."""

from typing import Any, NamedTuple

import numpy as np

from ..._base.crossing import Level
from ..._base.errors import warn
from ..._base.validation import FloatArray
from ..solve.solved import Solved
from .averaging import Average
from .limits import Limits, confidence_limits
from .points import Points, read_points
from .statistics import Statistic, lognormal_warnings, read_statistic


class Estimator(NamedTuple):
    """One statistic of a solved model. Its methods take checked arguments."""

    solved: Solved
    statistic: Statistic | None = None
    """None for the mean."""

    @property
    def quantity(self) -> str:
        """The statistic's name in a sentence."""
        return self.solved.family.noun if self.statistic is None else self.statistic.label

    @property
    def subject(self) -> str:
        """What is estimated, as a heading."""
        return self.solved.family.heading(self.quantity, self.solved.structure.formula.response)

    @property
    def assumes_lognormal(self) -> bool:
        """Whether the estimates rest on the distribution of people."""
        return self.statistic is not None or bool(self.solved.columns.censoring.any())

    def average(self, points: Points, threads: int | None = None) -> Average:
        """Prepare the statistic at some points."""
        solved, width = self.solved, self.statistic.bin_width if self.statistic else None
        return Average(
            solved.structure,
            solved.data.people,
            points,
            threads or solved.threads,
            solved.solution.coefficients,
            width,
        )

    def values(self, average: Average, found: FloatArray) -> FloatArray:
        """Return the link of the statistic, at coefficients that those of the spread may follow."""
        coefficients, spread = np.split(found, [self.solved.structure.starts[-1]])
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
        average, coefficients = self.average(points), self.solved.solution.coefficients
        if self.statistic is not None:
            return np.exp(self.values(average, coefficients))
        background = average.background(coefficients)
        return average.split.means(points, background, coefficients, average.threads)

    def linearised(self, points: Points) -> tuple[FloatArray, FloatArray]:
        """Return the link of the statistic at each point, and its gradients."""
        average, coefficients = self.average(points), self.solved.solution.coefficients
        if self.statistic is not None:
            return self.statistic.linearised(average, coefficients)
        return average.values(coefficients), average.gradients(coefficients)

    def interval(self, points: Points, level: Level) -> Limits:
        """Return confidence limits for the statistic at each point."""
        solved, path = self.solved, points.path(self.solved.structure)
        return confidence_limits(solved, *self.linearised(points), solved.family.link, level, path)


def estimator_for(solved: Solved, name: Any) -> Estimator:
    """Check a statistic's name. It warns if the pools speak against what that assumes."""
    statistic = read_statistic(name, solved.solution.individuals)
    for message in lognormal_warnings(solved) if statistic else ():
        warn(message, UserWarning)
    return Estimator(solved, statistic)


def points_for(solved: Solved, at: Any, out_of_bounds: str = "nan", argument: str = "at") -> Points:
    """Check the caller's points, which may come with the study's other columns."""
    names = solved.columns.names
    ignored = [names.response, names.pool, *names.roles.values()]
    return read_points(solved.structure, at, out_of_bounds, argument=argument, ignored=ignored)
