"""One end of a link, on bytes and a clock that the caller passes in."""

import dataclasses
import math
import random
from collections import deque
from typing import Any, NamedTuple

from ..codes.presets import RATES, presets
from ..codes.shaped import ShapedCode
from ..modem import SEQUENCE_MODULUS, Ofdm, Packet
from ..modem.payload import bytes_in_frames, frame_count
from . import frames
from .arq import SendQueue
from .counts import LinkCounts
from .frames import HEADER, MAX_DATAGRAM_BYTES, NOBODY
from .rate_control import CODE_LENGTH
from .session import Session
from .settings import BURST_CODEWORDS, LinkSettings

# A full burst is made this long before the air is free, so that a busy host leaves no gap.
_LEAD_SECONDS = 0.015
# Pacing is this much slower than the host's clock says, in case the radio's is the slower.
_CLOCK_TOLERANCE = 200e-6
_MIN_QUEUE_BURSTS = 2
_EXTRA_WAIT_SECONDS = 1.0  # beyond the queue's length, before a datagram is stale
_PEER_SEQUENCE_REACH = 256


class Burst(NamedTuple):
    """What to send, and when it is on the air."""

    payload: bytes
    code: ShapedCode
    tilt_db: float
    sequence: int
    start: float


class Node:
    """Datagrams in, bursts out, and the reverse. It is for one caller at a time.

    Times are seconds on any clock that never goes back. Call `next_burst` after each `send` and
    `receive`, and at `due`. `gap_samples` is the air time that the caller adds to each burst.

    >>> node = Node(LinkSettings(sample_rate=1e6))
    >>> node.send(b"It waits for a peer", now=0.0)
    True
    >>> node.next_burst(now=0.0).code.rate, node.connected
    (0.25, False)
    """

    def __init__(self, settings: LinkSettings, gap_samples: int = 0, seed: int | None = None):
        self.settings, self._gap_samples = settings, gap_samples
        self.counts = LinkCounts()
        self._codes = presets(CODE_LENGTH)
        self._random = random.Random(seed)
        self._queue = SendQueue()
        self._names: deque[int] = deque(maxlen=4)  # of its latest sessions
        self._free_at = -math.inf
        self._session = self._new_session()

    def _new_session(self) -> Session:
        self._names.append(self._random.randrange(1, frames.NUMBER_MODULUS))
        return Session(self._names[-1], self.settings, self._queue, self.counts)

    @property
    def connected(self) -> bool:
        return self._session.connected

    def send(self, datagram: bytes, now: float) -> bool:
        """Queue a datagram. False, and counted, if it is too long or the queue is full."""
        if len(datagram) > MAX_DATAGRAM_BYTES:
            self.counts.oversize += 1
            return False
        bursts = max(self.settings.queue_seconds / self.settings.burst_seconds, _MIN_QUEUE_BURSTS)
        if self._queue.air_bytes >= bursts * self._room(self._session.rate_index):
            self.counts.dropped += 1
            return False
        self._queue.append(bytes(datagram), now)
        return True

    def receive(self, packet: Packet, now: float) -> list[bytes]:
        """Take any packet that was heard, good or damaged, and return datagrams to deliver."""
        session = self._session
        if not packet.crc_ok:
            self.counts.damaged += 1
            ahead = (packet.sequence - session.peer - session.receiver.newest) % SEQUENCE_MODULUS
            if session.peer != NOBODY and ahead < _PEER_SEQUENCE_REACH:
                session.advisor.measure(packet, now)
            return []
        try:
            return self._take(frames.unpack(packet.payload), packet, now)
        except frames.ForeignFrame:
            self.counts.foreign += 1
        except frames.UnknownVersion:
            self.counts.unknown_version += 1
        except frames.MalformedFrame:
            self.counts.malformed += 1
        return []

    def _take(self, frame: frames.Frame, packet: Packet, now: float) -> list[bytes]:
        session, was_connected = self._session, self.connected
        if frame.source in self._names:
            self.counts.own += 1
            return []
        if frame.link_id != self.settings.link_id or not session.accepts(frame):
            self.counts.foreign += 1
            return []
        datagrams = session.take(frame, now)
        session.advisor.measure(packet, now)
        self.counts.sessions += self.connected and not was_connected
        self.counts.delivered += len(datagrams)
        self.counts.delivered_bytes += sum(map(len, datagrams))
        return datagrams

    def _room(self, rate_index: int) -> int:
        return bytes_in_frames(self._codes[rate_index], BURST_CODEWORDS) - HEADER.size

    def due(self, now: float) -> float:
        """When `next_burst` will have a burst, if nothing is sent or received before then."""
        session = self._session
        if not (ready := session.ready_bytes(now)):
            return session.empty_frame_due(self._free_at)
        # A burst with room to spare waits for the air, and takes what else comes meanwhile.
        full = ready >= self._room(session.next_rate_index)
        return self._free_at - (_LEAD_SECONDS if full else 0.0)

    def next_burst(self, now: float) -> Burst | None:
        """The burst that is due, if any. Bursts come no faster than the air takes them."""
        self._expire(now)
        if now < self.due(now):
            return None
        session, start = self._session, max(now, self._free_at)
        has_data = session.ready_bytes(now) > 0
        rate_index = session.next_rate_index if has_data else 0
        frame = session.next_frame(self._room(rate_index) if has_data else 0, start)
        payload, code = frames.pack(frame), self._codes[rate_index]
        if self.settings.rate is None:  # the lowest rate that takes no more air time
            count = frame_count(code, len(payload))
            code = next(low for low in self._codes if frame_count(low, len(payload)) == count)
        samples = self.settings.waveform.burst_samples(code, len(payload)) + self._gap_samples
        self._free_at = start + samples / self.settings.sample_rate * (1 + _CLOCK_TOLERANCE)
        # From this the peer can tell which damaged bursts are ours.
        sequence = (session.name + frame.number) % SEQUENCE_MODULUS
        return Burst(payload, code, session.tilt_db, sequence, start)

    def _expire(self, now: float) -> None:
        settings = self.settings
        if now - self._session.heard_at > settings.timeout_seconds:
            self._session.sender.abandon()
            self._session = self._new_session()
        wait = max(_EXTRA_WAIT_SECONDS, 2 * settings.keepalive_seconds) + settings.queue_seconds
        self.counts.dropped += self._queue.drop_older_than(now - wait)

    def status(self) -> dict[str, Any]:
        """The state of the link and its counts. What is not known yet is None."""
        session, report = self._session, self._session.peer_report
        round_trip = session.round_trip_seconds
        return {
            "connected": session.connected,
            "rate": RATES[session.rate_index],
            "tilt_db": session.tilt_db if isinstance(self.settings.waveform, Ofdm) else None,
            "snr_db": None if session.peer == NOBODY else round(session.advisor.report.snr_db, 1),
            "peer_snr_db": report.snr_db if report else None,
            "round_trip_ms": None if round_trip is None else round(1e3 * round_trip, 1),
            "queued": len(self._queue),
            **dataclasses.asdict(self.counts),
        }
