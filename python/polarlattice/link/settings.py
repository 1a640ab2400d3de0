"""What a user chooses for a link, and the timers that follow from it."""

import dataclasses
import functools
import math
import re
from typing import NamedTuple

from .. import checks
from ..codes.presets import RATES, preset
from ..modem import Ofdm, Waveform
from ..modem.ofdm.header import MAX_TILT_DB
from ..modem.payload import bytes_in_frames
from .frames import MAX_LINK_ID
from .rate_control import CODE_LENGTH

BOTH, TX, RX = DIRECTIONS = ("both", "tx", "rx")
MIN_SAMPLE_RATE, MAX_SAMPLE_RATE = 1e4, 1e9
MAX_BLOCK_BURSTS = 64
# Two groups of layers, which fill the default OFDM's symbols exactly. Preamble and header then
# take 5% of the air time.
_UNIT_CODEWORDS = 22
# Each burst has a fixed cost in CPU time, and only so many may be in flight. So at high sample
# rates a burst has several such units, up to what a payload holds at the highest rate.
_MIN_BURST_SECONDS, _MAX_UNITS = 0.014, 5
_JOURNEY_BURSTS = 16  # enough for the longest datagram at the lowest rate


class Fec(NamedTuple):
    """Any `data` of a block's `total` bursts give all of its data."""

    data: int
    total: int

    @classmethod
    def parse(cls, text: str) -> "Fec":
        """
        >>> Fec.parse("8/10")
        Fec(data=8, total=10)
        """
        found = isinstance(text, str) and re.fullmatch(r"([0-9]{1,3})/([0-9]{1,3})", text)
        if not (found and 1 <= int(found[1]) < int(found[2]) <= MAX_BLOCK_BURSTS):
            raise ValueError(
                f"fec={text!r} is not K/N with 0 < K < N <= {MAX_BLOCK_BURSTS}; "
                "'8/10' adds 2 bursts to every 8"
            )
        return cls(int(found[1]), int(found[2]))


@dataclasses.dataclass(frozen=True)
class LinkSettings:
    """Both ends need the same `sample_rate`, `waveform` and `link_id`.

    `rate` and `tilt_db` fix what this end sends with; None lets the peer's reports choose. The
    waveform's own tilt is not used. A queue that stands is cut to `queue_seconds` of air time.
    With `backpressure` the source waits while the queue is long, and nothing is dropped for age.

    A `direction` of "tx" or "rx" makes one end of a one-way link. Its sender needs a `rate`, and
    may add an erasure code, such as `fec="8/10"`.

    >>> round(LinkSettings(sample_rate=1e6).burst_seconds, 4)
    0.0184
    """

    sample_rate: float
    waveform: Waveform = dataclasses.field(default_factory=Ofdm)
    link_id: int = 0
    rate: float | None = None
    tilt_db: float | None = None
    queue_seconds: float = 0.1
    direction: str = BOTH
    fec: str | None = None
    backpressure: bool = False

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
        if self.direction not in DIRECTIONS:
            raise ValueError(f"direction={self.direction!r} is not one of {DIRECTIONS}")
        if self.direction == TX and self.rate is None:
            raise ValueError("a one-way sender hears no reports, so it needs a rate, such as 2")
        if self.fec is not None:
            Fec.parse(self.fec)
            if self.direction == BOTH:
                raise ValueError("fec is for a one-way link; a two-way link repeats what is lost")

    @property
    def rate_index(self) -> int | None:
        return None if self.rate is None else RATES.index(self.rate)

    @property
    def has_tilt(self) -> bool:
        return isinstance(self.waveform, Ofdm)

    def _air_seconds(self, codewords: int) -> float:
        code = preset(CODE_LENGTH, 1)
        samples = self.waveform.burst_samples(code, bytes_in_frames(code, codewords))
        return samples / self.sample_rate

    @functools.cached_property
    def burst_codewords(self) -> int:
        units = math.ceil(_MIN_BURST_SECONDS / self._air_seconds(_UNIT_CODEWORDS))
        return _UNIT_CODEWORDS * min(units, _MAX_UNITS)

    @functools.cached_property
    def burst_seconds(self) -> float:
        """The air time of a full burst, which is the same at every rate."""
        return self._air_seconds(self.burst_codewords)

    @functools.cached_property
    def keepalive_seconds(self) -> float:
        return max(0.1, 4 * self.burst_seconds)

    @functools.cached_property
    def timeout_seconds(self) -> float:
        """The silence that ends a session."""
        return max(3.0, 10 * self.keepalive_seconds)

    @functools.cached_property
    def max_wait_seconds(self) -> float:
        """After this long in the queue, a datagram is dropped."""
        if self.backpressure:
            return math.inf
        return max(1.0, 2 * self.keepalive_seconds) + self.queue_seconds

    @functools.cached_property
    def max_age_seconds(self) -> float:
        """This long after it entered the queue, a datagram is not sent again."""
        return self.max_wait_seconds + max(1.0, _JOURNEY_BURSTS * self.burst_seconds)

    @property
    def memory_seconds(self) -> float:
        """The time constant of rate control."""
        return max(0.25, 12 * self.burst_seconds)
