"""Whatever was fitted can be scored, by every route."""

import datetime
import pickle
import unicodedata
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

import poolrs
from poolrs import PooledData, PoolrsError
from poolrs._inputs.spelling import canonical, find_labels, label_names
from table_files import run_command

pytestmark = pytest.mark.filterwarnings("error")


def draw_text(rng):
    """Three labels from awkward pieces."""
    pieces = ["+", "=", "@", "-v", "é", "Ω", "0", "1.10", ",", ";", '"', "_", "$", "<", " x", "中"]
    return [f"{''.join(rng.choice(pieces, 2))}{end}" for end in "abc"]


def moments(rng):
    return pd.Timestamp(2020, 1, 1) + pd.to_timedelta(rng.choice(9000, 3, False), unit="h")


KINDS = {
    "booleans": lambda rng: pd.Series([False, True]),
    "nullable booleans": lambda rng: pd.Series([False, True], dtype="boolean"),
    "dates": lambda rng: pd.Series(moments(rng).date),
    "moments": lambda rng: pd.Series(moments(rng)),
    "moments in a zone": lambda rng: pd.Series(moments(rng).tz_localize("Asia/Kolkata")),
    "padded": lambda rng: pd.Series([f"{n:03}" for n in rng.choice(120, 3, False)]),
    "long integers": lambda rng: pd.Series(2**60 + np.arange(3)),
    "float32": lambda rng: pd.Series(rng.choice(999, 3, False) / 10 + 0.01, dtype=np.float32),
    "float64": lambda rng: pd.Series(rng.random(3)),
    "decimals": lambda rng: pd.Series([Decimal("0.10"), Decimal("2.00"), Decimal("2.50")]),
    "codes": lambda rng: pd.Series(["1.1", "1.10", "1.2"]),
    "bands": lambda rng: pd.cut(pd.Series([5, 15, 25]), [0, 10, 20, 30]),
    "open bands": lambda rng: pd.cut(pd.Series([0, 3, 9]), [-np.inf, 1.5, 4, np.inf], right=False),
    "signs": lambda rng: pd.Series(["-", "+", "++"]),
    "guarded": lambda rng: pd.Series(["+ve", "-ve", "=?"]),
    "decomposed": lambda rng: pd.Series([unicodedata.normalize("NFD", "Zürich"), "Genève"]),
    "text": lambda rng: pd.Series(draw_text(rng)),
    "categories": lambda rng: pd.Series(draw_text(rng), dtype="category"),
    "arrow categories": lambda rng: pd.Series(
        pd.arrays.ArrowExtensionArray(pa.array(draw_text(rng)).dictionary_encode())
    ),
}


def study(labels, rng):
    group = np.arange(60) % len(labels)
    y = (1.0 + group) * rng.lognormal(0, 0.1, 60)
    frame = pd.DataFrame({"g": labels.iloc[group].reset_index(drop=True), "y": y, "x": range(60)})
    return frame, (np.bincount(group, y) / np.bincount(group))[group]


def routes(frame, folder):
    """The same rows as frames, and as the files that people make of them."""
    frame.to_csv(plain := folder / "plain.csv", index=False)
    ours = folder / "ours.csv"
    assert run_command("design", plain, "--covariate", "x", "--size", 1, "--output", ours) == 0
    frames = [frame, frame.to_dict("list"), pd.read_csv(ours, dtype={"g": str})]
    files = [plain, ours]
    if not isinstance(frame.g[0], pd.Interval):
        arrow = pa.Table.from_pandas(frame)
        frames += [arrow, pl.from_arrow(arrow)]
        frames[-1].write_csv(folder / "polars.csv")
        frames[-1].write_parquet(folder / "polars.parquet")
        files += [folder / "polars.csv", folder / "polars.parquet"]
    return frames, files


