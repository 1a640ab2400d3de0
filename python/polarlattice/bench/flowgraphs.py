"""Time flowgraphs: gr-fec's decoders, which are our yardstick, and our own link."""

import gc
import os
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from gnuradio import blocks, fec, gr

from ..blocks import compat
from ..blocks.stream.decoder import decoder
from ..blocks.stream.encoder import encoder
from ..blocks.stream.mmse_scaler import mmse_scaler
from ..codes.shaped import ShapedCode
from ..construction.channels import partition_channel
from ..construction.merging import bit_channels
from .speed import Speed

_FRAME_BITS = 2048
_COUNTERS = {"GR_CONF_PERFCOUNTERS_ON": "True", "GR_CONF_PERFCOUNTERS_CLOCK": "thread"}


class Seconds(NamedTuple):
    cpu: float
    wall: float


def run_flowgraph(flowgraph: Any, once_started: Callable[[], object] = tuple) -> Seconds:
    gc.collect()  # what earlier rows left is not this one's cost
    cpu, wall = time.process_time(), time.perf_counter()
    flowgraph.start()
    once_started()
    compat.wait(flowgraph)
    return Seconds(time.process_time() - cpu, time.perf_counter() - wall)


def run_chain(chain: Sequence[Any]) -> Seconds:
    flowgraph = gr.top_block()
    flowgraph.connect(*chain)
    return run_flowgraph(flowgraph)


def _peer_rate(make_encoder: Any, make_decoder: Any, soft: Any, bits: int) -> float:
    """Payload bits per CPU-second of a rate-1/2 gr-fec decoder, in its work() alone."""
    generator = np.random.default_rng(0)
    payload = generator.integers(0, 2, 32 * _FRAME_BITS)
    coded, decoded = blocks.vector_sink_b(), blocks.vector_sink_b()
    run_chain([blocks.vector_source_b(payload.tolist()), fec.encoder(make_encoder(), 1, 1), coded])
    values = soft(2.0 * np.array(coded.data()) - 1 + generator.normal(0, 0.4, 2 * payload.size))
    size = values.itemsize
    source = blocks.vector_source_b if size == 1 else blocks.vector_source_f

    def feed(items: int) -> list[Any]:
        return [source(values.tolist(), True), blocks.head(size, items)]

    run_chain([*feed(values.size), fec.decoder(make_decoder(), size, 1), decoded])
    if not np.array_equal(decoded.data()[: payload.size // 2], payload[: payload.size // 2]):
        raise RuntimeError("gr-fec's decoder returns wrong bits here, so it is no yardstick")
    peer = fec.decoder(make_decoder(), size, 1)
    with mock.patch.dict(os.environ, _COUNTERS):
        busy = run_chain([*feed(2 * bits), peer, blocks.null_sink(1)])
    seconds = float(peer.pc_work_time_total() / gr.high_res_timer_tps())
    if busy.cpu / 10 < seconds <= busy.cpu:  # a counter that did not run holds rubbish
        return bits / seconds
    # This GNU Radio has no counters. Taking off the cost of feeding it reads about a tenth lower.
    return bits / (busy.cpu - run_chain([*feed(2 * bits), blocks.null_sink(size)]).cpu)


def convolutional_rate(bits: int) -> float:
    """gr-fec's K = 7 Viterbi decoder, from soft bytes to unpacked bits."""
    shape = _FRAME_BITS, 7, 2, [79, 109]
    return _peer_rate(
        lambda: fec.cc_encoder_make(*shape, 0, fec.CC_STREAMING, False),
        lambda: fec.cc_decoder.make(*shape, 0, -1, fec.CC_STREAMING, False),
        lambda y: np.clip(48 * y + 128, 0, 255).astype(np.uint8),
        bits,
    )


def polar_rate(bits: int) -> float:
    """gr-fec's SC decoder of a (1024, 512) polar code."""
    errors = bit_channels(partition_channel(0.3), 1024).error
    shape = 1024, 512, np.sort(np.argsort(errors)[512:]).tolist(), [0] * 512
    return _peer_rate(
        lambda: fec.polar_encoder.make(*shape, False),
        lambda: fec.polar_decoder_sc.make(*shape),
        lambda y: y.astype(np.float32),
        bits,
    )


def link_speed(code: ShapedCode, frames: int) -> Speed:
    """The whole flowgraph source → encoder → scaler → decoder → sink, with default buffers.

    A short run first checks the bytes: keeping all of the timed run's would be timed too.
    """
    data, size = np.random.default_rng(0).integers(0, 256, 100_003), code.k // 8

    def run(count: int, sink: Any) -> Seconds:
        source = blocks.vector_source_b(data.tolist(), True), blocks.head(1, count * size)
        return run_chain(
            [*source, encoder(code), mmse_scaler(code, code.snr_db), decoder(code), sink]
        )

    checked = min(frames, 1000)
    seconds = run(checked, sink := blocks.vector_sink_b())
    if not np.array_equal(sink.data(), np.resize(data, checked * size)):
        raise RuntimeError("the link returned wrong bytes")
    cpu, wall = seconds if checked == frames else run(frames, blocks.null_sink(1))
    return Speed.of(frames * code.k, cpu, frames * code.n // 2, wall)
