"""The paper's claims about bias and variance, at fixed bandwidths."""

import warnings

import numpy as np

import poolrs
from poolrs import theory
from poolrs.simulation import D2, D3
from report import run_sections, table


def estimates(model, point, runs, n, size, design, **options):
    rng = np.random.default_rng([n, size])
    studies = (
        poolrs.pool(*model.sample(n, rng=rng), size=size, design=design, rng=rng)
        for _ in range(runs)
    )
    return np.array([poolrs.fit(data, **options).predict(point) for data in studies])


def bias_as_n_grows():
    cells = [
        ("random", "average"),
        ("random", "marginal"),
        ("random", "backfit"),
        ("homogeneous", "marginal"),
        ("homogeneous", "average"),
    ]

    def row(n):
        options = {"bandwidth": 1.5 * n**-0.2, "runs": 600_000 // n + 10, "n": n, "size": 3}
        return [
            f"{n:,}",
            *(
                f"{estimates(D3, 0.8, design=design, method=method, **options).mean() - 0.8**3:.3f}"
                for design, method in cells
            ),
        ]

    limits = [
        "Limit in theory",
        *(
            ""
            if method == "backfit"
            else f"{theory.bias(D3, 0.8, method=method, design=design, size=3, bandwidth=1e-9):.3f}"
            for design, method in cells
        ),
    ]
    table(
        "Bias at x = 0.8 under D3, pools of 3, h = 1.5 N^(-1/5)",
        ["N", *(f"{design}: {method}" for design, method in cells)],
        [*map(row, (600, 6000, 60_000)), limits],
    )


def variance_as_pools_grow():
    cells = [
        ("random", "product"),
        ("random", "marginal"),
        ("homogeneous", "average"),
        ("homogeneous", "product"),
    ]
    options = {"n": 12_000, "bandwidth": 0.4}
    unpooled = estimates(
        D2, 1.5, 400, size=1, design="random", method="individual", **options
    ).var()

    def cell(size, design, method):
        found = estimates(D2, 1.5, 400, size=size, design=design, method=method, **options)
        expected = theory.variance(D2, 1.5, size=size, design=design, method=method, **options)
        undefined = f", {np.isnan(found).mean():.0%} undefined" if np.isnan(found).any() else ""
        return f"{np.nanvar(found) / unpooled:,.1f} ({expected / unpooled:,.1f}){undefined}"

    rows = ([size, *(cell(size, *each) for each in cells)] for size in range(2, 7))
    table(
        "Variance at x = 1.5 under D2 over the unpooled one (and in theory), N = 12,000, h = 0.4",
        ["Pool size", *(f"{design}: {method}" for design, method in cells)],
        rows,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(bias_as_n_grows, variance_as_pools_grow)
