"""The families. All that depends on which one a model has is in this file.

To add one, subclass `Family` and list it in `FAMILIES`, under the name that the core knows it by.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.crossing import Individuals
from .._base.errors import DesignWarning, PoolrsError, warn
from .._base.text import HIGH, three_figures
from .._base.validation import BoolArray, FloatArray, check_assay_cv, number, plural
from .._core import Link as CoreLink
from .._inputs.columns import Columns

WIDEST_SPREAD = 3.0
"""The largest standard deviation of people's logarithms that the core allows."""
_LEAST_CHANCE = 1e-300
_ERFC = np.vectorize(math.erfc, otypes=[np.float64])


class Link(NamedTuple):
    """How a predictor becomes a mean. The core has the formulas."""

    name: str
    wording: str = ""
    """What follows "a straight line"."""

    @property
    def core(self) -> CoreLink:
        """The link in the core."""
        return CoreLink(self.name)

    @property
    def is_logarithm(self) -> bool:
        """Whether a difference of predictors is a ratio of means."""
        return self.name == "log"

    @property
    def ends(self) -> tuple[float, float]:
        """Those of the mean's range, which `mean` stops short of."""
        return {"identity": (-np.inf, np.inf), "log": (0.0, np.inf)}.get(self.name, (0.0, 1.0))

    def mean(self, eta: Any) -> Any:
        """Undo the link."""
        return _each(self.core.means, eta)

    def predictor(self, mean: Any) -> Any:
        """Turn a mean into a predictor."""
        return _each(self.core.predictors, mean)

    def slope(self, mean: Any) -> Any:
        """Return the derivative of the mean with respect to the predictor."""
        return _each(self.core.slopes, mean)

    def curvature(self, mean: Any) -> Any:
        """Return the mean's second derivative over its first."""
        return _each(self.core.curvatures, mean)


def _each(function: Callable[[FloatArray], FloatArray], values: Any) -> Any:
    flat = np.require(values, np.float64, ["C", "A"]).reshape(-1)
    return function(flat).reshape(np.shape(values))[()]


class Scale(NamedTuple):
    """How two means are compared: by their difference after a link."""

    name: str
    link: Link
    no_effect: float

    @property
    def multiplies(self) -> bool:
        """Whether it is a ratio."""
        return self.link.is_logarithm

    @property
    def comparison(self) -> str:
        """Its name, before that of the reference."""
        return "ratio to" if self.multiplies else "difference from"


SCALES = {
    "ratio": Scale("ratio", Link("log", " on the log scale"), 1.0),
    "difference": Scale("difference", Link("identity"), 0.0),
}


class Lab(NamedTuple):
    """How the assay errs."""

    assay_cv: float = 0.0
    sensitivity: float = 1.0
    specificity: float = 1.0

    def cvs(self, columns: Columns) -> FloatArray:
        """Return each result's coefficient of variation."""
        cvs = np.full(len(columns.labels), self.assay_cv)
        if "assay_cv" in columns.roles:
            cvs[columns.codes] = columns.roles["assay_cv"]
        return cvs


_UNUSED_OPTIONS = {
    "assay_cv": 'assay_cv needs family="concentration". Leave it out.',
    **dict.fromkeys(
        ("sensitivity", "specificity"),
        'sensitivity and specificity need family="binary". Leave them out.',
    ),
    "count": 'count is for pools that read positive or negative. Pass family="binary".',
    "below_limit": 'below_limit needs family="concentration". Leave it out.',
    "volume": 'family="binary" takes a pool to be positive if any member is, whatever their '
    "volume. Leave volume out. For a count of people on each row, pass size.",
}
"""The options that only some families take, and what the others say of them."""


