"""The reported coefficients of slopes, categories and their interactions.

The blocks hold centred and scaled numbers. So each coefficient is found from what it means: a
difference in each of its margins in turn, from the reference level or over one unit, with all that
it interacts with at its reference level or at zero.

Unless the link is that of the family's scale, differences of the predictor are no ratios. They are
then taken of the logarithm of everyone's mean. A category is set for everyone, and a number is
moved a little from each person's own value.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._base.crossing import Factor
from ..._base.validation import FloatArray
from ..formula.empty import places_in_whole
from ..formula.structure import Part, Structure
from ..solve.data import People
from ..solve.solved import Solved, remembered
from .averaging import Average
from .empty import from_whole_layout, in_whole_layout
from .parts import Parts, parts_at
from .points import Points
from .random import integrate, random_effects_of

Sides: TypeAlias = Sequence[tuple[list[int], list[FloatArray]]]
"""Lists of blocks, each with the inputs that they are to have."""


class _Corner(NamedTuple):
    """One term of a repeated difference, for all of a block's coefficients."""

    sign: float
    levels: dict[int, FloatArray]
    """Each category's level for each coefficient, by the category's input."""
    steps: dict[Factor, float]
    """For each number, -1/2 or 1/2."""


def _corners(structure: Structure, place: int) -> Iterator[_Corner]:
    block = structure.blocks[place]
    copies = structure.copies(block)
    own = {at: np.array([copy[at] for copy in copies], dtype=np.float64) for at in copies[0]}
    contrasts = [each.input for each in block.categories if each.first]
    for sides in product((1, 0), repeat=len(contrasts) + len(block.factors)):
        yield _Corner(
            (-1.0) ** sides.count(0),
            own | {at: side * own[at] for at, side in zip(contrasts, sides, strict=False)},
            {at: side - 0.5 for at, side in zip(block.factors, sides[::-1], strict=False)},
        )


def _linear_blocks(structure: Structure) -> list[int]:
    return [place for part in structure.linear_parts for place in part.blocks]


def effect_names(solved: Solved) -> list[str]:
    """Name the reported coefficients."""
    structure = solved.structure.empty.whole if solved.structure.empty else solved.structure
    return [label for place in _linear_blocks(structure) for label in structure.labels(place)]


def linearised_effects(
    solved: Solved, coefficients: FloatArray, threads: int
) -> tuple[FloatArray, FloatArray]:
    """Return the reported coefficients on the scale of their limits, and their gradients."""
    if solved.structure.empty is not None and effect_names(solved):
        whole, filled = in_whole_layout(solved, coefficients)
        values, gradients = linearised_effects(whole, filled, threads)
        return from_whole_layout(solved, values, gradients, link_differences(whole))
    if solved.family.is_collapsible or not _linear_blocks(solved.structure):
        matrix = link_differences(solved)
        return (matrix * coefficients).sum(axis=1), matrix
    parts = (part for part in solved.structure.linear_parts if part.blocks)
    found = [marginal_ratios(solved, part, coefficients, threads) for part in parts]
    return np.concatenate([each for each, _ in found]), np.vstack([each for _, each in found])


@remembered
def link_differences(solved: Solved) -> FloatArray:
    """Return the matrix that takes all coefficients to the reported ones."""
    structure, linear = solved.structure, _linear_blocks(solved.structure)
    matrices = [np.empty((0, structure.starts[-1]))]
    for place in linear:
        block, count = structure.blocks[place], structure.blocks[place].size
        differenced = block.inputs - {each.input for each in block.categories if not each.first}
        others = linear + structure.held
        affected = [other for other in others if differenced <= structure.blocks[other].inputs]
        matrices.append(np.zeros((count, structure.starts[-1])))
        for sign, levels, steps in _corners(structure, place):
            inputs = [
                levels.get(at, np.full(count, structure.zero(each)))
                for at, each in enumerate(structure.covariates)
            ]
            for factor, step in steps.items():
                inputs[factor.input] = np.full(count, factor.centre + step * factor.scale)
                sign *= structure.unit(structure.covariates[factor.input]) / factor.scale
            matrices[-1] += structure.predictor.row_sums(
                affected, inputs, np.full(count, sign), np.arange(count, dtype=np.int64), count
            )
    return np.vstack(matrices)


def _levels_set(
    structure: Structure, place: int, levels: dict[int, FloatArray]
) -> dict[str, FloatArray]:
    """Name a corner's levels, with the categories that its block interacts with at their first."""
    block = structure.blocks[place]
    partners = {
        each.input: np.zeros(block.size)
        for other in _linear_blocks(structure)
        if block.inputs < structure.blocks[other].inputs
        for each in structure.blocks[other].categories
    }
    return {structure.covariates[at].column: each for at, each in (partners | levels).items()}


