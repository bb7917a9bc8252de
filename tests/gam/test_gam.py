"""What a `GamFit` says."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot

import poolrs
from gam_studies import AMOUNTS, log_mean, make_fit, make_frame, with_fixed_people
from poolrs._gam.estimates.estimator import estimator_for, points_for
from studies import assert_close

AGES = np.linspace(25, 75, 11)
MEN, WOMEN = ({"age": AGES, "sex": sex} for sex in "mf")
FORMULA = "s(age, by=sex) + s(bmi) + dose + C(region)"


@pytest.fixture(scope="module")
def frame():
    return make_frame(0, 1200, amounts=True)


@pytest.fixture(scope="module")
def fit(frame):
    return make_fit(FORMULA, frame, **AMOUNTS)


TERMS = {
    "s(age) + sex": log_mean,
    "s(age, by=sex)": lambda p: np.where(p.sex == "m", np.sin(p.age / 12), p.age / 60),
    "s(age) + s(age, by=dose)": lambda p: p.age / 80 + p.dose * np.cos(p.age / 15) / 2,
    "s(age, bmi)": lambda p: np.sin(p.age / 20) * np.log(p.bmi / 15),
    "s(log(bmi)) + C(region)": lambda p: np.log(p.bmi / 25) ** 2 * 3 + (p.region == 2),
    "log(bmi) + dose": lambda p: np.log(p.bmi) - p.dose / 2,
    "1": lambda p: 0 * p.age + 2,
}


@pytest.mark.parametrize("family", ["concentration", "gaussian"])
@pytest.mark.parametrize("terms", TERMS)
def test_each_kind_of_term_recovers_its_truth(terms, family):
    frame = make_frame(1, 3000, noise=0.1, eta=TERMS[terms])
    means = make_fit(terms, frame, family).predict(frame)
    eta = np.log(means) if family == "concentration" else means
    assert np.sqrt(np.mean((eta - TERMS[terms](frame)) ** 2)) < 0.025


def test_a_left_out_column_is_averaged_over_the_people(frame, fit):
    for given in [{"age": 40}, {"sex": "m"}, {"age": 30, "region": 2}, {}]:
        each = fit.predict(frame.assign(**given))
        assert_close(fit.predict(given), np.average(each, weights=frame.weight), 1e-12)


def test_columns_are_matched_by_name(frame, fit):
    shuffled = frame[frame.columns[::-1]].rename(columns=str.upper)
    for table in (shuffled, pl.from_pandas(shuffled), shuffled.to_dict("list")):
        assert_close(fit.predict(table), fit.predict(frame), 0)


def test_points_outside_a_curve_or_missing(frame, fit):
    at = {"age": [5, 50, np.nan]}
    assert np.isnan(fit.predict(at)).tolist() == [True, False, True]
    assert np.isnan(fit.interval(at, simultaneous=True).low).tolist() == [True, False, True]
    assert fit.predict(at, out_of_bounds="clip")[0] == fit.predict({"age": frame.age.min()})
    assert np.isfinite(fit.predict({"dose": 9}))
    with pytest.raises(poolrs.PoolrsError, match="age"):
        fit.predict(at, out_of_bounds="raise")


def test_limits_hold_the_truth_and_bands_are_wider():
    fit = make_fit(frame=make_frame(2, 2000))
    limits, band = fit.interval(MEN), fit.interval(MEN, simultaneous=True)
    truth, narrow = np.exp(log_mean(MEN)), fit.interval(MEN, confidence_level=0.5)
    assert np.all((band.low < truth) & (truth < band.high) & (band.high < 2 * band.low))
    assert np.all((band.low < limits.low) & (limits.low < narrow.low))
    assert_close(limits.low * limits.high, fit.predict(MEN) ** 2)
    assert list(limits.to_frame())[:3] == ["age", "sex", "estimate"]


def test_contrasts_agree_with_coefficients_and_predictions():
    fit = make_fit(frame=make_frame(2, 2000))
    ratio, row = fit.contrast(MEN, WOMEN), fit.coefficients["sex[m]"]
    for name in ("estimate", "low", "high"):
        assert_close(getattr(ratio, name), getattr(row, name))
    assert row.low < np.exp(0.4) < row.high
    difference = fit.contrast(MEN, WOMEN, scale="difference")
    assert_close(difference.estimate, fit.predict(MEN) - fit.predict(WOMEN))
    assert_close(difference.low + difference.high, 2 * difference.estimate)
    own = fit.contrast({"age": [40, 60]}, {"age": 40})
    assert (own.low[0], own.high[0]) == (1, 1)
    assert own.low[1] < np.exp(np.sin(4) - np.sin(40 / 15)) < own.high[1]


def test_a_contrast_warns_of_a_column_on_one_side():
    with pytest.warns(UserWarning, match="Only one of at and reference names age"):
        make_fit().contrast(MEN, {"sex": "f"})


def test_group_means_are_those_of_the_groups_people(frame, fit):
    table = fit.means(["sex", {"age": [40, 60]}]).to_frame()
    groups = frame.assign(fit=fit.predict(frame)).groupby(["sex", np.digitize(frame.age, [40, 60])])
    assert_close(table.estimate, [np.average(own.fit, weights=own.weight) for _, own in groups])
    assert table.n_individuals.tolist() == groups.size().tolist()
    assert table.age.tolist()[:3] == ["under 40", "40 to under 60", "60 and over"]
    assert_close(fit.means()["low"], fit.interval({}).low)


def test_the_error_of_an_average_follows_its_numerical_gradient(fit):
    solved = poolrs._gam.fit.solved_of(fit)
    average, b = (
        estimator_for(solved, "mean").average(points_for(solved, {"age": [30, 70]})),
        solved.solution.coefficients,
    )
    steps = 1e-6 * np.eye(len(b))
    gradients = np.array([average.values(b + h) - average.values(b - h) for h in steps]).T / 2e-6
    errors = np.sqrt(np.diag(gradients @ solved.solution.covariance[:-2, :-2] @ gradients.T))
    limits = with_fixed_people(fit).interval({"age": [30, 70]})
    assert_close(limits.standard_error / limits.estimate, errors, 1e-6)


def test_tests_tell_curves_from_lines_and_from_nothing():
    frame = make_frame(3, 2000, eta=lambda people: log_mean(people) + people.dose / 2)
    tests = make_fit("s(age) + s(dose) + s(bmi) + sex + C(region)", frame).tests
    assert max(tests["s(age)"].straight, tests["s(dose)"].absent, tests["sex"].absent) < 1e-4
    nulls = [tests["s(dose)"].straight, tests["s(bmi)"].absent, tests["C(region)"].absent]
    assert min(nulls) > 0.02
    assert tests["s(dose)"].flexibility < 2.5 < tests["s(age)"].flexibility
    assert np.isnan(tests["sex"].straight)


def test_influence_is_what_leaving_a_pool_out_does():
    frame = make_frame(4)
    frame.loc[frame.pool == 9, "y"] += 9
    fit = make_fit("age + sex", frame, "gaussian")
    moved = make_fit("age + sex", frame[frame.pool != 9], "gaussian").predict(frame)
    change, table = moved - fit.predict(frame), fit.influence()
    assert np.abs(table["change"]).argmax() == np.abs(table["standardised_residual"]).argmax() == 9
    assert_close(table["change"][9], change[np.abs(change).argmax()], 0.02)
    assert_close(table["leverage"].sum(), 3)


def test_the_summary_names_a_pool_that_moves_the_fit():
    frame = make_frame(4)
    assert "One pool" not in make_fit(frame=frame).summary()
    frame.loc[frame.pool == 9, "z"] *= 40
    assert "Without pool 9" in " ".join(make_fit(frame=frame).summary().split())


def test_the_summary_gives_the_fits_own_numbers(fit):
    text = fit.summary()
    assert f"{fit.coefficients['region[2]'].estimate:.2f}" in text
    assert f"{fit.predict({'age': 50, 'sex': 'm'}):.3g}" in text
    assert max(map(len, text.splitlines())) <= 100


def test_clusters_widen_limits_where_plates_differ():
    frame = make_frame(5, 1200)
    frame["y"] += np.random.default_rng(0).normal(0, 0.5, 12)[frame.plate]
    plain, clustered = (
        make_fit(frame=frame, family="gaussian", cluster=name) for name in (None, "plate")
    )
    assert_close(clustered.predict(MEN), plain.predict(MEN), 1e-6)
    by_plate = frame.groupby("plate").y.mean()
    assert_close(clustered.means()["standard_error"], by_plate.sem(), 0.03)
    assert plain.means()["standard_error"] < 0.5 * by_plate.sem()
    assert_close(clustered.bootstrap({}, rng=0).standard_error, by_plate.sem(), 0.03)


def test_sampling_weights_give_the_populations_mean():
    frame = make_frame(6, 2000, design="homogeneous", noise=0.1)
    frame["weight"] = np.where(frame.age > 50, 9.0, 1.0)
    for family, column in [("concentration", "z"), ("gaussian", "y")]:
        fit = make_fit("1", frame, family, weight="weight")
        assert_close(fit.predict({}), np.average(frame[column], weights=frame.weight), 1e-6)


def test_units_row_order_and_threads_change_nothing(frame, fit):
    other = frame.assign(z=frame.z * 1e-9, age=frame.age * 100, weight=frame.weight * 1e4)
    again = make_fit(FORMULA, other.sample(frac=1, random_state=0), **AMOUNTS).interval(other)
    assert_close(again.high * 1e9, fit.interval(frame).high, 1e-5)
    large = make_frame(7, 40_000)
    one, two = (make_fit(frame=large, n_jobs=jobs).interval(MEN).high for jobs in (1, 2))
    assert np.array_equal(one, two)


def test_zeros_and_a_few_negative_readings_are_accepted():
    frame = make_frame(8, 2000, design="homogeneous", eta=lambda people: (people.age - 60) / 8)
    frame["z"] = (frame.z + np.random.default_rng(0).normal(0, 0.02, 500)[frame.pool]).round(2)
    assert frame.z.min() < 0
    assert_close(make_fit("s(age)", frame).predict({"age": [44, 60]}), np.exp([-2, 0]), 0.06)


@pytest.mark.parametrize("power", [0, 1, 2])
def test_the_variance_power_is_recovered(power):
    rng = np.random.default_rng(power)
    x = rng.uniform(0, 3, 4000)
    z = np.exp(x) + 0.15 * np.exp(x * power / 2) * rng.normal(size=4000)
    assert poolrs.gam("z ~ s(x)", {"x": x, "z": z}).variance_power == pytest.approx(power, abs=0.15)


def test_files_frames_and_a_table_of_assays_agree(tmp_path):
    frame = make_frame().rename(columns={"bmi": "body mass"})
    people, assays = (
        frame.drop(columns=["z", "plate"]),
        frame.groupby("pool")[["z", "plate"]].first(),
    )
    people.to_csv(tmp_path / "people.csv")
    assays.to_csv(tmp_path / "assays.csv")
    terms = "s(AGE) + log(`Body Mass`)"
    expected = make_fit(terms, frame, cluster="plate").interval().high
    for data, table in [
        (tmp_path / "people.csv", tmp_path / "assays.csv"),
        (pl.from_pandas(people), assays.reset_index()),
        (people.to_dict("list"), assays.reset_index().to_dict("list")),
    ]:
        assert_close(make_fit(terms, data, assays=table, cluster="plate").interval().high, expected)


def test_a_pool_with_a_gap_is_refused_or_dropped_whole():
    frame = make_frame()
    frame.loc[3, "age"] = np.nan
    with pytest.raises(poolrs.PoolrsError, match="age"):
        make_fit(frame=frame)
    with pytest.warns(poolrs.SparseDataWarning):
        fit = make_fit(frame=frame, missing="drop")
    assert_close(fit.predict(MEN), make_fit(frame=frame[frame.pool != frame.pool[3]]).predict(MEN))


def test_the_figure_has_a_panel_for_each_term(fit):
    axes = fit.plot().axes
    assert [ax.get_xlabel() for ax in axes] == ["age", "bmi", "dose", "Mean z", "Fitted z"]
    for line, sex in zip(axes[0].lines, "fm", strict=False):
        assert_close(line.get_ydata(), fit.predict({"age": line.get_xdata(), "sex": sex}))
    assert (axes[0].get_yscale(), axes[1].get_yscale()) == ("log", "linear")
    assert fit.plot("age", log=False).axes[0].get_yscale() == "linear"
    assert len(make_fit("s(age, bmi) + s(age, by=dose)").plot().axes) == 4
    pyplot.close("all")


@pytest.mark.filterwarnings("ignore::poolrs.SparseDataWarning")
def test_real_teenagers_get_a_positive_mean_near_their_pools(nhanes_folder):
    frame = poolrs.nhanes.read_frame(nhanes_folder, "PCBPOL_H", analyte="LBC153LA")
    roles = {"pool": "pool", "volume": "weight", "weight": "weight"}
    fit = poolrs.gam("LBC153LA ~ s(age, by=sex) + ethnicity", frame, **roles)
    at = pd.DataFrame({"age": [15], "sex": "female", "ethnicity": "Mexican American"})
    assert 1.5 < fit.predict(at)[0] < 2.6
