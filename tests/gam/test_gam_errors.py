"""Each way of asking `gam` for something that it cannot do."""

import time

import numpy as np
import pytest

import poolrs
from gam_studies import make_fit, make_frame


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("z s(age)", "needs ~ after the response"),
        ("z ~", "ends, where it needs a column's name"),
        ("z ~ s(age", "a closing bracket"),
        ("z ~ s(age, bmi, dose)", "at most two covariates"),
        ("z ~ __import__('os')", "The only functions are"),
        ("log(z) ~ age", "Do not take the logarithm of pooled results"),
        ("z ~ age + z", "on both sides"),
        ("z ~ s(age) + s(AGE)", "twice"),
        ("z ~ s(age) + age", "already includes a straight line"),
        ("z ~ region + C(region)", "inside and outside C"),
        ("z ~ s(aeg)", "no column 'aeg'"),
        ("z ~ s(sex)", "holds categories"),
        ("z ~ log(y)", "needs positive values"),
        ("z ~ volume", "the same for everyone"),
        ("z ~ C(age)", "400 categories of age, but at most 200 are allowed"),
        ("z ~ s(age, by=C(pool))", "100 curves, but at most 30 are allowed"),
        ("z ~ C(pool)", "Too few pools"),
        (None, "formula must be text"),
    ],
)
def test_a_bad_formula_names_its_fault(formula, message):
    with pytest.raises(poolrs.PoolrsError, match=message):
        poolrs.gam(formula, make_frame(eta=lambda people: 0 * people.age), pool="pool")


def test_limits_are_checked_before_any_work():
    started = time.process_time()
    with pytest.raises(poolrs.PoolrsError, match="41 terms, but at most 40 are allowed"):
        poolrs.gam("z ~ " + " + ".join(f"x{k}" for k in range(41)), "no such file")
    assert time.process_time() - started < 5


def test_a_term_that_the_pools_cannot_identify():
    frame = make_frame()
    balanced = frame.assign(sex=np.where(frame.groupby("pool").cumcount() < 2, "f", "m"))
    with pytest.raises(poolrs.PoolrsError, match=r"cannot identify the effect of sex\[m\]"):
        make_fit(frame=balanced)
    with pytest.raises(poolrs.PoolrsError, match="effect of age in s.*other terms determine"):
        make_fit("s(age) + born", frame.assign(born=2020 - frame.age))


def test_results_that_are_no_concentration():
    frame = make_frame()
    with pytest.raises(poolrs.PoolrsError, match='is negative in .* family="gaussian"'):
        make_fit(frame=frame.assign(z=frame.z - frame.z.quantile(0.7)))
    with pytest.raises(poolrs.PoolrsError, match="zero in every pool"):
        make_fit(frame=frame.assign(z=0.0))


@pytest.mark.filterwarnings("ignore:z is exactly 0")
def test_a_mean_that_is_zero_along_a_number_does_not_converge():
    frame = make_frame()
    frame["dose"] = (frame.pool < 20) * 2.5
    with pytest.raises(poolrs.PoolrsError, match="did not converge: no positive mean fits z"):
        make_fit("s(age) + dose", frame.assign(z=frame.z * (frame.dose == 0)))


def test_clusters_that_cannot_serve():
    frame = make_frame()
    with pytest.raises(poolrs.PoolrsError, match=r"(?i)pool .*region"):
        make_fit(frame=frame, cluster="region")
    with pytest.raises(poolrs.PoolrsError, match="only 2 clusters"):
        make_fit(frame=frame.assign(plate=frame.pool % 2), cluster="plate")
    with pytest.warns(poolrs.SparseDataWarning, match="only 5 clusters"):
        make_fit(frame=frame.assign(plate=frame.pool % 5), cluster="plate")


def test_groups_coded_as_numbers_after_by_get_a_warning():
    with pytest.warns(UserWarning, match=r"by=C\(region\)"):
        make_fit("s(age, by=region)")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict([30, 60]), "matched by name"),
        (lambda fit: fit.predict({"aeg": 30}), "'aeg', which is not a column"),
        (lambda fit: fit.predict({"sex": "male"}), "'male'"),
        (lambda fit: fit.predict({"age": [30, 40, 50], "sex": ["f", "m"]}), "differ in length"),
        (lambda fit: fit.contrast({"age": [30, 40, 50]}, {"age": [30, 40]}), "one reference"),
        (lambda fit: fit.contrast({"age": 30}, {"age": 40}, scale="odds"), "scale"),
        (lambda fit: fit.means("height"), "no column 'height'"),
        (lambda fit: fit.means({"age": [60, 40]}), "ascending edges"),
        (lambda fit: fit.plot("bmi"), "no term 'bmi'"),
        (lambda fit: fit.scorer()({"age": [30]}), "no column 'sex'"),
    ],
)
def test_a_bad_question_names_its_fault(call, message):
    with pytest.raises(poolrs.PoolrsError, match=message):
        call(make_fit())


def test_small_rough_studies_give_finite_means_and_are_seldom_refused():
    refused = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        n, noise = rng.choice([24, 60, 200]), rng.choice([0, 1, 3])
        frame = make_frame(seed, n, noise=noise, amounts=True)
        frame["age"] = [frame.age, frame.age // 20, np.exp(frame.age / 4)][seed % 3]
        terms = rng.choice(["s(age)", "s(age, by=sex)", "s(age, bmi)", "s(age) + s(bmi) + dose"])
        try:
            fit = make_fit(terms, frame, volume="volume")
        except poolrs.PoolrsError as error:
            refused.append((str(error).partition(":")[0], n))
            continue
        limits = fit.interval(frame)
        assert np.all((limits.low <= limits.estimate) & (limits.estimate <= limits.high)), seed
        assert 0.1 < limits.estimate.mean() / frame.z.mean() < 10, seed
        assert "nan" not in fit.summary(), seed
    # Eight of the studies have six pools for a formula that needs nine or ten.
    others = [each for each in refused if each != ("Too few pools", 24)]
    assert len(refused) - len(others) == 8
    assert len(others) <= 2
    assert all(why == "The fit did not converge" and n <= 60 for why, n in others)
