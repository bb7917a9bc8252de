"""One prevalence from pools, written in the prevalence itself and solved by bisection.

`sizes`, `pools` and `positives` have an entry for each size of pool.
"""

from statistics import NormalDist

import numpy as np

GRID = 1 / (1 + np.exp(np.linspace(25, -12, 6000)))


class Pools:
    def __init__(self, sizes, pools, positives, sensitivity=1.0, specificity=1.0):
        self.m, self.n, self.x = (np.array(each, float) for each in (sizes, pools, positives))
        self.sensitivity, self.gain = sensitivity, sensitivity + specificity - 1

    def chances(self, p):
        """Those of reading positive and negative, and the first one's two derivatives."""
        q, m = 1 - np.asarray(p)[..., None], self.m
        negative = 1 - self.sensitivity + self.gain * q**m
        slope = self.gain * m * q ** (m - 1)
        return 1 - negative, np.maximum(negative, 1e-150), slope, -slope * (m - 1) / q

    def log_likelihood(self, p):
        positive, negative, *_ = self.chances(p)
        return np.sum(self.x * np.log(positive) + (self.n - self.x) * np.log(negative), -1)

    def moments(self, p):
        """The score, its variance, its third moment, and the first-order bias of the MLE."""
        positive, negative, slope, bend = self.chances(p)
        variance = positive * negative
        weight = slope / variance
        information = np.sum(self.n * weight * slope, -1)
        return (
            np.sum(weight * (self.x * negative - (self.n - self.x) * positive), -1),
            information,
            np.sum(self.n * weight**2 * slope * (negative - positive), -1),
            -np.sum(self.n * weight * bend, -1) / (2 * information**2),
        )

    def mle(self, level):
        top = self.log_likelihood(GRID).argmax()
        best = bisect(lambda p: self.moments(p)[0], GRID[top - 1], GRID[top + 1])
        floor = self.log_likelihood(best) - NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2
        return best, *(leave(lambda p: self.log_likelihood(p) - floor, best, to) for to in (0, 1))

    def firth(self, level):
        z = NormalDist().inv_cdf((1 + level) / 2)

        def adjusted(p):
            score, information, _, bias = self.moments(p)
            return information * bias - score

        def statistic(p):
            score, information, third, _ = self.moments(p)
            return score / information**0.5 - third / information**1.5 * (z * z - 1) / 6

        best = leave(adjusted, self.mle(level)[0], 0)
        return (
            best,
            leave(lambda p: z - statistic(p), best, 0),
            leave(lambda p: z + statistic(p), best, 1),
        )


def bisect(function, inside, outside):
    for _ in range(60):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if function(middle) > 0 else (inside, middle)
    return inside


def leave(margin, start, end):
    """Go from `start` toward 0 or 1, to where `margin` first stops being positive."""
    path = np.append(start, GRID[start < GRID] if end else GRID[start > GRID][::-1])
    with np.errstate(all="ignore"):
        outside = np.flatnonzero(margin(path[1:]) <= 0)
    return bisect(margin, *path[outside[0] :][:2]) if len(outside) else end
