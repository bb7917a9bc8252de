"""What is published with the code: the notices, the page on PyPI, and the wheels' tests."""

import re
import runpy
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def notices():
    return runpy.run_path(str(ROOT / ".ci" / "notices.py"))


@pytest.mark.skipif(not shutil.which("cargo"), reason="it needs cargo")
def test_the_notices_are_in_step_with_the_lock_file(notices):
    crates = notices["linked_crates"]()
    assert {"nalgebra", "numpy", "encoding_rs"} <= {crate["name"] for crate in crates}
    is_current = notices["render"](crates) == (ROOT / "NOTICES.txt").read_text("utf-8")
    assert is_current, "Run `make notices`."


@pytest.mark.parametrize(
    ("licence", "message"),
    [("MIT AND GPL-3.0-only", "Read that"), (None, "Read that"), ("MIT", "no licence file")],
)
def test_a_crate_that_needs_a_look_stops_the_notices(notices, tmp_path, licence, message):
    crate = {"name": "new", "license": licence, "manifest_path": tmp_path / "Cargo.toml"}
    with pytest.raises(SystemExit, match=message):
        notices["licence_texts"](crate)


def test_the_page_on_pypi_needs_no_other_file():
    assert not re.findall(r"\]\((?!https://)|<img", (ROOT / "PYPI.md").read_text("utf-8"))


def test_the_example_on_pypi_runs(capsys):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "PYPI.md").read_text("utf-8"), re.S)
    exec(example, {})
    assert "Mean pcb, with 95% confidence intervals" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["base-tests.txt", "model-tests.txt", "slow-tests.txt"])
def test_the_tests_for_wheels_exist(name):
    patterns = (ROOT / ".ci" / name).read_text("utf-8").split()
    assert patterns
    for files, _, test in (pattern.partition("::") for pattern in patterns):
        assert any(f"def {test}" in path.read_text("utf-8") for path in ROOT.glob(files)), files
