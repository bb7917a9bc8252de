"""The bootstrap, here and on other processes."""

import io
import os
import signal
import threading
import time
import tracemalloc

import joblib
import numpy as np
import pytest

import poolrs
from poolrs import PoolrsError
from studies import (
    METHODS,
    PAPER_METHODS,
    any_design,
    assert_close,
    data_for,
    make_data,
    may_be_sparse,
    resampled,
    study_for,
)

POINTS = np.linspace(-1.7, 1.7, 12)


@any_design
@may_be_sparse
@pytest.mark.parametrize("method", PAPER_METHODS)
@pytest.mark.parametrize(
    ("shape", "kernel", "degree", "bandwidth"),
    [
        ("uniform", "epanechnikov", 1, 0.5),
        ("tied", "tricube", 2, 0.8),
        ("normal", "gaussian", 3, 0.5),
        ("normal", "epanechnikov", 1, 0.15),
    ],
)
def test_counts_equal_duplicated_pools(method, shape, kernel, degree, bandwidth):
    study = study_for(method, 1, 300, shape=shape, amounts=degree > 1)
    data = poolrs.PooledData(**study)
    options = {"method": method, "kernel": kernel, "degree": degree, "bandwidth": bandwidth}
    result = poolrs.fit(data, **options).bootstrap(POINTS, n_resamples=4, rng=7)
    for number, curve in enumerate(result.distribution):
        copy = resampled(study, data, 7, number)
        inside = (copy.x.min() <= POINTS) & (copy.x.max() >= POINTS)
        assert_close(curve[inside], poolrs.fit(copy, **options).predict(POINTS[inside]))
    assert result.bandwidths.tolist() == [bandwidth] * 4


@pytest.mark.parametrize(
    ("method", "criterion"), [*((method, None) for method in METHODS), ("backfit", "gcv")]
)
def test_reselected_bandwidths_do_not_collapse(method, criterion):
    fit = poolrs.fit(
        data_for(method, 2, 1000, design="random" if method != "average" else "homogeneous"),
        method=method,
        criterion=criterion,
    )
    chosen = fit.bootstrap(POINTS, n_resamples=40, reselect=True, rng=0).bandwidths
    assert 1 / 1.5 < np.median(chosen) / fit.bandwidth < 1.5
    assert len(set(chosen)) > 3


def test_the_default_refits_exactly_at_a_reselected_bandwidth():
    study = study_for("backfit", 1, 300, shape="normal", amounts=True)
    fit = poolrs.fit(poolrs.PooledData(**study), noise="constant")
    result = fit.bootstrap(POINTS, n_resamples=3, reselect=True, rng=7)
    for number, bandwidth in enumerate(result.bandwidths):
        copy = poolrs.fit(
            resampled(study, fit.data, 7, number), degree=fit.degree, bandwidth=bandwidth
        )
        assert_close(result.distribution[number], copy.predict(POINTS))


def test_summaries():
    result = poolrs.fit(make_data(0, 300)).bootstrap(
        [1, 9, -1], n_resamples=200, confidence_level=0.8, rng=0
    )
    curves = result.distribution
    assert_close(
        [result.mean, result.standard_error], [curves.mean(axis=0), curves.std(axis=0, ddof=1)]
    )
    assert_close([result.low, result.high], np.quantile(curves, [0.1, 0.9], axis=0))
    assert_close(result.quantile(0.37), np.quantile(curves, 0.37, axis=0))
    assert_close(result.quantile([0, 1]), [curves.min(axis=0), curves.max(axis=0)])
    assert result.to_frame().n_undefined.tolist() == [0, 200, 0]
    assert result.mean[0] > 0.7 > -0.7 > result.mean[2]


def test_undefined_points_are_counted_and_reported():
    fit = poolrs.fit(data_for("average", 0, 200), method="average", bandwidth=0.1)
    with pytest.warns(
        poolrs.SparseDataWarning, match="of 12 points, up to .* of 100 resamples"
    ) as caught:
        result = fit.bootstrap(POINTS, n_resamples=100, rng=0)
    assert len(caught) == 1
    assert result.n_undefined.tolist() == np.isnan(result.distribution).sum(axis=0).tolist()
    assert_close(result.low, np.nanquantile(result.distribution, 0.025, axis=0))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("reselect", [False, True])
def test_a_seed_fixes_every_bit(method, reselect):
    fit = poolrs.fit(data_for(method, 0, 300), method=method, bandwidth=0.7)
    one, many, other = (
        fit.bootstrap(
            [0, 1], n_resamples=count, reselect=reselect, rng=seed, n_jobs=n_jobs
        ).distribution
        for count, seed, n_jobs in ((9, 3, 1), (14, 3, None), (9, 4, 1))
    )
    np.testing.assert_array_equal(one, many[:9])
    assert not np.isin(other, one).any()


def test_memory_beyond_the_result_does_not_grow():
    fit, extra = poolrs.fit(make_data(0, 100), method="marginal", bandwidth=1), []
    for count in (4000, 16_000):
        tracemalloc.start()
        result = fit.bootstrap(n_resamples=count, rng=0)
        extra.append(tracemalloc.get_traced_memory()[1] - result.distribution.nbytes)
        tracemalloc.stop()
    assert extra[1] < 1.5 * extra[0]


def test_progress(capsys, monkeypatch):
    fit = poolrs.fit(make_data(0))
    fit.bootstrap(n_resamples=20)
    assert capsys.readouterr() == ("", "")
    fit.bootstrap(n_resamples=20, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "20/20" in err

    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    for progress, shown in ((False, False), (None, True)):
        with poolrs._base.batches.progress_bar(2, "resamples", progress) as advance:
            time.sleep(1.05 * shown)
            advance(2)
        assert ("2/2" in terminal.getvalue()) == shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_resamples": 10**12}, "GiB.*Lower n_resamples"),
        ({"n_resamples": 1}, "at least 2"),
        ({"confidence_level": 1.5}, "between 0 and 1"),
        ({"rng": -1}, "rng must be"),
        ({"reselect": "no"}, "True or False"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(PoolrsError, match=message):
        poolrs.fit(make_data(0)).bootstrap(**options)


def test_too_few_pools():
    with pytest.raises(PoolrsError, match="Too few pools to resample"):
        poolrs.fit(make_data(0, 8), bandwidth=3).bootstrap()


def test_a_dask_cluster_gives_the_same_bits_though_a_worker_dies():
    from distributed import Client, LocalCluster

    fit = poolrs.fit(make_data(0, 2000))
    expected = fit.bootstrap(POINTS, n_resamples=1000, rng=5).distribution
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=50,
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        # Importing first keeps a slow starter from losing all of its tasks to the other.
        pids = client.run(lambda: __import__("poolrs") and os.getpid())
        address, victim = next(iter(pids.items()))
        finished, killed = threading.Event(), []

        def kill_once_it_has_worked():
            def tasks_done(dask_worker):
                return dask_worker.state.executed_count

            while not finished.wait(0.01):
                if client.run(tasks_done, workers=[address])[address] >= 2:
                    # Windows has no SIGKILL, and there SIGTERM cannot be caught either.
                    os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
                    killed.append(victim)
                    return

        killer = threading.Thread(target=kill_once_it_has_worked)
        killer.start()
        try:
            found = fit.bootstrap(POINTS, n_resamples=1000, rng=5).distribution
            assert killed == [victim]
        finally:
            finished.set()
            killer.join()
    np.testing.assert_array_equal(found, expected)
