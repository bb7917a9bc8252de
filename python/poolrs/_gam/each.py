"""One formula, fitted to each analyte of a table."""

import inspect
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

from .._base.batches import progress_bar, run_batches, uses_other_processes
from .._base.errors import PoolrsError, SparseDataWarning, collected_warnings, warn
from .._base.validation import thread_count
from .._inputs.columns import Columns
from .._tables.header import find_column
from .._tables.study.assemble import chosen_columns
from .._tables.study.layout import check_names
from .._tables.study.memo import Memo
from .._tables.study.rows import Key, select, split
from .._tables.study.sources import Tables
from .fit import GamFit, from_solved, solved_of
from .fits import GamFits, key_text, make_fits, some_keys, warn_once_each
from .fitting import Call, check_call, gam, read_call
from .formula.reuse import SharedLayouts
from .source import Source, for_later

_Warnings = list[tuple[str, type[Warning]]]
_Studies = Iterator[tuple[Key, Call, Tables]]


class _Outcome(NamedTuple):
    """What became of one analyte."""

    result: GamFit | str
    """Its fit, or why it has none."""
    warnings: _Warnings


def gam_each(
    formula: str,
    data: Any,
    *,
    each: str | Sequence[str] | None = None,
    responses: Sequence[str] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> GamFits:
    """Fit one formula to each analyte of a table, which is read once.

    The fits run on all cores, or on the backend of ``joblib.parallel_config``, such as Dask. An
    analyte that cannot be fitted does not stop the others.

    Parameters
    ----------
    formula : str
        As for `gam`. With `responses` it has no left side, as in ``"~ s(age) + sex"``.
    data : path, data frame or mapping of arrays
        As for `gam`.
    each : str or list of str, optional
        For a long table: the column, of either table, that says which analyte a result is of. With
        a list, such as ``["analyte", "tissue"]``, each combination is fitted.
    responses : list of str, optional
        For a wide table: the columns of results. In the names given to `below_limit` and
        `detection_limit`, ``{}`` then stands for the response, as in ``below_limit="{}_flag"``.
    progress : bool, optional
        Whether to show a bar. By default a long run has one, on a terminal or in a notebook.
    **options
        Any of those of `gam`.

    Returns
    -------
    GamFits

    Warns
    -----
    SparseDataWarning
        Once, if some analytes could not be fitted. Any warning of the fits themselves is given
        once for all the analytes that share it.

    Examples
    --------
    >>> import numpy as np, poolrs
    >>> rng = np.random.default_rng(1)
    >>> sex, analyte = np.tile(["f", "m"], 200), np.repeat(["lead", "zinc"], 200)
    >>> level = np.where((sex == "m") & (analyte == "lead"), 2, 1) * rng.gamma(50, 0.02, 400)
    >>> table = {"sex": sex, "analyte": analyte, "level": level}
    >>> fits = poolrs.gam_each("level ~ sex", table, each="analyte")
    >>> fits.coefficients["estimate"].round(1).tolist()
    [2.0, 1.0]
    """
    if (each is None) == (responses is None):
        raise PoolrsError(
            'Give either each="Analyte", for a table with a column that names the analyte, or '
            'responses=["pfos", "pfoa"], for one with a column for each.'
        )
    bound = inspect.signature(gam).bind(formula, data, **options)
    bound.apply_defaults()
    given = SimpleNamespace(**bound.arguments)
    if not (names := _listed(responses if each is None else each, is_long=each is not None)):
        raise PoolrsError(f"{'responses' if each is None else 'each'} must name some columns.")
    read, kept = _wide if each is None else _long, for_later(given)
    studies, again = list(read(given, names)), kept and partial(_read_again, read, kept, names)
    if not studies:
        raise PoolrsError(f"No pool has a value in all of {', '.join(names)}. Name fewer columns.")
    with progress_bar(len(studies), "fits", progress) as advance:
        outcomes = {}
        for (key, call, _), (fit, notes) in zip(studies, _run(studies, given.n_jobs), strict=True):
            if again and isinstance(fit, GamFit):
                fit = from_solved(solved_of(fit), Source(again, call.layout, key))
            outcomes[key[0] if len(key) == 1 else key] = _Outcome(fit, notes)
            advance(1)
    return _gather(("response",) if each is None else tuple(names), outcomes)


def _listed(names: Any, *, is_long: bool) -> list[str]:
    is_several = isinstance(names, Iterable) and not isinstance(names, str)
    return check_names(list(names) if is_several else names, "each" if is_long else "responses")


def _read_again(
    read: Callable[..., _Studies], given: SimpleNamespace, names: list[str], others: Sequence[str]
) -> dict[Key, Tables]:
    return {key: rows for key, _, rows in read(given, names, others)}


def _long(given: SimpleNamespace, each: list[str], others: Sequence[str] = ()) -> _Studies:
    call, tables = read_call(given, [*each, *others])
    call = replace(call, layout=replace(call.layout, each=each))
    for key, rows in split(call.layout, replace(select(call.layout, tables), memo=Memo())):
        yield key, call, rows


def _wide(given: SimpleNamespace, responses: list[str], others: Sequence[str] = ()) -> _Studies:
    if not isinstance(given.formula, str) or given.formula.rpartition("~")[0].strip():
        raise PoolrsError(
            'With responses, the formula has no left side, as in "~ s(age) + sex". It is '
            f"{given.formula!r:.60}."
        )
    arguments = [_for_response(given, name) for name in responses]
    more = [name for each in arguments for name in check_call(each).layout.shared_columns]
    first, tables = read_call(arguments[0], list(dict.fromkeys([*responses, *more, *others])))
    tables = replace(select(first.layout, tables), memo=Memo())
    for name in more:
        tables.holders(name)
    for name, each in zip(responses, arguments, strict=True):
        find_column(tables.results.all_names, name, tables.results.name)
        yield (name,), check_call(each, tables), tables


def _for_response(given: SimpleNamespace, response: str) -> SimpleNamespace:
    def own(option: Any) -> Any:
        if isinstance(option, Mapping):
            return {own(name): flags for name, flags in option.items()}
        return option.replace("{}", response) if isinstance(option, str) else option

    left = response if response.isidentifier() else f"`{response}`"
    changed = {
        "formula": f"{left} ~ {given.formula.rpartition('~')[2].strip()}",
        "below_limit": own(given.below_limit),
        "detection_limit": own(given.detection_limit),
    }
    return SimpleNamespace(**vars(given) | changed)


def _run(studies: list[tuple[Key, Call, Tables]], n_jobs: int | None) -> Iterator[_Outcome]:
    """Fit the studies in order. The tables stay here, and only checked columns are sent away."""
    threads = thread_count(n_jobs)
    if uses_other_processes():
        # As bytes, a study travels with its task, so no worker's death can lose it.
        packed = ((pickle.dumps((call, *_read(call, rows))),) for _, call, rows in studies)
        yield from run_batches(_fit_packed, packed, n_jobs)
        return
    each = max(threads // len(studies), 1)
    layouts = SharedLayouts()
    jobs = ((call, rows, each, layouts) for _, call, rows in studies)
    yield from run_batches(_read_and_fit, jobs, min(threads, len(studies)))


def _read(call: Call, rows: Tables) -> tuple[Columns | str, _Warnings]:
    with collected_warnings() as warnings:
        try:
            return chosen_columns(call.layout, rows), warnings
        except PoolrsError as error:
            return str(error), warnings


def _fit(
    call: Call,
    columns: Columns | str,
    earlier: _Warnings,
    threads: int,
    layouts: SharedLayouts | None = None,
) -> _Outcome:
    if isinstance(columns, str):
        return _Outcome(columns, earlier)
    with collected_warnings() as warnings:
        try:
            solved = replace(call, n_jobs=threads).solve(columns, layouts)
        except PoolrsError as error:
            return _Outcome(str(error), earlier + warnings)
    return _Outcome(from_solved(replace(solved, n_jobs=call.n_jobs)), earlier + warnings)


def _read_and_fit(call: Call, rows: Tables, threads: int, layouts: SharedLayouts) -> _Outcome:
    return _fit(call, *_read(call, rows), threads, layouts)


def _fit_packed(packed: bytes) -> _Outcome:
    call, columns, warnings = pickle.loads(packed)
    return _fit(call, columns, warnings, 1)  # the backend runs one task on each of its cores


def _gather(names: tuple[str, ...], outcomes: dict[Any, _Outcome]) -> GamFits:
    """Sort the outcomes into fits and failures, and give each kind of warning once."""
    fits = {key: fit for key, (fit, _) in outcomes.items() if isinstance(fit, GamFit)}
    failures = {key: why for key, (why, _) in outcomes.items() if isinstance(why, str)}
    if not fits:
        key, why = next(iter(failures.items()))
        raise PoolrsError(
            f"None of the {len(failures):,} could be fitted. For {key_text(key)}: {why}"
        )
    warn_once_each({key: outcomes[key].warnings for key in fits})
    if failures:
        key, why = next(iter(failures.items()))
        warn(
            f"{len(failures):,} of {len(outcomes):,} could not be fitted: {some_keys(failures)}. "
            f"For {key_text(key)}: {why}",
            SparseDataWarning,
        )
    notes = {key: tuple(text for text, _ in outcomes[key].warnings) for key in fits}
    return make_fits(names, fits, failures, {key: own for key, own in notes.items() if own})
