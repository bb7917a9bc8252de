"""How often the 95% intervals and bands hold the true curve.

An argument sets the number of runs in each cell, which is 1,000 by default.
"""

import sys
import warnings

import joblib
import numpy as np

import poolrs
from cases import CELLS, HARD, PAPER, studies
from report import exit_if_missed, table, verdict

MODELS = [*PAPER.values(), HARD["skewed noise"], HARD["growing noise"]]
PREFERRED = {"random": "marginal", "homogeneous": "average"}


def measure(model, design, size, method, runs):
    """Pointwise and band coverage in percent, and their median widths. NaN limits miss."""
    warnings.simplefilter("ignore")
    rows = []
    for data, points in studies(model, design, size, runs):
        fit, truth = poolrs.fit(data, method=method, n_jobs=1), model.curve(points)
        pointwise, band = (fit.interval(points, simultaneous=both) for both in (False, True))
        holds = [(limits.low <= truth) & (truth <= limits.high) for limits in (pointwise, band)]
        widths = [np.nanmedian(limits.high - limits.low) for limits in (pointwise, band)]
        rows.append([100 * holds[0].mean(), 100 * holds[1].all(), *widths])
    return [*np.mean(rows, axis=0)[:2], *np.median(rows, axis=0)[2:]]


def main(runs):
    cells = [(model, design, size) for model in MODELS for design, size in CELLS]
    jobs = [(*cell, method, runs) for cell in cells for method in ("backfit", PREFERRED[cell[1]])]
    results = np.array(joblib.Parallel(-1)(joblib.delayed(measure)(*job) for job in jobs))
    columns = ["pointwise %", "band %", "width", "band width"]
    table(
        f"Coverage at 95%, {runs:,} runs a cell",
        [
            "Model",
            "Pools",
            *(f"{who}: {column}" for who in ("Default", "Paper's") for column in columns),
        ],
        (
            [
                model.name,
                f"{design} {size}",
                *(f"{value:.{1 if place % 4 < 2 else 2}f}" for place, value in enumerate(row)),
            ]
            for (model, design, size), row in zip(
                cells, results.reshape(len(cells), -1), strict=True
            )
        ),
    )
    low, high, band = results[:, 0].min(), results[:, 0].max(), results[:, 1].min()
    print(f"\nPointwise: {low:.1f} to {high:.1f} (92 to 98: {verdict(low >= 92 and high <= 98)})")
    print(f"Lowest band: {band:.1f} (at least 90: {verdict(band >= 90)})")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
    exit_if_missed()
