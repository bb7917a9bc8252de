"""Results that are only a limit."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import integrate, optimize, stats

import poolrs
from gam_studies import log_mean, make_fit, make_frame
from poolrs import PoolrsError
from poolrs._gam.fit import solved_of
from studies import assert_close, may_be_sparse

AT = {"age": np.array([25.0, 45, 60, 72]), "sex": "f"}


def flagged(frame=None, limit=2.5):
    frame = make_frame(design="homogeneous") if frame is None else frame
    return frame.assign(z=frame.z.clip(lower=limit), low=frame.z < limit)


def as_text(frame, form="<{}"):
    return frame.assign(
        z=[form.format(z) if low else repr(z) for z, low in zip(frame.z, frame.low, strict=True)]
    )


@pytest.fixture(scope="module")
def expected():
    return make_fit(frame=flagged(), below_limit="low").interval(AT).high


def test_single_specimens_solve_the_estimating_equations():
    """The mean solves the quasi-score with expected results, and the spread is the likeliest."""
    frame = make_frame(1, 150, size=1, noise=0.7, eta=lambda people: people.dose).sort_values(
        "pool"
    )
    sides = np.select([frame.z < 1.2, frame.z > 7], [1, -1])
    z = frame.z.clip(1.2, 7).to_numpy()
    cells = [["", "<", ">"][side] + repr(float(each)) for side, each in zip(sides, z, strict=True)]
    fit = make_fit("dose", frame.assign(z=cells))
    means = fit.predict(frame)

    def person(coefficients, left=1):
        spreads = np.exp(coefficients[0] + coefficients[1] * np.log(means / z.mean())) * left**0.5
        return spreads, means * np.exp(-(spreads**2) / 2)

    def loss(coefficients, left):
        spreads, medians = person(coefficients, left)
        law = stats.lognorm(spreads, scale=medians)
        heights = np.choose(sides, [law.logpdf(z), law.logcdf(z), law.logsf(z)], mode="wrap")
        return (coefficients[0] + 0.5) ** 2 / 8 + 8 * coefficients[1] ** 2 - heights.sum()

    stored, own = (
        optimize.minimize(loss, [0, 0], (left,), "Nelder-Mead", tol=1e-8).x
        for left in (148 / 150, 1)
    )
    assert_close(solved_of(fit).solution.individuals[:2], stored, 1e-4)
    filled = z.copy()
    for row in np.flatnonzero(sides):
        spread, median = (each[row] for each in person(own))
        law, ends = stats.lognorm(spread, scale=median), (0, 1.2) if sides[row] > 0 else (7, np.inf)
        filled[row] = integrate.quad(lambda y, law=law: y * law.pdf(y), *ends)[0] / np.ptp(
            law.cdf(ends)
        )
    assert_close(fit.residuals(), filled - means, 1e-4)
    scores = (filled - means) * means ** (1 - fit.variance_power) * [np.ones(150), frame.dose]
    assert np.abs(scores.sum(axis=1) / np.linalg.norm(scores, axis=1)).max() < 0.01


def test_a_curve_is_recovered_under_its_limit():
    whole = make_frame(2, 12_000, design="homogeneous", noise=0.8)
    frame, truth = flagged(whole, 2), np.exp(log_mean(AT))
    limits = make_fit(frame=frame, below_limit="low").interval(AT)
    assert frame.low.mean() > 0.35
    assert np.all((limits.low < truth) & (truth < limits.high) & (limits.high < 1.5 * limits.low))
    with pytest.warns(UserWarning, match="exactly 2, its least value"):
        assert make_fit(frame=frame).predict(AT)[-1] > 1.4 * truth[-1]
    assert limits.standard_error[-1] > 1.1 * make_fit(frame=whole).interval(AT).standard_error[-1]


@pytest.mark.parametrize(
    "form", ["<{}", "< {}", "<={}", "\u2264{}", "{} U", "ND (<{})", "<LOD ({})", "nd({})"]
)
def test_ways_of_writing_a_limit(expected, form):
    assert_close(make_fit(frame=as_text(flagged(), form)).interval(AT).high, expected)


@pytest.mark.parametrize(
    "words", [(1, 0), ("yes", "no"), ("TRUE", "FALSE"), ("<", ""), ("<LOD", None)]
)
def test_ways_of_writing_a_flag(expected, words):
    frame = flagged()
    frame["low"] = [words[not low] for low in frame.low]
    assert_close(make_fit(frame=frame, below_limit="low").interval(AT).high, expected)


def test_files_and_tables_of_assays(expected, tmp_path):
    frame = flagged()
    people, firsts = frame.drop(columns=["z", "low"]), ~frame.pool.duplicated()
    people.to_csv(tmp_path / "people.csv")
    frame[firsts].to_csv(tmp_path / "flags.csv")
    as_text(frame)[firsts].to_excel(tmp_path / "cells.xlsx")
    commas = as_text(frame).z.str.replace(".", ",")
    frame.assign(z=commas.where(firsts)).to_csv(tmp_path / "commas.csv", sep=";", decimal=",")
    for data, options in [
        ("people.csv", {"assays": tmp_path / "flags.csv", "below_limit": "low"}),
        ("people.csv", {"assays": tmp_path / "cells.xlsx"}),
        ("commas.csv", {}),
    ]:
        assert_close(make_fit(frame=tmp_path / data, **options).interval(AT).high, expected, 1e-6)


def test_each_result_has_its_own_limit(tmp_path):
    frame = make_frame(design="homogeneous")
    fit = make_fit(frame=as_text(flagged(frame, 2 + frame.pool % 2)))
    assert "below a detection limit of 2.00 to 3.00" in fit.summary()
    fit.save(tmp_path / "fit")
    assert poolrs.load(tmp_path / "fit").summary() == fit.summary()
    ax = fit.plot("age").axes[0]
    drawn = sum(len(line.get_xdata()) for line in ax.lines if line.get_fillstyle() == "none")
    assert drawn == (frame.z < 2 + frame.pool % 2).sum() / 4
    pyplot.close("all")
    assert_close(fit.bootstrap(AT, n_resamples=40, rng=0).mean / fit.predict(AT), 1, 0.04)


@pytest.mark.parametrize("cell", ["ND", "<LOD", "LOD/2", "trace (0.2)"])
def test_a_cell_without_its_limit_says_how_to_give_one(cell):
    with pytest.raises(PoolrsError, match=r"as in <0\.05, or .* below_limit="):
        make_fit(frame=as_text(flagged(), cell), missing="drop")


def test_what_cannot_model_a_limit_names_gam():
    frame = as_text(flagged())
    with pytest.raises(PoolrsError, match="poolrs.gam's concentration family"):
        poolrs.PooledData.from_frame(frame, covariate="age", response="z", pool="pool")
    with pytest.raises(PoolrsError, match="concentration family"):
        make_fit(frame=frame.assign(y=frame.z), family="gaussian")


def test_flags_that_make_no_sense():
    frame = flagged()
    first = frame.index == frame.low.idxmax()
    for broken, message in [
        (frame.assign(low=frame.low & ~first), "both as a limit and as a measurement"),
        (as_text(frame).assign(low=False), "both as a limit and as a measurement"),
        (frame.assign(z=frame.z.mask(frame.low)), "Put the limit itself there"),
        (frame.assign(z=frame.z.mask(frame.low, 0)), "It must be positive"),
        (frame.assign(low=frame.low * 2), "low is '2'"),
    ]:
        with pytest.raises(PoolrsError, match=message):
            make_fit(frame=broken, below_limit="low", missing="drop")


def test_nearly_everything_censored():
    frame = make_frame(0, 800, eta=lambda people: 0 * people.age)
    with pytest.raises(PoolrsError, match="195 of 200 pools.*at least 10 measured"):
        make_fit(frame=flagged(frame, frame.z.quantile(0.975)), below_limit="low")
    with pytest.warns(poolrs.SparseDataWarning, match="rest on the few others"):
        limits = make_fit(frame=flagged(frame, frame.z.quantile(0.92)), below_limit="low").interval(
            AT
        )
    assert np.all(limits.standard_error > 1.5 * make_fit(frame=frame).interval(AT).standard_error)


@may_be_sparse
def test_the_cdcs_fill_values_become_limits(nhanes_folder):
    frame = poolrs.nhanes.read_frame(nhanes_folder, "PCBPOL_I", analyte="LBC189")
    assert frame[frame.below_limit].pool.nunique() == 142
    assert_close(frame.LBC189[frame.below_limit], 1, 1e-3)
    pd.testing.assert_series_equal(
        frame.LBC189[~frame.below_limit], frame.filled[~frame.below_limit], check_names=False
    )
    with pytest.warns(UserWarning, match='Pass below_limit="below_limit"'):
        poolrs.gam("LBC189 ~ s(age)", frame, pool="pool")
    fit = poolrs.gam("LBC189 ~ s(age)", frame, pool="pool", below_limit="below_limit")
    assert fit.predict({"age": 15}) < 0.5 < 3 < fit.predict({"age": 75})


@pytest.mark.parametrize("seed", [28, 46, 64, 92])
def test_equal_limits_in_a_small_study_do_not_pass_for_exact_results(seed):
    frame = make_frame(seed, 120, design="homogeneous", noise=0.4)
    limit = frame.z.quantile(0.55)
    frame = frame.assign(low=frame.z < limit, z=frame.z.clip(lower=limit))
    fit, at = make_fit(frame=frame, below_limit="low"), {"age": 25, "sex": "m"}
    spread = np.log(fit.predict(at, statistic="p84.13") / fit.predict(at, statistic="median"))
    assert 0.2 < spread < 0.8
