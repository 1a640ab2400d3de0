"""The sending end of a one-way link."""

import math
import random
from collections import deque
from typing import Any

from ...codes.shaped import ShapedCode
from ...modem import Ofdm
from ..end import End
from ..frames import FRAGMENT_HEADER, NUMBER_MODULUS, WINDOW_DATAGRAMS, Fragment
from ..settings import Fec, LinkSettings
from . import frames

BLOCK_SECONDS = 0.2  # a block this old is closed, unless more data is waiting


class OneWaySender(End):
    """It sends each datagram once, in blocks of bursts that end with the erasure code's parity.

    While idle it sends empty blocks, from which a receiver learns of the latest losses.
    """

    overhead_bytes = frames.HEADER.size + frames.SHARE_HEADER.size

    def __init__(self, settings: LinkSettings, gap_samples: int = 0, seed: int | None = None):
        super().__init__(settings, gap_samples)
        self._tilt_db = Ofdm().tilt_db if settings.tilt_db is None else settings.tilt_db
        self._fec = Fec.parse(settings.fec) if settings.fec else Fec(1, 1)
        if settings.fec:
            frames.erasure_library()  # if it is missing, say so before anything is sent
        self._source = random.Random(seed).randrange(1, NUMBER_MODULUS)
        self._block = self._bursts = 0
        self._shares: list[bytes] = []  # of the open block
        self._parity: deque[frames.Frame] = deque()  # of the closed one
        self._close_at = math.inf
        self._number = 0  # of the datagram that is under way, or of the next
        self._datagram: bytes | None = None
        self._offset = 0
        self._latest_was_empty = True
        self._longest_delay: float | None = None

    @property
    def connected(self) -> bool:
        return True

    @property
    def has_sent_all(self) -> bool:
        return not self._ready_bytes and self._latest_was_empty

    @property
    def _ready_bytes(self) -> int:
        rest = 0 if self._datagram is None else len(self._datagram) - self._offset
        return rest + self.queue.air_bytes

    def due(self, now: float) -> float:
        if self._parity or self._ready_bytes:
            return self._data_due(full=bool(self._parity) or self._ready_bytes >= self.queue.room)
        if self._shares:
            return max(self._close_at, self._free_at)
        return self._free_at + self.settings.keepalive_seconds

    def _next_frame(self, now: float, start: float) -> tuple[bytes, ShapedCode, float, int]:
        if self._shares and not self._ready_bytes:
            self._close_block()
        self._latest_was_empty = not (self._parity or self._ready_bytes)
        if self._parity:
            frame = self._parity.popleft()
        elif self._ready_bytes:
            frame = self._data_frame(start)
        else:
            frame = self._frame(0, 0, 0, frames.pack_share(self._number, ()))
            self._block += 1
        self._bursts += 1
        return frames.pack(frame), self.working_code, self._tilt_db, self._source + self._bursts

    def _frame(self, position: int, data: int, parity: int, share: bytes) -> frames.Frame:
        link_id = self.settings.link_id
        return frames.Frame(link_id, self._source, self._block, position, data, parity, share)

    def _data_frame(self, start: float) -> frames.Frame:
        first = self._number
        share = frames.pack_share(first, self._fill(start))
        frame = self._frame(len(self._shares), 0, self._fec.total - self._fec.data, share)
        if not self._shares:
            self._close_at = start + BLOCK_SECONDS
        self._shares.append(share)
        self.counts.frames += 1
        if len(self._shares) == self._fec.data:
            self._close_block()
        return frame

    def _close_block(self) -> None:
        data, count = len(self._shares), self._fec.total - self._fec.data
        shares = frames.parity_of(self._shares, count) if count else []
        self._parity += (self._frame(at, data, count, s) for at, s in enumerate(shares, data))
        self._shares, self._block = [], self._block + 1

    def _fill(self, start: float) -> tuple[Fragment, ...]:
        fragments: list[Fragment] = []
        room = self.queue.room
        while (room := room - FRAGMENT_HEADER.size) > 0 and len(fragments) < WINDOW_DATAGRAMS:
            if self._datagram is None:
                if not self.queue:
                    break
                entered, self._datagram = self.queue.pop(start)
                self._longest_delay = max(self._longest_delay or 0.0, start - entered)
            size, data = len(self._datagram), self._datagram[self._offset : self._offset + room]
            fragments.append(Fragment(len(fragments), size, self._offset, data))
            room, self._offset = room - len(data), self._offset + len(data)
            if self._offset == size:
                self._datagram, self._offset, self._number = None, 0, self._number + 1
                self.counts.sent += 1
                self.counts.sent_bytes += size
        return tuple(fragments)

    def take_longest_delay(self) -> float | None:
        delay, self._longest_delay = self._longest_delay, None
        return delay

    def status(self) -> dict[str, Any]:
        tilt_db = self._tilt_db if self.settings.has_tilt else None
        return super().status() | {"rate": self.working_code.rate, "tilt_db": tilt_db}
