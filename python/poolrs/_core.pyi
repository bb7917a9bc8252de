from collections.abc import Callable, Sequence
from typing import Any, final

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

from ._base.crossing import (
    Assay,
    Block,
    Estimates,
    Individuals,
    Influences,
    Level,
    Members,
    Noise,
    Plan,
    Pooling,
    Resamples,
    ResultNoise,
    Satterthwaite,
    Search,
    Settings,
    Solution,
)
from ._base.validation import FloatArray, IntArray

__all__ = [
    "Cells",
    "Cloud",
    "CompiledModel",
    "Curve",
    "LevelErrors",
    "Link",
    "Model",
    "Predictor",
    "Profile",
    "Sample",
    "Splitter",
    "Surface",
    "Survey",
    "Table",
    "__version__",
    "classes",
    "critical_values",
    "design_pools",
    "df_of_each",
    "distinct_bytes",
    "distinct_objects",
    "first_rows",
    "joint_df",
    "mixtures",
    "place_nodes",
    "prevalences",
    "preview_rows",
    "resampled_sums",
    "term_errors",
    "wald_p_value",
    "write_rows",
]

__version__: str

@final
class Cells:
    def __new__(cls, texts: Sequence[str]) -> Cells: ...
    @staticmethod
    def from_numbers(values: NDArray[np.float64], decimal: str) -> Cells: ...
    @staticmethod
    def from_joined(bytes: bytes, offsets: NDArray[np.int64]) -> Cells: ...
    def joined(self) -> tuple[bytes, NDArray[np.int64]]: ...
    def most_whole_digits(self) -> tuple[int, bool] | None: ...
    def __len__(self) -> int: ...
    def __getitem__(self, row: int, /) -> str: ...
    def only(self, row: int) -> Cells: ...
    def take(self, rows: NDArray[np.int64]) -> Cells: ...
    def distinct(self) -> tuple[list[str], NDArray[np.int64]]: ...
    def first_guessed(self) -> int | None: ...
    def numbers(self, decimal: str) -> tuple[NDArray[np.float64], Survey]: ...
    def labels(self, decimal: str | None) -> tuple[NDArray[np.int64], list[str] | None]: ...

@final
class Survey:
    @property
    def invalid(self) -> int | None: ...
    @property
    def decisive(self) -> dict[str, int]: ...
    @property
    def grouped(self) -> dict[str, int]: ...
    @property
    def ambiguous(self) -> dict[str, int]: ...

@final
class Splitter:
    def __new__(cls, delimiter: int, width: int, keep: Sequence[int], line: int) -> Splitter: ...
    def push(self, piece: bytes, last: bool) -> int: ...
    def short_rows(self) -> dict[int, int]: ...
    def take(self) -> tuple[list[Cells], NDArray[np.uint64]]: ...

def preview_rows(
    text: bytes, delimiter: int, last: bool, count: int
) -> list[tuple[Cells, int, int]]: ...
def write_rows(columns: Sequence[Cells], delimiter: int) -> bytes: ...
def distinct_bytes(
    chunks: Sequence[tuple[NDArray[Any] | int, Sequence[NDArray[Any]], NDArray[Any] | None]],
    places: NDArray[np.int32],
    threads: int,
) -> list[int]: ...
def distinct_objects(cells: NDArray[Any], places: NDArray[np.int32]) -> list[int]: ...
def first_rows(places: NDArray[Any], count: int) -> IntArray: ...

@final
class Sample:
    def __new__(cls, x: FloatArray, pooling: Pooling, terms: FloatArray, threads: int) -> Self: ...
    @property
    def n_pools(self) -> int: ...
    @property
    def n_values(self) -> int: ...
    @property
    def largest_pool(self) -> int: ...
    @property
    def range(self) -> tuple[float, float]: ...
    def design(self) -> str: ...
    def estimate_noise(self, settings: Settings, threads: int) -> list[list[float]] | None: ...
    def drawn_pools(self, key: int, number: int) -> list[int]: ...
    def cross_validate(
        self,
        settings: Settings,
        search: Search,
        bandwidths: list[float] | None,
        noise: Noise | None,
        threads: int,
    ) -> tuple[int, tuple[list[float], list[float], int | None]]: ...

