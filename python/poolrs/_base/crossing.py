"""The records that cross to and from Rust, which knows each field by its name."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .validation import FloatArray, IntArray


class Pooling(NamedTuple):
    """A study without its covariates."""

    pools: IntArray
    """Each person's pool, as a position in `results`."""
    results: FloatArray
    volumes: FloatArray | None
    weights: FloatArray | None


class Settings(NamedTuple):
    """A local polynomial estimator, apart from its bandwidth."""

    method: str
    product_scaling: str
    degree: int
    kernel: str


class Noise(NamedTuple):
    """How people's standard deviation varies. Its logarithm is linear between the nodes."""

    nodes: list[float]
    log_spreads: list[float]


class Search(NamedTuple):
    """The rule for choosing a bandwidth."""

    criterion: str
    trim: float
    choose_degree: bool


class Resamples(NamedTuple):
    """A run of consecutive resamples. Each depends on the key and its own number alone."""

    key: int
    first: int
    count: int  # type: ignore[assignment]


class Level(NamedTuple):
    """The claim that confidence limits make."""

    confidence: float
    simultaneous: bool


class Axis(NamedTuple):
    """A curve in one input of a model, whose coefficients are its values at the nodes."""

    input: int
    nodes: tuple[float, ...]
    is_cyclic: bool = False
    """If so, the last node is one period after the first, and the core wraps the input."""


class Factor(NamedTuple):
    """The number (input - centre) / scale."""

    input: int
    centre: float
    scale: float


class Category(NamedTuple):
    """An input that holds levels. A block has a copy for each from `first` up to before `end`."""

    input: int
    first: int
    end: int


class Bounds(NamedTuple):
    """What a scorer does with a column of numbers. See `rust/core/src/gam/scorer.rs`."""

    clipped: tuple[float, float]
    usual: tuple[float, float]
    near: tuple[float, float]


class ByGroup(NamedTuple):
    """What a scorer adds, or checks, for each combination of some columns' levels."""

    columns: list[tuple[int, int]]
    shifts: FloatArray
    ranges: tuple[int, list[tuple[float, float]]] | None = None


class Plan(NamedTuple):
    """All that a scorer needs besides the blocks."""

    bounds: list[Bounds | None]
    inputs: list[tuple[int, str | None] | None]
    groups: list[ByGroup]
    offset: float
    variance: float


class Block(NamedTuple):
    """Columns of a model matrix: a product of margins, with a prior.

    `rust/core/src/gam/terms/block.rs` defines each field.
    """

    axes: tuple[Axis, ...] = ()
    factors: tuple[Factor, ...] = ()
    categories: tuple[Category, ...] = ()
    prior: Literal["flat", "smooth", "known"] = "flat"
    """A model lists its blocks in that order."""
    value: float = 0.0
    """What known coefficients are held at."""
    omitted: tuple[int, ...] = ()
    """The combinations of levels that have no copy. The last category varies fastest."""

    @property
    def inputs(self) -> set[int]:
        """The inputs that it depends on."""
        margins: list[Axis | Factor | Category] = [*self.axes, *self.factors, *self.categories]
        return {margin.input for margin in margins}

    @property
    def copies(self) -> int:
        """How many combinations of levels it is repeated for."""
        return math.prod(each.end - each.first for each in self.categories) - len(self.omitted)

    @property
    def size(self) -> int:
        """The number of its coefficients."""
        return self.copies * math.prod(len(axis.nodes) for axis in self.axes)


class Assay(NamedTuple):
    """What the lab says of its results."""

    censoring: FloatArray = np.empty(0)
    """For each pool, 1 if it is below its result and -1 if it is above. Empty if none is."""
    cvs: FloatArray = np.empty(0)
    """Each result's coefficient of variation. Empty if the assay has no error."""
    sensitivity: float = 1.0
    specificity: float = 1.0


class Members(NamedTuple):
    """Whom a study's rows stand for. The core's `study/members.rs` defines each field."""

    counts: FloatArray | None
    quadrature_nodes: int
    repeats: NDArray[np.uint32] | None
    offsets: FloatArray | None = None


class Individuals(NamedTuple):
    """People as log-normal about their mean. The core's `spread.rs` defines each field."""

    a: float
    b: float
    centre: float
    low: float
    high: float
    skewness: float
    kurtosis: float
    assay_share: float


class ClusterLeverages(NamedTuple):
    """The clusters' blocks of the hat matrix. The core's `inference/df.rs` defines each field."""

    directions: FloatArray
    owners: list[int]
    rest: FloatArray
    rest_df: float


class Satterthwaite(NamedTuple):
    """What gives each estimate its own degrees of freedom. It is defined in the same file."""

    root: FloatArray
    clusters: ClusterLeverages | None
    sensitivities: list[FloatArray]


class Influences(NamedTuple):
    """Each informing pool's part in a fit. The core's `influence.rs` defines each field."""

    pools: NDArray[np.uint32]
    residuals: FloatArray
    leverages: FloatArray
    standardised: FloatArray
    changes: FloatArray
    own_changes: FloatArray
    scores: FloatArray
    bread: FloatArray


class Component(NamedTuple):
    """A random effect's distribution. The core's `components.rs` defines each field."""

    mean: float
    deviation: float
    standard_error: float
    low: float
    high: float
    p_value: float
    edf: float


class ResultNoise(NamedTuple):
    """What a model's results are like, beside their means."""

    sensitivity: float
    specificity: float
    spread: tuple[float, float] | None
    """If people are log-normal, the coefficients of their spread."""
    dispersion: float


class Estimates(NamedTuple):
    """Estimates that need limits. `rust/core/src/gam/limits/reach.rs` defines each field."""

    gradients: FloatArray
    errors: FloatArray
    critical_values: FloatArray
    furthest: FloatArray
    rows: FloatArray
    shares: FloatArray
    rooms: FloatArray
    starts: list[int]
    are_differences: bool


class Solution(NamedTuple):
    """What the core found. `rust/core/src/gam` defines each field."""

    coefficients: FloatArray
    prior_means: list[FloatArray]
    prior_factors: list[FloatArray]
    cautious_priors: list[FloatArray] | None
    """Each curve's covariance, for limits from the likelihood. None if limits are symmetric."""
    power: float
    covariance: FloatArray
    df: float
    """The most degrees of freedom that `covariance` gives an estimate."""
    satterthwaite: Satterthwaite | None
    """None if every estimate has the most."""
    unsettled: float
    """How far the fit was still moving, in standard errors, if its smoothing did not settle."""
    spread: float
    level: float
    edf: FloatArray
    """Each block's effective degrees of freedom."""
    p_values: FloatArray
    """For each of `Structure.hypotheses`."""
    individuals: Individuals | None
    """If people are log-normal. Its a and b follow the coefficients in `covariance`."""
    drifts: FloatArray
    effects: FloatArray
    """That of each level of the random effects, term after term."""
    ratios: list[float]
    components: list[Component]
    """Their means, and then their variances, have the last rows and columns of `covariance`."""
