"""What is done with a fit: the bootstrap, intervals and scoring."""

import timeit
import warnings
from pathlib import Path

import numpy as np

import peers
import poolrs
from checks import check_fit
from report import arrays_for, duration, on_all_and_one, peak_bytes, run_sections, seconds, table

PFHXS = Path(__file__).parents[2] / "shared" / "nhanes" / "pfhxs.csv"


def bootstrap():
    if not PFHXS.exists():
        print("\nThe bootstrap is not timed, since ../shared/nhanes/pfhxs.csv is absent.")
        return
    warnings.simplefilter("ignore", poolrs.SparseDataWarning)
    people = poolrs.read_table(PFHXS, covariate="age", response="pfhxs")
    x, y, ages = people.x.copy(), people.z.copy(), np.linspace(12, 80, 100)
    rival = seconds(lambda: peers.fastlpr_search(x, y), 3)

    def row(method):
        design = "homogeneous" if method == "average" else "random"
        data = people if method == "individual" else poolrs.pool(x, y, size=2, design=design, rng=1)
        fit = check_fit(poolrs.fit(data, method=method))
        ours, single = on_all_and_one(lambda n_jobs: fit.bootstrap(ages, rng=1, n_jobs=n_jobs), 20)
        return [
            method,
            duration(ours),
            duration(single),
            f"{single / ours:.2f}",
            f"{ours / rival:.2f}",
        ]

    header = [
        "Method",
        "All cores",
        "One thread",
        "Gain from threads",
        f"fastlpr searches ({duration(rival)})",
    ]
    table(
        "500 resamples of PFHxS in pairs, on 100 points",
        header,
        map(row, ("individual", "average", "product", "marginal", "backfit")),
    )
    setup = "fit = poolrs.fit(poolrs.PooledData(*report.raw_arrays(200)[:3]), method='marginal')"
    extra = {
        count: peak_bytes(setup, f"fit.bootstrap(n_resamples={count})") - 8 * 102 * count
        for count in (5000, 50_000)
    }
    table(
        "Memory beyond the bootstrap's result",
        ["Resamples", "MB"],
        ([f"{count:,}", f"{size / 1e6:.1f}"] for count, size in extra.items()),
    )


def intervals():
    def row(method):
        fits = (
            poolrs.fit(poolrs.PooledData(*arrays_for(method, n)), method=method, bandwidth=0.3)
            for n in (10**4, 10**5, 10**6)
        )
        return [method, *(duration(seconds(fit.interval, 1)) for fit in fits)]

    table(
        "An interval on 101 points",
        ["Method", "N = 10,000", "100,000", "A million"],
        map(row, ("average", "backfit")),
    )


def scoring():
    fit = check_fit(poolrs.fit(poolrs.PooledData(*arrays_for("backfit", 100_000))))
    single = poolrs.fit(fit.data, degree=fit.degree, bandwidth=fit.bandwidth, n_jobs=1)
    x, knots = np.random.default_rng(0).uniform(-1.99, 1.99, 10**7), np.linspace(-1.99, 1.99, 4097)
    scorer, values, million = fit.scorer(), fit.predict(knots), x[: 10**6]
    assert np.abs(scorer(million) - fit.predict(million)).max() <= scorer.max_error

    def per_call(call):
        return min(timeit.repeat(call, number=20_000, repeat=5)) / 20_000

    def row(work, ours, alone, rival_name, rival):
        return [
            work,
            duration(ours),
            duration(alone),
            f"{rival_name}: {duration(rival)}",
            f"{ours / rival:.3g}",
        ]

    many = [seconds(lambda s=each: s(x)) for each in (scorer, single.scorer())]
    one = per_call(lambda: scorer(0.3))
    exact = [seconds(lambda f=each: f.predict(million)) for each in (fit, single)]
    rows = [
        row(
            "Scorer, 10 million values",
            *many,
            "`numpy.interp`",
            seconds(lambda: np.interp(x, knots, values), 2),
        ),
        row("Scorer, 10 million values", *many, "copying", seconds(x.copy)),
        row(
            "Scorer, one value",
            one,
            one,
            "`numpy.interp`",
            per_call(lambda: np.interp(0.3, knots, values)),
        ),
        row("`predict`, a million values", *exact, "`numpy.argsort`", seconds(million.argsort)),
    ]
    table(
        "Scoring unsorted values, from a default fit to 100,000 people",
        ["Work", "All cores", "One thread", "Beside", "Ratio of times"],
        rows,
    )


if __name__ == "__main__":
    run_sections(bootstrap, intervals, scoring)
