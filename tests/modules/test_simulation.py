"""Models, the study runner, planning, and their commands."""

import joblib
import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import poolrs
from poolrs import PoolrsError
from poolrs._cli import main
from poolrs.simulation import D1, D2, MODELS, Model, plan, run_study
from studies import make_data

matplotlib.use("agg")
COSTS = {"budget": 6000, "assay_cost": 60, "specimen_cost": 5}


@pytest.mark.parametrize("name", MODELS)
def test_the_papers_models(name):
    model = MODELS[name]
    x, y = model.sample(400_000, rng=0)
    heights, edges = np.histogram(x, np.linspace(-2, 2, 41))
    np.testing.assert_allclose(
        heights / (0.1 * len(x)), model.density(edges[1:] - 0.05), atol=0.012
    )
    assert np.std(y - model.curve(x)) == pytest.approx(
        {"D1": 0.6, "D2": 0.2, "D3": 1.2, "D4": 4}[name], rel=0.01
    )
    assert model.curve(np.array([1.5]))[0] == pytest.approx(
        {"D1": 0.23995, "D2": 1.60578, "D3": 3.375, "D4": 5.0625}[name], abs=1e-5
    )


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"curve": lambda x: np.where(x > 1, np.nan, x)}, "curve of 'mine' returned nan at x = 1"),
        ({"curve": lambda x: x[:, None]}, r"shape \(600, 1\) for 600 people"),
        ({"covariate": lambda rng, n: rng.normal()}, r"covariate of 'mine' returned shape \(\)"),
        ({"noise_sd": lambda x: x}, "noise_sd of 'mine' is negative"),
        ({"noise_sd": -1}, "noise_sd must be"),
        ({"curve": 3}, "must be a function"),
        ({"density": np.exp}, "go together"),
    ],
)
def test_bad_models(parts, message):
    with pytest.raises(PoolrsError, match=message):
        run_study(
            Model(**{"curve": np.sin, "covariate": D1.covariate, "name": "mine", **parts}), n_runs=2
        )


def test_a_row_is_the_fit_that_it_describes():
    results = run_study(D2, n=200, sizes=[2, 4], n_runs=2, rng=1)
    frame = results.to_frame()
    assert len(results) == len(frame) == 2 * (1 + 2 * 2 * 4)
    assert not frame.duplicated(["design", "size", "method", "run"]).any()
    for row in frame.index[frame.run == 1]:
        fit = results._refit(row)
        x, y = poolrs.simulation._runs.Run(results._key, D2, 1, 200).people()
        assert (fit.options.method, fit.bandwidth, fit.data.design) == tuple(
            frame.loc[row, ["method", "bandwidth", "design"]]
        )
        fitted, central = fit.evaluate(x), np.argsort(x)[5:-5]
        assert frame.ise[row] == pytest.approx(np.nansum((y - fitted) ** 2))
        assert frame.error[row] == pytest.approx(np.nanmean((fitted - D2.curve(x))[central] ** 2))


def test_a_seed_fixes_each_cell_on_any_backend(capsys):
    model = Model(lambda x: np.abs(x), lambda rng, n: rng.normal(size=n), 0.3)
    options = {"n": 120, "n_runs": 4, "rng": 7, "methods": ["average", "backfit"]}
    whole = run_study(["D1", model], sizes=[2, 3], n_jobs=1, progress=True, **options).to_frame()
    assert "8/8" in capsys.readouterr().err
    with joblib.parallel_config(backend="loky", n_jobs=2):
        part = run_study(model, sizes=3, **options).to_frame()
    pd.testing.assert_frame_equal(
        part, whole.query("model == 'model' and size == 3").reset_index(drop=True), check_exact=True
    )


