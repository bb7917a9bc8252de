"""Which column of a study plays which part."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..._base.errors import PoolrsError
from ..._base.validation import choice, number
from ..._inputs.dates import DATE_ORDERS
from ..._inputs.roles import ROLES
from ..cells.groups import source_of
from ..cells.matching import as_values
from ..cells.variables import Kind
from ..header import fold


@dataclass(frozen=True)
class Layout:
    """Which column is which, and how to read them."""

    covariate: str | Sequence[str] | None
    """Ignored for a formula, whose columns are all in `adjust`."""
    response: str
    pool: str | None
    roles: Mapping[str, str | None]
    """The name of each optional column, or None for an absent one."""
    joined: bool
    """Whether the response is in a table of assays."""
    missing: str
    decimal: str | None = None
    adjust: str | Sequence[str] = ()
    is_formula: bool = False
    categorical: str | Sequence[str] = ()
    """The columns in `adjust` that are categories, even if they hold numbers."""
    numeric: str | Sequence[str] = ()
    """The columns in `adjust` that are numbers, even if the table declares categories."""
    takes_bounds: bool = False
    """Whether a result may be only a limit."""
    is_binary: bool = False
    """Whether results are positive or negative."""
    readings: Sequence[str] = ()
    """One of the columns in `adjust`, and then those that repeat it. Any of them may have gaps."""
    dates: Sequence[str] = ()
    """The columns in `adjust` that must hold dates. In a formula, any other may."""
    date_order: str | None = None
    where: Mapping[str, Any] | None = None
    """The values that a row must have in some columns, of either table."""
    each: Sequence[str] = ()
    """The columns, of either table, whose every combination of values is a study of its own."""
    by: Sequence[str] | None = None
    """For a table of groups, and not a model: the columns, of either table, that make them."""
    flagged: Sequence[Any] | None = None
    """The values of the column `below_limit` that are flags, if the user spelled them out."""
    detection_limit: str | float | None = None
    """A column of either table, or one limit for all."""
    positive: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        choice(self.missing, "missing", ("raise", "drop"))
        if self.decimal is not None:
            choice(self.decimal, "decimal", (".", ","))
        if self.date_order is not None:
            choice(self.date_order, "date_order", DATE_ORDERS)
        if not (self.covariates or self.is_formula):
            raise PoolrsError("covariate must name at least one column.")
        for role, name in {"response": self.response, "pool": self.pool, **self.roles}.items():
            if name is not None or role == "response":
                check_name(name, role)
        if self.joined and self.pool is None:
            raise PoolrsError(
                "To join the assays to the people, name the column that both tables have, as in "
                'pool="pool".'
            )
        if isinstance(self.detection_limit, str):
            check_name(self.detection_limit, "detection_limit")
        elif self.detection_limit is not None:
            expected = "the name of a column, or a positive number"
            number(self.detection_limit, "detection_limit", lambda limit: limit > 0, expected)
        if self.has_counts and (self.pool is not None or self.positive is not None):
            raise PoolrsError(
                "With count, a row stands for several pools, and its result is how many of them "
                f"were positive. Leave {'positive' if self.pool is None else 'pool'} out."
            )
        self.kinds()
        self.conditions()

    def conditions(self) -> dict[str, tuple[Any, ...]]:
        """Return the values that `where` keeps in each of its columns."""
        if not isinstance(self.where, Mapping | None):
            raise PoolrsError(
                'where must give columns and their values, as in where={"Analyte": "PFOS"}, not '
                f"{self.where!r:.60}."
            )
        for name in self.where or ():
            check_name(name, "Each key of where")
        return {name: as_values(given, "where") for name, given in (self.where or {}).items()}

    def kinds(self) -> dict[str, Kind]:
        """Return what the user says that each column in `adjust` is."""
        kinds: dict[str, Kind] = dict.fromkeys(self.variables)
        said: dict[Kind, Any] = {
            "numeric": self.numeric,
            "categorical": self.categorical,
            "date": self.dates,
        }
        for kind, names in said.items():
            for name in names if self.is_formula else check_names(names, str(kind)):
                alike = (each for each in kinds if fold(each) == fold(name))
                own = name if name in kinds else next(alike, None)
                if own is None:
                    raise PoolrsError(
                        f"{kind} names {name!r}, which is not among the columns to adjust for. "
                        f'Pass adjust="{name}" too.'
                    )
                if kinds[own] not in (None, kind) and not self.is_formula:
                    raise PoolrsError(f"{name} cannot be both numeric and categorical. Choose one.")
                kinds[own] = kind
        return kinds

    @property
    def has_counts(self) -> bool:
        """Whether a row stands for several pools, and its result counts the positive ones."""
        return self.roles.get("count") is not None

    @property
    def has_outcomes(self) -> bool:
        """Whether each result says positive or negative."""
        return self.is_binary and not self.has_counts

    @property
    def covariates(self) -> list[str]:
        """The columns that the curve is a function of."""
        return [] if self.is_formula else check_names(self.covariate, "covariate")

    @property
    def variables(self) -> list[str]:
        """The columns to adjust for."""
        return list(self.adjust) if self.is_formula else check_names(self.adjust, "adjust")

    @property
    def number_columns(self) -> list[str]:
        """The columns of numbers in the table of people."""
        response = None if self.joined else self.response
        amounts = [name for role, name in self.roles.items() if ROLES[role].is_amount]
        return [name for name in (*self.covariates, response, *amounts, *self.readings) if name]

    @property
    def of_pools(self) -> dict[str, str]:
        """The columns that describe pools rather than people, by their roles."""
        return {
            role: name for role, name in self.roles.items() if name and not ROLES[role].is_amount
        }

    @property
    def people_columns(self) -> list[str]:
        """Every column that the table of people must have."""
        return self.number_columns + self.variables + ([self.pool] if self.pool else [])

    @property
    def assay_columns(self) -> list[str]:
        """Every column that the table of assays must have."""
        return [name for name in (self.pool, self.response) if name]

    @property
    def shared_columns(self) -> list[str]:
        """The columns that either table may have."""
        limits = [self.detection_limit] if isinstance(self.detection_limit, str) else []
        groups = map(source_of, self.by or ())
        return [*self.of_pools.values(), *limits, *(self.where or ()), *self.each, *groups]

    @property
    def used(self) -> set[str]:
        """The folded names of all the columns that have a part."""
        return set(map(fold, [*self.people_columns, self.response, *self.shared_columns]))


def read_below_limit(given: Any) -> tuple[str | None, tuple[Any, ...] | None]:
    """Split the option into its column and, if they are spelled out, its flags."""
    if not isinstance(given, Mapping):
        return given, None
    if len(given) != 1:
        raise PoolrsError(
            'below_limit must give one column and its flags, as in below_limit={"flag": ["U"]}, '
            f"not {given!r:.60}."
        )
    ((name, flags),) = given.items()
    check_name(name, "below_limit")
    return name, as_values(flags, "below_limit")


def check_name(name: Any, role: str) -> None:
    """Refuse an argument that is not the name of a column."""
    if not isinstance(name, str) or not fold(name):
        raise PoolrsError(f"{role} must be the name of a column, not {name!r:.60}.")


def check_names(names: Any, role: str) -> list[str]:
    """Check the name of one column, or a list of different ones."""
    listed = list(names) if isinstance(names, list | tuple) else [names]
    for place, name in enumerate(listed):
        check_name(name, role)
        if name in listed[:place]:
            raise PoolrsError(f"{role} names {name!r} twice. List each column once.")
    return listed
