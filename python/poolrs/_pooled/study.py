"""A study's columns, with the forms of them that the core works on."""

import numpy as np

from .._base.errors import PoolrsError
from .._base.validation import FloatArray
from .._core import Cloud, Sample
from .._inputs.columns import Columns
from .coding import Coding


class Study:
    """What a `PooledData` holds. It is sorted on first use, so a table that is only read is not."""

    def __init__(self, columns: Columns, population: FloatArray | None = None) -> None:
        if columns.variables and columns.x.ndim > 1:
            raise PoolrsError(
                "adjust is not available with several covariates. Keep one covariate, and adjust "
                "for the others."
            )
        self.columns, self.names, self.coding = columns, columns.names, Coding(columns, population)
        self._margins: list[Sample] | None = None
        self._cloud: Cloud | None = None
        self._design: str | None = None

    def margins(self, threads: int = 1) -> list[Sample]:
        """Return the study sorted by each covariate."""
        if self._margins is None:
            pooling, terms = self.columns.pooling(), self.coding.pool_means.ravel()
            covariates = np.ascontiguousarray(np.atleast_2d(self.columns.x.T))
            self._margins = [Sample(x, pooling, terms, threads) for x in covariates]
        return self._margins

    @property
    def sample(self) -> Sample:
        """The study sorted by its first covariate."""
        return self.margins()[0]

    @property
    def cloud(self) -> Cloud:
        """The study arranged by several covariates at once."""
        if self._cloud is None:
            self._cloud = Cloud(self.columns.x, self.columns.pooling())
        return self._cloud

    @property
    def design(self) -> str:
        """See `PooledData.design`."""
        if self._design is None:
            designs = {margin.design() for margin in self.margins()}
            self._design = designs.pop() if len(designs) == 1 else "mixed"
        return self._design
