"""The penalised likelihood of a binary model, person by person, for a general optimiser."""

import numpy as np
from scipy import linalg, optimize, stats

from poolrs._gam.fit import solved_of


class Likelihood:
    """D(u), as `rust/core/src/gam/limits` defines it, with u'u / 2 near the fit."""

    def __init__(self, fit):
        self.solved = solved = solved_of(fit)
        self.design, self.fitted = self.rows(solved.data.values), solved.solution.coefficients
        self.chances = self.positive(self.fitted)[0]
        factors = [
            (vectors * np.sqrt(np.abs(values)))[:, values > 1e-13 * values.max()]
            for values, vectors in map(np.linalg.eigh, solved.solution.cautious_priors)
        ]
        n_flat = len(self.fitted) - sum(map(len, factors))
        colour = linalg.block_diag(np.eye(n_flat), *factors)
        prior = np.diag(1.0 * (np.arange(colour.shape[1]) >= n_flat))
        slopes = self.positive(self.fitted)[1] @ colour
        slopes /= np.sqrt(self.chances * (1 - self.chances))[:, None]
        root = np.linalg.inv(np.linalg.cholesky(slopes.T @ slopes + prior)).T
        self.root, self.prior = colour @ root, root.T @ prior @ root

    def rows(self, values):
        structure, size = self.solved.structure, len(next(iter(values.values())))
        blocks, inputs = range(len(structure.blocks)), structure.inputs(values)
        return structure.predictor.row_sums(blocks, inputs, np.ones(size), np.arange(size), size)

    def positive(self, coefficients):
        """Each pool's chance of reading positive, and its gradient."""
        columns, lab = self.solved.columns, self.solved.data.lab
        hazards = columns.sizes * np.exp(np.minimum(self.design @ coefficients, 3))
        totals, gain = columns.pool_totals(hazards), lab.sensitivity + lab.specificity - 1
        sums = np.transpose([columns.pool_totals(hazards * each) for each in self.design.T])
        chances = 1 - lab.specificity - gain * np.expm1(-totals)
        return np.clip(chances, 1e-300, 1 - 1e-15), sums * (gain * np.exp(-totals))[:, None]

    def fall(self, u):
        p, (moved, slopes) = self.chances, self.positive(self.fitted + self.root @ u)
        value = np.sum(p * np.log(p / moved) + (1 - p) * (np.log1p(-p) - np.log1p(-moved)))
        gradient = ((1 - p) / (1 - moved) - p / moved) @ slopes @ self.root
        return value + u @ self.prior @ u / 2, gradient + self.prior @ u

    def over_bound(self, estimate, limit, standard_error):
        """The least D at which a function of the coefficients has a value, over its bound there."""

        def at(u):
            return estimate(self.fitted + self.root @ u)

        u = np.zeros(self.root.shape[1])
        error, start = np.linalg.norm(optimize.approx_fprime(u, at, 1e-7)), at(u)
        for value in start + (limit - start) * np.array([0.3, 0.6, 0.8, 0.9, 1]):
            constraint = {"type": "eq", "fun": lambda u, value=value: (at(u) - value) / error}
            u = optimize.minimize(self.fall, u, jac=True, constraints=constraint, tol=1e-9).x
        fall, inflation = self.fall(u)[0], (standard_error / error) ** 2
        normal, exact = stats.chi2.ppf(0.95, 1) / 2 * inflation, -np.log(0.025) * max(inflation, 1)
        ratio = u @ u / (2 * fall)
        share = 1 - ratio if ratio < 1 else (1 - 1 / ratio) ** 2 / 2
        return fall / (normal + share * (exact - normal))
