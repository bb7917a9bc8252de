"""What Windows does differently, acted out on any platform."""

import ctypes
import errno
import gzip
import io
import os
import signal
import stat
import struct
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pyreadstat
import pytest

import poolrs
from poolrs import _cli
from poolrs._base import batches
from poolrs._cli import outputs
from poolrs._store import container
from poolrs._tables.formats import write
from table_files import HEADER, PEOPLE, assert_reads_as_the_study, save, save_workbook

FIT = "fit study.csv --covariate x --response z --pool pool --bandwidth 1"
OUTPUTS = ["curve.csv", "curve.png", "model.poolrs"]
FIT_ALL = "{} --output {} --plot {} --save {}".format(FIT, *OUTPUTS)


class WindowsSys:
    """Stands for `sys` in our modules alone, since the libraries would not survive the lie."""

    platform = "win32"

    def __getattr__(self, name):
        return getattr(sys, name)


@pytest.fixture(autouse=True)
def on_windows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("simulate --people 100 --seed 1 --output study.csv") == 0
    for module in (_cli, outputs, container):
        monkeypatch.setattr(module, "sys", WindowsSys())
    monkeypatch.setattr(container, "_PAUSES", (0, 0, 0))


@pytest.fixture
def model():
    return poolrs.fit(poolrs.read_table("study.csv", covariate="x", response="z", pool="pool"))


def run(command):
    return _cli.main(command.split())


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def refuse(monkeypatch, owner, function, when, code=errno.EACCES):
    """Make a function fail for the arguments that `when` picks."""
    real = getattr(owner, function)

    def refusing(*arguments, **options):
        if when(*arguments):
            raise OSError(code, os.strerror(code), os.fspath(arguments[0]))
        return real(*arguments, **options)

    monkeypatch.setattr(owner, function, refusing)


def lock(monkeypatch, name):
    refuse(monkeypatch, os, "replace", lambda _, target: Path(target).name == name)


class InvalidFile(io.FileIO):
    """Fails as a closed pipe does, until it is pointed at the null device."""

    def write(self, data):
        if not stat.S_ISCHR(os.fstat(self.fileno()).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")
        return len(data)


@pytest.fixture
def pipe():
    reader, writer = os.pipe()
    yield writer
    os.close(reader)
    os.close(writer)


def print_to(monkeypatch, file):
    raw = InvalidFile(file, "w", closefd=False)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw, "utf-8", write_through=True))


@pytest.mark.parametrize("command", [FIT, "simulate --seed 1"], ids=["text", "table"])
def test_a_closed_pipe_is_no_error_to_report(capsys, monkeypatch, pipe, command):
    print_to(monkeypatch, pipe)
    assert run(command) == 141
    assert "error" not in capsys.readouterr().err


def test_the_same_error_from_a_redirection_is_reported(capsys, monkeypatch):
    with open("report.txt", "wb") as file:
        print_to(monkeypatch, file.fileno())
        assert run(FIT) == 1
    assert "Cannot write the output: Invalid argument." in capsys.readouterr().err


def test_the_same_error_from_a_file_is_reported_in_a_pipeline(capsys, monkeypatch, pipe):
    print_to(monkeypatch, pipe)
    monkeypatch.setattr(write.Path, "open", lambda path, _: InvalidFile(path, "w"))
    assert run("simulate --seed 1 --output new.csv") == 1
    assert "Cannot write new.csv: Invalid argument." in capsys.readouterr().err


@pytest.mark.parametrize("existing", [OUTPUTS, OUTPUTS[1:]], ids=["all exist", "one is new"])
@pytest.mark.parametrize("locked", OUTPUTS)
def test_a_locked_output_leaves_every_file_as_it_was(capsys, monkeypatch, locked, existing):
    for name in existing:
        Path(name).write_bytes(name.encode())
    before, target = contents(), Path(locked).resolve()
    refuse(monkeypatch, os, "replace", lambda _, to: Path(to) == target)
    assert run(FIT_ALL) == 1
    assert contents() == before
    message = capsys.readouterr().err
    assert f"Cannot write {locked}:" in message
    assert "open in another program" in message


def test_an_output_that_cannot_be_taken_back_is_named(capsys, monkeypatch):
    lock(monkeypatch, "curve.png")
    refuse(monkeypatch, os, "unlink", lambda path: Path(path) == Path("curve.csv").resolve())
    assert run(FIT_ALL) == 1
    assert "curve.csv was written, and that cannot be undone" in capsys.readouterr().err


