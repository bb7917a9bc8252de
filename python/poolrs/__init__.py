"""Individual-level curves from pooled specimens, by local polynomial regression."""

from . import nhanes
from ._core import __version__
from ._data import PooledData
from ._designs import assign_pools, pool
from ._errors import DesignWarning, PoolrsError, SparseDataWarning
from ._tables.read import read_table

__all__ = [
    "DesignWarning",
    "PooledData",
    "PoolrsError",
    "SparseDataWarning",
    "__version__",
    "assign_pools",
    "nhanes",
    "pool",
    "read_table",
]
