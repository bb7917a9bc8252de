"""The error that an average over the study's people has because they are a sample.

To first order that error is a sum of deviations, one for each person: how far the estimate would
move if the person's weight were doubled. They are totalled over the units that were drawn, and the
squares of the totals give the variance, as in Binder's linearisation for surveys (1983).

The units are the clusters, or else a random effect's sites, or else the pools, or else, if those
were formed by sorting, the people. A cluster that lies far out in its covariates may also lie above
or below the model. So there the covariance with the coefficients' error counts too.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.validation import FloatArray, IntArray
from ..._inputs import labels as _labels
from ..._inputs.sorting import is_sorted_into_pools
from ..solve.solved import Solved, remembered
from .averaging import Average, Groups
from .random import random_effects_of

_NEGLIGIBLE = 1e-7
"""A pattern of deviations this small, beside the largest, is rounding error."""


class Deviations(NamedTuple):
    """Each person's deviation in each of some estimates, as the product of two thin tables."""

    loadings: FloatArray
    """A row for each estimate."""
    patterns: FloatArray
    """A column for each of `ModelData.people`."""

    def times(self, factors: FloatArray) -> "Deviations":
        """Multiply each estimate by a number."""
        return Deviations(self.loadings * factors[:, None], self.patterns)

    def less(self, other: "Deviations") -> "Deviations":
        """Subtract one estimate from all of these, or one from each."""
        theirs = np.broadcast_to(other.loadings, (len(self.loadings), len(other.patterns)))
        patterns = np.vstack([self.patterns, other.patterns])
        return Deviations(np.hstack([self.loadings, -theirs]), patterns)


