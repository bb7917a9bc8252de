"""What is particular to pools that read positive or negative."""

from collections.abc import Iterator

import numpy as np

from .._base.errors import PoolrsError
from .._base.validation import FloatArray, plural
from .averaging import Average, Groups, People
from .family import BINARY
from .points import crossed
from .structure import Structure
from .study import Study


def chance_of_positive(study: Study, prevalences: FloatArray) -> FloatArray:
    """Return each pool's chance of reading positive, from the prevalence on each of its rows."""
    if study.selves is not None:
        chances = study.selves.chances
        prevalences = np.sum(chances * prevalences.reshape(chances.shape), axis=1)
    columns, (_, sensitivity, specificity) = study.columns, study.lab
    holds = -np.expm1(columns.pool_totals(columns.sizes * np.log1p(-prevalences)))
    return np.asarray(sensitivity * holds + (1 - specificity) * (1 - holds))


def log_ratios(
    structure: Structure, people: People, coefficients: FloatArray, threads: int
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Yield the logarithms of each plain term's prevalence ratios, and their gradients.

    The link's own coefficients are ratios only for a rare condition. So a category's ratio compares
    everyone's mean prevalence at that level with theirs at the first. A line's is the rate at which
    the logarithm of everyone's mean prevalence grows along it.
    """
    everyone = Groups(structure, people, [], range(len(structure.blocks)), BINARY)
    for part in (part for part in structure.parts if not part.term.is_smooth):
        for place in part.blocks:
            block, name = structure.blocks[place], part.term.covariates[0].column
            if block.category:
                levels = crossed({name: np.arange(block.category.end, dtype=np.float64)})
                average = Average(structure, people, levels, threads, coefficients)
                means = BINARY.mean(average.values(coefficients))
                rows = average.gradients(coefficients) * (BINARY.slope(means) / means)[:, None]
                yield np.log(means[1:] / means[0]), rows[1:] - rows[0]
                continue
            means = BINARY.mean(everyone.etas(coefficients, threads))
            slopes = people.weights * BINARY.slope(means) / (people.weights @ means)
            column, rate, scale = structure.starts[place], slopes.sum(), block.factors[0].scale
            ((_, row),) = everyone.row_sums(slopes * (1 + np.log1p(-means) - rate))
            row *= coefficients[column]
            row[0, column] += rate
            yield np.array([coefficients[column] * rate / scale]), row / scale


def check_outcomes(study: Study) -> None:
    """Refuse results that put the prevalence at 0 or 1, for everyone or in a category."""
    columns, (_, sensitivity, specificity) = study.columns, study.lab
    informs = study.informs[:: len(study.informs) // len(columns.z)]
    groups = [("", "", informs)] + [
        (
            f" where {each.name} is {level!r}",
            f" Merge that category with another, or leave {each.name} out of the formula.",
            informs & (each.values == code),
        )
        for each in columns.variables
        for code, level in enumerate(each.levels or ())
    ]
    for where, fix, rows in groups:
        heads = columns.pool_totals(columns.sizes * rows)
        results = columns.pool_results[heads > 0]
        share = results.mean() if len(results) else 0.5
        pools = plural(len(results), "pool")
        count = f"{columns.names.response} is positive in {results.sum():,.0f} of {pools}{where}"
        if share == 0:
            raise PoolrsError(
                f"{count}, so there is no estimate but zero. If people are independent, the "
                f"prevalence is under {100 * _upper_limit(heads, sensitivity):.2g}%, with 95% "
                f"confidence.{fix}"
            )
        if share == 1:
            raise PoolrsError(
                f"{count}, so the results put no upper limit on the prevalence. Test smaller "
                f"pools.{fix}"
            )
        if not where and not 1 - specificity < share < sensitivity:
            cause = (
                f"no more than a specificity of {specificity:g} would give if nobody were positive"
                if share < sensitivity
                else f"as many as a sensitivity of {sensitivity:g} would give if everybody were"
            )
            raise PoolrsError(f"{count}, which is {cause}. So the prevalence has no estimate.")


def _upper_limit(heads: FloatArray, sensitivity: float) -> float:
    """Find the prevalence at which pools of these sizes would all read negative once in 20."""
    sizes, counts = np.unique(heads, return_counts=True)
    low, high = 0.0, 1.0
    for _ in range(50):
        middle = (low + high) / 2
        negative = 1 - sensitivity * (1 - (1 - middle) ** sizes)
        low, high = (middle, high) if np.prod(negative**counts) > 0.05 else (low, middle)
    return high
