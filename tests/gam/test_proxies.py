"""Averages at many points, against pairing each point with each person."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import poolrs
from gam_studies import make_frame
from poolrs._base.errors import collected_warnings
from poolrs._gam.estimates import averaging, proxies


def eta(people):
    bump = np.exp(-(((people.age - 40) / 8) ** 2)) * (people.bmi - 25) / 6
    return 0.5 + bump + 0.4 * (people.sex == "m") + 0.3 * people.dose


@cache
def fitted(formula, is_weighted=False):
    frame, rng = make_frame(n=320, eta=eta), np.random.default_rng(1)
    frame["z"] *= np.exp(rng.normal(0, 0.3, 12))[frame.plate]
    frame["positive"] = frame.z > frame.z.median()
    frame["w"] = frame.dose + rng.lognormal(0, 0.5, len(frame))
    family = {"z": "concentration", "y": "gaussian", "positive": "binary"}[formula.split()[0]]
    with collected_warnings():
        weight = "w" if is_weighted else None
        return poolrs.gam(formula, frame, pool="pool", family=family, weight=weight)


def points(columns, count):
    frame = make_frame(seed=5, n=count)
    frame["age"] = frame.age.mask(frame.index % 97 == 0)
    return frame.assign(plate=frame.pool % 14)[columns]


@pytest.fixture
def pairs(monkeypatch):
    """Counts the points that are paired with everyone."""
    counts, original = [], averaging.Split.pairs

    def counted(self, points, background, *arguments):
        # A likelihood interval pairs every point with a few classes of people, which is linear.
        if len(background.shares) > 128:
            counts.append(points.size)
        return original(self, points, background, *arguments)

    monkeypatch.setattr(averaging.Split, "pairs", counted)
    monkeypatch.setattr(proxies, "_FEW_PAIRS", 0)
    return counts


@pytest.mark.parametrize(
    ("formula", "columns", "statistic"),
    [
        ("z ~ s(age, bmi)", ["age"], "mean"),
        ("y ~ s(age, bmi) + sex * age", ["age", "sex"], "mean"),
        ("z ~ s(log(age), bmi) + s(dose) + sex", ["age", "dose"], "mean"),
        ("z ~ s(bmi, by=sex) + s(age)", ["age", "sex"], "mean"),
        ("z ~ age * bmi + (1 | plate)", ["age", "plate"], "mean"),
        ("positive ~ age * bmi + dose + sex", ["age", "dose"], "mean"),
        ("positive ~ age * bmi + (1 | plate)", ["age"], "mean"),
        ("z ~ s(age, bmi)", ["age"], "p95"),
        ("z ~ age * bmi + (1 | plate)", ["age", "plate"], ">3"),
        ("z ~ s(age, bmi) + sex", ["age"], "geometric_mean"),
    ],
)
def test_intervals_agree_with_every_pair(formula, columns, statistic, pairs, monkeypatch):
    fit, at = fitted(formula), points(columns, 1600)
    with collected_warnings():
        found = fit.interval(at, statistic=statistic)
        assert max(pairs) < len(at) * 0.8
        assert_allclose(fit.predict(at, statistic=statistic), found.estimate, rtol=1e-12)
        monkeypatch.setattr(proxies, "_FEW_PAIRS", np.inf)
        expected = fit.interval(at[:300], statistic=statistic)
    assert 280 < np.isfinite(expected.high).sum() < 300
    errors = (1e-11, 1e-8) if statistic == "mean" else (2e-6, 1e-3)
    assert_allclose(found.estimate[:300], expected.estimate, rtol=errors[0])
    assert_allclose(found.standard_error[:300], expected.standard_error, rtol=errors[1])


def test_contrasts_bands_resamples_and_weights(pairs, monkeypatch):
    fit, at = fitted("z ~ s(age, bmi) + sex"), points(["age"], 600)

    def results():
        return [
            fit.contrast(at, reference={"age": 50}).high,
            fit.interval(at, simultaneous=True).high,
            fit.bootstrap(at, n_resamples=20, rng=0).high,
            fitted("z ~ age * bmi", is_weighted=True).predict(at, statistic="median"),
        ]

    with collected_warnings():
        found = results()
        assert max(pairs) < 500
        monkeypatch.setattr(proxies, "_FEW_PAIRS", np.inf)
        assert np.isfinite(found).mean() > 0.95
        assert_allclose(found, results(), rtol=1e-6)


@pytest.mark.parametrize("statistic", ["mean", "geometric_mean"])
def test_an_empty_group_stays_at_its_end(statistic, pairs):
    frame = make_frame(n=320, eta=eta)
    frame = frame.assign(kind=frame.plate % 3, flag=frame.plate % 3 == 0)
    at = points(["age"], 1500).assign(kind=np.arange(1500) % 3)
    with collected_warnings():
        fit = poolrs.gam("z ~ age * bmi + C(kind)", frame, pool="pool", below_limit="flag")
        found = fit.predict(at, statistic=statistic)
        assert max(pairs) < 1000
        assert_allclose(found[:300], fit.predict(at[:300], statistic=statistic), rtol=1e-7)
    known = at.age.notna()
    assert np.array_equal(np.sign(found[known]), at.kind[known] > 0)


def test_ten_times_the_points_need_no_more_pairs(pairs):
    fit, totals = fitted("z ~ s(age, bmi) + s(dose)"), []
    for count in (4000, 40_000):
        pairs.clear()
        fit.predict(points(["age", "dose"], count))
        totals.append(sum(pairs))
    assert totals[1] < 1.2 * totals[0] < 2000