@final
class Curve:
    def __new__(
        cls, sample: Sample, settings: Settings, bandwidth: float, noise: Noise | None, threads: int
    ) -> Self: ...
    def predict(self, x: FloatArray, derivative: int, threads: int) -> FloatArray: ...
    def bandwidth_at(self, x: float) -> float: ...
    def widened(self) -> list[tuple[float, float]]: ...
    def coefficients(self) -> list[float]: ...
    def coefficient_intervals(
        self, confidence: float, threads: int
    ) -> tuple[list[FloatArray], list[bool]]: ...
    def interval(
        self,
        x: FloatArray,
        derivative: int,
        terms: FloatArray,
        level: Level,
        is_blurred: bool,
        threads: int,
    ) -> tuple[list[FloatArray], list[bool]]: ...
    def bootstrap(
        self, x: FloatArray, run: Resamples, reselect: Search | None, threads: int
    ) -> tuple[FloatArray, FloatArray]: ...
    def leave_out_strongest(
        self, x: FloatArray, least: float, threads: int
    ) -> list[tuple[int, list[float]]]: ...
    def compile(self, tolerance: float, threads: int) -> tuple[Table, float]: ...

@final
class Table:
    def __new__(cls, range: tuple[float, float], top: int, cells: FloatArray) -> Self: ...
    @property
    def range(self) -> tuple[float, float]: ...
    @property
    def top(self) -> int: ...
    def cells(self) -> FloatArray: ...
    def at(self, x: float, clip: bool) -> float: ...
    def score(self, x: NDArray[Any], clip: bool, out: NDArray[Any], threads: int) -> None: ...

@final
class Cloud:
    def __new__(cls, x: FloatArray, pooling: Pooling) -> Self: ...
    def drawn_pools(self, key: int, number: int) -> list[int]: ...
    def cross_validate(
        self,
        settings: Settings,
        search: Search,
        bandwidths: list[tuple[float, ...]] | None,
        threads: int,
    ) -> tuple[list[list[float]], list[float], int | None]: ...

@final
class Surface:
    def __new__(
        cls, cloud: Cloud, settings: Settings, bandwidths: list[float], threads: int
    ) -> Self: ...
    def predict(self, x: FloatArray, threads: int) -> FloatArray: ...
    def bootstrap(
        self, x: FloatArray, run: Resamples, reselect: Search | None, threads: int
    ) -> tuple[FloatArray, FloatArray]: ...

@final
class Link:
    def __new__(cls, name: str) -> Self: ...
    def means(self, etas: FloatArray) -> FloatArray: ...
    def predictors(self, means: FloatArray) -> FloatArray: ...
    def slopes(self, means: FloatArray) -> FloatArray: ...
    def integrated(self, etas: FloatArray, variances: FloatArray, threads: int) -> FloatArray: ...
    def curvatures(self, means: FloatArray) -> FloatArray: ...

@final
class Predictor:
    def __new__(cls, blocks: Sequence[Block], n_inputs: int) -> Self: ...
    def evaluate(
        self,
        blocks: Sequence[int],
        inputs: Sequence[FloatArray],
        rows: int,
        coefficients: FloatArray,
        threads: int,
        mean: tuple[Link, float] | None = None,
    ) -> FloatArray: ...
    def row_sums(
        self,
        blocks: Sequence[int],
        inputs: Sequence[FloatArray],
        weights: FloatArray,
        groups: IntArray,
        n_groups: int,
    ) -> FloatArray: ...

def resampled_sums(
    predictor: Predictor,
    link: str,
    parts: Sequence[tuple[Sequence[int], Sequence[FloatArray]]],
    weights: FloatArray,
    groups: IntArray,
    n_groups: int,
    coefficients: FloatArray,
    offsets: FloatArray,
    threads: int,
) -> FloatArray: ...

