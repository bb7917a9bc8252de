"""How time and memory grow with the number of people, and how near the hardware the sweep is."""

import timeit
import warnings
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import poolrs
from checks import check_fit
from report import arrays_for, duration, peak_bytes, run_sections, seconds, seconds_in_turn, table
from speed_search import BANDWIDTHS, METHODS, PAPER_METHODS, fit_raw, score_forty

# For each person and bandwidth, counted from the code for `individual` at degree 1: 50 operations
# find the window's edges, and 40 each keep the running sums, apply the kernel, and solve and score.
# The limit is the instructions that move sums into vector lanes and check indices, not either peak.
# The sweep also fuses no multiplications, so that every instruction set gives the same bits.
OPERATIONS, BYTES = 170, 80


def awkward(n):
    """Skewed, with a gap, and with half of the people on a coarse grid."""
    rng = np.random.default_rng(1)
    x = rng.lognormal(0, 0.7, n)
    x += 0.5 * (x > 1.5)
    return np.where(rng.random(n) < 0.5, x.round(1), x)


SETTINGS = {
    "Plain": {},
    "Gaussian": {"kernel": "gaussian"},
    "Pools of 8": {"size": 8},
    "Degree 3": {"degree": 3},
    "Tricube": {"kernel": "tricube"},
    "Skew, gap, ties": {"x": awkward},
}


def whole_fit(setting, method, n):
    """A call that goes from raw arrays to a fit with its search."""
    options = dict(SETTINGS[setting])
    x = options.pop("x", lambda _: None)(n)
    arrays = arrays_for(method, n, options.pop("size", 2), x=x)
    return partial(fit_raw, arrays, method=method, **options)


def tenfold(small, large):
    """The time of the large call, and its ratio to the small one, which is timed in runs of ten."""
    ten, time = seconds_in_turn([partial(timeit.timeit, small, number=10), large], 3)
    return time, 10 * time / ten


def bytes_each(setup, work):
    return peak_bytes(f"import speed_growth, speed_search; {setup}", work) // 10**6


def settings():
    warnings.simplefilter("ignore")

    def row(setting, method):
        small, large, huge = (whole_fit(setting, method, 10**power) for power in (5, 6, 7))
        check_fit(small())
        check_fit(large())
        time, ratio = tenfold(small, large)
        memory = bytes_each(
            f"fit = speed_growth.whole_fit({setting!r}, {method!r}, 10**6)", "fit()"
        )
        return [
            setting,
            method,
            duration(time),
            f"{ratio:.1f}",
            f"{seconds(huge, 1) / time:.1f}",
            memory,
        ]

    table(
        "A whole fit with its search",
        [
            "Setting",
            "Method",
            "A million",
            "Ratio to 100,000",
            "Ratio of ten million",
            "Bytes a person",
        ],
        (
            row(setting, method)
            for setting in SETTINGS
            for method in METHODS
            if (setting, method) != ("Pools of 8", "individual")
        ),
    )


def forty_bandwidths():
    def row(method):
        time, ratio = tenfold(
            *(partial(score_forty, arrays_for(method, n), method) for n in (10**5, 10**6))
        )
        memory = bytes_each(
            f"arrays = report.arrays_for({method!r}, 10**6)",
            f"speed_search.score_forty(arrays, {method!r})",
        )
        return [method, duration(time), f"{ratio:.1f}", memory]

    table(
        "Forty bandwidths",
        ["Method", "A million", "Ratio to 100,000", "Bytes a person"],
        map(row, PAPER_METHODS),
    )


def ill_conditioned():
    """Windows whose normal equations are doubted, at as many points as there are people."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(2)
    cases = {
        "Two tight clusters": (
            lambda n: rng.normal(rng.integers(0, 2, n), 0.001),
            {"degree": 2, "bandwidth": 1.3},
        ),
        "An outlier in the window": (
            lambda n: np.r_[rng.uniform(0, 1, n - 1), 1e4 * (n / 10**4) ** 0.5],
            {"degree": 2, "bandwidth": 1e5},
        ),
        "A gap of 25 Gaussian bandwidths": (
            lambda n: rng.uniform(0, 0.25, n) + 0.75 * rng.integers(0, 2, n),
            {"kernel": "gaussian", "bandwidth": 0.02},
        ),
    }

    def call(method, covariate, options, n):
        fit = partial(fit_raw, arrays_for(method, n, x=covariate(n)), method=method, **options)
        check_fit(fit())
        return lambda: fit().predict(np.linspace(0.001, 0.999, n))

    def cell(*case):
        time, ratio = tenfold(call(*case, 10**4), call(*case, 10**5))
        return f"{duration(time)} ({ratio:.1f})"

    rows = (
        [name, *(cell(method, *case) for method in PAPER_METHODS)] for name, case in cases.items()
    )
    table(
        "Ill-conditioned fits to 100,000 people (and the ratio to 10,000)",
        ["Case", *PAPER_METHODS],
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
    run_sections(settings, forty_bandwidths, ill_conditioned, hardware)
