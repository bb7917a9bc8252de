"""`gam` in dense NumPy, with a row for each pool and every solve written out.

It takes the nodes and the list of blocks from the fit that it checks. All else is its own.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.special import logsumexp, softmax

LOG_RATIOS = 0.7 * np.arange(48) - 2
SMOOTH_SCALES = [(0.1, 0), (0.2, 0), (0.2, 1), (0.4, 0), (0.4, 1), (1, 0), (1, 1), (3, 0)]


def interpolation(nodes, x):
    """Cubics through a stretch's two nodes and the next two that are not too close."""
    matrix = np.zeros((len(x), len(nodes)))
    for row, point in zip(matrix, x, strict=True):
        left = np.clip(np.searchsorted(nodes, point, "right") - 1, 0, len(nodes) - 2)
        apart = 0.2 * (nodes[left + 1] - nodes[left])

        def outward(start, direction, apart=apart):
            found = [start]
            for node in np.arange(len(nodes))[::direction]:
                if direction * (nodes[node] - nodes[found[-1]]) >= apart:
                    found.append(node)
            return found

        before, after = outward(left, -1), outward(left + 1, 1)
        used = before[: 2 + (len(after) == 1)] + after[: 2 + (len(before) == 1)]
        for a in used:
            row[a] = np.prod([(point - nodes[b]) / (nodes[a] - nodes[b]) for b in used if b != a])
    return matrix


def design(blocks, inputs):
    """A matrix with a row for each person, for every copy of every block."""
    for block in blocks:
        matrix = np.ones((len(inputs[0]), 1))
        for factor in block.factors:
            matrix = matrix * ((inputs[factor.input] - factor.centre) / factor.scale)[:, None]
        for axis in block.axes:
            along = interpolation(np.array(axis.nodes), inputs[axis.input])
            matrix = np.einsum("ia,ib->iab", matrix, along).reshape(len(matrix), -1)
        if not block.categories:
            yield block, matrix
        else:
            for level in range(block.categories[0].first, block.categories[0].end):
                yield block, matrix * (inputs[block.categories[0].input] == level)[:, None]


def positions(nodes, x, stretch):
    """The nodes on an axis where the central 95% of people run from zero to one."""

    def quantile(share):
        return np.quantile(x, share, method="lower")

    width = 0.35 * (quantile(0.75) - quantile(0.25))
    distances = (nodes[1:, None] + nodes[:-1, None]) / 2 - quantile((np.arange(64) + 0.5) / 64)
    rates = (np.exp(-0.5 * (distances / width) ** 2).mean(axis=1) + 1e-3) ** (0.7 * stretch)
    along = np.append(0, np.cumsum(rates * np.diff(nodes)))
    low, high = np.interp(quantile([0.025, 0.975]), nodes, along)
    return (along - low) / (high - low)


def rough(at, scale):
    distance = np.sqrt(3) * np.abs(at[:, None] - at) / scale
    return (1 + distance) * np.exp(-distance)


def smooth(at, scale):
    return np.exp(-0.5 * ((at[:, None] - at) / scale) ** 2)


def bending(at, rates):
    hinges = np.maximum(at[:, None] - at[1:-1], 0)
    return hinges * (rates[1:-1] * (at[2:] - at[:-2]) / 2) @ hinges.T


def trends(nodes, x):
    """The matrices that take a curve to its least squares slope, and to what its line leaves."""
    lines = np.vander(nodes - x.mean(), 2)
    fitted = np.linalg.pinv(np.vander(x - x.mean(), 2)) @ interpolation(nodes, x)
    return np.outer(lines[:, 0], fitted[0]), np.eye(len(nodes)) - lines @ fitted


def curve_shapes(nodes, x, may_be_local):
    """Each shape's covariance and its log weight."""
    axes = plain, stretched = [positions(nodes, x, stretch) for stretch in (0, 1)]
    shapes = [(bending(plain, np.ones(len(nodes))), 0.7)]
    shapes += [
        (rough(at, scale), 0.7) for at, scale in [(stretched, 2), (plain, 0.25), (stretched, 0.25)]
    ]
    shapes += [(smooth(axes[axis], scale), 0) for scale, axis in SMOOTH_SCALES]
    if may_be_local:
        for width, count in [(0.06, 9), (0.2, 4)]:
            for centre in np.linspace(0, 1, count):
                rates = 0.001 + np.exp(-0.5 * ((plain - centre) / width) ** 2)
                shapes.append((bending(plain, rates), -0.5))
        ends = np.append(plain, [0, 1])
        warps = [(np.arcsinh((ends - at) / 0.08), 0.2, -0.5) for at in np.linspace(0, 1, 7)]
        warps += [(np.log(ends - plain[0] + a), b, 0) for a in (0.05, 0.25) for b in (0.4, 1)]
        for at, scale, weight in warps:
            shapes.append((smooth(at[:-2] / (at[-1] - at[-2]), scale), weight))
    bends = trends(nodes, x)[1]
    return [(bends @ covariance @ bends.T, weight) for covariance, weight in shapes]


