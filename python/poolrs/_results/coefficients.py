"""The effects of linear terms and categories."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from .._base import pickles
from .._base.records import data_frame


class Coefficient(NamedTuple):
    """One term's effect on the mean response, with its 95% confidence limits."""

    estimate: float
    standard_error: float
    low: float
    high: float

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.reduced("Coefficient", **self._asdict())


class Coefficients(Mapping[str, Coefficient]):
    """The effects of the terms in `adjust`, by name, from `Fit.coefficients`.

    A numeric column has one coefficient under its own name, for a rise of one unit. A categorical
    column has one named like "sex[male]" for each level but its reference.
    """

    __slots__ = ("_references", "_rows")

    def __init__(self, rows: Mapping[str, Coefficient], references: Mapping[str, str]) -> None:
        self._rows, self._references = dict(rows), dict(references)

    @property
    def reference_levels(self) -> Mapping[str, str]:
        """The level that each categorical column's coefficients are compared with."""
        return MappingProxyType(self._references)

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each coefficient, indexed by its name."""
        columns = zip(Coefficient._fields, zip(*self.values(), strict=True), strict=True)
        return data_frame([("term", list(self)), *columns]).set_index("term")

    def __getitem__(self, name: str) -> Coefficient:
        if name not in self._rows:
            raise KeyError(f"{name!r} is not among the coefficients: {', '.join(self._rows)}")
        return self._rows[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.reduced("Coefficients", rows=self._rows, references=self._references)

    def __repr__(self) -> str:
        shown = [f"{name} {row.estimate:.4g}" for name, row in self.items()]
        return f"<Coefficients: {', '.join(shown[:4])}{', ...' * (len(shown) > 4)}>"


pickles.register("Coefficient", Coefficient)
pickles.register("Coefficients", Coefficients)
