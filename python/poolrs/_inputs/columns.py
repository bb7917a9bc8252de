"""A checked study, as plain arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.batches import require_memory
from .._base.crossing import Pooling
from .._base.records import Record
from .._base.validation import FloatArray, IntArray, read_only
from . import labels as _labels
from .roles import Names
from .variables import Variable

_POOL_BYTES = 200


@dataclass(frozen=True, eq=False)
class Columns(Record):
    """A checked study: read-only arrays with a row per person, in input order."""

    x: FloatArray
    """Of shape (n,), or (n, d) for several covariates. A formula has `variables` alone: (n, 0)."""
    z: FloatArray
    codes: IntArray
    """Each person's pool, as a position in `labels`."""
    labels: NDArray[Any]
    """One label per pool."""
    roles: dict[str, FloatArray]
    """The optional columns that were given."""
    names: Names
    variables: tuple[Variable, ...] = ()
    readings: FloatArray | None = None
    """Repeated readings of one variable, as columns. A model file does not keep them."""

    @property
    def sizes(self) -> FloatArray:
        """How many people each row stands for."""
        return self.roles["size"] if "size" in self.roles else np.ones(len(self.z))

    @property
    def n_people(self) -> int:
        """How many people all the rows stand for."""
        return round(float(self.sizes.sum()))

    def _of_rows(self, amounts: FloatArray | None) -> FloatArray | None:
        """Total an amount over the people on each row."""
        if amounts is None or "size" not in self.roles:
            return self.roles.get("size", amounts)
        return np.asarray(amounts / amounts.max() * self.sizes)

    @property
    def volumes(self) -> FloatArray | None:
        """Each person's volume as given, or None."""
        return self.roles.get("volume")

    @property
    def weights(self) -> FloatArray | None:
        """Each person's sampling weight as given, or None."""
        return self.roles.get("weight")

    @property
    def clusters(self) -> IntArray | None:
        """Each pool's cluster, as a code, or None."""
        if "cluster" not in self.roles:
            return None
        return one_per_pool(self.roles["cluster"], _labels.Encoded(self.codes, self.labels)).astype(
            np.int64
        )

    @cached_property
    def censoring(self) -> FloatArray:
        """For each pool, 1 if it lies below its result, -1 if it lies above, and otherwise 0."""
        if "below_limit" not in self.roles:
            return np.zeros(len(self.labels))
        return one_per_pool(self.roles["below_limit"], _labels.Encoded(self.codes, self.labels))

    def pooling(self) -> Pooling:
        """Put the pools in the form that the core takes."""
        weights = None if self.weights is None else self._of_rows(self.weights)
        return Pooling(self.codes, self.pool_results, self._of_rows(self.volumes), weights)

    def pool_totals(self, values: NDArray[Any]) -> FloatArray:
        """Sum a per-person column within each pool."""
        return np.asarray(np.bincount(self.codes, values, len(self.labels)), dtype=np.float64)

    @cached_property
    def pool_results(self) -> FloatArray:
        """Each pool's result."""
        return read_only(one_per_pool(self.z, _labels.Encoded(self.codes, self.labels)))

    def shares(self) -> FloatArray:
        """Return each row's share of their pool's volume."""
        volumes = self._of_rows(self.volumes)
        volumes = np.ones(len(self.x)) if volumes is None else volumes / volumes.max()
        shares: FloatArray = volumes / self.pool_totals(volumes)[self.codes]
        return shares

    def relative_weights(self) -> FloatArray:
        """Return the sampling weights scaled to at most one, and zero for anyone without volume."""
        weights = self._of_rows(self.weights)
        return np.asarray(
            (self.shares() > 0) * (1.0 if weights is None else weights / weights.max())
        )

    def take(self, rows: IntArray) -> "Columns":
        """Keep some rows, and forget the pools and the levels that nobody is then in."""
        pools, codes = np.unique(self.codes[rows], return_inverse=True)
        variables = (each.with_values(each.values[rows]) for each in self.variables)
        return Columns(
            read_only(self.x[rows]),
            read_only(self.z[rows]),
            read_only(codes.astype(np.int64)),
            read_only(self.labels[pools]),
            {role: read_only(values[rows]) for role, values in self.roles.items()},
            self.names,
            tuple(replace(each, values=read_only(each.values)) for each in variables),
            None if self.readings is None else self.readings[rows],
        )

    def one_row_each(self) -> "Columns":
        """Give each pool a row, where a row stands for several. A row's positives come first."""
        if (counts := self.roles.get("count")) is None:
            return self
        total, name = int(counts.sum()), self.names.of("count")
        require_memory(
            total * _POOL_BYTES,
            f"A model of {total:,} pools",
            f"Check that {name} counts pools. poolrs.prevalence takes any number.",
        )
        rows = np.repeat(np.arange(len(counts), dtype=np.int64), counts.astype(np.int64))
        pools, repeated = np.arange(total, dtype=np.int64), self.take(rows)
        places = pools - (np.cumsum(counts) - counts)[rows]
        z = (places < repeated.z).astype(np.float64)
        roles = {role: values for role, values in repeated.roles.items() if role != "count"}
        return replace(repeated, z=z, codes=pools, labels=pools, roles=roles)

    def pool_name(self, code: int) -> str:
        """Name a pool in a message."""
        return f"pool {_labels.show(self.labels[code])}"


def one_per_pool(z: FloatArray, pools: _labels.Encoded) -> FloatArray:
    """Take each pool's value from one of its members' rows."""
    results = np.empty(len(pools.labels))
    results[pools.codes] = z
    return results
