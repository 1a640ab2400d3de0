"""Fixtures for all tests."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ["MPLBACKEND"] = "agg"
os.environ["POLARLATTICE_QUIET"] = "1"  # or output would depend on what is compiled already
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(ROOT / "python"), str(ROOT / "tests"), os.environ.get("PYTHONPATH")])
)


def pytest_collection_modifyitems(items):
    """One core compiles for a generic CPU while the other compiles for this one."""
    items.sort(key=lambda item: "generic_cpu" not in item.name)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the tests' designs apart from the user's."""
    os.environ["POLARLATTICE_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def run_flowgraph():
    """run_flowgraph(top_block): run it to its end, and fail if it hangs.

    With `until`, a function, stop the flowgraph once that returns true.
    """

    def run(top_block, timeout=60, until=None, max_noutput_items=10_000_000):
        top_block.start(max_noutput_items)
        # top_block.wait() polls ten times a second, which would add up over the suite.
        from gnuradio.polarlattice.blocks import compat

        waiter = threading.Thread(target=compat.wait, args=[top_block], daemon=True)
        waiter.start()
        for _ in range(int(timeout * 100)):
            waiter.join(0.01)
            done = until() if until else not waiter.is_alive()
            if done or not waiter.is_alive():
                done = until() if until else True
                break
        top_block.stop()
        waiter.join(30)
        assert done, f"the flowgraph did not get there within {timeout} s"
        assert not waiter.is_alive(), "the flowgraph does not stop"

    return run


@pytest.fixture(params=["detail", "no detail"])
def any_gnu_radio(request, monkeypatch):
    """Run a test twice, the second time as on GNU Radio's main branch, which has no detail()."""
    from gnuradio import gr

    if request.param == "no detail":
        monkeypatch.delattr(gr, "block_detail", raising=False)
        monkeypatch.delattr(gr.block, "detail", raising=False)


@pytest.fixture(scope="session")
def cli():
    """cli("info", "--n", 256): run the command in a process of its own, and return the result."""

    def run(*arguments, timeout=300, **options):
        command = [sys.executable, "-m", "gnuradio.polarlattice", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)

    return run
