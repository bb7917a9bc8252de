"""The figure of a random effect."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._base.validation import FloatArray
from .style import BLUE, finish
from .terms import make_logarithmic

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 30
"""With more levels, the names would not be legible."""
_MOST_DRAWN = 500
_LONGEST_NAME = 24


class Caterpillar(NamedTuple):
    """Each level's effect with its limits, in order of size."""

    name: str
    value_label: str
    levels: Sequence[str]
    estimate: FloatArray
    low: FloatArray
    high: FloatArray
    baseline: float
    """The effect of the middle level."""
    log: bool

    def draw(self, ax: "Axes") -> None:
        """Draw it."""
        order, count = np.argsort(self.estimate, kind="stable"), len(self.estimate)
        ranks = np.unique(np.linspace(0, count - 1, min(count, _MOST_DRAWN)).round().astype(int))
        shown, width = order[ranks], float(np.clip(100 / len(ranks), 0.4, 1.8))
        ax.hlines(ranks, self.low[shown], self.high[shown], color=BLUE, linewidth=width, alpha=0.5)
        ax.plot(self.estimate[shown], ranks, "o", color=BLUE, markersize=1 + 1.7 * width)
        ax.axvline(self.baseline, color="black", linewidth=0.8)
        named = ranks if count <= _MOST_NAMED else ranks[[0, -1]]
        names = [_shortened(self.levels[at]) for at in order[named]]
        ax.set_yticks(named, names, fontsize=min(200 / len(named), 8), parse_math=False)
        if self.log:
            make_logarithmic(ax, "x")
        drawn = f"{len(ranks):,} of " * (len(ranks) < count)
        finish(ax, self.value_label, f"{self.name} ({drawn}{count:,} levels)")


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[:11]}…{name[-12:]}"
