"""Scoring with a `gam`, beside the last release. Run it when nothing else does.

Each section takes under a minute. Name some to run those alone.
"""

import subprocess
import sys
import tempfile
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np

import poolrs
from populations import survey
from release import COMMIT, beside_release, environments
from report import duration, run_sections, seconds, seconds_in_turn, table, verdict

FORMULA = "z ~ s(age, by=sex) + s(bmi) + ethnicity + year"
COLUMNS, LABELS = ["age", "sex", "bmi", "ethnicity", "year"], ["sex", "ethnicity"]
ROWS = 2 * 10**6
HEADER = [COMMIT, "Now", "Times as fast", "Bar", "Verdict"]


@cache
def people():
    return survey().dropna(subset=["lead", *COLUMNS]).reset_index(drop=True)


def study(n=2400):
    """Blood lead of real people, in random pools of 4."""
    frame = people().sample(n, random_state=0, replace=n > len(people())).reset_index(drop=True)
    frame["pool"] = np.arange(n) // 4
    return frame.assign(z=frame.groupby("pool").lead.transform("mean"))


def population(rows=ROWS):
    """The survey's people again and again. A few are beyond the study's ranges."""
    chosen = np.random.default_rng(1).integers(0, len(people()), rows)
    return people()[COLUMNS].iloc[chosen].reset_index(drop=True)


def scorer():
    return poolrs.gam(FORMULA, study(), pool="pool").scorer()


def beside(name, times, bar=None):
    ratio = times[0] / times[1]
    return [
        name,
        *map(duration, times),
        f"{ratio:.1f}",
        bar or "",
        verdict(ratio >= bar) if bar else "",
    ]


def thousand_rows(kind):
    score, frame = scorer(), study()[COLUMNS].head(1000)
    given = {
        "A mapping": frame.to_dict("records"),
        "A mapping of lists": [frame[at : at + 1].to_dict("list") for at in range(1000)],
    }[kind]
    return lambda: [score(row) for row in given]


def one_row():
    rows = (
        beside(kind, beside_release(thousand_rows, kind, turns=1) / 1000, bar)
        for kind, bar in [("A mapping", 25), ("A mapping of lists", None)]
    )
    table("Scoring one row", ["Given as", *HEADER], rows)


def stored_as(kind):
    import polars as pl
    import pyarrow as pa

    frame = population()
    match kind.split(", "):
        case ["pandas", dtype]:
            return frame.astype(dict.fromkeys(LABELS, dtype))
        case ["polars", dtype]:
            return pl.from_pandas(frame).cast(dict.fromkeys(LABELS, getattr(pl, dtype)))
        case ["pyarrow", _]:
            return pa.Table.from_pandas(frame)
    return {name: frame[name].to_numpy(str if name in LABELS else None) for name in COLUMNS}


def bulk(kind):
    return partial(scorer(), stored_as(kind))


def many_rows(kinds=("pandas, category", "pandas, str", "pandas, object")):
    rows = (beside(kind, beside_release(bulk, kind, turns=1), 3) for kind in kinds)
    table("Scoring two million rows", ["Labels", *HEADER], rows)


def other_frames():
    many_rows(["polars, Categorical", "polars, String", "pyarrow, string", "NumPy, text"])


def beside_a_copy():
    rows = []
    for kind in ("pandas, category", "pandas, str"):
        frame = stored_as(kind)
        # Arrow's text is immutable, so pandas would share it. A copy is of the numbers and codes.
        copied = stored_as("pandas, category")
        ours, copy = seconds_in_turn([partial(scorer(), frame), copied.copy], 20)
        rows.append([kind, duration(ours), duration(copy), f"{ours / copy:.1f}"])
    table("Two million rows", ["Labels", "Time", "A copy of the columns", "Ratio"], rows)


