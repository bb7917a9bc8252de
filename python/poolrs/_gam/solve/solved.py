"""A solved model: what a `GamFit` holds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar

from ..._base.crossing import Individuals
from ..._base.validation import FloatArray, thread_count
from ..._core import Model
from ..._inputs.columns import Columns
from ..families import Family
from ..formula.structure import Structure
from .data import ModelData

_Found = TypeVar("_Found")


class Solution(NamedTuple):
    """What the core found. `rust/core/src/gam` defines each field."""

    coefficients: FloatArray
    prior_means: list[FloatArray]
    prior_factors: list[FloatArray]
    power: float
    covariance: FloatArray
    df: float
    """The degrees of freedom of `covariance`."""
    spread: float
    level: float
    edf: FloatArray
    """Each block's effective degrees of freedom."""
    p_values: FloatArray
    """For each of `Structure.hypotheses`."""
    individuals: Individuals | None
    """If people are log-normal. Its a and b have the last two rows and columns of `covariance`."""
    drifts: FloatArray


@dataclass(frozen=True, eq=False)
class Solved:
    """A study, its model and the solution. `estimates` has all that is derived from them."""

    data: ModelData
    structure: Structure
    solution: Solution
    n_jobs: int | None
    memo: dict[str, Any] = field(default_factory=dict, init=False, repr=False)
    """See `remembered`."""

    @property
    def columns(self) -> Columns:
        """The study as it was given."""
        return self.data.columns

    @property
    def family(self) -> Family:
        """The model's family."""
        return self.structure.family

    @property
    def threads(self) -> int:
        """The threads to use now."""
        return thread_count(self.n_jobs)

    @cached_property
    def core(self) -> Model:
        """The study in the core, which only the bootstrap and the influences need again."""
        return self.data.in_core(self.structure, self.threads)


def remembered(derive: Callable[[Solved], _Found]) -> Callable[[Solved], _Found]:
    """Make a function of a solved model do its work once for each model."""
    key = f"{derive.__module__}.{derive.__name__}"

    @wraps(derive)
    def recall(solved: Solved) -> _Found:
        if key not in solved.memo:
            solved.memo[key] = derive(solved)
        found: _Found = solved.memo[key]
        return found

    return recall
