"""Fits and scorers, to and from the model file."""

import json
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _container, _core
from ._columns import Names, check_columns
from ._cross_validation import CrossValidation
from ._data import PooledData
from ._fit import Fit
from ._labels import Encoded
from ._options import MAX_DEGREE, check_bandwidth, check_data, check_options
from ._points import OUT_OF_BOUNDS
from ._scorer import Scorer
from ._terms import Term
from ._validation import choice, integer, number, thread_count

_Arrays = dict[str, NDArray[Any]]
_NAMES = ("covariate", "response", "pool", "volume", "weight", "axes")
_OPTIONS = ("method", "degree", "kernel", "criterion", "trim", "product_scaling")


def load(path: str | os.PathLike[str], *, n_jobs: int | None = None) -> Fit | Scorer:
    """Open a model that `Fit.save` or `Scorer.save` wrote, in this or any earlier release.

    No code in the file is run. Loading takes at most 100 MB plus 32 times the file's size, plus
    64 bytes for each pool and coefficient of an adjusted fit. Files over 2 GiB are refused.

    Parameters
    ----------
    path : str or path
        The file.
    n_jobs : int, optional
        The most threads that the model uses. The default is every core that the process may use.

    Returns
    -------
    Fit or Scorer
        Whichever was saved.

    Examples
    --------
    >>> import poolrs, tempfile
    >>> data = poolrs.PooledData([1, 2, 3, 4, 5, 6], [3, 3, 7, 7, 11, 11], [0, 0, 1, 1, 2, 2])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     poolrs.fit(data, bandwidth=3).save(folder + "/curve.poolrs")
    ...     poolrs.load(folder + "/curve.poolrs")
    <Fit: backfit, degree 1, epanechnikov kernel, bandwidth 3>
    """
    thread_count(n_jobs)
    model, arrays = _container.read(path)
    try:
        if choice(model["kind"], "kind", ("fit", "scorer")) == "fit":
            return _read_fit(model, arrays, n_jobs)
        return _read_scorer(model, arrays, n_jobs)
    except KeyError as error:
        raise _container.damaged(path, f"{error} is missing") from None
    except (
        ValueError,
        TypeError,
        AttributeError,
        IndexError,
        OverflowError,
        RecursionError,
    ) as error:
        raise _container.damaged(path, str(error)) from None


def save_scorer(scorer: Scorer, path: str | os.PathLike[str]) -> None:
    """Carry out `Scorer.save`."""
    model = {
        "kind": "scorer",
        "names": {"covariate": scorer._names.covariate, "response": scorer._names.response},
        "range": scorer._table.range,
        "top": scorer._table.top,
        "max_error": scorer.max_error,
        "out_of_bounds": scorer._out_of_bounds,
    }
    _container.write(path, model, {"cells": scorer._table.cells()})


def _read_scorer(model: Any, arrays: _Arrays, n_jobs: int | None) -> Scorer:
    return Scorer._make(
        _core.Table(tuple(model["range"]), model["top"], arrays["cells"].astype(np.float64)),
        number(model["max_error"], "max_error", lambda error: error >= 0, "zero or more"),
        choice(model["out_of_bounds"], "out_of_bounds", OUT_OF_BOUNDS),
        _read_names(model),
        n_jobs,
    )


def save_fit(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Carry out `Fit.save`."""
    columns, selection = fit.data._columns, fit.cross_validation
    label_type, labels = _pack_labels(columns.labels)
    model = {
        "kind": "fit",
        "names": {name: getattr(columns.names, name) for name in _NAMES},
        "options": {name: getattr(fit._options, name) for name in _OPTIONS},
        "degree": fit.degree,
        "bandwidth": fit.bandwidth,
        "label_type": label_type,
        "terms": [{"name": term.name, "levels": term.levels} for term in columns.terms],
    }
    arrays = {
        "x": columns.x.ravel(),
        **{f"term {place}": term.values for place, term in enumerate(columns.terms)},
        "pools": columns.codes,
        "results": columns.pool_results,
        "labels": labels,
        "volumes": columns.volumes,
        "weights": columns.weights,
        "bandwidths": None if selection is None else selection.bandwidths.ravel(),
        "scores": None if selection is None else selection.scores,
    }
    _container.write(
        path, model, {name: array for name, array in arrays.items() if array is not None}
    )


def _read_fit(model: Any, arrays: _Arrays, n_jobs: int | None) -> Fit:
    codes, results = arrays["pools"].astype(np.int64, casting="equiv"), arrays["results"]
    labels = _unpack_labels(model["label_type"], arrays["labels"])
    if (
        codes.max() >= len(results)
        or len(labels) != len(results)
        or not np.bincount(codes, minlength=len(results)).all()
    ):
        raise ValueError("its people, pools and labels do not match")
    names = _read_names(model)
    data = PooledData._from_columns(
        check_columns(
            dict(zip(names.covariates, arrays["x"].reshape(len(codes), -1).T, strict=True)),
            results[codes],
            Encoded(codes, labels),
            arrays.get("volumes"),
            arrays.get("weights"),
            missing="raise",
            names=names,
            adjust={term.name: term for term in _read_terms(model, arrays)},
        )
    )
    options = check_options(data, **model["options"])
    check_data(data, options, selecting=False)
    degree, bandwidth = (
        integer(model["degree"], "degree", 0, MAX_DEGREE),
        check_bandwidth(model["bandwidth"], data),
    )
    selection = None
    if "scores" in arrays:
        tried, scores = (arrays[name].astype(np.float64) for name in ("bandwidths", "scores"))
        if not len(scores):
            raise ValueError("it has no scores")
        tried = tried.reshape(len(scores), *np.shape(bandwidth))
        selection = CrossValidation(
            tried, scores, bandwidth, degree, options.criterion, names.covariates
        )
    return Fit._make(data, options, degree, bandwidth, selection, n_jobs)


def _read_names(model: Any) -> Names:
    names = dict(model["names"])
    axes = _texts(names.pop("axes", []))
    _texts(list(names.values()))
    return Names(**names, axes=axes)


def _read_terms(model: Any, arrays: _Arrays) -> list[Term]:
    terms = []
    for place, term in enumerate(model["terms"]):
        values = arrays[f"term {place}"].astype(np.float64)
        levels = None if term["levels"] is None else _texts(term["levels"])
        if levels is not None and not np.isin(values, np.arange(len(levels))).all():
            raise ValueError("a category is not among its column's levels")
        terms.append(Term(_texts([term["name"]])[0], values, levels))
    return terms


def _texts(names: Any) -> tuple[str, ...]:
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise ValueError("a name is not text")
    return tuple(names)


def _pack_labels(labels: NDArray[Any]) -> tuple[str, NDArray[Any]]:
    """Store numbers and dates as they are, and anything else as JSON."""
    if labels.dtype.kind in "biufmM" and labels.dtype.itemsize <= 8:
        little = np.ascontiguousarray(labels, labels.dtype.newbyteorder("<"))
        return little.dtype.str, little.view(np.uint8)
    cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in labels.tolist()]
    return "json", np.frombuffer(json.dumps(cells, default=str).encode(), np.uint8)


def _unpack_labels(label_type: str, stored: NDArray[Any]) -> NDArray[Any]:
    if label_type == "json":
        cells = json.loads(stored.tobytes())
        return np.fromiter(
            (tuple(cell) if isinstance(cell, list) else cell for cell in cells), object, len(cells)
        )
    if not (len(label_type) < 16 and label_type[0] in "<|" and label_type[1] in "biufmM"):
        raise ValueError("its labels have an unknown type")
    return stored.view(label_type).copy()
