"""Fit a model with several terms to a study, and print a summary."""

import argparse
import json
from pathlib import Path

from .._base.errors import PoolrsError
from .._base.extras import require
from .._gam.estimates.estimator import Estimator, estimator_for
from .._gam.families import FAMILIES
from .._gam.fit import solved_of
from .._gam.fitting import gam
from .._gam.report.panels import check_panels, term_panels
from .._gam.report.summary import summarise
from .._inputs.roles import ROLES
from .._report.terms import plot_panels
from .._tables.formats.write import write_columns
from . import options
from .gam_each import run_each
from .gam_tables import describe, term_columns
from .outputs import as_json, staged

EXAMPLES = """\
poolrs gam study.csv "pcb153 ~ s(age, by=sex) + s(bmi)" --pool pool
poolrs gam pools.csv "pcb153 ~ s(age) + sex" --assays lab.xlsx --pool pool \\
    --output curves.csv --plot terms.png --save model.poolrs
poolrs gam fish.csv "Amount ~ length" --assays lab.csv --pool sample --each Analyte \\
    --below-limit "Lab Flag=U,U H" --detection-limit MDL --tests tests.csv
"""

_OPTIONS = (
    "family sensitivity specificity pool assays where detection_limit positive missing "
    "sheet assay_sheet encoding decimal date_order"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    add = options.add_study(parser, {}, [role for role in ROLES if role != "assay_cv"])
    add(
        "--detection-limit",
        type=options.column_or_number,
        metavar="COLUMN",
        help="each result's detection limit, or one number. It stands in for ND, or for a flagged "
        "empty result",
    )
    options.add_positive(add)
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
        "--assay-cv",
        type=options.column_or_number,
        metavar="CV",
        help="the assay's coefficient of variation: a number such as 0.15, a column with each "
        "result's own, or 'estimate'",
    )
    options.add_accuracy(add)
    add(
        "--covariate-error",
        type=_covariate_error,
        action="append",
        metavar="COLUMN=ERROR",
        help="a covariate that was measured with error: its standard deviation, as in bmi=1.2, or "
        "the columns that repeat it, as in sbp_1=sbp_2,sbp_3",
    )
    options.add_statistic(add)
    add = parser.add_argument_group("many analytes").add_argument
    options.add_columns(add, "--each", "fit each value of this column, or combination of several")
    options.add_columns(add, "--responses", 'fit each of these columns, by a FORMULA like "~ sex"')
    for flag, what in (("--coefficients", "coefficients"), ("--tests", "p-values and q-values")):
        add(flag, type=options.table_path, metavar="FILE", help=f"write every analyte's {what}")
    options.add_fit_outputs(parser, "the terms", has_dates=True)


def run(arguments: argparse.Namespace) -> None:
    """Fit, write the files that were asked for, and only then print."""
    if arguments.plot:
        require("matplotlib", extra="plot", purpose="--plot")
    given = options.given(arguments, f"{_OPTIONS} {' '.join(ROLES)}")
    if arguments.covariate_error:
        given["covariate_error"] = dict(arguments.covariate_error)
    if arguments.each or arguments.responses:
        run_each(arguments, given)
        return
    if arguments.coefficients or arguments.tests:
        raise PoolrsError("--coefficients and --tests go with --each. For one fit, use --json.")
    outputs = [arguments.output, arguments.plot, arguments.save]
    with staged(outputs, inputs=[arguments.file, arguments.assays]) as (output, plot, save):
        fit = gam(arguments.formula, arguments.file, **given)
        estimator = estimator_for(solved_of(fit), arguments.statistic or "mean")
        if output:
            write_columns(output, term_columns(estimator))
        if plot:
            _save_figure(estimator, plot)
        if save:
            fit.save(save)
        report = describe(fit, estimator) if arguments.json else summarise(estimator)
    print(json.dumps(as_json(report), allow_nan=False) if arguments.json else report)


def _covariate_error(text: str) -> tuple[str, float | list[str]]:
    name, _, error = text.rpartition("=")
    if not (name and error):
        raise argparse.ArgumentTypeError(f"{text!r} is not like bmi=1.2 or sbp_1=sbp_2,sbp_3")
    try:
        return name, float(error)
    except ValueError:
        return name, error.split(",")


def _save_figure(estimator: Estimator, path: Path) -> None:
    from matplotlib.figure import Figure  # unlike pyplot, this needs no display

    panels = [*term_panels(estimator, None, None), *check_panels(estimator)]
    plot_panels(panels, None, Figure(layout="constrained")).savefig(path, dpi=300)
