"""Packets to bursts that are ready for a stream: the one sender of the commands and the blocks."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .. import checks
from ..codes.shaped import ShapedCode
from .band import WHOLE_STREAM, Band, converted_samples, up_convert
from .guard import Guards
from .transmitter import Transmitter, checked_papr_db
from .waveform import Waveform

BATCHES_AHEAD = 4  # to give `stream` at once, so that its threads seldom wait for the caller
_RADIO_GUARDS = Guards()


class Sender:
    """Numbers the packets, and puts each burst at `band` in the stream, between its `guards`.

    The code may differ from one call to the next. `papr_db` and `threads` are the `Transmitter`'s.

    >>> sender = Sender(pl.modem.SingleCarrier())
    >>> [len(burst) for burst in sender.bursts([bytes(1500)], pl.preset(1024, 2))]
    [7680]
    """

    def __init__(
        self,
        waveform: Waveform,
        band: Band = WHOLE_STREAM,
        guards: Guards = _RADIO_GUARDS,
        papr_db: float | str | None = None,
        threads: int = 1,
    ) -> None:
        band.checked_ratio(waveform)
        checked_papr_db(papr_db, waveform)
        self.threads = checks.whole("threads", threads, 1)
        self.waveform, self.band, self.guards = waveform, band, guards
        self.sequence = 0  # of the next packet
        self._transmitter: Callable[..., Transmitter] = functools.lru_cache(64)(
            lambda code, waveform: Transmitter(
                code, waveform=waveform, papr_db=papr_db, threads=threads
            )
        )
        self._burst_samples: Callable[..., int] = functools.lru_cache(256)(self._count_samples)

    def bursts(
        self,
        payloads: Iterable[bytes],
        code: ShapedCode,
        waveform: Waveform | None = None,
        sequence: int | None = None,
    ) -> list[np.ndarray]:
        """A burst for each payload. `waveform` is for these alone, as with another tilt."""
        first = self.sequence if sequence is None else sequence
        bursts = list(self.stream(payloads, code, waveform or self.waveform, first))
        self.sequence = first + len(bursts)
        return bursts

    def stream(
        self, payloads: Iterable[bytes], code: ShapedCode, waveform: Waveform, sequence: int
    ) -> Iterator[np.ndarray]:
        """The same bursts in turn. Other threads make the later ones while the first are used."""
        bursts = self._transmitter(code, waveform).stream(payloads, sequence)
        if self.band.converts:
            bursts = (up_convert(burst, self.band, waveform) for burst in bursts)
        return map(self.guards.around, bursts)

    def transmitter(self, code: ShapedCode) -> Transmitter:
        return self._transmitter(code, self.waveform)

    def burst_samples(self, code: ShapedCode, payload_bytes: int) -> int:
        """In the stream, guards included. A ValueError says that no burst carries so many bytes."""
        return self._burst_samples(code, self.waveform, payload_bytes)

    def _count_samples(self, code: ShapedCode, waveform: Waveform, payload_bytes: int) -> int:
        bare = self._transmitter(code, waveform).burst_samples(payload_bytes)
        return converted_samples(bare, self.band, waveform) + self.guards.samples

    @property
    def added_samples(self) -> int:
        """The air time that guards and filter add to any burst, in the modem's samples."""
        added = converted_samples(0, self.band, self.waveform) + self.guards.samples
        return math.ceil(added / self.band.ratio(self.waveform))

    def batch_size(self, code: ShapedCode, payload_bytes: int) -> int:
        """How many such packets to give `bursts` at once, for speed without much delay."""
        return max(
            1, self.transmitter(code).batch_samples // self.burst_samples(code, payload_bytes)
        )

    def warm_up(self, code: ShapedCode, waveform: Waveform | None = None) -> None:
        """Compile or load the kernels now, so that the first burst does not wait for them."""
        waveform = waveform or self.waveform
        self._transmitter(code, waveform).warm_up()
        if self.band.converts:
            up_convert(np.zeros(1, np.complex64), self.band, waveform)
