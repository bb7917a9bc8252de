"""A benchmark that misses a target fails."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SCRIPT = """
from functools import cache
from report import in_parallel, run_sections, verdict
@cache
def truth(): return True
def missed(): print(verdict(False))
def met(): print(verdict(True))
def in_workers(): print(verdict(in_parallel(lambda: truth(), [(), ()]).all()))
if __name__ == "__main__": run_sections(missed, met, in_workers)
"""


@pytest.mark.parametrize(
    ("sections", "status", "printed"),
    [([], 1, ["MISSED", "met", "met"]), (["met"], 0, ["met"]), (["misspelt"], 1, [])],
)
def test_a_miss_fails_once_every_section_has_run(sections, status, printed, tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    shutil.copy(ROOT / "benches" / "report.py", tmp_path)
    command = [sys.executable, "study.py", *sections]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, result.stdout.split()) == (status, printed)


def test_every_script_with_a_target_can_fail_and_is_in_the_makefile():
    scripts = {path.name: path.read_text("utf-8") for path in (ROOT / "benches").glob("*.py")}
    del scripts["report.py"]
    with_targets = [name for name, text in scripts.items() if "verdict(" in text]
    listed = re.findall(r"\w+\.py", (ROOT / "Makefile").read_text("utf-8"))
    assert len(with_targets) >= 10
    for name in with_targets:
        assert re.search(r"\b(run_sections|exit_if_missed)\(", scripts[name]), name
        assert name in listed
    assert not [name for name, text in scripts.items() if "MISSED" in text]
