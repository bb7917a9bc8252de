"""Random effects in the summary, the figure and the command line."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import poolrs
from poolrs._cli import main

figures = pytest.importorskip("matplotlib.figure")
TERMS = "s(age) + (1 | region/site)"
RESPONSES = {"concentration": "z", "gaussian": "y", "binary": "case"}


def study(sites=24, pools=12, deviation=0.6):
    rng, n = np.random.default_rng(0), sites * pools * 2
    pool, age = np.arange(n) // 2, rng.uniform(20, 80, n)
    site = pool % sites
    eta = age / 60 + rng.normal(0, deviation, sites)[site]
    y = eta + rng.normal(0, 0.3, n)
    own = pd.DataFrame({"y": y, "z": np.exp(y), "case": rng.random(n) < np.exp(eta - 2.5)})
    results = own.groupby(pool).transform("mean").assign(case=lambda x: 1 * (x.case > 0))
    names = np.char.add("0", site.astype(str))
    return results.assign(pool=pool, age=age, site=names, region=np.array([*"abcdef"])[site % 6])


def drawn(fit, term):
    ax = figures.Figure().add_subplot()
    fit.plot(term, ax=ax)
    return ax


@pytest.mark.parametrize("family", RESPONSES)
def test_the_caterpillar_and_the_summary_show_the_tables(family):
    fit = poolrs.gam(f"{RESPONSES[family]} ~ {TERMS}", study(), pool="pool", family=family)
    table = fit.random_effects("region:site").to_frame().sort_values("estimate")
    for name in ("region:site", "(1|region:site)", "site"):
        ax = drawn(fit, name)
        assert_allclose(ax.lines[0].get_xdata(), table.estimate)
        assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], table[["low", "high"]])
        assert [x.get_text() for x in ax.get_yticklabels()] == list(
            table.region + ", " + table.site
        )
        assert list(ax.lines[1].get_xdata()) == [family != "gaussian"] * 2
    assert drawn(fit, "region").get_ylabel() == "region (6 levels)"
    rows = {
        line.split()[0]: line.split()[1:] for line in fit.summary().splitlines() if line.strip()
    }
    row = fit.variance_components["region:site"]
    assert_allclose(
        np.array(rows["region:site"], float), [24, row.estimate, row.low, row.high], 0.01
    )


def test_many_levels_are_thinned_and_keep_their_ends():
    fit = poolrs.gam("z ~ (1 | site)", study(900, 2), pool="pool")
    ax, effects = drawn(fit, "site"), fit.random_effects()["estimate"]
    assert ax.get_ylabel() == "site (500 of 900 levels)"
    assert list(ax.lines[0].get_xdata()[[0, -1]]) == [effects.min(), effects.max()]


def test_sites_that_do_not_differ_are_not_said_to():
    fit = poolrs.gam("z ~ age + (1 | site)", study(deviation=0), pool="pool")
    assert "does not show that one site differs" in " ".join(fit.summary().split())
    drawn(fit, "site").figure.draw_without_rendering()


def test_deviations_across_analytes():
    frame = study().assign(w=lambda x: x.z**2)
    fits = poolrs.gam_each("~ age + (1 | site)", frame, responses=["z", "w"], pool="pool")
    ax = figures.Figure().add_subplot()
    fits.plot("site", ax=ax)
    expected = [fit.variance_components["site"].estimate for fit in fits.values()]
    assert any(np.array_equal(line.get_xdata(), expected) for line in ax.lines)


def test_the_command_line(tmp_path, capsys):
    frame, fit = study(), poolrs.gam(f"z ~ {TERMS}", study(), pool="pool")
    data, curves, plot, model, new, scored = (
        str(tmp_path / name) for name in ("a.csv", "b.csv", "c.png", "model", "d.csv", "e.csv")
    )
    frame.to_csv(data, index=False)
    outputs = ["--output", curves, "--plot", plot, "--save", model, "--json"]
    assert not main(["gam", data, f"z ~ {TERMS}", "--pool", "pool", *outputs])
    found = json.loads(capsys.readouterr().out)["variance_components"]["region:site"]
    assert_allclose(list(found.values()), fit.variance_components["region:site"], rtol=1e-4)
    rows = pd.read_csv(curves).query("term == '(1 | region:site)'")
    assert_allclose(sorted(rows.estimate), sorted(fit.random_effects("site")["estimate"]), 1e-4)

    at = pd.DataFrame({"age": 50, "region": ["b", "b", "z"], "site": ["07", "new", "new"]})
    expected = [
        fit.predict(at[:1])[0],
        *(fit.predict(x) for x in ({"age": 50, "region": "b"}, {"age": 50})),
    ]
    at.to_csv(new, index=False)
    assert not main(["predict", model, new, "--output", scored])
    assert_allclose(pd.read_csv(scored).estimate, expected, rtol=1e-4)
    assert not main(["predict", model, new, "--output", scored, "--average-over", "site", "region"])
    assert_allclose(pd.read_csv(scored).estimate, expected[2], rtol=1e-4)
    assert not capsys.readouterr().err