def test_a_locked_output_is_reported_before_the_work(capsys, monkeypatch):
    Path("curve.csv").touch()
    refuse(monkeypatch, os, "open", lambda path, *_: Path(path) == Path("curve.csv"))
    assert run(FIT_ALL.replace("study.csv", "absent.csv")) == 1
    assert "Cannot write curve.csv" in capsys.readouterr().err


def test_a_forbidden_name_is_reported_before_the_work(capsys, monkeypatch):
    before = contents()
    refuse(monkeypatch, Path, "touch", lambda path: "?" in path.name, errno.EINVAL)
    assert run(f"{FIT} --output what?.csv") == 2
    assert "Cannot write what?.csv: Invalid argument. Check its name" in capsys.readouterr().err
    assert contents() == before


def test_a_brief_lock_is_waited_out(monkeypatch):
    is_locked = iter([True, True, False] * 4)
    refuse(monkeypatch, os, "replace", lambda *_: next(is_locked))
    assert run(FIT_ALL) == 0
    assert set(contents()) == {"study.csv", *OUTPUTS}


def test_an_output_is_not_drafted_in_a_private_folder(monkeypatch):
    refuse(monkeypatch, os, "mkdir", lambda _, mode: mode == 0o700)
    assert run(f"{FIT} --output curve.csv") == 0


def test_a_read_only_model_leaves_no_draft(monkeypatch, model):
    model.save("model.poolrs")
    os.chmod("model.poolrs", stat.S_IREAD)
    before = contents()
    lock(monkeypatch, "model.poolrs")
    refuse(monkeypatch, os, "unlink", lambda path: not os.stat(path).st_mode & stat.S_IWRITE)
    with pytest.raises(PermissionError, match="model.poolrs"):
        model.save("model.poolrs")
    assert contents() == before


def test_ctrl_break_leaves_no_output(monkeypatch):
    if not hasattr(signal, "SIGBREAK"):
        monkeypatch.setattr(signal, "SIGBREAK", signal.SIGINT, raising=False)
    monkeypatch.setattr(poolrs.Fit, "save", lambda *_: signal.raise_signal(signal.SIGBREAK))
    before, handler = contents(), signal.getsignal(signal.SIGBREAK)
    with pytest.raises(SystemExit, match="143"):
        run(f"{FIT} --output curve.csv --save model.poolrs")
    assert (contents(), signal.getsignal(signal.SIGBREAK)) == (before, handler)


@pytest.mark.parametrize("command", ["", *(each.__name__.split(".")[-1] for each in _cli.COMMANDS)])
def test_the_examples_in_help_suit_command_prompt(capsys, command):
    with pytest.raises(SystemExit, match="0"):
        run(f"{command} --help")
    text = capsys.readouterr().out
    examples = text.split("examples:\n")[1]
    assert {line.split()[0] for line in examples.splitlines()} == {"poolrs"}
    assert not {"\\", "'"} & set(examples)
    assert "'>" not in text


def test_a_flag_in_a_message_suits_command_prompt(capsys):
    assert run("gam study.csv z~x --pool pool --family gaussian --statistic >0.3") == 2
    assert '--statistic ">0.3" needs' in capsys.readouterr().err


def test_without_a_console(monkeypatch, model):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert run(f"{FIT} --output curve.csv") == 0
    assert run("simulate --seed 1") == 2
    assert len(model.bootstrap([0], n_resamples=5, rng=0, progress=True).mean) == 1


def test_the_memory_is_known(monkeypatch):
    def report(status):
        struct.pack_into("<Q", status, 8, 2**28)
        return struct.unpack_from("<I", status) == (ctypes.sizeof(status),) == (64,)

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=report))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(batches, "sys", WindowsSys())
    batches.require_memory(2**27, "It", "Ask for less.")
    with pytest.raises(poolrs.PoolrsError, match="over half of the 0.2 GiB"):
        batches.require_memory(2**27 + 1, "It", "Ask for less.")


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "sav"])
def test_a_packed_file_is_read_through_a_wrapped_temporary_file(monkeypatch, tmp_path, kind):
    monkeypatch.setattr(tempfile, "TemporaryFile", tempfile.NamedTemporaryFile)
    path, frame = tmp_path / f"study.{kind}", pd.DataFrame(PEOPLE, columns=HEADER)
    if kind == "xlsx":
        save_workbook(path, Data=[HEADER, *PEOPLE])
    elif kind == "parquet":
        frame.to_parquet(path)
    else:
        pyreadstat.write_sav(frame, path)
    assert_reads_as_the_study(save(tmp_path, gzip.compress(path.read_bytes()), "study.gz"))
