"""Add a pool number to each row of a roster."""

import argparse
import secrets
import sys

import numpy as np

from .._base.display import Display
from .._base.errors import PoolrsError, SparseDataWarning, warn
from .._base.validation import FloatArray, IntArray, plural, require_finite
from .._design.assign import pools_for
from .._design.precision import Noise, check_noise, unassayed, variance_ratios, warn_if_too_few
from .._design.roster import (
    Reading,
    Roster,
    read_amounts,
    read_roster,
    read_strata,
    sources_of,
)
from .._gam.families import FAMILIES
from .._inputs.checks import FILL_IN
from .._pooled.designs import DESIGNS, pools_by_covariate
from .._tables.cells.numbers import read_numbers
from .._tables.formats.files import read_whole
from .._tables.formats.write import mark_to_write, table_writer
from .._tables.header import fold, listing
from .._tables.study.totals import refuse_totals
from .._tables.table import Column, Table
from . import aliquots, options
from .outputs import staged

EXAMPLES = """\
poolrs design roster.csv --formula "s(age, by=sex) + s(bmi)" --size 8 --output pools.csv
poolrs design roster.csv --formula "s(age) + sex" --size 8 --weight weight --pool-volume 2mL
poolrs design roster.xlsx --covariate age --n-pools 96 --strata sex site --seed 1
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command's arguments."""
    add = parser.add_argument
    add("file", type=options.path, metavar="FILE", help="a table with a row per person")
    purpose = parser.add_mutually_exclusive_group(required=True).add_argument
    purpose("--formula", help="the terms of the model that will be fitted, as for 'poolrs gam'")
    purpose("--covariate", type=options.column, metavar="COLUMN", help="one number to sort by")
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

    add = parser.add_argument_group("aliquots").add_argument
    add(
        "--pool-volume",
        type=aliquots.volume,
        metavar="VOLUME",
        help="write each person's aliquot, for pools of this volume, such as 500uL or 2mL",
    )
    add(
        "--weight",
        type=options.column,
        metavar="COLUMN",
        help="sampling weights, which the aliquots are in proportion to",
    )
    add(
        "--min-aliquot",
        type=aliquots.volume,
        default="10uL",
        metavar="VOLUME",
        help="warn of an aliquot under this (default: %(default)s)",
    )
    add(
        "--aliquot-column",
        type=options.column,
        default="aliquot",
        metavar="NAME",
        help="what to call their column (default: %(default)s)",
    )

    add = parser.add_argument_group("for the table of what the pools cost --formula").add_argument
    add("--family", choices=list(FAMILIES), help="as for 'poolrs gam' (default: concentration)")
    add("--prevalence", type=float, metavar="SHARE", help="for binary: a guess, such as 0.02")
    add("--assay-cv", type=float, metavar="CV", help="the assay's coefficient of variation")
    add("--people-cv", type=float, metavar="CV", help="that of alike people, for --assay-cv")
    options.add_reading(parser, has_dates=True)


def run(arguments: argparse.Namespace) -> None:
    """Write the roster with its pools, numbered from 1."""
    noise, covariate, weight = _check(arguments), arguments.covariate, arguments.weight
    seed = secrets.randbelow(10**9) if arguments.seed is None else arguments.seed
    amount, design, report = (arguments.size, arguments.n_pools), arguments.design, None
    with staged([arguments.output], inputs=[arguments.file]) as (output,):
        needed = [covariate] if covariate else sources_of(arguments.formula)
        needed += [*arguments.strata, *filter(None, [weight])]
        table = read_whole(arguments.file, options.every_column(arguments, needed, stream=False))
        table.require_rows()
        if covariate:
            numbers, mark = read_numbers(table, [covariate], arguments.decimal)
            refuse_totals(table, numbers.values())
            x = numbers[covariate]
            require_finite(x, covariate, FILL_IN, table.row)
            strata = read_strata(table, arguments.strata, mark)
            pools = pools_by_covariate(x, *amount, design, strata, seed)
        else:
            mark, family = arguments.decimal, arguments.family or "concentration"
            reading = Reading(decimal=mark, date_order=arguments.date_order)
            roster = read_roster(table, arguments.formula, family, reading, None)
            strata = read_strata(table, arguments.strata, mark)
            pools = pools_for(roster, *amount, design, strata, seed)
        weights = read_amounts(table, weight, mark) if weight else None
        added: dict[str, Column] = {arguments.column: pools + 1}
        if arguments.pool_volume:
            added[arguments.aliquot_column] = _aliquots(arguments, table, pools, weights)
        if not covariate:
            random = pools_for(roster, *amount, "random", strata, seed)
            compared = {"designed pools": pools} if design != "random" else {}
            report = _costs(table, roster, compared | {"random pools": random}, weights, noise)
        with table_writer(output, mark) as writer:
            writer.write_extended(table, added, mark_to_write(table, mark, writer.delimiter(table)))
    sizes = np.bincount(pools)
    span = f"{sizes.min()} to {sizes.max()}" if np.ptp(sizes) else sizes[0]
    kind = "for the formula" if design != "random" and not covariate else design
    print(
        f"Put {plural(len(pools), 'person', 'people')} in {plural(len(sizes), 'pool')} of {span} "
        f"({kind}, seed {seed}).",
        file=sys.stderr,
    )
    if report:
        print(report.text(is_whole=True), file=sys.stdout if arguments.output else sys.stderr)


