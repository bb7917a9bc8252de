"""What ``poolrs gam`` does with ``--each`` or ``--responses``."""

import argparse
import json
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import PoolrsError
from .._base.text import SIDES, aligned, significant, three_figures
from .._base.validation import plural
from .._gam.each import gam_each
from .._gam.estimates.estimator import Estimator, estimator_for
from .._gam.fit import GamFit, solved_of
from .._gam.fits import GamFits, draw, for_each, key_text, names_of, stack
from .._tables.formats.write import write_columns
from .gam_tables import describe, term_columns
from .outputs import as_json, staged

_WIDTH = 100


def run_each(arguments: argparse.Namespace, given: dict[str, Any]) -> None:
    """Fit every analyte, write the files that were asked for, and only then print."""
    if arguments.save:
        raise PoolrsError(
            "--save holds one fit. Choose its analyte with --where, in place of --each."
        )
    outputs = [arguments.output, arguments.coefficients, arguments.tests, arguments.plot]
    statistic = arguments.statistic or "mean"
    with staged(outputs, inputs=[arguments.file, arguments.assays]) as drafts:
        output, coefficients, tests, plot = drafts
        fits = gam_each(
            arguments.formula,
            arguments.file,
            each=arguments.each or None,
            responses=arguments.responses or None,
            **given,
        )

        def estimator(fit: GamFit) -> Estimator:
            return estimator_for(solved_of(fit), statistic)

        if output:
            terms = for_each(fits, lambda fit: dict(term_columns(estimator(fit))))
            write_columns(output, list(stack(names_of(fits), terms).items()))
        if coefficients:
            write_columns(coefficients, list(dict(fits.coefficients).items()))
        if tests:
            write_columns(tests, list(dict(fits.tests).items()))
        if plot:
            from matplotlib.figure import Figure  # unlike pyplot, this needs no display

            draw(fits, None, None, statistic, None, Figure(layout="constrained")).savefig(
                plot, dpi=200
            )
        if arguments.json:
            described = for_each(fits, lambda fit: describe(fit, estimator(fit)))
            report = json.dumps(as_json(_describe_all(fits, described)), allow_nan=False)
        else:
            report = _summarise(fits, arguments.formula, statistic)
    print(report)


def _describe_all(fits: GamFits, described: Mapping[Any, dict[str, Any]]) -> dict[str, Any]:
    return {
        "each": list(names_of(fits)),
        "fits": {key_text(key): each for key, each in described.items()},
        "tests": {name: column.tolist() for name, column in dict(fits.tests).items()},
        "failures": {key_text(key): why for key, why in fits.failures.items()},
    }


def _overall(fit: GamFit, statistic: str) -> dict[str, Any]:
    censored = np.count_nonzero(solved_of(fit).columns.censoring)
    return {"n_pools": [fit.n_pools], "n_censored": [censored], **fit.means(statistic=statistic)}


def _summarise(fits: GamFits, formula: str, statistic: str) -> str:
    rows = for_each(fits, lambda fit: _overall(fit, statistic))
    overall, solved = stack(names_of(fits), rows), solved_of(fits[next(iter(rows))])
    if not overall["n_censored"].any():
        del overall["n_censored"]
    quantity, scale = estimator_for(solved, statistic).quantity, solved.family.scale.name
    lines = [f"{formula}, for each {', '.join(names_of(fits))}: {plural(len(fits), 'fit')}"]
    lines += _section(f"The {quantity} of all individuals, with its 95% CI", overall)
    lines += _section(f"Each coefficient's {scale}, with its 95% CI", dict(fits.coefficients))
    lines += _section("Tests: p-values, and q-values across the analytes", dict(fits.tests))
    if fits.failures:
        lines += ["", "Not fitted"]
        alike: dict[str, list[str]] = {}
        for key, why in fits.failures.items():
            alike.setdefault(why, []).append(key_text(key))
        for why, keys in alike.items():
            text = f"{'; '.join(keys)}: {why}"
            lines += textwrap.wrap(text, _WIDTH, initial_indent=" " * 3, subsequent_indent=" " * 6)
    return "\n".join(lines)


def _section(title: str, columns: Mapping[str, NDArray[Any]]) -> list[str]:
    """Lay out a table, without the columns that say nothing new or are empty."""
    shown = [
        (name, _cells(column, SIDES.get(name, 0)))
        for name, column in columns.items()
        if name != "standard_error"
    ]
    shown = [(name, cells) for name, cells in shown if any(cells)]
    return ["", title, *aligned(shown)] if shown else []


def _cells(column: NDArray[Any], side: int) -> list[str]:
    """Write each number on its own scale, since analytes differ by powers of ten."""
    if column.dtype.kind != "f":
        return list(map(str, column.tolist()))
    return [
        ""
        if np.isnan(value)
        else three_figures(float(f"{value:.12g}"), side)
        if 1e-3 < abs(value) < 1e6
        else significant(value, 3, side)
        for value in column.tolist()
    ]
