"""The settings that cross into Rust, which reads each field by its name."""

import math
from typing import NamedTuple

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


class Block(NamedTuple):
    """Columns of a model matrix: the product of some curves, factors and a category's indicator."""

    axes: tuple[Axis, ...] = ()
    factors: tuple[Factor, ...] = ()
    category: Category | None = None

    @property
    def inputs(self) -> set[int]:
        """The inputs that it depends on."""
        return {part.input for part in (*self.axes, *self.factors, self.category) if part}

    @property
    def copies(self) -> int:
        """How many levels it is repeated for."""
        return self.category.end - self.category.first if self.category else 1

    @property
    def size(self) -> int:
        """The number of its coefficients."""
        return self.copies * math.prod(len(axis.nodes) for axis in self.axes)


class Assay(NamedTuple):
    """What the lab says of its results."""

    censoring: FloatArray
    """For each pool, 1 if it is below its result and -1 if it is above. Empty if none is."""
    cv: float
    sensitivity: float
    specificity: float


class Members(NamedTuple):
    """Whom a study's rows stand for. `rust/core/src/gam/members.rs` defines each field."""

    counts: FloatArray | None
    selves: int
    typical: NDArray[np.uint32] | None


class Individuals(NamedTuple):
    """People as log-normal about their mean. `rust/core/src/gam/spread.rs` defines each field."""

    a: float
    b: float
    centre: float
    low: float
    high: float
    skewness: float
    kurtosis: float
    assay_share: float
