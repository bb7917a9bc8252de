"""What must not change a curve."""

import numpy as np
import pytest

import poolrs
import reference
from studies import (
    METHODS,
    PAPER_METHODS,
    any_design,
    assert_close,
    make_data,
    make_study,
    may_be_sparse,
    study_for,
)

every_method = pytest.mark.parametrize("method", METHODS)
POINTS = np.arange(-14, 15) / 8


def curve(study, points=POINTS, **options):
    return poolrs.fit(poolrs.PooledData(**study), **options).predict(points)


@every_method
@pytest.mark.parametrize("shape", ["uniform", "tied"])
def test_row_order_and_labels(method, shape):
    study = study_for(method, 1, 400, shape=shape, amounts=True)
    order = np.random.default_rng(0).permutation(400)
    shuffled = {name: column[order] for name, column in study.items()}
    shuffled["pools"] = [f"tube {997 * pool % 1009}" for pool in shuffled["pools"]]
    assert_close(curve(shuffled, method=method), curve(study, method=method), 1e-10)


@every_method
def test_thread_count(method):
    data = poolrs.PooledData(**study_for(method, 2, 20_000))
    one, many = (poolrs.fit(data, method=method, n_jobs=n_jobs) for n_jobs in (1, None))
    points = np.random.default_rng(0).uniform(-1.9, 1.9, 150_000)
    np.testing.assert_array_equal(one.cross_validation.scores, many.cross_validation.scores)
    np.testing.assert_array_equal(one.predict(points), many.predict(points))
    np.testing.assert_array_equal(one.interval(POINTS).low, many.interval(POINTS).low)


@pytest.mark.parametrize(("shape", "amounts"), [("uniform", False), ("tied", True)])
def test_thread_count_when_sorting(shape, amounts):
    study = study_for("backfit", 2, 70_000, shape=shape, amounts=amounts)
    fits = (poolrs.fit(poolrs.PooledData(**study, n_jobs=n), bandwidth=0.4) for n in (1, None))
    np.testing.assert_array_equal(*(fit.predict(POINTS) for fit in fits))


@every_method
@pytest.mark.parametrize("kernel", ["epanechnikov", "tricube", "gaussian"])
@pytest.mark.parametrize(
    ("shift", "scale", "lift", "gain"),
    [
        (1e9, 1, 0, 1),
        (0, 1e-9, 0, 1),
        (0, -3e40, 0, 1),
        (0, 1, 1e8, 1),
        (0, 1, 0, 1e-170),
        (0, 1, 0, 1e170),
    ],
)
def test_units_and_origins(method, kernel, shift, scale, lift, gain):
    study = study_for(method, 3, 500)
    # Rounded so that the shifted inputs are exact, and any error is the package's own.
    study["x"], study["z"] = (np.round(study[name] * 2**20) / 2**20 for name in "xz")
    moved = {**study, "x": study["x"] * scale + shift, "z": study["z"] * gain + lift}
    options = {"method": method, "kernel": kernel, "degree": 3}
    found = curve(moved, POINTS * scale + shift, bandwidth=0.7 * abs(scale), **options)
    assert_close((found - lift) / gain, curve(study, bandwidth=0.7, **options), 1e-9 + 1e-16 * lift)
    if scale > 0:
        chosen = [
            poolrs.fit(poolrs.PooledData(**each), method=method, kernel=kernel).bandwidth
            for each in (study, moved)
        ]
        assert chosen[1] / scale == pytest.approx(chosen[0], rel=1e-6)


