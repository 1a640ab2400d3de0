"""One burst on its way from a header to a packet."""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from ...codes.effort import Limits
from ...codes.shaped import ShapedCode
from ...kernels.dsp.ofdm.symbols import dc_and_rms
from ..header import Header
from ..packet import Packet
from ..payload import frame_count, from_frames
from ..stream import SampleBuffer
from .acquisition import Detection
from .clock import MAX_CLOCK_OFFSET
from .demodulator import Demodulator
from .estimator import ChannelEstimate
from .header import header_bytes
from .layers import LayeredPayload, decode_layers
from .layout import layout_of, preamble_rows
from .numerology import Numerology
from .second_pass import SecondPass
from .symbols import Baseband

NAME = "ofdm"
_CLOCKED_SAMPLES = 12000  # in a shorter burst the channel estimate follows the clock by itself
_LEAST_SNR = 0.2  # no header is read at this SNR, so the rest of the burst is not there
_WORTH_A_RETRY = 10 ** (0.05 / 10)


class PendingBurst:
    """A burst whose header has been read. It waits until the stream has reached `end`."""

    def __init__(
        self, numerology: Numerology, detection: Detection, header: Header, code: ShapedCode
    ) -> None:
        self._numerology, self._detection = numerology, detection
        self._header, self._code = header, code
        self.frames = frame_count(code, header.payload_bytes)
        lead = preamble_rows(numerology)
        self._rows = lead + numerology.symbols(self.frames * code.n // 2)
        self.first = (
            detection.start + numerology.opening + (0 if lead else numerology.preamble_samples)
        )
        self._clocked = self._rows * numerology.period > _CLOCKED_SAMPLES
        self._most_drift = MAX_CLOCK_OFFSET * numerology.period
        # A fast clock ends a long burst well before its time, so that is looked at early.
        self.end = self._end_at(-self._most_drift if self._clocked else 0.0)
        self._final_drift = None if self._clocked else 0.0

    def _end_at(self, drift: float) -> int:
        size, period = self._numerology.fft, self._numerology.period
        return self.first + round((self._rows - 1) * (period + drift)) + size

    def take_samples(self, buffer: SampleBuffer, may_wait: bool = True) -> bool:
        """Copy the burst from the stream, with silence for what has not come yet.

        Returns False if the burst's clock puts its end elsewhere: `end` has then moved.
        """
        numerology, detection = self._numerology, self._detection
        taken = buffer.between(self.first, min(self.end, buffer.end))
        samples = np.empty(self._end_at(self._most_drift) - self.first, np.complex64)
        self._taken = count = len(taken)
        samples[:count] = taken.conj() if detection.iq_swapped else taken
        samples[count:] = dc = dc_and_rms(samples[:count])[0]
        # Made only now that the samples have come: a header may lie.
        layout = layout_of(numerology, self.frames, self._code.n // 2)
        sent = layout.sent.copy()
        sent[layout.header] = detection.symbols
        baseband = Baseband(samples, dc, detection.rms, detection.cycles)
        spread = detection.spread + self._clocked
        self._burst = burst = Demodulator(numerology, layout, baseband, sent, spread)
        if self._final_drift is not None:
            burst.drift = self._final_drift
            return True
        burst.find_drift()
        if may_wait:
            self.end, self._final_drift = self._end_at(burst.drift), burst.drift
        return not may_wait

    def _payload(
        self, demodulate: Callable[[], tuple[np.ndarray, ChannelEstimate]]
    ) -> LayeredPayload:
        groups = self._burst.layout.groups
        return LayeredPayload(self._code, self._detection.tilt_db, groups, demodulate)

    def demodulate(self) -> LayeredPayload:
        return self._payload(self._burst.cells_and_channel)

    def demodulate_again(self, failed: LayeredPayload) -> LayeredPayload | None:
        """With every fault taken out that can be found; None if that leaves the noise as it was."""
        if failed.channel.snr < _LEAST_SNR:
            return None
        better = SecondPass(self._burst, self._taken)
        if failed.channel.noises.mean() < _WORTH_A_RETRY * better.channel.noises.mean():
            return None
        self._burst = better.burst
        return self._payload(lambda: (better.cells, better.channel))

    def cut_short(self) -> Packet:
        detection = self._detection
        return Packet(
            b"", self._header.sequence, self._code, 10 * math.log10(detection.snr),
            detection.cycles, 0.0, 20 * math.log10(detection.rms), detection.strongest,
            np.zeros(0, np.complex64), False, NAME, detection.iq_swapped,
        )  # fmt: skip

    def packet(self, payload: LayeredPayload) -> Packet:
        detection, channel, period = self._detection, payload.channel, self._numerology.period
        header = header_bytes(self._header, detection.tilt_db)
        data, crc_ok = from_frames(payload.data, header, self._header.payload_bytes)
        cycles = self._burst.baseband.cycles + channel.radians_per_row / (math.tau * period)
        return Packet(
            payload=data,
            sequence=self._header.sequence,
            code=self._code,
            snr_db=10 * math.log10(channel.snr),
            cfo_cycles_per_symbol=cycles,
            clock_offset_ppm=-1e6 * (self._burst.drift or channel.drift_per_row) / period,
            level_db=20 * math.log10(detection.rms),
            start_sample=detection.strongest,
            symbols=payload.symbols.ravel(),
            crc_ok=crc_ok,
            waveform=NAME,
            iq_swapped=detection.iq_swapped,
            fading_loss_db=10 * math.log10(channel.snr / min(payload.snrs.tolist())),
            channel_response=channel.gains[0] * np.float32(detection.rms),
        )


def decode_bursts(bursts: Sequence[PendingBurst]) -> list[Packet]:
    """Decode bursts that have taken their samples, and try once more those that fail."""
    payloads = [burst.demodulate() for burst in bursts]
    decode_layers(payloads)
    packets = [burst.packet(payload) for burst, payload in zip(bursts, payloads)]
    limits = Limits()
    for i, burst in enumerate(bursts):
        if packets[i].crc_ok:
            continue
        if not limits.has_time():
            limits.record(skipped=1)
            continue
        began = time.thread_time()
        payload = burst.demodulate_again(payloads[i])
        spent = time.thread_time() - began
        if payload:
            decode_layers([payload])
            packets[i] = burst.packet(payload)
        # A fault of the front end needs this for every burst, so only wasted time counts.
        limits.record(seconds=0.0 if packets[i].crc_ok else spent)
    return packets
