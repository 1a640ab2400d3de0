"""OFDM as a `Waveform`."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ... import checks
from ...codes.shaped import ShapedCode
from ..header import Header
from ..packet import Packet
from ..payload import bytes_in_frames, frame_count
from .clock import delay_drift
from .decoding import decode_bursts
from .detector import Detector
from .header import MAX_TILT_DB, TILT_STEPS_PER_DB, header_code
from .modulator import modulate_packets
from .numerology import FFT_SIZES, MAX_DATA_CELLS, Numerology, tone_count
from .pending_burst import NAME, PendingBurst
from .weighting import warm_up_late_kernels

_SHORTEST_PREFIX = 4


@dataclasses.dataclass(frozen=True, init=False)
class Ofdm:
    """OFDM that spreads each codeword over the whole burst, for channels with fading.

    `prefix` is the longest delay spread in samples, `fft // 8` by default. `tilt_db` is the extra
    power of the first layer: 0 is best on a flat channel, and about 4 on a selective one. It is
    sent in each header, in steps of 0.05 dB, so a receiver needs only `fft` and `prefix`.

    >>> Ofdm()
    Ofdm(fft=256, tilt_db=4.0, prefix=32)
    >>> Ofdm().bandwidth
    0.8125
    """

    fft: int
    tilt_db: float
    prefix: int
    name: ClassVar[str] = NAME
    sps: ClassVar[float] = 1.0

    def __init__(self, fft: int = 256, tilt_db: float = 4.0, prefix: int | None = None) -> None:
        if isinstance(fft, bool) or not isinstance(fft, int | np.integer) or fft not in FFT_SIZES:
            sizes = ", ".join(map(str, FFT_SIZES))
            raise ValueError(f"fft={fft!r} is not an FFT size; use one of {sizes}")
        prefix = fft // 8 if prefix is None else prefix
        steps = round(checks.real("tilt_db", tilt_db, 0, MAX_TILT_DB) * TILT_STEPS_PER_DB)
        object.__setattr__(self, "fft", int(fft))
        object.__setattr__(self, "tilt_db", steps / TILT_STEPS_PER_DB)
        object.__setattr__(
            self, "prefix", checks.whole("prefix", prefix, _SHORTEST_PREFIX, fft // 4)
        )

    @property
    def bandwidth(self) -> float:
        """The share of the sample rate that the tones fill."""
        return tone_count(self.fft) / self.fft

    @property
    def noise_bandwidth(self) -> float:
        return self.bandwidth

    @functools.cached_property
    def _numerology(self) -> Numerology:
        return Numerology(self.fft, self.prefix)

    def max_payload_bytes(self, code: ShapedCode) -> int:
        return bytes_in_frames(code, MAX_DATA_CELLS // (code.n // 2))

    def burst_samples(self, code: ShapedCode, payload_bytes: int) -> int:
        return self._numerology.burst_samples(frame_count(code, payload_bytes) * code.n // 2)

    def modulate(
        self,
        code: ShapedCode,
        headers: list[Header],
        payloads: list[bytes],
        rms: float,
        papr_db: float | None = None,
    ) -> list[np.ndarray]:
        sizes = self._numerology
        return modulate_packets(sizes, self.tilt_db, code, headers, payloads, rms, papr_db)

    def detector(self, antennas: int = 1) -> Detector:
        return Detector(self._numerology, antennas)

    def decode(self, bursts: Sequence[PendingBurst]) -> list[Packet]:
        return decode_bursts(bursts)

    def warm_up_late_kernels(self) -> None:
        warm_up_late_kernels(self._numerology)

    def exercise(self, burst: np.ndarray) -> np.ndarray:
        # These serve only a weak header and a long burst.
        header_code().warm_up()
        delay_drift(np.ones((1, 2, tone_count(self.fft)), np.complex64), self.fft, 1.0)
        carrier = np.exp(1j * np.arange(len(burst))).astype(np.complex64)
        return np.concatenate([burst, burst + carrier, carrier])
