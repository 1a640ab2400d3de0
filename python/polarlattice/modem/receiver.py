"""A stream of samples to packets."""

import functools
import operator
from collections.abc import Iterable

import numpy as np

from .. import checks
from ..codes.shaped import ShapedCode
from ..kernels.second_core import warm_up_together
from .header import FORMAT_VERSION, CodeBook, header_code
from .ofdm.waveform import Ofdm
from .pacing import Pacer
from .packet import Counts, Packet
from .transmitter import Transmitter
from .waveform import Detection, Detector, PendingBurst, Waveform
from .waveforms import chosen_waveform
from .workers import MAX_THREADS, Workers

MAX_ANTENNAS = 4

# A long input is taken in pieces, which bounds the memory. Threads want large pieces and batches,
# since each call of a kernel may have to wait for the GIL, and one thread wants them in its cache.
PIECE_SAMPLES, _LONE_PIECE_SAMPLES = 3 << 17, 1 << 18
# Each call of the decoder has a fixed cost, and it takes 32 frames in the time of a few.
_LANES, _FULL_FRAMES, _LONE_FULL_FRAMES = 32, 384, 128
_MOST_AT_ONCE = 3  # bursts that overlap
_STILL_THERE = 0.25  # of a burst's power, which may have faded since its head


class Receiver:
    """Finds and decodes bursts: of `waveform`, or single carrier at `sps` samples a symbol.

    It knows every preset, and the `codes` given, whose list sizes it obeys. What comes out does
    not depend on how the stream is cut. One receiver serves one stream, for one caller at a time.
    It decodes batches of bursts on `threads` threads, with the same result for any number. With
    OFDM it combines up to four `antennas`, which must share one clock and one LO.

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
        antennas: int = 1,
    ) -> None:
        self.waveform = chosen_waveform(sps, waveform)
        self.sps = self.waveform.sps
        self.threads = checks.whole("threads", threads, 1, MAX_THREADS)
        self.antennas = checks.whole("antennas", antennas, 1, MAX_ANTENNAS)
        if isinstance(self.waveform, Ofdm):
            self._detector: Detector = self.waveform.detector(self.antennas)
        elif self.antennas == 1:
            self._detector = self.waveform.detector()
        else:
            raise ValueError(
                f"antennas={antennas} needs OFDM, which combines them tone by tone; "
                "the single-carrier equaliser has one input"
            )
        self.counts = Counts()
        self._pacer = Pacer(live)
        self._codes = CodeBook(codes)
        self._workers = Workers(self.threads)
        alone = self.threads == 1
        self._piece_samples = _LONE_PIECE_SAMPLES if alone else 2 * PIECE_SAMPLES
        self._full_frames = _LONE_FULL_FRAMES if alone else _FULL_FRAMES
        self._batch: list[PendingBurst] = []
        self._batch_frames = 0
        self._waiting: dict[PendingBurst, bool] = {}  # whether `flush` has counted it as damaged

    @property
    def skipped_frames(self) -> int:
        """Failed codewords that a live receiver had no time to try harder on."""
        return self._pacer.effort.skipped

    def feed(self, samples: np.ndarray, damaged: bool = False, more: bool = False) -> list[Packet]:
        """Take the next complex samples, and return the packets whose bursts end in them.

        Those of several antennas have the shape (antennas, count). With `damaged`, every burst
        whose header was read comes out, with its `crc_ok`.

        Pass `more` when further samples are at hand. Some packets then come out of a later call,
        which lets batches fill and the other threads work on meanwhile.
        """
        samples = self._checked(samples)
        with self._pacer.working():
            for first in range(0, samples.shape[-1], self._piece_samples):
                self._take(_as_complex64(samples[..., first : first + self._piece_samples]))
            if not more or self._batch_is_old():
                self._start_batch()
            packets = self._workers.collect(wait=not more)
        return self._hand_over(packets, damaged)

    def flush(self, damaged: bool = False) -> list[Packet]:
        """Try the burst in progress with the samples that have come, as at the end of a stream.

        If it fails it counts as damaged. With `damaged` it then comes out as such. Otherwise it is
        kept: should the rest of it be fed later, it is delivered and that count is taken back.
        """
        packets, buffer = self.feed(np.zeros(0, np.complex64), damaged), self._detector.buffer
        for waiting in list(self._waiting):
            if buffer.end - waiting.first > 0.9 * (waiting.end - waiting.first):
                waiting.take_samples(buffer, may_wait=False)
                with self._pacer.working():
                    [packet] = self.waveform.decode([waiting])
            else:
                packet = waiting.cut_short()
            self._stop_waiting(waiting)
            if not packet.crc_ok and not damaged:
                self._waiting[waiting] = True
            packets += self._hand_over([packet], damaged)
        return packets

    def warm_up(self) -> None:
        """Compile or load the kernels now, so that the first burst does not wait for them."""
        codes = header_code(), *self._codes.given.values()
        exercise = functools.partial(_exercise, self.waveform, self.antennas)
        late = [self.waveform.warm_up_late_kernels] if isinstance(self.waveform, Ofdm) else []
        warm_up_together(exercise, *late, *(code.warm_up for code in codes))

    def _checked(self, samples: np.ndarray) -> np.ndarray:
        samples, several = np.asarray(samples), self.antennas > 1
        fits = samples.shape[:-1] == (self.antennas,) * several and samples.ndim
        if samples.shape != (0,) and not (fits and (samples.dtype.kind == "c" or not samples.size)):
            wanted = f"a complex array of shape ({self.antennas}, count)"
            raise TypeError(
                f"the samples are {samples.dtype} of shape {samples.shape}; "
                f"give {wanted if several else 'a one-dimensional complex array'}"
            )
        return samples

    def _hand_over(self, packets: list[Packet], damaged: bool) -> list[Packet]:
        good = [packet for packet in packets if packet.crc_ok]
        self.counts.good += len(good)
        self.counts.damaged += len(packets) - len(good)
        return packets if damaged else good

    def _take(self, samples: np.ndarray) -> None:
        """Take each step that the samples allow, in the order of the last sample that it needs."""
        detector = self._detector
        for detection in detector.feed(samples):
            self._end_bursts(detection.end - 1)
            self._begin_burst(detection)
        self._end_bursts(detector.buffer.end)
        firsts = [waiting.first for waiting in self._waiting]
        detector.buffer.forget_before(min([detector.first_needed, *firsts]))

    def _end_bursts(self, now: int) -> None:
        while self._waiting and (burst := min(self._waiting, key=_end)).end <= now:
            if burst.take_samples(self._detector.buffer):
                self._stop_waiting(burst)
                if self._batch_frames + burst.frames > 2 * self._full_frames:
                    self._start_batch()
                self._batch.append(burst)
                self._batch_frames += burst.frames
                if len(self._batch) % _LANES == 0 and self._batch_frames >= self._full_frames:
                    self._start_batch()

    def _batch_is_old(self) -> bool:
        """Sparse bursts do not wait for a batch to fill."""
        now = self._detector.buffer.end
        return bool(self._batch) and now - self._batch[0].end > self._piece_samples

    def _start_batch(self) -> None:
        if self._batch:
            self._workers.start(functools.partial(self.waveform.decode, self._batch))
            self._batch, self._batch_frames = [], 0

    def _begin_burst(self, detection: Detection) -> None:
        header, pending = detection.header, None
        if header is None:
            self.counts.bad_header += 1
        elif header.version != FORMAT_VERSION:
            self.counts.unknown_version += 1
        elif (code := self._codes.find(header.code_number)) is None:
            self.counts.unknown_code += 1
        elif not (header.payload_bytes and (pending := self._detector.pending(detection, code))):
            self.counts.bad_header += 1
        if not pending:
            return
        # The search goes on inside a burst, so one that lost samples or lied about its length
        # ends at the next header, unless it can still be heard under that.
        for waiting in list(self._waiting):
            cut = waiting.cut_short()
            if len(self._waiting) >= _MOST_AT_ONCE or not _lies_under(cut, pending.cut_short()):
                self._stop_waiting(waiting)
                self._start_batch()
                self._workers.add([cut])
        self._waiting[pending] = False

    def _stop_waiting(self, burst: PendingBurst) -> None:
        self.counts.damaged -= self._waiting.pop(burst)


_end = operator.attrgetter("end")


def _lies_under(earlier: Packet, later: Packet) -> bool:
    """Whether the noise has risen between their heads, as by the earlier one's signal."""
    before, after = (
        10 ** (head.level_db / 10) / (1 + 10 ** (head.snr_db / 10)) for head in (earlier, later)
    )
    return after > before * (1 + _STILL_THERE * 10 ** (earlier.snr_db / 10))


def _exercise(waveform: Waveform, antennas: int) -> None:
    burst = Transmitter(header_code(), waveform=waveform).burst(b"\0")
    samples = waveform.exercise(burst)
    Receiver(codes=[header_code()], waveform=waveform).feed(samples)
    if antennas > 1:
        Receiver(waveform=waveform, antennas=antennas).feed(np.tile(samples, (antennas, 1)))


def _as_complex64(samples: np.ndarray) -> np.ndarray:
    if samples.dtype == np.complex64:
        return samples if samples.strides[-1] == samples.itemsize else samples.copy()
    with np.errstate(over="ignore", invalid="ignore"):  # what overflows is blanked like any inf
        return samples.astype(np.complex64, order="C")
