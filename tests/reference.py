"""The slow, obvious NumPy version of every formula. It shares no code with the package."""

import functools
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

    @functools.cached_property
    def mixes(self):
        """A number for each pool, shared by pools with the same covariates in the same shares."""
        people = np.column_stack([self.x, self.share.round(6)])
        keys = [str(sorted(people[self.pool == pool].tolist())) for pool in range(len(self.z))]
        return np.unique(keys, return_inverse=True)[1]

    def pool_means(self, values):
        return np.bincount(self.pool, self.share * values)


def local_rows(study, point, method, degree, kernel, bandwidth, product_scaling="unit-free"):
    """The regressors, weights and responses of the fit at a point."""
    u = (study.x - point) / bandwidth
    u = u.reshape(len(u), -1)
    closeness = KERNELS[kernel](u).prod(axis=1)
    powers = np.column_stack([np.ones(len(u)), *(u**power for power in range(1, degree + 1))])
    if method in ("individual", "marginal"):
        return powers, study.weight * closeness, study.pseudo
    regressors = np.column_stack([study.pool_means(column) for column in powers.T])
    if method == "average":
        weights = study.pool_means(closeness)
    else:
        paper = product_scaling == "paper"
        scale = np.prod(bandwidth) if paper else KERNELS[kernel](0.0) ** u.shape[1]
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
    return np.array(estimates) * math.factorial(derivative) / np.prod(bandwidth) ** derivative


def scored_people(study, criterion, trim):
    low, high = np.quantile(study.x, [trim, 1 - trim], axis=0)
    scored = ((study.x >= low) & (study.x <= high)).reshape(len(study.x), -1).all(axis=1)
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


def backfit_bandwidth(study, point, degree, kernel, bandwidth):
    """Widened to reach a quarter past the nearest people who make up enough for a fit.

    That is degree + 2 distinct values, as many different pools, and degree + 1 pools' worth.
    """
    distance = np.abs(study.x - point)
    by_value = np.sort(np.abs(np.unique(study.x) - point))
    by_pool = np.full(study.mixes.max() + 1, np.inf)
    np.minimum.at(by_pool, study.mixes[study.pool], distance)
    by_pool.sort()
    last = min(degree + 2, len(by_value), len(by_pool)) - 1
    order = np.argsort(distance)
    worth = np.cumsum(1 / study.sizes[study.pool][order])
    by_worth = distance[order][np.argmax(worth > degree + 1 - 1e-6)]
    reach = 1.25 * max(by_value[last], by_pool[last], by_worth)
    return max(bandwidth, reach / (2.5 if kernel == "gaussian" else 1))


def backfit_pool_weights(study):
    return study.pool_weight if study.has_weights else 1 / study.pool_means(study.share)


def backfit_smoother(study, points, degree, kernel, bandwidth, derivative=0):
    """The ordinary smoother, as a matrix from people's responses to the points."""
    weights = study.share * backfit_pool_weights(study)[study.pool]
    rows = []
    for point in points:
        width = backfit_bandwidth(study, point, degree, kernel, bandwidth)
        u = (study.x - point) / width
        row = solver(u[:, None] ** np.arange(degree + 1), weights * KERNELS[kernel](u))[derivative]
        rows.append(row * math.factorial(derivative) / width**derivative)
    return np.array(rows)


def backfit_matrix(study, points, *, bandwidth, degree=1, kernel="epanechnikov", derivative=0):
    """The matrix from the pools' results to the curve, by a dense N by N solve."""
    smoother = backfit_smoother(study, study.x, degree, kernel, bandwidth)
    spread = (study.mix > 0).T.astype(float)
    within = np.eye(len(study.x)) - spread @ study.mix
    at_people = np.linalg.solve(np.eye(len(study.x)) - smoother @ within, smoother @ spread)
    final = backfit_smoother(study, points, degree, kernel, bandwidth, derivative)
    return final @ (within @ at_people + spread)


def backfit(study, points, **options):
    return backfit_matrix(study, points, **options) @ study.z


def gcv(study, **options):
    hat = study.mix @ backfit_matrix(study, study.x, **options)
    squares = np.average((study.z - hat @ study.z) ** 2, weights=backfit_pool_weights(study))
    return squares / (1 - 1.4 * np.trace(hat) / len(study.z)) ** 2


def sandwich(
    study, points, *, method, bandwidth, degree, higher, kernel="epanechnikov", derivative=0
):
    """The bias-corrected estimates, each pool's weight in them, and their standard errors."""
    options = {"kernel": kernel, "bandwidth": bandwidth}
    if method == "backfit":
        hat = study.mix @ backfit_matrix(study, study.x, degree=degree, **options)
        residuals = (study.z - hat @ study.z) / np.sqrt(1 - np.diag(hat))
        weights = backfit_matrix(study, points, degree=higher, derivative=derivative, **options)
        return weights @ study.z, weights, np.linalg.norm(weights * residuals, axis=1)

    by_person = method in ("individual", "marginal")
    fits = np.empty((2, len(study.x)))
    for person, point in enumerate(study.x):
        regressors, weights, responses = local_rows(study, point, method, degree, **options)
        fits[0, person] = solver(regressors, weights)[0] @ responses
        weights[study.pool == study.pool[person] if by_person else study.pool[person]] = 0
        fits[1, person] = solver(regressors, weights)[0] @ responses
    plain, left_out = responses - (fits if by_person else fits @ study.mix.T)
    residuals = np.sign(left_out) * np.sqrt(np.abs(plain * left_out))
    rows = np.array(
        [
            solver(*local_rows(study, point, method, higher, **options)[:2])[derivative]
            for point in points
        ]
    )
    rows *= math.factorial(derivative) / bandwidth**derivative
    weights, errors = rows, rows * residuals
    if by_person:
        together = (study.mix > 0).T
        via_mean = np.outer(
            rows @ (1 - 1 / study.share), study.pool_weight / study.pool_weight.sum()
        )
        weights = rows / study.share @ together + via_mean
        errors = errors @ together + via_mean * (study.z - study.overall_mean)
    return weights @ study.z, weights, np.linalg.norm(errors, axis=1)


def speckman(study, terms, **options):
    """The coefficients of the terms' columns, and the matrix that takes the results to them."""
    rough = np.eye(len(study.z)) - study.mix @ backfit_matrix(study, study.x, **options)
    left = rough @ study.mix @ terms
    weighted = left.T * backfit_pool_weights(study)
    matrix = np.linalg.solve(weighted @ left, weighted) @ rough
    return matrix @ study.z, matrix


def speckman_residuals(study, terms, **options):
    """The residuals of the curve and the terms together, corrected for the pools' leverages."""
    smooth = study.mix @ backfit_matrix(study, study.x, **options)
    linear = study.mix @ terms @ speckman(study, terms, **options)[1]
    hat = linear + smooth @ (np.eye(len(study.z)) - linear)
    return (study.z - hat @ study.z) / np.sqrt(1 - np.diag(hat))
