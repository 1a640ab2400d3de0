"""Time the modem, on arrays and in flowgraphs. Only packets that arrive whole count."""

import numpy as np
import pmt
from gnuradio import blocks, gr

from .. import modem
from ..blocks.packet.packet_rx import packet_rx
from ..blocks.packet.packet_tx import packet_tx
from ..channel import Channel
from ..codes.shaped import ShapedCode
from .codes import median_seconds
from .flowgraphs import Seconds, run_chain, run_flowgraph
from .speed import Speed

PAYLOAD_BYTES = 1500
_SAMPLE_RATE = 5e6
_BATCH = 64  # packets a call
_PASSES = 8  # of the packets through a flowgraph, so that starting it counts for little


class PacketTraffic:
    """Packets back to back. On a fading profile each meets a static channel of its own."""

    def __init__(
        self,
        code: ShapedCode,
        waveform: modem.Waveform,
        profile: str,
        snr_db: float,
        packets: int,
        runs: int = 1,
    ) -> None:
        self._code, self._waveform, self._runs = code, waveform, runs
        generator = np.random.default_rng(0)
        self._payloads = [generator.bytes(PAYLOAD_BYTES) for _ in range(packets)]
        bursts = modem.Transmitter(code, waveform=waveform).bursts(self._payloads)
        self._samples_sent = sum(map(len, bursts))
        power = float(np.mean(np.abs(np.concatenate(bursts)) ** 2))
        received = [
            Channel(
                profile=profile,
                sample_rate=_SAMPLE_RATE,
                snr_db=snr_db,
                seed=seed,
                cfo_hz=5e3,
                signal_power=power,
                noise_bandwidth=waveform.noise_bandwidth,
            ).apply(np.pad(burst, 32))
            for seed, burst in enumerate(bursts)
        ]
        self._received = np.concatenate(received).astype(np.complex64)

    def _bits(self, delivered: int, sent: int) -> int:
        if delivered < 0.9 * sent:
            raise RuntimeError(f"the receiver delivered only {delivered} of {sent} packets")
        return 8 * PAYLOAD_BYTES * delivered

    def transmitter(self) -> Speed:
        transmitter = modem.Transmitter(self._code, waveform=self._waveform)

        def send() -> None:
            for first in range(0, len(self._payloads), _BATCH):
                transmitter.bursts(self._payloads[first : first + _BATCH], first)

        seconds = median_seconds(send, self._runs)
        return Speed.of(8 * PAYLOAD_BYTES * len(self._payloads), seconds, self._samples_sent)

    def receiver(self) -> Speed:
        receiver = modem.Receiver(waveform=self._waveform)
        seconds = median_seconds(lambda: receiver.feed(self._received), self._runs)
        packets = receiver.feed(self._received)
        if any(packet.payload != self._payloads[packet.sequence] for packet in packets):
            raise RuntimeError("the receiver delivered a wrong payload")
        return Speed.of(self._bits(len(packets), len(self._payloads)), seconds, len(self._received))

    def transmitter_block(self, threads: int = 1) -> Speed:
        """`packet_tx` from waiting PDUs into a null sink."""
        count = _PASSES * len(self._payloads)
        block = packet_tx(self._code, waveform=self._waveform, queue_limit=count, threads=threads)
        flowgraph, sink = gr.top_block(), blocks.null_sink(gr.sizeof_gr_complex)
        flowgraph.connect(block, sink)
        vectors = [pmt.init_u8vector(PAYLOAD_BYTES, list(payload)) for payload in self._payloads]
        for vector in _PASSES * vectors:
            block._post(pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, vector))
        cpu, wall = run_flowgraph(flowgraph, block.close)
        if (sent := block.counts()["sent"]) != count:
            raise RuntimeError(f"packet_tx sent {sent} of {count} packets")
        return Speed.of(8 * PAYLOAD_BYTES * count, cpu, _PASSES * self._samples_sent, wall)

    def idle_receiver_block(self) -> Speed:
        """`packet_rx` on noise alone."""
        noise = np.random.default_rng(0).standard_normal(2 * len(self._received), np.float32)
        _, samples, (cpu, wall) = self._through_block(noise.view(np.complex64))
        return Speed.of(0, cpu, samples, wall)

    def receiver_block(self, threads: int = 1) -> Speed:
        """`packet_rx`, with the time of its source."""
        good, samples, (cpu, wall) = self._through_block(self._received, threads)
        return Speed.of(self._bits(good, _PASSES * len(self._payloads)), cpu, samples, wall)

    def _through_block(self, received: np.ndarray, threads: int = 1) -> tuple[int, int, Seconds]:
        block = packet_rx(waveform=self._waveform, threads=threads)
        samples = _PASSES * len(received)
        source = blocks.vector_source_c(received.tolist(), True)
        seconds = run_chain([source, blocks.head(gr.sizeof_gr_complex, samples), block])
        return block.counts()["good"], samples, seconds
