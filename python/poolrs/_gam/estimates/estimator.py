"""A solved model's mean, or another statistic, at points."""

from collections.abc import Callable, Collection
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..._base.crossing import Level
from ..._base.errors import warn
from ..._base.validation import FloatArray, IntArray
from ..families import Link
from ..solve.solved import Solved
from .averaging import Average
from .empty import Usual, allow_for_empty_groups
from .ends import predictions
from .limits import Limits, confidence_limits
from .parts import Parts, PartsOf, parts_at
from .points import Points, read_points
from .profile import Levels, Shape
from .proxies import find_proxies, link_values
from .random import LevelSlopes, with_effects
from .sampling import Deviations, deviations_at, error_at_points, with_offset_error
from .statistics import Statistic, lognormal_warnings, read_statistic
from .weight_classes import find_classes


class Linearised(NamedTuple):
    """Estimates on the scale of a link, and how the coefficients and the people move them."""

    values: FloatArray
    gradients: FloatArray
    deviations: Deviations
    by_scale: FloatArray
    """See `with_offset_error`."""
    named: LevelSlopes

    def times(self, values: FloatArray, slopes: FloatArray) -> "Linearised":
        """Take them through a function, which has these values and slopes."""
        return Linearised(
            values,
            self.gradients * slopes[:, None],
            self.deviations.times(slopes),
            self.by_scale * slopes,
            self.named.times(slopes),
        )

    def less(self, other: "Linearised") -> "Linearised":
        """Subtract one estimate from all of these, or one from each."""
        return Linearised(
            self.values - other.values,
            self.gradients - other.gradients,
            self.deviations.less(other.deviations),
            self.by_scale - other.by_scale,
            self.named.less(other.named),
        )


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
        response = self.solved.structure.formula.response
        if self.statistic and self.statistic.threshold:
            return self.quantity.replace("share", f"Share with {response}")
        return self.solved.family.heading(self.quantity, response)

    @property
    def link(self) -> Link:
        """The scale on which confidence limits are formed."""
        return (self.statistic or self.solved.family).link

    @property
    def assumes_lognormal(self) -> bool:
        """Whether the estimates rest on the distribution of people."""
        return self.statistic is not None or bool(self.solved.columns.censoring.any())

    def given(self, columns: Collection[str]) -> "Estimator":
        """Prepare a statistic for points that have these columns."""
        people, statistic = self.solved.data.people, self.statistic
        if statistic is None or statistic.classes or people.offsets is None:
            return self
        classes = find_classes(people, sorted(columns), self.solved.structure.categorical)
        return self._replace(statistic=statistic._replace(classes=classes))

    def average(self, points: Points, threads: int | None = None) -> Average:
        """Prepare the statistic at some points."""
        solved, width = self.solved, self.statistic.bin_width if self.statistic else None
        return Average(
            solved,
            points,
            threads or solved.threads,
            solved.solution.coefficients,
            width,
        )

    def values(self, average: Average, found: FloatArray) -> FloatArray:
        """Return the link of the statistic, at coefficients that those of the spread may follow."""
        coefficients, spread = np.split(found, [self.solved.structure.starts[-1]])
        if (statistic := self.statistic) is not None and len(spread):
            statistic = statistic._replace(
                individuals=statistic.individuals._replace(a=spread[0], b=spread[1])
            )
        background = average.background(coefficients)
        at = average.points, background, coefficients, average.threads
        return link_values(statistic, average.split, *at)

    def predict(self, points: Points) -> FloatArray:
        """Return the statistic at each point."""
        average, coefficients = self.average(points), self.solved.solution.coefficients
        at = points, average.background(coefficients), coefficients, average.threads
        return predictions(self.given(points.values).statistic, average.split, *at)

    def linearised(self, points: Points) -> Linearised:
        """Return the link of the statistic at each point, and what moves it."""
        whole, coefficients = self.average(points), self.solved.solution.coefficients
        statistic = self.given(points.values).statistic
        at = points, whole.background(coefficients), coefficients, whole.threads
        proxies = find_proxies(statistic, whole.split, *at)
        average = whole if proxies is None else self.average(proxies.points)
        if statistic is None:
            by_scale = np.zeros(average.points.size)
            values, (gradients, by_effects) = (
                average.values(coefficients),
                average.all_gradients(coefficients),
            )
            by_group = (found[2:4] for found in average.derivatives(coefficients))
        else:
            values, gradients, by_scale, by_effects = statistic.linearised(average, coefficients)
            by_group = (found[1:3] for *_, found in statistic.over(average, coefficients))
        deviations = deviations_at(average, coefficients, by_group)
        if proxies is not None:
            values, by_scale, by_effects = map(proxies.spread, (values, by_scale, by_effects))
            deviations = deviations._replace(loadings=proxies.spread(deviations.loadings))
            rows = average.given_rows(), whole.given_rows()
            gradients = proxies.spread_gradients(gradients, *rows)
        effects = average.random and average.random.at(points.values, points.size)
        gradients, named = with_effects(self.solved, gradients, effects, by_effects)
        return Linearised(values, gradients, deviations, by_scale, named)

    def shape(
        self,
        gradients: FloatArray,
        named: LevelSlopes,
        of_means: PartsOf,
        log_means: Callable[[], FloatArray],
    ) -> Shape:
        """Describe some estimates, given the means of the same people and how to split those."""
        if (statistic := self.statistic) is None:
            return Shape("level", of_means)
        # At a named level, everyone's predictor moves with its effect, and not with the intercept.
        n_named = (named.levels >= 0).sum(axis=1)
        slopes = np.where(
            n_named, named.slopes.sum(axis=1) / np.maximum(n_named, 1), gradients[:, 0]
        )

        def parts_of(chosen: IntArray) -> Parts:
            if statistic.name == "geometric_mean":
                return Parts.linear(gradients[chosen])
            return of_means(chosen).times(slopes[chosen])

        return Shape("level", parts_of, Levels(statistic, slopes, log_means))

    def shape_at(self, found: Linearised, points: Points, *, in_ratio: bool = False) -> Shape:
        """Describe the estimates at some points."""
        return self.shape(
            found.gradients,
            found.named,
            lambda chosen: parts_at(self.solved, points.take(chosen), in_ratio=in_ratio),
            cache(lambda: self.average(points).values(self.solved.solution.coefficients)),
        )

    def limits(
        self, found: Linearised, link: Link, points: Points, level: Level, shape: Shape | None
    ) -> Limits:
        """Form confidence limits for estimates at some points, on the scale of a link."""
        solved, (values, gradients, deviations, by_scale, named) = self.solved, found
        path, sampling = (
            points.path(solved.structure),
            error_at_points(solved, deviations, gradients),
        )
        sampling = with_offset_error(solved, sampling, by_scale, gradients)
        return confidence_limits(
            solved, values, gradients, link, level, path, sampling, named, shape
        )

    def interval(self, points: Points, level: Level, usual: Usual = None) -> Limits:
        """Return confidence limits for the statistic at each point. See `Usual`."""

        def limits_of(solved: Solved) -> Limits:
            own = self._replace(solved=solved)
            found = own.linearised(points)
            return own.limits(found, self.link, points, level, own.shape_at(found, points))

        return allow_for_empty_groups(self.solved, limits_of, self.link, level, usual)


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
