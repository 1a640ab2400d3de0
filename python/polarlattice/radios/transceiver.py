"""A `Source` and a `Sink` as the two directions of a link."""

import numpy as np

from ..modem import Waveform
from ..modem.band import Band, DownConverter, up_convert
from .streams import Sink, Source

_TRIAL_SAMPLES = 1000


def conversion_tail_samples(band: Band, waveform: Waveform) -> int:
    """By how many of the modem's samples the conversion to `band` lengthens a burst."""
    if not band.converts:
        return 0
    converted = up_convert(np.zeros(_TRIAL_SAMPLES, np.complex64), band, waveform)
    return int(len(converted) / band.ratio(waveform)) + 1 - _TRIAL_SAMPLES


class Transceiver:
    """What a `Bridge` needs of its streams, with the signal at `band` in both."""

    def __init__(self, source: Source, sink: Sink, band: Band, waveform: Waveform) -> None:
        assert band.sample_rate
        self.sample_rate, self.has_clock = band.sample_rate, sink.is_radio
        self._source, self._sink, self._band, self._waveform = source, sink, band, waveform
        self._converter = DownConverter(band, waveform) if band.converts else None

    def read(self, timeout: float) -> np.ndarray | None:
        samples = self._source.read(timeout)
        return self._converter.feed(samples) if self._converter and samples is not None else samples

    def convert(self, burst: np.ndarray) -> np.ndarray:
        return up_convert(burst, self._band, self._waveform) if self._band.converts else burst

    def write(self, samples: np.ndarray) -> None:
        self._sink.write(samples)