def effect_parts(solved: Solved) -> Parts:
    """Split the reported coefficients. Only a category's ratio of prevalences is not linear."""
    whole = solved
    if solved.structure.empty is not None:
        whole = in_whole_layout(solved, solved.solution.coefficients)[0]
    structure, found, first = whole.structure, [], 0
    rows = link_differences(whole)[:, places_in_whole(solved.structure, structure)]
    for place in _linear_blocks(structure):
        corners, size = list(_corners(structure, place)), structure.blocks[place].size
        own = Parts.linear(rows[first : first + size])
        if len(corners) == 2 and not corners[0].steps and not solved.family.is_collapsible:
            sides = (_levels_set(structure, place, corner.levels) for corner in corners)
            above, below = (
                parts_at(solved, Points(at, at, (size,)), in_ratio=True) for at in sides
            )
            own = above.less(below)
        found.append(own._replace(owners=own.owners + first))
        first += size
    return Parts.joined(found)


def marginal_ratios(
    solved: Solved, part: Part, coefficients: FloatArray, threads: int
) -> tuple[FloatArray, FloatArray]:
    """Return the logarithms of a linear term's ratios of everyone's mean, and their gradients."""

    def log_means(levels: dict[str, FloatArray], shifts: dict[int, float]) -> FloatArray:
        if shifts:
            return _shifted_log_means(solved, levels, shifts, coefficients, threads)
        return _log_means(solved, levels, coefficients, threads)

    found = repeated_differences(solved.structure, part, log_means)
    return found[:, 0], found[:, 1:]


def repeated_differences(
    structure: Structure,
    part: Part,
    values: Callable[[dict[str, FloatArray], dict[int, float]], FloatArray],
) -> FloatArray:
    """Difference some values in each margin of a linear term, for a row for each coefficient.

    `values` takes levels for everyone and shifts in some inputs, as `everyone_at` does.
    """
    found = []
    for place in part.blocks:
        block = structure.blocks[place]
        # This step balances rounding against truncation in a repeated central difference.
        width = float(np.finfo(np.float64).eps) ** (1 / (len(block.factors) + 2))
        summands = []
        for sign, levels, steps in _corners(structure, place):
            set_to = _levels_set(structure, place, levels)
            for factor in steps:
                sign *= structure.unit(structure.covariates[factor.input]) / (width * factor.scale)
            shifts = {factor.input: step * width * factor.scale for factor, step in steps.items()}
            summands.append(sign * values(set_to, shifts))
        found.append(np.sum(summands, axis=0))
    return np.vstack(found)


def _log_means(
    solved: Solved, levels: dict[str, FloatArray], coefficients: FloatArray, threads: int
) -> FloatArray:
    """Return the logarithm of everyone's mean at some levels, and beside it its gradient."""
    link, points = solved.family.link, Points(levels, levels, next(iter(levels.values())).shape)
    average = Average(solved, points, threads, coefficients)
    means = link.mean(average.values(coefficients))
    rows = average.gradients(coefficients) * (link.slope(means) / means)[:, None]
    return np.column_stack([np.log(means), rows])


def _shifted_log_means(
    solved: Solved,
    levels: dict[str, FloatArray],
    shifts: dict[int, float],
    coefficients: FloatArray,
    threads: int,
) -> FloatArray:
    """Do the same with some inputs of the linear terms shifted."""
    people, link, predictor = solved.data.people, solved.family.link, solved.structure.predictor
    size, random = len(people.weights), random_effects_of(solved)
    found, everyone = [], np.zeros(size, dtype=np.int64)
    for parts, weights in everyone_at(solved.structure, people, levels, shifts):
        etas = np.add(*(predictor.evaluate(*each, size, coefficients, threads) for each in parts))
        means, slopes, _ = integrate(link, etas, random and random.at({}, size), threads)
        shares = weights * slopes / (weights @ means)
        gradient = sum(predictor.row_sums(*each, shares, everyone, 1) for each in parts)
        found.append(np.append(np.log(weights @ means / weights.sum()), gradient))
    return np.array(found)


def everyone_at(
    structure: Structure, people: People, levels: dict[str, FloatArray], shifts: dict[int, float]
) -> Iterator[tuple[Sides, FloatArray]]:
    """Yield the people's rows and weights, with everyone at each row of some levels in turn.

    The linear terms see some inputs shifted.
    """
    size, linear = len(people.weights), _linear_blocks(structure)
    others = [place for place in range(len(structure.blocks)) if place not in linear]
    for row in zip(*levels.values(), strict=True) if levels else [()]:
        values = people.values | {
            name: np.full(size, level) for name, level in zip(levels, row, strict=True)
        }
        inputs, is_observed = structure.inputs(values), structure.is_observed(values, size)
        shifted = [each + shifts[at] if at in shifts else each for at, each in enumerate(inputs)]
        weights = people.weights * (is_observed if is_observed.any() else 1)
        yield ((others, inputs), (linear, shifted)), weights
