"""The coefficients and the tests of a model's terms."""

import numpy as np

from ..._results.coefficients import Coefficient, Coefficients, TermTest, TermTests
from ..solve.solved import Solved, remembered
from .limits import POINTWISE, confidence_limits, wald_test
from .linear import effect_names, linearised_effects, marginal_ratios


@remembered
def coefficients_of(solved: Solved) -> Coefficients:
    """See `GamFit.coefficients`."""
    effects = linearised_effects(solved, solved.solution.coefficients, solved.threads)
    estimate, low, high, error = confidence_limits(
        solved, *effects, solved.family.scale.link, POINTWISE
    )
    rows = (Coefficient(*row) for row in np.array([estimate, error, low, high]).T.tolist())
    variables = map(solved.structure.variable, solved.structure.formula.fixed_columns)
    references = {each.name: each.levels[0] for each in variables if each.levels}
    return Coefficients(dict(zip(effect_names(solved), rows, strict=True)), references)


@remembered
def tests_of(solved: Solved) -> TermTests:
    """See `GamFit.tests`."""
    solution, parts = solved.solution, solved.structure.parts
    pairs = solution.p_values.reshape(-1, 2).tolist()
    for pair, part in zip(pairs, parts, strict=True):
        # A term that is in no product is tested on the ratios that it reports.
        if not solved.family.is_collapsible and solved.structure.stands_alone(part.term):
            ratios = marginal_ratios(solved, part, solution.coefficients, solved.threads)
            pair[0] = wald_test(solved, *ratios)
    return TermTests(
        {
            str(part.term): TermTest(absent, straight, float(solution.edf[list(part.blocks)].sum()))
            for part, (absent, straight) in zip(parts, pairs, strict=True)
        }
        | {
            str(grouping.term): TermTest(found.p_value, np.nan, found.edf)
            for grouping, found in zip(solved.structure.groupings, solution.components, strict=True)
        }
    )
