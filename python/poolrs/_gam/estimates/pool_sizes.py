"""Whether large pools are positive as often as independent members would make them.

Independence gives cloglog P(a pool of m holds a positive) = eta + log m. The model is fitted again
with a free coefficient of log m beside that one, so the check allows for every term, random effect
and cluster of the model.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.errors import PoolrsError, collected_warnings
from ..._inputs.variables import Variable
from ..._tables.header import fold
from ..formula.covariates import Covariate
from ..formula.terms import Linear
from ..solve.engine import solve
from ..solve.solved import Solved, remembered

ALARM = 0.01
"""The p-value under which a summary says that the sizes do not fit."""
_FEWEST = 5
"""Of the positive pools, and of the negative ones. With fewer, the test has no power."""
_SIZE = "the pool's size"


class SizeCheck(NamedTuple):
    """How the rate among individuals seems to change with the size of their pool."""

    ratio: float
    """For pools that are twice as large. It should be 1."""
    p_value: float


@remembered
def check_sizes(solved: Solved) -> SizeCheck | None:
    """Test the sizes, unless they cannot show anything or the formula already has them."""
    columns, formula = solved.columns, solved.structure.formula
    if not solved.family.has_outcomes or solved.data.quadrature is not None:
        return None
    sizes, positives = columns.pool_totals(columns.sizes), columns.pool_results.sum()
    is_modelled = fold(columns.names.of("size")) in map(fold, formula.columns)
    if is_modelled or np.ptp(sizes) == 0 or min(positives, len(sizes) - positives) < _FEWEST:
        return None
    term = Linear((Covariate(_SIZE, "log"),))
    # The parts of dates are columns by now, and the reference levels are in place.
    wider = replace(formula, terms=(*formula.terms, term), date_parts=(), references=())
    columns = replace(
        columns, variables=(*columns.variables, Variable(_SIZE, sizes[columns.codes]))
    )
    try:
        with collected_warnings():
            refit = solve(wider, solved.family, columns, solved.data.lab, None, solved.n_jobs)
    except PoolrsError:  # the other terms determine the size, or it parts positives from negatives
        return None
    structure, solution = refit.structure, refit.solution
    place = [part.term for part in structure.parts].index(term)
    (block,) = structure.parts[place].blocks
    slope = (
        solution.coefficients[structure.starts[block]] / structure.blocks[block].factors[0].scale
    )
    p_value = float(solution.p_values[2 * place])
    return None if math.isnan(p_value) else SizeCheck(float(np.exp2(slope)), p_value)
