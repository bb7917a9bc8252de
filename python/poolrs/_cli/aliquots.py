"""How much of each specimen goes into its pool."""

import argparse
import re
from typing import NamedTuple

import numpy as np

from .._base.errors import DesignWarning, PoolrsError, warn
from .._base.validation import FloatArray, IntArray, plural
from .._tables.table import Table

_MICROLITRES = {"": 1.0, "u": 1.0, "\N{GREEK SMALL LETTER MU}": 1.0, "m": 1000.0}
_VOLUME = re.compile(r"(\d+\.?\d*|\.\d+) ?(?:([um\N{GREEK SMALL LETTER MU}])l)?")
_FIGURES = 4
"""More than a pipette has, and enough for the fit to see that volumes follow the weights."""


class Volume(NamedTuple):
    """An amount, with the microlitres in its unit."""

    amount: float
    microlitres: float

    def show(self, amount: float) -> str:
        """Write another amount in this one's unit."""
        return f"{amount:g} {'uL' if self.microlitres == 1 else 'mL'}"


def volume(text: str) -> Volume:
    """Parse a volume. A bare number is in microlitres."""
    found = _VOLUME.fullmatch(text.strip().casefold())
    if not found or not 0 < float(found[1]) < 1e12:
        raise argparse.ArgumentTypeError(f"{text!r} is not a volume such as 500uL or 2.5mL")
    return Volume(float(found[1]), _MICROLITRES[found[2] or ""])


def check_weights(weights: FloatArray, name: str, table: Table) -> None:
    """Refuse a weight that would give somebody no aliquot."""
    if (lacks := weights <= 0).any():
        raise PoolrsError(
            f"{name} is {weights[lacks][0]:g} in {table.row(int(lacks.argmax()))}, so that person "
            "would put nothing in their pool. Correct it, or remove that person."
        )


def aliquots(pools: IntArray, weights: FloatArray, total: Volume) -> FloatArray:
    """Share each pool's volume among its members in proportion to their weights, as NHANES does."""
    relative = np.maximum(weights / weights.max(), 1e-100)
    exact = total.amount * relative / np.bincount(pools, relative)[pools]
    scales = 10.0 ** np.maximum(_FIGURES - 1 - np.floor(np.log10(exact)), 0)
    return np.asarray(np.round(exact * scales) / scales)


def warn_if_too_small(
    amounts: FloatArray, total: Volume, least: Volume, weight: str | None, table: Table
) -> None:
    """Warn of aliquots that cannot be pipetted, and say what volume would do.

    `weight` names the sampling weights, if the design could still make pool mates alike in them.
    """
    bound = least.amount * least.microlitres / total.microlitres
    if not (count := int(np.count_nonzero(amounts < bound))):
        return
    enough = total.amount * bound / amounts.min()
    step = 10.0 ** np.floor(np.log10(enough) - 1)
    other = f", or add log({weight}) to --formula so that pool mates have like weights"
    warn(
        f"{plural(count, 'aliquot is', 'aliquots are')} too small to pipette: under "
        f"{total.show(bound)}. The smallest is {total.show(amounts.min())}, in "
        f"{table.row(int(amounts.argmin()))}. Raise --pool-volume to "
        f"{total.show((np.floor(enough / step * 1.001) + 1) * step).replace(' ', '')}"
        f"{other if weight else ''}.",
        DesignWarning,
    )
