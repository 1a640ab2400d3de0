"""One burst on its way from a header to a packet."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ...codes.shaped import ShapedCode
from ...kernels.dsp.filters import mean_and_power
from ..header import Header
from ..packet import Packet
from ..payload import frame_count
from ..stream import SampleBuffer
from . import burst
from .acquisition import Detection
from .baseband import GUARD_SAMPLES, Baseband, Matched, Tuning, block_symbols, span
from .clock import MAX_CLOCK_OFFSET, symbol_delays
from .demodulation import Demodulator, decode
from .pulse import TAIL_SYMBOLS


class PendingBurst:
    """A burst whose header has been read. It waits until the stream has reached `end`."""

    def __init__(self, detection: Detection, header: Header, code: ShapedCode, sps: float) -> None:
        self._sps, self._slowness = sps, 0.0
        self._detection, self._header, self._code = detection, header, code
        self._symbols = burst.burst_symbols(code, header.payload_bytes)
        self.frames = frame_count(code, header.payload_bytes)
        self.first, self._span_end = span(detection.tuning.start, self._symbols)
        # A fast clock ends a long burst well before its time, so that is looked at early.
        early = int(2 * self._symbols * MAX_CLOCK_OFFSET)
        self.end = self._span_end - (early if early > GUARD_SAMPLES // 2 else 0)
        self._end_is_final = False

    def take_samples(self, buffer: SampleBuffer, may_wait: bool = True) -> bool:
        """Copy the burst from the stream, with silence for what has not come yet.

        Returns False if the burst's clock puts its end elsewhere: `end` has then moved.
        """
        tuning = self._detection.tuning
        samples = buffer.between(self.first, min(self.end, buffer.end))
        # The signal's own mean is smaller over the whole burst, unless an impulse is in it.
        dc, _ = mean_and_power(samples)
        if abs(dc - tuning.dc) < 0.25 * tuning.rms:
            tuning = Tuning(tuning.start, tuning.cycles_per_symbol, dc, tuning.rms)
        if missing := self._span_end - self.first - len(samples):
            samples = np.concatenate([samples, np.full(missing, tuning.dc, np.complex64)])
        self._baseband = Baseband(samples, self._symbols, tuning)
        if self._end_is_final:
            return True
        self._delays = symbol_delays(self._baseband, self._detection.snr)
        stretch = float(self._delays[-1])
        # The share by which its symbols are too long.
        self._slowness = stretch / float(2 * block_symbols(self._symbols)[-1] - burst.HEAD_SYMBOLS)
        true_end = span(tuning.start, self._symbols, stretch)[1]
        if may_wait and true_end != self.end:
            self.end = self._span_end = true_end
            self._end_is_final = True
            return False
        return True

    def demodulate(self) -> Demodulator:
        cycles = self._detection.tuning.cycles_per_symbol * (1 + self._slowness)
        matched = Matched(self._baseband, self._delays)
        del self._baseband  # the samples now last only as long as the demodulator
        return Demodulator(matched, self._detection.symbols, cycles, self._header, self._code)

    def cut_short(self) -> Packet:
        tuning = self._detection.tuning
        return Packet(
            payload=b"",
            sequence=self._header.sequence,
            code=self._code,
            snr_db=10 * math.log10(self._detection.snr),
            cfo_cycles_per_symbol=tuning.cycles_per_symbol,
            clock_offset_ppm=-1e6 * self._slowness,
            level_db=20 * math.log10(tuning.rms),
            start_sample=round((tuning.start / 2 - TAIL_SYMBOLS) * self._sps),
            symbols=np.zeros(0, np.complex64),
            crc_ok=False,
        )

    def packet(self, demodulator: Demodulator) -> Packet:
        cycles = self._detection.tuning.cycles_per_symbol + demodulator.channel.cycles_per_symbol
        return dataclasses.replace(
            self.cut_short(),
            payload=demodulator.payload,
            snr_db=demodulator.snr_db,
            cfo_cycles_per_symbol=cycles,
            symbols=demodulator.symbols,
            crc_ok=demodulator.crc_ok,
        )


def decode_bursts(bursts: Sequence[PendingBurst]) -> list[Packet]:
    """Decode bursts that have taken their samples."""
    demodulators = [pending.demodulate() for pending in bursts]
    decode(demodulators)
    return [pending.packet(demodulator) for pending, demodulator in zip(bursts, demodulators)]
