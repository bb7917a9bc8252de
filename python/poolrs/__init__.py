"""Individual-level curves from pooled specimens, by local polynomial regression."""

from ._core import __version__
from ._data import PooledData
from ._designs import assign_pools, pool
from ._errors import DesignWarning, PoolrsError, SparseDataWarning

__all__ = [
    "DesignWarning",
    "PooledData",
    "PoolrsError",
    "SparseDataWarning",
    "__version__",
    "assign_pools",
    "pool",
]
