"""Seeded studies with the features that trip a sweep."""

import numpy as np
import pytest

import poolrs

PAPER_METHODS = ("individual", "average", "product", "marginal")
METHODS = ("backfit", *PAPER_METHODS)
SHAPES = ("uniform", "normal", "skewed", "tied", "gaps", "clusters")

any_design = pytest.mark.filterwarnings("ignore::poolrs.DesignWarning")
may_be_sparse = pytest.mark.filterwarnings("ignore::poolrs.SparseDataWarning")


def covariate(shape, n, rng):
    """Values of x with a spread of about one."""
    if shape == "uniform":
        return rng.uniform(-2, 2, n)
    if shape == "normal":
        return rng.normal(size=n)
    if shape == "skewed":
        return rng.lognormal(-0.5, 0.8, n)
    if shape == "tied":
        return rng.integers(-16, 17, n) / 8
    if shape == "gaps":
        return rng.uniform(-1, 0, n) + rng.choice([-1.0, 0.4, 2.5], n)
    return rng.choice(np.linspace(-2, 2, 9), n) + rng.normal(0, 1e-3, n)


def pool_numbers(x, sizes, design, rng):
    """Pools whose sizes are drawn from `sizes`."""
    order = rng.permutation(len(x)) if design == "random" else np.argsort(x, kind="stable")
    pools = np.empty(len(x), dtype=int)
    pools[order] = np.repeat(np.arange(len(x)), rng.choice(sizes, len(x)))[: len(x)]
    return pools


def make_study(
    seed,
    n=150,
    *,
    shape="uniform",
    sizes=(2,),
    design="random",
    amounts=False,
    curve=None,
    noise=0.3,
):
    """The arguments of PooledData. `amounts` adds volumes and sampling weights.

    Within a pool the weights follow the volumes or are equal, unless it is "unrelated".
    """
    rng = np.random.default_rng(seed)
    x = covariate(shape, n, rng)
    y = (np.sin(2 * x) if curve is None else curve(x)) + rng.normal(0, noise, n)
    pools = pool_numbers(x, sizes, design, rng)
    volumes = rng.uniform(0.3, 2, n) if amounts else np.ones(n)
    z = (np.bincount(pools, volumes * y) / np.bincount(pools, volumes))[pools]
    extra = {"volumes": volumes, "weights": rng.uniform(0.2, 3, n)} if amounts else {}
    if amounts and amounts != "unrelated":
        extra["weights"] = np.where(pools % 2, volumes, 1) * extra["weights"][pools]
    return {"x": x, "z": z, "pools": pools, **extra}


def make_data(*args, **options):
    return poolrs.PooledData(**make_study(*args, **options))


def study_for(method, seed=0, n=150, **options):
    """A study on which the method is valid."""
    sizes = (1,) if method == "individual" else (2, 3)
    design = "homogeneous" if method in ("average", "product") else "random"
    return make_study(seed, n, **{"sizes": sizes, "design": design, **options})


def data_for(*args, **options):
    return poolrs.PooledData(**study_for(*args, **options))


def resampled(study, data, seed, number):
    """The study that physically holds the pools of one resample. `data` is `study` as it is."""
    core = data._study.sample if data.x.ndim == 1 else data._study.cloud
    drawn = data.pool_labels[core.drawn_pools(poolrs._base.validation.draw_key(seed), number)]
    assert len(drawn) == data.n_pools > len(set(drawn))
    members = [np.flatnonzero(data.pools == label) for label in drawn]
    rows, pools = np.concatenate(members), np.repeat(np.arange(len(drawn)), list(map(len, members)))

    def taken(column):
        is_table = isinstance(column, dict)
        return {name: own[rows] for name, own in column.items()} if is_table else column[rows]

    return poolrs.PooledData(
        **{**{name: taken(own) for name, own in study.items()}, "pools": pools}
    )


def assert_close(actual, expected, tolerance=1e-8, scale=1.0):
    """Equal to a fraction of the scale, or of the value where that is larger.

    NaN and infinity must stand in the same places, and at least one value must be neither.
    """
    assert np.isfinite(tolerance * scale).all(), "The tolerance is not finite."
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance * scale)
    compared = np.isfinite(np.asarray(actual, float)) & np.isfinite(np.asarray(expected, float))
    assert compared.any(), "Nothing finite was compared."