def _check(arguments: argparse.Namespace) -> Noise:
    """Refuse options that do not go together."""
    if arguments.weight and not arguments.pool_volume:
        raise PoolrsError(
            "--weight sets each person's share of their pool's volume. Give that too, as in "
            "--pool-volume 2mL."
        )
    if arguments.pool_volume and fold(arguments.column) == fold(arguments.aliquot_column):
        raise PoolrsError("--column and --aliquot-column are the same. Give each its own name.")
    unused = options.given(arguments, "family prevalence assay_cv people_cv date_order")
    if arguments.covariate and unused:
        raise PoolrsError(f"--{min(unused).replace('_', '-')} needs --formula. Leave it out.")
    family = FAMILIES[arguments.family or "concentration"]
    if arguments.weight and "volume" not in family.options:
        raise PoolrsError(
            "A pool reads positive whatever its members' volumes, so aliquots cannot carry their "
            "weights. Leave --weight out here, and give it to 'poolrs gam'."
        )
    return check_noise(family, arguments.prevalence, arguments.assay_cv or 0.0, arguments.people_cv)


def _aliquots(
    arguments: argparse.Namespace, table: Table, pools: IntArray, weights: FloatArray | None
) -> FloatArray:
    total, name = arguments.pool_volume, arguments.aliquot_column
    if table.has(name):
        raise PoolrsError(
            f"{table.name} already has a column {name!r}. Give the new one another name, as in "
            f'aliquot_column="{name}_2".'
        )
    if weights is not None:
        aliquots.check_weights(weights, arguments.weight, table)
    amounts = aliquots.aliquots(pools, np.ones(len(pools)) if weights is None else weights, total)
    can_match = arguments.formula and arguments.weight not in sources_of(arguments.formula)
    unmatched = arguments.weight if can_match else None
    aliquots.warn_if_too_small(amounts, total, arguments.min_aliquot, unmatched, table)
    return amounts


def _costs(
    table: Table,
    roster: Roster,
    designs: dict[str, IntArray],
    weights: FloatArray | None,
    noise: Noise,
) -> Display:
    """Lay out what each design costs each term. The first is the one that is written."""
    ratios = {}
    for name, pools in designs.items():
        columns = unassayed(table, pools, {"volume": weights, "weight": weights}, {})
        terms, ratios[name] = variance_ratios(roster, columns, noise)
    warn_if_too_few(roster, len(columns.labels))
    if lost := terms[np.isinf(next(iter(ratios.values())))].tolist():
        warn(
            f"These pools cannot identify {listing(lost, most=10)}. Make the pools smaller, or "
            "leave out a term that the others determine.",
            SparseDataWarning,
        )
    shown = [
        (name, np.array([f"{it:.2f}" if it < np.inf else "not identified" for it in own.tolist()]))
        for name, own in ratios.items()
    ]
    note = "A covariate that is not in the formula is no better off than in random pools."
    return Display(
        [("term", terms), *shown],
        "Each term's variance, over that from assaying everyone",
        [note] if len(designs) > 1 else [],
    )
