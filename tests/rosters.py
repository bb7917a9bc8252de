"""A roster with every kind of column that a formula takes."""

import numpy as np
import pandas as pd

FORMULA = "s(age, by=sex) + s(bmi) + ethnicity"


def make_roster(n, seed=0):
    rng = np.random.default_rng(seed)
    age = rng.integers(18, 81, n)
    return pd.DataFrame(
        {
            "age": age,
            "sex": rng.choice(["f", "m"], n),
            "bmi": rng.lognormal(3.1 + age / 300, 0.2).round(1),
            "ethnicity": rng.choice(["a", "b", "c"], n, p=[0.5, 0.3, 0.2]),
            "year": rng.choice([2015, 2016, 2017], n),
            "date": pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.integers(0, 1095, n), "D"),
            "site": rng.choice([f"s{at}" for at in range(15)], n),
            "lipid": rng.lognormal(0, 0.4, n).round(3),
            "weight": rng.lognormal(9 + age / 60, 0.6).round(),
        }
    )
