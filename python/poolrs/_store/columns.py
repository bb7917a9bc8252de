"""A study's columns, to and from a model file."""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.validation import choice
from .._inputs.checks import check_columns
from .._inputs.columns import Columns
from .._inputs.dates import DATE_ORDERS
from .._inputs.labels import Encoded
from .._inputs.roles import ROLES, Names
from .._inputs.variables import Variable
from .container import Arrays

_ALWAYS_NAMED = ("volume", "weight")
"""Format 1 names these roles even where their columns are absent."""


def pack_names(names: Names) -> dict[str, Any]:
    """Describe the names as format 1 does."""
    return {
        "covariate": names.covariate,
        "response": names.response,
        "pool": names.pool,
        **{role: names.of(role) for role in (*_ALWAYS_NAMED, *names.roles)},
        "axes": list(names.covariates) if len(names.covariates) > 1 else [],
    }


def unpack_names(packed: Any) -> Names:
    """Read names, of which a scorer has only the first two."""
    roles = {"pool": Names.pool, "axes": [], **packed}
    axes = texts(roles.pop("axes"))
    texts(list(roles.values()))
    covariate, response, pool = (roles.pop(name) for name in ("covariate", "response", "pool"))
    if unknown := set(roles) - set(ROLES):
        raise ValueError(f"{min(unknown)!r:.40} is not a kind of column")
    return Names(axes or ((covariate,) if covariate else ()), response, pool, roles)


def pack_columns(columns: Columns) -> tuple[dict[str, Any], Arrays]:
    """Return the description and the arrays of everything but the names."""
    label_type, labels = _pack_labels(columns.labels)
    variables = [
        {"name": each.name, "levels": each.levels}
        | ({"codes": each.codes} if each.codes else {})
        | ({"date_order": each.date_order} if each.is_date else {})
        for each in columns.variables
    ]
    return {"label_type": label_type, "terms": variables}, {
        "x": columns.x.ravel(),
        **{f"term {place}": each.values for place, each in enumerate(columns.variables)},
        "pools": columns.codes,
        "results": columns.pool_results,
        "labels": labels,
        **{ROLES[role].plural: values for role, values in columns.roles.items()},
    }


def unpack_columns(model: Any, arrays: Arrays) -> Columns:
    """Read the columns, and check them as any input is checked."""
    codes, results = arrays["pools"].astype(np.int64, casting="equiv"), arrays["results"]
    labels = _unpack_labels(model["label_type"], arrays["labels"])
    if (
        codes.max() >= len(results)
        or len(labels) != len(results)
        or not np.bincount(codes, minlength=len(results)).all()
    ):
        raise ValueError("its people, pools and labels do not match")
    names = unpack_names(model["names"])
    return check_columns(
        dict(
            zip(
                names.covariates,
                arrays["x"].reshape(len(codes), len(names.covariates)).T,
                strict=True,
            )
        )
        or None,
        results[codes],
        Encoded(codes, labels),
        {name: arrays.get(role.plural) for name, role in ROLES.items()},
        missing="raise",
        names=names,
        adjust={each.name: each for each in _unpack_variables(model, arrays)},
    )


def _unpack_variables(model: Any, arrays: Arrays) -> list[Variable]:
    variables = []
    for place, term in enumerate(model["terms"]):
        values = arrays[f"term {place}"].astype(np.float64)
        levels = None if term["levels"] is None else texts(term["levels"])
        if levels is not None and not np.isin(values, np.arange(len(levels))).all():
            raise ValueError("a category is not among its column's levels")
        codes = texts(term["codes"]) if "codes" in term else None
        if codes is not None and len(codes) != len(levels or ()):
            raise ValueError("a column's codes do not match its levels")
        order = term.get("date_order") and choice(term["date_order"], "an order", DATE_ORDERS)
        variables.append(Variable(texts([term["name"]])[0], values, levels, codes, order))
    return variables


def texts(names: Any) -> tuple[str, ...]:
    """Check a stored list of names."""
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
