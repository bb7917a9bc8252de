"""Use an installed poolrs as the README does. It needs only the base install."""

import importlib.metadata
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import poolrs

checkout = Path(__file__).resolve().parents[1]
assert checkout / "python" not in Path(poolrs.__file__).parents, "this is the checkout's own copy"
example = re.search(r"```python\n(.*?)```", (checkout / "README.md").read_text("utf-8"), re.DOTALL)[
    1
]
script = shutil.which("poolrs", path=sysconfig.get_path("scripts"))
command = [script] if script else [sys.executable, "-m", "poolrs"]

installed = importlib.metadata.distribution("poolrs")
for name in ("LICENSE", "NOTICES.txt"):
    assert installed.read_text(f"licenses/{name}") == (checkout / name).read_text("utf-8"), name

with tempfile.TemporaryDirectory() as folder:
    for arguments, expected in (
        ([sys.executable, "-c", example], "Mean pcb"),
        ([*command, *"simulate --seed 1 --output study.csv".split()], ""),
        (
            [*command, *"fit study.csv --covariate x --response z --pool pool".split()],
            "300, of size 2",
        ),
    ):
        output = subprocess.check_output(arguments, cwd=folder, text=True)
        assert expected in output, output
print(f"poolrs {poolrs.__version__} works")
