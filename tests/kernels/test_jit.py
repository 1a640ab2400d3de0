"""The kernels' disk cache."""

import os
import subprocess
import sys
from subprocess import PIPE

KERNEL = """
from gnuradio.polarlattice.kernels.jit import kernel
from .inner.middle import FACTOR

@kernel
def scaled(x):
    return FACTOR * x
"""


def test_a_changed_constant_two_imports_away_compiles_the_kernel_again(tmp_path):
    package = tmp_path / "package"
    (package / "inner").mkdir(parents=True)
    (package / "top.py").write_text(KERNEL)
    (package / "inner" / "middle.py").write_text("from .. import base\nFACTOR = base.VALUE")
    program = "from package.top import scaled as f; print(f(1), len(f.stats.cache_hits))"

    def result_and_hits(value):
        (package / "base.py").write_text(f"VALUE = {value}")
        return subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path).split()

    assert [result_and_hits(v) for v in (2, 2, 30)] == [[b"2", b"0"], [b"2", b"1"], [b"30", b"0"]]


SLOW_KERNEL = """
import time
from numba.extending import overload
from gnuradio.polarlattice.kernels.jit import kernel, step

def slow(x): ...

@overload(slow)
def _typed(x):
    time.sleep(1.2)
    return lambda x: x + 1

@step
def inner(x):
    return slow(x)

@kernel
def outer(x):
    return inner(x)
"""


def test_two_processes_compile_a_kernel_once_and_say_so(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW_KERNEL)
    program = "from slow import outer as f; print(f(1), len(f.stats.cache_hits))"
    options = {"cwd": tmp_path, "env": os.environ | {"POLARLATTICE_QUIET": ""}, "text": True}
    processes = [
        subprocess.Popen([sys.executable, "-c", program], stdout=PIPE, stderr=PIPE, **options)
        for _ in range(2)
    ]
    compiled, loaded = sorted(process.communicate(timeout=120) for process in processes)
    assert (compiled[0], loaded[0]) == ("2 0\n", "2 1\n")
    assert "compiling, on first use only: kernel 1, outer" in compiled[1]
