"""Design and analyse a simulated study of a pollutant in pooled serum, beside the truth.

For the same analysis of real serum, from NHANES, see pcb153_trend.py.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import poolrs

FORMULA = "pollutant ~ s(age, by=sex) + smoker"
N_PEOPLE, POOL_SIZE = 2400, 8
SMOKERS_RATIO = 1.3
SPREAD = 0.5
"""The standard deviation of the logarithms of alike people's concentrations."""


def true_mean(age, sex, smoker):
    """The pollutant builds up with age. Women shed some in the years of childbearing."""
    built_up = 3 + 55 / (1 + np.exp((58 - age) / 10))
    shed = 0.35 * np.exp(-(((age - 38) / 11) ** 2)) * (sex == "female")
    return built_up * (1 - shed) * np.where(smoker == "yes", SMOKERS_RATIO, 1)


def simulate(rng):
    """Return a row for each person, with only their pool's result."""
    age = rng.integers(12, 81, N_PEOPLE)
    sex = rng.choice(["female", "male"], N_PEOPLE)
    smoker = rng.choice(["no", "yes"], N_PEOPLE, p=[0.75, 0.25])
    unseen = true_mean(age, sex, smoker) * rng.lognormal(-(SPREAD**2) / 2, SPREAD, N_PEOPLE)
    roster = {"age": age, "sex": sex, "smoker": smoker}
    pool = poolrs.assign_pools(roster, formula=FORMULA, size=POOL_SIZE, rng=rng)
    results = np.bincount(pool, unseen) / np.bincount(pool)
    return roster | {"pool": pool, "pollutant": results[pool]}


def draw(fit, study):
    """Draw each sex's curve over the true one, both at the study's share of smokers."""
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    ax = figure.subplots()
    fit.plot("age", ax=ax)
    ages = np.arange(12, 81)
    for sex, label in (("female", "True means"), ("male", None)):
        truth = true_mean(ages[:, None], sex, study["smoker"]).mean(axis=1)
        ax.plot(ages, truth, ":", color="black", linewidth=1.3, label=label, zorder=5)
    ax.set(
        title=f"A simulated study: {fit.n_individuals:,} people, {fit.n_pools} assays",
        xlabel="Age (years)",
        ylabel="Mean concentration (ng/g lipid)",
    )
    ax.legend(frameon=False)
    return figure


parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
parser.add_argument("--output", type=Path, default=Path("demo.png"), help="the figure's file")
output = parser.parse_args().output

study = simulate(np.random.default_rng(1))
fit = poolrs.gam(FORMULA, study, pool="pool")

print(
    f"\nThis study is simulated, so the truth is known. Serum from {N_PEOPLE:,} people is mixed\n"
    f"into {fit.n_pools} pools, and the lab measures a pollutant in the pools alone.\n"
)
shuffled = np.random.default_rng(1).permutation(study["pool"])
own, random = (poolrs.precision(FORMULA, study, pool=pool) for pool in ("pool", shuffled))
print("The pools were designed for the analysis. Variances, over those from assaying everyone:")
print(f"{'':18}{'These pools':>12}{'Random pools':>14}")
for term, *ratios in zip(own["term"], own["variance_ratio"], random["variance_ratio"], strict=True):
    print(f"{term:18}{ratios[0]:12.2f}{ratios[1]:14.2f}")
print("A covariate that was left out of the formula would be no better off than in random pools.\n")
print(fit.summary())

man = {"age": 38, "sex": "male", "smoker": "no"}
questions = {
    "Smokers against non-smokers": (man | {"smoker": "yes"}, man),
    "Women against men, at 38": (man | {"sex": "female"}, man),
    "Men of 70 against men of 30": (man | {"age": 70}, man | {"age": 30}),
}
print(f"\n{'Ratio of means':30}{'Estimate':>8}{'95% CI':>16}{'Truth':>8}")
for question, (first, second) in questions.items():
    ratio = fit.contrast(first, second)
    estimate, low, high = (np.ravel(each)[0] for each in (ratio.estimate, ratio.low, ratio.high))
    truth = true_mean(**first) / true_mean(**second)
    print(f"{question:30}{estimate:8.2f}{f'{low:.2f} to {high:.2f}':>16}{truth:8.2f}")

draw(fit, study).savefig(output, dpi=130)
print(f"\nThe curves are in {output}. For a study of your own, see docs/tutorial.md.")
