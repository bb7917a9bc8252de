"""Timing and tables, shared by the benchmarks."""

import importlib
import subprocess
import sys
import textwrap
import time
import warnings
from functools import partial
from pathlib import Path

import joblib
import numpy as np

VERDICTS = []


def seconds(call, repeats=5):
    """The shortest of several runs, after one to warm up if there are several."""
    times = []
    for _ in range(repeats + (repeats > 1)):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def seconds_in_turn(calls, repeats):
    """The shortest run of each call. They take turns, so a slow moment falls on all of them."""
    return np.min([[seconds(call, 1) for call in calls] for _ in range(repeats)], axis=0)


def on_all_and_one(call, repeats):
    """The time of `call(n_jobs)` on all cores, and on one."""
    return seconds_in_turn([partial(call, None), partial(call, 1)], repeats)


def duration(value):
    for unit, scale in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)):
        if value >= scale or unit == "ns":
            return (
                f"{value / scale:.3g} {unit}"
                if value / scale < 999
                else f"{value / scale:,.0f} {unit}"
            )


def geometric_mean(values, axis=None):
    return np.exp(np.mean(np.log(values), axis=axis))


def verdict(met):
    """The word for a target. Every target goes through here, so that a miss fails the script."""
    VERDICTS.append(bool(met))
    return "met" if met else "MISSED"


def exit_if_missed():
    """The last line of every script that has a target."""
    if not all(VERDICTS):
        sys.exit(f"{sys.argv[0]} missed {VERDICTS.count(False)} of {len(VERDICTS)} targets.")


def table(title, header, rows):
    """Print a Markdown table, a row at a time."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def raw_arrays(n, size=2, design="random", seed=0, x=None):
    """x, z and pools of a study of sin(2x) with noise 0.5, and the individual responses."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, n) if x is None else x
    y = np.sin(2 * x) + rng.normal(0, 0.5, n)
    pools = np.empty(n, dtype=np.int64)
    pools[rng.permutation(n) if design == "random" else np.argsort(x)] = np.arange(n) // size
    return x, (np.bincount(pools, y) / np.bincount(pools))[pools], pools, y


def peak_bytes(setup, work):
    """How far `work` raises the peak resident memory of a fresh process. It needs Linux."""
    script = f"""
        import sys, warnings; sys.path.insert(0, {str(Path(__file__).parent)!r})
        warnings.simplefilter("ignore")
        import numpy as np, poolrs, report
        def status(field):
            return 1024 * int(open("/proc/self/status").read().split(field)[1].split()[0])
        {setup}
        open("/proc/self/clear_refs", "w").write("5")
        before = status("VmRSS:")
        {work}
        print(status("VmHWM:") - before)
    """
    return int(subprocess.check_output([sys.executable, "-c", textwrap.dedent(script)]))


def arrays_for(method, n, size=2, **options):
    """The arguments of PooledData, on a design for which the method is valid."""
    design = (
        "homogeneous" if method == "average" or (method == "product" and size > 2) else "random"
    )
    x, z, pools, y = raw_arrays(n, size, design, **options)
    return (x, y) if method == "individual" else (x, z, pools)


def in_parallel(function, cells):
    def quietly(cell):
        warnings.simplefilter("ignore")
        return function(*cell)

    return np.array(joblib.Parallel(-1)(joblib.delayed(quietly)(cell) for cell in cells))


def run_sections(*sections):
    """Run the functions that the command line names, or all of them."""
    # A worker cannot find a cached function in __main__, so use the script under its own name.
    script = importlib.import_module(Path(sys.argv[0]).stem)
    named = {each.__name__: getattr(script, each.__name__) for each in sections}
    if unknown := [name for name in sys.argv[1:] if name not in named]:
        sys.exit(f"There is no section {unknown[0]}. Choose from {', '.join(named)}.")
    for name in sys.argv[1:] or named:
        named[name]()
    exit_if_missed()
