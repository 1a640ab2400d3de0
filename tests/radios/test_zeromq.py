"""ZeroMQ for real, over ipc and loopback, against itself and against gr-zeromq's blocks."""

import contextlib
import socket
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr, zeromq
from gnuradio.polarlattice.radios.streams import Operator
from gnuradio.polarlattice.radios.zeromq import MAX_MESSAGE_SAMPLES, ZeromqSink, ZeromqSource

SAMPLES = np.arange(400_000).astype(np.complex64)


@pytest.fixture
def ipc():
    with tempfile.TemporaryDirectory() as folder:  # tmp_path can be too long for a socket
        yield f"ipc://{folder}/air"


@pytest.fixture(params=["ipc", "tcp"])
def address(request, ipc):
    if request.param == "ipc":
        return ipc
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def sink_at(address, rate=None, lossy=False, operator=None):
    sink = ZeromqSink(address, rate, operator or Operator(print), rate is not None, lossy)
    return contextlib.closing(sink)


def source_at(address):
    return contextlib.closing(ZeromqSource(address, None))


def send(address, pieces):
    with sink_at(address) as sink:
        for piece in pieces:
            sink.write(piece)
        sink.drain()
    return sink.counts


def take(source, count, pause=0.0):
    chunks, deadline = [], time.monotonic() + 20
    while sum(map(len, chunks)) < count and time.monotonic() < deadline:
        chunks.append(source.read())
        time.sleep(pause)
    return np.concatenate(chunks)


@pytest.mark.parametrize("first", ["sender", "receiver"])
def test_nothing_is_lost_whichever_starts_first_however_slow_the_reader(address, first):
    sent = SAMPLES[:32_000]  # it fills the reader's queue, and the rest fits in the kernel
    with ThreadPoolExecutor() as pool:
        if first == "sender":
            sending = pool.submit(send, address, np.split(sent, 64))
            time.sleep(0.1)
        with source_at(address) as source:
            if first == "receiver":
                assert len(source.read(0.05)) == 0
                sending = pool.submit(send, address, np.split(sent, 64))
            time.sleep(0.3)
            assert np.array_equal(take(source, len(sent), 0.001), sent)
            assert sending.result(20) == {"dropped_samples": 0}


def test_a_write_is_one_message_and_the_sender_may_restart(ipc):
    with ThreadPoolExecutor() as pool, source_at(ipc) as source:
        for _ in range(2):
            sending = pool.submit(send, ipc, [SAMPLES[:7], SAMPLES])
            sizes = [len(source.read(20)) for _ in range(3)]
            assert sizes == [7, MAX_MESSAGE_SAMPLES, len(SAMPLES) - MAX_MESSAGE_SAMPLES]
            sending.result(20)
            assert len(source.read(0.1)) == 0 and not Path(ipc.removeprefix("ipc://")).exists()


def test_a_stock_pull_source_gets_every_sample(address, run_flowgraph):
    flowgraph, kept = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(zeromq.pull_source(gr.sizeof_gr_complex, 1, address, 10), kept)
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(send, address, np.split(SAMPLES, 10))
        run_flowgraph(flowgraph, until=lambda: sending.done() and kept.nitems_read(0) >= 400_000)
    assert np.array_equal(kept.data(), SAMPLES)


@pytest.mark.parametrize("kind", ["push", "pub", "keyed", "rep"])
def test_a_stock_sink_is_read(address, kind):
    make = {"push": zeromq.push_sink, "rep": zeromq.rep_sink}.get(kind, zeromq.pub_sink)
    stock = make(gr.sizeof_gr_complex, 1, address, 10, **({"key": "k"} if kind == "keyed" else {}))
    flowgraph, pace = gr.top_block(), blocks.throttle(gr.sizeof_gr_complex, 1e6)
    flowgraph.connect(blocks.vector_source_c(SAMPLES[:1000], repeat=True), pace, stock)
    with source_at(address) as source:
        flowgraph.start()
        got = take(source, 30_000).real
        flowgraph.stop()
        flowgraph.wait()
    assert len(got) >= 30_000 and np.all(np.diff(got) % 1000 == 1)
    assert got[0] == 0 or kind in ("pub", "keyed")


