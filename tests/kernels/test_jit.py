"""The kernels' disk cache."""

import subprocess
import sys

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
