"""Geometric means, percentiles and shares past a threshold, if people are log-normal.

Unlike a mean, these depend on the whole distribution of the columns that are averaged over. So
people are grouped by what those columns add to their predictor, in bins too narrow to matter.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._base.crossing import Individuals
from ..._base.errors import PoolrsError
from ..._base.validation import FloatArray, IntArray
from ..._core import mixtures
from ..families import SCALES, Link
from ..solve.solved import Solved
from .averaging import Average, Background, Split
from .points import Points
from .random import Effects
from .weight_classes import WeightClasses

_NAMED = {"geometric_mean": None, "median": 0.5}
_THRESHOLD = re.compile(r" *([<>])=? *([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) *", re.ASCII | re.I)
_BINS_IN_A_SPREAD, _BIN_WIDTHS = 15, (1e-3, 0.04)
"""A bin then adds under a thousandth to the variance of people's logarithms."""
_USUAL_SKEWNESS, _SKEWNESS_ALLOWED, _KURTOSIS_ALLOWED = 0.15, 0.25, 0.5
"""What the logarithms of pools may show when their members are truly log-normal."""
_RUN = 1 << 17
_MOSTLY_ASSAY = 0.75
"""Past this share of the noise, an error in assay_cv is tripled in the spread of people."""


class Mixtures(NamedTuple):
    """The link of a statistic in each of some groups, and its derivatives."""

    values: FloatArray
    by_eta: FloatArray
    """For each member, as is the next."""
    by_log_weight: FloatArray
    by_spread: FloatArray
    """A row for each group."""
    by_scale: FloatArray
    """For each group, by a factor on its members' offsets."""
    by_effects: FloatArray
    """A row for each group: by the shift and the variance of its random effects."""


