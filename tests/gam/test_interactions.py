"""Interactions, reference levels, functions and offsets, against least squares."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import poolrs
from gam_studies import make_fit, make_frame


def people(seed=0, n=900):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "a": rng.choice(["p", "q", "r"], n),
            "b": rng.choice(["u", "v", "w"], n),
            "c": rng.choice(["m", "n"], n),
            "x": rng.uniform(1, 5, n),
            "t": rng.uniform(2000, 2020, n),
        }
    )
    eta = 0.3 * frame.x * (frame.a == "q") + 0.5 * (frame.b == "v") * (frame.c == "n")
    frame["y"] = eta + rng.normal(0, 0.5, n)
    frame["z"] = np.exp(frame.y)
    frame["case"] = 1 * (rng.random(n) < -np.expm1(-np.exp(eta - 1.3)))
    return frame.assign(pool=np.arange(n) // 3)


def with_hole(a, b):
    frame = people()
    return frame[(frame.a != a) | (frame.b != b)]


def column(frame, label):
    """Make a coefficient's column from its name alone."""
    product = np.ones(len(frame))
    for margin in label.split(":"):
        name, _, level = margin.rstrip("]").partition("[")
        product = product * (frame[name] == level if level else frame.eval(name))
    return product


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("a*c", "a[q] a[r] c[n] a[q]:c[n] a[r]:c[n]"),
        ("c:a", "c[n] c[m]:a[q] c[m]:a[r] c[n]:a[q] c[n]:a[r]"),
        ("a + a:c", "a[q] a[r] a[p]:c[n] a[q]:c[n] a[r]:c[n]"),
        ("x*c", "x c[n] x:c[n]"),
        ("t*c", "t c[n] t:c[n]"),
        ("x:c", "x:c[m] x:c[n]"),
        ("c + c:x", "c[n] c[m]:x c[n]:x"),
        ("x + x:c", "x x:c[n]"),
        ("x*t", "x t x:t"),
        ("x:t", "x:t"),
        ("x + x:t", "x x:t"),
        ("(x + a)*c", "x a[q] a[r] c[n] x:c[n] a[q]:c[n] a[r]:c[n]"),
        ("x*t*c", "x t c[n] x:t x:c[n] t:c[n] x:t:c[n]"),
        ("x:a + x:c", "x:a[p] x:a[q] x:a[r] x:c[n]"),
        ("sqrt(x)*c + log10(t)", "sqrt(x) c[n] sqrt(x):c[n] log10(t)"),
        ('C(c, ref="n")*x', "c[m] x c[m]:x"),
        ("C(a, Treatment('r')) + x:a", "a[p] a[q] x:a[r] x:a[p] x:a[q]"),
        ('relevel(a, "q")', "a[p] a[r]"),
    ],
)
def test_coefficients_are_those_of_least_squares_on_the_pools_means(terms, names):
    frame = people()
    frame["y"] = frame.groupby("pool").y.transform("mean")
    fit = poolrs.gam(f"y ~ {terms}", frame, pool="pool", family="gaussian")
    assert sorted(fit.coefficients) == sorted(names.split())
    design = pd.DataFrame({name: column(frame, name) for name in fit.coefficients}).assign(one=1)
    pooled = design.assign(y=frame.y).groupby(frame.pool).mean()
    expected = np.linalg.lstsq(pooled[list(design)], pooled.y, rcond=None)[0]
    assert_allclose([row.estimate for row in fit.coefficients.values()], expected[:-1], rtol=1e-5)
    assert_allclose(fit.predict(frame), design @ expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*lacks some levels")
@pytest.mark.parametrize("hole", [("p", "u"), ("p", "w"), ("q", "v")])
@pytest.mark.parametrize("terms", ["a*b", "a:b", "b + a:b", "a*b*c"])
@pytest.mark.parametrize(
    ("response", "family"), [("y", "gaussian"), ("z", "concentration"), ("case", "binary")]
)
def test_each_cell_gets_its_own_mean_when_one_is_empty(hole, terms, response, family):
    frame = with_hole(*hole)
    fit = poolrs.gam(f"{response} ~ {terms}", frame, family=family)
    cells = frame.groupby([name for name in "abc" if name in terms])[response].mean()
    assert len(fit.coefficients) == len(cells) - 1
    assert_allclose(fit.predict(cells.index.to_frame()), cells, rtol=1e-4)
    assert "nan" not in fit.summary()


def test_a_combination_that_nobody_has_gets_no_estimate():
    frame = with_hole("p", "w")
    fit, at = poolrs.gam("z ~ a*b", frame), {"a": "p", "b": ["v", "w"]}
    for estimate in (fit.predict, fit.scorer(), lambda at: fit.interval(at).high):
        with pytest.warns(poolrs.SparseDataWarning, match="a is 'p' and b is 'w'"):
            assert np.isnan(estimate(at)).tolist() == [False, True]
    with pytest.raises(poolrs.PoolrsError, match="a is 'p' and b is 'w'"):
        fit.predict(at, out_of_bounds="raise")
    assert len(fit.interval().estimate) == 8


@pytest.mark.filterwarnings("ignore:The pools' results")
def test_an_average_leaves_out_the_combinations_that_nobody_has():
    frame = with_hole("p", "w")
    fit, cells = poolrs.gam("z ~ a*b", frame), frame.groupby(["a", "b"]).z.mean()
    counts = frame.b.value_counts().sort_index()
    assert_allclose(fit.predict({"a": "q"}), np.average(cells["q"], weights=counts), rtol=1e-5)
    with pytest.warns(poolrs.SparseDataWarning, match="lacks some levels of b"):  # noqa: PT031
        found = fit.predict({"a": "p"})
        assert_allclose(found, np.average(cells["p"], weights=counts[:2]), rtol=1e-5)
        assert_allclose(fit.scorer(average_over="b")({"a": "p"}), found)
        logs = np.log(fit.predict({"a": "p", "b": ["u", "v"]}, statistic="geometric_mean"))
        found = np.log(fit.predict({"a": "p"}, statistic="geometric_mean"))
    assert_allclose(found, np.average(logs, weights=counts[:2]))


def test_an_interaction_with_nothing_left_to_estimate():
    frame = with_hole("q", "v").query("a != 'r' and b != 'w'")
    fit = poolrs.gam("z ~ a*b", frame)
    assert list(fit.coefficients) == ["a[q]", "b[v]"]
    assert np.isnan(fit.tests["a:b"].absent)
    with pytest.warns(poolrs.SparseDataWarning, match="lacks some levels"):
        assert_allclose(fit.predict({"a": "q"}), frame.z[frame.a == "q"].mean(), rtol=1e-5)


def test_prevalence_ratios_are_those_of_standardised_prevalences():
    frame = people(n=3000)
    fit = poolrs.gam("case ~ b*c + x*a", frame, family="binary")

    def ratio(**at):
        return fit.predict({"b": "v", **at}) / fit.predict({"b": "u", **at})

    def slope(a):
        up, down = (fit.predict(frame.assign(a=a, x=frame.x + h)).mean() for h in (1e-4, -1e-4))
        return np.log(up / down) / 2e-4

    expected = {
        "b[v]": ratio(c="m"),
        "b[v]:c[n]": ratio(c="n") / ratio(c="m"),
        "a[q]": fit.predict({"a": "q"}) / fit.predict({"a": "p"}),
        "x": np.exp(slope("p")),
        "x:a[q]": np.exp(slope("q") - slope("p")),
    }
    assert_allclose([fit.coefficients[name].estimate for name in expected], [*expected.values()])
    spread = fit.bootstrap({"x": 2}, n_resamples=150, rng=1, n_jobs=1).coefficients
    for name in expected:
        errors = spread[name].std(), fit.coefficients[name].standard_error
        assert_allclose(*errors, rtol=0.2)


def test_tests_and_estimates_do_not_depend_on_the_reference_or_the_origin():
    frame = people()
    fit = poolrs.gam("z ~ a*c + x*c", frame)
    other = poolrs.gam('z ~ C(a, ref="r")*C(c, ref="n") + x*c', frame.assign(x=frame.x + 100))
    assert other.coefficients.reference_levels == {"a": "r", "c": "n"}
    assert_allclose(other.predict(frame.assign(x=frame.x + 100)), fit.predict(frame), rtol=1e-6)
    for name, row in fit.tests.items():
        assert_allclose(np.log(other.tests[name].absent), np.log(row.absent), rtol=1e-3)
    assert other.tests['C(c, ref="n"):C(a, ref="r")'] == other.tests["a:c"]


def test_an_interaction_is_found_only_where_there_is_one():
    tests = poolrs.gam("z ~ x*a + b*c + a:c + x:b", people()).tests
    assert max(tests["x:a"].absent, tests["b:c"].absent) < 1e-4
    assert min(tests["a:c"].absent, tests["x:b"].absent) > 0.05


def test_a_curve_for_each_combination_is_one_for_each_level_of_a_joined_column():
    frame = make_frame(n=1200).query("not (sex == 'f' and region == 3)")
    frame = frame.assign(both=frame.sex + frame.region.astype(str))
    crossed, joined = (make_fit(f"s(age, by={by})", frame) for by in ("sex:C(region)", "both"))
    at = frame.query("25 < age < 75")
    assert_allclose(crossed.predict(at), joined.predict(at), rtol=1e-4)
    assert_allclose(crossed.interval(at).high, joined.interval(at).high, rtol=1e-3)


def test_a_line_that_a_product_repeats_stays_in_its_smooth():
    fit = make_fit("s(age) + age*sex")
    assert list(fit.tests) == ["s(age)", "sex", "age:sex"]
    ratios = fit.contrast({"age": [30, 31], "sex": "m"}, {"age": [30, 31], "sex": "f"}).estimate
    level, slope = (row.estimate for row in fit.coefficients.values())
    assert_allclose(ratios, level * slope ** np.array([30, 31]))


def test_te_is_a_surface():
    frame = make_frame(n=200)
    fit, other = make_fit("te(age, bmi)", frame), make_fit("s(age, bmi)", frame)
    assert np.array_equal(fit.predict(frame), other.predict(frame))
    assert fit.tests["te(age, bmi)"] == other.tests["s(age, bmi)"]


def test_logarithms_differ_only_in_their_unit():
    fits = {name: make_fit(f"{name}(bmi) + s(age)") for name in ("log", "log2", "log10")}
    power = np.log(fits["log"].coefficients["log(bmi)"].estimate)
    for name, base in (("log2", 2), ("log10", 10)):
        assert_allclose(fits[name].coefficients[f"{name}(bmi)"].estimate, base**power)
    sentence = f"Each doubling of bmi changes the mean by {100 * (2**power - 1):+.3g}%"
    assert all(sentence in " ".join(fit.summary().split()) for fit in fits.values())


def test_an_offset_acts_on_people_before_they_are_pooled():
    rng = np.random.default_rng(0)
    frame = make_frame(n=2000).assign(lipid=rng.lognormal(6, 0.6, 2000))
    own = frame.lipid * 0.01 * np.exp(np.sin(frame.age / 15)) * np.where(frame.sex == "m", 2, 1)
    frame["z"] = (own * rng.gamma(400, 1 / 400, 2000)).groupby(frame.pool).transform("mean")
    fit = make_fit("s(age) + sex + offset(log(lipid))", frame)
    at = {"age": np.array([30, 50, 70]), "sex": "f"}
    per_unit = fit.predict({**at, "lipid": 1})
    assert_allclose(per_unit, 0.01 * np.exp(np.sin(at["age"] / 15)), rtol=0.03)
    assert_allclose(fit.predict({**at, "lipid": 500}), 500 * per_unit)
    assert_allclose(fit.predict(at), frame.lipid.mean() * per_unit)
    assert list(fit.coefficients) == ["sex[m]"]
    assert list(fit.tests) == ["s(age)", "sex"]
    assert "Per unit of lipid" in fit.summary()
    spread = fit.bootstrap({**at, "lipid": 1}, n_resamples=20, rng=0, n_jobs=1)
    assert_allclose(spread.mean, per_unit, rtol=0.02)


def test_an_offset_that_adds_is_taken_off_the_results():
    frame = make_frame()
    shifted = frame.assign(y=frame.y + 50 * frame.groupby("pool").dose.transform("mean"))
    fit = make_fit("s(age) + offset(extra)", shifted.assign(extra=50 * frame.dose), "gaussian")
    found = fit.interval({"age": [30, 60], "extra": 0})
    expected = make_fit("s(age)", frame, "gaussian").interval({"age": [30, 60]})
    assert_allclose([found.low, found.high], [expected.low, expected.high], rtol=1e-5)


def test_an_offset_of_head_counts_is_a_size():
    rng = np.random.default_rng(0)
    n, x = rng.integers(1, 50, 600), rng.normal(size=600)
    pools = {"n": n, "x": x, "virus": 1 * (rng.random(600) < -np.expm1(-n * np.exp(x / 2 - 4)))}
    by_offset = poolrs.gam("virus ~ x + offset(log(n))", pools, family="binary")
    by_size = poolrs.gam("virus ~ x", pools, family="binary", size="n")
    assert_allclose(by_offset.predict({"x": [0, 1], "n": 1}), by_size.predict({"x": [0, 1]}), 1e-3)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("offset(age)", r"write offset\(log\(age\)\)"),
        ("offset(sex)", "holds categories"),
        ('C(sex, ref="male")', "nobody has it. Choose from 'f', 'm'"),
        ("sqrt(y)", "values of zero or more"),
        ("s(age, by=bmi:dose)", "2 numbers after by="),
        ("age:bmi:dose:region", "multiplies 4 numbers"),
        ("C(region) + age:region", "inside and outside C"),
        ("C(pool)*C(plate)*C(region)*sex", "coefficients|Too few pools"),
    ],
)
def test_columns_that_do_not_suit_a_term(terms, message):
    with pytest.raises(poolrs.PoolrsError, match=message):
        make_fit(terms, make_frame(noise=3))
