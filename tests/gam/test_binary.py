"""Prevalence from pools that read positive or negative."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import optimize, stats

import poolrs
from poolrs import PoolrsError
from poolrs._cli import main
from studies import assert_close


def prevalence(people):
    is_male = np.asarray(people["sex"]) == "m"
    return -np.expm1(-np.exp(-2.4 + np.sin(np.asarray(people["age"]) / 15) + 0.6 * is_male))


def make_frame(seed=0, n=3000, size=3, sensitivity=1.0, specificity=1.0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": rng.uniform(20, 80, n), "sex": rng.choice(["f", "m"], n)})
    frame["pool"] = poolrs.assign_pools(frame.age, size=size, design="homogeneous", rng=rng)
    holds = np.bincount(frame.pool, rng.random(n) < prevalence(frame)) > 0
    reads = rng.random(len(holds)) < np.where(holds, sensitivity, 1 - specificity)
    return frame.assign(z=reads[frame.pool].astype(int))


def make_fit(terms, frame, **options):
    return poolrs.gam(f"z ~ {terms}", frame, **{"pool": "pool", "family": "binary", **options})


@pytest.mark.parametrize(("sensitivity", "specificity"), [(1, 1), (0.9, 0.97)])
def test_equal_pools_have_the_closed_form(sensitivity, specificity):
    frame, gain = make_frame(), sensitivity + specificity - 1
    fit = make_fit("1", frame, sensitivity=sensitivity, specificity=specificity)
    share = frame.z.mean()
    clear = (sensitivity - share) / gain
    assert_close(fit.predict({}), 1 - clear ** (1 / 3), 1e-7)
    error = np.sqrt(share * (1 - share) / 1000) / gain * clear ** (-2 / 3) / 3
    assert_close(fit.interval().standard_error, [error], 1e-6)
    assert_close(fit.residuals(), frame.groupby("pool").z.first() - share, 1e-6)


@pytest.mark.parametrize("test", [(1, 1), (0.85, 0.95)], ids=str)
def test_lines_maximise_the_likelihood(test):
    frame = make_frame(1, 3001, 4, *test)
    fit = make_fit("age + sex", frame, sensitivity=test[0], specificity=test[1])
    x = np.column_stack([np.ones(len(frame)), frame.age / 50 - 1, frame.sex == "m"])
    z = frame.groupby("pool").z.first()

    def loss(b):
        positive = test[0] - (sum(test) - 1) * np.exp(-np.bincount(frame.pool, np.exp(x @ b)))
        return -stats.bernoulli.logpmf(z, positive).sum()

    best = optimize.minimize(loss, [-2, 0, 0], method="Nelder-Mead", tol=1e-11).x
    assert_close(fit.predict(frame), -np.expm1(-np.exp(x @ best)), 1e-5)


def test_a_curve_finds_the_truth_and_its_tests_see_it():
    fit = make_fit("s(age) + sex", make_frame(2, 12_000))
    at = {"age": np.linspace(23, 77, 19), "sex": "m"}
    band = fit.interval(at, simultaneous=True)
    assert np.all((band.low < prevalence(at)) & (prevalence(at) < band.high))
    assert np.median(band.high / band.low) < 2
    assert max(fit.tests["s(age)"].straight, fit.tests["sex"].absent) < 1e-3


@pytest.mark.parametrize("terms", ["s(age) + sex", "s(age, by=sex)"])
def test_averages_are_of_prevalences(terms):
    frame = make_frame(3)
    fit = make_fit(terms, frame)
    by_sex = [fit.predict(frame.assign(sex=sex)).mean() for sex in "fm"]
    assert_close(fit.predict({"sex": ["f", "m"]}), by_sex, 1e-5)
    assert_close(fit.predict({"age": 30}), fit.predict(frame.assign(age=30)).mean(), 1e-5)
    assert_close(fit.scorer(average_over="sex")({"age": 30}), fit.predict({"age": 30}))
    means = frame.assign(fit=fit.predict(frame)).groupby("sex").fit.mean()
    assert_close(fit.means("sex")["estimate"], means)
    assert_close(fit.interval({}).standard_error, fit.means()["standard_error"], 1e-4)
    ratio = fit.contrast({"sex": "m"}, {"sex": "f"})
    assert_close(fit.coefficients["sex[m]"].estimate, by_sex[1] / by_sex[0], 1e-5)
    assert_close(fit.coefficients["sex[m]"].low, ratio.low[0])
    score = np.log(ratio.estimate) / (ratio.standard_error / ratio.estimate)
    assert_close(fit.tests["sex"].absent, 2 * stats.norm.sf(abs(score[0])), 1e-3)


def test_a_line_is_a_ratio_of_prevalences_with_its_own_error():
    frame = make_frame(4)
    fit = make_fit("age + sex", frame)
    up, down = (fit.predict(frame.assign(age=frame.age + step)).mean() for step in (0.01, -0.01))
    row = fit.coefficients["age"]
    assert_close(np.log(row.estimate), np.log(up / down) / 0.02, 1e-6)
    resamples = fit.bootstrap({"age": 40}, n_resamples=300, rng=1)
    for name, row in fit.coefficients.items():
        assert 0.85 < resamples.coefficients[name].std() / row.standard_error < 1.15


@pytest.mark.parametrize(
    "words",
    [("FALSE", "True"), ("neg", " POS"), ("-", "+"), ("Negative", "positive"), ("0.0", "1.0")],
    ids=str,
)
def test_results_are_read_as_people_write_them(words, tmp_path):
    frame = make_frame(5, 300)
    expected = make_fit("sex", frame).predict({"sex": "m"})
    written = frame.assign(z=np.array(words)[frame.z])
    written.to_csv(tmp_path / "study.csv", index=False)
    lab = written.groupby("pool", as_index=False).z.first()
    for study, assays in [(written, None), (tmp_path / "study.csv", None), (frame[:], lab)]:
        assert_close(make_fit("sex", study, assays=assays).predict({"sex": "m"}), expected)
    assert_close(make_fit("sex", frame.assign(z=frame.z > 0)).predict({"sex": "m"}), expected)


def test_a_labelled_code_goes_by_its_label(tmp_path):
    import pyreadstat

    frame, path = make_frame(5, 300), tmp_path / "study.sav"
    labels = {"z": {0: "Positive", 1: "Negative"}}
    pyreadstat.write_sav(frame.assign(z=1 - frame.z), path, variable_value_labels=labels)
    assert_close(make_fit("1", path).predict({}), make_fit("1", frame).predict({}))


@pytest.mark.parametrize("cell", ["2", "0.5", "-1", "equivocal", "+/-", "<LOD", "yes"])
def test_any_other_result_is_an_error(cell):
    frame = make_frame(5, 300).astype({"z": str})
    frame.loc[7, "z"] = cell
    with pytest.raises(PoolrsError, match="row 7.*pos or neg"):
        make_fit("age", frame, missing="drop")


def test_a_dash_among_zeros_may_be_a_missing_result():
    frame = make_frame(5, 300).astype({"z": str})
    frame.loc[frame.pool == 7, "z"] = "-"
    with pytest.raises(PoolrsError, match="no result, leave those cells empty"):
        make_fit("age", frame)


def test_results_with_no_estimate_say_what_is_known():
    frame = make_frame(6, 300)
    assert 0.993 < 100 * (1 - 0.05 ** (1 / 300)) < 0.994
    with pytest.raises(PoolrsError, match=r"0 of 100 pools.*under 0\.994%"):
        make_fit("s(age)", frame.assign(z=0))
    with pytest.raises(PoolrsError, match="100 of 100 pools.*smaller pools"):
        make_fit("age", frame.assign(z=1))
    with pytest.raises(PoolrsError, match="specificity of 0.5"):
        make_fit("age", frame, specificity=0.5)
    with pytest.raises(PoolrsError, match="prevalence at 0 or 1"):
        make_fit("age", frame.assign(z=frame.groupby("pool").age.transform("mean") > 50))


def test_a_stretch_with_no_positives_has_finite_limits():
    frame = make_frame(7)
    frame.loc[frame.groupby("pool").age.transform("mean") > 55, "z"] = 0
    limits = make_fit("s(age)", frame).interval({"age": [30, 70, 79]})
    assert np.all((limits.low >= 0) & (limits.low < limits.high) & (limits.high <= 1))
    assert limits.estimate[1] < 0.005 < 0.1 < limits.low[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sensitivity": 95}, "at most 1"),
        ({"sensitivity": 0.5, "specificity": 0.5}, "better than chance"),
        ({"volume": "age"}, "Leave volume out"),
        ({"assay_cv": 0.1}, "concentration"),
        ({"family": "gaussian", "specificity": 0.9}, 'family="binary"'),
    ],
)
def test_options_that_do_not_apply_are_refused(options, message):
    with pytest.raises(PoolrsError, match=message):
        make_fit("age", make_frame(n=300), **options)


def test_clusters_widen_the_limits_where_sites_differ():
    rng = np.random.default_rng(8)
    site = np.arange(1500) // 50
    z = rng.random(1500) < rng.beta(2, 6, 30)[site]
    study = {"z": z, "site": site, "n": np.full(1500, 10)}
    errors = [
        make_fit("1", study, pool=None, size="n", cluster=cluster).interval().standard_error[0]
        for cluster in (None, "site")
    ]
    of_share = np.bincount(site, z).std(ddof=1) / 50 / np.sqrt(30)
    assert_close(errors[1], of_share * (1 - z.mean()) ** -0.9 / 10, 0.02)
    assert errors[1] > 2 * errors[0]


def test_a_forgotten_head_count_is_noticed():
    study = make_frame(n=300).groupby("pool").agg(z=("z", "first"), pool_size=("z", "size"))
    with pytest.warns(poolrs.DesignWarning, match='size="pool_size"'):
        make_fit("1", study, pool=None)


def test_a_forgotten_family_is_noticed():
    frame = make_frame(n=300)
    with pytest.warns(poolrs.DesignWarning, match='family="binary"'):
        make_fit("age", frame, family="concentration")
    with pytest.raises(PoolrsError, match='family="binary"'):
        make_fit("age", frame.assign(z=np.where(frame.z, "Pos", "neg")), family="concentration")


def test_it_is_a_full_member(tmp_path, capsys):
    frame = make_frame(9, sensitivity=0.9)
    fit = make_fit("s(age) + sex", frame, sensitivity=0.9)
    assert "Prevalence of z" in fit.summary()
    assert "sensitivity of 90%" in fit.summary()
    assert fit.plot().axes[0].get_ylabel() == "Prevalence of z, %"
    pyplot.close("all")
    fit.save(tmp_path / "model")
    for copy in (poolrs.load(tmp_path / "model"), pickle.loads(pickle.dumps(fit))):
        assert copy.summary() == fit.summary()
        assert_close(copy.residuals(), fit.residuals())
    frame.to_csv(tmp_path / "study.csv", index=False)
    flags = "--pool pool --family binary --sensitivity 0.9 --json".split()
    main(["gam", str(tmp_path / "study.csv"), "z ~ s(age) + sex", *flags])
    report = json.loads(capsys.readouterr().out)
    assert_close(report["coefficients"]["sex[m]"]["estimate"], fit.coefficients["sex[m]"].estimate)
