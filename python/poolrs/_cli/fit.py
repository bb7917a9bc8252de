"""Fit the curve to a study, and print a summary."""

import argparse
import functools
import json
from pathlib import Path

from .._base.extras import require
from .._base.validation import FloatArray
from .._local.fit import Fit, estimate_of, plot_with_interval
from .._local.fitting import fit
from .._pooled.read import read_table
from .._results.interval import Interval
from .._tables.formats.write import write_columns
from . import options
from .outputs import as_json, staged

EXAMPLES = """\
poolrs fit study.csv --covariate age --response pcb153 --pool pool
poolrs fit pools.csv --assays lab.xlsx --covariate age --response pcb153 \\
    --pool pool --output curve.csv --plot curve.png --save model.poolrs
"""

_ROLES = ("volume", "weight")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    required = {
        "--covariate": "what the curve is a function of",
        "--response": "the pool's result, on any or all of its rows",
    }
    add = options.add_study(parser, required, _ROLES)
    options.add_adjust(
        add, "columns to adjust for: numbers as linear terms, and text as categories"
    )
    options.add_kinds(add)

    add = parser.add_argument_group("model").add_argument
    add(
        "--method",
        metavar="NAME",
        help="backfit (the default), average, product, marginal or individual",
    )
    add("--degree", type=int, metavar="D", help="0 to 5 (default: backfit chooses; otherwise 1)")
    add(
        "--bandwidth",
        type=_bandwidth,
        metavar="H",
        help="in the covariate's units (default: cv, to choose it from the data)",
    )
    add("--kernel", metavar="NAME", help="such as gaussian (default: epanechnikov)")
    add(
        "--noise",
        choices=["estimated", "constant"],
        help="whether noisy pools count less (default: estimated, unless --bandwidth is given)",
    )
    add(
        "--covariate-error",
        type=float,
        metavar="SD",
        help="the standard deviation of the error in the measured covariate (default: none)",
    )

    options.add_fit_outputs(parser, "the curve")


def run(arguments: argparse.Namespace) -> None:
    """Fit, write the files that were asked for, and only then print."""
    if arguments.plot:
        require("matplotlib", extra="plot", purpose="--plot")
    outputs = [arguments.output, arguments.plot, arguments.save]
    with staged(outputs, inputs=[arguments.file, arguments.assays]) as (output, plot, save):
        reading = (
            f"covariate response pool assays adjust categorical numeric missing {' '.join(_ROLES)}"
        )
        settling = "where sheet assay_sheet encoding decimal"
        data = read_table(arguments.file, **options.given(arguments, f"{reading} {settling}"))
        model = "method degree bandwidth kernel noise covariate_error"
        result = fit(data, **options.given(arguments, model))
        curve = functools.cache(result.interval)  # slow on a large study, so only if it is used
        if output:
            (_, x), *limits = _curve_columns(curve()).items()
            write_columns(output, [(arguments.covariate, x), *limits])
        if plot:
            _save_figure(result, curve(), plot)
        if save:
            result.save(save)
        report = _as_json(result, curve(), arguments) if arguments.json else result.summary()
    print(report)


def _bandwidth(text: str) -> float | str:
    try:
        return text if text == "cv" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor 'cv'") from None


def _curve_columns(curve: Interval) -> dict[str, FloatArray]:
    return {"x": curve.x, "estimate": curve.estimate, "low": curve.low, "high": curve.high}


def _save_figure(result: Fit, curve: Interval, path: Path) -> None:
    from matplotlib.figure import Figure  # unlike pyplot, this needs no display

    figure = Figure(layout="constrained")
    plot_with_interval(estimate_of(result), curve, figure.subplots())
    figure.savefig(path, dpi=300)


def _as_json(result: Fit, curve: Interval, arguments: argparse.Namespace) -> str:
    report = {
        "covariate": arguments.covariate,
        "response": arguments.response,
        "n_individuals": result.data.n_individuals,
        "n_pools": result.data.n_pools,
        "design": result.data.design,
        "method": result.method,
        "degree": result.degree,
        "kernel": result.kernel,
        "bandwidth": result.bandwidth,
        "noise": result.noise,
        "covariate_error": result.covariate_error,
        "coefficients": {name: row._asdict() for name, row in (result.coefficients or {}).items()},
        "curve": {name: as_json(values.tolist()) for name, values in _curve_columns(curve).items()},
    }
    return json.dumps(report, allow_nan=False)
