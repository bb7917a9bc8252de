"""A scikit-learn estimator. It needs the extra `sklearn`."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._base.extras import require
from ._base.validation import FloatArray, as_array, choice
from ._inputs.alignment import warn_if_misaligned
from ._inputs.points import OUT_OF_BOUNDS
from ._local.fitting import fit
from ._pooled.data import PooledData, study_of
from ._pooled.holdout import held_out, warn_if_scored_by_person

require("sklearn", extra="sklearn", purpose="poolrs.sklearn")

from sklearn import metrics  # noqa: E402
from sklearn.base import BaseEstimator, RegressorMixin  # noqa: E402
from sklearn.pipeline import Pipeline  # noqa: E402
from sklearn.utils.metadata_routing import MetadataRequest  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["PooledRegressor", "pooled_scorer"]

_METRICS = {
    "r2": metrics.r2_score,
    "neg_mean_squared_error": metrics.mean_squared_error,
    "neg_root_mean_squared_error": metrics.root_mean_squared_error,
    "neg_mean_absolute_error": metrics.mean_absolute_error,
}
_ROUTED = {"pools": True, "sample_weight": True}


class PooledRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """`poolrs.fit` as a scikit-learn regressor.

    `y` repeats each pool's result, and predictions are for individuals. Split with `GroupKFold`
    on the pools, and enable metadata routing so that `score` gets the pools too. For `scoring`,
    use `pooled_scorer`, since scikit-learn's own scorers compare people with their pools' results.

    Parameters
    ----------
    method, degree, kernel, bandwidth, criterion, trim, product_scaling, noise, n_jobs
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

    __metadata_request__fit = _ROUTED
    __metadata_request__score = _ROUTED
    noise: Any = None  # for pickles from before this option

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
        noise: Literal["estimated", "constant"] | None = None,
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
        self.noise = noise
        self.n_jobs = n_jobs
        self.out_of_bounds = out_of_bounds

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        pools: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> "PooledRegressor":
        """Fit the curve.

        `pools` has each person's pool label; None means nobody was pooled. `sample_weight` has
        their sampling weights, as `weights` in `PooledData`.
        """
        options = self.get_params()
        choice(options.pop("out_of_bounds"), "out_of_bounds", OUT_OF_BOUNDS)
        data = PooledData(
            self._covariates(X, reset=True), y, pools, weights=sample_weight, n_jobs=self.n_jobs
        )
        self.fit_ = fit(data, **options)
        return self

    def predict(self, X: ArrayLike) -> FloatArray:
        """Return the individual-level curve at each row."""
        check_is_fitted(self)
        warn_if_scored_by_person(study_of(self.fit_.data).columns)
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
        have been told apart in this way. So are folds that split many of the pools.
        """
        return _score("r2", self, X, y, pools, sample_weight)

    def _covariates(self, X: ArrayLike, *, reset: bool) -> Any:
        array = as_array(X, "X")
        table = array[:, None] if array.ndim == 1 else X
        validate_data(self, table, reset=reset, skip_check_array=True)
        return X


def pooled_scorer(metric: str = "r2") -> Any:
    """Make a value for `scoring` that compares each pool with its members' mean prediction.

    It takes `pools` and `sample_weight` as `PooledRegressor.score` does. With metadata routing
    it can score any other regressor too.

    Parameters
    ----------
    metric : str
        "r2", "neg_mean_squared_error", "neg_root_mean_squared_error" or "neg_mean_absolute_error".

    Examples
    --------
    >>> x, z, pools = [[1], [2], [3], [4], [5], [6]], [3, 3, 7, 7, 11, 11], [0, 0, 1, 1, 2, 2]
    >>> model = PooledRegressor(bandwidth=3).fit(x, z, pools)
    >>> round(pooled_scorer("neg_mean_absolute_error")(model, [[2], [4]], [7, 7]), 6)
    -1.0
    """
    return _PooledScorer(choice(metric, "metric", _METRICS))


class _PooledScorer:
    def __init__(self, metric: str) -> None:
        self._metric = metric

    def __call__(
        self, estimator: Any, X: Any, y: Any, *, pools: Any = None, sample_weight: Any = None
    ) -> float:
        return _score(self._metric, estimator, X, y, pools, sample_weight)

    def get_metadata_routing(self) -> Any:
        request = MetadataRequest(owner=repr(self))
        for name, is_wanted in _ROUTED.items():
            request.score.add_request(param=name, alias=is_wanted)
        return request

    def _accept_sample_weight(self) -> bool:
        """Answer a search that has several scorers and no metadata routing."""
        return True

    def __repr__(self) -> str:
        return f"pooled_scorer({self._metric!r})"


def _score(metric: str, estimator: Any, X: Any, y: Any, pools: Any, weights: Any) -> float:
    warn_if_misaligned({"X": X, "y": y, "pools": pools, "sample_weight": weights})
    model = getattr(estimator, "best_estimator_", estimator)
    while isinstance(model, Pipeline):
        X, model = model[:-1].transform(X) if len(model) > 1 else X, model[-1]
    predictions = np.asarray(model.predict(X), dtype=np.float64).ravel()
    if np.isnan(predictions).any():
        return float("nan")
    is_own = isinstance(model, PooledRegressor)
    training = study_of(model.fit_.data).columns if is_own else None
    columns = held_out(as_array(X, "X") if is_own else predictions, y, pools, weights, training)
    sizes = np.ones(len(predictions)) if columns.weights is None else columns.weights
    means = columns.pool_totals(columns.shares() * predictions)
    value = _METRICS[metric](columns.pool_results, means, sample_weight=columns.pool_totals(sizes))
    return float(-value if metric.startswith("neg_") else value)
