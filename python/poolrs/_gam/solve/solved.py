"""A solved model: what a `GamFit` holds."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, TypeVar

from ..._base.crossing import Solution
from ..._base.validation import FloatArray, thread_count
from ..._core import Model
from ..._inputs.columns import Columns
from ..families import Family
from ..formula.structure import Structure
from .data import ModelData

_Found = TypeVar("_Found")


@dataclass(frozen=True, eq=False)
class Solved:
    """A study, its model and the solution. `estimates` has all that is derived from them."""

    data: ModelData
    structure: Structure
    solution: Solution
    n_jobs: int | None
    memo: dict[str, Any] = field(default_factory=dict, init=False, repr=False)
    """See `remembered`."""
    origin: "Solved | None" = field(default=None, init=False, repr=False)
    ties: Mapping[int, FloatArray] = field(default_factory=dict, init=False, repr=False)
    """For each empty group that was moved: its column, and how that follows the others."""

    @property
    def fitted(self) -> "Solved":
        """The model as it was before `with_solution`."""
        return self.origin or self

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

    def with_solution(
        self, ties: Mapping[int, FloatArray] | None = None, **changes: Any
    ) -> "Solved":
        """Change the held coefficients or their covariance. The memo is shared."""
        other = copy(self)
        object.__setattr__(other, "solution", self.solution._replace(**changes))
        object.__setattr__(other, "origin", self.fitted)
        object.__setattr__(other, "ties", ties or {})
        return other

    @property
    def core(self) -> Model:
        """The study in the core, for the bootstrap, the influences and the likelihood."""
        model = self._core
        self.data.require_room(0)
        return model

    @cached_property
    def _core(self) -> Model:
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
