"""Encoder, scaler, decoder and error counter, in real flowgraphs."""

import gc
import subprocess
import sys
import threading
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, channels, gr
from gnuradio import polarlattice as pl
from gnuradio.polarlattice.blocks.compat import EndWatch

SOURCES = {"b": blocks.vector_source_b, "f": blocks.vector_source_f, "c": blocks.vector_source_c}
SINKS = {"b": blocks.vector_sink_b, "f": blocks.vector_sink_f, "c": blocks.vector_sink_c}


@pytest.fixture(scope="module")
def code():
    return pl.design(n=256, rate=1.5)


@pytest.fixture(scope="module")
def crc_code():
    return pl.preset(n=256, rate=2)


@pytest.fixture
def through(run_flowgraph):
    """through("bc", items, block, ...): pass bytes in, and return the sink of complex samples."""

    def run(types, items, *chain, tags=(), **options):
        flowgraph, sink = gr.top_block(), SINKS[types[1]]()
        source = SOURCES[types[0]](np.ravel(items).tolist(), False, 1, list(tags))
        flowgraph.connect(source, *chain, sink)
        run_flowgraph(flowgraph, **options)
        return sink

    return run


def payload(code, frames, seed=0):
    return np.random.default_rng(seed).integers(0, 256, (frames, code.k // 8), np.uint8)


def as_frames(code, sink):
    return np.array(sink.data(), np.uint8).reshape(-1, code.k // 8)


def receiver(code, dtype="complex", **options):
    return pl.mmse_scaler(code, 30, dtype), pl.decoder(code, dtype, **options)


def tag(offset, key, value):
    return gr.python_to_tag((int(offset), pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))


def tags_named(sink, key):
    return [(t.offset, pmt.to_python(t.value)) for t in sink.tags() if str(t.key) == key]


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_the_encoder_sends_the_codewords_with_unit_power_and_tags(code, through):
    data = payload(code, 300)
    real = through("bf", data, pl.encoder(code, "float"))
    paired = through("bc", data, pl.encoder(code))
    x = code.encode(data).ravel()
    assert np.array_equal(real.data(), x)
    assert np.allclose(paired.data(), (x[::2] + 1j * x[1::2]) / np.sqrt(2), atol=1e-6)
    assert np.mean(np.abs(paired.data()) ** 2) == pytest.approx(1, abs=0.02)
    assert tags_named(paired, "polar_frame") == [(128 * frame, 128) for frame in range(300)]


@pytest.mark.parametrize("dtype", ["float", "complex"])
@pytest.mark.parametrize("frames", [0, 1, 33, 2500])
def test_every_frame_comes_out(code, dtype, frames, through, caplog):
    data = payload(code, frames)
    sink = through("bb", data, pl.encoder(code, dtype), *receiver(code, dtype))
    assert np.array_equal(as_frames(code, sink), data)
    assert not caplog.records


@pytest.mark.parametrize(("n", "frames"), [(16, 500), (32768, 3)])
def test_any_length_passes_between_stock_blocks(n, frames, through):
    code = pl.design(n=n, rate=2)
    data = payload(code, frames)
    chain = pl.encoder(code), blocks.copy(8), blocks.copy(8), *receiver(code), blocks.copy(1)
    assert np.array_equal(as_frames(code, through("bb", data, blocks.copy(1), *chain)), data)


def test_blocks_built_inline_survive_collection(code, run_flowgraph):
    data, flowgraph, sink = payload(code, 5), gr.top_block(), blocks.vector_sink_b()
    source = blocks.vector_source_b(data.ravel().tolist())
    flowgraph.connect(source, pl.encoder(code), *receiver(code), sink)
    gc.collect()
    run_flowgraph(flowgraph)
    assert np.array_equal(as_frames(code, sink), data)


@pytest.mark.parametrize("length", [1, 47, 49, 48 * 2000 + 5])
@pytest.mark.usefixtures("any_gnu_radio")
def test_the_encoder_pads_a_last_partial_frame(code, length, through, caplog):
    data, encoder = payload(code, 2001).ravel()[:length].tolist(), pl.encoder(code)
    padding = -length % 48
    assert list(through("bb", data, encoder, *receiver(code)).data()) == data + [0] * padding
    assert encoder.padded_items == padding
    assert f"padded it with {padding} zeros" in caplog.text


@pytest.mark.usefixtures("any_gnu_radio")
def test_the_decoder_reports_a_last_partial_frame(code, through, caplog):
    data, (scaler, decoder) = payload(code, 3), receiver(code, "float")
    sink = through("fb", code.encode(data).ravel()[:-56], scaler, decoder)
    assert np.array_equal(as_frames(code, sink), data[:2])
    assert decoder.dropped_items == 200
    assert "ended 200 items into a frame of 256" in caplog.text


def test_a_decoder_that_waits_in_vain_says_so(code, through, caplog):
    sink = through("fb", code.encode(payload(code, 2)), *receiver(code, "float", wait_for_tag=True))
    assert len(sink.data()) == 0
    assert "no polar_frame tag came in 512 items" in caplog.text


@pytest.mark.parametrize(("delay", "wait"), [(37, False), (1000, True)])
def test_the_decoder_aligns_on_tags(code, delay, wait, through):
    data = payload(code, 40)
    tags = [tag(delay + 256 * frame, "polar_frame", 256) for frame in range(40)]
    samples = np.concatenate([np.ones(delay), code.encode(data).ravel()])
    sink = through("fb", samples, *receiver(code, "float", wait_for_tag=wait), tags=tags)
    assert np.array_equal(as_frames(code, sink), data)


def test_lost_samples_cost_only_their_frame(crc_code, through):
    data = payload(crc_code, 10)
    samples = np.delete(crc_code.encode(data).ravel(), slice(4 * 256 + 10, 4 * 256 + 110))
    tags = [tag(256 * frame - 100 * (frame > 4), "polar_frame", 256) for frame in range(10)]
    sink = through("fb", samples, *receiver(crc_code, "float"), tags=tags)
    assert np.flatnonzero((as_frames(crc_code, sink) != data).any(axis=1)).tolist() == [4]
    assert tags_named(sink, "crc_ok") == [(64 * frame, frame != 4) for frame in range(10)]


def test_the_stock_channel_model_works_with_an_offset_of_minus_three(code, through):
    data = payload(code, 100)
    channel = channels.channel_model(noise_voltage=0.05)
    sink = through("bb", data, pl.encoder(code), channel, *receiver(code, sample_offset=-3))
    received = as_frames(code, sink)
    assert len(received) >= 99  # the model keeps the stream's first and last few samples
    assert np.array_equal(received[1:], data[1 : len(received)])


@pytest.mark.parametrize("threads", [1, 2])
def test_verdicts_and_bytes_are_those_of_the_code(crc_code, threads, through):
    snr_db = crc_code.snr_db - 1.5
    x = crc_code.encode(payload(crc_code, 200))
    noise = np.random.default_rng(1).normal(
        0, np.sqrt(np.mean(x**2) / 10 ** (snr_db / 10)), x.shape
    )
    y = (x + noise).astype(np.float32)
    expected = crc_code.decode_scaled(y * np.float32(crc_code.mmse_gain(snr_db)))
    decoder = pl.decoder(crc_code, "float", threads=threads)
    sink = through("fb", y, pl.mmse_scaler(crc_code, snr_db, "float"), decoder)
    assert np.array_equal(as_frames(crc_code, sink), expected.data)
    assert tags_named(sink, "crc_ok") == [(64 * i, ok) for i, ok in enumerate(expected.ok)]
    assert 0 < decoder.crc_failures == np.sum(~expected.ok) < 200


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 3e38, 0])
def test_wild_samples_spoil_only_their_frame(crc_code, value, through):
    data = payload(crc_code, 40)
    samples = crc_code.encode(data) / np.float32(np.sqrt(2))
    samples[7] = value
    samples[20, 100] = value
    sink = through("cb", samples.view(np.complex64), *receiver(crc_code))
    wrong = set(np.flatnonzero((as_frames(crc_code, sink) != data).any(axis=1)))
    assert {7} <= wrong <= {7, 20}
    assert {offset // 64 for offset, ok in tags_named(sink, "crc_ok") if not ok} == wrong


def test_tags_come_out_at_the_matching_item(code, through):
    data = payload(code, 3000)
    places = sorted({0, 47, data.size - 1, *np.random.default_rng(2).integers(0, data.size, 300)})
    tags = [tag(place, "note", int(place)) for place in places]
    samples = through("bc", data, pl.encoder(code), tags=tags)
    assert tags_named(samples, "note") == [(-(-place * 128 // 48), place) for place in places]
    received = through("bb", data, pl.encoder(code), *receiver(code), tags=tags)
    assert tags_named(received, "note") == [(place, place) for place in places]
    assert len(received.tags()) == len(places)


def test_a_tag_in_the_place_of_a_missing_frame_tag_is_passed_on(code, through):
    tags = [tag(256 * frame, "note" if frame == 2 else "polar_frame", 256) for frame in range(5)]
    sink = through("fb", code.encode(payload(code, 5)), pl.decoder(code, "float"), tags=tags)
    assert tags_named(sink, "note") == [(2 * 48, 256)]


@pytest.mark.parametrize("arguments", [(8192,), (0, 8192)])
def test_a_limit_on_the_output_buffer_bounds_the_encoders_delay(code, arguments, run_flowgraph):
    flowgraph, encoder, head = gr.top_block(), pl.encoder(code), blocks.head(8, 100_000)
    source = blocks.vector_source_b(list(range(256)), True)
    encoder.set_max_output_buffer(*arguments)
    source.set_max_output_buffer(4096)
    flowgraph.connect(source, encoder, head, blocks.null_sink(8))
    run_flowgraph(flowgraph)
    samples_made_or_due = source.nitems_written(0) * 128 / 48
    assert 100_000 <= samples_made_or_due < 130_000


def test_output_does_not_depend_on_how_the_scheduler_cuts_the_stream(code, through):
    random = np.random.default_rng(3)
    data = payload(code, 30).ravel()[:-7]
    tags = [tag(place, "snr_db", random.uniform(8, 30)) for place in range(5, len(data), 211)]

    def outcome(limit):
        chain = [blocks.copy(1), pl.encoder(code), blocks.delay(8, 9), *receiver(code)]
        if limit:
            for block in chain[0], *chain[2:]:
                block.set_max_noutput_items(int(random.integers(1, limit)))
        sink = through("bb", data, *chain, tags=tags, max_noutput_items=limit or 10**7)
        return list(sink.data()), tags_named(sink, "snr_db")

    expected = outcome(None)
    assert expected[0] == data.tolist() + [0] * 7
    for limit in (7, 50, 130, 1000):
        assert outcome(limit) == expected


def test_the_scaler_follows_tags_to_the_sample(code, through, caplog):
    tags = [tag(3, "snr_db", 0.0), tag(5, "snr_db", "loud"), tag(6, "snr_db", 20)]
    sink = through("ff", np.ones(8), pl.mmse_scaler(code, 10, "float"), tags=tags)
    assert np.allclose(sink.data(), [code.mmse_gain(snr) for snr in [10] * 3 + [0] * 3 + [20] * 2])
    assert len(sink.tags()) == 3
    assert "ignored loud" in caplog.text


def test_the_scaler_follows_messages_and_its_setter(code, caplog):
    flowgraph, scaler, probe = (
        gr.top_block(),
        pl.mmse_scaler(code, 0, "float"),
        blocks.probe_signal_f(),
    )
    flowgraph.connect(blocks.vector_source_f([1], True), blocks.throttle(4, 1e6), scaler, probe)
    meta, body = pmt.to_pmt({"other": 1, "snr_db": 4.0}), pmt.make_u8vector(2, 0)
    bad = [pmt.PMT_NIL, body, pmt.from_double(np.nan), pmt.to_pmt({"x": 1}), pmt.cons(body, body)]
    good = {
        1: pmt.from_long(1),
        2.5: pmt.cons(pmt.intern("slider"), pmt.from_double(2.5)),
        3: pmt.to_pmt({"snr_db": 3}),
        4: pmt.cons(meta, body),
    }
    flowgraph.start()
    try:
        for message in bad:
            scaler._post(pmt.intern("snr_db"), message)
        for snr_db, message in good.items():
            scaler._post(pmt.intern("snr_db"), message)
            wait_until(lambda snr_db=snr_db: scaler.snr_db() == snr_db)
        scaler.set_snr_db(7)
        wait_until(lambda: probe.level() == pytest.approx(code.mmse_gain(7)))
    finally:
        flowgraph.stop()
        flowgraph.wait()
    assert caplog.text.count("ignored") == len(bad)


# In a process of its own, so that no other test has loaded a kernel before.
KERNELS_LOADED = """
import gc, numba
from gnuradio import blocks, gr, polarlattice as pl
def loaded():
    kind = numba.core.dispatcher.Dispatcher
    return sum(len(each.overloads) for each in gc.get_objects() if issubclass(type(each), kind))
flowgraph, preset = gr.top_block(), pl.preset(256, 1)
for code, dtype in (preset, "complex"), (preset.with_lists(1, 1), "float"):
    for length in 5, 3000:  # the scaler's wrong gain makes frames fail, and reach the list
        decoder = pl.decoder(code, dtype, threads=2)
        chain = pl.encoder(code, dtype), pl.mmse_scaler(code, 0, dtype), decoder
        flowgraph.connect(blocks.vector_source_b([7] * length), *chain, blocks.null_sink(1))
before = loaded()
flowgraph.run()
print(before, loaded(), decoder.crc_failures)
"""


def test_nothing_compiles_or_loads_inside_work():
    output = subprocess.check_output([sys.executable, "-c", KERNELS_LOADED], timeout=300)
    before, after, failures = map(int, output.split()[-3:])
    assert 0 < before == after and failures > 0


class Tap(gr.sync_block):
    """A source that sends what it is given, when it is given."""

    def __init__(self, dtype):
        super().__init__("tap", None, [dtype])
        self.items, self.guard = [], threading.Lock()

    def send(self, items):
        with self.guard:
            self.items += list(items)

    def work(self, input_items, output_items):
        time.sleep(0.002)
        with self.guard:
            count = min(len(self.items), len(output_items[0]))
            output_items[0][:count], self.items = self.items[:count], self.items[count:]
        return count


@pytest.mark.parametrize("halt", ["lock", "stop"])
@pytest.mark.parametrize("side", ["encoder", "decoder"])
@pytest.mark.usefixtures("any_gnu_radio")
def test_a_halt_in_the_middle_of_a_frame(code, side, halt):
    """unlock() goes on with the frame, and start() begins a new stream."""
    data = payload(code, 4)
    frames = data if side == "encoder" else code.encode(data)
    stream, size = frames.ravel(), frames.shape[1]
    flowgraph, tap, sink = gr.top_block(), Tap(frames.dtype), blocks.vector_sink_b()
    first = [pl.encoder(code, "float")] if side == "encoder" else []
    flowgraph.connect(tap, *first, *receiver(code, "float"), sink)
    tap.send(stream[: size + 20])
    flowgraph.start()
    try:
        wait_until(lambda: len(sink.data()) == 48)
        if halt == "lock":
            flowgraph.lock()
            flowgraph.unlock()
            tap.send(stream[size + 20 :])
        else:
            flowgraph.stop()
            flowgraph.wait()
            flowgraph.start()
            tap.send(stream[size:])
        wait_until(lambda: len(sink.data()) == data.size)
    finally:
        flowgraph.stop()
        flowgraph.wait()
    assert np.array_equal(as_frames(code, sink), data)


@pytest.mark.usefixtures("any_gnu_radio")
def test_the_sample_offset_and_the_error_counts_change_while_running(code):
    data = payload(code, 3)
    frames = code.encode(data)
    flowgraph, tap, errors = gr.top_block(), Tap(np.float32), pl.error_rate(code)
    scaler, decoder = receiver(code, "float")
    flowgraph.connect(blocks.vector_source_b(data.ravel().tolist()), (errors, 0))
    flowgraph.connect(tap, scaler, decoder, (errors, 1))
    end = EndWatch(errors)
    tap.send(frames[1])  # not the frame that was sent
    flowgraph.start()
    try:
        wait_until(lambda: errors.frames == 1)
        assert errors.frame_errors == 1
        errors.reset()
        decoder.set_sample_offset(5)
        tap.send([0] * 5 + frames[1:].ravel().tolist())
        wait_until(end.ended)
    finally:
        flowgraph.stop()
        flowgraph.wait()
    assert (errors.frames, errors.frame_errors, decoder.dropped_items) == (2, 0, 5)


def test_a_busy_link_recovers_from_lock_and_restart(crc_code):
    flowgraph, (scaler, decoder) = gr.top_block(), receiver(crc_code)
    source = blocks.vector_source_b(payload(crc_code, 7).ravel().tolist()[:-1], True)
    pace = blocks.throttle(8, 2e5)
    pace.set_max_noutput_items(1001)
    flowgraph.connect(source, pl.encoder(crc_code), pace, scaler, decoder, blocks.null_sink(1))
    flowgraph.start()
    try:
        for halt in ["lock", "stop"] * 2:
            if halt == "lock":
                flowgraph.lock()
                flowgraph.unlock()
            else:
                flowgraph.stop()
                flowgraph.wait()
                flowgraph.start()
            goal = decoder.frames + 50
            wait_until(lambda goal=goal: decoder.frames > goal)
    finally:
        flowgraph.stop()
        flowgraph.wait()
    assert decoder.crc_failures == 0


def test_a_head_downstream_ends_an_endless_link(code, run_flowgraph):
    flowgraph, sink = gr.top_block(), blocks.vector_sink_b()
    source = blocks.vector_source_b([5, 6, 7], True)
    flowgraph.connect(source, pl.encoder(code), *receiver(code), blocks.head(1, 99), sink)
    run_flowgraph(flowgraph)
    assert list(sink.data()) == [5, 6, 7] * 33


@pytest.mark.parametrize("outputs", [0, 1, 2])
@pytest.mark.parametrize("limit", [3, 10**7])
def test_error_rates(code, outputs, limit, run_flowgraph, capsys):
    sent = payload(code, 8)
    received = sent.copy()
    received[1, 0] ^= 0b101
    received[6, 47] ^= 0xFF
    flowgraph, errors = gr.top_block(), pl.error_rate(code, window=4, report_seconds=100)
    for port, stream in enumerate([sent, received]):
        flowgraph.connect(blocks.vector_source_b([*stream.ravel().tolist(), 9]), (errors, port))
    sinks = [blocks.vector_sink_f() for _ in range(outputs)]
    for port, sink in enumerate(sinks):
        flowgraph.connect((errors, port), sink)
    run_flowgraph(flowgraph, max_noutput_items=limit)
    assert (errors.frames, errors.frame_errors, errors.bit_errors) == (8, 2, 10)
    assert (errors.fer(), errors.ber()) == (2 / 8, 10 / (8 * 384))
    assert "frame errors 2 of 8" in capsys.readouterr().out
    seen = np.array([1, 2, 3, 4, 4, 4, 4, 4])
    expected = [0, 2, 2, 2, 2, 0, 8, 8] / (384 * seen), [0, 1, 1, 1, 1, 0, 1, 1] / seen
    for sink, rates in zip(sinks, expected):
        assert np.allclose(sink.data(), rates)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda code: pl.encoder("code.json"), "is not a code; get one from"),
        (lambda code: pl.encoder(code, "int"), 'use "complex" or "float"'),
        (lambda code: pl.mmse_scaler(code, np.nan), "snr_db=nan is not finite"),
        (lambda code: pl.mmse_scaler(code, "15"), "is not a number"),
        (lambda code: pl.decoder(code, threads=0), "threads=0 is out of range; use 1 to"),
        (lambda code: pl.decoder(code, sample_offset=-128), "use -127 to"),
        (lambda code: pl.decoder(code).set_sample_offset(1.5), "is not an integer"),
        (lambda code: pl.error_rate(code, window=-1), "window=-1 is out of range"),
    ],
)
def test_bad_parameters_are_refused(code, make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make(code)