def interaction_shapes(margins):
    def parts(nodes, x):
        at = positions(nodes, x, 0)
        processes = [rough(at, 0.7), *(smooth(at, scale) for scale in (0.2, 0.45, 1.2))]
        return [[part @ each @ part.T for part in trends(nodes, x)] for each in processes]

    first, second = (parts(*margin) for margin in margins)
    return [
        (np.kron(sum(a), sum(b)) - np.kron(a[0], b[0]), 0.7 * (i == j))
        for i, a in enumerate(first)
        for j, b in enumerate(second)
        if i == j or i * j
    ]


def shapes_of(block, inputs):
    margins = [(np.array(axis.nodes), inputs[axis.input]) for axis in block.axes]
    if len(margins) == 2:
        return interaction_shapes(margins)
    return curve_shapes(*margins[0], may_be_local=not block.factors)


def average_over_priors(rows, z, shapes, freedom):
    """The posterior mean of z = rows b + white noise, and two mixtures of the priors."""
    evidence, means, units = [], [], []
    for covariance, weight in shapes:
        values, vectors = np.linalg.eigh(rows @ covariance @ rows.T)
        units.append(1 / values.sum())
        amplitudes = units[-1] * np.exp(LOG_RATIOS)[:, None]
        variances = 1 + amplitudes * np.maximum(values, 0)
        squares = ((z @ vectors) ** 2 / variances).sum(axis=1)
        volumes = np.log(variances).sum(axis=1)
        evidence.append(weight - 0.5 * (volumes + freedom * np.log(squares)))
        evidence[-1][1:][np.diff(volumes) / np.diff(LOG_RATIOS) > freedom - 3] = -np.inf
        means.append(amplitudes * (z @ vectors / variances) @ vectors.T @ rows @ covariance)
    evidence, for_line = np.array(evidence), 4 - 0.5 * freedom * np.log(z @ z)
    shares = np.exp(evidence - logsumexp([*evidence.ravel(), for_line]))
    cautious = softmax(evidence)
    covariances = np.array([shape[0] for shape in shapes])
    typical = shares.sum(axis=1) * np.exp(softmax(evidence, axis=1) @ LOG_RATIOS)
    ratios = typical, cautious @ np.exp(LOG_RATIOS)
    mixed = [np.tensordot(each * units, covariances, 1) for each in ratios]
    return np.einsum("sa,san->n", shares, means), *mixed


def variance_power(residuals, shares, means, importance):
    powers = np.arange(13) / 4
    variances = shares**2 @ means[:, None] ** powers
    losses = (
        importance.sum() * np.log(importance * np.abs(residuals) @ variances**-0.5)
        + 0.5 * importance @ np.log(variances)
        + 0.5 * (powers - 2) ** 2
    )
    best = 1 + losses[1:-1].argmin()
    curvature, slope, _ = np.polyfit(powers[best - 1 : best + 2], losses[best - 1 : best + 2], 2)
    return np.clip(-slope / 2 / curvature, 0, 3)


def local_noise(sizes, importance, shares, curves):
    """Each pool's largest z-score for noisy neighbours. `curves` has (block, matrix) pairs."""
    sizes = np.minimum(sizes, 3) - np.average(np.minimum(sizes, 3), weights=importance)
    scores = importance * sizes / np.sqrt(np.average(sizes**2, weights=importance))
    largest = np.zeros(len(sizes))
    for block, matrix in curves:
        counts = [len(axis.nodes) for axis in block.axes]
        nodes = np.indices(counts).reshape(len(counts), -1).T / counts
        windows = np.exp(-0.5 * 12**2 * ((nodes[:, None] - nodes) ** 2).sum(axis=2))
        nearest = np.eye(len(nodes))[np.abs(matrix).argmax(axis=1)] * matrix.any(axis=1)[:, None]
        k = shares @ nearest @ windows
        k -= np.average(k, axis=0, weights=importance)
        z = (scores @ k - scores[:, None] * k) / np.sqrt(importance**2 @ k**2)
        largest = np.maximum(largest, np.where(shares @ nearest > 0, z, 0).max(axis=1))
    return largest


def winsorised(residuals, weights, importance, shares, curves):
    spreads, count = np.sqrt(importance / weights), importance.sum()
    size = np.average(np.abs(residuals) / spreads, weights=importance)
    z = local_noise(np.abs(residuals) / spreads / size, importance, shares, curves)
    bounds = 3 * 1.25 * size * max(count / 300, 1) ** 0.25 * spreads
    bounds *= 10 ** np.clip((z - 2) / 3, 0, 1)
    return np.clip(residuals, -bounds, bounds)


def posterior_covariance(gram, n_flat, covariances):
    roots = [
        vectors * np.sqrt(values.clip(0)) for values, vectors in map(np.linalg.eigh, covariances)
    ]
    root = block_diag(np.eye(n_flat), *roots)
    precision = root.T @ gram @ root + np.diag(np.arange(len(gram)) >= n_flat)
    return root @ np.linalg.solve(precision, root.T)


