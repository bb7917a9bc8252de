"""Individual-level curves from pooled specimens, by local polynomial regression."""

from . import nhanes, simulation, theory
from ._adjustment import Coefficient, Coefficients
from ._bootstrap import Bootstrap
from ._core import __version__
from ._cross_validation import CrossValidation
from ._data import PooledData
from ._designs import assign_pools, pool
from ._errors import DesignWarning, PoolrsError, SparseDataWarning
from ._fit import Fit
from ._fitting import cross_validate, fit
from ._interval import Interval
from ._plots import plot_fits
from ._saving import load
from ._scorer import Scorer
from ._tables.read import read_table

__all__ = [
    "Bootstrap",
    "Coefficient",
    "Coefficients",
    "CrossValidation",
    "DesignWarning",
    "Fit",
    "Interval",
    "PooledData",
    "PoolrsError",
    "Scorer",
    "SparseDataWarning",
    "__version__",
    "assign_pools",
    "cross_validate",
    "fit",
    "load",
    "nhanes",
    "plot_fits",
    "pool",
    "read_table",
    "simulation",
    "theory",
]
