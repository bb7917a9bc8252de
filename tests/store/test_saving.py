"""Model files."""

import hashlib
import json
import os
import struct
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import poolrs
from poolrs import PoolrsError
from studies import METHODS, assert_close, data_for, make_data, make_study

POINTS = np.linspace(-1.8, 1.8, 9)
SAVED = Path(__file__).parents[1] / "saved"
posix_only = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX limits and signals")


def curve(model):
    return model.predict(POINTS) if isinstance(model, poolrs.Fit) else model(POINTS)


@pytest.fixture(params=["fit", "scorer"])
def saved(request, tmp_path):
    fit = poolrs.fit(make_data(0, 60, amounts=True))
    model, path = fit if request.param == "fit" else fit.scorer(), tmp_path / "model.poolrs"
    model.save(path)
    return model, path


@pytest.mark.parametrize("method", METHODS)
def test_a_fit_comes_back_whole(method, tmp_path):
    fit = poolrs.fit(
        data_for(method, amounts=True),
        method=method,
        kernel="tricube",
        product_scaling="paper",
        trim=0.1,
    )
    fit.save(tmp_path / "fit")
    copy = poolrs.load(tmp_path / "fit")
    assert copy.summary() == fit.summary()
    for part in (
        curve,
        lambda fit: fit.cross_validation.scores,
        lambda fit: fit.bootstrap([0], n_resamples=3, reselect=True, rng=0).distribution,
    ):
        np.testing.assert_array_equal(part(copy), part(fit))


@pytest.mark.parametrize(
    "relabel",
    [
        lambda pools: [f"é{pool}" for pool in pools],
        lambda pools: pools.astype(np.uint64) + np.uint64(2**63),
        lambda pools: pools.astype(np.float32) / 2,
        lambda pools: pools.astype("datetime64[D]"),
        lambda pools: [int(pool) if pool % 2 else str(pool) for pool in pools],
    ],
)
def test_labels_come_back(relabel, tmp_path):
    study = make_study(0, 40)
    fit = poolrs.fit(poolrs.PooledData(**{**study, "pools": relabel(study["pools"])}), bandwidth=1)
    fit.save(tmp_path / "fit")
    assert poolrs.load(tmp_path / "fit").data.pools.tolist() == fit.data.pools.tolist()


def test_a_scorer_comes_back_whole(tmp_path):
    scorer = poolrs.fit(make_data(0)).scorer(out_of_bounds="clip")
    scorer.save(str(tmp_path / "scorer"))
    copy = poolrs.load(str(tmp_path / "scorer"), n_jobs=1)
    assert (repr(copy), copy.max_error, copy(9.0)) == (repr(scorer), scorer.max_error, scorer(9.0))


@pytest.mark.parametrize("path", sorted(SAVED.glob("format-1-*")), ids=lambda path: path.stem)
def test_files_of_format_1_keep_their_predictions(path):
    expected = json.loads((SAVED / "expected.json").read_text())[path.name]
    model = poolrs.load(path)
    assert_close(
        (model.predict if isinstance(model, poolrs.Fit) else model)(expected["x"]),
        expected["curve"],
        1e-9,
    )
    assert repr(model) == expected["repr"]


def test_every_change_to_a_file_is_noticed(saved):
    _, path = saved
    content, rng = path.read_bytes(), np.random.default_rng(0)
    places = [*range(40), *rng.integers(len(content), size=120), len(content) - 1]
    changes = [content[:place] for place in places] + [content + b"\0"]
    changes += [
        content[:place] + bytes([content[place] ^ 1 << rng.integers(8)]) + content[place + 1 :]
        for place in places
    ]
    for change in changes:
        path.write_bytes(change)
        with pytest.raises(PoolrsError, match="damaged|not a poolrs model|Upgrade poolrs"):
            poolrs.load(path)


def parts(path):
    content = path.read_bytes()
    length = struct.unpack("<I", content[12:16])[0]
    return json.loads(content[24 : 24 + length]), content[24 + length : -32]


def write_sealed(path, header, arrays, version=1):
    """Write the format from its description in the manual, with a valid checksum."""
    text = json.dumps(header).encode()
    body = (
        b"\x89POOLRS\n"
        + struct.pack("<IIQ", version, len(text), 56 + len(text) + len(arrays))
        + text
        + arrays
    )
    path.write_bytes(body + hashlib.sha256(body).digest())


def leaves(tree):
    for key in tree if isinstance(tree, dict) else range(len(tree)):
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from leaves(tree[key])


def test_nonsense_under_a_valid_checksum_is_refused_or_harmless(saved):
    model, path = saved
    header, arrays = parts(path)
    write_sealed(path, header, arrays)
    np.testing.assert_array_equal(curve(poolrs.load(path)), curve(model))

    def is_refused(arrays):
        write_sealed(path, header, arrays)
        try:
            poolrs.load(path)
        except PoolrsError as error:
            if "damaged" not in str(error) or "bug" in str(error):
                raise
            return True
        return False

    refused, rng = [], np.random.default_rng(0)
    tracemalloc.start()
    for parent, key in list(leaves(header)):
        original = parent[key]
        for parent[key] in (None, -1, 2**40, 10**400, "<i8", [], {}):
            refused.append(is_refused(arrays))
        parent[key] = original
    for place in rng.integers(len(arrays) - 8, size=60):
        refused.append(is_refused(arrays[:place] + rng.bytes(8) + arrays[place + 8 :]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.mean(refused) > 0.5
    assert peak < 10**7


def test_a_table_that_loops_is_refused():
    with pytest.raises(PoolrsError, match="out of order"):
        poolrs._core.Table((0, 1), 2, np.array([0, 0, *[np.nan, 1] * 17]))


def test_foreign_newer_and_huge_files(saved, tmp_path):
    _, path = saved
    write_sealed(path, *parts(path), version=4)
    with pytest.raises(PoolrsError, match="format 4.*up to 3. Upgrade"):
        poolrs.load(path)
    path.write_text("age,pcb153\n")
    with pytest.raises(PoolrsError, match="not a poolrs model"):
        poolrs.load(path)
    with path.open("wb") as file:
        file.write(b"\x89POOLRS\n" + struct.pack("<IIQ", 1, 2, 2**31 + 1))
        file.truncate(2**31 + 1)
    with pytest.raises(PoolrsError, match="over 2 GiB"):
        poolrs.load(path)
    path.unlink()
    with pytest.raises(PoolrsError, match="not an ordinary file"):
        poolrs.load(tmp_path)


@posix_only
@pytest.mark.parametrize("fate", ["SIG_IGN", "SIG_DFL"], ids=["full disk", "killed"])
def test_a_write_that_stops_part_way_leaves_the_old_file(saved, fate):
    _, path = saved
    before = path.read_bytes()
    script = f"""
import resource, signal, poolrs
model = poolrs.load({str(path)!r})
signal.signal(signal.SIGXFSZ, signal.{fate})
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
model.save({str(path)!r})
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert path.read_bytes() == before
    if fate == "SIG_IGN":
        assert f"File too large: '{path}'" in result.stderr
        assert list(path.parent.iterdir()) == [path]
    else:
        assert result.returncode < 0


@posix_only
def test_saving_again_keeps_the_permissions(saved):
    model, path = saved
    path.chmod(0o600)
    model.save(path)
    assert path.stat().st_mode & 0o777 == 0o600
