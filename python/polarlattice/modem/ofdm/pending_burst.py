"""One burst between its header and its last sample."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from ...codes.shaped import ShapedCode
from ..header import Header
from ..packet import Packet
from ..stream import SampleBuffer
from .acquisition import Detection
from .clock import MAX_CLOCK_OFFSET
from .layout import layout_of, preamble_rows
from .numerology import Numerology
from .streams import Streams
from .symbols import take_streams

NAME = "ofdm"
_CLOCKED_SAMPLES = 12000  # in a shorter burst the channel estimate follows the clock by itself


class PendingBurst:
    """A burst whose header has been read. It waits until the stream has reached `end`."""

    def __init__(
        self,
        numerology: Numerology,
        detection: Detection,
        header: Header,
        code: ShapedCode,
        frames: int,
    ) -> None:
        self.numerology, self.detection, self.header = numerology, detection, header
        self.code, self.frames = code, frames
        lead = preamble_rows(numerology)
        self._rows = lead + numerology.symbols(frames * code.n // 2)
        opening = numerology.opening + (0 if lead else numerology.preamble_samples)
        self.first = detection.start + opening - numerology.margin
        self._clocked = self._seeks_clock = self._rows * numerology.period > _CLOCKED_SAMPLES
        self._drift = 0.0
        # A fast clock ends a long burst well before its time, so that is looked at early.
        self.end = self.first + self._length(-MAX_CLOCK_OFFSET * numerology.period * self._clocked)

    def _length(self, drift: float) -> int:
        sizes = self.numerology
        return sizes.margin + round((self._rows - 1) * (sizes.period + drift)) + sizes.fft

    def take_samples(self, buffer: SampleBuffer, may_wait: bool = True) -> bool:
        """Keep the burst's part of the stream, with silence for what has not come yet.

        Returns False if the burst's clock puts its end elsewhere: `end` has then moved.
        """
        self._source, origin = buffer.whole(keep=True)
        count = min(self.end, buffer.end) - self.first
        self._span = self.first - origin, count, self.detection.iq_swapped
        if not self._seeks_clock:
            return True
        self._drift = float(self.streams_of([self]).with_drift().drifts[0])
        if may_wait:
            self.end, self._seeks_clock = self.first + self._length(self._drift), False
        return not may_wait

    @staticmethod
    def streams_of(bursts: Sequence["PendingBurst"]) -> Streams:
        """Of bursts with one code and as many frames, which have taken their samples."""
        one = bursts[0]
        numerology, antennas = one.numerology, len(one._source)
        length = one._length(MAX_CLOCK_OFFSET * numerology.period) + numerology.margin
        samples = np.empty((len(bursts) * antennas, length), np.complex64)
        spans, first = np.array([burst._span for burst in bursts]), 0
        for _, group in groupby(bursts, lambda burst: id(burst._source)):
            end = first + len(list(group))
            rows = samples[first * antennas : end * antennas]
            take_streams(bursts[first]._source, spans[first:end], numerology.margin, rows)
            first = end
        # Made only now that the samples have come: a header may lie.
        layout = layout_of(numerology, one.frames, one.code.n // 2)
        detections = [burst.detection for burst in bursts]
        sent = np.tile(layout.sent, (len(samples), 1))
        sent[:, layout.header] = np.array([d.symbols for d in detections]).repeat(antennas, axis=0)
        figures = [(d.cycles, d.spread, burst._drift) for d, burst in zip(detections, bursts)]
        cycles, spreads, drifts = np.array(figures).T.repeat(antennas, axis=1)
        return Streams(
            numerology, layout, samples, spans[:, 1].repeat(antennas),
            np.array([d.levels for d in detections]).ravel(), sent, cycles.copy(),
            np.full(len(samples), numerology.margin), spreads + one._clocked, drifts,
        )  # fmt: skip

    def cut_short(self) -> Packet:
        detection = self.detection
        return Packet(
            b"", self.header.sequence, self.code, 10 * math.log10(detection.snr),
            detection.cycles, 0.0, detection.level_db, detection.strongest,
            np.zeros(0, np.complex64), False, NAME, detection.iq_swapped,
        )  # fmt: skip
