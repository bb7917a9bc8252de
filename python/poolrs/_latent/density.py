"""The smooth density of some values, from readings of them that have normal errors.

The log density is a parabola, which alone would make it about normal, plus cosines that a prior
shrinks toward zero. It may also fall off a cliff at either end, as it does where a study enrols
only some ages. The evidence chooses the cliffs and the prior's strength. Readings are counted in
cells first, so the cost does not depend on their number. Their spread must be near one.
"""

from typing import NamedTuple

import numpy as np

from .._base.validation import FloatArray, IntArray

_CELLS = 200
_WAVES = 24
_AMPLITUDES = np.exp(np.arange(-3.0, 6.5))
"""The prior standard deviations of the first cosine. That of cosine k is k^-2 times as large."""
_CLIFF_WIDTH = 0.1
"""As a share of the error."""
_CLIFF_PRIOR_SD = 0.5
"""The prior standard deviation of a cliff's place."""
_LEAST_EXPECTED = 0.2
"""A cell's expected count is taken as at least this share of its count, which damps a step."""
_SETTLED, _MOST_STEPS = 1e-3, 100
"""Scoring stops at a step that promises less than this in twice the log posterior."""
_HOPELESS = 2
"""No rougher prior is tried once the log evidence is this far below its best."""
_FINE_STEPS = np.linspace(-7, 7, 113)
"""Where a posterior's mean and spread are found from, in standard deviations of the error."""


class Density(NamedTuple):
    """A log density, up to a constant, which is linear between the points of a grid."""

    grid: FloatArray
    logs: FloatArray
    covariance_factor: FloatArray
    """Independent errors in `logs`, of one standard deviation each. A column for each."""

    def posterior(self, places: FloatArray, offsets: FloatArray) -> FloatArray:
        """Weigh evenly spaced true values, which lie so many errors from their row's reading."""
        logs = np.interp(places, self.grid, self.logs) - 0.5 * offsets**2
        weights = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -30))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def posterior_moments(self, seen: FloatArray, error: float) -> tuple[FloatArray, FloatArray]:
        """Return the mean and the spread of the true value less each reading, in errors."""
        weights = self.posterior(self.grid[:, None] + error * _FINE_STEPS, _FINE_STEPS)
        means = weights @ _FINE_STEPS
        spreads = np.sqrt(np.maximum(weights @ _FINE_STEPS**2 - means**2, 0.01))
        return np.interp(seen, self.grid, means), np.interp(seen, self.grid, spreads)


class _Mode(NamedTuple):
    """The likeliest parameters under one prior."""

    log_evidence: float
    amplitude: float
    sides: FloatArray
    """-1 for a cliff below, and 1 for one above."""
    parameters: FloatArray
    """The coefficients of the parabola and the cosines, and then the cliffs' places."""
    precision: FloatArray


