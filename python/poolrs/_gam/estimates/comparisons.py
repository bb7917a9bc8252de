"""Contrasts between points, and means of groups."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ..._base.batches import require_memory
from ..._base.crossing import Level
from ..._base.errors import PoolrsError
from ..._base.validation import FloatArray, as_floats
from ..._results.table import Table
from ..families import Scale
from ..solve.data import People
from ..solve.solved import Solved
from .averaging import Groups
from .empty import allow_for_empty_groups, in_one_empty_group
from .estimator import Estimator, Linearised
from .limits import Limits, confidence_limits
from .points import Points, decode, find
from .random import Effects, random_effects_of, with_effects
from .sampling import error_of_groups, with_offset_error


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
        return _by_delta_method(estimator._replace(solved=solved), at, reference, scale, level)

    found = allow_for_empty_groups(estimator.solved, limits_of, scale.link, level)
    # An empty group says nothing of how its own members differ.
    is_within = in_one_empty_group(estimator.solved.structure, at, reference)
    return Limits(*np.where(is_within, np.nan, found)) if is_within.any() else found


def _by_delta_method(
    estimator: Estimator, at: Points, reference: Points, scale: Scale, level: Level
) -> Limits:
    own, wanted = estimator.link, scale.link

    def on_scale(points: Points) -> Linearised:
        found = estimator.linearised(points)
        if wanted == own:
            return found
        means = own.mean(found.values)
        if scale.multiplies and (means <= 0).any():
            raise PoolrsError(
                f"A ratio needs positive means, but one is {means[means <= 0][0]:.3g}. Pass "
                'scale="difference".'
            )
        return found.times(wanted.predictor(means), own.slope(means) / wanted.slope(means))

    found = on_scale(at).less(on_scale(reference))
    family = estimator.solved.family
    if (
        scale is family.scale
        and not family.is_collapsible
        and set(at.values) == set(reference.values)
    ):
        # As in a reported coefficient: who was sampled all but cancels in a ratio of prevalences.
        found = found._replace(deviations=found.deviations.times(np.zeros(at.size)))
    return estimator.limits(found, wanted, at, level)


def group_means(estimator: Estimator, by: Any, level: Level) -> Table:
    """Carry out `GamFit.means`."""
    solved = estimator.solved
    structure, people, link = solved.structure, solved.data.people, solved.family.link
    cuts = {find(structure, name, "by"): edges for name, edges in _listed(by).items()}
    keys, bands = {}, {}
    for name, edges in cuts.items():
        keys[name] = people.values[name]
        if edges is None and (quadrature := solved.data.quadrature) and quadrature.name == name:
            raise PoolrsError(
                f"Nobody's true {name} is known, so it has no groups of equal values. Give the "
                f"edges of bands, as in by={{'{name}': [20, 40]}}."
            )
        if edges is not None:
            keys[name], bands[name] = _banded(solved, people, name, edges)
    blocks = range(len(structure.blocks))
    random, given = (
        random_effects_of(solved),
        {name: keys[name] for name in keys if name not in bands},
    )
    effects = random and random.at(given, len(people.weights))
    groups = Groups(structure, people, list(keys.values()), blocks, link, effects)
    effects = effects and effects.take(groups.members)
    coefficients, count = solved.solution.coefficients, len(groups.totals)
    require_memory(24 * count * len(coefficients), f"{count:,} groups", "Give the edges of bands.")

    def limits_of(model: Solved) -> Limits:
        found = _linearised(estimator._replace(solved=model), groups, effects)
        values, gradients, deviations, by_scale, by_effects = found
        gradients, named = with_effects(model, gradients, effects, by_effects)
        sampling = error_of_groups(model, groups, deviations, gradients, given)
        sampling = with_offset_error(model, sampling, by_scale, gradients)
        return confidence_limits(
            model, values, gradients, estimator.link, level, None, sampling, named
        )

    limits = allow_for_empty_groups(solved, limits_of, estimator.link, level)
    labels = {
        name: bands[name][key[groups.members].astype(np.int64)]
        if name in bands
        else decode(structure, name, key[groups.members])
        for name, key in keys.items()
    }
    counts = np.bincount(groups.codes, people.sizes).round().astype(np.int64)
    measures = {"n_individuals": counts, **limits._asdict()}
    return Table(
        {**{name + "_" * (name in measures): each for name, each in labels.items()}, **measures}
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


def _listed(by: Any) -> dict[Any, Any]:
    if isinstance(by, Mapping):
        return dict(by)
    if by is None or isinstance(by, str):
        return {} if by is None else {by: None}
    if not isinstance(by, list | tuple):
        raise PoolrsError(
            f"by must be a column's name, a list of them or a mapping, not {by!r:.60}."
        )
    return {name: edges for each in by for name, edges in _listed(each).items()}


def _banded(solved: Solved, people: People, name: str, edges: Any) -> tuple[FloatArray, Any]:
    """Return each person's band, and the bands' names. Nobody falls outside them."""
    structure, is_date = solved.structure, name in solved.structure.dates
    cuts = np.atleast_1d(
        structure.variable(name).code(edges)
        if is_date
        else as_floats(edges, f"The edges for {name}")
    )
    is_sound = (
        cuts.ndim == 1 and cuts.size and np.isfinite(cuts).all() and (np.diff(cuts) > 0).all()
    )
    if not is_sound or name in structure.categorical:
        raise PoolrsError(
            f"Bands need a numeric column and ascending edges, as in {{'age': [20, 40, 60]}}, but "
            f"{name} has {edges!r:.60}. Give None to group by each value."
        )
    under, over = ("before", "later") if is_date else ("under", "over")
    ends = [structure.show(name, each) for each in cuts]
    between = [f"{low} to {under} {high}" for low, high in pairwise(ends)]
    names = np.array([f"{under} {ends[0]}", *between, f"{ends[-1]} and {over}"], dtype=object)
    return np.searchsorted(cuts, people.values[name], side="right").astype(np.float64), names
