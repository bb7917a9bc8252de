"""`gam` against the dense version of the whole method, and against least squares."""

import numpy as np
import pytest
from scipy import optimize, stats

import reference_gam
from gam_studies import AMOUNTS, make_fit, make_frame
from poolrs._gam.fit import solved_of
from studies import assert_close


def pool_shares(frame):
    volumes = np.equal.outer(np.unique(frame.pool), frame.pool.to_numpy()) * frame.volume.to_numpy()
    return volumes / volumes.sum(axis=1, keepdims=True)


def compare(terms, frame, family, rounds, **options):
    """The worst gap in the predictor, in standard errors, and the worst in those errors."""
    fit, by_pool = make_fit(terms, frame, family, **options), frame.groupby("pool")
    solved = solved_of(fit)
    blocks, inputs = solved.structure.blocks, solved.structure.inputs(solved.data.values)
    expected = reference_gam.fit(
        blocks,
        inputs,
        by_pool["y" if family == "gaussian" else "z"].first().to_numpy(),
        pool_shares(frame),
        multiplies=family != "gaussian",
        weights=by_pool.weight.sum().to_numpy() if "weight" in options else None,
        clusters=by_pool.plate.first().to_numpy() if "cluster" in options else None,
        rounds=rounds,
    )
    x = np.hstack([own for _, own in reference_gam.design(blocks, inputs)])
    errors, found = np.sqrt(np.sum(x @ expected.covariance * x, axis=1)), fit.interval(frame)
    eta, found_errors = found.estimate, found.standard_error
    if family != "gaussian":
        eta, found_errors = np.log(eta), found_errors / eta
    gaps = np.abs([(eta - x @ expected.coefficients) / errors, found_errors / errors - 1])
    return *gaps.max(axis=1), abs(fit.variance_power - expected.power)


@pytest.mark.parametrize("design", ["random", "homogeneous"])
@pytest.mark.parametrize("options", [{}, AMOUNTS, {"cluster": "plate"}], ids=str)
@pytest.mark.parametrize("terms", ["s(age) + sex + dose", "s(log(bmi))", "s(age, by=dose)"])
def test_one_gaussian_curve_is_exact(terms, options, design):
    frame = make_frame(1, 240, design=design, amounts="volume" in options)
    estimate, error, _ = compare(terms, frame, "gaussian", 1, **options)
    assert estimate < 1e-6
    # The clusters' correction is a series that the core cuts short.
    assert error < (1e-2 if "cluster" in options else 1e-4)


@pytest.mark.parametrize(
    ("terms", "family", "options"),
    [
        ("s(age) + sex", "concentration", {}),
        ("s(age) + C(region)", "concentration", {**AMOUNTS, "cluster": "plate"}),
        ("age + sex", "concentration", AMOUNTS),
        ("s(age, by=sex)", "concentration", {}),
        ("s(age) + s(bmi) + s(age, by=dose)", "gaussian", AMOUNTS),
        ("s(age, bmi)", "gaussian", {}),
    ],
)
def test_iterated_fits_stop_close_to_the_fixed_point(terms, family, options):
    # The core stops choosing once a round moves the fit by a seventh of a standard error.
    frame = make_frame(2, 240, size=3, amounts="volume" in options)
    estimate, error, power = compare(terms, frame, family, 16, **options)
    assert estimate < 0.1
    assert error < 0.03
    assert power < 0.05


def test_a_far_result_is_winsorised_as_in_the_reference():
    frame = make_frame(3, 240, size=3)
    frame.loc[frame.pool == 7, "z"] *= 6
    estimate, error, _ = compare("s(age) + sex", frame, "concentration", 25)
    assert estimate < 0.1
    assert error < 0.03


@pytest.mark.parametrize(
    ("terms", "design", "options"),
    [("s(age) + sex", "homogeneous", AMOUNTS), ("s(age, by=sex)", "random", {})],
)
def test_local_noise_raises_the_bounds_as_in_the_reference(terms, design, options, monkeypatch):
    frame = make_frame(6, 300, size=2, design=design, noise=0.2, amounts=bool(options))
    is_old = frame.groupby("pool").age.transform("max") > 72
    frame["z"] *= np.random.default_rng(0).lognormal(0, 0.9, 150)[frame.pool] ** is_old
    estimate, error, _ = compare(terms, frame, "concentration", 25, **options)
    assert estimate < 0.1
    assert error < 0.03
    monkeypatch.setattr(reference_gam, "local_noise", lambda sizes, *_: 0 * sizes)
    assert compare(terms, frame, "concentration", 25, **options)[0] > 0.2


def test_lines_are_weighted_least_squares():
    frame = make_frame(4, amounts=True)
    fit, shares = make_fit("age + sex", frame, "gaussian", volume="volume"), pool_shares(frame)
    rows = shares @ np.column_stack([np.ones(len(frame)), frame.age, frame.sex == "m"])
    root, z = (shares**2).sum(axis=1) ** -0.5, frame.groupby("pool").y.first()
    expected = np.linalg.lstsq(rows * root[:, None], z * root, rcond=None)[0]
    assert_close([row.estimate for row in fit.coefficients.values()], expected[1:])
    assert_close(fit.residuals(), z - rows @ expected)
    row = fit.coefficients["sex[m]"]
    statistic = abs(row.estimate) / row.standard_error
    assert_close(fit.tests["sex"].absent, 2 * stats.t.sf(statistic, len(z) - 3), 1e-6, 1e-9)
    assert_close(row.high - row.estimate, stats.t.ppf(0.975, len(z) - 3) * row.standard_error, 1e-6)


def test_the_link_acts_on_people_before_they_are_pooled():
    frame = make_frame(5)
    fit, shares = make_fit("age + sex", frame), pool_shares(frame)
    x = np.column_stack([np.ones(len(frame)), frame.age / 50, frame.sex == "m"])
    z = frame.groupby("pool").z.first().to_numpy()

    def scores(b):
        means = np.exp(x @ b)
        variances = shares**2 @ (means + 1e-3 * z.min()) ** fit.variance_power
        return (z - shares @ means) / variances @ (shares @ (x * means[:, None]))

    assert_close(fit.predict(frame), np.exp(x @ optimize.fsolve(scores, [1, 0, 0])), 1e-5)
