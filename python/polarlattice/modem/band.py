"""A signal that is narrower than the stream that carries it, or off its centre.

A mixer, and a polyphase resampler whose low-pass filter is a sinc under a Kaiser window.
"""

import functools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .. import checks
from ..kernels.dsp.conversion import TAPS_MULTIPLE, polyphase
from ..kernels.dsp.filters import copy_usable
from .waveform import MAX_BURST_SAMPLES, Waveform

MAX_RATIO = 1000  # of the stream's sample rate to the modem's
_STOP_DB = 70.0
# Beyond each edge of the signal, as shares of its width. The margin passes a carrier offset.
_MARGIN, _TRANSITION = 0.03, 0.075
_PHASES = 4096  # to a sample at the modem's rate, which keeps the timing error under -70 dB
_MAX_DENOMINATOR = 1 << 24
_TONE_ROW = 1024


@dataclass(frozen=True)
class Band:
    """Where the signal lies in a stream. For OFDM, `symbol_rate` is the waveform's sample rate.

    >>> Band(sample_rate=2.4e6, symbol_rate=500e3).ratio(pl.modem.SingleCarrier())
    Fraction(12, 5)
    """

    sample_rate: float | None = None
    symbol_rate: float | None = None
    offset_hz: float = 0.0

    def __post_init__(self) -> None:
        for name, rate in (("sample_rate", self.sample_rate), ("symbol_rate", self.symbol_rate)):
            if rate is not None:
                checks.positive(name, rate)
        checks.real("offset_hz", self.offset_hz)
        if self.converts and not self.sample_rate:
            raise ValueError("symbol_rate and offset_hz are in Hz, so they need sample_rate")

    @property
    def converts(self) -> bool:
        return bool(self.symbol_rate or self.offset_hz)

    @property
    def offset_cycles(self) -> float:
        return self.offset_hz / (self.sample_rate or 1)

    def ratio(self, waveform: Waveform) -> Fraction:
        """Samples of the stream for each of the modem."""
        if not (self.sample_rate and self.symbol_rate):
            return Fraction(1)
        exact = Fraction(self.sample_rate / (self.symbol_rate * waveform.sps))
        return exact.limit_denominator(_MAX_DENOMINATOR)

    def symbols_per_second(self, waveform: Waveform) -> float | None:
        return self.symbol_rate or (self.sample_rate and self.sample_rate / waveform.sps)

    def misfit(self, waveform: Waveform) -> str | None:
        """Why this waveform cannot lie here, or None if it can."""
        if not (self.converts and self.sample_rate):
            return None
        width = waveform.bandwidth * waveform.sps * (self.symbols_per_second(waveform) or 0)
        if width / 2 + abs(self.offset_hz) > self.sample_rate / 2:
            return (
                f"the {waveform.name} signal is {width:.10g} Hz wide, so at an offset of "
                f"{self.offset_hz:.10g} Hz it does not fit in {self.sample_rate:.10g} samples a "
                "second; lower the symbol rate or the offset"
            )
        if self.ratio(waveform) > MAX_RATIO:
            least = self.sample_rate / waveform.sps / MAX_RATIO
            return f"the symbol rate is too low for this sample rate; use {least:.10g} or more"
        return None

    def checked_ratio(self, waveform: Waveform) -> Fraction:
        if reason := self.misfit(waveform):
            raise ValueError(reason)
        return self.ratio(waveform)


WHOLE_STREAM = Band()


@functools.lru_cache(8)
def _filter_bank(step: Fraction, width: float) -> np.ndarray:
    """A row of taps for each phase. `width` is the signal's, in cycles a sample of the input."""
    transition = _TRANSITION * width
    cutoff = min(width * (0.5 + _MARGIN) + transition / 2, 0.5)
    length = (_STOP_DB - 8) / (2.285 * 2 * math.pi * transition)  # Kaiser's estimates
    beta = 0.1102 * (_STOP_DB - 8.7)
    half = TAPS_MULTIPLE * math.ceil(length / TAPS_MULTIPLE) // 2
    phases = min(step.denominator, math.ceil(_PHASES * width))
    times = np.arange(1 - half, half + 1) - np.arange(phases)[:, None] / phases
    window = np.i0(beta * np.sqrt(1 - (times / half) ** 2)) / np.i0(beta)
    return (2 * cutoff * np.sinc(2 * cutoff * times) * window * (1 + 1j)).astype(np.complex64)


