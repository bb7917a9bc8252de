"""The fits of one formula to many analytes, and the tables that compare them."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import compress
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._base import pickles
from .._base.display import with_intervals
from .._base.errors import PoolrsError, SparseDataWarning, collected_warnings, warn
from .._base.records import apart_from
from .._base.validation import FloatArray, plural
from .._inputs.spelling import find_labels, label_names
from .._results.table import Table
from .._tables.header import listing
from .estimates.estimator import Estimator
from .estimates.statistics import read_statistic
from .fit import GamFit, solved_of
from .report.analytes import plot_across
from .source import one_reading

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_T = TypeVar("_T")
_PARTICULARS = re.compile(r"'[^']*'|\"[^\"]*\"|\([^)]*\)|\S*\d\S*")
"""What differs between two analytes' warnings of the same thing."""


class GamFits(Mapping[Any, GamFit]):
    """The fits that worked, from `gam_each`, under their analytes.

    A key is a value of the column `each`, a tuple of values if there are several columns, or the
    name of a response. The tables start with those columns, or with one called response.
    """

    __slots__ = ("_failures", "_fits", "_names", "_notes")
    _names: tuple[str, ...]
    _fits: dict[Any, GamFit]
    _failures: dict[Any, str]
    _notes: dict[Any, tuple[str, ...]]

    def __init__(self) -> None:
        raise TypeError("A GamFits comes from poolrs.gam_each.")

    @property
    def failures(self) -> Mapping[Any, str]:
        """Why each of the other analytes could not be fitted."""
        return MappingProxyType(self._failures)

    @property
    def notes(self) -> Mapping[Any, tuple[str, ...]]:
        """The warnings of each fit that had some."""
        return MappingProxyType(self._notes)

    @property
    def coefficients(self) -> Table:
        """A row for each analyte and coefficient: term, estimate, low, high and standard_error."""
        self._warn_if_references_differ()
        fields = ("estimate", "low", "high", "standard_error")
        return Table(
            self._stacked(lambda fit: _by_term(fit.coefficients, fields)),
            _caption=with_intervals(solved_of(next(iter(self.values()))).family.effects, 0.95),
        )

    @property
    def tests(self) -> Table:
        """A row for each analyte and term, as in `GamFit.tests`, with q_absent and q_straight.

        Those are Benjamini and Hochberg's q-values, across the analytes, for each term apart. Of
        the analytes whose q is under 0.05, about 5% at most are expected to have no such effect.
        """
        fields = ("absent", "straight", "flexibility")
        columns = self._stacked(lambda fit: _by_term(fit.tests, fields))
        for name in fields[:2]:
            q = columns[f"q_{name}"] = np.full(len(columns[name]), np.nan)
            for term in set(columns["term"]):
                q[columns["term"] == term] = q_values(columns[name][columns["term"] == term])
        return Table(columns, _caption="P-values, and q-values across the analytes")

    def means(
        self, by: Any = None, *, statistic: str = "mean", confidence_level: float = 0.95
    ) -> Table:
        """Stack the table of `GamFit.means` for every analyte. It takes the same arguments."""
        means = partial(GamFit.means, by=by, statistic=statistic, confidence_level=confidence_level)
        with one_reading():
            tables = for_each(self, lambda fit: dict(means(fit)))
        solved = solved_of(self[next(iter(tables))])
        quantity = Estimator(
            solved, read_statistic(statistic, solved.solution.individuals)
        ).quantity
        caption = with_intervals(f"Each analyte's {quantity}", confidence_level)
        return Table(stack(self._names, tables), _caption=caption)

    def plot(
        self,
        term: str | None = None,
        *,
        only: Sequence[Any] | None = None,
        statistic: str = "mean",
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Compare one term across the analytes. It needs the extra `plot`.

        A line or a category gets a row of coefficients for each analyte, and a curve a panel each.

        Parameters
        ----------
        term : str, optional
            Named as in `tests`, or by a column. The default is the first.
        only : list, optional
            The analytes to show, in order. The default is all.
        statistic : str
            What the curves are of, as for `GamFit.predict`.
        ax : matplotlib.axes.Axes, optional
            Where to draw coefficients. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return draw(self, term, only, statistic, ax, None)

    def __getitem__(self, key: Any) -> GamFit:
        if key in self._fits:
            return self._fits[key]
        known, parts = [*self._fits, *self._failures], _parts(key)
        for place, part in enumerate(parts if len(parts) == len(self._names) else ()):
            names = [str(_parts(each)[place]) for each in known]
            distinct = list(dict.fromkeys(names))
            (found,) = find_labels(label_names([part]), distinct)
            known = list(compress(known, (found >= 0 and n == distinct[found] for n in names)))
        if len(known) == 1 and len(parts) == len(self._names):
            if known[0] in self._fits:
                return self._fits[known[0]]
            raise KeyError(f"{key!r} could not be fitted: {self._failures[known[0]]}")
        raise KeyError(f"{key!r} is not among the fits: {', '.join(map(repr, list(self)[:40]))}")

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.reduced(
            "GamFits",
            names=self._names,
            fits=self._fits,
            failures=self._failures,
            notes=self._notes,
        )

    def __repr__(self) -> str:
        failed = f", and {plural(len(self._failures), 'failure')}" * bool(self._failures)
        return f"<GamFits: {plural(len(self), 'fit')} by {', '.join(self._names)}{failed}>"

    def _stacked(self, columns_of: Callable[[GamFit], Mapping[str, Any]]) -> dict[str, Any]:
        return stack(self._names, {key: columns_of(fit) for key, fit in self._fits.items()})

    def _warn_if_references_differ(self) -> None:
        seen: dict[str, tuple[Any, str]] = {}
        for key, fit in self._fits.items():
            for name, level in fit.coefficients.reference_levels.items():
                if (first := seen.setdefault(name, (key, level)))[1] != level:
                    warn(
                        f"The levels of {name} are compared with {first[1]!r} for "
                        f"{key_text(first[0])}, but with {level!r} for {key_text(key)}. Choose one "
                        f'that all have, as in C({name}, ref="{level}").',
                        UserWarning,
                    )
                    return


def _parts(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def key_text(key: Any) -> str:
    """Name an analyte in a message or a figure."""
    return ", ".join(map(str, _parts(key)))


def for_each(fits: GamFits, compute: Callable[[GamFit], _T]) -> dict[Any, _T]:
    """Compute something of each fit. One that cannot give it is left out, with a warning."""
    found: dict[Any, _T] = {}
    warned, errors = {}, {}
    for key, fit in fits.items():
        with collected_warnings() as warned[key]:
            try:
                found[key] = compute(fit)
            except PoolrsError as error:
                errors[key] = error
                warn(f"{error} It is left out.", SparseDataWarning)
    if not found:
        raise next(iter(errors.values()))
    warn_once_each(warned)
    return found


def warn_once_each(warnings: Mapping[Any, Sequence[tuple[str, type[Warning]]]]) -> None:
    """Give each kind of warning once, and list the analytes that share it."""
    alike: dict[tuple[str, type[Warning]], dict[Any, str]] = {}
    for key, own in warnings.items():
        for message, category in own:
            advice = " ".join(_PARTICULARS.sub("", message.replace(key_text(key), "")).split())[
                -40:
            ]
            alike.setdefault((advice, category), {}).setdefault(key, message)
    for (_, category), messages in alike.items():
        (key, message), *others = messages.items()
        more = f" Likewise for {some_keys(dict(others))}." if others else ""
        warn(f"For {key_text(key)}: {message}{more}", category)


def some_keys(keys: Mapping[Any, Any]) -> str:
    """Name the first few analytes in a message."""
    more = f" and {plural(len(keys) - 6, 'other')}" if len(keys) > 6 else ""
    return "; ".join(map(key_text, list(keys)[:6])) + more


def _by_term(rows: Mapping[str, Any], fields: Sequence[str]) -> dict[str, NDArray[Any]]:
    numbers = {name: np.array([getattr(row, name) for row in rows.values()]) for name in fields}
    return {"term": np.array(list(rows), dtype=object), **numbers}


def stack(names: Sequence[str], tables: Mapping[Any, Mapping[str, Any]]) -> dict[str, Any]:
    """Put the analytes' tables one under another, after the columns that say whose a row is."""
    headings = list(next(iter(tables.values())))
    counts = [len(table[headings[0]]) for table in tables.values()]
    keys = zip(*map(_parts, tables), strict=True)
    return {
        **{
            name: np.repeat(np.array(own, dtype=object if type(own[0]) is str else None), counts)
            for name, own in zip(apart_from(names, headings), keys, strict=True)
        },
        **{name: np.concatenate([table[name] for table in tables.values()]) for name in headings},
    }


def q_values(p: FloatArray) -> FloatArray:
    """Adjust for the false discovery rate (Benjamini and Hochberg, 1995). NaN is no test."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    scaled = p[order] * len(order) / np.arange(1, len(order) + 1)
    q = np.full(len(p), np.nan)
    q[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return q


def draw(
    fits: GamFits,
    term: str | None,
    only: Sequence[Any] | None,
    statistic: str,
    ax: "Axes | None",
    figure: "Figure | None",
) -> "Figure":
    """See `GamFits.plot`. It draws in `figure`, if there is one."""
    keys = list(fits) if only is None else [only] if isinstance(only, str) else list(only)
    if absent := [key for key in keys if key not in fits] or [only] * (not keys):
        raise PoolrsError(
            f"only has {absent[0]!r}, but the fits are {listing(list(map(key_text, fits)), 40)}."
        )
    solved = {key_text(key): solved_of(fits[key]) for key in keys}
    return plot_across(", ".join(names_of(fits)), solved, term, statistic, ax, figure)


def make_fits(
    names: tuple[str, ...],
    fits: dict[Any, GamFit],
    failures: dict[Any, str],
    notes: dict[Any, tuple[str, ...]],
) -> GamFits:
    """Wrap the outcomes of `gam_each`."""
    made = object.__new__(GamFits)
    made._names, made._fits, made._failures, made._notes = names, fits, failures, notes
    return made


def names_of(fits: GamFits) -> tuple[str, ...]:
    """Return the names of the columns that make the keys."""
    return fits._names  # noqa: SLF001


pickles.register("GamFits", make_fits)