class Family:
    """What the rest of the package asks of a family. The defaults suit a pool's mean."""

    name: str
    link: Link
    scale: Scale
    """How its effects are reported."""
    options: frozenset[str]
    """Those of `_UNUSED_OPTIONS` that it takes."""
    noun = "mean"
    """What the model's mean is called."""
    has_outcomes = False
    """Whether a result is positive or negative. Otherwise it is the mean of the pool's members."""
    is_lognormal = False
    """Whether people are taken to be log-normal, for percentiles and for censored results."""
    bin_width: float | None = None
    """Predictors this near are averaged as one. None if any can be, with no error."""

    @property
    def is_collapsible(self) -> bool:
        """Whether a coefficient is also the effect on the mean of a mixed population."""
        return self.link is self.scale.link

    def check_lab(self, lab: Lab) -> Lab:
        """Check the assay's options, and that the family has a use for them."""
        expected = "a share above 0 and at most 1, such as 0.95"
        lab = Lab(
            check_assay_cv(lab.assay_cv),
            number(lab.sensitivity, "sensitivity", lambda value: 0 < value <= 1, expected),
            number(lab.specificity, "specificity", lambda value: 0 < value <= 1, expected),
        )
        self.check_options(
            {name: value for name, value in lab._asdict().items() if value != getattr(Lab(), name)}
        )
        if lab.sensitivity + lab.specificity <= 1:
            raise PoolrsError(
                "sensitivity and specificity must add up to more than 1, or the test is no better "
                f"than chance. They are {lab.sensitivity:g} and {lab.specificity:g}."
            )
        return lab

    def check_options(self, given: Mapping[str, Any]) -> None:
        """Refuse an option, other than None, that the family has no use for."""
        for name, message in _UNUSED_OPTIONS.items():
            if given.get(name) is not None and name not in self.options:
                raise PoolrsError(message)

    def check_results(self, columns: Columns, informs: BoolArray, lab: Lab) -> None:
        """Refuse results that it cannot model. `informs` marks the people who count in the fit."""
        results = columns.pool_results[columns.pool_totals(1.0 * informs) > 0]
        is_pooled = len(columns.labels) < columns.n_people
        if is_pooled and np.ptp(results) == 1 and np.all(results * (results - 1) == 0):
            warn(
                f"{columns.names.response} is always 0 or 1, and was taken for the mean of a "
                'pool\'s members. If it says whether a pool is positive, pass family="binary".',
                DesignWarning,
            )

    def extremes(self, columns: Columns) -> FloatArray:
        """Give each pool 1 if it reads as low as it can, -1 if as high, and otherwise 0."""
        return np.zeros(len(columns.labels))

    def possible_end(self, columns: Columns, own: BoolArray, is_mixed: BoolArray, lab: Lab) -> int:
        """Say likewise at which end a group's mean might be, from its `own` pools."""
        return 0

    def log_chances(
        self,
        columns: Columns,
        means: FloatArray,
        lab: Lab,
        individuals: Individuals | None,
        least: float,
        unshared: float,
        /,
    ) -> FloatArray:
        """Return each pool's log-likelihood, given each row's mean.

        `least` is the smallest positive result. Only the share `unshared` of a pool's variance
        counts, where the means hold a cluster's effect that the fit took for spread between people.
        """
        raise NotImplementedError

    def describe_extreme(self, side: int) -> str:
        """Say that all of a group's pools have one of the `extremes`."""
        raise NotImplementedError

    def explain_divergence(self, columns: Columns, label: str) -> str:
        """Say why a fit did not converge, and what to do. `label` may name the coefficient."""
        response = columns.names.response
        if columns.censoring.any():
            return (
                f"in part of the study, too few results of {response} are measured"
                f"{f' to show {label}' * bool(label)}. Merge small categories, or use fewer terms."
            )
        cause = (
            f"the effect of {label} grows without bound, since the results put a group's mean at "
            "zero"
            if label
            else f"no positive mean fits {response} in part of the study"
        )
        return (
            f"{cause}. Check the results, merge small categories, use fewer terms, or pass "
            'family="gaussian".'
        )

    def expected_results(self, columns: Columns, means: FloatArray, lab: Lab) -> FloatArray:
        """Return what each pool is expected to read, from each person's mean."""
        shares = columns.shares()
        return columns.pool_totals(np.where(shares > 0, means, 0.0) * shares)

    def contributions(self, means: FloatArray, weights: FloatArray) -> FloatArray:
        """Return how what a person adds to their pool changes with each quadrature weight."""
        return means

    def describe(self, power: float, spread: float) -> str:
        """Say what the family assumes, given the fitted variance's power and scale."""
        raise NotImplementedError

    def describe_assay(self, columns: Columns, lab: Lab) -> list[str]:
        """List what a summary says of the assay."""
        if (cvs := columns.roles.get("assay_cv")) is not None:
            ends = " to ".join(dict.fromkeys(f"{each:.0%}" for each in (cvs.min(), cvs.max())))
            return [f"a coefficient of variation of {ends}, from {columns.names.of('assay_cv')}"]
        return [f"a coefficient of variation of {lab.assay_cv:.0%}"] if lab.assay_cv else []

    @property
    def effects(self) -> str:
        """What its coefficients are, as a heading."""
        return f"{self.scale.name.capitalize()}s of {self.noun}s"

    def heading(self, quantity: str, response: str) -> str:
        """Name a statistic of the response."""
        return f"{quantity.capitalize()} {response}"

    def name_expected_result(self, response: str) -> str:
        """Name what `expected_results` gives."""
        return f"Fitted {response}"

    def show_result(self, result: float) -> str:
        """Write a pool's result in a sentence."""
        return three_figures(result)