@any_design
@may_be_sparse
@pytest.mark.parametrize("method", PAPER_METHODS)
@pytest.mark.parametrize("kernel", ["epanechnikov", "tricube", "gaussian"])
@pytest.mark.parametrize(("column", "value"), [("x", 1e6), ("x", -1e6), ("z", 1e6), ("z", 1e13)])
def test_an_outlier_spoils_no_window_that_excludes_it(method, kernel, column, value):
    study = study_for(method, 4, 1500, design="homogeneous")
    person = np.abs(study["x"] + 1).argmin()
    study[column][person if column == "x" else study["pools"] == study["pools"][person]] = value
    data = poolrs.PooledData(**study)
    options = {
        "method": method,
        "kernel": kernel,
        "degree": 2,
        "bandwidth": 0.04 if kernel == "gaussian" else 0.3,
    }
    points = np.linspace(-1.99, 1.99, 1001)
    found = poolrs.fit(data, **options).predict(points)
    clear = np.flatnonzero(np.abs(points + 1) > (0.55 if kernel == "gaussian" else 0.32))[::20]
    assert_close(found[clear], reference.curve(reference.Study.of(data), points[clear], **options))


@any_design
@pytest.mark.parametrize("method", ["individual", "average", "product"])
@pytest.mark.parametrize("degree", range(6))
def test_a_polynomial_is_reproduced(method, degree):
    truth = np.polynomial.Polynomial(np.linspace(1, -0.5, degree + 1))
    study = study_for(method, degree, 500, design="random", curve=truth, noise=0, amounts=True)
    assert_close(curve(study, method=method, degree=degree, bandwidth=1.7), truth(POINTS), 1e-8)


@pytest.mark.parametrize("kernel", reference.KERNELS)
@pytest.mark.parametrize("degree", range(4))
def test_all_methods_agree_on_pools_of_one(kernel, degree):
    study = make_study(5, 300, sizes=(1,), amounts=degree % 2)
    curves = [
        curve(study, method=method, kernel=kernel, degree=degree, bandwidth=0.5)
        for method in METHODS
    ]
    assert_close(curves, [curves[1]] * len(METHODS), 1e-9)


@every_method
def test_rescaling_volumes_and_weights(method):
    study = study_for(method, 6, 300, amounts=True)
    scaled = {
        **study,
        "weights": study["weights"] * 3e200,
        "volumes": study["volumes"] * (1 + study["pools"]),
    }
    assert_close(curve(scaled, method=method), curve(study, method=method), 1e-9)


@every_method
def test_a_person_without_volume_and_a_pool_without_weight_have_no_effect(method):
    study = study_for(method, 7, 300, amounts=True)
    extra = {
        "x": [9, 0.1],
        "z": [study["z"][0], 1e3],
        "pools": [study["pools"][0], -1],
        "volumes": [0, 1],
        "weights": [5, 0],
    }
    padded = {name: np.append(study[name], extra[name]) for name in study}
    np.testing.assert_array_equal(curve(padded, method=method), curve(study, method=method))


@any_design
def test_a_person_without_weight_is_still_a_pool_mate():
    study = make_study(8, 200, amounts=True)
    study["weights"][np.unique(study["pools"], return_index=True)[1][::3]] = 0
    slow = reference.Study(**study)
    options = {"method": "product", "bandwidth": 3}
    assert_close(curve(study, **options), reference.curve(slow, POINTS, **options))
    for method in ("marginal", "product"):
        assert_close(
            curve(study, method=method, bandwidth=1),
            reference.curve(slow, POINTS, method=method, bandwidth=1),
        )


def test_only_the_papers_product_scaling_depends_on_units():
    def curves(scaling, sizes):
        study = make_study(9, 300, sizes=sizes)
        options = {"method": "product", "product_scaling": scaling}
        return [
            curve({**study, "x": study["x"] * unit}, POINTS * unit, bandwidth=unit, **options)
            for unit in (1, 12)
        ]

    assert_close(*curves("unit-free", (1, 3)))
    assert_close(curves("paper", (3,))[1], curves("unit-free", (3,))[0])
    assert np.abs(np.subtract(*curves("paper", (1, 3)))).max() > 0.01


def test_changing_an_input_afterwards():
    study = make_study(10, amounts=True)
    fit = poolrs.fit(poolrs.PooledData(**study))
    before = fit.predict(POINTS), fit.residuals(), fit.summary()
    for column in study.values():
        column[:] = 0
    np.testing.assert_equal((fit.predict(POINTS), fit.residuals(), fit.summary()), before)
    with pytest.raises(ValueError, match="read-only"):
        make_data(0).x[0] = 1
