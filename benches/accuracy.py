"""The default's error beside the paper's estimators and R's mgcv.

Run `python benches/accuracy.py`, or add `tuning` for the models that the rule was tuned on.
mgcv's curves are kept in benches/output, since they take ten minutes to make.
"""

import sys
import warnings

import numpy as np

import peers
import poolrs
from cases import CELLS, HARD, PAPER, TUNING, median_error, studies
from report import exit_if_missed, geometric_mean, table, verdict

PAPER_METHODS = ("average", "product", "marginal")


def error_of(model, runs, **options):
    return median_error(
        model, runs, [poolrs.fit(data, **options).predict(points) for data, points in runs]
    )


def main(tuning):
    warnings.simplefilter("ignore")
    to_mgcv, to_paper = {}, {}
    for name, model in (TUNING if tuning else PAPER | HARD).items():
        for design, size in CELLS:
            runs = list(studies(model, design, size, 80 if tuning else 200))
            ours = error_of(model, runs)
            to_mgcv.setdefault(name, []).append(
                ours / median_error(model, runs, peers.mgcv(runs, cache=True)[1])
            )
            if name in PAPER:
                best = min(error_of(model, runs, method=method) for method in PAPER_METHODS)
                to_paper.setdefault(name, []).append(best / ours)

    header = ["Model", *(f"{design} {size}" for design, size in CELLS)]
    for title, ratios in (("The paper's best / default", to_paper), ("Default / mgcv", to_mgcv)):
        table(
            title,
            header,
            ([name, *(f"{ratio:.2f}" for ratio in row)] for name, row in ratios.items()),
        )
    print()
    if to_paper:
        random, homogeneous = (
            part.min() for part in np.hsplit(np.array(list(to_paper.values())), 2)
        )
        print(f"Least gain on random pools: {random:.2f} (at least 3: {verdict(random >= 3)})")
        print(
            f"Least gain on homogeneous pools: {homogeneous:.2f} (at least 1: "
            f"{verdict(homogeneous >= 1)})"
        )
    ratios = np.array(list(to_mgcv.values()))
    mean = geometric_mean(ratios)
    print(f"Geometric mean to mgcv: {mean:.3f} (at most 0.9: {verdict(mean <= 0.9)})")
    print(f"Worst cell to mgcv: {ratios.max():.3f} (at most 1.25: {verdict(ratios.max() <= 1.25)})")


if __name__ == "__main__":
    main("tuning" in sys.argv[1:])
    exit_if_missed()