class _Resampler:
    """Output k is the filtered input at the time k × step, however the stream is cut."""

    def __init__(self, step: Fraction, width: float) -> None:
        self._step, self._unit = step.numerator, step.denominator
        bank = _filter_bank(step, width)
        self._bank, self.taps = bank.ravel(), bank.shape[1]
        self._held = np.zeros(self.taps // 2 - 1, np.complex64)
        self._position = 0

    def feed(self, samples: np.ndarray) -> np.ndarray:
        held = np.concatenate([self._held, samples], dtype=np.complex64)
        end = (len(held) - self.taps + 1) * self._unit
        out = np.empty(max(0, -((self._position - end) // self._step)), np.complex64)
        polyphase(held, self._bank, self.taps, self._position, self._step, self._unit, out)
        used, self._position = divmod(self._position + len(out) * self._step, self._unit)
        self._held = held[used:]
        return out


def _tone(cycles: float, first: int, count: int) -> np.ndarray:
    """exp(2πj cycles k) for `count` values of k from `first` on, from two short tones."""
    phase = float(Fraction(cycles) * first % 1)
    coarse = np.exp(2j * np.pi * (phase + cycles * np.arange(0, count, _TONE_ROW)))
    fine = np.exp(2j * np.pi * cycles * np.arange(min(count, _TONE_ROW)))
    return np.outer(coarse.astype(np.complex64), fine.astype(np.complex64)).ravel()[:count]


class DownConverter:
    """Takes the signal out of each antenna's stream, and rejects by 70 dB what lies beside it."""

    def __init__(self, band: Band, waveform: Waveform, antennas: int = 1) -> None:
        self.ratio = band.checked_ratio(waveform)
        width = waveform.bandwidth / float(self.ratio)
        self._resamplers = [_Resampler(self.ratio, width) for _ in range(antennas)]
        self._cycles, self._samples = -band.offset_cycles, 0
        self.flush_samples = self._resamplers[0].taps

    def feed(self, samples: np.ndarray) -> np.ndarray:
        given = np.ascontiguousarray(samples, np.complex64).ravel()
        rows = np.empty((len(self._resamplers), len(given) // len(self._resamplers)), np.complex64)
        # The filter would spread one NaN over its whole length.
        copy_usable(given.view(np.float32), rows.ravel().view(np.float32))
        if self._cycles:
            rows *= _tone(self._cycles, self._samples, rows.shape[1])
        self._samples += rows.shape[1]
        out = [each.feed(row) for each, row in zip(self._resamplers, rows, strict=True)]
        return out[0] if len(out) == 1 else np.stack(out)

    def flush(self) -> np.ndarray:
        """What the filter still holds at the end of the stream, pushed out by `flush_samples`."""
        return self.feed(np.zeros((len(self._resamplers), self.flush_samples), np.complex64))


def converted_samples(burst_samples: int, band: Band, waveform: Waveform) -> int:
    """The length that `up_convert` gives a burst. A ValueError says that it is too long."""
    ratio = band.checked_ratio(waveform)
    if burst_samples * ratio > MAX_BURST_SAMPLES:
        raise ValueError(
            f"a burst would have over {MAX_BURST_SAMPLES} samples; "
            "use shorter packets, or a higher symbol rate"
        )
    if ratio == 1:
        return burst_samples
    return math.ceil((burst_samples + _Resampler(1 / ratio, waveform.bandwidth).taps) * ratio)


def up_convert(burst: np.ndarray, band: Band, waveform: Waveform) -> np.ndarray:
    """One burst at the stream's rate and its offset, with the filter's tails and I and Q in ±1."""
    if converted_samples(len(burst), band, waveform) != len(burst):
        resampler = _Resampler(1 / band.ratio(waveform), waveform.bandwidth)
        burst = resampler.feed(np.pad(burst, (resampler.taps // 2, resampler.taps)))
    burst = burst * _tone(band.offset_cycles, 0, len(burst))
    return burst / max(np.float32(1), np.abs(burst.view(np.float32)).max())
