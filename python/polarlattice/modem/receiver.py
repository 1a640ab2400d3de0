"""A stream of samples to packets."""

from collections.abc import Iterable, Iterator

import numpy as np

from .. import checks
from ..codes.shaped import ShapedCode
from .header import FORMAT_VERSION, CodeBook, header_code
from .pacing import Pacer
from .packet import Counts, Packet
from .transmitter import Transmitter
from .waveform import Detection, PendingBurst, Waveform
from .waveforms import chosen_waveform

_PIECE_SAMPLES = 1 << 18  # a long input is taken in pieces, which bounds the memory
# Each call of the decoder has a fixed cost, and it takes 32 frames in the time of a few.
_BATCH_BURSTS, _BATCH_FRAMES = 32, 256


class Receiver:
    """Finds and decodes bursts: of `waveform`, or single carrier at `sps` samples a symbol.

    It knows every preset, and the `codes` given, whose list sizes it obeys. What comes out does
    not depend on how the stream is cut. One receiver serves one stream, for one caller at a time.
    `threads` has no effect.

    A `live` receiver tries long lists only in the time that it would have spent waiting for
    samples, so that they never make it fall behind. What comes out then depends on that time.

    >>> from gnuradio import polarlattice as pl
    >>> samples = Transmitter(pl.preset(1024, 2)).burst(b"Hello", sequence=7)
    >>> [(packet.sequence, packet.payload) for packet in Receiver().feed(samples)]
    [(7, b'Hello')]
    """

    def __init__(
        self,
        sps: float = 2,
        codes: Iterable[ShapedCode] = (),
        threads: int = 1,
        waveform: Waveform | None = None,
        live: bool = False,
    ) -> None:
        self.waveform = chosen_waveform(sps, waveform)
        self.sps = self.waveform.sps
        self.threads = checks.whole("threads", threads, 1, 2)
        self.counts = Counts()
        self._pacer = Pacer(live)
        self._codes = CodeBook(codes)
        self._detector = self.waveform.detector()
        self._waiting: PendingBurst | None = None
        self._waiting_is_counted = False  # as damaged, by `flush`

    @property
    def skipped_frames(self) -> int:
        """Failed codewords that a live receiver had no time to try harder on."""
        return self._pacer.effort.skipped

    def feed(self, samples: np.ndarray, damaged: bool = False) -> list[Packet]:
        """Take the next complex samples, and return the packets whose bursts end in them.

        With `damaged`, every burst whose header was read comes out, with its `crc_ok`.
        """
        samples = np.asarray(samples)
        if samples.ndim != 1 or (samples.dtype.kind != "c" and samples.size):
            raise TypeError(
                f"the samples are {samples.dtype} of shape {samples.shape}; "
                "give a one-dimensional complex array"
            )
        packets: list[Packet] = []
        batch: list[PendingBurst] = []
        frames = 0
        with self._pacer.working():
            for ended in self._ended_bursts(samples):
                if isinstance(ended, Packet):
                    packets += [*self._decode(batch), ended]
                    continue
                frames = ended.frames + (frames if batch else 0)
                batch.append(ended)
                if len(batch) == _BATCH_BURSTS or frames + ended.frames > _BATCH_FRAMES:
                    packets += self._decode(batch)
            packets += self._decode(batch)
        return self._hand_over(packets, damaged)

    def flush(self, damaged: bool = False) -> list[Packet]:
        """Try the burst in progress with the samples that have come, as at the end of a stream.

        If it fails it counts as damaged. With `damaged` it then comes out as such. Otherwise it is
        kept: should the rest of it be fed later, it is delivered and that count is taken back.
        """
        waiting, buffer = self._waiting, self._detector.buffer
        if waiting is None:
            return []
        if buffer.end - waiting.first > 0.9 * (waiting.end - waiting.first):
            waiting.take_samples(buffer, may_wait=False)
            with self._pacer.working():
                [packet] = self._decode([waiting])
        else:
            packet = waiting.cut_short()
        self._stop_waiting()
        if not packet.crc_ok and not damaged:
            self._waiting, self._waiting_is_counted = waiting, True
        return self._hand_over([packet], damaged)

    def warm_up(self) -> None:
        """Compile or load the kernels now, so that the first burst does not wait for them."""
        for code in (header_code(), *self._codes.given.values()):
            code.warm_up()
        burst = Transmitter(header_code(), waveform=self.waveform).burst(b"\0")
        Receiver(codes=[header_code()], waveform=self.waveform).feed(self.waveform.exercise(burst))

    def _decode(self, batch: list[PendingBurst]) -> list[Packet]:
        """Decode the batch, and empty it."""
        packets = self.waveform.decode(batch) if batch else []
        batch.clear()
        return packets

    def _hand_over(self, packets: list[Packet], damaged: bool) -> list[Packet]:
        good = [packet for packet in packets if packet.crc_ok]
        self.counts.good += len(good)
        self.counts.damaged += len(packets) - len(good)
        return packets if damaged else good

    def _ended_bursts(self, samples: np.ndarray) -> Iterator[PendingBurst | Packet]:
        """Take each step that the samples allow, in the order of the last sample that it needs."""
        detector = self._detector
        for first in range(0, len(samples), _PIECE_SAMPLES):
            for detection in detector.feed(_as_complex64(samples[first : first + _PIECE_SAMPLES])):
                yield from self._end_burst(detection.end - 1)
                yield from self._begin_burst(detection)
            yield from self._end_burst(detector.buffer.end)
            needed = detector.first_needed
            detector.buffer.forget_before(
                min(needed, self._waiting.first) if self._waiting else needed
            )

    def _end_burst(self, now: int) -> Iterator[PendingBurst]:
        while (waiting := self._waiting) and waiting.end <= now:
            if waiting.take_samples(self._detector.buffer):
                self._stop_waiting()
                yield waiting

    def _begin_burst(self, detection: Detection) -> Iterator[Packet]:
        header = detection.header
        if header is None:
            self.counts.bad_header += 1
            return
        # The search goes on inside a burst, so one that lost samples or lied about its length
        # ends at the next header.
        if waiting := self._waiting:
            self._stop_waiting()
            yield waiting.cut_short()
        if header.version != FORMAT_VERSION:
            self.counts.unknown_version += 1
        elif (code := self._codes.find(header.code_number)) is None:
            self.counts.unknown_code += 1
        elif header.payload_bytes and (pending := self._detector.pending(detection, code)):
            self._waiting = pending
        else:
            self.counts.bad_header += 1

    def _stop_waiting(self) -> None:
        self.counts.damaged -= self._waiting_is_counted
        self._waiting, self._waiting_is_counted = None, False


def _as_complex64(samples: np.ndarray) -> np.ndarray:
    if samples.dtype == np.complex64:
        return np.ascontiguousarray(samples)
    with np.errstate(over="ignore", invalid="ignore"):  # what overflows is blanked like any inf
        return samples.astype(np.complex64)
