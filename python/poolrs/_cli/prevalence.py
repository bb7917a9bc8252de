"""Tabulate infection rates from pools that read positive or negative."""

import argparse
import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.display import Display
from .._inputs.dates import as_days, date_texts
from .._pooled.rates import METHODS
from .._prevalence import describe_rates, prevalence
from .._tables.formats.write import write_columns
from . import options
from .outputs import as_json, staged

EXAMPLES = """\
poolrs prevalence traps.csv --result virus --size caught --by week species --per 1000
poolrs prevalence pools.csv --result status --positive Confirmed --size count \\
    --where target=WNV --by "year(date)" "week(date)" --output rates.csv
poolrs prevalence tallies.csv --result NumPos --size PoolSize --count NumPools
"""

_OPTIONS = (
    "result size pool count by where positive per method confidence_level sensitivity specificity "
    "missing assays sheet assay_sheet encoding decimal date_order"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    required = {"--result": "whether a pool was positive, or with --count how many were"}
    add = options.add_study(parser, required, ("size", "count"), row="pool or per individual")
    options.add_positive(add)
    options.add_columns(add, "--by", 'make a row for each group. "week(date)" is a date\'s week')
    add = parser.add_argument_group("estimates").add_argument
    add("--per", type=float, default=1, metavar="N", help="what rates are out of, such as 1000")
    add(
        "--method",
        choices=METHODS,
        help="firth (the default, as in the CDC's PooledInfRate), or maximum likelihood",
    )
    add(
        "--confidence-level",
        type=float,
        default=0.95,
        metavar="SHARE",
        help="the coverage of the intervals (default: %(default)s)",
    )
    options.add_accuracy(add)
    add = parser.add_argument_group("output").add_argument
    add(
        "--output",
        type=options.table_path,
        metavar="FILE",
        help="write the table, unrounded, as CSV, TSV or Parquet, in place of printing it",
    )
    add("--json", action="store_true", help="print JSON, with a list for each column")
    options.add_study_reading(parser, has_dates=True)


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    with staged([arguments.output], inputs=[arguments.file, arguments.assays]) as (output,):
        table = prevalence(arguments.file, **options.given(arguments, _OPTIONS))
        columns = [
            (name, _texts(each) if each.dtype.kind == "M" else each)
            for name, each in dict(table).items()
        ]
        if output:
            write_columns(output, columns)
    if arguments.json:
        print(json.dumps(as_json({name: each.tolist() for name, each in columns}), allow_nan=False))
    elif not arguments.output:
        caption = describe_rates(arguments.per, arguments.confidence_level)
        print(Display(columns, caption).text(is_whole=True))


def _texts(dates: NDArray[Any]) -> NDArray[Any]:
    return np.array(date_texts(as_days(dates, "")), dtype=object)
