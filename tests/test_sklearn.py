"""The scikit-learn estimator."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import poolrs
from poolrs.sklearn import PooledRegressor
from studies import assert_close, make_data

DATA = make_data(0, 450, sizes=(3,))
X = DATA.x[:, None]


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
