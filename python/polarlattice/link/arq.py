"""Selective-repeat ARQ for one session, with bounded tries and age, and delivery in order.

As in QUIC (RFC 9000), frames are acknowledged, and a frame's number is never used again. Lost data
goes out in a new frame, cut to fit whatever rate then holds. A frame counts as lost only when a
later one is acknowledged, so neither an outage nor a busy host uses up tries.
"""

import dataclasses
import math
from collections import deque
from typing import NamedTuple

from .counts import LinkCounts
from .frames import ACK_BITS, FRAGMENT_HEADER, WINDOW_DATAGRAMS, Ack, Fragment
from .queue import SendQueue
from .reassembly import Reassembler

MAX_TRIES = 8
MAX_FRAMES_IN_FLIGHT = 24  # with a few polls after them, they still fit one acknowledgement


@dataclasses.dataclass
class _Outgoing:
    entered: float
    data: bytes
    open_pieces: int = 1  # waiting or in flight


class _Piece(NamedTuple):
    number: int  # of its datagram
    start: int
    end: int
    tries: int


class ArqSender:
    def __init__(self, queue: SendQueue, counts: LinkCounts) -> None:
        self._queue, self._counts = queue, counts
        self._open: dict[int, _Outgoing] = {}
        self._waiting: deque[_Piece] = deque()  # oldest datagram first
        self._in_flight: dict[int, tuple[float, list[_Piece]]] = {}  # by frame number
        self._from_floor: deque[_Outgoing] = deque()  # open or not
        self._next_number = 0
        self.floor = 0
        self.longest_delay: float | None = None  # until acknowledged, with all before it

    @property
    def is_idle(self) -> bool:
        return not self._open

    @property
    def oldest_sent_at(self) -> float | None:
        """When the oldest frame in flight went out."""
        return next((time for time, _ in self._in_flight.values()), None)

    @property
    def next_tries(self) -> int:
        """How often the next piece has been lost."""
        return self._waiting[0].tries if self._waiting else 0

    @property
    def ready_bytes(self) -> int:
        """How much the windows allow to be sent now."""
        if len(self._in_flight) >= MAX_FRAMES_IN_FLIGHT:
            return 0
        waiting = sum(FRAGMENT_HEADER.size + piece.end - piece.start for piece in self._waiting)
        return waiting + (self._queue.air_bytes if self._window_is_open else 0)

    @property
    def _window_is_open(self) -> bool:
        return self._next_number - self.floor < WINDOW_DATAGRAMS

    def fill(self, frame_number: int, room: int, now: float) -> tuple[Fragment, ...]:
        """Up to `room` bytes of fragments for a frame: lost data first, then new."""
        pieces, fragments = [], []
        while (room := room - FRAGMENT_HEADER.size) > 0 and (piece := self._next_piece(now)):
            datagram = self._open[piece.number]
            if piece.end - piece.start > room:
                self._waiting.appendleft(piece._replace(start=piece.start + room))
                piece = piece._replace(end=piece.start + room)
                datagram.open_pieces += 1
            data = datagram.data[piece.start : piece.end]
            pieces.append(piece)
            place = piece.number - self.floor
            fragments.append(Fragment(place, len(datagram.data), piece.start, data))
            room -= len(data)
        if pieces:
            self._in_flight[frame_number] = now, pieces
            self._counts.frames += 1
        return tuple(fragments)

    def _next_piece(self, now: float) -> _Piece | None:
        if self._waiting:
            return self._waiting.popleft()
        if not (self._queue and self._window_is_open):
            return None
        number, datagram = self._next_number, _Outgoing(*self._queue.pop(now))
        self._from_floor.append(datagram)
        self._open[number] = datagram
        self._next_number += 1
        return _Piece(number, 0, len(datagram.data), 0)

    def acknowledge(self, newest: int, bitmap: int, now: float) -> None:
        """Settle every frame up to `newest`, as arrived or as lost."""
        lost: list[_Piece] = []
        for number in [number for number in self._in_flight if number <= newest]:
            _, pieces = self._in_flight.pop(number)
            if bitmap >> (newest - number) & 1:
                for piece in pieces:
                    self._close(piece)
            else:
                self._counts.retries += 1
                lost += (piece._replace(tries=piece.tries + 1) for piece in pieces)
        for piece in lost:
            if piece.tries >= MAX_TRIES and piece.number in self._open:
                del self._open[piece.number]
                self._counts.abandoned += 1
        if lost:
            pieces = sorted([*lost, *self._waiting])
            self._waiting = deque(piece for piece in pieces if piece.number in self._open)
        self._raise_floor(now)

    def _raise_floor(self, now: float) -> None:
        while self._from_floor and self.floor not in self._open:
            if not (datagram := self._from_floor.popleft()).open_pieces:
                self.longest_delay = max(self.longest_delay or 0.0, now - datagram.entered)
            self.floor += 1

    def _close(self, piece: _Piece) -> None:
        if datagram := self._open.get(piece.number):
            datagram.open_pieces -= 1
            if not datagram.open_pieces:
                del self._open[piece.number]
                self._counts.acknowledged += 1
                self._counts.acknowledged_bytes += len(datagram.data)

    def abandon(self, now: float, older_than: float = -math.inf) -> None:
        """Give up those of over this age. None may be sent again, as it may have arrived."""
        while self._from_floor and now - self._from_floor[0].entered > older_than:
            del self._open[self.floor]
            self._counts.abandoned += 1
            self._raise_floor(now)
        while self._waiting and self._waiting[0].number < self.floor:
            self._waiting.popleft()


class ArqReceiver(Reassembler):
    """It also remembers which frames have arrived."""

    def __init__(self) -> None:
        super().__init__()
        self._bitmap = 0
        self._newest_at = 0.0
        self.newest = 0  # frame number

    def note_frame(self, number: int, now: float) -> bool:
        """Mark a frame as arrived, and say whether it is the newest so far."""
        ahead = number - self.newest
        if ahead > 0 or not self._bitmap:
            shifted = self._bitmap << ahead if 0 < ahead < ACK_BITS else 0
            self._bitmap = shifted % (1 << ACK_BITS) | 1
            self.newest, self._newest_at = number, now
            return True
        if -ahead < ACK_BITS:
            self._bitmap |= 1 << -ahead
        return False

    def ack(self, now: float) -> Ack:
        delay = max(now - self._newest_at, 0.0) if self._bitmap else 0.0
        return Ack(self.newest, self._bitmap, delay)