class _Gaussian(Family):
    name, scale, options = "gaussian", SCALES["difference"], frozenset({"volume"})
    link = scale.link

    def describe(self, power: float, spread: float) -> str:
        return (
            "effects add, and people differ from their mean by a standard deviation of "
            f"{three_figures(spread)}"
        )


class _Concentration(Family):
    name, scale, is_lognormal = "concentration", SCALES["ratio"], True
    link, options = scale.link, frozenset({"volume", "assay_cv", "below_limit"})

    def check_results(self, columns: Columns, informs: BoolArray, lab: Lab) -> None:
        super().check_results(columns, informs, lab)
        results = columns.pool_results[columns.pool_totals(1.0 * informs) > 0]
        if 2 * (results < 0).sum() < len(results) and results.sum() > 0:
            return
        cause = (
            f"is negative in {(results < 0).sum():,} of {plural(len(results), 'pool')}, with a "
            f"mean of {results.mean():.3g}"
            if results.any()
            else "is zero in every pool"
        )
        raise PoolrsError(
            f"{columns.names.response} {cause}, so it is not a concentration. If its mean can be "
            'zero or less, pass family="gaussian".'
        )

    def extremes(self, columns: Columns) -> FloatArray:
        return np.where(columns.pool_results <= 0, 1.0, columns.censoring)

    def possible_end(self, columns: Columns, own: BoolArray, is_mixed: BoolArray, lab: Lab) -> int:
        return int(columns.pool_results[own & ~is_mixed & (columns.censoring <= 0)].sum() <= 0)

    def log_chances(
        self,
        columns: Columns,
        means: FloatArray,
        lab: Lab,
        individuals: Individuals | None,
        least: float,
        unshared: float,
        /,
    ) -> FloatArray:
        """Take a pool to be log-normal, with the mean and variance of its log-normal members."""
        assert individuals is not None
        a, b, centre, low, high, *_ = individuals
        spreads = np.exp(a + b * np.clip(np.log(means) - centre, low, high))
        parts = columns.shares() * means
        fitted = columns.pool_totals(parts)
        squares = (parts / fitted[columns.codes]) ** 2 / columns.sizes
        of_people = columns.pool_totals(squares * np.expm1(np.minimum(spreads, WIDEST_SPREAD) ** 2))
        whole = np.log1p(of_people) + np.log1p(lab.cvs(columns) ** 2)
        spread = np.sqrt(unshared * whole)
        scores = np.log(np.maximum(columns.pool_results, least) / fitted) / spread + spread / 2
        sides = self.extremes(columns)
        beyond = np.log(np.maximum(_ERFC(-sides * scores / math.sqrt(2)) / 2, _LEAST_CHANCE))
        return np.asarray(np.where(sides == 0, -0.5 * scores**2 - np.log(spread), beyond))

    def describe_extreme(self, side: int) -> str:
        return "nothing was detected" if side > 0 else "every result is over the assay's range"

    def describe(self, power: float, spread: float) -> str:
        return f"effects multiply, and the variance grows as the mean to the power {power:.1f}"


