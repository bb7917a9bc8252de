"""Time `read_table` beside `pandas.read_csv` on files of a million rows.

The target is at most twice the time of pandas. `read_table` also checks the study and groups its
pools, where pandas only parses; pandas is told the separator, the mark and the columns to read.
The last column is the part of poolrs's time that goes to making `PooledData` from checked columns.
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import poolrs
from report import exit_if_missed, verdict

TARGET = 2.0
COLUMNS = {"covariate": "age", "response": "pcb", "pool": "pool"}


def cases(rows):
    rng = np.random.default_rng(1)
    pool = rng.permutation(rows) // 4
    full = pd.DataFrame(
        {"age": rng.uniform(12, 80, rows), "pool": pool, "pcb": rng.lognormal(size=rows)[pool]}
    )
    short = full.assign(age=full.age.astype(int), pcb=full.pcb.round(3))
    others = {f"other{number}": rng.integers(0, 1000, rows) for number in range(9)}
    yield "17-digit numbers", full, {}
    yield "short numbers", short, {}
    yield "text labels", short.assign(pool=[f"P-{label:06}" for label in pool]), {}
    yield "semicolons, decimal commas", short, {"sep": ";", "decimal": ","}
    yield "result on one row", short.assign(pcb=short.pcb.mask(short.duplicated("pool"))), {}
    yield "3 of 12 columns", short.assign(**others), {}


def best_times(readers, repeats):
    """Take turns, so that a slow moment of the machine falls on both."""
    times = np.empty((repeats, len(readers)))
    for repeat, position in np.ndindex(times.shape):
        start = time.perf_counter()
        readers[position]()
        times[repeat, position] = time.perf_counter() - start
    return times.min(axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    print(f"{arguments.rows:,} rows, pandas {pd.__version__}, best of {arguments.repeats}")
    print(f"{'file':28}{'poolrs, s':>11}{'pandas, s':>11}{'ratio':>7}")
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.csv")
        for name, frame, dialect in cases(arguments.rows):
            frame.to_csv(path, index=False, **dialect)
            ours = partial(poolrs.read_table, path, **COLUMNS)
            theirs = partial(pd.read_csv, path, usecols=list(COLUMNS.values()), **dialect)
            data = ours()
            np.testing.assert_array_equal(data.x, frame.age)
            np.testing.assert_array_equal(data.z, frame.groupby("pool").pcb.transform("first"))
            mine, peer = best_times([ours, theirs], arguments.repeats)
            ratios.append(mine / peer)
            print(f"{name:28}{mine:11.3f}{peer:11.3f}{ratios[-1]:7.2f}", flush=True)
    print(f"Worst: {max(ratios):.2f} (at most {TARGET:g}: {verdict(max(ratios) <= TARGET)})")


if __name__ == "__main__":
    main()
    exit_if_missed()
