"""From the matched filter's output, for a burst whose header has been read, to its payload."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ...codes.shaped import ShapedCode
from ...theory.limits import shannon_snr_db
from ..header import Header
from ..payload import frame_count, from_frames
from . import burst
from .baseband import Matched
from .equaliser import equalise
from .tracking import estimate_data

_MAX_RETRIES = 3
_HOPELESS_DB = 1.5  # this far below Shannon's limit, no time is spent on decoding
_UNEVEN_POWER = 1.5  # the gain's greatest power over its least, from which symbols are weighted


@functools.lru_cache(256)
def _hopeless_snr_db(rate: float) -> float:
    return shannon_snr_db(rate) - _HOPELESS_DB


class Demodulator:
    """A payload's symbols and their channel. `decode` gives it its `payload` and `crc_ok`.

    `cycles_per_symbol` is the carrier offset that has been taken out of `matched`.
    """

    def __init__(
        self,
        matched: Matched,
        head: np.ndarray,
        cycles_per_symbol: float,
        header: Header,
        code: ShapedCode,
    ) -> None:
        self.header, self.code = header, code
        self.frames = frame_count(code, header.payload_bytes)
        self.payload, self.crc_ok = b"", False
        self._matched, self._cycles = matched, cycles_per_symbol
        self._pilots = burst.known_symbols(head, len(matched.on_time))
        self._demodulate(self._pilots)

    def _demodulate(self, known: burst.Known) -> None:
        self._equalised, self.channel = equalise(self._matched, known, self._cycles)
        symbols, snr = estimate_data(self._equalised, self.channel, burst.HEAD_SYMBOLS)
        self.symbols = symbols[: self.frames * self.code.n // 2]
        self.snr_db = 10 * math.log10(snr)

    def scaled_codewords(self) -> np.ndarray:
        """What `decode_scaled` takes."""
        return burst.to_codewords(self.symbols, self.frames, self.code.mmse_gain(self.snr_db))

    def finish(self, data: np.ndarray, ok: np.ndarray | None) -> None:
        """Check the decoder's answer, and try again on the codewords that failed their CRC.

        Symbols are first weighted by their own noise, if the gain is uneven. Then the good
        codewords join the pilots, which follow the channel far more closely.
        """
        if self._accept(data) or ok is None:
            return
        sent = np.zeros((self.frames, self.code.n), np.float32)
        # A sender may choose any codeword that carries its data, so only the decided points serve.
        sent[ok] = self.code.nearest(self.scaled_codewords()[ok])[0]
        learnt = np.zeros(self.frames, bool)
        for retry in range(_MAX_RETRIES + 1):
            if self._decode_weighted(sent, data, ok) and self._accept(data):
                return
            fresh = ok & ~learnt
            if ok.all() or not fresh.any() or retry == _MAX_RETRIES:
                return
            learnt, failed = ok.copy(), ~ok
            self._demodulate(_with_codewords(self._pilots, sent, learnt))
            scaled = self.scaled_codewords()[failed]
            sent[failed], (data[failed], ok[failed]) = self.code.nearest(scaled)
            if self._accept(data):
                return

    def _accept(self, data: np.ndarray) -> bool:
        header = self.header
        self.payload, self.crc_ok = from_frames(data, header.to_bytes(), header.payload_bytes)
        return self.crc_ok

    def _decode_weighted(self, sent: np.ndarray, data: np.ndarray, ok: np.ndarray) -> bool:
        """Mend the three arrays in place, unless the gain is too even for that to help."""
        gain, noise, _ = self.channel
        power = np.abs(gain) ** 2 + np.float32(1e-12)
        if ok.all() or power.max() < _UNEVEN_POWER * power.min():
            return False
        unbiased = self._equalised * gain.conj() / power
        unbiased[burst.PREAMBLE_SYMBOLS :] *= burst.scrambler(len(gain)).conj()
        symbols, variances = (
            burst.payload_part(x, len(self.symbols)) for x in (unbiased, noise / power)
        )
        failed = ~ok
        sent[failed], (data[failed], ok[failed]) = self.code.nearest(
            burst.to_codewords(symbols, self.frames)[failed],
            noise_variance=burst.by_codeword(variances, self.frames)[failed].repeat(2, axis=1),
        )
        return True


def _with_codewords(known: burst.Known, codewords: np.ndarray, good: np.ndarray) -> burst.Known:
    """The known symbols, and those of the good codewords."""
    payload = burst.to_symbols(codewords)
    values = burst.assemble(np.concatenate([np.zeros(burst.HEADER_SYMBOLS, np.complex64), payload]))
    values[known.places] = known.values
    places = burst.payload_part(np.arange(len(values)), len(payload))
    chosen = np.zeros(len(values), bool)
    chosen[known.places] = True
    chosen[burst.by_codeword(places, len(codewords))[good]] = True
    return burst.Known(np.flatnonzero(chosen), values[chosen])


def decode(demodulators: Sequence[Demodulator]) -> None:
    """Those of one code go together: its kernels take many frames in the time of one."""
    groups: dict[str, list[Demodulator]] = {}
    for demodulator in demodulators:
        if demodulator.snr_db > _hopeless_snr_db(demodulator.code.rate):
            groups.setdefault(demodulator.code.fingerprint, []).append(demodulator)
    for group in groups.values():
        data, ok = group[0].code.decode_scaled(
            np.concatenate([r.scaled_codewords() for r in group])
        )
        first = 0
        for demodulator in group:
            own = slice(first, first + demodulator.frames)
            demodulator.finish(data[own], None if ok is None else ok[own])
            first = own.stop