class Statistic(NamedTuple):
    """Something other than the mean, with the spread that it rests on."""

    name: str
    probability: float | None
    """For a percentile."""
    individuals: Individuals
    threshold: float | None = None
    """For a share, whose name starts with > or <."""
    classes: WeightClasses | None = None
    """For points, if sampling weights differ within pools."""

    @property
    def label(self) -> str:
        """Its name in a sentence."""
        if self.name in _NAMED:
            return self.name.replace("_", " ")
        if self.threshold is not None:
            return f"share {'above' if self.name[0] == '>' else 'below'} {self.threshold:.12g}"
        ending = re.search(r"^p(\d?(?<!1))([123])$", self.name)
        suffix = ("st", "nd", "rd")[int(ending[2]) - 1] if ending else "th"
        return f"{self.name[1:]}{suffix} percentile"

    @property
    def link(self) -> Link:
        """The scale on which its confidence limits are symmetric."""
        return SCALES["ratio"].link if self.threshold is None else Link("probit")

    @property
    def bin_width(self) -> float:
        """A difference in the log mean that is small beside the spread of people."""
        return float(np.clip(np.exp(self.individuals.a) / _BINS_IN_A_SPREAD, *_BIN_WIDTHS))

    def of_groups(
        self,
        etas: FloatArray,
        offsets: FloatArray | None,
        weights: FloatArray,
        starts: IntArray,
        effects: Effects | None,
        threads: int,
    ) -> Mixtures:
        """Find it in groups of consecutive members, whose `offsets` are those of `Reweighting`."""
        target, own = (
            (self.probability, self.threshold),
            etas if offsets is None else etas + offsets,
        )
        normals = np.empty(0) if effects is None else np.column_stack(effects[1:]).ravel()
        found = mixtures(self.individuals, target, own, weights, starts, normals, threads)
        values, by_eta, by_log_weight, by_spread, by_effects = (
            [-each for each in found] if self.name[0] == ">" else found
        )
        by_scale = (
            np.zeros(len(values))
            if offsets is None
            else np.add.reduceat(by_eta * offsets, starts[:-1])
        )
        return Mixtures(
            values,
            by_eta,
            by_log_weight,
            by_spread.reshape(-1, 2),
            by_scale,
            by_effects.reshape(-1, 2),
        )

    def of_people(self, etas: FloatArray, threads: int) -> FloatArray:
        """Return the statistic itself among people who all have one log mean, for each of many."""
        found = np.empty(len(etas))
        for first in range(0, len(etas), _RUN):
            own = etas[first : first + _RUN]
            starts = np.arange(len(own) + 1, dtype=np.int64)
            alone = self.of_groups(own, None, np.ones(len(own)), starts, None, threads)
            found[first : first + _RUN] = self.link.mean(alone.values)
        return found

    def at_points(
        self,
        split: Split,
        points: Points,
        background: Background,
        coefficients: FloatArray,
        threads: int,
    ) -> Iterator[tuple[slice, list[FloatArray], Mixtures]]:
        """Yield a run of points, the inputs of each with each group, and the statistic there.

        The derivatives have a row for each point, and a column for each group.
        """
        copies = len(self.classes.offsets) if self.classes else 1
        for rows, paired, etas in split.pairs(points, background, coefficients, threads, copies):
            shape, weights, offsets = etas.shape, split.shares(points, rows, background), None
            if self.classes is not None:
                own = {name: values[rows] for name, values in points.values.items()}
                added, shares = (each[:, None] for each in self.classes.at(own, len(etas)))
                weights = weights[..., None] * shares
                etas, offsets = (
                    np.broadcast_to(each, weights.shape).ravel()
                    for each in (etas[..., None], added)
                )
            starts = weights[0].size * np.arange(shape[0] + 1, dtype=np.int64)
            effects = background.effects(points, rows)
            found = self.of_groups(etas.ravel(), offsets, weights.ravel(), starts, effects, threads)
            by_eta, by_log_weight = (each.reshape(*shape, -1).sum(axis=2) for each in found[1:3])
            yield rows, paired, found._replace(by_eta=by_eta, by_log_weight=by_log_weight)

    def values(self, *arguments: Any) -> FloatArray:
        """Return its link at each point. The arguments are those of `at_points`."""
        return np.concatenate([[], *(found.values for *_, found in self.at_points(*arguments))])

    def over(
        self, average: Average, coefficients: FloatArray
    ) -> Iterator[tuple[slice, list[FloatArray], Mixtures]]:
        """Call `at_points` for an average over the study's people."""
        background, threads = average.background(coefficients), average.threads
        return self.at_points(average.split, average.points, background, coefficients, threads)

    def linearised(
        self, average: Average, coefficients: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """Return `values`, gradients that end with the spread's, `by_scale` and `by_effects`."""
        by_effects = np.empty((average.points.size, 2))
        values, by_scale = np.empty((2, average.points.size))
        gradients = np.hstack([average.given_rows(), np.zeros((len(values), 2))])
        for rows, inputs, found in self.over(average, coefficients):
            gradients[rows, :-2] *= found.by_eta.sum(axis=1, keepdims=True)
            gradients[rows, :-2] += average.averaged_rows(inputs, found.by_eta, coefficients)
            values[rows], gradients[rows, -2:] = found.values, found.by_spread
            by_scale[rows], by_effects[rows] = found.by_scale, found.by_effects
        return values, gradients, by_scale, by_effects


def read_statistic(name: Any, individuals: Individuals | None) -> Statistic | None:
    """Check a statistic's name. The mean gives None."""
    text, probability, threshold = name if isinstance(name, str) else "", None, None
    if text == "mean":
        return None
    if share := _THRESHOLD.fullmatch(text):
        if not 0 < (threshold := float(share[2])) < np.inf:
            raise PoolrsError(
                f"statistic={name!r:.60} needs a threshold above zero, since every log-normal "
                'value is. Give it in the units of the results, as in ">0.3".'
            )
        text = f"{share[1]}{share[2]}"
    elif re.fullmatch(r"p\d\d?(\.\d+)?", text, re.ASCII) and float(text[1:]) > 0:
        probability = float(text[1:]) / 100
    elif text in _NAMED:
        probability = _NAMED[text]
    else:
        raise PoolrsError(
            'statistic must be "mean", "geometric_mean", "median", a percentile between 0 and 100 '
            f'such as "p95", or a share such as ">0.3" or "<0.3", not {name!r:.60}.'
        )
    if individuals is None:
        raise PoolrsError(
            f"statistic={name!r} needs the concentration family, which takes people to be "
            'log-normal. The other families give only the "mean".'
        )
    return Statistic(text, probability, individuals, threshold)


def lognormal_warnings(solved: Solved) -> list[str]:
    """Say what the pools show against their being made of log-normal people.

    A pool of log-normal people is itself a little skewed on the log scale. So each bound is an
    allowance for that, plus three standard errors, or four for the kurtosis, which is unsteady.
    """
    if (individuals := solved.solution.individuals) is None:
        return []
    found, n_pools = [], len(solved.columns.labels)
    if abs(individuals.skewness - _USUAL_SKEWNESS) > _SKEWNESS_ALLOWED + 3 * np.sqrt(6 / n_pools):
        found.append(f"a longer {'upper' if individuals.skewness > 0 else 'lower'} tail")
    elif abs(individuals.kurtosis) > _KURTOSIS_ALLOWED + 4 * np.sqrt(24 / n_pools):
        found.append("longer tails" if individuals.kurtosis > 0 else "shorter tails")
    notes = [
        f"The pools' results have {each} than log-normal people would give, so geometric means, "
        "percentiles and fits to censored results may be off by more than their confidence "
        "intervals show. See plot_distribution()."
        for each in found
    ]
    if individuals.assay_share > _MOSTLY_ASSAY:
        notes.append(
            f"assay_cv explains {individuals.assay_share:.0%} of the noise in the pools, so the "
            "spread of people is barely seen, and a small error in assay_cv changes it much."
        )
    return notes
