"""`gam`'s error beside that of R's mgcv, and its fits to really pooled serum.

Name some of the functions at the bottom to run only those. mgcv's curves are kept in
benches/output, since they take twenty minutes to make. So are the figures.
"""

import itertools
import warnings

import numpy as np
import pandas as pd

import cases
import peers
import poolrs
import populations
import serum
from report import geometric_mean, in_parallel, run_sections, seconds, table, verdict

PEERS = populations.SHARED / "peers"
SCORES = ("squared error", "relative", "interval score")


def gam_limits(data, at):
    return populations.gam(data).interval({"x": at})


def fit_limits(data, at):
    return poolrs.fit(data, n_jobs=1).interval(at)


def population_cell(population, design, count):
    """`populations.scores` of `gam`, of `fit`, and of each of mgcv's families."""
    runs = list(populations.studies(population, design, count))
    ours = [
        [(each.estimate, each.low, each.high) for each in itertools.starmap(way, runs)]
        for way in (gam_limits, fit_limits)
    ]
    theirs = [peers.mgcv_fits(runs, *family, cache=True)[1] for family in peers.MGCV_FAMILIES]
    return [
        populations.scores(each, populations.truths(population, runs)) for each in ours + theirs
    ]


def population_ratios(title, listed, count, released):
    """Print each score over that of mgcv's best family, for that row and that score.

    `released` has the geometric means of release 8919a5a, which may not be passed by over 3%.
    """
    cells = [(name, design) for name in listed for design in populations.DESIGNS]
    found = in_parallel(population_cell, [(listed[name], design, count) for name, design in cells])
    scores, coverage = found[:, :, :3], 100 * found[:, :, 3]
    ratios = (scores[:, :2] / scores[:, 2:].min(axis=1, keepdims=True)).reshape(-1, 6)
    best, means = scores[:, 2:, 2].argmin(axis=1), geometric_mean(ratios, axis=0)
    held = np.column_stack([coverage[:, :2], coverage[np.arange(len(cells)), 2 + best]])
    columns = [f"{who}: {how}" for who in ("gam", "fit") for how in SCORES]
    labels = [
        (*cell, " ".join(peers.MGCV_FAMILIES[at])) for cell, at in zip(cells, best, strict=True)
    ]
    rows = [*zip(labels, ratios, held, strict=True), (("All", "", ""), means, held.mean(axis=0))]
    table(
        f"{title}: scores over those of mgcv's best family, {count} studies a cell",
        ["Analyte", "Pools", "mgcv's best intervals", *columns, "Coverage: gam, fit, mgcv"],
        (
            [*label, *(f"{ratio:.3f}" for ratio in row), ", ".join(f"{each:.0f}" for each in own)]
            for label, row, own in rows
        ),
    )
    print()
    for column, mean, before in zip(columns, means, released, strict=True):
        bar = 1.03 * before
        print(f"{column}: {mean:.3f} (at most {bar:.3f}: {verdict(mean <= bar)})")


def held_out_analytes():
    released = 0.873, 0.851, 0.877, 1.046, 1.035, 0.935
    population_ratios("Nothing was tuned on these", populations.HELD_OUT, 50, released)


def tuning_analytes():
    released = 0.875, 0.710, 0.976, 1.132, 1.127, 0.936
    population_ratios("gam was tuned on these", populations.REPORTED, 50, released)
    released = 0.816, 0.690, 0.945, 1.093, 1.185, 1.070
    population_ratios("Variations on those", populations.OTHERS, 20, released)


def hard_models():
    ratios = {}
    for name, model in cases.HARD.items():
        for design, size in cases.CELLS:
            runs = list(cases.studies(model, design, size, 200))
            fitted = [populations.gam(data, "gaussian").predict({"x": at}) for data, at in runs]
            both = np.array(fitted), peers.mgcv(runs, cache=True)[1]
            ours, theirs = (cases.median_error(model, runs, curves) for curves in both)
            ratios.setdefault(name, []).append(ours / theirs)
    table(
        "gaussian: median error over mgcv's, 200 studies a cell",
        ["Model", *(f"{design} {size}" for design, size in cases.CELLS)],
        ([name, *(f"{ratio:.2f}" for ratio in row)] for name, row in ratios.items()),
    )
    mean, worst = geometric_mean(list(ratios.values())), np.max(list(ratios.values()))
    print(f"\nGeometric mean: {mean:.3f} (at most 0.88: {verdict(mean <= 0.88)})")
    print(f"Worst cell: {worst:.3f} (at most 1.15: {verdict(worst <= 1.15)})")


