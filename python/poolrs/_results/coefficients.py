"""What a fit says of each of its terms, by name."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._base import pickles
from .._base.display import Display, Displayed, with_intervals, written
from .._base.records import data_frame
from .._inputs.spelling import find_labels
from .term_names import find_terms


class Coefficient(NamedTuple):
    """One term's effect on the mean response."""

    estimate: float
    """A ratio, or a difference if effects add."""
    standard_error: float
    """The noise in the estimate."""
    low: float
    """The lower end of its 95% confidence interval."""
    high: float
    """The upper end."""

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.reduced("Coefficient", **self._asdict())

    def __str__(self) -> str:
        row = [(name, np.array([getattr(self, name)])) for name in ("estimate", "low", "high")]
        estimate, low, high = (cells[0] for _, cells in written(row))
        return f"{estimate} (95% confidence interval {low} to {high})"


class TermTest(NamedTuple):
    """The p-values for one term of a formula, from `GamFit.tests`."""

    absent: float
    """For the hypothesis that the term has no effect."""
    straight: float
    """For the hypothesis that a smooth is a straight line. It is NaN for any other term."""
    flexibility: float
    """The effective number of parameters that the term uses. A straight line has one."""

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.reduced("TermTest", **self._asdict())


_Row = TypeVar("_Row", Coefficient, TermTest)


class _ByTerm(Mapping[str, _Row], Displayed):
    __slots__ = ("_rows",)
    _fields: tuple[str, ...]
    _noun: str

    def __init__(self, rows: Mapping[str, _Row]) -> None:
        self._rows: dict[str, _Row] = dict(rows)

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each name, indexed by it."""
        columns: list[Any] = [
            (name, [getattr(row, name) for row in self.values()]) for name in self._fields
        ]
        return data_frame([("term", list(self)), *columns]).set_index("term")

    def __getitem__(self, name: str) -> _Row:
        # A labelled column of two codes has one coefficient, which its bare name finds too.
        own = [label for label in self._rows if label.startswith(f"{name}[") and label[-1] == "]"]
        name = own[0] if len(own) == 1 and name not in self._rows else name
        if name not in self._rows and isinstance(name, str) and name.endswith("]"):
            # A level may be spelled in any way, as in smoker[1] for smoker[True].
            stem = name.partition("[")[0] + "["
            own = [label for label in self._rows if label.startswith(stem)]
            (place,) = find_labels([name[len(stem) : -1]], [each[len(stem) : -1] for each in own])
            name = own[place] if place >= 0 else name
        if isinstance(name, str) and len(same := self._same_as(name)) == 1:
            name = same[0]
        if name not in self._rows:
            raise KeyError(f"{name!r} is not among the {self._noun}: {', '.join(self._rows)}")
        return self._rows[name]

    def _same_as(self, name: str) -> list[str]:
        return [] if name in self._rows else find_terms(self._rows, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def _columns(self, *fields: str) -> list[tuple[str, Any]]:
        numbers: list[tuple[str, Any]] = [
            (name, np.array([getattr(row, name) for row in self.values()])) for name in fields
        ]
        return [("term", np.array(list(self), dtype=object)), *numbers]


class TermTests(_ByTerm[TermTest]):
    """Each term's tests, under its name in the formula, from `GamFit.tests`."""

    __slots__ = ()
    _fields, _noun = TermTest._fields, "terms"

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.reduced("TermTests", rows=self._rows)

    def _display(self) -> Display:
        notes = [
            "absent, straight: p-values for a term having no effect, and a smooth being a line.",
            "flexibility: the term's effective degrees of freedom.",
        ]
        return Display(self._columns(*self._fields), notes=notes * bool(self))


class Coefficients(_ByTerm[Coefficient]):
    """The effects of linear terms and categories, by name, from a fit's `coefficients`.

    A numeric column has one coefficient under its own name, for a rise of one unit. A categorical
    column has one named like "sex[male]" for each level but its reference. An interaction's are
    named like "age:sex[male]".
    """

    __slots__ = ("_references", "_subject")
    _fields, _noun = Coefficient._fields, "coefficients"

    def __init__(
        self,
        rows: Mapping[str, Coefficient],
        references: Mapping[str, str],
        subject: str = "Coefficients",
    ) -> None:
        super().__init__(rows)
        self._references, self._subject = dict(references), subject

    @property
    def reference_levels(self) -> Mapping[str, str]:
        """The level that each categorical column's coefficients are compared with."""
        return MappingProxyType(self._references)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.reduced(
            "Coefficients", rows=self._rows, references=self._references, subject=self._subject
        )

    def _display(self) -> Display:
        notes = [f"{name} is compared with {level}." for name, level in self._references.items()]
        columns = self._columns("estimate", "low", "high", "standard_error")
        return Display(columns, with_intervals(self._subject, 0.95), notes)


pickles.register("Coefficient", Coefficient)
pickles.register("Coefficients", Coefficients)
pickles.register("TermTest", TermTest)
pickles.register("TermTests", TermTests)
