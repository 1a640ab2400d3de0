"""What a user chooses for a link, and the timers that follow from it."""

import dataclasses
import functools

from .. import checks
from ..codes.presets import preset
from ..modem import Ofdm, Waveform
from ..modem.ofdm.header import MAX_TILT_DB
from ..modem.payload import bytes_in_frames
from .frames import MAX_LINK_ID
from .rate_control import CODE_LENGTH

# Two groups of layers, which fill the default OFDM's symbols exactly. Preamble and header then
# take 5% of the air time.
BURST_CODEWORDS = 22
MIN_SAMPLE_RATE, MAX_SAMPLE_RATE = 1e4, 1e9


@dataclasses.dataclass(frozen=True)
class LinkSettings:
    """Both ends need the same `sample_rate`, `waveform` and `link_id`.

    `rate` and `tilt_db` fix what this end sends with; None lets the peer's reports choose. The
    waveform's own tilt is not used. The queue holds `queue_seconds` of air time.

    >>> round(LinkSettings(sample_rate=1e6).burst_seconds, 4)
    0.0184
    """

    sample_rate: float
    waveform: Waveform = dataclasses.field(default_factory=Ofdm)
    link_id: int = 0
    rate: float | None = None
    tilt_db: float | None = None
    queue_seconds: float = 0.1

    def __post_init__(self) -> None:
        checks.real("sample_rate", self.sample_rate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE)
        checks.whole("link_id", self.link_id, 0, MAX_LINK_ID)
        checks.real("queue_seconds", self.queue_seconds, 0.001, 10)
        if not isinstance(self.waveform, Waveform):
            raise TypeError(f"waveform={self.waveform!r} is not a waveform, such as modem.Ofdm()")
        if self.rate is not None:
            preset(CODE_LENGTH, self.rate)
        if self.tilt_db is not None:
            checks.real("tilt_db", self.tilt_db, 0, MAX_TILT_DB)

    @functools.cached_property
    def burst_seconds(self) -> float:
        """The air time of a full burst, which is the same at every rate."""
        code = preset(CODE_LENGTH, 1)
        samples = self.waveform.burst_samples(code, bytes_in_frames(code, BURST_CODEWORDS))
        return samples / self.sample_rate

    @property
    def keepalive_seconds(self) -> float:
        return max(0.1, 4 * self.burst_seconds)

    @property
    def timeout_seconds(self) -> float:
        """The silence that ends a session."""
        return max(3.0, 10 * self.keepalive_seconds)

    @property
    def memory_seconds(self) -> float:
        """The time constant of rate control."""
        return max(0.25, 12 * self.burst_seconds)
