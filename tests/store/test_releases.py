"""Programs and pickles from every release keep working."""

import json
import pickle
import pickletools
import subprocess
import sys

import pytest

import poolrs
import released

RELEASES = [released.SAVED / name for name in ("74a329d", "8919a5a", "format-3")]
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def stored(release, name):
    return json.loads((release / f"{name}.json").read_text())


PICKLES = [path for release in RELEASES for path in sorted(release.glob("*.pickle"))]
MODEL_FILES = [path for release in RELEASES for path in sorted(release.glob("*.poolrs"))]


def assert_same(actual, expected):
    if isinstance(expected, dict):
        assert list(actual) == list(expected)
        actual, expected = list(actual.values()), list(expected.values())
    if isinstance(expected, list):
        for pair in zip(actual, expected, strict=True):
            assert_same(*pair)
    elif isinstance(expected, float):
        assert actual == pytest.approx(expected, rel=1e-9, abs=1e-9)
    else:
        assert actual == expected


def accepts_old_calls(old, new):
    """The old arguments keep their places and defaults, and the new ones have defaults."""
    required = [each[:2] for each in old if each[2] is None]  # these may gain a default
    new = [[*each[:2], None] if each[:2] in required else each for each in new]
    by_position = [[each for each in listed if each[1] != "KEYWORD_ONLY"] for listed in (old, new)]
    return (
        by_position[1][: len(by_position[0])] == by_position[0]
        and all(each in new for each in old)
        and all(each[2] is not None for each in new if each not in old)
    )


@every_release
def test_no_stored_result_is_lost(release):
    kept = {path.stem for path in PICKLES + MODEL_FILES if path.parent == release}
    assert kept == set(stored(release, "pickles"))


def test_the_rule_for_arguments():
    x, y = ["x", "POSITIONAL_OR_KEYWORD", None], ["y", "POSITIONAL_OR_KEYWORD", "1"]
    assert accepts_old_calls([x], [x, y])
    assert accepts_old_calls([x], [[*x[:2], "1"]])
    for old, new in [([x, y], [y, x]), ([x, y], [x]), ([y], [y, x]), ([y], [[*y[:2], "2"]])]:
        assert not accepts_old_calls(old, new)


@every_release
def test_names_and_arguments_remain(release):
    now = released.interface()
    for name, old in stored(release, "interface").items():
        assert name in now
        assert old is None or accepts_old_calls(old, now[name]), name


@every_release
def test_flags_remain(release):
    old, now = stored(release, "flags"), released.flags()
    for name, before in old.items():
        after = now[name]
        assert (after["nargs"], after["default"]) == (before["nargs"], before["default"]), name
        assert after["required"] <= before["required"], name
        assert after["choices"] is None or set(before["choices"]) <= set(after["choices"]), name
    commands = {name.split()[0] for name in old}
    added = [name for name in now if name not in old and name.split()[0] in commands]
    assert not [name for name in added if now[name]["required"]]


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_pickles_open_whole_and_pickle_again(path):
    expected = stored(path.parent, "pickles")[path.stem]
    value = pickle.loads(path.read_bytes())
    assert_same(released.content(value), expected)
    assert_same(released.content(pickle.loads(pickle.dumps(value))), expected)


@pytest.mark.parametrize("path", MODEL_FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_model_files_open_whole_and_save_again(path, tmp_path):
    expected = stored(path.parent, "pickles")[path.stem]
    model = poolrs.load(path)
    assert_same(released.content(model), expected)
    model.save(tmp_path / "copy")
    assert_same(released.content(poolrs.load(tmp_path / "copy")), expected)


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda path: path.name)
def test_fits_keep_their_options(release):
    for name, expected in stored(release, "options").items():
        pickled = pickle.loads((release / f"{name}.pickle").read_bytes())
        for fit in (pickled, poolrs.load(release / f"{name}.poolrs")):
            assert_same(released.options(fit), expected)


@every_release
def test_a_pickle_opens_before_poolrs_is_imported(release):
    script = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).method)"
    output = subprocess.check_output([sys.executable, "-c", script, release / "fit-average.pickle"])
    assert output.strip() == b"average"


@pytest.mark.parametrize(
    "path", sorted(released.SAVED.glob("format-1-*")), ids=lambda path: path.stem
)
def test_a_model_that_format_1_can_hold_is_written_as_it_was(path, tmp_path):
    poolrs.load(path).save(tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == path.read_bytes()


def test_new_pickles_name_no_module_that_may_move():
    for path in PICKLES:
        again = pickle.dumps(pickle.loads(path.read_bytes()), protocol=2)
        named = {
            text.split()[0] for code, text, _ in pickletools.genops(again) if code.name == "GLOBAL"
        }
        assert {name for name in named if name.startswith("poolrs._")} <= {"poolrs._base.pickles"}


def test_a_pickle_from_a_later_release_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(poolrs._base.pickles, "VERSION", 99)
        later = pickle.dumps(poolrs.PooledData([1, 2], [3, 4]))
    with pytest.raises(poolrs.PoolrsError, match="Upgrade poolrs"):
        pickle.loads(later)


def test_an_old_pickle_of_a_function_opens():
    assert pickle.loads(b"cpoolrs._fitting\nfit\n.") is poolrs.fit
