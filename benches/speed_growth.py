"""How time and memory grow with the number of people, and how near the hardware the sweep is."""

import warnings
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import poolrs
from checks import check_fit
from report import arrays_for, duration, peak_bytes, run_sections, seconds, table
from speed_search import BANDWIDTHS, PAPER_METHODS, score_forty

METHODS = (*PAPER_METHODS, "backfit")
# Counted from the code, for `individual` at degree 1. docs/performance.md has the parts.
OPERATIONS, BYTES = 190, 100


def fit_seconds(method, n, size=2, x=None, **options):
    """From raw arrays to a fit with its search."""
    arrays, fits = arrays_for(method, n, size, x=x), []

    def fit():
        fits[:] = [poolrs.fit(poolrs.PooledData(*arrays), method=method, **options)]

    time = seconds(fit, 2 if n < 10**6 else 1)
    if n < 10**6:
        check_fit(fits[0])
    return time


def up_to_ten_million():
    def row(method):
        times = [fit_seconds(method, 10**power) for power in (5, 6, 7)]
        memory = peak_bytes(
            f"arrays = report.arrays_for({method!r}, 10**6)",
            f"poolrs.fit(poolrs.PooledData(*arrays), method={method!r})",
        )
        return [
            method,
            *map(duration, times),
            *(f"{ratio:.1f}" for ratio in np.divide(times[1:], times[:-1])),
            memory // 10**6,
        ]

    table(
        "A whole fit",
        [
            "Method",
            "100,000",
            "A million",
            "Ten million",
            "First ratio",
            "Second ratio",
            "Bytes a person",
        ],
        map(row, METHODS),
    )


def forty_bandwidths():
    def row(method):
        small, large = (
            seconds(partial(score_forty, arrays_for(method, n), method), 2) for n in (10**5, 10**6)
        )
        setup = (
            f"arrays = report.arrays_for({method!r}, 10**6); from speed_search import score_forty"
        )
        memory = peak_bytes(setup, f"score_forty(arrays, {method!r})")
        return [method, duration(large), f"{large / small:.1f}", memory // 10**6]

    table(
        "Forty bandwidths on a million people",
        ["Method", "Time", "Ratio to 100,000", "Bytes a person"],
        map(row, PAPER_METHODS),
    )


def awkward(n):
    """Skewed, with a gap, and with half of the people on a coarse grid."""
    rng = np.random.default_rng(1)
    x = rng.lognormal(0, 0.7, n)
    x += 0.5 * (x > 1.5)
    return np.where(rng.random(n) < 0.5, x.round(1), x)


def other_settings():
    warnings.simplefilter("ignore")
    settings = {
        "Epanechnikov": lambda n: {},
        "Gaussian": lambda n: {"kernel": "gaussian"},
        "Pools of 8": lambda n: {"size": 8},
        "Degree 3": lambda n: {"degree": 3},
        "Tricube": lambda n: {"kernel": "tricube"},
        "Skew, gap, ties": lambda n: {"x": awkward(n)},
    }

    def cell(method, options):
        small, large = (fit_seconds(method, n, **options(n)) for n in (10**5, 10**6))
        return f"{duration(large)} ({large / small:.1f})"

    rows = (
        [name, *(cell(method, options) for method in METHODS[1:])]
        for name, options in settings.items()
    )
    table(
        "A whole fit to a million people (and its ratio to 100,000)",
        ["Setting", *METHODS[1:]],
        rows,
    )


def hardware():
    data = poolrs.PooledData(*arrays_for("individual", 10**6))
    each = seconds(
        lambda: poolrs.cross_validate(data, BANDWIDTHS, method="individual", n_jobs=1), 1
    ) / (40 * 0.95e6)
    matrix, source, target = np.ones((1500, 1500)), np.ones(2 * 10**7), np.ones(2 * 10**7)
    with threadpool_limits(1):
        arithmetic = 2 * 1500**3 / seconds(lambda: matrix @ matrix, 3)
    memory = 2 * source.nbytes / seconds(lambda: np.copyto(target, source), 3)
    table(
        f"One thread, at {duration(each)} for each person and bandwidth",
        ["", "Each", "Billions a second", "Peak", "Share of peak"],
        (
            [
                name,
                count,
                f"{count / each / 1e9:.1f}",
                f"{peak / 1e9:.1f}",
                f"{count / each / peak:.0%}",
            ]
            for name, count, peak in (
                ("Operations", OPERATIONS, arithmetic),
                ("Bytes", BYTES, memory),
            )
        ),
    )


if __name__ == "__main__":
    run_sections(forty_bandwidths, up_to_ten_million, other_settings, hardware)
