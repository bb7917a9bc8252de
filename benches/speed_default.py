"""Speed targets for `fit`'s default. Name some of the functions at the bottom to run only those."""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import peers
import poolrs
from release import beside_release
from report import duration, run_sections, seconds, seconds_in_turn, table, verdict

TESTS = str(Path(__file__).parents[1] / "tests")

CURVES = {
    "sin(2x)": (lambda rng, n: rng.uniform(-2, 2, n), lambda x: np.sin(2 * x), 0.5),
    "Sharp peak": (
        lambda rng, n: rng.uniform(-2, 2, n),
        lambda x: 0.5 * x + 2 * np.exp(-16 * x**2),
        0.4,
    ),
    "Kink": (lambda rng, n: rng.uniform(-2, 2, n), np.abs, 0.3),
    "Gamma x": (lambda rng, n: rng.gamma(2, size=n), lambda x: 3 * x / (1 + x), 0.5),
    "Log-normal x": (lambda rng, n: rng.lognormal(0, 0.8, n), lambda x: 2 * np.log1p(x), 0.5),
    "Whole-year ages": (lambda rng, n: rng.integers(12, 81, n), lambda x: np.sin(x / 10), 1.0),
}


def curve_study(curve, n, size, seed=0):
    covariate, mean, noise = CURVES[curve]
    rng = np.random.default_rng(seed)
    x = covariate(rng, n).astype(float)
    return poolrs.pool(x, mean(x) + rng.normal(0, noise, n), size=size, design="random", rng=rng)


def surface_study(curve, n, tied=(), seed=0):
    """Pairs, with a second covariate that does not matter. `tied` lists the rounded covariates."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, (n, 2))
    for axis, values in tied:
        x[:, axis] = np.floor((x[:, axis] + 2) / 4 * values) * 4 / values - 2
    _, mean, noise = CURVES[curve]
    y = mean(x[:, 0]) + rng.normal(0, noise, n)
    return poolrs.PooledData(x, y.reshape(-1, 2).mean(axis=1).repeat(2), np.arange(n) // 2)


def fitting(data, **options):
    """A call that goes from raw arrays to a fit with its search."""
    return lambda: poolrs.fit(poolrs.PooledData(data.x, data.z, data.pools), **options)


def resampling(curve, n, size):
    fit = poolrs.fit(curve_study(curve, n, size))
    return partial(fit.bootstrap, n_resamples=1000, rng=1, progress=False)


def resamples():
    def row(curve, n, size):
        earlier, now = beside_release(resampling, curve, n, size, turns=1)
        times = f"{earlier / now:.1f}: {verdict(earlier >= 4 * now)}"
        return [curve, f"{n:,}", size, duration(earlier), duration(now), times]

    cases = [
        ("sin(2x)", 1904, 2),
        ("Sharp peak", 1904, 2),
        ("Gamma x", 1904, 8),
        ("Log-normal x", 600, 4),
        ("sin(2x)", 20_000, 4),
    ]
    table(
        "1,000 resamples",
        ["Curve", "People", "Pools of", "8919a5a", "Now", "Times as fast (at least 4)"],
        (row(*case) for case in cases),
    )


def accuracy():
    """Resamples of 100 awkward studies, drawn at random, beside an exact fit to each resample."""
    sys.path.insert(0, TESTS)
    from hard_resamples import NOISES, hard_study, resample_errors

    def errors(seed):
        rng = np.random.default_rng([1, seed])

        def one_of(*choices):
            return choices[rng.integers(len(choices))]

        study = hard_study(
            one_of("uniform", "normal", "skewed", "tied", "gaps", "tails"),
            one_of((2,), (4,), (8,), (1, 2, 3, 12), (25,)),
            one_of(*NOISES),
            n=one_of(400, 1500, 5000),
            design=one_of("random", "random", "homogeneous"),
            amounts=one_of(False, False, True),
            terms=one_of(False, False, True),
            seed=seed,
        )
        kernel = one_of("epanechnikov", "epanechnikov", "triangular", "tricube")
        options = {"degree": one_of(0, 1, 2, 2, 3, 3, 5), "bandwidth": one_of(0.25, 0.6, 1.5, 6.0)}
        try:
            found = resample_errors(study, kernel=kernel, **options)
        except poolrs.PoolrsError:  # the study or a copy does not determine the fit
            return None
        return np.sqrt(np.mean(found**2)), found.max()

    found = np.array([each for each in map(errors, range(100)) if each]).T
    table(
        f"Errors of resamples, in standard errors, in {found.shape[1]} studies",
        ["Error", "Median study", "Worst study", "Most allowed"],
        (
            [name, f"{np.median(own):.1g}", f"{own.max():.2g}: {verdict(own.max() < most)}", most]
            for name, own, most in zip(
                ["Root mean square", "Largest"], found, [0.01, 0.1], strict=True
            )
        ),
    )


def tenfold(name, studies, most, **options):
    """The mean time of small and of large studies. Several even out the bandwidths they choose."""
    times = [seconds_in_turn([fitting(each, **options) for each in pair], 2) for pair in studies]
    small, large = np.mean(times, axis=0)
    met = verdict(large <= most * small)
    return [name, duration(small), duration(large), f"{large / small:.1f}: {met}"]


def skewed():
    def row(curve):
        sizes = (50_000, 500_000)
        return tenfold(curve, ([curve_study(curve, n, 8, s) for n in sizes] for s in range(3)), 13)

    table(
        "Skewed x, in pools of 8",
        ["Curve", "50,000 people", "500,000", "Ratio (at most 13)"],
        map(row, ["Gamma x", "Log-normal x"]),
    )


def surfaces():
    def row(name, curve, tied=(), **options):
        studies = ([surface_study(curve, n, tied, s) for n in (2000, 20_000)] for s in range(2))
        return tenfold(name, studies, 14, **options)

    table(
        "Two covariates",
        ["Surface", "2,000 people", "20,000", "Ratio (at most 14)"],
        [
            row("Kink", "Kink"),
            row("Sharp peak", "Sharp peak"),
            row("Sharp peak, whole numbers", "Sharp peak", [(0, 70), (1, 30)]),
            row("Sharp peak, second covariate 0 or 1", "Sharp peak", [(1, 2)]),
            row("Sharp peak, Gaussian kernel", "Sharp peak", kernel="gaussian"),
        ],
    )
    large = seconds(fitting(surface_study("Sharp peak", 90_000, [(0, 70), (1, 30)])), 1)
    print(f"\n90,000 people with whole numbers: {duration(large)}")


def hard_curves():
    def row(curve, n, size):
        studies = [curve_study(curve, n, size, seed) for seed in range(5)]
        ours = np.mean([seconds(fitting(data), 3) for data in studies])
        theirs = np.mean(peers.mgcv([(data, data.x[:2]) for data in studies[:1] + studies])[0][1:])
        return [curve, f"{n:,}", size, duration(ours), duration(theirs), f"{theirs / ours:.1f}"]

    table(
        "Choosing the bandwidth and fitting, as the mean of five studies",
        ["Curve", "People", "Pools of", "Default", "mgcv", "Times as fast"],
        (row(curve, n, 2) for n in (600, 2000, 20_000) for curve in list(CURVES)[:4]),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(resamples, accuracy, skewed, surfaces, hard_curves)
