"""Add a pool number to each row of a roster."""

import argparse
import secrets
import sys

import numpy as np

from .._base.errors import PoolrsError
from .._base.validation import IntArray, plural, require_finite
from .._inputs.checks import warn_of_respellings
from .._pooled.designs import DESIGNS, assign_pools
from .._tables.cells.labels import read_labels
from .._tables.cells.numbers import read_numbers
from .._tables.formats.files import read_whole
from .._tables.formats.write import table_writer
from .._tables.study.totals import refuse_totals
from .._tables.table import Table
from . import options
from .outputs import staged

EXAMPLES = """\
poolrs design roster.csv --covariate age --size 4 --seed 1 --output pools.csv
poolrs design roster.xlsx --covariate age --n-pools 96 --strata sex site
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    add = parser.add_argument
    add("file", type=options.path, metavar="FILE", help="a table with a row per person")
    add(
        "--covariate",
        type=options.column,
        required=True,
        metavar="COLUMN",
        help="what the curve will be a function of",
    )
    amount = parser.add_mutually_exclusive_group(required=True).add_argument
    amount("--size", type=options.at_least(1), metavar="N", help="the most people in one pool")
    amount("--n-pools", type=options.at_least(1), metavar="N", help="the number of assays")
    add(
        "--design",
        choices=DESIGNS,
        default="homogeneous",
        help="pool people with like covariates (the default), or at random",
    )
    options.add_columns(add, "--strata", "columns on which the members of a pool must agree")
    add(
        "--seed",
        type=options.at_least(0),
        metavar="N",
        help="makes the pools repeatable (default: a new one, which is reported)",
    )
    options.add_extended_output(parser, "pool")
    options.add_reading(parser)


def run(arguments: argparse.Namespace) -> None:
    """Write the roster with its pools, numbered from 1."""
    covariate = arguments.covariate
    with staged([arguments.output], inputs=[arguments.file]) as (output,):
        needed = [covariate, *arguments.strata]
        roster = read_whole(arguments.file, options.every_column(arguments, needed, stream=False))
        roster.require_rows()
        numbers, mark = read_numbers(roster, [covariate], arguments.decimal)
        x = numbers[covariate]
        refuse_totals(roster, [x])
        require_finite(x, covariate, "Fill it in, or remove that person.", roster.row)
        strata = [_stratum(roster, name, mark) for name in arguments.strata]
        seed = secrets.randbelow(10**9) if arguments.seed is None else arguments.seed
        pools = assign_pools(
            x,
            size=arguments.size,
            n_pools=arguments.n_pools,
            design=arguments.design,
            strata=np.column_stack(strata) if strata else None,
            rng=seed,
        )
        with table_writer(output, mark) as writer:
            writer.write_extended(roster, {arguments.column: pools + 1})
    sizes = np.bincount(pools)
    span = f"{sizes.min()} to {sizes.max()}" if np.ptp(sizes) else sizes[0]
    print(
        f"Put {plural(len(x), 'person', 'people')} in {plural(len(sizes), 'pool')} of {span} "
        f"({arguments.design}, seed {seed}).",
        file=sys.stderr,
    )


def _stratum(roster: Table, name: str, mark: str | None) -> IntArray:
    codes, labels = read_labels(roster, name, mark)
    if codes.min() < 0:
        raise PoolrsError(
            f"{name} is empty or marked as missing in {roster.row(int(codes.argmin()))}. Give "
            'everyone a stratum, such as "unknown".'
        )
    warn_of_respellings(name, labels, "strata")
    return codes
