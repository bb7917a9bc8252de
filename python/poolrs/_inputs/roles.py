"""The parts that a study's columns play, and what the user calls each column."""

from dataclasses import dataclass, field
from typing import NamedTuple

from .._base.records import Record


class Role(NamedTuple):
    """An optional column with a value for each person."""

    plural: str
    """Its name as an array: in `PooledData`, in a model file, and in messages by default."""
    meaning: str
    """Its line of help on the command line."""
    groups_pools: bool = False
    """Whether it holds labels that a pool's members share, as codes, rather than amounts."""
    is_flag: bool = False
    """Whether it says what kind of result a pool has."""
    is_of_result: bool = False
    """Whether it is a number that comes with a pool's result."""

    @property
    def is_amount(self) -> bool:
        """Whether it is a quantity that each person has."""
        return not (self.groups_pools or self.is_flag or self.is_of_result)


ROLES = {
    "volume": Role("volumes", "how much each person put into their pool"),
    "weight": Role("weights", "sampling weights"),
    "size": Role("sizes", "how many people a row stands for, such as its whole pool"),
    "count": Role("counts", "how many pools a row stands for. Its result counts the positive ones"),
    "cluster": Role("clusters", "what pools have in common, such as a site or a plate", True),
    "below_limit": Role("censoring", "flags the results under a detection limit", is_flag=True),
    "assay_cv": Role("assay errors", "each result's coefficient of variation", is_of_result=True),
}
"""The readers, the checks, the model file and the command line all follow this table."""


@dataclass(frozen=True)
class Names(Record):
    """What the user calls each column, for messages, summaries and plots."""

    covariates: tuple[str, ...] = ("x",)
    response: str = "z"
    pool: str = "pools"
    roles: dict[str, str] = field(default_factory=dict)

    @property
    def covariate(self) -> str:
        """All the covariates, as one phrase."""
        return ", ".join(self.covariates)

    def of(self, role: str) -> str:
        """Name the column that has one of the `ROLES`."""
        return self.roles.get(role, ROLES[role].plural)
