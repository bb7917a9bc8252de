"""The tables of a model's random effects."""

from typing import Any

import numpy as np

from ..._base.crossing import Level
from ..._base.display import with_intervals
from ..._base.errors import PoolrsError
from ..._results.coefficients import Coefficient, Coefficients
from ..._results.table import Table
from ..._tables.header import fold, listing
from ..solve.solved import Solved
from .limits import confidence_limits
from .points import decode
from .random import LevelSlopes, level_errors


def variance_components(solved: Solved) -> Coefficients:
    """See `GamFit.variance_components`."""
    pairs = zip(solved.structure.groupings, solved.solution.components, strict=True)
    rows = {grouping.name: Coefficient(*found[1:5]) for grouping, found in pairs}
    return Coefficients(rows, {}, f"Standard deviations{solved.family.link.wording}")


def find_grouping(solved: Solved, name: Any) -> int:
    """Find a random effect by its name, or as the formula has it. None is the only one."""
    groupings = solved.structure.groupings
    if not groupings:
        raise PoolrsError(
            "The model has no random effect. Add one to its formula, as in (1 | site)."
        )
    if name is None and len(groupings) == 1:
        return 0

    def key(text: object) -> str:
        return fold(str(text)).replace(" ", "")

    for spellings in (lambda each: [each.name, each.term], lambda each: each.columns[-1:]):
        found = [at for at, each in enumerate(groupings) if key(name) in map(key, spellings(each))]
        if len(found) == 1:
            return found[0]
    names = listing([each.name for each in groupings], most=10)
    raise PoolrsError(f"term must name one of the random effects {names}, not {name!r:.60}.")


def level_table(solved: Solved, term: int, level: Level) -> Table:
    """Carry out `GamFit.random_effects`."""
    structure, data = solved.structure, solved.data
    grouping, first = (
        structure.groupings[term],
        sum(len(it.levels) for it in structure.groupings[:term]),
    )
    count = len(grouping.levels)
    named = LevelSlopes(
        np.arange(first, first + count, dtype=np.int64)[:, None], np.ones((count, 1))
    )
    limits = confidence_limits(
        solved,
        solved.solution.effects[first : first + count]
        * bool(solved.solution.components[term].deviation),
        level_errors(solved).gradients(*named),
        solved.family.scale.link,
        level,
        named=named,
    )
    own, n_pools = (
        grouping.locate(data.values, len(data.informs))[data.informs],
        len(data.rows.labels),
    )
    pairs = np.unique(own * n_pools + data.rows.codes[data.informs])
    measures = {"n_pools": np.bincount(pairs // n_pools, minlength=count), **limits._asdict()}
    labels = {
        name + "_" * (name in measures): decode(structure, name, values)
        for name, values in grouping.levels.values.items()
    }
    subject = f"Each {grouping.name}'s {solved.family.scale.comparison} the middle one"
    return Table(labels | measures, _caption=with_intervals(subject, *level))
