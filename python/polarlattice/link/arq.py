"""Selective-repeat ARQ for one session, with bounded tries and delivery in order.

As in QUIC (RFC 9000), frames are acknowledged, and a frame's number is never used again. Lost data
goes out in a new frame, cut to fit whatever rate then holds. A frame counts as lost only when a
later one is acknowledged, so neither an outage nor a busy host uses up tries.
"""

import dataclasses
from collections import deque
from typing import NamedTuple

from .counts import LinkCounts
from .frames import ACK_BITS, FRAGMENT_HEADER, WINDOW_DATAGRAMS, Ack, Fragment, MalformedFrame

MAX_TRIES = 8
MAX_FRAMES_IN_FLIGHT = 24  # with a few polls after them, they still fit one acknowledgement


class SendQueue:
    """Datagrams that have no number yet. It outlasts sessions."""

    def __init__(self) -> None:
        self._entries: deque[tuple[float, bytes]] = deque()
        self.air_bytes = 0  # with a fragment's header for each

    def __len__(self) -> int:
        return len(self._entries)

    def append(self, datagram: bytes, now: float) -> None:
        self._entries.append((now, datagram))
        self.air_bytes += FRAGMENT_HEADER.size + len(datagram)

    def pop(self) -> bytes:
        _, datagram = self._entries.popleft()
        self.air_bytes -= FRAGMENT_HEADER.size + len(datagram)
        return datagram

    def drop_older_than(self, time: float) -> int:
        before = len(self)
        while self._entries and self._entries[0][0] < time:
            self.pop()
        return before - len(self)


@dataclasses.dataclass
class _Outgoing:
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
        self._next_number = 0
        self.floor = 0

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
        while (room := room - FRAGMENT_HEADER.size) > 0 and (piece := self._next_piece()):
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

    def _next_piece(self) -> _Piece | None:
        if self._waiting:
            return self._waiting.popleft()
        if not (self._queue and self._window_is_open):
            return None
        number, data = self._next_number, self._queue.pop()
        self._open[number] = _Outgoing(data)
        self._next_number += 1
        return _Piece(number, 0, len(data), 0)

    def acknowledge(self, newest: int, bitmap: int) -> None:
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
        while self.floor < self._next_number and self.floor not in self._open:
            self.floor += 1

    def _close(self, piece: _Piece) -> None:
        if datagram := self._open.get(piece.number):
            datagram.open_pieces -= 1
            if not datagram.open_pieces:
                del self._open[piece.number]
                self._counts.acknowledged += 1
                self._counts.acknowledged_bytes += len(datagram.data)

    def abandon(self) -> None:
        """End the session. The next one must not repeat these, as they may have arrived."""
        self._counts.abandoned += len(self._open)


class _Incoming:
    def __init__(self, size: int) -> None:
        self.data = bytearray(size)
        self.missing = (1 << size) - 1  # a bit for each byte, as fragments may overlap

    def add(self, offset: int, data: bytes) -> None:
        self.data[offset : offset + len(data)] = data
        self.missing &= ~(((1 << len(data)) - 1) << offset)


class ArqReceiver:
    def __init__(self) -> None:
        self._held: dict[int, _Incoming] = {}
        self._bitmap = 0
        self._newest_at = 0.0
        self.newest = 0  # frame number
        self.expected = 0  # datagram number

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

    def take(self, floor: int, fragments: tuple[Fragment, ...]) -> list[bytes]:
        """The datagrams that a frame lets through. A malformed frame changes nothing."""
        sizes: dict[int, int] = {}
        for place, size, _, _ in fragments:
            held = self._held.get(floor + place)
            if sizes.setdefault(place, len(held.data) if held else size) != size:
                raise MalformedFrame("two fragments disagree on their datagram's size")
        for place, size, offset, data in fragments:
            if (number := floor + place) >= self.expected:
                if number not in self._held:
                    self._held[number] = _Incoming(size)
                self._held[number].add(offset, data)

        datagrams = []
        if floor > self.expected:  # the sender gave some up
            passed = [self._held.pop(number) for number in sorted(self._held) if number < floor]
            datagrams = [bytes(incoming.data) for incoming in passed if not incoming.missing]
            self.expected = floor
        while (held := self._held.get(self.expected)) and not held.missing:
            datagrams.append(bytes(self._held.pop(self.expected).data))
            self.expected += 1
        return datagrams
