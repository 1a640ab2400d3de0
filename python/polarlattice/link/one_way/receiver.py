"""A receiving end of a one-way link."""

import math
from typing import Any

from ...modem import Packet
from ..counts import LinkCounts
from ..end import End
from ..frames import ONE_WAY_MAGIC, MalformedFrame, unwrap
from ..reassembly import Reassembler
from ..settings import LinkSettings
from . import frames
from .sender import BLOCK_SECONDS

_SLACK_SECONDS = 0.2  # a radio hands over its samples in pieces of up to about this length
_TAKEOVER_FRAMES = 16
_REMEMBERED_SOURCES = 8
_SNR_WEIGHT = 1 / 8


class _Stream:
    """The frames of one source. Shares behind a gap wait until it is repaired, or cannot be."""

    def __init__(self, block: int, counts: LinkCounts) -> None:
        self._block, self._counts = block, counts
        self._shares: dict[int, bytes] = {}  # of that block, by their positions
        self._data: list[int] = []  # the positions of those that are data
        self._next = 0  # position
        self._reassembler: Reassembler | None = None

    def take(self, frame: frames.Frame) -> list[bytes]:
        block, datagrams = unwrap(frame.block, self._block), []
        if block > self._block:
            datagrams, self._block = self.end_block(), block
        if block < self._block or frame.position in self._shares:
            return datagrams
        self._shares[frame.position] = frame.share
        if frame.data_shares:
            return datagrams + self._take_parity(frame.data_shares, frame.parity_shares)
        self._data.append(frame.position)
        if not frame.parity_shares:
            return datagrams + self.end_block()
        while self._next in self._data:
            datagrams += self._unpack(self._next)
        return datagrams

    def _take_parity(self, data: int, parity: int) -> list[bytes]:
        if self._next < data <= len(self._shares):
            try:
                shares = frames.repaired(self._shares, data, parity)
            except MalformedFrame:
                self._counts.malformed += 1
            else:
                self._counts.repaired += sum(at not in self._data for at in range(self._next, data))
                self._shares, self._data = dict(enumerate(shares)), list(range(data))
            return self.end_block()
        to_come = data + parity - 1 - max(self._shares)
        return self.end_block() if len(self._shares) + to_come < data else []

    def end_block(self) -> list[bytes]:
        """Wait no longer for the block's gaps. Its parity is then of no use."""
        datagrams = self.pass_gaps()
        self._block, self._shares, self._data, self._next = self._block + 1, {}, [], 0
        return datagrams

    def pass_gaps(self) -> list[bytes]:
        waiting = [at for at in sorted(self._data) if at >= self._next]
        return [datagram for at in waiting for datagram in self._unpack(at)]

    def _unpack(self, position: int) -> list[bytes]:
        self._next = position + 1
        try:
            first, fragments = frames.unpack_share(self._shares[position])
            if self._reassembler is None:  # what was sent before this end joined is no loss
                self._reassembler = Reassembler(first + any(f.offset for f in fragments[:1]))
            before = self._reassembler.expected
            datagrams = self._reassembler.take(unwrap(first, before), fragments)
        except MalformedFrame:
            self._counts.malformed += 1
            return []
        self._counts.lost += self._reassembler.expected - before - len(datagrams)
        return datagrams


class OneWayReceiver(End):
    """It joins a stream at any time, and delivers its datagrams whole, once and in order.

    It follows one sender. Another's frames are kept aside, and count only if the first has fallen
    silent: so a restart loses nothing, and a stray sender does not take the link over.
    """

    magic, overhead_bytes = ONE_WAY_MAGIC, 0

    def __init__(self, settings: LinkSettings) -> None:
        super().__init__(settings)
        self._patience = BLOCK_SECONDS + _SLACK_SECONDS + 4 * settings.burst_seconds
        self._streams: dict[int, _Stream] = {}  # by source; the last is followed
        self._aside: list[frames.Frame] = []
        self._heard_at, self._connected = -math.inf, False
        self._rate: float | None = None
        self._snr_db: float | None = None

    @property
    def connected(self) -> bool:
        return self._connected

    def _note_damaged(self, packet: Packet, now: float) -> None:
        self._measure(packet)

    def _measure(self, packet: Packet) -> None:
        if math.isfinite(snr_db := float(packet.snr_db)):
            mean = snr_db if self._snr_db is None else self._snr_db
            self._rate, self._snr_db = packet.code.rate, mean + _SNR_WEIGHT * (snr_db - mean)

    def _take(self, packet: Packet, now: float) -> list[bytes]:
        frame = frames.unpack(packet.payload)
        self._check_link_id(frame.link_id, now)
        if frame.source == next(reversed(self._streams), None):
            self.counts.foreign += len(self._aside)
            self._aside.clear()
            self._note_heard(now)
            self._measure(packet)
            return self._streams[frame.source].take(frame)
        self._aside.append(frame)
        if now - self._heard_at < self._patience and len(self._aside) < _TAKEOVER_FRAMES:
            return []
        self._measure(packet)
        return self._follow_newcomer(now)

    def _note_heard(self, now: float) -> None:
        self.counts.sessions += not self._connected
        self._heard_at, self._connected = now, True

    def _follow_newcomer(self, now: float) -> list[bytes]:
        datagrams, source = self._pass_gaps(), self._aside[-1].source
        its_own = [frame for frame in self._aside if frame.source == source]
        self.counts.foreign += len(self._aside) - len(its_own)
        self._aside.clear()
        stream = self._streams.pop(source, None) or _Stream(its_own[0].block, self.counts)
        self._streams = dict([*self._streams.items(), (source, stream)][-_REMEMBERED_SOURCES:])
        self._connected = False
        self._note_heard(now)
        return datagrams + [datagram for frame in its_own for datagram in stream.take(frame)]

    def _pass_gaps(self) -> list[bytes]:
        return next(reversed(self._streams.values())).pass_gaps() if self._streams else []

    def expire(self, now: float) -> None:
        super().expire(now)
        self._connected &= now - self._heard_at < self.settings.timeout_seconds

    def release(self, now: float, ended: bool = False) -> list[bytes]:
        self.expire(now)
        datagrams = []
        if self._aside and (ended or now - self._heard_at > self._patience):
            datagrams += self._follow_newcomer(now)
        if ended or now - self._heard_at > self._patience:
            datagrams += self._pass_gaps()
        return self._delivered(datagrams)

    def status(self) -> dict[str, Any]:
        snr_db = None if self._snr_db is None else round(self._snr_db, 1)
        return super().status() | {"rate": self._rate, "snr_db": snr_db}
