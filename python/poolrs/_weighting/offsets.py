"""Each person's offset from the population's mean, which their sampling weight accounts for.

A pool's result does not say which member gave what, so weighting the pools cannot undo an
oversampling within them. Instead, with eta the predictor:

1. The working model gives eta_i = x_i'g + h_i, where h is all that involves the weight.
2. The user's model is fitted, with the weights, to those people's means. That gives x'(g + c).
3. So person i lies o_i = h_i - x_i'c from the population's curve. With o as a known offset, an
   ordinary unweighted fit to the pools estimates that curve.

The errors of h and of c are carried into the last fit as errors that the offsets share. They are
independent of its own: h is orthogonal to it as in any partitioned regression, and c's own error
comes from who was sampled.
"""

from typing import NamedTuple

import numpy as np

from .._base.crossing import Assay, Members, Pooling, Solution
from .._base.validation import FloatArray, IntArray
from .._core import Link, Model, Predictor
from .._inputs.columns import Columns
from .need import warn_of_bias
from .working import Effects, Regression, fit_working

_WATCHED = 2000
"""Errors are ranked by what they do to so many people."""
_KEPT_VARIANCE, _MOST_ERRORS = 0.998, 60
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 15, 1.0, 0.05
"""Scoring for c overshoots where some people's means are many times the others'. So its steps are
bounded, on the scale of the predictor. One more after a settled step is far within c's error."""
_FAINT = 1e-6
"""The weight that stands in for none, so that a level with none still has a coefficient."""


class Offsets(NamedTuple):
    """What the sampling weights add to each row's predictor."""

    values: FloatArray
    errors: list[FloatArray]
    """Independent errors in them, of one standard deviation each."""
    edf: float
    """The effective number of coefficients that they took."""


class _Kinds(NamedTuple):
    """Pool mates who are alike, taken as one, so that a head count equals repeated rows."""

    rows: IntArray
    """A row of each kind, in order of the predictor."""
    weights: FloatArray


def estimate_offsets(model: Regression, rows: Columns, threads: int) -> Offsets | None:
    """Find the offsets, or warn that the pools do not show them."""
    if (working := fit_working(model, rows, threads)) is None:
        warn_of_bias(rows, "The pools do not show how results vary with them")
        return None
    effects = working.of_weights
    values, base = (each.at(working.coefficients) for each in (effects, working.own))
    kinds = _kinds(rows, base, values)
    errors = _principal_errors(effects, working.covariance, kinds.rows)
    if not values[rows.relative_weights() > 0].any():  # only those without weight differ
        return Offsets(values, errors, working.edf)
    return _centred(model, rows, kinds, base, Offsets(values, errors, working.edf), threads)


def _kinds(rows: Columns, base: FloatArray, values: FloatArray) -> _Kinds:
    keys = np.array([rows.codes, values, base])
    order = np.lexsort(keys).astype(np.int64)
    firsts = np.flatnonzero(np.diff(keys[:, order], prepend=np.inf).any(axis=0))
    return _Kinds(order[firsts], np.add.reduceat(rows.relative_weights()[order], firsts))


def _principal_errors(effects: Effects, covariance: FloatArray, rows: IntArray) -> list[FloatArray]:
    """List the few independent errors that hold nearly all of the variance on some rows."""
    if not effects.blocks:
        return []
    variances, directions = np.linalg.eigh(covariance)
    factor = directions * np.sqrt(np.maximum(variances, 0))
    seen = effects.on(rows[:: len(rows) // _WATCHED + 1]).design() @ factor
    variances, directions = (each[..., ::-1] for each in np.linalg.eigh(seen.T @ seen))
    # Fixed signs make a seeded bootstrap the same for the same people, however they are listed.
    directions = directions * np.where(
        np.linspace(1, 2, len(seen)) ** 2 @ seen @ directions < 0, -1, 1
    )
    count = np.searchsorted(np.cumsum(variances), _KEPT_VARIANCE * variances.sum()) + 1
    return [effects.at(each) for each in (factor @ directions[:, : min(count, _MOST_ERRORS)]).T]


def _centred(
    model: Regression,
    rows: Columns,
    kinds: _Kinds,
    base: FloatArray,
    effects: Offsets,
    threads: int,
) -> Offsets:
    """Take out what the weights' effects add to the population's mean at each x."""
    link, own, is_share = Link(model.link), kinds.rows, model.link == "cloglog"
    blocks = [block for block in model.blocks if block.prior in ("flat", "smooth")]
    predictor = Predictor(blocks, len(model.inputs))
    everyone = Effects(predictor, range(len(blocks)), model.inputs, len(base), threads)
    curve, weights = everyone.on(own), np.maximum(kinds.weights, _FAINT * kinds.weights.mean())
    # One person's quadrature nodes are not separate draws.
    clusters = rows.codes[own] if rows.sizes.min() < 1 else None
    if (given := rows.clusters) is not None:
        clusters = given[rows.codes[own]]

    def regress(targets: FloatArray, shifts: list[FloatArray]) -> Solution:
        pooling = Pooling(np.arange(len(own), dtype=np.int64), targets, None, weights)
        members, lab = Members(None, 1, None), Assay()
        core = Model(
            predictor, "gaussian", curve.inputs, [], pooling, members, clusters, lab, threads
        )
        return core.fit([], lambda _: shifts, threads)

    means, last = link.means((base + effects.values)[own]), regress(effects.values[own], [])
    centres = curve.at(last.coefficients)

    def scoring_step(errors: list[FloatArray]) -> Solution:
        expected = link.means(etas := base[own] + centres)
        # A prevalence's slope vanishes toward 1, where dividing by it would throw the step far off.
        slopes = link.slopes(link.means(np.minimum(etas, 0)) if is_share else expected)
        shifts = [link.slopes(means) / slopes * each[own] for each in errors]
        return regress(centres + (means - expected) / slopes, shifts)

    for _ in range(0 if model.link == "identity" else _MOST_STEPS):
        steps = curve.at((last := scoring_step([])).coefficients) - centres
        centres = centres + steps / max(np.abs(steps).max() / _LONGEST_STEP, 1)
        if np.abs(steps).max() < _SETTLED:
            break
    fitted = scoring_step(effects.errors)
    errors = [h - everyone.at(c) for h, c in zip(effects.errors, fitted.drifts.T, strict=True)]
    errors += _principal_errors(everyone, last.covariance, own)
    return Offsets(effects.values - everyone.at(fitted.coefficients), errors, effects.edf)
