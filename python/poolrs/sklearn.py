"""A scikit-learn estimator. It needs the extra `sklearn`."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._base.errors import PoolrsError
from ._base.extras import require
from ._base.validation import FloatArray, as_array, choice
from ._inputs.checks import check_columns
from ._inputs.points import OUT_OF_BOUNDS
from ._inputs.roles import Names
from ._local.fitting import fit
from ._pooled.data import PooledData

require("sklearn", extra="sklearn", purpose="poolrs.sklearn")

from sklearn.base import BaseEstimator, RegressorMixin  # noqa: E402
from sklearn.metrics import r2_score  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["PooledRegressor"]


class PooledRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """`poolrs.fit` as a scikit-learn regressor.

    `y` repeats each pool's result, and predictions are for individuals. Split with `GroupKFold`
    on the pools, and enable metadata routing so that `score` gets the pools too.

    Parameters
    ----------
    method, degree, kernel, bandwidth, criterion, trim, product_scaling, n_jobs
        As for `poolrs.fit`.
    out_of_bounds : {"clip", "nan", "raise"}
        As for `Fit.predict`. Test folds often reach past the training range, hence "clip".

    Attributes
    ----------
    fit_ : Fit
        The fitted curve.

    Examples
    --------
    >>> import sklearn
    >>> from sklearn.model_selection import GridSearchCV, GroupKFold
    >>> import poolrs
    >>> x = np.linspace(0, 6, 600)
    >>> y = np.sin(x) + np.random.default_rng(1).normal(0, 0.3, 600)
    >>> data = poolrs.pool(x, y, size=3, design="random", rng=1)
    >>> search = GridSearchCV(PooledRegressor(), {"bandwidth": [0.05, 0.6, 6]}, cv=GroupKFold(5))
    >>> with sklearn.config_context(enable_metadata_routing=True):
    ...     search.fit(x[:, None], data.z, pools=data.pools, groups=data.pools).best_params_
    {'bandwidth': 0.6}
    """

    __metadata_request__fit = {"pools": True}  # noqa: RUF012
    __metadata_request__score = {"pools": True}  # noqa: RUF012

    def __init__(
        self,
        *,
        method: str = "backfit",
        degree: int | None = None,
        kernel: str = "epanechnikov",
        bandwidth: float | Literal["cv"] = "cv",
        criterion: str | None = None,
        trim: float = 0.025,
        product_scaling: str = "unit-free",
        n_jobs: int | None = None,
        out_of_bounds: str = "clip",
    ) -> None:
        self.method = method
        self.degree = degree
        self.kernel = kernel
        self.bandwidth = bandwidth
        self.criterion = criterion
        self.trim = trim
        self.product_scaling = product_scaling
        self.n_jobs = n_jobs
        self.out_of_bounds = out_of_bounds

    def fit(self, X: ArrayLike, y: ArrayLike, pools: ArrayLike | None = None) -> "PooledRegressor":
        """Fit the curve. `pools` has each person's pool label; None means nobody was pooled."""
        options = self.get_params()
        choice(options.pop("out_of_bounds"), "out_of_bounds", OUT_OF_BOUNDS)
        data = PooledData(self._covariates(X, reset=True), y, pools, n_jobs=self.n_jobs)
        self.fit_ = fit(data, **options)
        return self

    def predict(self, X: ArrayLike) -> FloatArray:
        """Return the individual-level curve at each row."""
        check_is_fitted(self)
        return self.fit_.predict(self._covariates(X, reset=False), out_of_bounds=self.out_of_bounds)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        pools: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        """Return R^2 between the pools' results and their members' mean predictions.

        Pools count by their size, or by their total `sample_weight`.

        A person's own prediction is not comparable with their pool's result. So if the fit was to
        pooled data and `pools` is not given, as in `GridSearchCV` without metadata routing, rows
        with the same `y` are taken as one pool. That is refused if the training pools could not
        have been told apart in this way.
        """
        predictions = self.predict(X)
        training = self.fit_.data
        if pools is None and training.n_pools < training.n_individuals:
            if len(np.unique(training.z)) < 0.99 * training.n_pools:
                raise PoolrsError(
                    "score needs pools=, because different pools have equal results. In a search, "
                    "call sklearn.set_config(enable_metadata_routing=True) and pass pools= to fit."
                )
            pools = y
        if np.isnan(predictions).any():
            return float("nan")
        names = Names(("X",), "y", roles={"weight": "sample_weight"})
        columns = check_columns(
            predictions, y, pools, {"weight": sample_weight}, missing="raise", names=names
        )
        weights = np.ones(len(predictions)) if columns.weights is None else columns.weights
        means = columns.pool_totals(columns.shares() * predictions)
        return float(
            r2_score(columns.pool_results, means, sample_weight=columns.pool_totals(weights))
        )

    def _covariates(self, X: ArrayLike, *, reset: bool) -> Any:
        array = as_array(X, "X")
        table = array[:, None] if array.ndim == 1 else X
        validate_data(self, table, reset=reset, skip_check_array=True)
        return table
