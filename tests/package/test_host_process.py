"""Good behaviour inside somebody else's process."""

import os
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import poolrs
from studies import make_data

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it uses fork, signals or /proc")


def run(script):
    setup = f"import sys; sys.path.insert(0, {str(Path(__file__).parents[1])!r})\n"
    result = subprocess.run(
        [sys.executable, "-c", setup + textwrap.dedent(script)],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_import_loads_nothing_heavy():
    heavy = "{'scipy', 'matplotlib', 'pandas', 'sklearn', 'joblib', 'pyarrow', 'tqdm'}"
    assert run(f"import poolrs; print({heavy} & set(sys.modules))") == "set()\n"


def test_one_model_serves_many_threads():
    fit = poolrs.fit(make_data(0, 3000))
    scorer = fit.scorer()
    batches = np.random.default_rng(0).uniform(-1.9, 1.9, (16, 20_000))

    def work(x):
        return np.r_[fit.predict(x), scorer(x), fit.interval(x[:3]).low]

    with ThreadPoolExecutor(8) as threads:
        np.testing.assert_array_equal(list(threads.map(work, batches)), list(map(work, batches)))


def test_the_gil_is_released():
    data, bandwidths = make_data(0, 100_000), np.linspace(0.1, 1, 80)
    worker = threading.Thread(
        target=lambda: poolrs.cross_validate(data, bandwidths, method="product", n_jobs=1)
    )
    ticks = [time.perf_counter()]
    worker.start()
    while worker.is_alive():
        time.sleep(0.001)
        ticks.append(time.perf_counter())
    assert np.diff(ticks).max() < 0.5 * (ticks[-1] - ticks[0])


@linux_only
def test_a_forked_child_can_work_in_parallel():
    output = run("""
        import os, signal, numpy as np, poolrs, studies
        data, x = studies.make_data(0, 40_000), np.linspace(-1, 1, 10**6)
        def work():
            fit = poolrs.fit(data)
            resampled = fit.bootstrap([0], n_resamples=4, rng=0)
            return fit.predict(x).sum(), fit.scorer()(x).sum(), resampled.mean[0]
        expected = work()
        if os.fork() == 0:
            signal.alarm(60)
            os._exit(work() != expected)
        print(os.wait()[1])
    """)
    assert output == "0\n"


@linux_only
def test_ctrl_c_stops_long_calls():
    output = run("""
        import os, signal, threading, time, numpy as np, poolrs, studies
        signal.signal(signal.SIGINT, signal.default_int_handler)
        data = studies.make_data(0, 200_000, sizes=(6,))
        fit = poolrs.fit(data, bandwidth=0.5)
        for call in (
            lambda: poolrs.cross_validate(data, [1.0] * 9999, method="product", n_jobs=1),
            lambda: poolrs.cross_validate(data, np.linspace(0.001, 2, 9999)),
            lambda: fit.bootstrap(n_resamples=10_000, reselect=True),
            lambda: fit.interval(data.x),
        ):
            threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
            start = time.process_time()
            try:
                call()
            except KeyboardInterrupt:
                print(time.process_time() - start)
        assert np.isfinite(fit.predict(0))
    """)
    # Processor time, which a busy machine does not stretch. Each call would take minutes.
    assert [float(seconds) < 1.3 * len(os.sched_getaffinity(0)) for seconds in output.split()] == [
        True
    ] * 4


@linux_only
def test_n_jobs_and_affinity_bound_the_threads():
    output = run("""
        import os, threading, time, poolrs, studies
        data, cores = studies.make_data(0, 100_000), os.sched_getaffinity(0)
        def most_threads(n_jobs):
            time.sleep(0.1)
            before = set(os.listdir("/proc/self/task"))
            def work():
                poolrs.cross_validate(data, [0.5] * 20, method="product", n_jobs=n_jobs)
            worker = threading.Thread(target=work)
            worker.start()
            seen = set()
            while worker.is_alive():
                seen |= set(os.listdir("/proc/self/task"))
            return len(seen - before) - 1
        counts = [most_threads(1), most_threads(None) - len(cores)]
        os.sched_setaffinity(0, [min(cores)])
        print(*counts, most_threads(None), most_threads(8))
    """)
    assert output == "1 0 1 1\n"


@pytest.mark.parametrize(
    ("module", "use", "extra"),
    [
        ("sklearn", "import poolrs.sklearn", "sklearn"),
        ("pandas", "fit.interval().to_frame()", "pandas"),
        ("matplotlib", "fit.plot()", "plot"),
    ],
)
def test_a_missing_extra_gives_the_install_command(module, use, extra):
    output = run(f"""
        sys.modules[{module!r}] = None
        import poolrs
        fit = poolrs.fit(poolrs.pool(*poolrs.simulation.D1.sample(90, rng=0), size=2))
        try:
            {use}
        except ImportError as error:
            print(error)
    """)
    assert f'pip install "poolrs[{extra}]"' in output
