"""The settings that cross into Rust, which reads each field by its name."""

from typing import NamedTuple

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