def test_each_of_two_receivers_gets_every_sample(address):
    with ThreadPoolExecutor() as pool, source_at(address) as one, source_at(address) as other:
        taking = [pool.submit(take, source, len(SAMPLES)) for source in (one, other)]
        assert send(address, np.split(SAMPLES, 200)) == {"dropped_samples": 0}
        assert all(np.array_equal(taken.result(), SAMPLES) for taken in taking)


@pytest.mark.parametrize("kind", ["sub", "req"])
def test_a_stock_source_of_the_wrong_kind_is_named(ipc, kind, run_flowgraph):
    flowgraph, told = gr.top_block(), []
    stock = getattr(zeromq, f"{kind}_source")(gr.sizeof_gr_complex, 1, ipc, 10)
    flowgraph.connect(stock, blocks.null_sink(gr.sizeof_gr_complex))
    with sink_at(ipc, lossy=True, operator=Operator(told.append)) as sink:
        run_flowgraph(flowgraph, until=lambda: sink.write(SAMPLES[:5]) or told)
    assert f"{kind.upper()} Source gets nothing" in told[0]


def test_our_own_source_is_not_taken_for_one_of_the_wrong_kind(ipc):
    told = []
    with source_at(ipc), sink_at(ipc, rate=100, operator=Operator(told.append)) as sink:
        for _ in range(10):
            sink.write(SAMPLES[:5])
    assert told == []


def test_antennas_are_interleaved_however_the_messages_are_cut(ipc):
    pair = SAMPLES[:20].reshape(-1, 2).T
    with ThreadPoolExecutor() as pool, contextlib.closing(ZeromqSource(ipc, None, 2)) as source:
        sending = pool.submit(send, ipc, [pair, SAMPLES[:3], SAMPLES[3:20]])
        got = np.concatenate([source.read(20) for _ in range(3)], axis=1)
        sending.result(20)
    assert np.array_equal(got, np.tile(pair, 2))


def test_tags_in_the_stream_are_named(ipc):
    flowgraph = gr.top_block()
    stock = zeromq.push_sink(gr.sizeof_gr_complex, 1, ipc, 10, True)
    flowgraph.connect(blocks.vector_source_c(SAMPLES[:9]), stock)
    flowgraph.start()
    with source_at(ipc) as source, pytest.raises(ValueError, match="Pass Tags"):
        source.read(20)
    flowgraph.wait()


def test_a_paced_sink_keeps_to_the_sample_rate(ipc):
    with source_at(ipc), sink_at(ipc, rate=1e5) as sink:
        sink.write(SAMPLES[:2000])
        began = time.monotonic()
        for _ in range(10):
            sink.write(SAMPLES[:2000])
        assert time.monotonic() - began > 0.15


def test_a_lossy_sink_keeps_nothing_for_an_absent_receiver(ipc):
    with sink_at(ipc, lossy=True) as sink:
        sink.write(SAMPLES[:100])
        assert sink.counts["dropped_samples"] == 100
        with source_at(ipc) as source:
            while not len(got := source.read(0.01)):
                sink.write(SAMPLES[100:200])
            assert got[0] == 100
            for _ in range(200):  # nobody reads
                sink.write(SAMPLES[:10_000])
            assert sink.counts["dropped_samples"] > 1_000_000


def test_a_receiver_that_leaves_does_not_hold_the_sender(ipc):
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(send, ipc, [SAMPLES[:10_000]] * 300)
        with source_at(ipc) as source:
            source.read(20)
        assert sending.result(20)["dropped_samples"] > 0


def test_the_wait_for_a_receiver_is_explained_and_can_be_cancelled(ipc, monkeypatch):
    monkeypatch.setattr("gnuradio.polarlattice.radios.zeromq._PATIENCE_SECONDS", 0.05)
    told = threading.Event()
    with sink_at(ipc, operator=Operator(lambda text: told.set(), told.is_set)) as sink:
        sink.write(SAMPLES[:5])
        sink.drain()
    assert sink.counts["dropped_samples"] == 5


def test_binding_replaces_no_file(ipc):
    path = Path(ipc.removeprefix("ipc://"))
    path.write_text("mine")
    with pytest.raises(ValueError, match="not a socket"):
        sink_at(ipc)
    assert path.read_text() == "mine"
