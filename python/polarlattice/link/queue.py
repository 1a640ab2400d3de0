"""The datagrams that wait for the air: a burst of them is absorbed, and a standing queue is not.

It follows CoDel (RFC 8289). A queue stands once every datagram has waited longer than a target for
a whole interval. Datagrams are then dropped, more and more often, until one gets through promptly.
Two things differ. The drop falls on a datagram as it arrives, so that its sender can be told. And a
standing queue is also cut to `queue_seconds`, since UDP need not slow down for a drop.
"""

import math
from collections import deque

from .frames import FRAGMENT_HEADER
from .settings import BOTH, LinkSettings

_MIN_BURSTS = 2
# Both in units of the queue's length. The interval outlasts a key frame that comes each second
# in a stream that takes half of the air.
_TARGET, _INTERVAL = 0.25, 5.0


class SendQueue:
    """`room` is the bytes of fragments that a burst carries at the present rate."""

    def __init__(self, settings: LinkSettings, room: int) -> None:
        self.room = room
        self.air_bytes = 0  # with a fragment's header for each
        seconds = max(settings.queue_seconds, _MIN_BURSTS * settings.burst_seconds)
        self._bursts = seconds / settings.burst_seconds
        self._interval = _INTERVAL * seconds
        # With no way back, no source slows down: a drop would only spoil the stream.
        two_way = settings.direction == BOTH
        self._target = max(_TARGET * seconds, settings.burst_seconds) if two_way else math.inf
        self._never_drops = settings.backpressure
        self._entries: deque[tuple[float, bytes]] = deque()
        self._stands_at = self._drop_at = self._popped_at = math.inf
        self._drops = 0

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def is_long(self) -> bool:
        """Whether a source that can wait should do so."""
        return self.air_bytes >= self._bursts * self.room

    def offer(self, datagram: bytes, now: float) -> bool:
        """Take the datagram, or say that it is dropped."""
        if not self._entries and now - self._popped_at > self._target:
            self._stands_at = math.inf
        if not self._never_drops and self._refuses(len(datagram), now):
            return False
        self._entries.append((now, datagram))
        self.air_bytes += FRAGMENT_HEADER.size + len(datagram)
        return True

    def _refuses(self, size: int, now: float) -> bool:
        # A ping or an acknowledgement among longer datagrams is not what fills the queue.
        is_short = 2 * (FRAGMENT_HEADER.size + size) * len(self) < self.air_bytes
        if now < self._stands_at or is_short:
            return self.air_bytes >= (1 + _INTERVAL) * self._bursts * self.room
        if self.is_long:
            return True
        if now < self._drop_at:
            return False
        self._drops += 1
        self._drop_at = now + self._interval / math.sqrt(self._drops)
        return True

    def pop(self, now: float) -> tuple[float, bytes]:
        """The oldest datagram, and when it came."""
        entered, datagram = self._entries.popleft()
        self.air_bytes -= FRAGMENT_HEADER.size + len(datagram)
        self._popped_at = now
        if now - entered < self._target:
            self._stands_at = math.inf
        elif self._stands_at == math.inf:
            self._stands_at = self._drop_at = now + self._interval
            self._drops = 0
        return entered, datagram

    def drop_older_than(self, seconds: float, now: float) -> int:
        before = len(self)
        while self._entries and now - self._entries[0][0] > seconds:
            self.pop(now)
        return before - len(self)