class Likelihood:
    """The readings in cells. Each belongs to one of a few kinds, which differ in their error."""

    def __init__(self, readings: FloatArray, kinds: IntArray, errors: FloatArray) -> None:
        low, centre, high = np.quantile(readings, [0.05, 0.5, 0.95])
        scale = 1.2 * max(high - low, errors.max())
        # Cells widen in the far tails, so that an outlier cannot use them up.
        ends = np.array([readings.min() - errors.max(), readings.max() + errors.max()])
        first, last = np.arcsinh((ends - centre) / scale)
        along = (np.arange(_CELLS) + 0.5) / _CELLS
        axis = first + (last - first) * along
        edges = centre + scale * np.sinh(np.linspace(first, last, _CELLS + 1))
        self.grid, self._widths = centre + scale * np.sinh(axis), np.diff(edges)
        cells = np.searchsorted(edges[1:-1], readings) + _CELLS * kinds
        self._counts = np.bincount(cells, minlength=_CELLS * len(errors)).reshape(-1, _CELLS)
        waves = np.arange(1.0, _WAVES + 1)
        self._basis = np.column_stack(
            [axis, axis**2, np.cos(np.pi * along[:, None] * waves) / waves**2]
        )
        self._start = np.zeros(_WAVES + 2)
        self._start[1] = -0.5 * (3.3 * scale / max(high - low, errors.max())) ** 2
        self._errors, self._ends = errors, np.array([low, high])
        self._cliff_width = max(_CLIFF_WIDTH * errors.min(), self._widths.min())

    def _kernel(self, factor: float) -> FloatArray:
        """Return the chance of a reading in each cell of each kind, given the true value's cell."""
        spreads = np.maximum(factor * self._errors[:, None, None], 0.5 * self._widths)
        distances = (self.grid[:, None] - self.grid) / spreads
        kernel = np.exp(-0.5 * np.minimum(distances**2, 400)) * self._widths[:, None] / spreads
        return np.asarray(kernel.reshape(-1, _CELLS) / np.sqrt(2 * np.pi))

    def _logs(self, sides: FloatArray, parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the log density on the grid, and its derivatives by the parameters."""
        coefficients, places = np.split(parameters, [_WAVES + 2])
        beyond = sides * (self.grid[:, None] - places) / self._cliff_width
        slopes = sides * (1 + np.tanh(beyond / 2)) / (2 * self._cliff_width)
        logs = self._basis @ coefficients - np.logaddexp(0, beyond).sum(axis=1)
        return logs, np.hstack([self._basis, slopes])

    def _climb(
        self, kernel: FloatArray, amplitude: float, sides: FloatArray, at: FloatArray | None
    ) -> _Mode:
        """Find the mode by Fisher scoring."""
        counts, totals = self._counts.ravel(), np.repeat(self._counts.sum(axis=1), _CELLS)
        centre = np.append(self._start, self._ends[(sides > 0).astype(np.intp)])
        prior = np.repeat([1e-5, amplitude**-2, _CLIFF_PRIOR_SD**-2], [2, _WAVES, len(sides)])

        def evaluate(parameters: FloatArray) -> tuple[float, FloatArray, FloatArray]:
            logs, slopes = self._logs(sides, parameters)
            shares = self._widths * np.exp(np.maximum(logs - logs.max(), -200))
            shares /= shares.sum()
            height = counts @ np.log(kernel @ shares) - 0.5 * prior @ (parameters - centre) ** 2
            return height, shares, slopes

        at = centre if at is None else at
        height, shares, slopes = evaluate(at)
        for _ in range(_MOST_STEPS):
            expected = kernel @ shares
            scores = kernel @ (shares[:, None] * (slopes - shares @ slopes)) / expected[:, None]
            weights = np.maximum(totals * expected, _LEAST_EXPECTED * counts)
            precision = scores.T @ (weights[:, None] * scores) + np.diag(prior)
            gradient = counts @ scores - prior * (at - centre)
            step = np.linalg.solve(precision, gradient)
            while step @ gradient > _SETTLED and not (found := evaluate(at + step))[0] > height:
                step /= 2
            if not step @ gradient > _SETTLED:
                break
            at, (height, shares, slopes) = at + step, found
        volume = np.log(prior).sum() - np.linalg.slogdet(precision)[1]
        # A rough density that is no better gives a noisier curve, so roughness is charged for.
        return _Mode(height + 0.5 * volume - np.log1p(amplitude), amplitude, sides, at, precision)

    def fit(self, log_error_spread: float) -> Density:
        """Estimate the density. The factor's last column is for errors that much larger."""
        kernel, modes = self._kernel(1.0), []
        for cliffs in ([], [-1.0], [1.0], [-1.0, 1.0]):
            own: list[_Mode] = []
            for amplitude in _AMPLITUDES:
                start = own[-1].parameters if own else None
                own.append(self._climb(kernel, amplitude, np.array(cliffs), start))
                if own[-1].log_evidence < max(each.log_evidence for each in own) - _HOPELESS:
                    break
            modes += own
        _, amplitude, sides, at, precision = max(modes, key=lambda mode: mode.log_evidence)
        changes = np.linalg.inv(np.linalg.cholesky(precision)).T
        moved = self._climb(self._kernel(np.exp(log_error_spread)), amplitude, sides, at)
        logs, slopes = self._logs(sides, at)
        return Density(self.grid, logs, slopes @ np.column_stack([changes, moved.parameters - at]))
