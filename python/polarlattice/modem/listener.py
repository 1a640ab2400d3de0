"""A stream to packets, of any of several waveforms: the one listener of commands and blocks."""

import bisect
import dataclasses
import functools
import math
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..codes.shaped import ShapedCode
from .band import WHOLE_STREAM, Band, DownConverter
from .ofdm.waveform import Ofdm
from .packet import Counts, Packet
from .receiver import Receiver
from .waveform import Waveform

_MOST_HELD_SAMPLES = 1 << 22  # for the other waveforms, while the first decodes them
_PAUSE_SECONDS = 0.1
_SHORTEST_BURST_SAMPLES = 256  # under that of any waveform, and over a radio's guards
_MARGIN_SAMPLES = 64  # for the error in a burst's start, and for its neighbours' filters

Span = tuple[int, int]  # its first sample, and the one after its last


class _Branch:
    """The receiver of one waveform, behind its converter. It may be spared parts of the stream."""

    def __init__(self, receiver: Receiver, band: Band) -> None:
        self.receiver, waveform = receiver, receiver.waveform
        self._converter = (
            DownConverter(band, waveform, receiver.antennas) if band.converts else None
        )
        self._ratio = float(band.ratio(waveform))
        self._burst_samples = functools.lru_cache(64)(waveform.burst_samples)
        self._given = 0
        # From each of these counts of samples given, the stream's own count is so far ahead.
        self._cuts, self._shifts = [-math.inf], [0]

    def feed(
        self, samples: np.ndarray, first: int, spared: Sequence[Span] = (), more: bool = False
    ) -> list[Packet]:
        """`first` is the stream's number for the first of `samples`."""
        del self._cuts[1:-4], self._shifts[1:-4]  # no burst outlasts a cut
        parts, start, end = [], first, first + samples.shape[-1]
        for low, high in (*spared, (end, end)):
            if (low := min(low, end)) > start:
                parts.append(samples[..., start - first : low - first])
                if start - self._given != self._shifts[-1]:
                    self._cuts.append(self._given)
                    self._shifts.append(start - self._given)
                self._given += low - start
            start = max(start, high)
        if spared and not parts:
            return []
        if parts:
            samples = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
        if self._converter and parts:
            samples = self._converter.feed(samples)
        return self._in_stream_time(self.receiver.feed(samples, damaged=True, more=more))

    def pause(self) -> list[Packet]:
        return self._in_stream_time(self.receiver.flush())

    def end(self) -> list[Packet]:
        packets = []
        if self._converter and self._given:
            self._given += self._converter.flush_samples
            packets = self.receiver.feed(self._converter.flush(), damaged=True)
        return self._in_stream_time(packets + self.receiver.flush(damaged=True))

    def spans(self, packets: Iterable[Packet]) -> list[Span]:
        """Where these packets' good bursts leave no room for one of another waveform."""
        runs: list[list[float]] = []
        for packet in packets:
            if packet.crc_ok:
                length = self._burst_samples(packet.code, len(packet.payload))
                start, end = packet.start_sample, packet.start_sample + length * self._ratio
                if runs and start - runs[-1][1] < _SHORTEST_BURST_SAMPLES:
                    runs[-1][1] = end
                else:
                    runs.append([start, end])
        margin = _MARGIN_SAMPLES * self._ratio
        return [(int(start + margin), int(end - margin)) for start, end in runs]

    def _in_stream_time(self, packets: list[Packet]) -> list[Packet]:
        if self._ratio == 1 and len(self._cuts) == 1:
            return packets
        return [dataclasses.replace(each, start_sample=self._start(each)) for each in packets]

    def _start(self, packet: Packet) -> int:
        given = round(int(packet.start_sample) * self._ratio)
        return given + self._shifts[bisect.bisect_right(self._cuts, given) - 1]


