"""Compare the methods by simulation. By default, rerun the paper's whole study."""

import argparse
from functools import partial
from pathlib import Path

from .._base.errors import PoolrsError
from .._base.extras import require
from .._tables.formats.write import write_columns
from ..simulation import MODELS, StudyResults, plot_weights, run_study
from . import options
from .outputs import staged

EXAMPLES = """\
poolrs study --seed 1 --output results.csv --figures figures
poolrs study --models D2 --sizes 2 6 --methods marginal backfit --runs 50
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    add = parser.add_argument
    add(
        "--models",
        nargs="+",
        choices=tuple(MODELS),
        default=tuple(MODELS),
        metavar="NAME",
        help="of D1 to D4 (default: all)",
    )
    add(
        "--sizes",
        nargs="+",
        type=options.at_least(1),
        metavar="N",
        help="pool sizes (default: 2 to 6)",
    )
    add("--designs", nargs="+", metavar="NAME", help="of random and homogeneous (default: both)")
    add("--methods", nargs="+", metavar="NAME", help="(default: the paper's four, and backfit)")
    add(
        "--runs",
        type=options.at_least(1),
        default=500,
        metavar="N",
        help="studies from each model (default: %(default)s)",
    )
    options.add_simulation(parser)
    add(
        "--output",
        type=options.table_path,
        metavar="FILE",
        help="write a row for each fit as CSV, TSV or Parquet",
    )
    add("--figures", type=options.path, metavar="FOLDER", help="draw the paper's figures there")


def run(arguments: argparse.Namespace) -> None:
    """Simulate, write the files that were asked for, and print the medians."""
    if arguments.figures:
        require("matplotlib", extra="plot", purpose="--figures").use("agg")
        try:
            arguments.figures.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise PoolrsError(
                f"Cannot make the folder {arguments.figures}: {error.strerror}."
            ) from error
    with staged([arguments.output], inputs=[]) as (output,):
        given = {
            name: values
            for name in ("sizes", "designs", "methods")
            if (values := vars(arguments)[name])
        }
        results = run_study(
            arguments.models, n=arguments.people, n_runs=arguments.runs, rng=arguments.seed, **given
        )
        if output:
            write_columns(output, list(dict(results).items()))
    if arguments.figures:
        _draw(results, arguments.figures)
    print(results.summary())


def _draw(results: StudyResults, folder: Path) -> None:
    from matplotlib import pyplot

    pooled = results["design"] != "individual"
    cells = dict.fromkeys(
        zip(results["model"][pooled].tolist(), results["size"][pooled].tolist(), strict=True)
    )
    figures = {
        f"{model}-pools-of-{size}.png": partial(results.plot, model, size) for model, size in cells
    }
    for name, draw in {**figures, "weights.png": partial(plot_weights)}.items():
        with staged([folder / name], inputs=[]) as (draft,):
            figure = draw()
            figure.savefig(str(draft), dpi=130)
            pyplot.close(figure)
