"""`gam`'s error beside that of R's mgcv, and its fits to really pooled serum.

Name some of the functions at the bottom to run only those. mgcv's curves are kept in
benches/output, since they take ten minutes to make. So are the figures.
"""

import warnings

import numpy as np
import pandas as pd

import cases
import peers
import poolrs
import populations
import serum
from report import geometric_mean, run_sections, seconds, table, verdict

PEERS = populations.SHARED / "peers"


def gam_curves(runs, family="concentration"):
    return np.array([populations.gam(data, family).predict({"x": at}) for data, at in runs])


def fit_curves(runs):
    return np.array([poolrs.fit(data).predict(at) for data, at in runs])


def population_ratios(title, listed, count):
    """Print and return the errors of `gam` and `fit` over mgcv's, absolute and relative."""
    ratios = {}
    for name, population in listed.items():
        for design in populations.DESIGNS:
            runs = list(populations.studies(population, design, count))
            truth, theirs = populations.truths(population, runs), peers.mgcv(runs, cache=True)[1]
            ours = [populations.errors(way(runs), truth) for way in (gam_curves, fit_curves)]
            ratios[name, design] = np.ravel(ours / populations.errors(theirs, truth))
    means = geometric_mean(list(ratios.values()), axis=0)
    columns = [f"{who}: {how}" for who in ("gam", "fit") for how in ("absolute", "relative")]
    rows = [*ratios.items(), (("Geometric mean", ""), means)]
    table(
        f"{title}: mean squared error over mgcv's, {count} studies a cell",
        ["Analyte", "Pools", *columns],
        ([*cell, *(f"{ratio:.3f}" for ratio in row)] for cell, row in rows),
    )
    return means


def real_populations():
    means = population_ratios("The population study", populations.REPORTED, 100)
    for mean, bar in zip(means, (0.8, 0.55, 1.05, 0.95), strict=True):
        print(f"{mean:.3f} (at most {bar}: {verdict(mean <= bar)})")
    population_ratios("Other populations", populations.OTHERS, 30)


def hard_models():
    ratios = {}
    for name, model in cases.HARD.items():
        for design, size in cases.CELLS:
            runs = list(cases.studies(model, design, size, 200))
            both = gam_curves(runs, "gaussian"), peers.mgcv(runs, cache=True)[1]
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
            [name, *(f"{each:.3g}" for each in np.quantile(own, [0.5, 0.99, 1])), own.idxmax()]
            for name, own in pd.DataFrame(rows, names).iterrows()
        ),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(real_populations, hard_models, varying_coefficients, pbde47, every_analyte)
