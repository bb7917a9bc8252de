"""The table of infection rates, and the check on the pools' sizes.

    python benches/rates.py [published] [coverage]

They need ../shared/field.
"""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import poolrs
from report import duration, run_sections, seconds, table, verdict

FIELD = Path(__file__).parents[2] / "shared" / "field"
TRAPS = FIELD / "fort-collins.csv.gz"
GROUPS = ["zone", "year", "week", "spp"]
LIMITS = ["estimate", "low", "high"]

warnings.simplefilter("ignore", poolrs.SparseDataWarning)


def published():
    """Fort Collins's groups, against what the CDC's PooledInfRate gives for them."""
    call = partial(poolrs.prevalence, TRAPS, result="test_code", size="total", by=GROUPS)
    theirs = pd.read_csv(FIELD / "fort-collins-rates.csv").set_index(GROUPS)
    ours = call().to_frame().set_index(GROUPS)
    is_whole, ours = len(ours) == len(theirs), ours.reindex(theirs.index)[list(theirs)]
    theirs = theirs.mask(theirs < 1e-15, 0)  # one lower limit of zero was computed as 3e-17
    agrees = np.isclose(ours, theirs, rtol=1e-3, atol=0).all(axis=1)
    worst, time = (ours / theirs - 1).abs().max().max(), seconds(call, 10)
    rows = [
        (
            "Rows within 0.1%",
            f"{agrees.sum():,} of {len(theirs):,}",
            verdict(is_whole and agrees.all()),
        ),
        ("Largest difference", f"{worst:.5%}", ""),
        ("Time, with the reading (under 0.2 s)", duration(time), verdict(time < 0.2)),
    ]
    table("Fort Collins against PooledInfRate", ["Measure", "Result", "Target"], rows)


def coverage():
    """Fort Collins's own pools in each of its groups, with results drawn at a known prevalence."""
    traps = pd.read_csv(TRAPS).query("total > 0")
    draws = pd.concat([traps[[*GROUPS, "total"]].assign(draw=draw) for draw in range(4)])
    draws = {"group": draws.groupby([*GROUPS, "draw"]).ngroup(), "total": draws.total}
    rng = np.random.default_rng(1)

    def row(sensitivity, specificity, rate):
        holds = 1 - (1 - rate) ** draws["total"]
        chances = sensitivity * holds + (1 - specificity) * (1 - holds)
        data, cells = draws | {"y": 1 * (rng.random(len(holds)) < chances)}, []
        for method in ("firth", "mle"):
            found = poolrs.prevalence(
                data,
                result="y",
                size="total",
                by="group",
                method=method,
                sensitivity=sensitivity,
                specificity=specificity,
            )
            covers = np.mean((found["low"] <= rate) & (rate <= found["high"]))
            cells += [f"{covers:.1%}", f"{np.nanmean(found['estimate']) / rate:.2f}"]
        return sensitivity, specificity, f"{1000 * rate:g}", *cells

    table(
        "Coverage of 95% intervals, and the mean estimate over the truth",
        ["Sensitivity", "Specificity", "Per 1,000", "firth", "Mean", "mle", "Mean"],
        (
            row(*test, rate)
            for test in ((1, 1), (0.9, 1), (0.95, 0.99))
            for rate in (0.0005, 0.002, 0.01, 0.03)
        ),
    )


if __name__ == "__main__":
    run_sections(published, coverage)
