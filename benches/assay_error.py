"""How well assay_cv="estimate" recovers a 15% error, from pools of 8 beside single specimens."""

import numpy as np
import pandas as pd

import poolrs
from report import exit_if_missed, in_parallel, table, verdict

CV, RUNS = 0.15, 200


def one_study(seed, n_pools, spread):
    rng = np.random.default_rng(seed)
    pool = np.repeat(np.arange(2 * n_pools), np.resize([1, 8], 2 * n_pools))
    age, variance = rng.uniform(20, 80, len(pool)), np.log1p(CV**2)
    own = np.exp(np.sin(age / 30)) * rng.lognormal(-(spread**2) / 2, spread, len(pool))
    errors = rng.lognormal(-variance / 2, np.sqrt(variance), 2 * n_pools)
    study = {
        "age": age,
        "pool": pool,
        "z": (np.bincount(pool, own) / np.bincount(pool) * errors)[pool],
    }
    fit = poolrs.gam("z ~ s(age)", pd.DataFrame(study), pool="pool", assay_cv="estimate", n_jobs=1)
    limits = fit.interval({"age": 50}, statistic="p95")
    truth = np.exp(np.sin(50 / 30) + 1.644854 * spread - spread**2 / 2)
    cv = fit.assay_cv
    return cv.estimate, cv.low <= CV <= cv.high, bool(limits.low < truth < limits.high)


def rows():
    for n_pools, spread in [(100, 0.5), (300, 0.3), (300, 0.5), (300, 0.8), (1000, 0.8)]:
        cells = [(seed, n_pools, spread) for seed in range(RUNS)]
        estimates, holds, holds_percentile = in_parallel(one_study, cells).T
        yield (
            n_pools,
            f"{np.exp(spread):.2f}",
            f"{estimates.mean():.1%} ± {estimates.std():.1%}",
            f"{holds.mean():.0%}",
            f"{holds_percentile.mean():.0%}",
            verdict(abs(estimates.mean() / CV - 1) < 0.2),
        )


if __name__ == "__main__":
    header = ["Pools, and as many singles", "People's geometric SD", "Estimate", "Its coverage"]
    table("A 15% assay error", [*header, "The 95th percentile's", "Within a fifth"], rows())
    exit_if_missed()