@final
class CompiledModel:
    def __new__(
        cls,
        predictor: Predictor,
        blocks: Sequence[int],
        coefficients: FloatArray,
        plan: Plan,
        link: Link,
    ) -> Self: ...
    def one(self, values: Sequence[float]) -> float | None: ...
    def many(
        self, columns: Sequence[tuple[NDArray[Any], FloatArray | None]], rows: int, threads: int
    ) -> tuple[FloatArray, IntArray]: ...

@final
class LevelErrors:
    def gradients(self, levels: IntArray, slopes: FloatArray) -> FloatArray: ...
    def covariances(self, levels: IntArray, slopes: FloatArray) -> FloatArray: ...
    def drawn(self, change: FloatArray, normals: FloatArray) -> FloatArray: ...

@final
class Profile:
    def reaches(self, all: Estimates, threads: int) -> FloatArray: ...

def classes(errors: FloatArray, most: int) -> NDArray[np.uint32]: ...

@final
class Model:
    def __new__(
        cls,
        predictor: Predictor,
        family: str,
        inputs: Sequence[FloatArray],
        groupings: Sequence[tuple[IntArray, int]],
        pooling: Pooling,
        members: Members,
        clusters: IntArray | None,
        assay: Assay,
        threads: int,
    ) -> Self: ...
    def fit(
        self,
        hypotheses: Sequence[Sequence[int]],
        shifts_at: Callable[[FloatArray], Sequence[FloatArray]],
        threads: int,
    ) -> Solution: ...
    def profile(
        self, solution: Solution, cautious: Sequence[FloatArray], noise: ResultNoise, threads: int
    ) -> Profile: ...
    def influences(self, solution: Solution, threads: int) -> Influences: ...
    def bootstrap(
        self, solution: Solution, run: Resamples, refitting: str, with_spread: bool, threads: int
    ) -> FloatArray: ...
    def sites(self, n_pools: int) -> IntArray | None: ...
    def level_errors(self, solution: Solution, threads: int) -> LevelErrors: ...
    def assay_profile(
        self, solution: Solution, variances: FloatArray, left: float, threads: int
    ) -> FloatArray: ...
    def log_spreads(
        self, solution: Solution, individuals: Individuals, threads: int
    ) -> FloatArray: ...
    def normal_scores(
        self, solution: Solution, individuals: Individuals, threads: int
    ) -> tuple[NDArray[np.uint32], FloatArray]: ...

def place_nodes(
    values: FloatArray, count: int, threads: int, repeats: NDArray[np.uint32] | None = None
) -> list[float]: ...
def design_pools(
    candidates: tuple[object, ...],
    start: IntArray,
    strata: IntArray,
    offsets: FloatArray,
    key: int,
    threads: int,
) -> IntArray: ...
def term_errors(
    candidates: tuple[object, ...],
    terms: Sequence[Sequence[int]],
    assays: Sequence[tuple[IntArray, FloatArray, FloatArray]],
    threads: int,
) -> list[list[float]]: ...
def critical_values(angles: FloatArray, dfs: FloatArray, level: Level) -> FloatArray: ...
def df_of_each(
    satterthwaite: Satterthwaite, gradients: FloatArray, most: float, threads: int
) -> FloatArray: ...
def joint_df(satterthwaite: Satterthwaite, gradients: FloatArray, most: float) -> float: ...
def prevalences(
    tallies: FloatArray,
    starts: Sequence[int],
    accuracy: tuple[float, float],
    method: str,
    confidence_level: float,
    threads: int,
) -> FloatArray: ...
def wald_p_value(statistic: float, dimensions: float, df: float) -> float: ...
def mixtures(
    individuals: Individuals,
    target: tuple[float | None, float | None],
    etas: FloatArray,
    weights: FloatArray,
    starts: IntArray,
    effects: FloatArray,
    threads: int,
) -> list[FloatArray]: ...
