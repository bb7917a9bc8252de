"""The models of the accuracy and coverage studies.

The default's bandwidth rule was tuned on `TUNING` alone. The reported figures come from the
paper's models and `HARD`.
"""

import numpy as np

import poolrs
from poolrs.simulation import MODELS, Model


def uniform(low, high):
    return lambda rng, n: rng.uniform(low, high, n)


def normal(rng, n):
    return rng.standard_normal(n)


def gamma_noise(shape):
    return lambda rng, n: (rng.gamma(shape, size=n) - shape) / np.sqrt(shape)


def by_name(*models):
    return {model.name: model for model in models}


PAPER = dict(MODELS)

HARD = by_name(
    Model(lambda x: 0.5 * x + 2 * np.exp(-16 * x**2), uniform(-2, 2), 0.4, name="sharp peak"),
    Model(lambda x: np.abs(x - 0.3), uniform(-2, 2), 0.3, name="kink"),
    Model(lambda x: 0.1 * np.sin(x), uniform(-2, 2), 1.0, name="nearly flat"),
    Model(lambda x: 2 * np.log1p(x), lambda rng, n: rng.lognormal(0, 0.8, n), 0.5, name="skewed x"),
    Model(
        lambda age: 2 + 3 / (1 + np.exp((55 - age) / 6)) - np.exp(-(((age - 35) / 10) ** 2)),
        lambda rng, n: rng.integers(12, 81, n),
        1.0,
        name="whole-year ages",
    ),
    Model(lambda x: np.sin(2 * x), uniform(-2, 2), 0.6, noise=gamma_noise(1), name="skewed noise"),
    Model(
        lambda x: np.sin(2 * x),
        uniform(-2, 2),
        lambda x: 0.1 + 0.25 * (x + 2),
        name="growing noise",
    ),
)

TUNING = by_name(
    Model(lambda x: 1.5 / (1 + 25 * (x - 0.5) ** 2), uniform(-2, 2), 0.3, name="spike"),
    Model(lambda x: np.maximum(x, 0), normal, 0.3, name="hinge"),
    Model(lambda x: 0.05 * x**2, normal, 1.0, name="faint bowl"),
    Model(lambda x: 0.5 * x, uniform(-2, 2), 1.0, name="line"),
    Model(np.sqrt, lambda rng, n: rng.gamma(1.5, size=n), 0.3, name="root"),
    Model(lambda x: x / (1 + x), lambda rng, n: rng.lognormal(0, 1, n), 0.15, name="saturating"),
    Model(
        lambda age: np.exp(age / 25),
        lambda rng, n: rng.integers(18, 71, n),
        lambda age: 0.3 * np.exp(age / 25),
        noise=gamma_noise(2),
        name="ageing",
    ),
    Model(lambda x: np.cos(3 * x), uniform(-2, 2), 0.7, name="waves"),
    Model(lambda x: np.tanh(3 * x), normal, 0.5, name="step"),
    Model(lambda x: x**2 - 0.3 * x**3, normal, 1.0, name="cubic"),
    Model(lambda x: np.exp(x), normal, 1.0, name="exponential"),
    Model(
        lambda x: x * np.sin(2 * x), lambda rng, n: 4 * rng.beta(0.7, 0.7, n) - 2, 0.4, name="bent"
    ),
)

CELLS = [(design, size) for design in ("random", "homogeneous") for size in (2, 6)]


def studies(model, design, size, runs, n=600):
    """Seeded studies, each with 100 points that are spread as the central 95% of its people are."""
    for run in range(runs):
        rng = np.random.default_rng([run, size, *design.encode(), *model.name.encode()])
        x, y = model.sample(n, rng=rng)
        points = np.quantile(x, np.linspace(0.025, 0.975, 100), method="nearest")
        yield poolrs.pool(x, y, size=size, design=design, rng=rng), points


def median_error(model, runs, curves):
    """The median over runs of the mean squared error, over the points where a curve is defined."""
    return np.median(
        [
            np.nanmean((curve - model.curve(points)) ** 2)
            for (_, points), curve in zip(runs, curves, strict=True)
        ]
    )