def test_failed_fits_are_counted():
    results = run_study(
        Model(np.sin, lambda rng, n: np.ones(n)), n=30, sizes=2, methods="product", n_runs=2
    )
    assert results["n_undefined"].tolist() == [30] * 4
    assert "4 failed" in results.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sizes": []}, "at least one"),
        ({"sizes": [2, 2]}, "none twice"),
        ({"designs": "sorted"}, "Choose from"),
        ({"n_runs": 10**12}, "GiB"),
    ],
)
def test_bad_studies(options, message):
    with pytest.raises(PoolrsError, match=message):
        run_study(**options)


def test_a_plan_spends_the_budget_and_follows_the_costs():
    found = plan("D2", sizes=[1, 2, 6], n_runs=12, rng=0, **COSTS)
    assert found["n_pools"].tolist() == [92, 85, 85, 66, 66]
    assert found["cost"].tolist() == [5980, 5950, 5950, 5940, 5940]
    assert (found.best["design"], found.best["size"]) == ("homogeneous", 6)
    assert "homogeneous pools of 6" in found.summary()
    assert [text.get_text() for text in found.plot().get_legend().get_texts()] == [
        "Random pools",
        "Homogeneous pools",
        "No pooling",
    ]
    pyplot.close("all")
    dear_specimens = plan(
        "D2",
        budget=6000,
        assay_cost=1,
        specimen_cost=20,
        sizes=[1, 4],
        designs="random",
        n_runs=12,
        rng=0,
    )
    assert dear_specimens.best["size"] == 1


def test_a_pilot_plans_as_its_true_model_does():
    truth = Model(lambda x: np.sin(2 * x), lambda rng, n: rng.uniform(-2, 2, n), 0.3)
    sources = make_data(0, 3000, sizes=(2, 5), amounts=True), truth
    errors = [
        plan(source, sizes=4, designs="homogeneous", n_runs=60, rng=0, **COSTS)["error"][0]
        for source in sources
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.15)


def test_budgets_that_do_not_work():
    with pytest.raises(
        PoolrsError, match="too small for any design: the cheapest, 10 pools of 1, costs 650"
    ):
        plan("D1", **{**COSTS, "budget": 600})
    with pytest.raises(PoolrsError, match="too many to simulate"):
        plan("D1", **{**COSTS, "budget": 1e300})
    with pytest.raises(PoolrsError, match="assay_cost must be"):
        plan("D1", **{**COSTS, "assay_cost": 0})
    with pytest.warns(poolrs.SparseDataWarning, match=r"sizes \[200\]"):
        assert len(plan("D1", sizes=[1, 200], n_runs=2, **COSTS)) == 1


def test_simulate_writes_a_study_that_fit_reads(tmp_path):
    path = tmp_path / "study.csv"
    assert (
        main(
            ["simulate", "--size", "3", "--design", "random", "--seed", "1", "--output", str(path)]
        )
        == 0
    )
    people = pd.read_csv(path)
    np.testing.assert_allclose(people.groupby("pool").y.transform("mean"), people.z)
    fit = poolrs.fit(poolrs.read_table(path, covariate="x", response="z", pool="pool"))
    assert np.sqrt(np.mean((fit.predict(people.x) - people.true_mean) ** 2)) < 0.1


def test_study_writes_the_table_and_figures(tmp_path, capsys):
    arguments = "study --models D3 --sizes 3 --runs 3 --people 150 --seed 2".split()
    arguments += ["--methods", "individual", "marginal"]
    assert (
        main(
            [
                *arguments,
                "--output",
                str(tmp_path / "all.csv"),
                "--figures",
                str(tmp_path / "figures"),
            ]
        )
        == 0
    )
    expected = run_study("D3", n=150, sizes=3, n_runs=3, methods=["individual", "marginal"], rng=2)
    assert capsys.readouterr().out == expected.summary() + "\n"
    np.testing.assert_allclose(pd.read_csv(tmp_path / "all.csv").ise, expected["ise"])
    assert sorted(path.name for path in (tmp_path / "figures").iterdir()) == [
        "D3-pools-of-3.png",
        "weights.png",
    ]
    assert [len(ax.lines) for ax in expected.plot("D3", 3).axes] == [4] * 4
    pyplot.close("all")
