"""The coefficients and the tests of a model's terms."""

import numpy as np

from ..._results.coefficients import Coefficient, Coefficients, TermTest, TermTests
from ..solve.solved import Solved, remembered
from .empty import allow_for_empty_groups, p_value_with_empty_groups
from .limits import POINTWISE, Limits, confidence_limits, wald_test
from .linear import effect_names, effect_parts, linearised_effects, marginal_ratios
from .profile import Shape


@remembered
def coefficients_of(solved: Solved) -> Coefficients:
    """See `GamFit.coefficients`."""
    link = solved.family.scale.link

    def limits_of(model: Solved) -> Limits:
        effects = linearised_effects(model, model.solution.coefficients, model.threads)
        shape = Shape("ratio", lambda chosen: effect_parts(model).take(chosen))
        return confidence_limits(model, *effects, link, POINTWISE, shape=shape)

    estimate, low, high, error = allow_for_empty_groups(solved, limits_of, link, POINTWISE)
    rows = (Coefficient(*row) for row in np.array([estimate, error, low, high]).T.tolist())
    variables = map(solved.structure.variable, solved.structure.formula.fixed_columns)
    references = {each.name: each.levels[0] for each in variables if each.levels}
    named = dict(zip(effect_names(solved), rows, strict=True))
    return Coefficients(named, references, solved.family.effects)


@remembered
def tests_of(solved: Solved) -> TermTests:
    """See `GamFit.tests`."""
    solution, parts = solved.solution, solved.structure.parts
    pairs = solution.p_values.reshape(-1, 2).tolist()
    for pair, part in zip(pairs, parts, strict=True):
        if solved.structure.empty is not None:
            pair[0] = p_value_with_empty_groups(solved, part, pair[0])
        # A term that is in no product is tested on the ratios that it reports.
        elif not solved.family.is_collapsible and solved.structure.stands_alone(part.term):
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