def varying_study(design):
    """The error and the time of `gam`, and then of mgcv."""
    frame = pd.read_csv(PEERS / f"vcm-{design}.csv").sort_values("poolID", kind="stable")
    u = np.linspace(-1.5, 1.5, 101)
    truth = np.array([u**3 / 8, np.sin(np.pi * u / 2), u * (1 - u) / 4, np.exp(-(u**2))])

    def fit():
        formula = "Z ~ s(U) + s(U, by=X2) + s(U, by=X3) + s(U, by=X4)"
        return poolrs.gam(formula, frame, pool="poolID", volume="W", family="gaussian")

    zero, fitted = {"U": u, "X2": 0, "X3": 0, "X4": 0}, fit()
    slopes = [fitted.contrast({**zero, name: 1}, zero).estimate for name in ("X2", "X3", "X4")]
    ours = np.array([fitted.predict(zero), *slopes])
    shares = frame.W / frame.groupby("poolID").W.transform("sum")
    given = [frame.Z, frame.U, *(shares * frame[f"X{k}"] for k in range(1, 5)), u]
    returned = peers.run_r("vcm.R", np.concatenate(given), frame.poolID.nunique(), 8, len(u))
    errors = [np.mean((curves.ravel() - truth.ravel()) ** 2) for curves in (ours, returned[1:])]
    return errors[0], seconds(fit, 9), errors[1], returned[0]


def varying_coefficients():
    found = {design: varying_study(design) for design in populations.DESIGNS}
    table(
        "Four varying coefficients, 500 pools of 8",
        ["Pools", "gam: error", "gam: seconds", "mgcv: error", "mgcv: seconds"],
        ([design, *(f"{value:.3g}" for value in row)] for design, row in found.items()),
    )
    error, time, their_error, their_time = np.sum(list(found.values()), axis=0)
    print(f"\nError: {error / their_error:.2f} (at most 1: {verdict(error <= their_error)})")
    print(f"Speed: {their_time / time:.1f} (at least 10: {verdict(their_time >= 10 * time)})")


def pbde47():
    fit = poolrs.gam(
        "Z ~ s(log(BMI)) + s(age) + race + gender",
        PEERS / "pbde47.csv",
        pool="PoolID",
        weight="Weight",
        family="gaussian",
    )
    rows = []
    for name, published in {"race": -2.03, "gender": 1.37}.items():
        estimate, _, low, high = fit.coefficients[name]
        shown = f"{estimate:.2f} ({low:.2f} to {high:.2f})"
        rows.append([name, published, shown, verdict(low <= published <= high)])
    table("PBDE-47", ["Term", "Published", "gam", "Inside"], rows)


def every_analyte():
    """A plausible fit has finite limits, and group means close to those of the pools."""
    from matplotlib import pyplot

    rows, analytes = {}, list(serum.frames())
    drawn = np.random.default_rng(0).choice(len(analytes), 20, replace=False)
    figure, axes = pyplot.subplots(4, 5, figsize=(22, 15), layout="constrained")
    for place, (name, analyte, frame) in enumerate(analytes):
        frame[analyte] = frame.filled
        fit = poolrs.gam(f"{analyte} ~ s(age, by=sex) + ethnicity", frame, **serum.ROLES)
        limits, (observed, _) = fit.interval(), serum.band_means(frame, frame[analyte].to_numpy())
        rows[f"{name} {analyte}"] = [
            np.exp(
                np.abs(np.log(fit.means({"age": serum.AGE_BANDS})["estimate"] / observed)).max()
            ),
            limits.estimate.max() / frame[analyte].max(),
            frame[analyte].min() / limits.estimate.min(),
            np.median(limits.high / limits.low),
            np.max(limits.high / limits.low),
        ]
        for panel in np.flatnonzero(drawn == place):
            fit.plot("age", ax=axes.flat[panel])
            axes.flat[panel].set_title(name)
    peers.OUTPUT.mkdir(exist_ok=True)
    figure.savefig(peers.OUTPUT / "analytes.png", dpi=75)
    names = [
        "An age band's mean against its pools', as a factor",
        "The curve's top over the highest result",
        "The lowest result over the curve's bottom",
        "Upper over lower limit, at the median age",
        "Upper over lower limit, at its widest",
    ]
    table(
        f"All {len(rows)} analytes converged",
        ["Measure", "Median", "99th percentile", "Largest", "In"],
        (
            [
                name,
                *(f"{each:.3g}" for each in np.quantile(own, [0.5, 0.99, 1], method="higher")),
                own.idxmax(),
            ]
            for name, own in pd.DataFrame(rows, names).iterrows()
        ),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(
        held_out_analytes, tuning_analytes, hard_models, varying_coefficients, pbde47, every_analyte
    )
