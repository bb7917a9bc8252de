"""Running out of memory raises, and leaves the interpreter alive."""

import subprocess
import sys
import textwrap

import pytest

SCRIPT = """
    import resource, sys
    import narwhals.stable.v2, numpy as np, poolrs
    n = 400_000
    x, pools = np.random.default_rng(0).random(n), np.arange(n) // 2
    z = 1 + x[::2][pools]
    with open(sys.argv[1], "w") as file:
        file.write("x,z,pool\\n" + "".join(f"1,1,p{row}\\n" for row in range(n)))
    raised = 0
    for megabytes in range(4, 100, 6):
        used = int(open("/proc/self/status").read().split("VmSize:")[1].split()[0]) << 10
        resource.setrlimit(resource.RLIMIT_AS, (used + (megabytes << 20), resource.RLIM_INFINITY))
        try:
            CALL
        except MemoryError:
            raised += 1
        resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)
    print(raised)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
@pytest.mark.parametrize(
    "call",
    [
        'poolrs.read_table(sys.argv[1], covariate="x", response="z", pool="pool")',
        "poolrs.fit(poolrs.PooledData(x, z, pools), bandwidth=0.1)",
        'poolrs.gam("z ~ s(x)", {"x": x, "z": z, "pool": pools}, pool="pool")',
    ],
)
def test_a_cap_on_memory_is_an_exception(call, tmp_path):
    script = textwrap.dedent(SCRIPT).replace("CALL", call)
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "a.csv"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) > 0
