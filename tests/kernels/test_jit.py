"""The kernels' disk cache."""

import os
import subprocess
import sys
from subprocess import PIPE

import pytest
from gnuradio.polarlattice.kernels import jit

KERNEL = """
from gnuradio.polarlattice.kernels.jit import kernel, step
from .inner.middle import FACTOR

@step
def times(a, b):
    return a * b

@kernel
def scaled(x):
    return times(FACTOR, x)
"""
OTHER_NUMBAS = {
    "newer": "import numba; numba.__version__ = '0.99.0rc1'",
    "lacks a class": "import numba.core.codegen as c; del c.JITCodeLibrary",
    "lacks a method": "import numba.core.caching as c; del c.Cache.disable, c._Cache.disable",
}


@pytest.mark.parametrize("numba", ["installed", "newer"])
def test_a_changed_constant_two_imports_away_compiles_the_kernel_again(tmp_path, numba):
    package = tmp_path / "package"
    (package / "inner").mkdir(parents=True)
    (package / "top.py").write_text(KERNEL)
    (package / "inner" / "middle.py").write_text("from .. import base\nFACTOR = base.VALUE")
    program = "from package.top import scaled as f; print(f(1), len(f.stats.cache_hits))"
    program = f"{OTHER_NUMBAS.get(numba, '')}\n{program}"

    def result_and_hits(value):
        (package / "base.py").write_text(f"VALUE = {value}")
        return subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path).split()

    assert [result_and_hits(v) for v in (2, 2, 30)] == [[b"2", b"0"], [b"2", b"1"], [b"30", b"0"]]


@pytest.mark.parametrize("numba", OTHER_NUMBAS)
def test_another_numba_is_used_through_its_public_interface(numba):
    program = f"""{OTHER_NUMBAS[numba]}
import numpy as np
from gnuradio.polarlattice.codes.engine.crc import crc_table
from gnuradio.polarlattice.kernels.polar.crc import write_crcs
message = np.frombuffer(bytearray(b"123456789.."), np.uint8).reshape(1, -1)
write_crcs(message, crc_table(16), 16)
print(message.tobytes()[-2:].hex(), type(write_crcs._cache).__module__)
"""
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert output.split() == ["29b1", "numba.core.caching"]  # CRC-16/CCITT-FALSE's check value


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


@pytest.mark.skipif(not jit._hooks(), reason="this numba is newer than those tested")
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
