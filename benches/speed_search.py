"""Bandwidth searches and whole fits beside other tools, from raw arrays."""

import numpy as np

import peers
import poolrs
from checks import check_fit, check_scores
from report import arrays_for, duration, raw_arrays, run_sections, seconds, table

PAPER_METHODS = ("individual", "average", "product", "marginal")
BANDWIDTHS = np.geomspace(0.35, 4, 40)
"""Wide enough that every method scores all 40 in full, with no early exit at an undefined fit."""


def score_forty(arrays, method, n_jobs=None):
    scores = poolrs.cross_validate(
        poolrs.PooledData(*arrays), BANDWIDTHS, method=method, n_jobs=n_jobs
    ).scores
    assert np.isfinite(scores).all()


def both(call, repeats):
    """The time on all cores, and on one."""
    return [seconds(lambda n_jobs=n_jobs: call(n_jobs), repeats) for n_jobs in (None, 1)]


def forty_bandwidths():
    peers.fastlpr_search(*arrays_for("individual", 500))  # numba compiles
    for n, repeats in ((1904, 20), (100_000, 3)):
        x, y = arrays_for("individual", n)
        rivals = {
            "fastlpr": seconds(lambda x=x, y=y: peers.fastlpr_search(x, y), 3 if n < 10_000 else 1)
        }
        if n < 10_000:
            rivals["KernelReg"] = seconds(lambda x=x, y=y: peers.statsmodels_search(x, y), 1)
        rows = []
        for method in PAPER_METHODS:
            arrays = arrays_for(method, n)
            if n < 10_000:
                check_scores(poolrs.PooledData(*arrays), method, 0.4)
            check_fit(poolrs.fit(poolrs.PooledData(*arrays), method=method, bandwidth=0.3))
            ours, single = both(
                lambda n_jobs, a=arrays, m=method: score_forty(a, m, n_jobs), repeats
            )
            rows.append(
                [
                    method,
                    duration(ours),
                    duration(single),
                    f"{single / ours:.2f}",
                    *(f"{rival / ours:,.0f}" for rival in rivals.values()),
                ]
            )
        header = [
            "Method",
            "All cores",
            "One thread",
            "Gain from threads",
            *(f"Times {name} ({duration(rival)})" for name, rival in rivals.items()),
        ]
        table(f"Exact cross-validation of 40 bandwidths, N = {n:,}", header, rows)


def kernsmooth():
    n = 10**6
    dpill, locpoly = peers.run_r("kernsmooth.R", arrays_for("individual", n), n)
    grid, searches, curves = np.linspace(-1.99, 1.99, 401), [], []
    for method in ("individual", "average", "backfit"):
        arrays = arrays_for(method, n)
        data = poolrs.PooledData(*arrays)
        check_fit(poolrs.fit(data, method=method))
        ours, single = both(
            lambda n_jobs, a=arrays, m=method: poolrs.fit(
                poolrs.PooledData(*a), method=m, n_jobs=n_jobs
            ),
            2,
        )
        searches.append([method, duration(ours), duration(single), f"{dpill / ours:.2f}"])
        ours, single = both(
            lambda n_jobs, d=data, m=method: poolrs.fit(
                d, method=m, bandwidth=0.22, n_jobs=n_jobs
            ).predict(grid),
            3,
        )
        building = seconds(lambda a=arrays: poolrs.PooledData(*a), 2)
        curves.append(
            [
                method,
                duration(ours),
                duration(single),
                f"{locpoly / ours:.2f}",
                duration(ours + building),
            ]
        )
    header = ["Method", "All cores", "One thread"]
    table(
        "A whole fit with its search, N = 1,000,000",
        [*header, f"Times dpill ({duration(dpill)})"],
        searches,
    )
    table(
        "A curve on 401 points, N = 1,000,000",
        [*header, f"Times locpoly ({duration(locpoly)})", "With PooledData built too"],
        curves,
    )


def mgcv():
    rows = []
    for n, repeats in ((600, 15), (100_000, 2)):
        for size in (2, 6) if n == 600 else (2,):
            arrays = raw_arrays(n, size)[:3]
            data = check_fit(poolrs.fit(poolrs.PooledData(*arrays))).data
            rival = peers.mgcv([(data, np.zeros(1))] * repeats)[0].min()
            ours, single = both(
                lambda n_jobs, a=arrays: poolrs.fit(poolrs.PooledData(*a), n_jobs=n_jobs), repeats
            )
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
    run_sections(forty_bandwidths, kernsmooth, mgcv, two_covariates, papers_simulation)
