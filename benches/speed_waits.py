"""Where people wait, beside an earlier commit. Run it when nothing else does.

Name some cases to run those alone.
"""

import sys

import numpy as np

import poolrs
from release import beside_release
from report import arrays_for, duration, raw_arrays, table


def default_fit(n, **options):
    return poolrs.fit(poolrs.PooledData(*raw_arrays(n, **options)[:3]))


def peaked_fit():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 1904)
    y = 0.5 * x + 2 * np.exp(-16 * x**2) + rng.normal(0, 0.4, 1904)
    return poolrs.fit(poolrs.pool(x, y, size=2, design="random", rng=rng))


def resampling(fit, **options):
    return lambda: fit.bootstrap(rng=1, progress=False, **options)


def fitting(*arrays, **options):
    return lambda: poolrs.fit(poolrs.PooledData(*arrays), **options)


def surface(n):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (n, 2))
    y = np.sin(2 * x[:, 0]) + x[:, 1] ** 2 / 2 + rng.normal(0, 0.5, n)
    return fitting(x, y.reshape(-1, 2).mean(axis=1).repeat(2), np.arange(n) // 2)


def saturating(n):
    rng = np.random.default_rng(0)
    x = rng.gamma(2, size=n)
    data = poolrs.pool(x, 3 * x / (1 + x) + rng.normal(0, 0.5, n), size=8, design="random", rng=rng)
    return fitting(data.x, data.z, data.pools)


def forty_bandwidths(method):
    arrays, bandwidths = arrays_for(method, 1904), np.geomspace(0.35, 4, 40)
    return lambda: poolrs.cross_validate(poolrs.PooledData(*arrays), bandwidths, method=method)


CASES = {
    "bootstrap": lambda: resampling(default_fit(1904)),
    "reselect": lambda: resampling(default_fit(1904), reselect=True),
    "reselect-peak": lambda: resampling(peaked_fit(), reselect=True),
    "fit-600": lambda: fitting(*raw_arrays(600)[:3]),
    "fit-million": lambda: fitting(*raw_arrays(10**6)[:3]),
    "given-bandwidth-million": lambda: fitting(*raw_arrays(10**6)[:3], bandwidth=0.3),
    "interval-million": lambda: default_fit(10**6).interval,
    "surface-8000": lambda: surface(8000),
    "gamma-50000": lambda: saturating(50_000),
    "gamma-500000": lambda: saturating(500_000),
    **{
        f"forty-{method}": lambda method=method: forty_bandwidths(method)
        for method in ("individual", "average", "product", "marginal")
    },
}


def case(name):
    return CASES[name]()


def row(name):
    times = beside_release(case, name, turns=1)
    return [name, *map(duration, times), f"{times[0] / times[1]:.2f}"]


if __name__ == "__main__":
    rows = map(row, sys.argv[1:] or CASES)
    table("Beside an earlier build", ["Case", "Earlier", "Now", "Times as fast"], rows)