class Listener:
    """Every burst whose header is read, good or damaged, of any of `waveforms` that fit `band`.

    The waveform that was heard last is tried first, and the others search only what its good
    bursts leave. The other arguments are the `Receiver`'s.

    >>> [burst] = pl.modem.sender.Sender(Ofdm()).bursts([b"Hello"], pl.preset(256, 2))
    >>> listener = Listener([pl.modem.SingleCarrier(), Ofdm()])
    >>> [(packet.waveform, packet.payload) for packet in listener.feed(burst) + listener.end()]
    [('ofdm', b'Hello')]
    """

    def __init__(
        self,
        waveforms: Sequence[Waveform],
        band: Band = WHOLE_STREAM,
        codes: Iterable[ShapedCode] = (),
        live: bool = False,
        antennas: int = 1,
        threads: int = 1,
    ) -> None:
        self.band, self.antennas = band, antennas
        self.waveforms = _usable(waveforms, band, antennas)
        self.samples = 0  # fed so far, to each antenna
        codes = [codes] if isinstance(codes, ShapedCode) else list(codes)
        self._branches = [
            _Branch(Receiver(2, codes, threads, waveform, live, antennas), band)
            for waveform in self.waveforms
        ]
        self._held: deque[tuple[int, np.ndarray]] = deque()  # each with its first sample's number
        self._spared: list[Span] = []
        self._is_behind = False  # packets are still to come out
        self._fed_at: float | None = None

    @property
    def counts(self) -> Counts:
        """The sum over the waveforms heard: to one receiver, the other's bursts are only noise."""
        rows = [vars(branch.receiver.counts) for branch in self._branches]
        heard = [row for row in rows if sum(row.values()) > row["bad_header"]]
        return Counts(*map(sum, zip(*(row.values() for row in heard or rows), strict=True)))

    @property
    def skipped_frames(self) -> int:
        """Failed codewords that a live stream left no time to try harder on."""
        return sum(branch.receiver.skipped_frames for branch in self._branches)

    @property
    def edges(self) -> tuple[float, float]:
        """Of the widest signal listened for, in cycles a sample of the stream."""
        width = max(each.bandwidth / float(self.band.ratio(each)) for each in self.waveforms)
        return self.band.offset_cycles - width / 2, self.band.offset_cycles + width / 2

    @property
    def is_settled(self) -> bool:
        """Whether every sample so far has been acted on, by a pause or the end."""
        return self._fed_at is None

    @property
    def is_paused(self) -> bool:
        """Whether the stream has been silent so long that an empty `feed` would settle it."""
        return self._fed_at is not None and time.monotonic() - self._fed_at > _PAUSE_SECONDS

    def symbol_rate(self, packet: Packet) -> float | None:
        """What turns this packet's carrier offset into Hz, if the sample rate is known."""
        return self.band.symbols_per_second(self._waveform_of(packet))

    def burst_samples(self, packet: Packet) -> int:
        """The length in the stream of a burst with this payload, without guards."""
        waveform = self._waveform_of(packet)
        bare = waveform.burst_samples(packet.code, max(len(packet.payload), 1))
        return round(bare * self.band.ratio(waveform))

    def _waveform_of(self, packet: Packet) -> Waveform:
        return next(item for item in self.waveforms if item.name == packet.waveform)

    def feed(self, samples: np.ndarray, more: bool = False) -> list[Packet]:
        """The packets that end in the next samples, with `start_sample` counted in the stream.

        Feed it an empty array while none come, so that a last burst need not wait for more.
        `more` is the `Receiver`'s. With several waveforms, such samples must stay unchanged.
        """
        if not samples.size:
            return self._catch_up() + (self._pause() if self.is_paused else [])
        packets = self._take(samples, more)
        self._fed_at = time.monotonic()
        return packets

    def end(self) -> list[Packet]:
        """End the stream here, and return the burst that was in progress."""
        self._fed_at = None
        return self._catch_up() + _in_order(branch.end() for branch in self._branches)

    def _catch_up(self) -> list[Packet]:
        return self._take(np.zeros(0, np.complex64), False) if self._is_behind else []

    def _take(self, samples: np.ndarray, more: bool) -> list[Packet]:
        first, self.samples, self._is_behind = self.samples, self.samples + samples.shape[-1], more
        leader, *others = self._branches
        packets = leader.feed(samples, first, more=more)
        if not others:
            return packets
        if samples.size:
            self._held.append((first, samples))
        self._spared += leader.spans(packets)
        # The others wait for the leader's verdict on the samples that it is still decoding.
        decided = max(self.samples - _MOST_HELD_SAMPLES, self._spared[-1][1] if self._spared else 0)
        released = list(self._release(decided if more else self.samples))
        heard = {
            branch: [p for at, piece in released for p in branch.feed(piece, at, self._spared)]
            for branch in others
        }
        self._spared = [span for span in self._spared if self._held and span[1] > self._held[0][0]]
        busiest = max(others, key=lambda branch: len(heard[branch]))
        if len(heard[busiest]) <= len(packets):
            return _in_order([packets, *heard.values()])
        rest = self._catch_up()
        self._branches.sort(key=lambda branch: branch is not busiest)
        return _in_order([packets, *heard.values(), rest])

    def _release(self, end: int) -> Iterator[tuple[int, np.ndarray]]:
        while self._held and self._held[0][0] < end:
            first, piece = self._held.popleft()
            if first + piece.shape[-1] > end:
                self._held.appendleft((end, piece[..., end - first :]))
            yield first, piece[..., : end - first]

    def warm_up(self) -> None:
        """Compile or load the kernels now, so that a live stream does not wait for them."""
        for branch in self._branches:
            branch.receiver.warm_up()
        if self.band.converts:
            DownConverter(self.band, self.waveforms[0]).flush()

    def _pause(self) -> list[Packet]:
        self._fed_at = None
        return _in_order(branch.pause() for branch in self._branches)


def _usable(waveforms: Sequence[Waveform], band: Band, antennas: int) -> list[Waveform]:
    if not waveforms or len({waveform.name for waveform in waveforms}) < len(waveforms):
        raise ValueError("give one waveform, or one of each kind")
    if antennas > 1 and not (waveforms := [each for each in waveforms if isinstance(each, Ofdm)]):
        raise ValueError(f"only OFDM combines {antennas} antennas; use OFDM, or one antenna")
    if fitting := [waveform for waveform in waveforms if not band.misfit(waveform)]:
        return fitting
    raise ValueError(band.misfit(waveforms[0]))


def _in_order(lists: Iterable[list[Packet]]) -> list[Packet]:
    return sorted((packet for part in lists for packet in part), key=lambda p: p.start_sample)
