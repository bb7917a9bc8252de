"""Draw the README's figure. Run it from the top of the checkout."""

import numpy as np
from matplotlib.figure import Figure

import poolrs
from poolrs.simulation import D2

x, y = D2.sample(600, rng=1)
fit = poolrs.fit(poolrs.pool(x, y, size=4, design="random", rng=1))

figure = Figure(figsize=(7, 3.3), layout="constrained")
ax, grid = figure.subplots(), np.linspace(-2, 2, 200)
ax.plot(grid, D2.curve(grid), "--", color="black", linewidth=1, label="True curve", zorder=5)
fit.plot(ax)
figure.savefig("docs/curve.png", dpi=100)
