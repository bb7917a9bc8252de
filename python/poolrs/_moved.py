"""Where pickles from commit 74a329d look for things.

They name private modules that have since moved, and hold their fields by position. Each old module
is stood in for by one that gives what those pickles call.
"""

import sys
from collections.abc import Callable
from types import ModuleType, SimpleNamespace
from typing import Any

from ._base import pickles
from ._base.text import Text
from ._design.assign import assign_pools
from ._local.fit import from_estimate
from ._local.options import Options
from ._pooled import designs
from ._store.columns import unpack_names


def _by_position(kind: str, fields: str) -> Callable[..., Any]:
    names = fields.split()
    return lambda *values: pickles.restore(kind, 1, dict(zip(names, values, strict=True)))


class _Names(SimpleNamespace):
    def as_in_file(self) -> dict[str, Any]:
        return {**vars(self), "axes": list(self.axes)}


def _columns(*fields: Any) -> Any:
    x, z, codes, labels, volumes, weights, names, variables = fields
    given = {"volume": volumes, "weight": weights}
    roles = {role: values for role, values in given.items() if values is not None}
    build = _by_position("Columns", "x z codes labels roles names variables")
    return build(x, z, codes, labels, roles, unpack_names(names.as_in_file()), variables)


def _fit(*fields: Any) -> Any:
    build = _by_position("Estimate", "data options degree bandwidth selection n_jobs")
    return from_estimate(build(*fields))


def _scorer(table: Any, max_error: float, out_of_bounds: str, names: _Names, n_jobs: Any) -> Any:
    ends, top, cells = table
    model = {"range": ends, "top": top, "max_error": max_error, "out_of_bounds": out_of_bounds}
    build = _by_position("Scorer", "model arrays n_jobs")
    return build({**model, "names": names.as_in_file()}, {"cells": cells}, n_jobs)


_OLD_NAMES: dict[str, dict[str, Any]] = {
    "_adjustment": {"Coefficients": _by_position("Coefficients", "rows references")},
    "_bootstrap": {
        "Bootstrap": _by_position(
            "Bootstrap",
            "x mean low high standard_error distribution bandwidths n_undefined confidence_level "
            "_slopes _terms _covariates",
        )
    },
    "_columns": {"Columns": _columns, "Names": _Names},
    "_cross_validation": {
        "CrossValidation": _by_position(
            "CrossValidation", "bandwidths scores best degree criterion _covariates"
        )
    },
    "_data": {"PooledData": SimpleNamespace(_from_columns=_by_position("PooledData", "columns"))},
    "_designs": {},
    "_fit": {"Fit": SimpleNamespace(_make=_fit)},
    "_fitting": {},
    "_interval": {
        "Interval": _by_position(
            "Interval",
            "x estimate low high standard_error confidence_level simultaneous _covariate",
        )
    },
    "_options": {"Options": Options},
    "_plots": {},
    "_saving": {},
    "_scorer": {"Scorer": SimpleNamespace(_unpickle=_scorer)},
    "_surface": {"SurfaceFit": SimpleNamespace(_make=_fit)},
    "_tables.read": {},
    "_terms": {"Term": _by_position("Variable", "name values levels")},
    "_text": {"Text": Text},
}
"""Any other name that was in one of these modules is public, such as a pickled `fit` itself."""


def _public(name: str) -> Any:
    package = sys.modules["poolrs"]
    if name not in package.__all__:
        raise AttributeError(name)
    return getattr(package, name)


# Commit 8919a5a had assign_pools here, and so has a pickle of the function itself.
vars(designs).update(assign_pools=assign_pools)

for _name, _contents in _OLD_NAMES.items():
    _module = sys.modules[f"poolrs.{_name}"] = ModuleType(f"poolrs.{_name}")
    vars(_module).update(_contents, __getattr__=_public)
