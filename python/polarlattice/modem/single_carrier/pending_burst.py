"""One burst on its way from a header to a packet."""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...codes.shaped import Decoded, ShapedCode
from ...kernels.dsp.single_carrier.first_pass import GUARD_SAMPLES
from ..header import Header
from ..packet import Packet
from ..payload import frame_count, from_frames
from ..stream import SampleBuffer
from . import burst
from .acquisition import Detection
from .baseband import Baseband, Matched, span
from .clock import MAX_CLOCK_OFFSET, since_head, symbol_delays
from .demodulation import Demodulator, hopeless_snr_db, without_growth
from .equaliser import MAX_KNOWN_IN_ONE_PART, RESIDUAL_CYCLES_PER_SYMBOL, equalise
from .pulse import TAIL_SYMBOLS
from .recovery import recover
from .tracking import estimate_data


@functools.lru_cache(64)
def _sizes(code: ShapedCode, payload_bytes: int) -> tuple[int, int, int]:
    """A burst's symbols, its frames, and their symbols."""
    frames = frame_count(code, payload_bytes)
    return burst.burst_symbols(code, payload_bytes), frames, frames * code.n // 2


class PendingBurst:
    """A burst whose header has been read. It waits until the stream has reached `end`."""

    def __init__(self, detection: Detection, header: Header, code: ShapedCode, sps: float) -> None:
        self._sps, self._slowness = sps, 0.0
        self._detection, self._header, self.code = detection, header, code
        self.length, self.frames, self._payload_symbols = _sizes(code, header.payload_bytes)
        self.first, self._span_end = span(detection.tuning.start, self.length)
        # A fast clock ends a long burst well before its time, so that is looked at early.
        early = int(2 * self.length * MAX_CLOCK_OFFSET)
        self.end = self._span_end - (early if early > GUARD_SAMPLES // 2 else 0)
        self._end_is_final = False

    def take_samples(self, buffer: SampleBuffer, may_wait: bool = True) -> bool:
        """Copy the burst from the stream, with silence for what has not come yet.

        Returns False if the burst's clock puts its end elsewhere: `end` has then moved.
        """
        count = self._span_end - self.first
        samples = buffer.between(self.first, min(self.end, buffer.end))
        self._baseband = Baseband(samples, count, self.length, self._detection.tuning)
        if self._end_is_final or self._follow_clock(may_wait):
            self._demodulate()
            return True
        return False

    def _follow_clock(self, may_wait: bool) -> bool:
        self._delays = symbol_delays(self._baseband, self._detection.snr)
        stretch = self._delays.item(-1)
        # The share by which its symbols are too long.
        self._slowness = stretch / (2 * since_head(self.length).item(-1))
        true_end = span(self._detection.tuning.start, self.length, stretch)[1]
        if may_wait and true_end != self.end:
            self.end = self._span_end = true_end
            self._end_is_final = True
            return False
        return True

    def _demodulate(self) -> None:
        """While the samples are in the cache. It keeps only what a burst that decodes needs."""
        baseband, delays = self._baseband, self._delays
        offset = self._detection.tuning.cycles_per_symbol
        pilots = burst.known_symbols(self._detection.symbols, self.length)
        cycles, found = offset * (1 + self._slowness), None
        if len(pilots.places) <= MAX_KNOWN_IN_ONE_PART:
            found = baseband.demodulate(delays, pilots, cycles, RESIDUAL_CYCLES_PER_SYMBOL)
        if found:
            data, snr, residual = found
        else:
            equalised, channel = equalise(Matched(baseband, delays), cycles, pilots)
            data, snr = estimate_data(equalised, channel, burst.HEAD_SYMBOLS)
            residual = channel.cycles_per_symbol
        self.symbols = data[: self._payload_symbols]
        self.snr_db, self._cycles = 10 * math.log10(snr), offset + residual

    def cut_short(self) -> Packet:
        snr_db, cycles = (
            10 * math.log10(self._detection.snr),
            self._detection.tuning.cycles_per_symbol,
        )
        return self._packet(b"", snr_db, cycles, np.zeros(0, np.complex64), False)

    def packet(self, decoded: Decoded | None) -> Packet:
        """From the first decoding of `symbols`, or None if they were too weak for one."""
        if decoded:
            header = self._header
            payload, crc_ok = from_frames(decoded.data, header.to_bytes(), header.payload_bytes)
            if crc_ok:
                return self._packet(payload, self.snr_db, self._cycles, self.symbols, True)
        cycles = self._detection.tuning.cycles_per_symbol * (1 + self._slowness)
        equaliser = functools.partial(equalise, Matched(self._baseband, self._delays), cycles)
        first = Demodulator(equaliser, self._detection.symbols, self._header, self.code)
        first.decode(decoded)
        last = first if first.crc_ok else recover(first, self._baseband, self._delays, self._sps)
        return self._packet(last.payload, last.snr_db, self._cycles, last.symbols, last.crc_ok)

    def _packet(
        self, payload: bytes, snr_db: float, cycles: float, symbols: np.ndarray, crc_ok: bool
    ) -> Packet:
        tuning = self._detection.tuning
        return Packet(
            payload=payload,
            sequence=self._header.sequence,
            code=self.code,
            snr_db=snr_db,
            cfo_cycles_per_symbol=cycles,
            clock_offset_ppm=-1e6 * self._slowness,
            level_db=20 * math.log10(tuning.rms),
            start_sample=round((tuning.start / 2 - TAIL_SYMBOLS) * self._sps),
            symbols=symbols,
            crc_ok=crc_ok,
            iq_swapped=tuning.iq_swapped,
        )


def _decode_together(code: ShapedCode, bursts: list[PendingBurst]) -> Iterator[Decoded]:
    """A code's kernels take many frames in the time of one."""
    pairs = np.empty((sum([pending.frames for pending in bursts]), code.n // 2), np.complex64)
    first, prior = 0, 1 / (1 / code.mmse_gain(0) - 1)  # the variance that the MMSE gain assumes
    for pending in bursts:
        gain = prior / (prior + 10 ** (-pending.snr_db / 10))
        burst.fill_codewords(
            pending.symbols, gain, pairs[first : (first := first + pending.frames)]
        )
    data, ok = without_growth(code).decode_scaled(pairs.view(np.float32))
    first = 0
    for pending in bursts:
        rows = slice(first, first := first + pending.frames)
        yield Decoded(data[rows], None if ok is None else ok[rows])


def decode_bursts(bursts: Sequence[PendingBurst]) -> list[Packet]:
    """Decode bursts that have taken their samples."""
    groups: dict[ShapedCode, list[PendingBurst]] = {}
    for pending in bursts:
        if pending.snr_db > hopeless_snr_db(pending.code.rate):
            groups.setdefault(pending.code, []).append(pending)
    decoded: dict[PendingBurst, Decoded] = {}
    for code, group in groups.items():
        decoded.update(zip(group, _decode_together(code, group)))
    return [pending.packet(decoded.get(pending)) for pending in bursts]
