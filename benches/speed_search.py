"""Bandwidth searches and whole fits beside other tools, from raw arrays."""

import time
from functools import partial

import numpy as np

import peers
import poolrs
from checks import check_fit, check_scores
from report import arrays_for, duration, on_all_and_one, raw_arrays, run_sections, seconds, table

PAPER_METHODS = ("individual", "average", "product", "marginal")
METHODS = (*PAPER_METHODS, "backfit")
THREADS = ("Method", "All cores", "One thread", "Gain from threads")
CURVE_BANDWIDTH = 0.22
"""As smooth as the Gaussian bandwidth of 0.1 that locpoly gets."""
BANDWIDTHS = np.geomspace(0.35, 4, 40)
"""Wide enough that every method scores all 40 in full, with no early exit at an undefined fit."""


def score_forty(arrays, method, n_jobs=None):
    scores = poolrs.cross_validate(
        poolrs.PooledData(*arrays, n_jobs=n_jobs), BANDWIDTHS, method=method, n_jobs=n_jobs
    ).scores
    assert np.isfinite(scores).all()


def fit_raw(arrays, n_jobs=None, **options):
    return poolrs.fit(poolrs.PooledData(*arrays, n_jobs=n_jobs), n_jobs=n_jobs, **options)


def threads_cells(ours, single):
    return [duration(ours), duration(single), f"{single / ours:.2f}"]


def forty_bandwidths():
    peers.fastlpr_search(*arrays_for("individual", 500))  # numba compiles
    for n, repeats in ((1904, 100), (100_000, 20)):
        x, y = arrays_for("individual", n)
        rivals = {"fastlpr": seconds(partial(peers.fastlpr_search, x, y), 3 if n < 10_000 else 1)}
        if n < 10_000:
            rivals["KernelReg"] = seconds(partial(peers.statsmodels_search, x, y), 1)
        rows = []
        for method in PAPER_METHODS:
            arrays = arrays_for(method, n)
            if n < 10_000:
                check_scores(poolrs.PooledData(*arrays), method, 0.4)
            check_fit(fit_raw(arrays, method=method, bandwidth=0.3))
            ours, single = on_all_and_one(partial(score_forty, arrays, method), repeats)
            ratios = (f"{rival / ours:,.0f}" for rival in rivals.values())
            rows.append([method, *threads_cells(ours, single), *ratios])
        against = (f"Times {name} ({duration(rival)})" for name, rival in rivals.items())
        table(f"Exact cross-validation of 40 bandwidths, N = {n:,}", [*THREADS, *against], rows)


def whole_fits():
    def row(method):
        fit = partial(fit_raw, arrays_for(method, 100_000), method=method)
        check_fit(fit())
        return [method, *threads_cells(*on_all_and_one(fit, 20))]

    table("A whole fit with its search, N = 100,000", THREADS, map(row, METHODS))


def curve_seconds(arrays, method, n_jobs):
    """Building the data, and then the first curve from them, which finds nothing cached."""
    start = time.perf_counter()
    data = poolrs.PooledData(*arrays, n_jobs=n_jobs)
    built = time.perf_counter()
    fit = poolrs.fit(data, method=method, degree=1, bandwidth=CURVE_BANDWIDTH, n_jobs=n_jobs)
    fit.predict(np.linspace(-1.99, 1.99, 401))
    end = time.perf_counter()
    return end - built, end - start


def kernsmooth():
    n = 10**6
    dpill, locpoly = peers.run_r("kernsmooth.R", arrays_for("individual", n), n)
    searches, curves = [], []
    for method in METHODS:
        arrays = arrays_for(method, n)
        check_fit(fit_raw(arrays, method=method))
        ours, single = on_all_and_one(partial(fit_raw, arrays, method=method), 3)
        searches.append([method, *threads_cells(ours, single), f"{dpill / ours:.2f}"])
        check_fit(fit_raw(arrays, method=method, bandwidth=CURVE_BANDWIDTH))
        turns = [[curve_seconds(arrays, method, n_jobs) for n_jobs in (None, 1)] for _ in range(7)]
        (ours, whole), (single, _) = np.min(turns, axis=0)
        curves.append(
            [method, *threads_cells(ours, single), f"{locpoly / ours:.2f}", duration(whole)]
        )
    table(
        "A whole fit with its search, N = 1,000,000",
        [*THREADS, f"Times dpill ({duration(dpill)})"],
        searches,
    )
    table(
        "A curve on 401 points, N = 1,000,000",
        [*THREADS, f"Times locpoly ({duration(locpoly)})", "With PooledData built too"],
        curves,
    )


def mgcv():
    rows = []
    for n, repeats in ((600, 15), (100_000, 2)):
        for size in (2, 6) if n == 600 else (2,):
            arrays = raw_arrays(n, size)[:3]
            data = check_fit(poolrs.fit(poolrs.PooledData(*arrays))).data
            rival = peers.mgcv([(data, np.zeros(1))] * repeats)[0].min()
            ours, single = on_all_and_one(partial(fit_raw, arrays), repeats)
            rows.append(
                [
                    f"{n:,}",
                    size,
                    duration(ours),
                    duration(single),
                    duration(rival),
                    f"{rival / ours:.1f}",
                ]
            )
    table(
        "The whole default fit",
        ["N", "Pool size", "All cores", "One thread", "mgcv", "Times mgcv"],
        rows,
    )


def two_covariates():
    def arrays(n):
        rng = np.random.default_rng(0)
        x = rng.uniform(-2, 2, (n, 2))
        return x, np.sin(2 * x[:, 0]) + x[:, 1] ** 2 / 2 + rng.normal(0, 0.5, n)

    def pairs(n):
        x, y = arrays(n)
        return x, y.reshape(-1, 2).mean(axis=1).repeat(2), np.arange(n) // 2

    check_fit(poolrs.fit(poolrs.PooledData(*arrays(2000)), method="individual"))
    rival, rows = seconds(lambda: peers.statsmodels_search(*arrays(2000)), 1), []
    for method, make, n in (
        ("individual", arrays, 2000),
        ("individual", arrays, 8000),
        ("backfit", pairs, 2000),
    ):
        given = make(n)
        ours = seconds(
            lambda m=method, a=given: poolrs.fit(poolrs.PooledData(*a), method=m),
            3 if not rows else 1,
        )
        rows.append([method, f"{n:,}", duration(ours), "" if rows else f"{rival / ours:,.0f}"])
    table(
        "A whole fit to two covariates",
        ["Method", "N", "All cores", f"Times KernelReg ({duration(rival)})"],
        rows,
    )


def papers_simulation():
    x, y = poolrs.simulation.D2.sample(600, rng=0)
    rival = 100 * seconds(lambda: peers.statsmodels_search(x, y), 2)
    ours = seconds(lambda: poolrs.simulation.run_study(methods=PAPER_METHODS, rng=1), 1)
    header = ["poolrs", "100 times one KernelReg search, N = 600"]
    table(
        "The paper's whole simulation, for its four estimators",
        header,
        [[duration(ours), duration(rival)]],
    )


if __name__ == "__main__":
    run_sections(forty_bandwidths, whole_fits, kernsmooth, mgcv, two_covariates, papers_simulation)