@pytest.mark.parametrize("kind", KINDS)
def test_whatever_was_fitted_can_be_scored(kind, tmp_path):
    rng = np.random.default_rng(list(KINDS).index(kind))
    frame, expected = study(KINDS[kind](rng), rng)
    frames, files = routes(frame, tmp_path)
    saved, scored = tmp_path / "model", tmp_path / "scored.csv"
    for source in frames + files:
        fit = poolrs.gam("y ~ C(g)", source, family="gaussian")
        fit.save(saved)
        for predict in (poolrs.load(saved).predict, pickle.loads(pickle.dumps(fit.scorer()))):
            for points in frames:
                np.testing.assert_allclose(predict(points), expected, rtol=1e-6)
            np.testing.assert_allclose(
                predict(frame.astype(object).iloc[1]), expected[1], rtol=1e-6
            )
        for file in files[:: 1 if source is frame else 3]:
            assert run_command("predict", saved, file, "--output", scored) == 0
            np.testing.assert_allclose(pd.read_csv(scored).estimate, expected, rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_pools_join_and_rows_are_chosen_by_the_same_labels(kind, tmp_path):
    rng = np.random.default_rng(7)
    labels = KINDS[kind](rng)
    frame, expected = study(labels, rng)
    _, files = routes(frame, tmp_path)
    lab = pd.DataFrame({"g": labels, "z": expected[: len(labels)]})
    lab.to_csv(tmp_path / "lab.csv", index=False)
    names = {"covariate": "x", "response": "z", "pool": "g"}
    for file in files:
        data = poolrs.read_table(file, assays=tmp_path / "lab.csv", **names)
        np.testing.assert_allclose(data.z, expected)
        one = poolrs.read_table(file, covariate="x", response="y", where={"g": labels[1]})
        np.testing.assert_array_equal(one.x, frame.x[1 :: len(labels)])
    data = PooledData.from_frame(frame, assays=lab.astype({"g": str}), **names)
    np.testing.assert_allclose(data.z, expected)


def test_a_bare_column_of_booleans(tmp_path):
    frame, expected = study(KINDS["booleans"](None), np.random.default_rng(0))
    frames, files = routes(frame, tmp_path)
    for source in (frame, files[0]):
        fit = poolrs.gam("y ~ g", source, family="gaussian")
        for points in frames:
            np.testing.assert_allclose(fit.predict(points), expected, rtol=1e-6)
        fit.save(tmp_path / "m")
        assert run_command("predict", tmp_path / "m", files[2], "--output", tmp_path / "o.csv") == 0
        np.testing.assert_allclose(pd.read_csv(tmp_path / "o.csv").estimate, expected, rtol=1e-6)
    coefficients = poolrs.gam("y ~ C(g)", frame).coefficients
    assert coefficients["g[1]"] == coefficients["g[True]"]


def test_value_labels_and_their_codes(tmp_path):
    frame, expected = study(pd.Series([1.0, 2.0]), np.random.default_rng(0))
    named = {"g": {1: "north", 2: "south"}}
    pyreadstat.write_sav(frame, path := str(tmp_path / "a.sav"), variable_value_labels=named)
    scorer = poolrs.gam("y ~ C(g)", path, family="gaussian").scorer()
    for points in (frame, frame.replace(named)):
        np.testing.assert_allclose(scorer(points), expected, rtol=1e-6)


def test_spellings_of_one_label_are_merged_and_no_others():
    alike = [
        ["7", "007", " 7.0", 7, 7.0, np.int8(7), Decimal("7.00"), b"7"],
        ["é", "e\u0301"],
        [True, "TRUE", "true", 1],
        [0.1, np.float32(0.1), float(np.float32(0.1)), Decimal("0.10")],
        ["0.10"],
        [datetime.date(2020, 1, 2), np.datetime64("2020-01-02T00"), "2020-01-02T00:00:00.000Z"],
        ["2020-01-02 00:01"],
        ["+ve", "'+ve"],
        ["'tis"],
        ["tis"],
        ["", None, np.nan, "NA", "-", pd.NaT, pd.NA],
    ]
    forms = [set(canonical(label_names(cells))) for cells in alike]
    assert [len(each) for each in forms] == [1] * len(alike)
    assert len(set.union(*forms)) == len(alike)
    assert find_labels(["1.50", "1.100", "1.10"], ["1.5", "1.1", "1.10"]).tolist() == [0, -1, 2]
    assert find_labels(["1.1", "1.10"], ["1.1"]).tolist() == [0, -1]


@pytest.mark.parametrize("other", ["plate 3", "Plate_3", "Plate  03", "Plâte 3", "Plate3."])
def test_a_respelled_cluster_is_named(other):
    frame, _ = study(pd.Series([f"Plate {n}" for n in range(12)]), np.random.default_rng(0))
    frame.loc[3, "g"] = other
    with pytest.warns(UserWarning, match="which count as two clusters") as caught:
        poolrs.gam("y ~ x", frame, cluster="g")
    assert all(repr(label) in str(caught[0].message) for label in ("Plate 3", other))


def test_integers_of_128_bits():
    frame, expected = study(pd.Series([1, 2]), np.random.default_rng(0))
    wide = pl.from_pandas(frame).cast({"g": pl.Int128, "x": pl.Int128})
    fit = poolrs.gam("y ~ C(g)", wide, pool="x", family="gaussian")
    np.testing.assert_allclose(fit.predict(wide), expected, rtol=1e-6)
    assert np.isfinite(poolrs.gam("y ~ s(x) + g", wide).predict(wide)).all()
    data = PooledData(wide["x"], wide["y"], wide["x"], adjust=wide.select("g"))
    np.testing.assert_array_equal(data.x, frame.x)
    with pytest.raises(PoolrsError, match="nobody in the study had"):
        fit.predict({"g": pl.Series([2**100], dtype=pl.Int128)})


def test_names_that_differ_only_in_case_or_spacing():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(200, 5)), columns=["t", "T", "dose_1", "dose 1", "e"])
    frame["y"] = frame.to_numpy() @ [1, 2, 3, 4, 0.01]
    fit = poolrs.gam("y ~ t + T + dose_1 + `dose 1`", frame, family="gaussian")
    found = [each.estimate for each in fit.coefficients.values()]
    np.testing.assert_allclose(found, [1, 2, 3, 4], atol=0.01)
    np.testing.assert_allclose(fit.scorer()(frame.iloc[:, ::-1]), frame.y, atol=0.05)
    one = poolrs.gam("y ~ E + e:t", frame, family="gaussian")
    assert one.scorer().columns == ("e", "t")


def test_a_renamed_column_is_not_averaged_over_in_silence():
    frame, _ = study(pd.Series(["north", "south"]), np.random.default_rng(0))
    frame = frame.assign(age=20 + frame.x * 7 % 60)
    fit = poolrs.gam("y ~ age + g", frame.set_index("age"))
    for old, new in [("age", "AgeYears"), ("age", "RIDAGEYR"), ("age", "years"), ("g", "region")]:
        with pytest.warns(UserWarning, match=f"If '{new}' is that column"):
            fit.predict(frame.drop(columns="x").rename(columns={old: new}))
    fit.predict(frame.drop(columns="age").assign(bmi=25.0, stage=2, town="Bern"))
    np.testing.assert_array_equal(fit.predict(frame.set_index("age")), fit.predict(frame))
