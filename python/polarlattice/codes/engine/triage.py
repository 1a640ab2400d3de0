"""Tell the failed frames that no list can save from those that a longer one may.

A frame is hopeless when it looks like noise in two ways: the best point on its list fits it no
better than the same decoder fits noise, and its samples do not cluster at the constellation's
amplitudes. Both depend on the frame alone, and not on an estimate of the SNR.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from .layout import shared_bytes
from .lists import Batch, ListSearch

_NOISE_SAMPLES = 1 << 16
_OCTETS_DEVIATION = 147.8  # of the sum of four random bytes
_FLATNESS_DEVIATION = 0.34  # of (mean |y|)² / mean y² in Gaussian noise, times sqrt(n)
_UNIFORM_DEVIATION = (
    48**-0.5
)  # of the distance from noise to the nearest integer, whose mean is 1/4


class Triage:
    """`spread` is the frames' deviation in lattice units, each `unit` of the residual's."""

    def __init__(
        self,
        search: ListSearch,
        paths: int,
        unit: float,
        shift: float,
        spread: float,
        bpsk_snr_db: float | None,
    ) -> None:
        self._search, self._paths, self._bpsk_snr_db = search, paths, bpsk_snr_db
        self._unit, self._shift, self._spread = unit, shift, spread
        # In deviations of noise. Frames that can be saved lie further from noise as n grows. This
        # comes from saved frames at n = 256 and 1024; benchmarks/growing_lists.py counts its cost.
        self._margin = min(max(math.sqrt(search.n / 256), 1.5), 3)

    @functools.cached_property
    def _least_misfit(self) -> float:
        """From fixed frames of nearly Gaussian noise, which are alike on every CPU."""
        n = self._search.n
        count = max(_NOISE_SAMPLES // n, 12)
        octets = shared_bytes("noise", 0, 4 * count * n).reshape(count, n, 4)
        frames = octets.sum(axis=2, dtype=np.float32) - 510
        messages = np.empty((count, self._search.message_bytes), np.uint8)
        misfits, ok = np.zeros(count), np.empty(count, np.bool_)
        gain = self._spread * self._unit / _OCTETS_DEVIATION
        batch = Batch(frames, None, gain, messages, frames[:, :0], 0.0, ok)
        self._search.run(batch, np.arange(count), self._paths, misfits)
        return float(misfits.mean() - self._margin * misfits.std())

    def hopeless(
        self, batch: Batch, failed: NDArray[np.int64], misfits: NDArray[np.float64]
    ) -> NDArray[np.bool_]:
        """The verdict on each of the `failed` frames."""
        frames, n = batch.frames[failed], self._search.n
        with np.errstate(all="ignore"):
            if self._bpsk_snr_db is None:
                z = frames * np.float32(batch.gain / self._unit) - np.float32(self._shift)
                distance = np.abs(z - np.rint(z)).mean(axis=1, dtype=np.float64)
                clustered = distance < 0.25 - self._margin * _UNIFORM_DEVIATION / math.sqrt(n)
            else:  # its MMSE gain is small, and leaves the samples far inside the two points
                sizes = np.abs(frames, dtype=np.float64)
                flatness = sizes.mean(axis=1) ** 2 / np.square(sizes).mean(axis=1)
                clustered = flatness > _least_flatness(self._bpsk_snr_db, n)
        verdicts: NDArray[np.bool_] = (misfits[failed] >= self._least_misfit) & ~clustered
        return verdicts


def usual_misfit(sigma: float, n: int) -> tuple[float, float]:
    """The mean and deviation of the misfit of the point sent, in Gaussian noise."""
    deviations = np.linspace(-7, 7, 1401)
    weights = np.exp(-(deviations**2) / 2)
    noise = sigma * deviations
    nearest = np.abs(noise - np.rint(noise))
    excess, reliability = noise**2 - nearest**2, 1 - 2 * nearest
    scale = np.average(reliability, weights=weights)
    mean = np.average(excess, weights=weights) / scale
    variance = np.average((excess - mean * reliability) ** 2, weights=weights) / n
    return float(mean), float(math.sqrt(variance) / scale)


def _least_flatness(snr_db: float, n: int) -> float:
    """Three deviations under that of BPSK 1 dB below its threshold, and two over noise's."""
    snr, deviation = 10 ** ((snr_db - 1) / 10), _FLATNESS_DEVIATION / math.sqrt(n)
    folded_mean = math.sqrt(snr) * math.erf(math.sqrt(snr / 2))
    folded_mean += math.sqrt(2 / math.pi) * math.exp(-snr / 2)
    return max(folded_mean**2 / (1 + snr) - 3 * deviation, 2 / math.pi + 2 * deviation)
