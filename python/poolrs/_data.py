"""The pooled study that every fit starts from."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._columns import Columns, Names, check_columns
from ._validation import FloatArray, IntArray, plural, read_only


class PooledData:
    """Individual covariates with the results of the pools that the individuals went into.

    Every array has one row per person, in any order. The arrays are copied.

    Parameters
    ----------
    x : array_like
        Each person's covariate, of shape (n,) or (n, 1).
    z : array_like
        The result of each person's pool, repeated for every member.
    pools : array_like, optional
        Each person's pool label, as numbers or text. None means that nobody was pooled.
    volumes : array_like, optional
        How much each person put into their pool. Only the shares within a pool matter. A person
        with zero volume is not in the pool, and has no effect on any fit.
    weights : array_like, optional
        Sampling weights, on any scale. A person with zero weight stands for nobody, but still
        counts as a pool mate. A pool in which all weights are zero has no effect on any fit.
    missing : {"raise", "drop"}
        With "drop", every pool that has a missing value, and every person without a pool, is
        left out with a `SparseDataWarning`.

    Examples
    --------
    >>> data = PooledData([31, 45, 52, 28], [2.5, 4.0, 4.0, 2.5], ["a", "b", "b", "a"])
    >>> data.n_pools, data.pool_sizes.tolist()
    (2, [2, 2])
    """

    __slots__ = ("_columns", "_design", "_sample")

    def __init__(
        self,
        x: ArrayLike,
        z: ArrayLike,
        pools: ArrayLike | None = None,
        *,
        volumes: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        missing: Literal["raise", "drop"] = "raise",
    ) -> None:
        names = Names(covariate=_name_of(x, "x"), response=_name_of(z, "z"))
        self._adopt(check_columns(x, z, pools, volumes, weights, missing=missing, names=names))

    def _adopt(self, columns: Columns) -> None:
        self._columns = columns
        self._sample = _core.Sample(
            columns.x, columns.codes, columns.pool_results(), columns.volumes, columns.weights
        )
        self._design: str | None = None

    @classmethod
    def _from_columns(cls, columns: Columns) -> "PooledData":
        data = cls.__new__(cls)
        data._adopt(columns)
        return data

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        covariate: str,
        response: str,
        pool: str | None = None,
        assays: Any = None,
        volume: str | None = None,
        weight: str | None = None,
        missing: Literal["raise", "drop"] = "raise",
    ) -> "PooledData":
        """Take the columns from a pandas, polars or pyarrow table with a row per person.

        Parameters
        ----------
        frame : DataFrame or Table
            The people.
        covariate, response, pool, volume, weight : str
            Column names. Without `pool`, nobody was pooled. A pool's result may stand on just
            one of its rows.
        assays : DataFrame or Table, optional
            A second table, with a row per pool, that holds `pool` and `response`.
        missing : {"raise", "drop"}
            As for `PooledData`.

        Examples
        --------
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"age": [31, 28, 45], "pcb": [2.5, 2.5, 4], "tube": [1, 1, 2]})
        >>> PooledData.from_frame(frame, covariate="age", response="pcb", pool="tube").n_pools
        2
        """
        from ._frames import frame_columns

        return cls._from_columns(
            frame_columns(
                frame,
                covariate=covariate,
                response=response,
                pool=pool,
                assays=assays,
                volume=volume,
                weight=weight,
                missing=missing,
            )
        )

    @property
    def x(self) -> FloatArray:
        """Each person's covariate, in input order."""
        return self._columns.x

    @property
    def z(self) -> FloatArray:
        """The result of each person's pool, in input order."""
        return self._columns.z

    @property
    def pools(self) -> NDArray[Any]:
        """Each person's pool label, in input order."""
        return read_only(self._columns.labels[self._columns.codes])

    @property
    def volumes(self) -> FloatArray | None:
        """Each person's volume as given, or None."""
        return self._columns.volumes

    @property
    def weights(self) -> FloatArray | None:
        """Each person's sampling weight as given, or None."""
        return self._columns.weights

    @property
    def n_individuals(self) -> int:
        """The number of people."""
        return len(self._columns.x)

    @property
    def n_pools(self) -> int:
        """The number of pools."""
        return len(self._columns.labels)

    @property
    def pool_labels(self) -> NDArray[Any]:
        """The distinct labels, sorted. Every per-pool result follows this order."""
        return self._columns.labels

    @property
    def pool_sizes(self) -> IntArray:
        """The number of people in each pool, in the order of `pool_labels`."""
        return read_only(np.bincount(self._columns.codes))

    @property
    def design(self) -> str:
        """How the pools seem to have been formed, judged by the ranks of x within them.

        One of "individual" (pools of one), "random" (pool mates are as alike as chance would
        make them), "homogeneous" (nearly as alike as sorting would make them) and "mixed".
        """
        if self._design is None:
            self._design = self._sample.design()
        return self._design

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_columns, (self._columns,)

    def __repr__(self) -> str:
        people = plural(self.n_individuals, "person", "people")
        return f"<PooledData: {people} in {plural(self.n_pools, 'pool')}>"


def _name_of(column: Any, default: str) -> str:
    name = getattr(column, "name", None)
    return name if isinstance(name, str) and name else default
