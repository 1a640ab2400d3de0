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


class Intruder(NamedTuple):
    """Frequencies are in cycles a sample."""

    low: float
    high: float
    time_share: float  # of the input's time, or of the length of a burst that it hit
    level_db: float  # over the input's noise, or over the signal
    fill: float = 1.0  # the share of that band that it takes at one time: small if it hops

    @property
    def is_narrow(self) -> bool:
        return self.high - self.low < 0.25

    def disturbs(self, band: tuple[float, float]) -> bool:
        """Whether it lies in the band, and is unlike the sender: off-centre, hopping or a tone."""
        width, off_centre = self.high - self.low, abs(self.low + self.high - sum(band)) / 2
        inside = self.low < band[1] and band[0] < self.high
        return inside and (width <= 4 / _FRAME or off_centre > width / 4 or self.fill < 0.4)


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


def find_intruder(pieces: Sequence[np.ndarray]) -> Intruder | None:
    """What stands out of the noise in pieces of a stream, each of `LEAST_SAMPLES` or more."""
    if not pieces:
        return None
    whole = [piece[: len(piece) - len(piece) % LEAST_SAMPLES] for piece in pieces]
    frames = np.concatenate(whole, dtype=complex).reshape(-1, _FRAMES_A_BLOCK, _FRAME)
    frames -= frames.mean(axis=2, keepdims=True)
    power = np.fft.fftshift((np.abs(np.fft.fft(frames * np.hanning(_FRAME))) ** 2).mean(axis=1), 1)
    # The band's edges lie in the radio's filter, and its middle has the radio's own DC.
    floor = np.quantile(power[:, _FRAME // 8 : -_FRAME // 8], _FLOOR_QUANTILE)
    floor = max(float(floor), 1e-6 * power.max())
    power[:, _FRAME // 2 - 1 : _FRAME // 2 + 2] = 0
    excess = np.where(power > _STANDS_OUT * floor, power, 0)
    if not (present := excess.sum(axis=1) > _LEAST_POWER * _FRAME * floor).any():
        return None
    level_db = 10 * math.log10(excess[present].mean() / floor)
    low, high = _middle(excess[present].sum(axis=0))
    half_bin, fill = 0.5 / _FRAME, float((excess[present] > 0).mean()) / (high - low)
    return Intruder(
        low - half_bin, high - half_bin, float(present.mean()), level_db, min(fill, 1.0)
    )
