"""What every end of a link has, whether it sends, receives or does both."""

import abc
import dataclasses
import math
from typing import Any, NamedTuple

from ..codes.presets import presets
from ..codes.shaped import ShapedCode
from ..modem import SEQUENCE_MODULUS, Packet
from ..modem.payload import bytes_in_frames
from . import frames
from .counts import LinkCounts
from .queue import SendQueue
from .rate_control import CODE_LENGTH
from .settings import LinkSettings

# A full burst is made this long before the air is free, so that a busy host leaves no gap.
_LEAD_SECONDS = 0.015
# Pacing is this much slower than the host's clock says, in case the radio's is the slower.
_CLOCK_TOLERANCE = 200e-6


class Burst(NamedTuple):
    """What to send, and when it is on the air."""

    payload: bytes
    code: ShapedCode
    tilt_db: float
    sequence: int
    start: float


class End(abc.ABC):
    """Datagrams in and bursts out, or the reverse, on bytes and a clock. For one caller at a time.

    Times are seconds on any clock that never goes back. Call `next_burst` after each `send` and
    `receive`, and at `due`; call `release` now and then. `gap_samples` is the air time that the
    caller adds to each burst.
    """

    magic: bytes  # of its frames
    overhead_bytes: int  # of a burst's payload, those that are not fragments

    def __init__(self, settings: LinkSettings, gap_samples: int = 0) -> None:
        self.settings, self._gap_samples = settings, gap_samples
        self.counts = LinkCounts()
        self._codes = presets(CODE_LENGTH)
        self._rooms = [
            bytes_in_frames(code, settings.burst_codewords) - self.overhead_bytes
            for code in self._codes
        ]
        self.queue = SendQueue(settings, self._rooms[settings.rate_index or 0])
        self._free_at = -math.inf
        self._strangers: dict[str, tuple[Any, float]] = {}  # status fields, each with its time

    @property
    @abc.abstractmethod
    def connected(self) -> bool: ...

    @property
    def working_code(self) -> ShapedCode:
        """That of new data."""
        return self._codes[self.settings.rate_index or 0]

    @property
    def has_sent_all(self) -> bool:
        return not self.queue

    def send(self, datagram: bytes, now: float) -> bool:
        """Queue a datagram. False, and counted, if it is too long or the queue refuses it."""
        if len(datagram) > frames.MAX_DATAGRAM_BYTES:
            self.counts.oversize += 1
            return False
        taken = self.queue.offer(bytes(datagram), now)
        self.counts.dropped += not taken
        return taken

    def due(self, now: float) -> float:
        """When `next_burst` will have a burst, if nothing is sent or received before then."""
        return math.inf

    def next_burst(self, now: float, early: float = 0.0) -> Burst | None:
        """The burst that is due, if any. Bursts come no faster than the air takes them.

        A full one may be made `early` seconds sooner, to go in a batch with the one before.
        """
        self.expire(now)
        due = self.due(now)
        if now < due - (early if due < self._free_at else 0.0):
            return None
        start = max(now, self._free_at)
        payload, code, tilt_db, sequence = self._next_frame(now, start)
        samples = self.settings.waveform.burst_samples(code, len(payload)) + self._gap_samples
        self._free_at = start + samples / self.settings.sample_rate * (1 + _CLOCK_TOLERANCE)
        return Burst(payload, code, tilt_db, sequence % SEQUENCE_MODULUS, start)

    def _data_due(self, full: bool) -> float:
        """A burst with room to spare waits for the air, and takes what else comes meanwhile."""
        return self._free_at - (_LEAD_SECONDS if full else 0.0)

    def expire(self, now: float) -> None:
        """Give up whatever is too old. `next_burst` and `release` do so too."""
        if self._strangers:
            since = now - self.settings.timeout_seconds
            self._strangers = {key: at for key, at in self._strangers.items() if at[1] > since}
        self.counts.dropped += self.queue.drop_older_than(self.settings.max_wait_seconds, now)

    def _next_frame(self, now: float, start: float) -> tuple[bytes, ShapedCode, float, int]:
        """The payload, code, tilt and sequence number of the burst that is due."""
        raise NotImplementedError

    def receive(self, packet: Packet, now: float) -> list[bytes]:
        """Take any packet that was heard, good or damaged, and return datagrams to deliver."""
        if not packet.crc_ok:
            self.counts.damaged += 1
            self._note_damaged(packet, now)
            return []
        try:
            return self._delivered(self._take(packet, now))
        except frames.ForeignFrame:
            self.counts.foreign += 1
            if (magic := packet.payload[:2]) in frames.KINDS and magic != self.magic:
                self._strangers["other_kind"] = frames.KINDS[magic], now
        except frames.UnknownVersion:
            self.counts.unknown_version += 1
        except frames.MalformedFrame:
            self.counts.malformed += 1
        return []

    def _take(self, packet: Packet, now: float) -> list[bytes]:
        """The datagrams of a good packet, or one of the errors of `frames`."""
        raise NotImplementedError

    def _note_damaged(self, packet: Packet, now: float) -> None:
        raise NotImplementedError

    def _check_link_id(self, link_id: int, now: float) -> None:
        if link_id != self.settings.link_id:
            self._strangers["other_link_id"] = link_id, now
            raise frames.ForeignFrame("it has another link ID")

    def _delivered(self, datagrams: list[bytes]) -> list[bytes]:
        self.counts.delivered += len(datagrams)
        self.counts.delivered_bytes += sum(map(len, datagrams))
        return datagrams

    def release(self, now: float, ended: bool = False) -> list[bytes]:
        """Datagrams that have waited long enough for a repair, or all once the input has ended."""
        self.expire(now)
        return []

    def status(self) -> dict[str, Any]:
        """The state of the link and its counts. What is not known is None."""
        unknown = "rate tilt_db snr_db peer_snr_db round_trip_ms other_link_id other_kind"
        return {
            "direction": self.settings.direction,
            "connected": self.connected,
            **dict.fromkeys(unknown.split()),
            **{key: value for key, (value, _) in self._strangers.items()},
            "queued": len(self.queue),
            **dataclasses.asdict(self.counts),
        }

    def take_longest_delay(self) -> float | None:
        """In seconds, of the datagrams that this end has finished with since the last call."""
        return None
