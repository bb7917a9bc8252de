"""Individual-level curves from pooled specimens, by local polynomial regression."""

from . import _moved, nhanes, simulation, theory  # noqa: F401
from ._base.errors import DesignWarning, PoolrsError, SparseDataWarning
from ._core import __version__
from ._design.assign import assign_pools
from ._design.precision import precision
from ._gam.each import gam_each
from ._gam.fit import GamFit
from ._gam.fits import GamFits
from ._gam.fitting import gam
from ._gam.ranking import compare
from ._gam.scorer import GamScorer
from ._load import load
from ._local.comparison import plot_fits
from ._local.fit import Fit
from ._local.fitting import cross_validate, fit
from ._pooled.data import PooledData
from ._pooled.designs import pool
from ._pooled.read import read_table
from ._prevalence import prevalence
from ._results.bootstrap import Bootstrap
from ._results.coefficients import Coefficient, Coefficients, TermTest, TermTests
from ._results.cross_validation import CrossValidation
from ._results.interval import Interval
from ._results.scorer import Scorer
from ._results.table import Table

__all__ = [
    "Bootstrap",
    "Coefficient",
    "Coefficients",
    "CrossValidation",
    "DesignWarning",
    "Fit",
    "GamFit",
    "GamFits",
    "GamScorer",
    "Interval",
    "PooledData",
    "PoolrsError",
    "Scorer",
    "SparseDataWarning",
    "Table",
    "TermTest",
    "TermTests",
    "__version__",
    "assign_pools",
    "compare",
    "cross_validate",
    "fit",
    "gam",
    "gam_each",
    "load",
    "nhanes",
    "plot_fits",
    "pool",
    "precision",
    "prevalence",
    "read_table",
    "simulation",
    "theory",
]
