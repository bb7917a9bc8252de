"""The coefficients and the tests of a model's terms."""

from collections.abc import Iterator

import numpy as np

from ..._base.validation import FloatArray
from ..._results.coefficients import Coefficient, Coefficients, TermTest, TermTests
from ..solve.solved import Solved, remembered
from .averaging import Average, Groups
from .limits import POINTWISE, confidence_limits, wald_test
from .points import crossed


@remembered
def coefficients_of(solved: Solved) -> Coefficients:
    """See `GamFit.coefficients`."""
    effects = linearised_effects(solved, solved.solution.coefficients, solved.threads)
    estimate, low, high, error = confidence_limits(
        solved, *effects, solved.family.scale.link, POINTWISE
    )
    rows = (Coefficient(*row) for row in np.array([estimate, error, low, high]).T.tolist())
    references = {
        name: each.levels[0] for name, each in solved.structure.extents.items() if each.levels
    }
    return Coefficients(dict(zip(effect_names(solved), rows, strict=True)), references)


@remembered
def tests_of(solved: Solved) -> TermTests:
    """See `GamFit.tests`."""
    solution, parts = solved.solution, solved.structure.parts
    pairs = solution.p_values.reshape(-1, 2).tolist()
    if not solved.family.is_collapsible:  # a plain term is tested on the ratios that it reports
        plain = [at for at, part in enumerate(parts) if not part.term.is_smooth]
        ratios = _marginal_ratios(solved, solution.coefficients, solved.threads)
        for place, (values, rows) in zip(plain, ratios, strict=True):
            pairs[place][0] = wald_test(solved, values, rows)
    return TermTests(
        {
            str(part.term): TermTest(absent, straight, float(solution.edf[list(part.blocks)].sum()))
            for part, (absent, straight) in zip(parts, pairs, strict=True)
        }
    )


def effect_names(solved: Solved) -> list[str]:
    """Name the reported coefficients."""
    return _selection(solved)[0]


def linearised_effects(
    solved: Solved, coefficients: FloatArray, threads: int
) -> tuple[FloatArray, FloatArray]:
    """Return the reported coefficients on the scale of their limits, and their gradients."""
    labels, matrix = _selection(solved)
    if solved.family.is_collapsible or not labels:
        return (matrix * coefficients).sum(axis=1), matrix
    values, rows = zip(*_marginal_ratios(solved, coefficients, threads), strict=True)
    return np.concatenate(values), np.vstack(rows)


@remembered
def _selection(solved: Solved) -> tuple[list[str], FloatArray]:
    """Return the reported coefficients' names, and the matrix that takes all of them to those."""
    structure, labels, scales = solved.structure, [], []
    columns: list[int] = []
    for place in (
        place for part in structure.parts if not part.term.is_smooth for place in part.blocks
    ):
        block = structure.blocks[place]
        labels += structure.labels(block)
        columns += range(structure.starts[place], structure.starts[place + 1])
        scales += [factor.scale for factor in block.factors] or [1.0] * block.size
    matrix = np.zeros((len(labels), structure.starts[-1]))
    matrix[np.arange(len(labels)), columns] = np.reciprocal(scales)
    return labels, matrix


def _marginal_ratios(
    solved: Solved, coefficients: FloatArray, threads: int
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Yield the logarithms of each plain term's ratios of means, and their gradients.

    Unless the link is the logarithm, its own coefficients are no ratios. So a category's ratio
    compares everyone's mean at that level with theirs at the first. A line's is the rate at which
    the logarithm of everyone's mean grows along it.
    """
    structure, people, link = solved.structure, solved.data.people, solved.family.link
    everyone = Groups(structure, people, [], range(len(structure.blocks)), link)
    for part in (part for part in structure.parts if not part.term.is_smooth):
        for place in part.blocks:
            block, name = structure.blocks[place], part.term.covariates[0].column
            if block.categories:
                levels = crossed({name: np.arange(block.categories[0].end, dtype=np.float64)})
                average = Average(structure, people, levels, threads, coefficients)
                means = link.mean(average.values(coefficients))
                rows = average.gradients(coefficients) * (link.slope(means) / means)[:, None]
                yield np.log(means[1:] / means[0]), rows[1:] - rows[0]
                continue
            means = link.mean(everyone.etas(coefficients, threads))
            slopes = people.weights * link.slope(means) / (people.weights @ means)
            column, rate, scale = structure.starts[place], slopes.sum(), block.factors[0].scale
            ((_, row),) = everyone.row_sums(slopes * (link.curvature(means) - rate))
            row *= coefficients[column]
            row[0, column] += rate
            yield np.array([coefficients[column] * rate / scale]), row / scale
