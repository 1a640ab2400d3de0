"""The flowgraphs for radios, on stand-ins, and for ZeroMQ. Their windows open offscreen."""

import ctypes
import functools
import importlib.util
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest
import soapy_stand_in
import uhd_stand_in
from gnuradio import gr
from gnuradio import polarlattice as pl
from gnuradio.grc.core.platform import Platform
from PyQt5 import Qt
from stand_in_air import air

uhd_stand_in.install()
soapy_stand_in.install()

ROOT = Path(__file__).resolve().parents[2]
WINDOWS = [path for path in sorted(ROOT.glob("examples/*.grc")) if "qt_gui" in path.read_text()]
RADIO = {"frequency": 915e6, "samp_rate": 2e6, "device_args": "serial=7"}
# The collector would destroy Qt's objects during some later test, in any order and on any thread.
KEPT = []
ctypes.pythonapi.Py_IncRef(ctypes.py_object(KEPT))  # and so would the interpreter's exit


@pytest.fixture(scope="module")
def application():
    KEPT.append(Qt.QApplication.instance() or Qt.QApplication([]))
    return KEPT[-1]


@pytest.fixture(scope="module")
def program(application, tmp_path_factory):
    """program("usrp_receiver"): that example, compiled and imported."""
    version = gr.major_version(), gr.api_version(), gr.minor_version()
    platform = Platform(name="test", prefs=gr.prefs(), version=gr.version(), version_parts=version)
    stock = gr.prefs().get_string("grc", "global_blocks_path", "").split(":")
    platform.build_library([path for path in [*stock, str(ROOT / "grc")] if Path(path).is_dir()])

    @functools.cache
    def load(name):
        example, folder = ROOT / "examples" / f"{name}.grc", tmp_path_factory.mktemp(name)
        _, path = platform.load_and_generate_flow_graph(str(example), str(folder))
        spec = importlib.util.spec_from_file_location(name, path)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        assert getattr(module, "uhd", uhd_stand_in.module) is uhd_stand_in.module
        assert getattr(module, "soapy", soapy_stand_in.module) is soapy_stand_in.module
        return module

    return load


@pytest.fixture
def start(program):
    running = []
    air.reset()

    def start(name, **parameters):
        running.append(getattr(program(name), name)(**parameters))
        KEPT.append(running[-1])
        running[-1].start()
        return running[-1]

    yield start
    for flowgraph in running:
        flowgraph.stop()
        flowgraph.wait()
    assert [radio.faults for radio in air.sinks + air.sources if radio.faults] == []


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        Qt.QApplication.processEvents()
        time.sleep(0.03)


def test_the_transmitter(start):
    flowgraph = start("usrp_transmitter", **RADIO)
    (sink,) = air.sinks
    wait_until(lambda: sink.bursts)
    flowgraph.set_rate(1.0)
    flowgraph.set_tx_gain(10)
    wait_until(lambda: len(sink.bursts[-1]) > len(sink.bursts[0]))
    assert (sink.frequency, sink.sample_rate, sink.device_args) == (915e6, 2e6, "serial=7,")
    assert (sink.gain, sink.length_tag) == (10, "packet_len")
    packets = pl.modem.Receiver().feed(np.concatenate([sink.bursts[0], sink.bursts[-1]]))
    assert [(len(p.payload), p.code.rate) for p in packets] == [(1500, 2), (1500, 1)]


def test_the_receiver(start):
    air.put(pl.modem.Transmitter(pl.preset(1024, 3)).burst(bytes(1500)))
    flowgraph = start("usrp_receiver", **RADIO)
    wait_until(lambda: flowgraph._packets_label.text().startswith("1 good, 0 damaged"))
    wait_until(lambda: flowgraph._quality_label.text().startswith("rate 3, SNR 2"))
    assert "CFO +4000 Hz" in flowgraph._quality_label.text()


def test_the_zeromq_pair(start):
    with tempfile.TemporaryDirectory() as folder:
        start("zmq_transmitter", address=f"ipc://{folder}/air")
        receiver = start("zmq_receiver", address=f"ipc://{folder}/air")
        wait_until(lambda: receiver.link.get("good", 0) >= 2)
    assert receiver.link["missed"] == 0


@pytest.mark.parametrize(
    ("waveform", "name"), [("single_carrier", "single-carrier"), ("ofdm", "ofdm")]
)
def test_the_loopback(start, waveform, name):
    flowgraph = start("usrp_loopback", **RADIO, waveform=waveform)
    wait_until(
        lambda: flowgraph.link.get("good", 0) >= 2 and flowgraph.link.get("waveform") == name
    )
    assert flowgraph.transmitter.counts()["underflows"] == 0
    assert (air.sinks[0].antenna, air.sources[0].antenna) == ("TX/RX", "RX2")


@pytest.mark.parametrize("name", [path.stem for path in WINDOWS])
def test_a_window_opens_large_and_fits_the_screen(program, name):
    module, parameters = program(name), RADIO if name.startswith(("usrp", "soapy")) else {}
    air.reset()
    if name.startswith("soapy"):
        parameters = RADIO | {"device_args": "driver=lime"}
    with tempfile.TemporaryDirectory() as folder:
        if name.startswith("zmq"):
            parameters = {"address": f"ipc://{folder}/air"}
        KEPT.append(window := getattr(module, name)(**parameters))
    module.snippets_main_after_init(window)
    screen = window.screen().availableSize()
    assert 0.7 < window.width() / screen.width() < 0.95
    assert 0.7 < window.height() / screen.height() < 0.95


@pytest.mark.parametrize(
    "name",
    [
        path.stem
        for kind in ("usrp", "soapy")
        for path in sorted(ROOT.glob(f"examples/{kind}_*.grc"))
    ],
)
def test_no_radio_starts_without_a_frequency(program, application, monkeypatch, name):
    module = program(name)
    monkeypatch.setattr(sys, "argv", [name, "--device-args", "driver=lime"])
    monkeypatch.setattr(module.Qt, "QApplication", lambda arguments: application)
    window = getattr(module, name)
    build = window.__init__
    monkeypatch.setattr(
        window, "__init__", lambda self, **more: KEPT.append(self) or build(self, **more)
    )
    monkeypatch.setattr(window, "start", lambda self, **more: pytest.fail("started"))
    with pytest.raises(SystemExit, match="--frequency"):
        module.main()
