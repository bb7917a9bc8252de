"""The slow, obvious NumPy version of every formula. It shares no code with the package."""

import math

import numpy as np

KERNELS = {
    "epanechnikov": lambda u: 3 / 4 * np.maximum(1 - u**2, 0),
    "quartic": lambda u: 15 / 16 * np.maximum(1 - u**2, 0) ** 2,
    "triweight": lambda u: 35 / 32 * np.maximum(1 - u**2, 0) ** 3,
    "tricube": lambda u: 70 / 81 * np.maximum(1 - np.abs(u) ** 3, 0) ** 3,
    "triangular": lambda u: np.maximum(1 - np.abs(u), 0),
    "gaussian": lambda u: np.exp(-(u**2) / 2) / math.sqrt(2 * math.pi),
}
SINGULAR = 1e-10


class Study:
    """A study with its pools numbered from 0, and `mix` the J by N matrix of volume shares."""

    def __init__(self, x, z, pools=None, volumes=None, weights=None):
        self.x = np.asarray(x, dtype=float)
        n = len(self.x)
        self.pool = np.unique(np.arange(n) if pools is None else pools, return_inverse=True)[1]
        self.sizes = np.bincount(self.pool)
        self.z = np.empty(len(self.sizes))
        self.z[self.pool] = z
        volumes = np.ones(n) if volumes is None else np.asarray(volumes, dtype=float)
        self.share = volumes / np.bincount(self.pool, volumes)[self.pool]
        self.has_weights = weights is not None
        self.weight = np.ones(n) if weights is None else np.asarray(weights) / np.mean(weights)
        self.pool_weight = np.bincount(self.pool, self.weight)
        self.overall_mean = np.average(self.z, weights=self.pool_weight)
        self.pseudo = (self.z[self.pool] - (1 - self.share) * self.overall_mean) / self.share

    @classmethod
    def of(cls, data):
        return cls(data.x, data.z, data.pools, data.volumes, data.weights)

    @property
    def mix(self):
        return (self.pool == np.arange(len(self.z))[:, None]) * self.share

    def pool_means(self, values):
        return np.bincount(self.pool, self.share * values)


def local_rows(study, point, method, degree, kernel, bandwidth, product_scaling="unit-free"):
    """The regressors, weights and responses of the fit at a point."""
    u = (study.x - point) / bandwidth
    closeness = KERNELS[kernel](u)
    powers = u[:, None] ** np.arange(degree + 1)
    if method in ("individual", "marginal"):
        return powers, study.weight * closeness, study.pseudo
    regressors = np.column_stack([study.pool_means(column) for column in powers.T])
    if method == "average":
        weights = study.pool_means(closeness)
    else:
        scale = bandwidth if product_scaling == "paper" else KERNELS[kernel](0.0)
        with np.errstate(divide="ignore"):
            logs = np.bincount(study.pool, np.log(closeness / scale))
        weights = np.exp(logs - logs.max()) if np.isfinite(logs.max()) else np.zeros(len(logs))
    return regressors, weights * study.pool_weight / study.sizes, study.z


def solver(regressors, weights):
    """The matrix that takes responses to coefficients, which is NaN for a singular system."""
    result = np.zeros(regressors.shape[::-1])
    # Householder QR is accurate for weights of very different sizes if the largest come first.
    order = np.argsort(-weights)[: np.count_nonzero(weights)]
    if len(order) < regressors.shape[1]:
        return result + np.nan
    roots = np.sqrt(weights[order] / weights.max())
    scaled = regressors[order] * roots[:, None]
    q, r = np.linalg.qr(scaled)
    if not np.all(np.diag(r) ** 2 > SINGULAR * np.sum(scaled**2, axis=0)):
        return result + np.nan
    result[:, order] = np.linalg.solve(r, q.T) * roots
    return result


def curve(
    study, points, *, method, bandwidth, degree=1, kernel="epanechnikov", derivative=0, **rest
):
    estimates = []
    for point in points:
        regressors, weights, responses = local_rows(
            study, point, method, degree, kernel, bandwidth, **rest
        )
        estimates.append(solver(regressors, weights)[derivative] @ responses)
    return np.array(estimates) * math.factorial(derivative) / bandwidth**derivative


def scored_people(study, criterion, trim):
    low, high = np.quantile(study.x, [trim, 1 - trim])
    scored = (study.x >= low) & (study.x <= high)
    if criterion == "pool":
        scored = (np.bincount(study.pool, ~scored) == 0)[study.pool]
    if len(np.unique(study.pool[scored])) < len(study.z) / 4:
        scored[:] = True
    return scored


def score(
    study, *, method, bandwidth, criterion, degree=1, kernel="epanechnikov", trim=0.025, **rest
):
    scored = scored_people(study, criterion, trim)
    fits = np.zeros(len(study.x))
    for person in np.flatnonzero(scored):
        regressors, weights, responses = local_rows(
            study, study.x[person], method, degree, kernel, bandwidth, **rest
        )
        if method in ("average", "product"):
            weights[study.pool[person]] = 0
        else:
            weights[person if criterion == "pseudo" else study.pool == study.pool[person]] = 0
        fits[person] = solver(regressors, weights)[0] @ responses
    if np.isnan(fits).any():
        return np.inf
    if criterion == "pool":
        terms = study.pool_weight * (study.z - study.pool_means(fits)) ** 2
        return terms[np.unique(study.pool[scored])].sum()
    return (study.weight * (study.pseudo - fits) ** 2)[scored].sum()