class _Binary(Family):
    name, noun, scale = "binary", "prevalence", SCALES["ratio"]
    link = Link("cloglog", " on the complementary log-log scale")
    options, has_outcomes = frozenset({"sensitivity", "specificity", "count"}), True
    bin_width = 0.01  # gives the right prevalence to five figures

    def check_results(self, columns: Columns, informs: BoolArray, lab: Lab) -> None:
        """Refuse results that put everyone's prevalence at 0 or 1."""
        sensitivity, specificity = lab.sensitivity, lab.specificity
        heads = columns.pool_totals(columns.sizes * informs)
        results = columns.pool_results[heads > 0]
        share, pools = results.mean(), plural(len(results), "pool")
        count = f"{columns.names.response} is positive in {results.sum():,.0f} of {pools}"
        fix = f"For the bound as a number, fit {columns.names.response} ~ 1, or call prevalence()."
        if share == 0:
            limit = three_figures(100 * _upper_limit(heads, sensitivity), HIGH)
            raise PoolrsError(
                f"{count}, so there is no estimate but zero, and no term to fit. If people are "
                f"independent, the prevalence is under {limit}%, with 95% confidence. {fix}"
            )
        if share == 1:
            raise PoolrsError(
                f"{count}, so the results put no upper bound on the prevalence, and only a lower "
                f"one. Test smaller pools. {fix}"
            )
        if not 1 - specificity < share < sensitivity:
            cause = (
                f"no more than a specificity of {specificity:g} would give if nobody were positive"
                if share < sensitivity
                else f"as many as a sensitivity of {sensitivity:g} would give if everybody were"
            )
            raise PoolrsError(
                f"{count}, which is {cause}. So the prevalence has no estimate. {fix}"
            )

    def extremes(self, columns: Columns) -> FloatArray:
        return 1 - 2 * columns.pool_results

    def possible_end(self, columns: Columns, own: BoolArray, is_mixed: BoolArray, lab: Lab) -> int:
        # Large pools count for more than small ones, so twice the test's rate of errors is allowed.
        if columns.pool_results[own].mean() >= 1 - 2 * (1 - lab.sensitivity):
            return -1
        alone = columns.pool_results[own & ~is_mixed]
        return int(alone.sum() <= 2 * (1 - lab.specificity) * len(alone))

    def log_chances(self, columns: Columns, means: FloatArray, lab: Lab, *_: Any) -> FloatArray:
        positive = self.expected_results(columns, means, lab)
        chances = np.where(columns.pool_results > 0, positive, 1 - positive)
        return np.asarray(np.log(np.maximum(chances, _LEAST_CHANCE)))

    def describe_extreme(self, side: int) -> str:
        return "no pool is positive" if side > 0 else "every pool is positive"

    def explain_divergence(self, columns: Columns, label: str) -> str:
        return (
            "the results put the prevalence at 0 or 1 in part of the study"
            f"{f', so the effect of {label} has no bound' * bool(label)}. That happens if all of "
            "the positive pools are at one end of a number's range, as in a season's first week "
            "with any. Use fewer terms, merge small categories, or call prevalence() for each "
            "group's own rate."
        )

    def expected_results(self, columns: Columns, means: FloatArray, lab: Lab) -> FloatArray:
        holds = -np.expm1(columns.pool_totals(columns.sizes * np.log1p(-means)))
        return np.asarray(lab.sensitivity * holds + (1 - lab.specificity) * (1 - holds))

    def contributions(self, means: FloatArray, weights: FloatArray) -> FloatArray:
        # The core pools -log(1 - prevalence).
        return np.asarray(means / np.sum(weights * (1 - means), axis=1, keepdims=True))

    def describe(self, power: float, spread: float) -> str:
        return "a pool is positive if any member is. A prevalence of 0.01 is 1%"

    def describe_assay(self, columns: Columns, lab: Lab) -> list[str]:
        return [
            f"{plural(int(columns.pool_results.sum()), 'positive pool')}, with a sensitivity of "
            f"{100 * lab.sensitivity:g}% and a specificity of {100 * lab.specificity:g}%"
        ]

    def heading(self, quantity: str, response: str) -> str:
        return f"{quantity.capitalize()} of {response}"

    def name_expected_result(self, response: str) -> str:
        return "Chance of reading positive"

    def show_result(self, result: float) -> str:
        return "positive" if result else "negative"


def _upper_limit(heads: FloatArray, sensitivity: float) -> float:
    """Find the prevalence at which pools of these sizes would all read negative once in 20."""
    sizes, counts = np.unique(heads[heads > 0], return_counts=True)
    low, high = 0.0, 1.0
    for _ in range(50):
        middle = (low + high) / 2
        negative = 1 - sensitivity * (1 - (1 - middle) ** sizes)
        low, high = (middle, high) if np.prod(negative**counts) > 0.05 else (low, middle)
    return high


FAMILIES = {family.name: family for family in (_Concentration(), _Gaussian(), _Binary())}
