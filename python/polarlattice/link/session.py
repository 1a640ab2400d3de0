"""One session: from a node's first call until its peer falls silent."""

import math
from collections import deque

from ..codes.presets import RATES
from . import frames
from .arq import ArqReceiver, ArqSender
from .counts import LinkCounts
from .frames import NOBODY, Frame, MalformedFrame, Report
from .queue import SendQueue
from .rate_control import RateAdvisor
from .settings import LinkSettings

_ACK_DELAY_SECONDS = 0.005  # so that a host's prompt reply can carry the acknowledgement
_POLL_SLACK_SECONDS = 0.015
_STALL_SLACK_SECONDS = 0.05
_TIMED_FRAMES = 256
_RTT_WEIGHT = 1 / 8  # as in TCP
_RATES_DOWN_BY_TRIES = (0, 0, 1, 3, 6, 10, len(RATES))


class Session:
    """It has one peer for life, so no frame of an earlier session can pass for one of its own."""

    def __init__(
        self, name: int, settings: LinkSettings, queue: SendQueue, counts: LinkCounts
    ) -> None:
        self.name, self._settings = name, settings
        self.peer = NOBODY
        self.connected = False  # the peer has named this session
        self.heard_at = math.inf
        self.sender, self.receiver = ArqSender(queue, counts), ArqReceiver()
        self.advisor = RateAdvisor(settings.memory_seconds)
        self.peer_report: Report | None = None
        self.round_trip_seconds: float | None = None
        self.next_number = 0
        self._starts: deque[float] = deque(maxlen=_TIMED_FRAMES)  # of the latest bursts
        self._timed_number = -1
        self._reply_at = math.inf

    def accepts(self, frame: Frame) -> bool:
        return self.peer in (NOBODY, frame.source) and frame.destination in (NOBODY, self.name)

    def take(self, frame: Frame, now: float) -> list[bytes]:
        """The datagrams that an accepted frame lets through. A malformed one changes nothing."""
        acknowledged = frames.unwrap(frame.ack.newest, self.next_number)
        if frame.ack.bitmap and not 0 <= acknowledged < self.next_number:
            raise MalformedFrame("it acknowledges a frame that was never sent")
        floor = frames.unwrap(frame.floor, self.receiver.expected)
        datagrams = self.receiver.take(floor, frame.fragments)

        if not self.connected:
            self._reply_at = now
        elif frame.poll:
            self._reply_at = min(self._reply_at, now + _ACK_DELAY_SECONDS)
        self.peer = frame.source
        self.connected |= frame.destination == self.name
        if self.receiver.note_frame(frames.unwrap(frame.number, self.receiver.newest), now):
            self.heard_at = now
            if frame.ack.bitmap:
                self.peer_report = frame.report
                answered_at = now - frame.ack.delay_seconds
                self.sender.acknowledge(acknowledged, frame.ack.bitmap, answered_at)
                self._time_round_trip(acknowledged, answered_at)
        return datagrams

    def _time_round_trip(self, number: int, answered_at: float) -> None:
        age = self.next_number - number
        if number > self._timed_number and age <= len(self._starts):
            self._timed_number = number
            sample = max(answered_at - self._starts[-age], 0.0)
            mean = sample if self.round_trip_seconds is None else self.round_trip_seconds
            self.round_trip_seconds = mean + _RTT_WEIGHT * (sample - mean)

    @property
    def rate_index(self) -> int:
        """The rate for new data."""
        if (fixed := self._settings.rate_index) is not None:
            return fixed
        return self.peer_report.rate_index if self.peer_report else 0

    @property
    def next_rate_index(self) -> int:
        """Data that is lost again and again goes slower, whatever the reports say."""
        tries = 0 if self._settings.rate else self.sender.next_tries
        down = _RATES_DOWN_BY_TRIES[min(tries, len(_RATES_DOWN_BY_TRIES) - 1)]
        return max(self.rate_index - down, 0)

    @property
    def tilt_db(self) -> float:
        if self._settings.tilt_db is not None:
            return self._settings.tilt_db
        return self.peer_report.tilt_db if self.peer_report else 0.0

    def ready_bytes(self, now: float) -> int:
        """How much data may go now.

        None may while acknowledgements are overdue. Polls then go instead, at the lowest rate,
        which lets reports through after the SNR has dropped in both directions at once.
        """
        oldest, round_trip = self.sender.oldest_sent_at, self.round_trip_seconds or 0.0
        patience = 2 * round_trip + 3 * self._settings.burst_seconds + _STALL_SLACK_SECONDS
        stalled = oldest is not None and now - oldest > patience
        return self.sender.ready_bytes if self.connected and not stalled else 0

    def empty_frame_due(self, quiet_since: float) -> float:
        """When to send a reply, a poll or a keepalive, if no data goes before."""
        pause = self._settings.keepalive_seconds
        if self.sender.oldest_sent_at is not None:
            pause = min(pause, (self.round_trip_seconds or 0.0) + _POLL_SLACK_SECONDS)
        return max(quiet_since, min(self._reply_at, quiet_since + pause))

    def next_frame(self, room: int, start: float) -> Frame:
        """The frame of a burst that begins at `start`, with up to `room` bytes of fragments."""
        fragments = self.sender.fill(self.next_number, room, start)
        frame = Frame(
            link_id=self._settings.link_id,
            source=self.name,
            destination=self.peer,
            number=self.next_number,
            floor=self.sender.floor,
            poll=self.sender.oldest_sent_at is not None,
            ack=self.receiver.ack(start),
            report=self.advisor.report,
            fragments=fragments,
        )
        self.next_number += 1
        self._starts.append(start)
        self._reply_at = math.inf
        return frame
