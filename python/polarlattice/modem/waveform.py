"""What `Transmitter` and `Receiver` need of a waveform."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..codes.shaped import ShapedCode
from .header import Header
from .packet import Packet
from .stream import SampleBuffer

MAX_BURST_SAMPLES = 1 << 27


class PendingBurst(Protocol):
    """A burst whose header has been read. It waits until the stream has reached `end`."""

    first: int  # the first sample that it needs
    end: int
    frames: int

    def take_samples(self, buffer: SampleBuffer, may_wait: bool = True) -> bool:
        """Keep the burst's part of the stream, with silence for what has not come yet.

        Returns False if the burst's clock puts its end elsewhere: `end` has then moved.
        """

    def cut_short(self) -> Packet:
        """A damaged packet, with what preamble and header showed."""


class Detection(Protocol):
    """A preamble, and the header after it unless that was unreadable."""

    @property
    def end(self) -> int:
        """It is known once the stream has reached this sample."""

    @property
    def header(self) -> Header | None: ...


class Detector(Protocol):
    """Searches each position of one stream once, in order."""

    buffer: SampleBuffer  # all sample numbers above count in this

    @property
    def first_needed(self) -> int: ...

    def feed(self, samples: np.ndarray) -> Sequence[Detection]:
        """Add complex64 samples to `buffer`, and return the detections that end in them."""

    def pending(self, detection: Any, code: ShapedCode) -> PendingBurst | None:
        """The burst of one of its detections, or None if the header states an impossible one."""


@runtime_checkable
class Waveform(Protocol):
    """An immutable value that says how packets become samples."""

    @property
    def name(self) -> str: ...

    @property
    def sps(self) -> float:
        """Samples in the "symbol" that carrier offsets are counted in."""

    @property
    def bandwidth(self) -> float:
        """The share of the sample rate that the signal fills."""

    @property
    def noise_bandwidth(self) -> float:
        """The share of the sample rate whose noise counts in the SNR."""

    def max_payload_bytes(self, code: ShapedCode) -> int: ...

    def burst_samples(self, code: ShapedCode, payload_bytes: int) -> int: ...

    def modulate(
        self, code: ShapedCode, headers: list[Header], payloads: list[bytes], rms: float
    ) -> list[np.ndarray]:
        """A burst of complex64 samples for each payload."""

    def detector(self) -> Detector:
        """Of one antenna. A waveform that combines several takes their number."""

    def decode(self, bursts: Sequence[Any]) -> list[Packet]:
        """A packet, good or damaged, for each `PendingBurst` that has taken its samples."""

    def exercise(self, burst: np.ndarray) -> np.ndarray:
        """A stream made from one burst, whose reception uses every kernel of the receiver."""
