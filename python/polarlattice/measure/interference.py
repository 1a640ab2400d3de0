"""Other signals in the band: where they lie and how often they come.

Bursts that were found report what hit them. Where none is, the input's own spectrum is searched.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..modem.packet import Packet

_BAND_BINS = 256
_FRAME, _FRAMES_A_BLOCK = 128, 8
LEAST_SAMPLES = _FRAME * _FRAMES_A_BLOCK
_FLOOR_QUANTILE = 0.3
_STANDS_OUT = 10.0  # times the floor; an average of eight cells of noise never does
_LEAST_POWER = 2.0  # times all the noise in the band, which a radio's own spurs seldom reach
_FADING_PEAK_DB = 8.0
_LEAST_TIME = 0.02  # the peaks of a fading signal itself stand out less often


class Intruder(NamedTuple):
    """Frequencies are in cycles a sample."""

    low: float
    high: float
    time_share: float  # of the input's time, or of the length of a burst that it hit
    level_db: float  # over the input's noise, or over the signal
    fill: float = 1.0  # its width at one time over that band's: small if it hops

    @property
    def is_narrow(self) -> bool:
        return self.high - self.low < 0.25

    def disturbs(self, band: tuple[float, float]) -> bool:
        """Whether it lies in the band, and is unlike the sender: off-centre, hopping or a tone."""
        width, off_centre = self.high - self.low, abs(self.low + self.high - sum(band)) / 2
        inside = self.low < band[1] and band[0] < self.high
        # Multipath gives the sender peaks too, but lower ones, or with the rest around them.
        apart = self.fill < 0.4 or (off_centre > width / 2 and self.fill < 1.3)
        return inside and (width <= 4 / _FRAME or (apart and self.level_db > _FADING_PEAK_DB))


def is_to_blame(packet: Packet) -> bool:
    """Whether the burst was damaged, and would have had the SNR for its code if it were not hit."""
    hit = packet.interference
    if hit is None or packet.crc_ok:
        return False
    return packet.decoder_snr_db + hit.loss_db >= packet.code.snr_db


def _middle(weights: np.ndarray) -> tuple[float, float]:
    """The part of the band with nine tenths of the weight."""
    low, high = np.searchsorted(np.cumsum(weights), np.array([0.05, 0.95]) * weights.sum())
    return float(low / len(weights) - 0.5), float((high + 1) / len(weights) - 0.5)


class InterferenceLog:
    """Sums over the bursts that were hit."""

    def __init__(self) -> None:
        self.bursts = 0
        self.damaged = 0  # by it
        self._time_share = self._power = self._loss_db = 0.0
        self._slopes = [0.0] * (_BAND_BINS + 1)  # of the bursts' bands, each of weight 1

    def add(self, packet: Packet) -> None:
        if (hit := packet.interference) is None:
            return
        self.bursts += 1
        self.damaged += is_to_blame(packet)
        self._time_share += hit.time_share
        self._power += 10 ** (-max(hit.sir_db, -100) / 10)
        self._loss_db += hit.loss_db
        low = min(max(int((hit.low_cycles_per_sample + 0.5) * _BAND_BINS), 0), _BAND_BINS - 1)
        high = min(
            max(math.ceil((hit.high_cycles_per_sample + 0.5) * _BAND_BINS), low + 1), _BAND_BINS
        )
        self._slopes[low] += 1 / (high - low)
        self._slopes[high] -= 1 / (high - low)

    @property
    def mean_loss_db(self) -> float:
        return self._loss_db / max(self.bursts, 1)

    @property
    def intruder(self) -> Intruder | None:
        if not self.bursts:
            return None
        level_db = 10 * math.log10(max(self._power / self.bursts, 1e-10))
        band = _middle(np.cumsum(self._slopes[:-1]).clip(0))
        return Intruder(*band, self._time_share / self.bursts, level_db)


def spectrogram(pieces: Sequence[np.ndarray]) -> np.ndarray:
    """Power by time and frequency, from pieces of a stream of `LEAST_SAMPLES` or more each."""
    whole = [piece[: len(piece) - len(piece) % LEAST_SAMPLES] for piece in pieces]
    frames = np.concatenate([np.zeros(0, complex), *whole]).reshape(-1, _FRAMES_A_BLOCK, _FRAME)
    frames -= frames.mean(axis=2, keepdims=True)
    power = (np.abs(np.fft.fft(frames * np.hanning(_FRAME))) ** 2).mean(axis=1)
    power[:, [-1, 0, 1]] = 0  # the radio's own DC
    return np.fft.fftshift(power, axes=1)


def over_the_noise(power: np.ndarray) -> Intruder | None:
    """What stands out of a spectrogram's floor, which may be the sender too."""
    if not power.any():
        return None
    # The band's edges lie in the radio's filter.
    floor = np.quantile(power[:, _FRAME // 8 : -_FRAME // 8], _FLOOR_QUANTILE)
    return _excess(power / max(float(floor), 1e-6 * power.max()), _FRAME, _LEAST_POWER)


def over_the_signal(power: np.ndarray, band: tuple[float, float]) -> Intruder | None:
    """A narrow signal that stands out of one which is flat across `band`."""
    inside = np.abs(np.arange(_FRAME) / _FRAME - 0.5 - sum(band) / 2) < (band[1] - band[0]) / 2
    if inside.sum() < _FRAME // 8 or not power.any():
        return None
    level = np.maximum(
        np.quantile(power[:, inside], 0.8, axis=1, keepdims=True), 1e-6 * power.max()
    )
    # The level of the bursts, and not of the noise between them, over which any spur stands.
    level = np.maximum(level, np.quantile(level, 0.9) / 2)
    found = _excess(power * inside / level, int(inside.sum()), 0)
    return found if found and found.time_share > _LEAST_TIME else None


def _excess(ratios: np.ndarray, bins: int, least_power: float) -> Intruder | None:
    """Of cells over a floor of 1, whose power is that of so many bins."""
    excess = np.where(ratios > _STANDS_OUT, ratios, 0)
    if not len(hit := excess[excess.sum(axis=1) > least_power * bins]):
        return None
    (low, high), half_bin = _middle(hit.sum(axis=0)), 0.5 / _FRAME
    level_db = 10 * math.log10(hit.sum() / len(hit) / bins)
    fill = float((hit > 0).mean()) / (high - low)
    return Intruder(low - half_bin, high - half_bin, len(hit) / len(excess), level_db, fill)
