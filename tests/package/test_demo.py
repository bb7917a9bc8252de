"""What `make demo` shows."""

import re
import subprocess
import sys
from pathlib import Path

from matplotlib.image import imread

DEMO = Path(__file__).parents[2] / "examples" / "demo.py"


def test_the_demo_finds_the_truth_with_matplotlib_alone(tmp_path):
    absent = dict.fromkeys(["pandas", "polars", "pyarrow", "scipy", "sklearn"])
    script = f"import runpy, sys; sys.modules.update({absent}); runpy.run_path({str(DEMO)!r})"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    assert "This study is simulated" in done.stdout
    ratios = re.findall(r"([\d.]+) to ([\d.]+) +([\d.]+)$", done.stdout, re.MULTILINE)
    assert [float(low) < float(truth) < float(high) for low, high, truth in ratios] == [True] * 3
    assert imread(tmp_path / "demo.png").std() > 0.05
