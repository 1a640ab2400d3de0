"""Runs an example's window offscreen: run_example.py NAME PARAMETERS_AS_JSON CONDITION.

The condition is on `flowgraph`. Start this only where its radio is simulated.
"""

import functools
import importlib.util
import json
import os
import sys
import tempfile
import time
from pathlib import Path

from gnuradio import gr
from gnuradio.grc.core.platform import Platform
from PyQt5 import Qt

ROOT = Path(__file__).resolve().parents[1]


@functools.cache
def _platform():
    version = gr.major_version(), gr.api_version(), gr.minor_version()
    platform = Platform(name="test", prefs=gr.prefs(), version=gr.version(), version_parts=version)
    stock = gr.prefs().get_string("grc", "global_blocks_path", "").split(":")
    platform.build_library([path for path in [*stock, str(ROOT / "grc")] if Path(path).is_dir()])
    return platform


@functools.cache
def compiled(name):
    """That example, compiled and imported."""
    with tempfile.TemporaryDirectory() as folder:
        example = ROOT / "examples" / f"{name}.grc"
        _, path = _platform().load_and_generate_flow_graph(str(example), folder)
        spec = importlib.util.spec_from_file_location(name, path)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        Qt.QApplication.processEvents()
        time.sleep(0.03)


if __name__ == "__main__":
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    name, parameters, condition = sys.argv[1:]
    application = Qt.QApplication([])
    flowgraph = getattr(compiled(name), name)(**json.loads(parameters))
    flowgraph.start()
    wait_until(lambda: eval(condition))
    flowgraph.stop()
    flowgraph.wait()
