"""Write a sample study, simulated from one of the paper's models."""

import argparse

import numpy as np

from .._pooled.designs import DESIGNS, pool
from .._tables.formats.write import write_columns
from ..simulation import MODELS
from ..simulation._models import true_mean
from . import options
from .outputs import staged

EXAMPLES = """\
poolrs simulate --model D2 --size 4 --design random --seed 1 --output study.csv
poolrs fit study.csv --covariate x --response z --pool pool
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    add = parser.add_argument
    add("--model", choices=tuple(MODELS), default="D2", help="(default: %(default)s)")
    add(
        "--size",
        type=options.at_least(1),
        default=2,
        metavar="N",
        help="people in each pool (default: %(default)s)",
    )
    add(
        "--design",
        choices=DESIGNS,
        default="homogeneous",
        help="(default: %(default)s)",
    )
    options.add_simulation(parser)
    add(
        "--output",
        type=options.table_path,
        metavar="FILE",
        help="a CSV, TSV or Parquet file (default: standard output)",
    )


def run(arguments: argparse.Namespace) -> None:
    """Write each person's x, pool and pool result z, with the y and true mean that no lab sees."""
    with staged([arguments.output], inputs=[]) as (output,):
        model, rng = MODELS[arguments.model], np.random.default_rng(arguments.seed)
        x, y = model.sample(arguments.people, rng=rng)
        data = pool(x, y, size=arguments.size, design=arguments.design, rng=rng)
        write_columns(
            output,
            [
                ("x", x),
                ("pool", data.pools),
                ("z", data.z),
                ("y", y),
                ("true_mean", true_mean(model, x)),
            ],
        )
