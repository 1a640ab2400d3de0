"""One burst on its way from a header to a packet."""

import math
from collections.abc import Sequence

import numpy as np

from ...codes.shaped import ShapedCode
from ...kernels.dsp.ofdm_symbols import take_tones
from ..header import Header
from ..packet import Packet
from ..payload import frame_count, from_frames
from ..stream import SampleBuffer
from . import interference
from .acquisition import Detection
from .clock import MAX_CLOCK_OFFSET, delay_drift
from .estimator import ChannelEstimate, estimate_channel
from .grid import MAX_LAYERS
from .header import header_bytes
from .layers import LayeredPayload, decode_layers
from .layout import layout_of, preamble_rows
from .numerology import Numerology, tone_frequencies
from .symbols import Baseband, dc_and_rms, spectra_of

NAME = "ofdm"
# In a shorter burst the channel estimate follows the clock by itself.
_CLOCKED_SAMPLES = 12000
_FIRST_CLOCK_SAMPLES, _CLOCK_GROWTH = 24000, 4
_CLOCK_DOUBT_SAMPLES = 2.5  # how far off a drift estimate may be, over the symbols that gave it
_WORTH_A_RETRY = 10 ** (0.08 / 10)


class PendingBurst:
    """A burst whose header has been read. It waits until the stream has reached `end`."""

    def __init__(
        self, numerology: Numerology, detection: Detection, header: Header, code: ShapedCode
    ) -> None:
        self._numerology, self._detection, self._header, self._code = (
            numerology, detection, header, code,
        )  # fmt: skip
        self._codewords = frame_count(code, header.payload_bytes)
        self.frames = -(-self._codewords // MAX_LAYERS)  # layers are decoded one after another
        self._lead = preamble_rows(numerology)
        self._rows = self._lead + numerology.symbols(self._codewords * code.n // 2)
        self._drift = 0.0  # samples of delay a symbol
        skipped = 0 if self._lead else numerology.preamble_samples
        opening = numerology.ramp + numerology.prefix - numerology.advance
        self.first = detection.start + skipped + opening
        self._clocked = self._rows * numerology.period > _CLOCKED_SAMPLES
        # A fast clock ends a long burst well before its time, so that is looked at early.
        self.end = self._end_at(-self._most_drift if self._clocked else 0.0)
        self._end_is_final = not self._clocked

    @property
    def _most_drift(self) -> float:
        return MAX_CLOCK_OFFSET * self._numerology.period

    def _end_at(self, drift: float) -> int:
        size, period = self._numerology.fft, self._numerology.period
        return self.first + round((self._rows - 1) * (period + drift)) + size

    def take_samples(self, buffer: SampleBuffer, may_wait: bool = True) -> bool:
        """Copy the burst from the stream, with silence for what has not come yet.

        Returns False if the burst's clock puts its end elsewhere: `end` has then moved.
        """
        taken = buffer.between(self.first, min(self.end, buffer.end))
        samples = np.empty(self._end_at(self._most_drift) - self.first, np.complex64)
        samples[: len(taken)] = taken.conj() if self._detection.iq_swapped else taken
        dc, _ = dc_and_rms(samples[: len(taken)])
        samples[len(taken) :] = dc
        self._baseband = Baseband(samples, dc, self._detection.rms, self._detection.cycles)
        self._layout = layout_of(self._numerology, self._codewords, self._code.n // 2)
        if self._end_is_final:
            return True
        self._find_drift()
        if may_wait:
            self.end, self._end_is_final = self._end_at(self._drift), True
        return not may_wait

    def _find_drift(self) -> None:
        """On ever more symbols, each time with the FFT windows where the last estimate put them."""
        numerology, most, self._drift = self._numerology, self._most_drift, 0.0
        rows, doubt = max(_FIRST_CLOCK_SAMPLES // numerology.period, 8), most
        while True:
            cells = self._cells(min(rows, self._rows))[self._lead :]
            drift = self._drift + delay_drift(cells, numerology.fft, doubt)
            self._drift = min(max(drift, -most), most)
            if rows >= self._rows:
                return
            rows, doubt = rows * _CLOCK_GROWTH, min(_CLOCK_DOUBT_SAMPLES / rows, most)

    def _cells(self, rows: int) -> np.ndarray:
        size, period = self._numerology.fft, self._numerology.period
        starts = times = np.arange(0, rows * period, period)
        if self._drift:
            times = np.arange(rows) * (period + self._drift)
            starts = np.rint(times).astype(np.intp)
        cells = np.empty((rows, self._numerology.tones), np.complex64)
        spectra = spectra_of([self._baseband], starts[None], size)[0]
        take_tones(spectra, self._layout.descrambler, cells)
        if self._drift:
            turns = 2 * np.pi * tone_frequencies(size)
            angles = np.outer((times - starts).astype(np.float32), turns.astype(np.float32))
            cells *= np.cos(angles) + np.complex64(1j) * np.sin(angles)
        return cells

    def _estimate(self, cells: np.ndarray, spread: float) -> ChannelEstimate:
        return estimate_channel(self._numerology.fft, self._layout, cells, self._sent, spread)

    def _payload(self, cells: np.ndarray, channel: ChannelEstimate) -> LayeredPayload:
        tilt_db = self._detection.tilt_db
        return LayeredPayload(self._code, tilt_db, self._layout.groups, cells, channel)

    def demodulate(self) -> LayeredPayload:
        self._sent = self._layout.sent.copy()
        self._sent[self._layout.header] = self._detection.symbols
        cells = self._cells(self._rows)
        return self._payload(cells, self._estimate(cells, self._detection.spread + self._clocked))

    def demodulate_again(self, failed: LayeredPayload) -> LayeredPayload | None:
        """With every fault taken out that can be found; None if that leaves the noise as it was."""
        numerology, layout = self._numerology, self._layout
        samples, dc, rms, cycles = self._baseband
        taken = min(self.end - self.first, len(samples))
        levelled = (samples[:taken].astype(complex) - dc) / rms
        levelled = np.where(np.abs(levelled) < 1e6, levelled, 0).astype(np.complex64)
        cleaned = np.zeros_like(samples)
        cleaned[:taken] = interference.without_tones(interference.without_receiver_image(levelled))
        self._baseband = Baseband(cleaned, 0j, 1.0, cycles)
        if not self._clocked and numerology.fft > 256:  # where the clock leaks between tones
            self._find_drift()

        cells, spread = self._cells(self._rows), self._detection.spread + self._clocked
        channel = self._estimate(cells, spread)
        # A path may have been in a fade during the preamble, on either side of the others.
        for wider in (spread + 3, max(numerology.prefix + 2 - spread, spread + 6)):
            if (other := self._estimate(cells, wider)).noises.mean() < 0.93 * channel.noises.mean():
                channel, spread = other, wider
        known = interference.KnownParts(numerology, layout, self._sent, self._drift)
        for mend in interference.CELL_MENDERS:
            if (mended := mend(known, cells, channel)) is not cells:
                other = self._estimate(mended, spread)
                if other.noises.mean() < channel.noises.mean():
                    cells, channel = mended, other
        if failed.channel.noises.mean() < _WORTH_A_RETRY * channel.noises.mean():
            return None
        return self._payload(cells, channel)

    def cut_short(self) -> Packet:
        return self._packet(b"", False, self._detection.snr, np.zeros(0, np.complex64))

    def packet(self, payload: LayeredPayload) -> Packet:
        header = header_bytes(self._header, self._detection.tilt_db)
        data, crc_ok = from_frames(payload.data, header, self._header.payload_bytes)
        channel, weakest = payload.channel, float(payload.snrs.min())
        return self._packet(data, crc_ok, channel.snr, payload.symbols.ravel(), channel, weakest)

    def _packet(
        self,
        data: bytes,
        crc_ok: bool,
        snr: float,
        symbols: np.ndarray,
        channel: ChannelEstimate | None = None,
        weakest_snr: float | None = None,
    ) -> Packet:
        detection, period = self._detection, self._numerology.period
        radians, drift = (channel.radians_per_row, channel.drift_per_row) if channel else (0.0, 0.0)
        return Packet(
            payload=data,
            sequence=self._header.sequence,
            code=self._code,
            snr_db=10 * math.log10(snr),
            cfo_cycles_per_symbol=detection.cycles + radians / (math.tau * period),
            clock_offset_ppm=-1e6 * (self._drift + (0 if self._clocked else drift)) / period,
            level_db=20 * math.log10(detection.rms),
            start_sample=detection.strongest,
            symbols=symbols,
            crc_ok=crc_ok,
            waveform=NAME,
            iq_swapped=detection.iq_swapped,
            fading_loss_db=10 * math.log10(snr / (weakest_snr or snr)),
            channel_response=channel.gains[0] * np.float32(detection.rms) if channel else None,
        )


def decode_bursts(bursts: Sequence[PendingBurst]) -> list[Packet]:
    """Decode bursts that have taken their samples, and try once more those that fail."""
    payloads = [burst.demodulate() for burst in bursts]
    decode_layers(payloads)
    packets = [burst.packet(payload) for burst, payload in zip(bursts, payloads)]
    retries = {
        i: payload
        for i, packet in enumerate(packets)
        if not packet.crc_ok and (payload := bursts[i].demodulate_again(payloads[i]))
    }
    decode_layers(list(retries.values()))
    for i, payload in retries.items():
        packets[i] = bursts[i].packet(payload)
    return packets
