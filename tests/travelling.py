"""A study, and what today's commands make of it, to be taken to another system and compared.

`python tests/travelling.py FOLDER` writes them. On the other system, set POOLRS_TRAVELLED to that
folder, and run tests/store/test_travelling.py.
"""

import contextlib
import os
import shlex
import sys
from pathlib import Path

import numpy as np

from gam_studies import make_frame
from poolrs._cli import main

STUDY = "Zürich.csv"
MODELS = {
    "curve": "fit --covariate age --response z --adjust sex",
    "terms": 'gam "z ~ s(age, by=sex) + log(bmi)" --volume volume --weight weight --cluster plate',
    "surface": 'gam "y ~ s(age, bmi)" --family gaussian',
    "seasons": 'gam "z ~ s(day_of_year(date), period=365.25) + sex*dose"',
    "sites": 'gam "z ~ s(age) + (1 | site)"',
    "censored": 'gam "cell ~ age + sex" --assay-cv 0.1',
    "binary": 'gam "positive ~ age + (1 | site)" --family binary --sensitivity 0.95',
}
"""The command that fits each, less its files."""
TABLES = {
    "design": f"design {STUDY} --covariate age --size 3 --strata sex --column tube --seed 1",
    "prevalence": f"prevalence {STUDY} --result positive --pool pool --by site",
    "simulate": "simulate --seed 1",
}


def run(command):
    with contextlib.redirect_stdout(None):
        assert main(shlex.split(command)) == 0, command


def fit(name, output):
    command, options = MODELS[name].split(" ", 1)
    run(f"{command} {STUDY} {options} --pool pool {output}")


def write_study():
    frame, rng = make_frame(amounts=True), np.random.default_rng(1)
    site, limit = frame.pool % 6, frame.z.quantile(0.2).round(2)
    frame.assign(
        site=np.array(["Bern", "Genève", "Łódź", "Malmö", "Zürich", "東京"])[site],
        z=frame.z * np.exp(site / 8),
        date=(17_167 + rng.integers(0, 1095, 400)).astype("datetime64[D]"),
        cell=[f"<{limit}" if z < limit else str(z) for z in frame.z],
        positive=(rng.random(100)[frame.pool] < 0.2 + site / 10).astype(int),
    ).to_csv(STUDY, index=False)


def write_all():
    """Fill the current folder."""
    write_study()
    for name in MODELS:
        fit(name, f"--output {name}.csv --save {name}.poolrs")
        run(f"predict {name}.poolrs {STUDY} --output {name}-estimates.csv")
    for name, command in TABLES.items():
        run(f"{command} --output {name}.csv")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    os.chdir(sys.argv[1])
    write_all()
