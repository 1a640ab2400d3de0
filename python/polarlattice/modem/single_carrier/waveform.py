"""Single carrier as a `Waveform`."""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ...codes.shaped import ShapedCode
from ..header import Header, encode_headers
from ..packet import Packet
from ..payload import bytes_in_frames, encode_payloads
from ..waveform import MAX_BURST_SAMPLES
from . import burst
from .detector import Detector
from .pending_burst import PendingBurst, decode_bursts
from .pulse import ROLL_OFF, TAIL_SYMBOLS, checked_sps, sample_count, shape_pulses


@dataclasses.dataclass(frozen=True)
class SingleCarrier:
    """Root-raised-cosine pulses at `sps` samples a symbol: 2 to 64, whole or not.

    >>> SingleCarrier(sps=4).bandwidth
    0.3125
    """

    sps: float = 2
    name: ClassVar[str] = "single-carrier"

    def __post_init__(self) -> None:
        object.__setattr__(self, "sps", checked_sps(self.sps))

    @property
    def bandwidth(self) -> float:
        return (1 + ROLL_OFF) / self.sps

    @property
    def noise_bandwidth(self) -> float:
        return 1 / self.sps

    def max_payload_bytes(self, code: ShapedCode) -> int:
        symbols = min(burst.MAX_BURST_SYMBOLS, int(MAX_BURST_SAMPLES / self.sps) - 2 * TAIL_SYMBOLS)
        groups = (symbols - burst.HEAD_SYMBOLS) // burst.GROUP_SYMBOLS
        return bytes_in_frames(code, groups * burst.GROUP_DATA // (code.n // 2))

    def burst_samples(self, code: ShapedCode, payload_bytes: int) -> int:
        return sample_count(burst.burst_symbols(code, payload_bytes), self.sps)

    def modulate(
        self, code: ShapedCode, headers: list[Header], payloads: list[bytes], rms: float
    ) -> list[np.ndarray]:
        codewords = encode_payloads(code, [header.to_bytes() for header in headers], payloads)
        data = map(burst.to_symbols, codewords, encode_headers(headers))
        return [shape_pulses(burst.assemble(part), self.sps, rms) for part in data]

    def detector(self) -> Detector:
        return Detector(self.sps)

    def decode(self, bursts: Sequence[PendingBurst]) -> list[Packet]:
        return decode_bursts(bursts)

    def exercise(self, burst: np.ndarray) -> np.ndarray:
        shape_pulses(burst[:1], 2)  # the reference for a channel estimate, whatever `sps` is
        return burst + np.roll(burst, round(2 * self.sps)) / 3
