"""Contrasts between points, and means of groups."""

from functools import cache, partial
from typing import Any

import numpy as np

from ..._base.batches import require_memory
from ..._base.crossing import Level
from ..._base.display import with_intervals
from ..._base.errors import PoolrsError
from ..._base.text import cells_for
from ..._base.validation import FloatArray, IntArray
from ..._results.table import Table
from ..families import Scale
from ..solve.solved import Solved
from .averaging import Groups
from .empty import allow_for_empty_groups, in_one_empty_group
from .estimator import Estimator, Linearised
from .limits import Limits, confidence_limits
from .parts import Parts, PartsOf, parts_of_groups
from .points import Points
from .profile import Shape
from .random import Effects, random_effects_of, with_effects
from .sampling import error_of_groups, with_offset_error
from .subgroups import OtherColumns, caveat_for, read_by, warn_if_unexplained


def contrast(
    estimator: Estimator, at: Points, reference: Points, scale: Scale, level: Level
) -> Limits:
    """Compare the means at some points with those at one reference, or at one for each."""
    if reference.size not in (1, at.size):
        raise PoolrsError(
            f"at has {at.size:,} points but reference has {reference.size:,}. Give one reference "
            "for all points, or one for each."
        )

    def limits_of(solved: Solved) -> Limits:
        return _compared(estimator._replace(solved=solved), at, reference, scale, level)

    found = allow_for_empty_groups(estimator.solved, limits_of, scale.link, level)
    # An empty group says nothing of how its own members differ.
    is_within = in_one_empty_group(estimator.solved.structure, at, reference)
    return Limits(*np.where(is_within, np.nan, found)) if is_within.any() else found


def name_contrast(estimator: Estimator, reference: Points, scale: Scale) -> str:
    """Say what `contrast` estimates, as a heading."""
    other = "each point's reference"
    if reference.size == 1:
        point = reference.decoded(estimator.solved.structure)
        place = ", ".join(f"{name} {cells_for(column)[0]}" for name, column in point.items())
        other = f"that at {place}" if point else "the overall one"
    return f"{estimator.subject}: {scale.comparison} {other}"


def _compared(
    estimator: Estimator, at: Points, reference: Points, scale: Scale, level: Level
) -> Limits:
    own, wanted = estimator.link, scale.link

    is_alike = set(at.values) == set(reference.values)

    def on_scale(points: Points) -> tuple[Linearised, PartsOf]:
        found = estimator.linearised(points)
        parts = estimator.shape_at(found, points, in_ratio=scale.multiplies and is_alike).parts
        if wanted == own:
            return found, parts
        means = own.mean(found.values)
        if scale.multiplies and (means <= 0).any():
            raise PoolrsError(
                f"A ratio needs positive means, but one is {means[means <= 0][0]:.3g}. Pass "
                'scale="difference".'
            )
        slopes = own.slope(means) / wanted.slope(means)
        return found.times(wanted.predictor(means), slopes), (
            parts if scale.multiplies else lambda chosen: parts(chosen).times(slopes[chosen])
        )

    (first, above), (second, below) = on_scale(at), on_scale(reference)

    def parts_of(chosen: IntArray) -> Parts:
        return above(chosen).less(below(chosen % reference.size))

    found = first.less(second)
    family = estimator.solved.family
    if scale is family.scale and not family.is_collapsible and is_alike:
        # As in a reported coefficient: who was sampled all but cancels in a ratio of prevalences.
        found = found._replace(deviations=found.deviations.times(np.zeros(at.size)))
    # A share is neither a logarithm nor an exponential of the predictor.
    shape = Shape("ratio" if scale.multiplies else "difference", parts_of)
    return estimator.limits(found, wanted, at, level, None if own.name == "probit" else shape)


def group_means(estimator: Estimator, by: Any, level: Level, others: OtherColumns) -> Table:
    """Carry out `GamFit.means`."""
    solved = estimator.solved
    structure, people, link = solved.structure, solved.data.people, solved.family.link
    cuts, blocks = read_by(solved, by, others), range(len(structure.blocks))
    given = {name: cut.key for name, cut in cuts.items() if not (cut.is_other or cut.is_banded)}
    random = random_effects_of(solved)
    effects = random and random.at(given, len(people.weights))
    groups = Groups(structure, people, [cut.key for cut in cuts.values()], blocks, link, effects)
    effects = effects and effects.take(groups.members)
    coefficients, count = solved.solution.coefficients, len(groups.totals)
    require_memory(24 * count * len(coefficients), f"{count:,} groups", "Give the edges of bands.")

    def limits_of(model: Solved) -> Limits:
        found = _linearised(estimator._replace(solved=model), groups, effects)
        values, gradients, deviations, by_scale, by_effects = found
        gradients, named = with_effects(model, gradients, effects, by_effects)
        sampling = error_of_groups(model, groups, deviations, gradients, given)
        sampling = with_offset_error(model, sampling, by_scale, gradients)
        of_means = cache(lambda: parts_of_groups(model, groups, effects))
        log_means = partial(groups.values, model.solution.coefficients, model.threads)
        shape = estimator.shape(gradients, named, lambda at: of_means().take(at), log_means)
        return confidence_limits(
            model, values, gradients, estimator.link, level, None, sampling, named, shape
        )

    limits = allow_for_empty_groups(solved, limits_of, estimator.link, level)
    warn_if_unexplained(solved, cuts, groups.codes)
    labels = {name: cut.labels(groups.members) for name, cut in cuts.items()}
    counts = np.bincount(groups.codes, people.sizes).round().astype(np.int64)
    measures = {"n_individuals": counts, **limits._asdict()}
    return Table(
        {**{name + "_" * (name in measures): each for name, each in labels.items()}, **measures},
        _caption=with_intervals(estimator.subject, *level) + caveat_for(cuts),
    )


def _linearised(
    estimator: Estimator, groups: Groups, effects: Effects | None
) -> tuple[FloatArray, ...]:
    """Return the first fields of a `Linearised`, and the derivatives by the effects.

    Each person's deviation is in their own group's estimate.
    """
    solved, statistic = estimator
    at = solved.solution.coefficients, solved.threads
    if statistic is None:
        gradients = np.vstack([rows for _, rows in groups.gradients(*at)])
        zeros = np.zeros((len(gradients), 2))
        by_effects = zeros if effects is None else groups.by_effects(*at)
        return groups.values(*at), gradients, groups.deviations(*at), zeros[:, 0], by_effects
    order = np.argsort(groups.codes, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(groups.codes))).astype(np.int64)
    etas, weights = groups.etas(*at)[order], solved.data.people.weights[order]
    offsets = None if (own := solved.data.people.offsets) is None else own[order]
    found = statistic.of_groups(etas, offsets, weights, starts, effects, solved.threads)
    by_eta, deviations = np.empty((2, len(order)))
    by_eta[order], deviations[order] = found.by_eta, found.by_log_weight
    gradients = np.vstack([rows for _, rows in groups.row_sums(by_eta)])
    gradients = np.hstack([gradients, found.by_spread])
    return found.values, gradients, deviations, found.by_scale, found.by_effects