def predicted(folder, source, output, environment):
    """The seconds and the peak bytes of one `poolrs predict`, from start to exit."""
    # A forked child's own peak would count this process's memory, so a small one starts it.
    watch = (
        "import resource, subprocess, sys, time; start = time.perf_counter(); "
        "subprocess.run(sys.argv[1:], check=True, stderr=subprocess.DEVNULL); "
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [
        sys.executable,
        "-m",
        "poolrs",
        "predict",
        "model.poolrs",
        source,
        "--output",
        output,
    ]
    Path(folder, output).unlink(missing_ok=True)
    found = subprocess.check_output(
        [sys.executable, "-c", watch, *command], cwd=folder, env=environment
    )
    return np.array(found.split(), dtype=float) * [1, 1024]


def command_line():
    import polars as pl

    with tempfile.TemporaryDirectory() as folder:
        frame = pl.from_pandas(population())
        frame.write_csv(f"{folder}/people.csv")
        frame.write_parquet(f"{folder}/people.parquet")
        frame.head(ROWS // 4).write_csv(f"{folder}/fewer.csv")
        study().to_csv(f"{folder}/study.csv")
        # The release saves the model, since it cannot open a later format.
        earlier, now = environments()
        fit = ["gam", "study.csv", FORMULA, "--pool", "pool", "--save", "model.poolrs"]
        subprocess.check_output([sys.executable, "-m", "poolrs", *fit], cwd=folder, env=earlier)
        run = partial(predicted, folder)
        turns = [[run("people.csv", "out.csv", each) for each in (earlier, now)] for _ in range(3)]
        times, peaks = np.min(turns, axis=0).T
        table("poolrs predict", ["Two million rows", *HEADER], [beside("CSV to CSV", times, 3)])
        copy = seconds(lambda: pl.read_csv(f"{folder}/people.csv").write_csv(f"{folder}/copy"), 2)
        others = [
            [f"{source} to {output}", duration(taken), f"{peak / 1e6:.0f} MB"]
            for source, output in [("csv", "parquet"), ("parquet", "parquet"), ("parquet", "csv")]
            for taken, peak in [run(f"people.{source}", f"out.{output}", now)]
        ]
        others.append(["polars reads and writes the CSV", duration(copy), ""])
        table("Other formats", ["Work", "Time", "Peak memory"], others)
        fewer = run("fewer.csv", "out.csv", now)[1]
        row = [f"{fewer / 1e6:.0f} MB", f"{peaks[1] / 1e6:.0f} MB", verdict(peaks[1] < 1.1 * fewer)]
        table("Peak memory, CSV to CSV", ["500,000 rows", "Two million", "Under 10% more"], [row])


def averaging():
    warnings.simplefilter("ignore")  # blood lead is not quite log-normal

    def times(n):
        rng, frame = np.random.default_rng(2), study(n)
        # With ties, there would be fewer distinct people to pair than there are people.
        frame[["age", "bmi"]] += rng.uniform(0, 0.1, (n, 2)) * [10, 1]
        frame["positive"] = frame.groupby("pool").lead.transform("max") > 4
        levels = poolrs.gam("z ~ s(age, bmi)", frame, pool="pool")
        product = poolrs.gam("z ~ age * bmi + sex", frame, pool="pool")
        shares = poolrs.gam("positive ~ s(age, bmi) + sex", frame, pool="pool", family="binary")
        at = {"age": frame.age}
        calls = {
            "`predict` under `s(age, bmi)`": partial(levels.predict, at),
            "Its `interval`": partial(levels.interval, at),
            "Its 95th percentile": partial(levels.predict, at, statistic="p95"),
            "A prevalence under `s(age, bmi) + sex`": partial(shares.predict, at),
            "`predict` under `age * bmi + sex`": partial(product.predict, at),
        }
        return dict(zip(calls, seconds_in_turn(calls.values(), 2), strict=True))

    small, large = times(2000), times(20_000)
    rows = [
        [name, duration(small[name]), duration(taken), f"{ratio:.1f}", verdict(ratio <= 13)]
        for name, taken in large.items()
        for ratio in [taken / small[name]]
    ]
    header = ["At everyone's age", "2,000 people", "20,000", "Ratio", "At most 13"]
    table("Averaging over a column that shares a term", header, rows)


if __name__ == "__main__":
    run_sections(one_row, many_rows, other_frames, beside_a_copy, command_line, averaging)
