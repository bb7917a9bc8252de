"""The scikit-learn estimator."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.metrics import get_scorer, r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import poolrs
from poolrs.sklearn import PooledRegressor, pooled_scorer
from studies import assert_close, make_data

DATA = make_data(0, 450, sizes=(3,))
X = DATA.x[:, None]
MSE = "neg_mean_squared_error"


def test_matches_fit_clones_and_pickles():
    model = clone(PooledRegressor(degree=2, kernel="tricube"))
    with pytest.raises(NotFittedError):
        model.predict(X)
    model = pickle.loads(pickle.dumps(model.fit(X, DATA.z, pools=DATA.pools)))
    expected = poolrs.fit(DATA, degree=2, kernel="tricube").predict(
        [0, 1, 50], out_of_bounds="clip"
    )
    np.testing.assert_array_equal(model.predict([[0], [1], [50]]), expected)
    assert np.isnan(model.set_params(out_of_bounds="nan").predict([50]))


def test_scores_pools():
    model = PooledRegressor().fit(X, DATA.z, pools=DATA.pools)
    means = pd.DataFrame({"z": DATA.z, "fit": model.predict(X)}).groupby(DATA.pools).mean()
    expected = r2_score(means.z, means.fit)
    assert_close([model.score(X, DATA.z, pools=DATA.pools), model.score(X, DATA.z)], expected)

    rounded = DATA.z.round(1)
    with pytest.raises(poolrs.PoolrsError, match="score needs pools="):
        model.fit(X, rounded, pools=DATA.pools).score(X, rounded)


def test_pipelines_and_searches_with_and_without_routing():
    grid, scores = {"pooledregressor__bandwidth": [0.03, 0.35, 5]}, []
    for routing, name in ((True, "pools"), (False, "pooledregressor__pools")):
        search = GridSearchCV(
            make_pipeline(StandardScaler(), PooledRegressor()),
            grid,
            cv=GroupKFold(4),
            error_score="raise",
        )
        with sklearn.config_context(enable_metadata_routing=routing):
            search.fit(X, DATA.z, groups=DATA.pools, **{name: DATA.pools})
        assert search.best_params_ == {"pooledregressor__bandwidth": 0.35}
        scores.append(search.cv_results_["mean_test_score"])
    assert_close(*scores)
    assert scores[0].max() > 0.8


def test_checks_its_columns():
    model = PooledRegressor().fit(pd.DataFrame({"age": DATA.x}), DATA.z, pools=DATA.pools)
    with pytest.raises(ValueError, match="feature names"):
        model.predict(pd.DataFrame({"dose": DATA.x}))


BANDWIDTHS = {"bandwidth": [0.03, 0.35, 5]}


def search(routing, given=(), **options):
    found = GridSearchCV(PooledRegressor(), BANDWIDTHS, error_score="raise", **options)
    groups = {"groups": DATA.pools} if isinstance(found.cv, GroupKFold) else {}
    with sklearn.config_context(enable_metadata_routing=routing):
        return found.fit(X, DATA.z, pools=DATA.pools, **groups, **dict(given))


@pytest.mark.parametrize("routing", [True, False])
@pytest.mark.parametrize("scoring", [None, pooled_scorer()])
def test_split_pools_are_refused(routing, scoring):
    with pytest.raises(poolrs.PoolrsError, match=r"had other members .*GroupKFold"):
        search(routing, cv=5, scoring=scoring)


def test_one_split_pool_is_reported():
    order = np.argsort(DATA.pools)
    fitted, rest = order[:301], order[301:]
    model = PooledRegressor().fit(X[fitted], DATA.z[fitted], DATA.pools[fitted])
    for pools in (DATA.pools[rest], None):
        with pytest.warns(poolrs.DesignWarning, match="1 of the 50 pools"):
            assert model.score(X[rest], DATA.z[rest], pools) > 0.7


def test_another_study_may_reuse_the_labels():
    other = make_data(1, 450, sizes=(3,))
    model = PooledRegressor().fit(X, DATA.z, DATA.pools)
    assert model.score(other.x[:, None], other.z, other.pools) > 0.8


@pytest.mark.parametrize("scoring", ["r2", "neg_mean_squared_error"])
def test_scoring_each_person_is_reported(scoring):
    with pytest.warns(poolrs.DesignWarning, match="pooled_scorer"):
        search(False, cv=GroupKFold(3), scoring=scoring)
    model = PooledRegressor().fit(X, DATA.z, DATA.pools)
    assert get_scorer("r2")(model, X, np.sin(2 * DATA.x)) > 0.9  # people who were assayed alone


@pytest.mark.parametrize("routing", [True, False])
def test_the_scorer_is_the_score(routing):
    weights = {"sample_weight": np.random.default_rng(0).uniform(1, 3, len(X))}
    scoring = {"r2": pooled_scorer(), "mse": pickle.loads(pickle.dumps(pooled_scorer(MSE)))}
    both = search(routing, given=weights, cv=GroupKFold(4), scoring=scoring, refit="mse")
    default = search(routing, given=weights, cv=GroupKFold(4))
    assert both.best_params_ == {"bandwidth": 0.35}
    assert_close(both.cv_results_["mean_test_r2"], default.cv_results_["mean_test_score"])
    assert -0.06 < both.best_score_ < -0.02  # the noise in a pool's mean is 0.3 ** 2 / 3


def test_the_scorer_takes_pipelines_and_other_regressors():
    pipeline = make_pipeline(StandardScaler(), PooledRegressor())
    pipeline.fit(X, DATA.z, pooledregressor__pools=DATA.pools)
    assert_close(pooled_scorer()(pipeline, X, DATA.z), pipeline.score(X, DATA.z))
    line = LinearRegression().fit(X, DATA.z)
    errors = pd.Series(line.predict(X) - DATA.z).groupby(DATA.pools).mean()
    assert_close(pooled_scorer(MSE)(line, X, DATA.z, pools=DATA.pools), -(errors**2).mean())
    with pytest.raises(poolrs.PoolrsError, match="score needs pools="):
        pooled_scorer()(line, X, DATA.z)


def test_sample_weights_are_sampling_weights():
    weights = np.random.default_rng(0).uniform(0.1, 3, len(X))
    model = PooledRegressor().fit(X, DATA.z, pools=DATA.pools, sample_weight=weights)
    expected = poolrs.fit(poolrs.PooledData(DATA.x, DATA.z, DATA.pools, weights=weights))
    np.testing.assert_array_equal(model.predict([[0], [1]]), expected.predict([0, 1]))


def test_reordered_indexes_and_forgotten_pools_are_reported():
    frame = pd.DataFrame({"x": DATA.x, "z": DATA.z, "pool": DATA.pools})
    model, ordered = PooledRegressor(bandwidth=1), frame.sort_values("x")
    for x in (ordered.x, ordered[["x"]]):
        with pytest.warns(UserWarning, match="same labels in different rows"):
            model.fit(x, frame.z, frame.pool)
    with pytest.warns(UserWarning, match="same labels in different rows"):
        model.score(ordered[["x"]], frame.z, frame.pool)
    with pytest.warns(poolrs.DesignWarning, match="repeats in blocks of about 3"):
        model.fit(X, DATA.z)
