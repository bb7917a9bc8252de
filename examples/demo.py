"""Simulate a small pooled study, and recover the individual-level curve."""

import numpy as np

import poolrs
from poolrs.simulation import D2

x, y = D2.sample(600, rng=1)
data = poolrs.pool(x, y, size=4, design="random", rng=1)
fit = poolrs.fit(data)
print(fit.summary())

error = np.sqrt(np.mean((fit.predict(x) - D2.curve(x)) ** 2))
print(
    f"\nFrom {data.n_pools} assays, the curve is within {error:.3f} of the truth (root mean "
    "square)."
)
