"""Awkward studies, and how far the default's resamples of them are from exact fits."""

import numpy as np

import poolrs
from studies import covariate, pool_numbers, resampled

NOISES = {
    "normal": lambda x, rng: rng.normal(0, 0.5, len(x)),
    "skewed": lambda x, rng: rng.lognormal(0, 2, len(x)),
    "uneven": lambda x, rng: rng.normal(0, np.exp(2 * x.clip(-2, 2))),
    "slight": lambda x, rng: rng.normal(0, 1e-4, len(x)),
}


def hard_study(shape, sizes, noise, *, n=1500, design="random", amounts=False, terms=False, seed=3):
    rng = np.random.default_rng(seed)
    x = rng.standard_t(3, n) if shape == "tails" else covariate(shape, n, rng)
    y = np.sin(2 * x) + 2 * np.exp(-16 * x**2) + NOISES[noise](x, rng)
    study = {"x": x, "pools": pool_numbers(x, sizes, design, rng)}
    pools, volumes = study["pools"], rng.lognormal(0, 0.7 * amounts, n)
    if amounts:
        study |= {"volumes": volumes, "weights": volumes * rng.lognormal(0, 1, n)[pools]}
    if terms:
        study["adjust"] = {"near": x + rng.normal(0, 0.2, n), "rare": 1.0 * (rng.random(n) < 0.02)}
        y += study["adjust"]["near"]
    return {**study, "z": (np.bincount(pools, volumes * y) / np.bincount(pools, volumes))[pools]}


def resample_errors(study, n_resamples=24, **options):
    """The errors of the curves and coefficients, in standard errors. NaN counts as infinite."""
    fit, x = poolrs.fit(poolrs.PooledData(**study), **options), study["x"]
    points = np.append(np.linspace(x.min(), x.max(), 40), np.quantile(x, np.linspace(0, 1, 40)))
    names = list(study.get("adjust", ()))
    result, exact = (
        fit.bootstrap(
            points, n_resamples=n_resamples, rng=7, adjust=dict.fromkeys(names, 0.0) or None
        ),
        [],
    )
    for number in range(n_resamples):
        refit = poolrs.fit(resampled(study, fit.data, 7, number), **options)
        curve = refit.predict(points, adjust=dict.fromkeys(names, 0.0) or None)
        exact.append([*curve, *(refit.coefficients[name].estimate for name in names)])
    found = np.column_stack([result.distribution, *(result.coefficients[name] for name in names)])
    # A copy has no curve beyond its own people.
    is_held = np.isfinite(exact).sum(axis=0) >= n_resamples / 2
    found, exact = found[:, is_held], np.array(exact)[:, is_held]
    errors = np.abs(found - exact) / np.nanstd(exact, axis=0)
    return np.nan_to_num(errors[np.isfinite(exact)], nan=np.inf)
