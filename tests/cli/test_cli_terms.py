"""Each kind of term, from a file to a table, a figure, a saved model and its predictions."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import poolrs
from gam_studies import make_frame
from poolrs._cli import main


@pytest.mark.parametrize(
    "terms",
    [
        "s(date) + sex*C(region, ref=2) + offset(log(bmi))",
        "s(day_of_year(date), by=sex, period=365.25) + C(year(date)) + sqrt(dose):sex",
    ],
)
def test_from_a_file_to_predictions(terms, tmp_path, capsys):
    pytest.importorskip("matplotlib")
    days = 17_167 + np.random.default_rng(0).integers(0, 1095, 400)
    frame = make_frame().assign(date=days.astype("datetime64[D]"))
    study, curves, plot, model, scored = (
        str(tmp_path / name) for name in ("in.csv", "curves.csv", "terms.png", "model", "out.csv")
    )
    frame.to_csv(study, index=False, date_format="%d/%m/%Y")
    outputs = ["--output", curves, "--plot", plot, "--save", model, "--json"]
    assert not main(["gam", study, f"z ~ {terms}", "--pool", "pool", *outputs])
    report = json.loads(capsys.readouterr().out)
    fit = poolrs.gam(f"z ~ {terms}", frame, pool="pool")
    assert list(report["coefficients"]) == list(fit.coefficients)
    for term, rows in pd.read_csv(curves).groupby("term"):
        at = rows.drop(columns=["term", "quantity", "estimate", "low", "high"]).dropna(axis=1)
        assert_allclose(rows.estimate, fit.predict(at), rtol=1e-6)
        assert_allclose(rows.estimate, fit.predict(report["terms"][term]["at"]), rtol=1e-6)

    assert not main(["predict", model, study, "--output", scored])
    assert_allclose(pd.read_csv(scored).estimate, fit.predict(frame), rtol=1e-6)
    assert not main(["predict", model, study, "--output", scored, "--average-over", "date"])
    assert_allclose(pd.read_csv(scored).estimate, fit.predict(frame.drop(columns="date")), 1e-6)
    assert not capsys.readouterr().err
