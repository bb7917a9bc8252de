"""Times the same work under an earlier commit and under this checkout, in one run.

The earlier commit is built once, into benches/output. Set POOLRS_EARLIER to a folder that holds
another build's `poolrs` package, to compare with that one.
"""

import importlib
import json
import os
import subprocess
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np

from report import seconds

COMMIT = "8919a5a"
HERE = Path(__file__).parent


@cache
def earlier_build():
    if given := os.environ.get("POOLRS_EARLIER"):
        return given
    folder = HERE / "output" / COMMIT
    if not (folder / "poolrs").exists():
        print(f"Building {COMMIT}, which takes a few minutes.", file=sys.stderr)
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.check_output(["git", "archive", COMMIT], cwd=HERE.parent)
            subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
            install = ["install", "--quiet", "--no-deps", "--target", folder, source]
            subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    return str(folder)


def environments():
    """What a process needs to import the earlier build, and to import this one."""
    return {**os.environ, "PYTHONPATH": earlier_build()}, dict(os.environ)


def beside_release(prepare, *arguments, turns=2):
    """The seconds that `prepare(*arguments)()` takes in the earlier build, and in this one.

    `prepare` is a function at the top of a script in this folder, and is not timed. The builds take
    turns, each in a fresh process, so that a slow moment falls on both.
    """
    module = Path(prepare.__code__.co_filename).stem
    command = [sys.executable, __file__, module, prepare.__name__, json.dumps(arguments)]
    times = [
        [float(subprocess.check_output(command, env=env).split()[-1]) for env in environments()]
        for _ in range(turns)
    ]
    return np.min(times, axis=0)


def shortest(call):
    """The shortest time, from as many runs as fit in about two seconds."""
    first = seconds(call, 1)
    return first if first > 2 else min(first, seconds(call, int(np.clip(2 / first, 2, 300))))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    module, name, arguments = sys.argv[1:]
    print(shortest(getattr(importlib.import_module(module), name)(*json.loads(arguments))))
