"""Geometric means and percentiles of people, who are taken to be log-normal about their means.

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
from ..solve.solved import Solved
from .averaging import Average, Background, Split
from .points import Points

_NAMED = {"geometric_mean": None, "median": 0.5}
_BINS_IN_A_SPREAD, _BIN_WIDTHS = 15, (1e-3, 0.04)
"""A bin then adds under a thousandth to the variance of people's logarithms."""
_USUAL_SKEWNESS, _SKEWNESS_ALLOWED, _KURTOSIS_ALLOWED = 0.15, 0.25, 0.5
"""What the logarithms of pools may show when their members are truly log-normal."""
_MOSTLY_ASSAY = 0.75
"""Past this share of the noise, an error in assay_cv is tripled in the spread of people."""


class Statistic(NamedTuple):
    """Something other than the mean, with the spread that it rests on."""

    name: str
    probability: float | None
    """None for the geometric mean."""
    individuals: Individuals

    @property
    def label(self) -> str:
        """Its name in a sentence."""
        if self.name in _NAMED:
            return self.name.replace("_", " ")
        ending = re.search(r"^p(\d?(?<!1))([123])$", self.name)
        suffix = ("st", "nd", "rd")[int(ending[2]) - 1] if ending else "th"
        return f"{self.name[1:]}{suffix} percentile"

    @property
    def bin_width(self) -> float:
        """A difference in the log mean that is small beside the spread of people."""
        return float(np.clip(np.exp(self.individuals.a) / _BINS_IN_A_SPREAD, *_BIN_WIDTHS))

    def of_groups(
        self, etas: FloatArray, weights: FloatArray, starts: IntArray, threads: int
    ) -> list[FloatArray]:
        """Return its logarithm in each group, and the derivatives by each eta and by the spread."""
        values, by_eta, by_spread = mixtures(
            self.individuals, self.probability, etas, weights, starts, threads
        )
        return [values, by_eta, by_spread.reshape(-1, 2)]

    def at_points(
        self,
        split: Split,
        points: Points,
        background: Background,
        coefficients: FloatArray,
        threads: int,
    ) -> Iterator[tuple[slice, list[FloatArray], list[FloatArray]]]:
        """Yield a run of points, the inputs of each with each group, and `of_groups` for them."""
        for rows, paired, etas in split.pairs(points, background, coefficients, threads):
            starts = etas.shape[1] * np.arange(len(etas) + 1, dtype=np.int64)
            weights = split.shares(points, rows, background).ravel()
            yield rows, paired, self.of_groups(etas.ravel(), weights, starts, threads)

    def values(self, *arguments: Any) -> FloatArray:
        """Return its logarithm at each point. The arguments are those of `at_points`."""
        return np.concatenate([[], *(found[0] for _, _, found in self.at_points(*arguments))])

    def linearised(
        self, average: Average, coefficients: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the same with its gradients, whose last two columns are for the spread."""
        size, background = average.points.size, average.background(coefficients)
        gradients = np.hstack([average.given_rows(), np.zeros((size, 2))])
        values, arguments = (
            np.empty(size),
            (average.points, background, coefficients, average.threads),
        )
        for rows, inputs, (own, by_eta, by_spread) in self.at_points(average.split, *arguments):
            shares = by_eta.reshape(len(own), -1)
            gradients[rows, :-2] *= shares.sum(axis=1, keepdims=True)
            gradients[rows, :-2] += average.averaged_rows(inputs, shares, coefficients)
            values[rows], gradients[rows, -2:] = own, by_spread
        return values, gradients


def read_statistic(name: Any, individuals: Individuals | None) -> Statistic | None:
    """Check a statistic's name. The mean gives None."""
    if isinstance(name, str) and name == "mean":
        return None
    is_percentile = isinstance(name, str) and re.fullmatch(r"p\d\d?(\.\d+)?", name, re.ASCII)
    if not (float(name[1:]) > 0 if is_percentile else isinstance(name, str) and name in _NAMED):
        raise PoolrsError(
            'statistic must be "mean", "geometric_mean", "median", or a percentile between 0 and '
            f'100 such as "p95", not {name!r:.60}.'
        )
    if individuals is None:
        raise PoolrsError(
            f"statistic={name!r} needs the concentration family, which takes people to be "
            'log-normal. The other families give only the "mean".'
        )
    return Statistic(name, float(name[1:]) / 100 if is_percentile else _NAMED[name], individuals)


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
        "percentiles and fits to censored results may be off by more than their limits show. See "
        "plot_distribution()."
        for each in found
    ]
    if individuals.assay_share > _MOSTLY_ASSAY:
        notes.append(
            f"assay_cv explains {individuals.assay_share:.0%} of the noise in the pools, so the "
            "spread of people is barely seen, and a small error in assay_cv changes it much."
        )
    return notes