class SamplingError(NamedTuple):
    """What the sampling of people adds to the error of some estimates."""

    factor: FloatArray
    """A row for each estimate, whose squares add up to its variance."""
    covariances: FloatArray
    """Each estimate's, with the part of its error that comes from the coefficients."""
    df: FloatArray

    def added_to(self, variances: FloatArray, dfs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Join it with the coefficients' part, and return the variances and their freedom.

        Both parts are estimated from the same units, so their degrees of freedom do not add.
        """
        own = np.einsum("ij,ij->i", self.factor, self.factor)
        most = np.sqrt(own * variances)
        share = np.divide(own, own + variances, out=np.zeros(len(own)), where=own > 0)
        joined = np.where(
            share > 0, ((1 - share) / np.sqrt(dfs) + share / np.sqrt(self.df)) ** -2, dfs
        )
        return np.maximum(variances + own + 2 * np.clip(self.covariances, -most, most), 0), joined

    def shared(self, first: IntArray, second: IntArray) -> FloatArray:
        """Return about what it adds to the covariances of some pairs of estimates."""
        own = np.einsum("ij,ij->i", self.factor[first], self.factor[second])
        return np.asarray(own + self.covariances[first] + self.covariances[second])


class _Units(NamedTuple):
    codes: IntArray
    """The unit of each of `ModelData.people`."""
    draws: FloatArray
    """The number of identical draws that each unit holds."""
    effects: FloatArray | None
    """For clusters, a row for each: what it moves the coefficients by."""


@remembered
def _units(solved: Solved) -> _Units:
    columns, rows = solved.columns, solved.data.rows
    kept = np.flatnonzero(rows.relative_weights())
    if (clusters := columns.clusters) is not None:
        effects = _cluster_effects(solved, clusters)
        return _Units(clusters[rows.codes[kept]], np.ones(len(effects)), effects)
    sites = solved.core.sites(len(columns.labels)) if solved.structure.groupings else None
    if sites is not None:
        own = _with_silent_sites(solved, sites[rows.codes])[kept]
        return _Units(own, np.ones(own.max() + 1), None)
    return _units_within_sites(solved)


def _with_silent_sites(solved: Solved, sites: IntArray) -> IntArray:
    """Complete each row's site, which the core lacks for the pools of an empty group."""
    data, is_known = solved.data, sites >= 0
    if data.silent is None:
        return sites
    terms = [each.locate(data.values, len(sites)) for each in solved.structure.groupings]
    for levels in terms:
        pairs = np.unique(levels[is_known] * len(sites) + sites[is_known])
        if len(pairs) == len(np.unique(levels[is_known])) == len(np.unique(sites[is_known])):
            return np.unique(levels, return_inverse=True)[1].astype(np.int64)
    raise AssertionError("The core's sites are those of a random effect.")


@remembered
def _units_within_sites(solved: Solved) -> _Units:
    columns, rows = solved.columns, solved.data.rows
    kept = np.flatnonzero(rows.relative_weights())
    if len(columns.labels) < len(columns.z) and is_sorted_into_pools(columns):
        return _Units(kept // (len(rows.z) // len(columns.z)), columns.sizes, None)
    return _Units(rows.codes[kept], np.ones(len(columns.labels)), None)


def _cluster_effects(solved: Solved, clusters: IntArray) -> FloatArray:
    """Return a row for each cluster: how far its residuals move the coefficients."""
    data, structure, rows = solved.data, solved.structure, solved.data.informs
    found = solved.core.influences(solved.solution, solved.threads)
    scores, pools = np.zeros(len(clusters)), data.rows.codes[rows]
    scores[found.pools] = found.scores
    inputs = structure.inputs({name: values[rows] for name, values in data.values.items()})
    slopes = data.slopes(structure, solved.solution.coefficients, solved.threads)
    if (random := random_effects_of(solved)) and solved.family.scale.multiplies:
        slopes = slopes * np.exp(random.at(data.values, len(slopes)).shifts)
    blocks, pulls = range(len(structure.blocks)), scores[pools] * slopes[rows]
    count = int(clusters.max()) + 1
    return structure.predictor.row_sums(blocks, inputs, pulls, clusters[pools], count) @ found.bread


def _corrections(shares: FloatArray, draws: FloatArray) -> FloatArray:
    """Return what each unit's total is multiplied by, given its share of the weight.

    A unit pulls the estimate toward itself by that share, which shrinks its own deviation.
    """
    left = draws - shares
    return np.where(left > 1e-9, 1 / np.sqrt(np.maximum(left, 1e-9)), 0.0)


def deviations_at(
    average: Average, coefficients: FloatArray, derivatives: Iterable[Sequence[FloatArray]]
) -> Deviations:
    """Find everyone's deviations in estimates at points.

    `derivatives` has runs of points, with those by each group's predictor and by its log weight. A
    person moves the second by their share of the group, and the first by how they differ from it.
    """
    if average.is_plain:
        return Deviations(np.empty((average.points.size, 0)), np.empty((0, len(average.weights))))
    groups = average.groups
    roots, codes = np.sqrt(groups.totals / groups.totals.sum()), groups.codes
    within, shares = groups.deviations(coefficients, average.threads), average.weights
    shares = shares / groups.totals[codes]
    unit = np.abs(within / shares).max() or 1.0  # puts both kinds on one scale
    runs = (
        np.hstack([unit * by_eta / roots, by_weight / roots]) for by_eta, by_weight in derivatives
    )
    loadings, basis = _factorise(runs, 2 * len(roots))
    by_eta, by_weight = (each * roots for each in np.hsplit(basis, 2))
    return Deviations(loadings, by_eta[:, codes] * (within / unit) + by_weight[:, codes] * shares)


def _factorise(runs: Iterable[FloatArray], n_columns: int) -> tuple[FloatArray, FloatArray]:
    """Write a table of low rank, given in runs of rows, as loadings times orthonormal rows."""
    basis, parts = np.empty((0, n_columns)), []
    for run in map(np.nan_to_num, runs):
        left = run - (run @ basis.T) @ basis
        least = _NEGLIGIBLE**2 * np.einsum("ij,ij->i", run, run).max(initial=0)
        while (squares := np.einsum("ij,ij->i", left, left)).max(initial=0) > least:
            row = left[squares.argmax()] - (basis @ left[squares.argmax()]) @ basis
            basis = np.vstack([basis, row / np.linalg.norm(row)])
            left -= np.outer(left @ basis[-1], basis[-1])
        parts.append(run @ basis.T)
    padded = [np.pad(part, ((0, 0), (0, len(basis) - part.shape[1]))) for part in parts]
    return np.vstack([np.empty((0, len(basis))), *padded]), basis


def error_at_points(
    solved: Solved, deviations: Deviations, gradients: FloatArray
) -> SamplingError | None:
    """Find the sampling error of estimates that each average over everyone."""
    if not (solved.data.is_sample and len(deviations.patterns)):
        return None
    (codes, draws, effects), weights = _units(solved), solved.data.people.weights
    shares: FloatArray = np.bincount(codes, weights, len(draws)).astype(np.float64) / weights.sum()
    totals = np.array([np.bincount(codes, each, len(draws)) for each in deviations.patterns])
    totals = totals * (corrections := _corrections(shares, draws))
    covariances = np.zeros(len(gradients))
    if effects is not None:
        shared = gradients[:, : effects.shape[1]] @ (totals * corrections @ effects).T
        covariances = np.einsum("ij,ij->i", shared, deviations.loadings)
    factor = deviations.loadings @ np.asarray(np.linalg.qr(totals.T, mode="r")).T
    df = max(1 / np.sum(shares**2 / draws) - 1, 1.0)
    return SamplingError(factor, covariances, np.full(len(gradients), df))


def error_of_groups(
    solved: Solved,
    groups: Groups,
    deviations: FloatArray,
    gradients: FloatArray,
    given: Mapping[str, FloatArray],
) -> SamplingError | None:
    """Do the same where each person has a deviation only in their own group's estimate.

    `given` has the columns that make the groups. If those name sites, the sites are no sample.
    """
    if not solved.data.is_sample:
        return None
    (codes, draws, effects), count = _units(solved), len(groups.totals)
    is_named = any(each.needs(given) for each in solved.structure.groupings)
    if is_named and np.array_equal(codes[groups.members][groups.codes], codes):
        codes, draws, effects = _units_within_sites(solved)
    cells, pairs = _labels.encode(groups.codes * len(draws) + codes, "a column")
    group, unit = np.divmod(pairs.astype(np.int64), len(draws))
    shares = np.bincount(cells, solved.data.people.weights) / groups.totals[group]
    corrections = _corrections(shares, draws[unit])
    totals = np.bincount(cells, deviations) * corrections
    covariances = np.zeros(count)
    if effects is not None:
        moves = sum(gradients[group, at] * each[unit] for at, each in enumerate(effects.T))
        covariances += np.bincount(group, totals * corrections * moves)
    df = np.maximum(1 / np.bincount(group, shares**2 / draws[unit]) - 1, 1)
    return SamplingError(np.sqrt(np.bincount(group, totals**2))[:, None], covariances, df)


def with_offset_error(
    solved: Solved, error: SamplingError | None, by_scale: FloatArray, gradients: FloatArray
) -> SamplingError | None:
    """Add the error in how far the sampling weights spread people out.

    `by_scale` has each estimate's derivative by a factor on all the offsets. Offsets that are too
    small leave their share of the results to the coefficients, and hence the minus sign.
    """
    if (reweighting := solved.data.reweighting) is None or not by_scale.any():
        return error
    gains, drifts, count = reweighting.gains, solved.solution.drifts, len(by_scale)
    factor, covariances, df = error or SamplingError(
        np.empty((count, 0)), np.zeros(count), np.full(count, solved.solution.df)
    )
    shared = gradients[:, : len(drifts)] @ (drifts[:, : len(gains)] @ gains)
    factor = np.column_stack([factor, by_scale * np.linalg.norm(gains)])
    return SamplingError(factor, covariances - by_scale * shared, df)
