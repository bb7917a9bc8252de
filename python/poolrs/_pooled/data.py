"""The pooled study that every fit starts from."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import pickles
from .._base.validation import FloatArray, IntArray, plural, read_only, thread_count
from .._inputs.alignment import warn_if_misaligned
from .._inputs.checks import check_columns
from .._inputs.columns import Columns
from .._inputs.repeats import warn_if_repeated
from .._inputs.roles import Names
from .._tables.study.assemble import study_columns
from .._tables.study.layout import Layout
from .._tables.study.sources import frame_tables
from .study import Study


class PooledData:
    """Individual covariates with the results of the pools that the individuals went into.

    Every array has one row per person, in any order. The arrays are copied. Rows are matched by
    position, with a warning if pandas indexes say that they do not line up.

    Parameters
    ----------
    x : array_like
        Each person's covariate, of shape (n,) or (n, 1). Two or three covariates have the shape
        (n, d), and may be a data frame or a mapping from names to columns.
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
    adjust : mapping, DataFrame or array_like, optional
        Columns to adjust for, by name. Numbers enter as linear terms. Text and categorical types
        enter as categories, whose reference is the type's first category, or else the first in
        sorted order.
    missing : {"raise", "drop"}
        With "drop", every pool that has a missing value, and every person without a pool, is
        left out with a `SparseDataWarning`.
    n_jobs : int, optional
        The most threads that sort a large study. The default is every core that the process may
        use. It never changes a result.

    Examples
    --------
    >>> data = PooledData([31, 45, 52, 28], [2.5, 4.0, 4.0, 2.5], ["a", "b", "b", "a"])
    >>> data.n_pools, data.pool_sizes.tolist()
    (2, [2, 2])
    """

    __slots__ = ("_study",)

    def __init__(
        self,
        x: ArrayLike,
        z: ArrayLike,
        pools: ArrayLike | None = None,
        *,
        volumes: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        adjust: Any = None,
        missing: Literal["raise", "drop"] = "raise",
        n_jobs: int | None = None,
    ) -> None:
        threads = thread_count(n_jobs)
        names = Names((name_of(x, "x"),), name_of(z, "z"))
        roles = {"volume": volumes, "weight": weights}
        warn_if_misaligned(
            {
                "x": x,
                "z": z,
                "pools": pools,
                "volumes": volumes,
                "weights": weights,
                "adjust": adjust,
            }
        )
        self._study = Study(
            check_columns(x, z, pools, roles, missing=missing, names=names, adjust=adjust)
        )
        if pools is None:
            warn_if_repeated(
                self._study.columns,
                "Pass each person's pool as pools. If nobody was pooled, pass pools=range(n).",
            )
        self._study.margins(threads)

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        covariate: str | Sequence[str],
        response: str,
        pool: str | None = None,
        assays: Any = None,
        volume: str | None = None,
        weight: str | None = None,
        adjust: str | Sequence[str] = (),
        categorical: str | Sequence[str] = (),
        numeric: str | Sequence[str] = (),
        where: Mapping[str, Any] | None = None,
        missing: Literal["raise", "drop"] = "raise",
    ) -> "PooledData":
        """Take the columns from a pandas, polars or pyarrow table with a row per person.

        Parameters
        ----------
        frame : DataFrame or Table
            The people.
        covariate, response, pool, volume, weight : str
            Column names. Without `pool`, nobody was pooled. A pool's result may stand on just
            one of its rows. `covariate` may be a list of two or three.
        assays : DataFrame or Table, optional
            A second table, with a row per pool, that holds `pool` and `response`.
        adjust : str or list of str
            The names of columns to adjust for.
        categorical, numeric : str or list of str
            The columns in `adjust` that are categories, and those that are amounts, whatever
            their types.
        where : mapping, optional
            The values that a row must have, as for `read_table`.
        missing : {"raise", "drop"}
            As for `PooledData`.

        Examples
        --------
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"age": [31, 28, 45], "pcb": [2.5, 2.5, 4], "tube": [1, 1, 2]})
        >>> PooledData.from_frame(frame, covariate="age", response="pcb", pool="tube").n_pools
        2
        """
        roles = {"volume": volume, "weight": weight}
        layout = Layout(
            covariate,
            response,
            pool,
            roles,
            assays is not None,
            missing,
            None,
            adjust,
            categorical=categorical,
            numeric=numeric,
            where=where,
        )
        return from_columns(study_columns(layout, frame_tables(layout, frame, assays)), cls)

    @property
    def x(self) -> FloatArray:
        """Each person's covariate, in input order."""
        return self._study.columns.x

    @property
    def z(self) -> FloatArray:
        """The result of each person's pool, in input order."""
        return self._study.columns.z

    @property
    def pools(self) -> NDArray[Any]:
        """Each person's pool label, in input order."""
        return read_only(self._study.columns.labels[self._study.columns.codes])

    @property
    def volumes(self) -> FloatArray | None:
        """Each person's volume as given, or None."""
        return self._study.columns.volumes

    @property
    def weights(self) -> FloatArray | None:
        """Each person's sampling weight as given, or None."""
        return self._study.columns.weights

    @property
    def n_individuals(self) -> int:
        """The number of people."""
        return len(self._study.columns.x)

    @property
    def n_pools(self) -> int:
        """The number of pools."""
        return len(self._study.columns.labels)

    @property
    def pool_labels(self) -> NDArray[Any]:
        """The distinct labels, sorted. Every per-pool result follows this order."""
        return self._study.columns.labels

    @property
    def pool_sizes(self) -> IntArray:
        """The number of people in each pool, in the order of `pool_labels`."""
        return read_only(np.bincount(self._study.columns.codes))

    @property
    def design(self) -> str:
        """How the pools seem to have been formed, judged by the ranks of x within them.

        One of "individual" (pools of one), "random" (pool mates are as alike as chance would
        make them), "homogeneous" (nearly as alike as sorting would make them) and "mixed".
        Several covariates must agree, or else the design is "mixed".
        """
        return self._study.design

    def __reduce__(self) -> tuple[Any, ...]:
        subclass = {} if type(self) is PooledData else {"kind": type(self)}
        return pickles.reduced("PooledData", columns=self._study.columns, **subclass)

    def __repr__(self) -> str:
        people = plural(self.n_individuals, "person", "people")
        return f"<PooledData: {people} in {plural(self.n_pools, 'pool')}>"


def from_columns(
    columns: Columns, kind: type[PooledData] = PooledData, population: FloatArray | None = None
) -> PooledData:
    """Wrap checked columns. `population` has any weights that they were stripped of."""
    data = object.__new__(kind)
    data._study = Study(columns, population)
    return data


def study_of(data: PooledData) -> Study:
    """Unwrap the data."""
    return data._study  # noqa: SLF001


pickles.register("PooledData", from_columns)


def name_of(column: Any, default: str) -> str:
    """Take the name of a pandas or polars column."""
    name = getattr(column, "name", None)
    return name if isinstance(name, str) and name else default
