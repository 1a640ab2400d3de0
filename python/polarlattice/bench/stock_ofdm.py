"""Time gr-digital's OFDM transmitter and receiver: uncoded QPSK on 48 of 64 tones."""

from typing import Any

import numpy as np
from gnuradio import blocks, digital, gr

from .flowgraphs import run_chain
from .speed import Speed

_PAYLOAD_BYTES = 500  # a burst of 1500 does not fit its default buffers
_LENGTH_TAG = "packet_len"
_RECORDED_PACKETS = 32
_SNR_DB = 28
_GAP = 200  # samples between bursts, without which its receiver drops some


class StockOfdm:
    def __init__(self, packets: int) -> None:
        self._packets = packets
        generator = np.random.default_rng(0)
        self._data = generator.integers(0, 256, _RECORDED_PACKETS * _PAYLOAD_BYTES).tolist()
        run_chain([*self._sender(_RECORDED_PACKETS), sink := blocks.vector_sink_c()])
        bursts = np.array(sink.data()).reshape(_RECORDED_PACKETS, -1)
        self._burst_samples = bursts.shape[1]
        sent = np.pad(bursts / bursts.std(), ((0, 0), (_GAP, 0))).ravel()
        noise = generator.standard_normal(2 * sent.size).view(complex)
        self._received = (sent + noise * 10 ** (-_SNR_DB / 20) / np.sqrt(2)).tolist()

    def _sender(self, packets: int) -> list[Any]:
        return [
            blocks.vector_source_b(self._data, True),
            blocks.head(1, packets * _PAYLOAD_BYTES),
            blocks.stream_to_tagged_stream(1, 1, _PAYLOAD_BYTES, _LENGTH_TAG),
            digital.ofdm_tx(packet_length_tag_key=_LENGTH_TAG, bps_payload=2),
        ]

    def transmitter(self) -> Speed:
        sink = blocks.null_sink(gr.sizeof_gr_complex)
        cpu, wall = run_chain([*self._sender(self._packets), sink])
        samples = self._packets * self._burst_samples
        return Speed.of(8 * _PAYLOAD_BYTES * self._packets, cpu, samples, wall)

    def receiver(self) -> Speed:
        """On AWGN. It passes on only the packets whose CRC holds."""
        samples = self._packets * (self._burst_samples + _GAP)
        cpu, wall = run_chain(
            [
                blocks.vector_source_c(self._received, True),
                blocks.head(gr.sizeof_gr_complex, samples),
                digital.ofdm_rx(packet_length_tag_key=_LENGTH_TAG, bps_payload=2),
                sink := blocks.vector_sink_b(),
            ]
        )
        if not sink.data():
            raise RuntimeError("gr-digital's OFDM receiver delivers nothing here")
        return Speed.of(8 * len(sink.data()), cpu, samples, wall)