class Fitted(NamedTuple):
    """The coefficients and their covariance, in the units of the results."""

    coefficients: np.ndarray
    covariance: np.ndarray
    power: float


def fit(
    blocks,
    inputs,
    z,
    shares,
    *,
    multiplies,
    weights=None,
    clusters=None,
    rounds=40,
    noise=1.0,
    alone=True,
):
    """`z`, `weights` and `clusters` have a value for each pool, and `shares` a row.

    Results must be positive if the family multiplies. `noise` multiplies each pool's variance.
    Unless it stands `alone`, the model is the one behind `backfit`'s limits.
    """
    copies = list(design(blocks, inputs))
    x, starts = (
        np.hstack([own for _, own in copies]),
        np.cumsum([0, *(c.shape[1] for _, c in copies)]),
    )
    curves = [
        (slice(*starts[place : place + 2]), shapes_of(block, inputs)[: None if alone else 12])
        for place, (block, _) in enumerate(copies)
        if block.axes
    ]
    n_flat = curves[0][0].start if curves else x.shape[1]
    smooth = [(block, own) for block, own in copies if block.axes and alone]
    curved = {axis.input for block in blocks for axis in block.axes}
    plain = [
        place
        for place, (block, _) in enumerate(copies[:n_flat])
        if curved.isdisjoint(factor.input for factor in block.factors)
    ]
    importance = np.ones(len(z)) if weights is None else weights * (shares**2).sum(axis=1)
    importance = importance * importance.sum() / (importance @ importance)
    freedom, floor, power = importance.sum() - n_flat, 1e-3 * z.min(), 0.0

    b, centre = np.zeros(x.shape[1]), np.zeros(x.shape[1])
    b[0] = np.log(z.mean()) if multiplies else 0
    priors = [0 * shapes[0][0] for _, shapes in curves]
    cautious = list(priors)
    for step in range(rounds):
        means = np.exp(x @ b) if multiplies else x @ b
        rows, residuals = shares @ (x * means[:, None] if multiplies else x), z - shares @ means
        if multiplies and step > 1:
            power = variance_power(residuals, shares, means + floor, importance)
        w = importance / noise / (shares**2 @ np.abs(means + floor) ** power)
        root, origin, kept = np.sqrt(w), b.copy(), residuals
        white = root[:, None] * rows
        if multiplies and curves:
            kept = winsorised(residuals, w, importance, shares, smooth)
            origin[plain] += np.linalg.lstsq(white[:, plain], root * (residuals - kept), None)[0]
        working = white @ origin + root * kept

        for place, (own, shapes) in enumerate(curves):
            others = [np.zeros((n_flat, n_flat)), *(k * (i != place) for i, k in enumerate(priors))]
            free, centre[own] = null_space(white[:, :n_flat].T).T, 0
            rest = np.eye(len(free)) + free @ white @ block_diag(*others) @ white.T @ free.T
            whiten = np.linalg.solve(np.linalg.cholesky(rest), free)
            seen, left = whiten @ white[:, own], whiten @ (working - white @ centre)
            mean, priors[place], cautious[place] = average_over_priors(seen, left, shapes, freedom)
            centre[own] = mean - priors[place] @ seen.T @ (left - seen @ mean)
        gram = white.T @ white
        pull = white.T @ (working - white @ centre)
        target = centre + posterior_covariance(gram, n_flat, priors) @ pull
        b = b + (0.6 if multiplies else 1) * (target - b)

    bread = posterior_covariance(gram, n_flat, cautious)
    shift = bread @ white.T @ working - b
    hat, fitted = white @ bread @ white.T, shares @ (np.exp(x @ b) if multiplies else x @ b)
    leverages, residuals = np.diag(hat), z - fitted - rows @ shift
    if multiplies:
        rises = np.maximum(leverages * residuals / fitted, 1e-12)
        residuals = residuals * np.log1p(rises) / rises
    left = importance @ (1 - leverages)
    dispersion, observed = w @ residuals**2 / left, w * residuals**2 / (1 - leverages)
    shortfall = np.maximum(dispersion * importance - observed, 0)
    top_up = shortfall * np.maximum(5 * leverages / (1 + 5 * leverages), leverages)
    if clusters is None:
        middle = np.diag(observed + top_up)
    else:
        is_shared = clusters[:, None] == clusters
        values, vectors = np.linalg.eigh(np.eye(len(z)) - hat * is_shared)
        corrected = vectors / np.sqrt(values) @ vectors.T @ (root * residuals)
        middle = np.outer(corrected, corrected) * is_shared + np.diag(top_up)
    kept = z - fitted
    if multiplies and curves:
        kept = winsorised(kept, w, importance, shares, smooth)
    unit = min(dispersion, w @ kept**2 / left)
    sampling, bias = bread @ white.T @ middle @ white @ bread, unit * (bread - bread @ gram @ bread)
    return Fitted(b, sampling + bias + alone * np.outer(shift, shift), power)
