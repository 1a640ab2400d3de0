"""Packets to any `Sink`, and from any `Source`."""

import dataclasses
import functools
import time
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..codes.shaped import ShapedCode
from ..modem import Counts, Packet, Receiver, Transmitter, Waveform
from ..modem.band import Band, DownConverter, up_convert
from ..modem.guard import LEAD_IN_SAMPLES, TAIL_SAMPLES
from .streams import NO_SAMPLES, POLL_SECONDS, Sink, Source

_PAUSE_SECONDS = 0.1
_BATCH_SAMPLES = 1 << 18


class Sender:
    """Sends each payload as a burst, between a lead-in and a tail of zeros if the sink is live."""

    def __init__(
        self,
        sink: Sink,
        waveform: Waveform,
        band: Band,
        gap_samples: int = 0,
        lead_in_samples: int | None = None,
        tail_samples: int | None = None,
    ) -> None:
        self.sink, self.waveform, self.band = sink, waveform, band
        self.sequence = 0  # of the next packet
        self._before = LEAD_IN_SAMPLES * sink.live if lead_in_samples is None else lead_in_samples
        self._after = TAIL_SAMPLES * sink.live if tail_samples is None else tail_samples
        self._after += gap_samples
        self._transmitter: Any = functools.lru_cache(64)(
            lambda code, waveform: Transmitter(code, waveform=waveform)
        )

    def batch_size(self, code: ShapedCode, payload_bytes: int) -> int:
        """How many such packets to give `send` at once, for speed without much delay."""
        samples = self._transmitter(code, self.waveform).burst_samples(payload_bytes)
        return max(1, _BATCH_SAMPLES // samples)

    def send(
        self, payloads: Iterable[bytes], code: ShapedCode, waveform: Waveform | None = None
    ) -> None:
        """Returns once the sink has taken the last burst."""
        waveform = waveform or self.waveform
        for burst in self._transmitter(code, waveform).bursts(payloads, self.sequence):
            samples = up_convert(burst, self.band, waveform) if self.band.converts else burst
            if self._before or self._after:
                samples = np.concatenate([_zeros(self._before), samples, _zeros(self._after)])
            self.sink.write(samples)
            self.sequence += 1


def _zeros(count: int) -> np.ndarray:
    return np.zeros(count, np.complex64)


class _Branch:
    """The receiver of one waveform, behind its converter."""

    def __init__(
        self, waveform: Waveform, band: Band, codes: Sequence[ShapedCode], live: bool
    ) -> None:
        self.receiver = Receiver(codes=codes, waveform=waveform, live=live)
        self._converter = DownConverter(band, waveform) if band.converts else None

    def feed(self, samples: np.ndarray) -> list[Packet]:
        if self._converter:
            samples = self._converter.feed(samples)
        return self._in_stream_time(self.receiver.feed(samples, damaged=True))

    def pause(self) -> list[Packet]:
        return self._in_stream_time(self.receiver.flush())

    def end(self) -> list[Packet]:
        rest = self._converter.flush() if self._converter else NO_SAMPLES
        packets = self.receiver.feed(rest, damaged=True) + self.receiver.flush(damaged=True)
        return self._in_stream_time(packets)

    def _in_stream_time(self, packets: list[Packet]) -> list[Packet]:
        if self._converter is None:
            return packets
        ratio = self._converter.ratio
        return [
            dataclasses.replace(packet, start_sample=round(int(packet.start_sample) * ratio))
            for packet in packets
        ]


def _fitting(waveforms: Sequence[Waveform], band: Band) -> list[Waveform]:
    if fitting := [waveform for waveform in waveforms if not band.misfit(waveform)]:
        return fitting
    raise ValueError(band.misfit(waveforms[0]))


def warm_up(waveforms: Sequence[Waveform], band: Band, codes: Sequence[ShapedCode]) -> None:
    """Compile or load a `Listener`'s kernels now, so that a live stream does not wait for them."""
    for waveform in _fitting(waveforms, band):
        branch = _Branch(waveform, band, codes, live=False)
        branch.receiver.warm_up()
        branch.end()


class Listener:
    """Every burst whose header is read, good or damaged, of any of `waveforms` that fit `band`."""

    def __init__(
        self,
        source: Source,
        waveforms: Sequence[Waveform],
        band: Band,
        codes: Sequence[ShapedCode] = (),
    ) -> None:
        self.source, self.band = source, band
        self.waveforms = _fitting(waveforms, band)
        self.latest_samples = NO_SAMPLES  # what the last `read` took from the source
        self._branches = [
            _Branch(waveform, band, codes, source.live) for waveform in self.waveforms
        ]
        self._fed_at: float | None = None  # None once the pause has been dealt with
        self._ended = False

    @property
    def counts(self) -> Counts:
        """The sum over the waveforms heard: to one receiver, the other's bursts are only noise."""
        rows = [dataclasses.astuple(branch.receiver.counts) for branch in self._branches]
        heard = [
            row
            for row, branch in zip(rows, self._branches, strict=True)
            if sum(row) > branch.receiver.counts.bad_header
        ]
        return Counts(*map(sum, zip(*(heard or rows), strict=True)))

    @property
    def skipped_frames(self) -> int:
        """Failed codewords that a live stream left no time to try harder on."""
        return sum(branch.receiver.skipped_frames for branch in self._branches)

    def symbol_rate(self, packet: Packet) -> float | None:
        """What turns this packet's carrier offset into Hz, if the sample rate is known."""
        waveform = next(item for item in self.waveforms if item.name == packet.waveform)
        return self.band.symbols_per_second(waveform)

    def read(self, timeout: float = POLL_SECONDS) -> list[Packet] | None:
        """The packets that end in the next samples, or None once the stream has ended."""
        self.latest_samples = NO_SAMPLES
        if self._ended:
            return None
        if (samples := self.source.read(timeout)) is None:
            return self.flush()
        if len(samples):
            self.latest_samples = samples
            packets = _in_order(branch.feed(samples) for branch in self._branches)
            self._fed_at = time.monotonic()
            return packets
        if self._fed_at is None or time.monotonic() - self._fed_at < _PAUSE_SECONDS:
            return []
        self._fed_at = None
        return _in_order(branch.pause() for branch in self._branches)

    def flush(self) -> list[Packet]:
        """End the stream here, and return the burst that was in progress."""
        self._ended = True
        return _in_order(branch.end() for branch in self._branches)


def _in_order(lists: Iterable[list[Packet]]) -> list[Packet]:
    return sorted((packet for part in lists for packet in part), key=lambda p: p.start_sample)
