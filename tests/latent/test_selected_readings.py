"""Readings that were repeated only for some, by a rule on the earlier ones. The slope is 1."""

import numpy as np
import pandas as pd
import pytest

import poolrs

TRUE_VALUES = {
    "normal": lambda rng, age: rng.normal(130, 15, len(age)),
    "skewed": lambda rng, age: 100 + rng.gamma(3, 9, len(age)),
    "by age": lambda rng, age: rng.normal(105 + age / 2, 12),
}
RULES = {
    "high": lambda first, second: (first >= 140, False),
    "low": lambda first, second: (first < 120, False),
    "either": lambda first, second: (abs(first - 130) > 20, False),
    "while high": lambda first, second: (first >= 140, (first >= 140) & (second >= 140)),
    "if they disagree": lambda first, second: (True, abs(first - second) > 10),
}


def make_clinic(rule, shape="normal", later=0.0, n=12_000):
    rng = np.random.default_rng(1)
    age, pool = rng.uniform(20, 80, n), np.arange(n) // 2
    true = TRUE_VALUES[shape](rng, age)
    first, second, third = true + rng.normal(0, 8, (3, n)) + np.array([[0], [later], [later]])
    has_second, has_third = RULES[rule](first, second)
    return pd.DataFrame(
        {
            "first": first,
            "second": np.where(has_second, second, np.nan),
            "third": np.where(has_third, third, np.nan),
            "age": age,
            "pool": pool,
            "y": np.bincount(pool, true + rng.normal(0, 5, n))[pool] / 2,
        }
    )


def make_fit(frame, name="first"):
    others = [each for each in ("first", "second", "third") if frame[each].notna().any()]
    error = {name: [each for each in others if each != name]}
    formula = f"y ~ {name} + age"
    return poolrs.gam(formula, frame, pool="pool", family="gaussian", covariate_error=error)


@pytest.mark.parametrize(
    "case",
    [
        ("high",),
        ("high", "by age", -4),
        ("low", "skewed"),
        ("either",),
        ("while high", "skewed", -3),
        ("if they disagree",),
    ],
    ids=str,
)
def test_regression_to_the_mean_is_not_taken_for_an_occasions_level(case):
    fit = make_fit(make_clinic(*case))
    assert fit.coefficients["first"].estimate == pytest.approx(1, abs=0.03)
    assert fit.covariate_error["first"] == pytest.approx(8, abs=0.25)
    assert fit.predict({"first": 150}) == pytest.approx(150, abs=0.7)


def test_the_named_column_gives_the_level_though_it_was_read_later():
    frame = make_clinic("high", later=-4)
    first, second = make_fit(frame), make_fit(frame, "second")
    slope = first.coefficients["first"].estimate
    assert second.coefficients["second"].estimate == pytest.approx(slope, abs=0.005)
    assert second.predict({"second": 146}) == pytest.approx(150, abs=0.7)
