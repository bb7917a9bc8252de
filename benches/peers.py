"""The other tools that poolrs is measured against. None is a dependency of the package."""

import contextlib
import hashlib
import io
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
OUTPUT = HERE / "output"
MGCV_FAMILIES = (("gaussian", "identity"), ("Gamma", "identity"), ("Gamma", "log"))
"""What an expert would try on concentrations. The log link is exact only if mates are alike."""


def run_r(script, numbers, *arguments):
    """Pass an array to an R script in this folder, and return the array that it writes."""
    with tempfile.TemporaryDirectory() as folder:
        given, returned = Path(folder, "in"), Path(folder, "out")
        np.asarray(numbers, dtype=float).tofile(given)
        subprocess.run(
            ["Rscript", HERE / script, given, returned, *map(str, arguments)], check=True
        )
        return np.fromfile(returned)


def mgcv_fits(studies, family, link, cache):
    """Each study's seconds, and its curve and 95% interval. `studies` has (data, points) pairs."""
    parts = []
    for data, points in studies:
        order, size = np.argsort(data.pools, kind="stable"), data.pool_sizes[0]
        parts += [data.x[order], data.z[order][::size], points]
    numbers = np.concatenate(parts)
    saved = OUTPUT / f"mgcv-{family}-{link}-{hashlib.sha256(numbers).hexdigest()[:16]}.npy"
    if cache and saved.exists():
        result = np.load(saved)
    else:
        shape = len(studies), data.n_pools, size, len(points)
        result = run_r("mgcv.R", numbers, *shape, family, link).reshape(len(studies), -1)
        if cache:
            OUTPUT.mkdir(exist_ok=True)
            np.save(saved, result)
    return result[:, 0], result[:, 1:].reshape(len(studies), 3, -1)


def mgcv(studies, cache=False):
    """Each study's fitting time in seconds, and its curve, with normal noise of one size."""
    times, limits = mgcv_fits(studies, "gaussian", "identity", cache)
    return times, limits[:, 0]


def fastlpr_search(x, y):
    """Local linear regression by fastlpr, searching 40 bandwidths with its default settings."""
    with contextlib.redirect_stdout(io.StringIO()):
        import fastlpr
    fastlpr.clear_fastlpr_caches()
    return fastlpr.cv_fastlpr(
        x[:, None], y[:, None], fastlpr.get_hlist(40, [0.01, 1]), {"order": 1}
    )


def statsmodels_search(x, y):
    """Local linear regression by statsmodels, with its least-squares cross-validation."""
    from statsmodels.nonparametric.kernel_regression import KernelReg

    kinds = "c" * (1 if x.ndim == 1 else x.shape[1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about its default random generator
        return KernelReg(y, x, kinds, reg_type="ll", bw="cv_ls")
