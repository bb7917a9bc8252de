"""Fit a model with several terms to a study, and print a summary."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.extras import require
from .._gam.estimates.estimator import Estimator, estimator_for
from .._gam.estimates.points import decode
from .._gam.estimates.terms import term_estimates
from .._gam.families import FAMILIES
from .._gam.fit import GamFit, solved_of
from .._gam.fitting import gam
from .._gam.report.cautions import cautions
from .._gam.report.panels import check_panels, term_panels
from .._gam.report.summary import summarise
from .._inputs.dates import date_texts
from .._inputs.roles import ROLES
from .._report.terms import plot_panels
from .._tables.cells.matching import Listed
from .._tables.formats.write import write_columns
from . import options
from .outputs import as_json, staged

EXAMPLES = """\
poolrs gam study.csv "pcb153 ~ s(age, by=sex) + s(bmi)" --pool pool
poolrs gam pools.csv "pcb153 ~ s(age) + sex" --assays lab.xlsx --pool pool \\
    --output curves.csv --plot terms.png --save model.poolrs
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    add = options.add_study(parser, {}, ROLES)
    add(
        "--detection-limit",
        type=options.column_or_number,
        metavar="COLUMN",
        help="each result's limit, or one number. It stands in for ND, or a flagged empty result",
    )
    add(
        "--positive",
        type=Listed,
        action="append",
        metavar="VALUES",
        help="for --family binary: the results that are positive, such as Confirmed",
    )
    parser.add_argument(
        "formula", metavar="FORMULA", help='in quotes, such as "pcb ~ s(age, by=sex) + C(region)"'
    )
    add = parser.add_argument_group("model").add_argument
    add(
        "--family",
        choices=list(FAMILIES),
        help="concentration (the default), whose effects multiply; gaussian, whose effects add; or "
        "binary, for pools that read positive or negative",
    )
    add(
        "--assay-cv", type=float, metavar="CV", help="the assay's coefficient of variation, as 0.15"
    )
    for flag, pool in (("--sensitivity", "holds a positive"), ("--specificity", "holds none")):
        add(flag, type=float, metavar="SHARE", help=f"how often a pool that {pool} reads right")
    add(
        "--covariate-error",
        type=_covariate_error,
        action="append",
        metavar="COLUMN=ERROR",
        help="a covariate that was measured with error: its standard deviation, as in bmi=1.2, or "
        "the columns that repeat it, as in sbp_1=sbp_2,sbp_3",
    )
    options.add_statistic(add)
    options.add_fit_outputs(parser, "the terms", has_dates=True)


def run(arguments: argparse.Namespace) -> None:
    """Fit, write the files that were asked for, and only then print."""
    if arguments.plot:
        require("matplotlib", extra="plot", purpose="--plot")
    outputs = [arguments.output, arguments.plot, arguments.save]
    with staged(outputs, inputs=[arguments.file, arguments.assays]) as (output, plot, save):
        reading = (
            "pool assays where detection_limit positive missing sheet assay_sheet encoding decimal "
            "date_order"
        )
        names = f"family assay_cv sensitivity specificity {reading} {' '.join(ROLES)}"
        given, errors = options.given(arguments, names), arguments.covariate_error
        fit = gam(
            arguments.formula, arguments.file, covariate_error=errors and dict(errors), **given
        )
        estimator = estimator_for(solved_of(fit), arguments.statistic or "mean")
        if output:
            write_columns(output, _curves(estimator))
        if plot:
            _save_figure(estimator, plot)
        if save:
            fit.save(save)
        report = _as_json(fit, estimator) if arguments.json else summarise(estimator)
    print(report)


def _covariate_error(text: str) -> tuple[str, float | list[str]]:
    name, _, error = text.rpartition("=")
    if not (name and error):
        raise argparse.ArgumentTypeError(f"{text!r} is not like bmi=1.2 or sbp_1=sbp_2,sbp_3")
    try:
        return name, float(error)
    except ValueError:
        return name, error.split(",")


def _terms(
    estimator: Estimator,
) -> list[tuple[str, str, dict[str, NDArray[Any]], dict[str, NDArray[Any]]]]:
    """For each term: its name, what is estimated, its coded points, and the estimates."""
    terms = estimator.solved.structure.formula.terms or [None]
    found = [(str(term or 1), *term_estimates(estimator, term)) for term in terms]
    return [
        (
            name,
            quantity,
            points.values,
            dict(zip(("estimate", "low", "high"), limits, strict=False)),
        )
        for name, points, limits, quantity in found
    ]


def _cells(estimator: Estimator, name: str, values: NDArray[Any]) -> NDArray[Any]:
    """Decode a column, with dates as ISO text."""
    structure = estimator.solved.structure
    if name not in structure.dates:
        return decode(structure, name, values)
    return np.array([text or None for text in date_texts(values)], dtype=object)


def _curves(estimator: Estimator) -> list[tuple[str, NDArray[Any]]]:
    """Stack the terms. A column is empty in the rows where it is averaged over."""
    names, quantities, points, limits = zip(*_terms(estimator), strict=True)
    sizes = [len(each["estimate"]) for each in limits]

    def stacked(parts: Any, name: str) -> NDArray[Any]:
        return np.concatenate(
            [each.get(name, np.full(size, np.nan)) for each, size in zip(parts, sizes, strict=True)]
        )

    structure = estimator.solved.structure
    return [
        ("term", np.repeat(np.array(names, dtype=object), sizes)),
        ("quantity", np.repeat(np.array(quantities, dtype=object), sizes)),
        *(
            (name, _cells(estimator, name, stacked(points, name)))
            for name in structure.formula.fixed_columns
        ),
        *((name, stacked(limits, name)) for name in limits[0]),
    ]


def _save_figure(estimator: Estimator, path: Path) -> None:
    from matplotlib.figure import Figure  # unlike pyplot, this needs no display

    panels = [*term_panels(estimator, None, None), *check_panels(estimator)]
    plot_panels(panels, None, Figure(layout="constrained")).savefig(path, dpi=300)


def _as_json(fit: GamFit, estimator: Estimator) -> str:
    report = {
        "formula": fit.formula,
        "family": fit.family,
        "n_individuals": fit.n_individuals,
        "n_pools": fit.n_pools,
        "variance_power": fit.variance_power,
        "covariate_error": fit.covariate_error,
        "coefficients": {name: row._asdict() for name, row in fit.coefficients.items()},
        "tests": {name: row._asdict() for name, row in fit.tests.items()},
        "terms": {
            name: {
                "quantity": quantity,
                "at": {
                    column: _cells(estimator, column, values).tolist()
                    for column, values in points.items()
                },
                **{heading: values.tolist() for heading, values in limits.items()},
            }
            for name, quantity, points, limits in _terms(estimator)
        },
        "notes": cautions(estimator),
    }
    return json.dumps(as_json(report), allow_nan=False)
