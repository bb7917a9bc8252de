"""Rank saved models by how well each predicts a pool that it has not seen."""

import argparse
import json

from .._base.errors import PoolrsError
from .._gam.fit import GamFit
from .._gam.ranking import compare
from .._load import load
from . import options
from .outputs import as_json

EXAMPLES = """\
poolrs gam study.csv "pcb153 ~ age" --pool pool --save line.poolrs
poolrs gam study.csv "pcb153 ~ s(age)" --pool pool --save curve.poolrs
poolrs compare line.poolrs curve.poolrs
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    add = parser.add_argument
    add("models", type=options.path, nargs="+", metavar="MODEL", help="from 'poolrs gam --save'")
    add("--json", action="store_true", help="print JSON in place of the table")


def run(arguments: argparse.Namespace) -> None:
    """Run the command."""
    fits = {}
    for path in arguments.models:
        if not isinstance(fit := load(path), GamFit):
            raise PoolrsError(f"{path} is not a fit from 'poolrs gam --save'.")
        fits[str(path)] = fit
    if len(fits) < 2:
        raise PoolrsError("Give two or more different models.")
    table = compare(fits)
    columns = {name: column.tolist() for name, column in dict(table).items()}
    print(json.dumps(as_json(columns)) if arguments.json else table)
