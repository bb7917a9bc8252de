"""Draw the README's figure. Run it from the top of the checkout."""

import numpy as np
from matplotlib.figure import Figure

import poolrs

N_PEOPLE, SIZE, FORMULA = 1600, 8, "level ~ s(age) + s(bmi) + smoker"


def true_mean(age, bmi, smoker):
    rise = 2 + 6 / (1 + np.exp((50 - age) / 7))
    return rise * (1 + 0.5 * np.exp(-(((bmi - 24) / 5) ** 2))) * np.where(smoker == "yes", 1.3, 1)


rng = np.random.default_rng(1)
roster = {
    "age": rng.uniform(18, 80, N_PEOPLE),
    "bmi": rng.uniform(18, 40, N_PEOPLE),
    "smoker": rng.choice(["no", "yes"], N_PEOPLE, p=[0.75, 0.25]),
}
unseen = true_mean(**roster) * rng.lognormal(-0.18, 0.6, N_PEOPLE)
designs = {
    f"Everyone: {N_PEOPLE:,} assays": np.arange(N_PEOPLE),
    "Designed pools: 200 assays": poolrs.assign_pools(roster, formula=FORMULA, size=SIZE, rng=1),
    "Random pools: 200 assays": rng.permutation(N_PEOPLE) // SIZE,
}

figure = Figure(figsize=(9, 5), layout="constrained")
panels = figure.subplots(2, 3, sharex="row", sharey="row")
for (title, pool), axes in zip(designs.items(), panels.T, strict=True):
    level = (np.bincount(pool, unseen) / np.bincount(pool))[pool]
    fit = poolrs.gam(FORMULA, roster | {"pool": pool, "level": level}, pool="pool")
    for (name, label), ax in zip(
        {"age": "Age", "bmi": "Body mass index"}.items(), axes, strict=True
    ):
        grid = np.linspace(roster[name].min(), roster[name].max(), 120)
        found = fit.interval({name: grid})
        truth = true_mean(**roster | {name: grid[:, None]}).mean(axis=1)
        ax.plot(grid, found.estimate, color="#0072B2", label="Estimate")
        band = {"color": "#0072B2", "alpha": 0.2, "linewidth": 0}
        ax.fill_between(grid, found.low, found.high, label="95% confidence interval", **band)
        ax.plot(grid, truth, "--", color="black", linewidth=1, label="Truth")
        ax.set_xlabel(label)
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_title(title)
for ax in panels[:, 0]:
    ax.set_ylabel("Mean concentration")
panels[0, 0].legend(frameon=False, fontsize="small")
figure.savefig("docs/design.png", dpi=100)
