"""The ports, and the stream in real time."""

import contextlib
import select
import socket

import numpy as np
import pytest
from gnuradio.polarlattice.link.ports import TunPort, UdpPort
from gnuradio.polarlattice.link.timeline import Timeline


@pytest.fixture
def host():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as host:
        host.bind(("127.0.0.1", 0))
        host.settimeout(30)
        yield host


def test_udp_is_on_loopback_and_answers_the_last_sender(host):
    with contextlib.closing(UdpPort("0")) as port:
        address, number = port.name.split(":")
        assert address == "127.0.0.1" and port.read() is None and not port.write(b"to nobody")
        for datagram in (b"", bytes(60000)):
            host.sendto(datagram, (address, int(number)))
            select.select([port], [], [], 30)
            assert port.read() == datagram
        assert port.write(b"reply") and host.recv(100) == b"reply"


def test_udp_forwards(host):
    with contextlib.closing(UdpPort("127.0.0.1:0", str(host.getsockname()[1]))) as port:
        assert port.write(b"first") and host.recv(100) == b"first"


def test_a_port_in_use_and_a_loop_are_refused(host):
    number = str(host.getsockname()[1])
    with pytest.raises(OSError, match=f"cannot listen on UDP {number}"):
        UdpPort(number)
    host.close()
    with pytest.raises(ValueError, match="send it all back"):
        UdpPort(number, number)


@pytest.mark.parametrize("text", ["", "127.0.0.1", "127.0.0.1:", "70000", "-1", "²"])
def test_a_bad_udp_address_is_refused(text):
    with pytest.raises(ValueError, match="PORT or HOST:PORT"):
        UdpPort(text)


@pytest.mark.parametrize(
    "arguments, words",
    [
        (["a b"], "interface name"),
        (["x" * 16], "interface name"),
        (["pl0", "10.77.0.1"], "10.77.0.1/24"),
        (["pl0", "10.77.0.1/33"], "prefix length"),
        (["pl0", None, 9001], "68 to 9000"),
    ],
)
def test_bad_tun_arguments_are_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        TunPort(*arguments)


def test_the_timeline_keeps_every_burst_and_never_runs_ahead():
    rng, timeline, pieces, starts = np.random.default_rng(0), Timeline(1e4, 5.0), [], []
    for now in 5 + np.arange(2000) / 1e3:
        if now < 6.5 and rng.random() < 0.03:
            starts.append(now)
            timeline.add(np.full(100, len(starts), np.complex64), now)
        while (piece := timeline.take(now)) is not None:
            pieces.append(piece)
        assert -1 <= (now - 5) * 1e4 - sum(map(len, pieces)) <= 320
    stream = np.concatenate(pieces).real
    assert stream[stream > 0].tolist() == np.repeat(np.arange(len(starts)) + 1, 100).tolist()
    assert np.argmax(stream == 1) == round((starts[0] - 5) * 1e4)
    assert len(timeline.take(1e6)) == 1 << 20
