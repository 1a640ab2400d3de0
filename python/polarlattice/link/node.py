"""One end of a two-way link."""

import random
from collections import deque
from typing import Any

from ..codes.presets import RATES
from ..codes.shaped import ShapedCode
from ..modem import SEQUENCE_MODULUS, Packet
from ..modem.payload import frame_count
from . import frames
from .end import End
from .frames import NOBODY
from .session import Session
from .settings import LinkSettings

_PEER_SEQUENCE_REACH = 256


class Node(End):
    """It finds a peer, and carries datagrams both ways with ARQ at the rate that the peer asks for.

    >>> node = Node(LinkSettings(sample_rate=1e6))
    >>> node.send(b"It waits for a peer", now=0.0)
    True
    >>> node.next_burst(now=0.0).code.rate, node.connected
    (0.25, False)
    """

    magic, overhead_bytes = frames.MAGIC, frames.HEADER.size

    def __init__(self, settings: LinkSettings, gap_samples: int = 0, seed: int | None = None):
        super().__init__(settings, gap_samples)
        self._random = random.Random(seed)
        self._names: deque[int] = deque(maxlen=4)  # of its latest sessions
        self._begin_session()

    def _begin_session(self) -> None:
        self._names.append(self._random.randrange(1, frames.NUMBER_MODULUS))
        self._session = Session(self._names[-1], self.settings, self.queue, self.counts)
        self.queue.room = self._rooms[self._session.rate_index]

    @property
    def connected(self) -> bool:
        return self._session.connected

    @property
    def working_code(self) -> ShapedCode:
        return self._codes[self._session.rate_index]

    @property
    def has_sent_all(self) -> bool:
        return not self.queue and self._session.sender.is_idle

    def _note_damaged(self, packet: Packet, now: float) -> None:
        session = self._session
        ahead = (packet.sequence - session.peer - session.receiver.newest) % SEQUENCE_MODULUS
        if session.peer != NOBODY and ahead < _PEER_SEQUENCE_REACH:
            session.advisor.measure(packet, now)

    def _take(self, packet: Packet, now: float) -> list[bytes]:
        frame, session, was_connected = frames.unpack(packet.payload), self._session, self.connected
        if frame.source in self._names:
            self.counts.own += 1
            return []
        self._check_link_id(frame.link_id, now)
        if not session.accepts(frame):
            raise frames.ForeignFrame("it is of another session")
        datagrams = session.take(frame, now)
        session.advisor.measure(packet, now)
        self.queue.room = self._rooms[session.rate_index]
        self.counts.sessions += self.connected and not was_connected
        return datagrams

    def due(self, now: float) -> float:
        session = self._session
        if not (ready := session.ready_bytes(now)):
            return session.empty_frame_due(self._free_at)
        return self._data_due(full=ready >= self._rooms[session.next_rate_index])

    def _next_frame(self, now: float, start: float) -> tuple[bytes, ShapedCode, float, int]:
        session = self._session
        has_data = session.ready_bytes(now) > 0
        rate_index = session.next_rate_index if has_data else 0
        frame = session.next_frame(self._rooms[rate_index] if has_data else 0, start)
        payload, code = frames.pack(frame), self._codes[rate_index]
        if self.settings.rate is None:  # the lowest rate that takes no more air time
            count = frame_count(code, len(payload))
            code = next(low for low in self._codes if frame_count(low, len(payload)) == count)
        # From the sequence number the peer can tell which damaged bursts are ours.
        return payload, code, session.tilt_db, session.name + frame.number

    def expire(self, now: float) -> None:
        if now - self._session.heard_at > self.settings.timeout_seconds:
            self._session.sender.abandon(now)
            self._begin_session()
        self._session.sender.abandon(now, older_than=self.settings.max_age_seconds)
        super().expire(now)

    def take_longest_delay(self) -> float | None:
        sender = self._session.sender
        delay, sender.longest_delay = sender.longest_delay, None
        return delay

    def status(self) -> dict[str, Any]:
        session, report = self._session, self._session.peer_report
        round_trip = session.round_trip_seconds
        return super().status() | {
            "rate": RATES[session.rate_index],
            "tilt_db": session.tilt_db if self.settings.has_tilt else None,
            "snr_db": None if session.peer == NOBODY else round(session.advisor.report.snr_db, 1),
            "peer_snr_db": report.snr_db if report else None,
            "round_trip_ms": None if round_trip is None else round(1e3 * round_trip, 1),
        }
