"""The command among this system's real files, devices and pipes, with nothing acted out."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from poolrs._cli import main

FIT = "fit study.csv --covariate x --response z --pool pool --bandwidth 1".split()
windows_only = pytest.mark.skipif(sys.platform != "win32", reason="it needs Windows's rules")


@pytest.fixture(autouse=True)
def _with_a_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main("simulate --people 100 --seed 1 --output study.csv".split()) == 0


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def test_an_output_can_be_thrown_away():
    before = contents()
    assert main([*FIT, "--output", os.devnull]) == 0
    assert contents() == before


def test_names_outside_the_code_page_reach_files_and_pipes():
    Path("Łódź 東京").mkdir()
    roster, pools = Path("Łódź 東京", "名簿.csv"), Path("Łódź 東京", "próbki.csv")
    roster.write_bytes("miasto,wiek\r\nŁódź,30\r\n東京,40\r\n".encode())
    command = ["design", str(roster), *"--covariate wiek --size 1 --seed 1".split()]
    expected = "miasto,wiek,pool\nŁódź,30,1\n東京,40,2\n".encode()
    assert subprocess.check_output([sys.executable, "-m", "poolrs", *command]) == expected
    assert main([*command, "--output", str(pools)]) == 0
    assert pools.read_bytes() == expected


@windows_only
@pytest.mark.parametrize("held", ["curve.csv", "model.poolrs"])
def test_an_output_that_is_open_leaves_every_file_as_it_was(capsys, held):
    for name in ("curve.csv", "model.poolrs"):
        Path(name).write_bytes(b"old")
    before = contents()
    with open(held, "rb"):
        assert main([*FIT, "--output", "curve.csv", "--save", "model.poolrs"]) == 1
    assert contents() == before
    message = capsys.readouterr().err
    assert f"Cannot write {held}:" in message
    assert "open in another program" in message


@windows_only
@pytest.mark.parametrize(
    ("output", "message"),
    [("STUDY.CSV", "is an input"), ("what?.csv", "Check its name"), ("old.csv", "is read-only")],
)
def test_an_output_that_windows_cannot_take_is_refused(capsys, output, message):
    Path("old.csv").touch()
    os.chmod("old.csv", stat.S_IREAD)
    before = contents()
    assert main([*FIT, "--output", output]) == 2
    assert message in capsys.readouterr().err
    assert contents() == before
