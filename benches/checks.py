"""Checks against the slow reference, made before anything is timed."""

import sys
from pathlib import Path

import numpy as np

import poolrs

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import reference


def check_fit(fit):
    """The curve at a few points. The default must satisfy its own fixed-point equation there."""
    study = reference.Study.of(fit.data)
    points = np.quantile(study.x, [0.3, 0.6], axis=0, method="nearest")
    options = {"degree": fit.degree, "kernel": fit.kernel, "bandwidth": np.asarray(fit.bandwidth)}
    method = fit.method
    if method == "backfit":
        curve = fit.predict(study.x)
        study.pseudo = curve + (study.z - study.pool_means(curve))[study.pool]
        study.weight = study.share * reference.backfit_pool_weights(study)[study.pool]
        method = "individual"
    expected = reference.curve(study, points, method=method, **options)
    np.testing.assert_allclose(fit.predict(points), expected, rtol=0, atol=1e-8)
    return fit


def check_scores(data, method, bandwidth):
    """The whole leave-out score of one bandwidth. The reference takes quadratic time."""
    found = poolrs.cross_validate(data, [bandwidth], method=method)
    expected = reference.score(
        reference.Study.of(data), method=method, bandwidth=bandwidth, criterion=found.criterion
    )
    np.testing.assert_allclose(found.scores[0], expected, rtol=1e-9)
