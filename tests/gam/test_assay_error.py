"""The assay's error: estimated, or given for each result."""

import pickle

import numpy as np
import pandas as pd
import pytest

import poolrs
from poolrs import PoolrsError
from poolrs._cli import main
from studies import assert_close

AT = {"age": [50.0]}
P95 = np.exp(1 + 1.645 * 0.5 - 0.125)


def make_study(seed=0, sizes=(1, 8), n_pools=600, cv=0.15):
    """People's geometric standard deviation is exp(0.5). `cv` may have a value for each pool."""
    rng = np.random.default_rng(seed)
    pool = np.repeat(np.arange(n_pools), np.resize(sizes, n_pools))
    age, cv = rng.uniform(20, 80, len(pool)), np.resize(cv, n_pools)
    own = np.exp(age / 50) * rng.lognormal(-0.125, 0.5, len(pool))
    variance = np.log1p(cv**2)
    z = np.bincount(pool, own) / np.bincount(pool) * rng.lognormal(-variance / 2, variance**0.5)
    return pd.DataFrame({"age": age, "pool": pool, "z": z[pool], "cv": cv[pool]})


def make_fit(study, assay_cv="estimate", **options):
    return poolrs.gam("z ~ age", study, pool="pool", assay_cv=assay_cv, **options)


@pytest.mark.parametrize(("sizes", "cv"), [((1, 8), 0.15), ((2, 20), 0.3), ((1, 25), 0.0)], ids=str)
def test_the_error_is_recovered(sizes, cv):
    fit = make_fit(make_study(sizes=sizes, n_pools=4000, cv=cv))
    assert fit.assay_cv.low <= cv <= fit.assay_cv.high < cv + 0.06
    assert_close(fit.predict(AT, statistic="p95"), P95, 0.03)


def test_censored_results_count_too():
    study = make_study(n_pools=4000)
    fit = make_fit(study.assign(low=study.z < 2, z=study.z.clip(lower=2)), below_limit="low")
    assert fit.assay_cv.estimate == pytest.approx(0.15, abs=0.025)


@pytest.mark.filterwarnings("ignore:These pools can hardly tell")
@pytest.mark.filterwarnings("ignore:assay_cv explains")
def test_its_uncertainty_reaches_the_percentiles():
    studies = [make_study(seed, (3, 8), 300, 0.25) for seed in range(60)]
    fits = [make_fit(study) for study in studies]
    limits = [fit.interval(AT, statistic="p95") for fit in fits]
    assert np.mean([each.low < P95 < each.high for each in limits]) > 0.88
    known = make_fit(studies[0], fits[0].assay_cv.estimate).interval(AT, statistic="p95")
    assert limits[0].standard_error > 1.5 * known.standard_error
    resamples = fits[0].bootstrap(AT, statistic="p95", n_resamples=200, rng=1)
    assert_close(resamples.standard_error, limits[0].standard_error, 0.3, 0)


@pytest.mark.parametrize(("sizes", "message"), [((8,), "one size"), ((1,), "Nobody was pooled")])
def test_pools_of_one_size_cannot_show_it(sizes, message):
    with pytest.raises(PoolrsError, match=f"{message}.*cannot be told from the spread"):
        make_fit(make_study(sizes=sizes))


def test_pools_that_hardly_show_it_get_a_warning():
    with pytest.warns(poolrs.SparseDataWarning, match="hardly tell.*from 0 to"):
        make_fit(make_study(sizes=(4, 6), n_pools=60))


def test_a_column_of_one_value_is_that_number():
    study = make_study()
    found, expected = (make_fit(study, cv).interval(AT, statistic="p95") for cv in ("cv", 0.15))
    assert_close(found.high, expected.high)
    assert make_fit(study, "cv").assay_cv is None


@pytest.mark.filterwarnings("ignore:assay_cv explains")
def test_each_result_has_its_own_error_from_either_table():
    study = make_study(sizes=(8,), n_pools=2000, cv=[0.05, 0.6])
    fit = make_fit(study, "cv")
    limits = fit.interval(AT, statistic="p95")
    assert_close(limits.estimate, P95, 0.04)
    assert fit.interval(AT).standard_error < 0.7 * make_fit(study, 0).interval(AT).standard_error
    assert "5% to 60%, from cv" in fit.summary()
    assays = study.drop_duplicates("pool")[["pool", "z", "cv"]][::-1]
    once = study.assign(cv=study.cv.where(~study.pool.duplicated()))
    for other in (make_fit(study[["age", "pool"]], "cv", assays=assays), make_fit(once, "cv")):
        assert_close(other.interval(AT, statistic="p95").high, limits.high)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda study: 100 * study.cv, {}, "cv is 15 in .*0.15 for 15%"),
        (lambda study: study.cv + study.index / 1e5, {}, "disagree on cv"),
        (lambda study: study.cv.where(study.pool != 3), {}, "cv .*missing"),
        (lambda study: study.cv, {"assay_cv": "estimated"}, "no column 'estimated'"),
        (lambda study: study.cv, {"family": "gaussian"}, "needs family"),
        (lambda study: study.cv, {"family": "gaussian", "assay_cv": "estimate"}, "needs family"),
    ],
)
def test_bad_input(change, options, message):
    with pytest.raises(PoolrsError, match=message):
        make_fit(make_study().assign(cv=change), **{"assay_cv": "cv", **options})


@pytest.mark.parametrize("assay_cv", ["estimate", "cv", "0.2"])
def test_commands_and_saved_fits(assay_cv, tmp_path, capsys):
    study, path = make_study(cv=[0.1, 0.2]), tmp_path / "study.csv"
    study.to_csv(path, index=False)
    fit = make_fit(study, 0.2 if assay_cv == "0.2" else assay_cv)
    options = ["--pool", "pool", "--assay-cv", assay_cv, "--save", str(tmp_path / "fit")]
    assert main(["gam", str(path), "z ~ age", *options]) == 0
    assert ("estimated from" in " ".join(capsys.readouterr().out.split())) == (
        assay_cv == "estimate"
    )
    for again in (poolrs.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert again.summary() == fit.summary()
        resamples = (
            each.bootstrap(AT, statistic="p95", n_resamples=3, rng=1) for each in (again, fit)
        )
        assert_close(*(each.distribution for each in resamples), 1e-6)
