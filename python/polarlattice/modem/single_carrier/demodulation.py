"""The second pass: code-aided channel estimation, with hard decisions.

The codewords that pass their CRC become pilots, and the others are demodulated and decoded again.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from ...codes.shaped import Decoded, ShapedCode
from ...theory.limits import shannon_snr_db
from ..header import Header
from ..payload import frame_count, from_frames
from . import burst
from .local_noise import local_noise
from .tracking import ChannelEstimate, estimate_data

Equaliser = Callable[[burst.Known], tuple[np.ndarray, ChannelEstimate]]

_MAX_RETRIES = 3
_HOPELESS_DB = 1.5  # this far below Shannon's limit, no time is spent on decoding
# The gain's greatest power over its least, from which symbols are weighted. Below it, weights
# could gain at most the arithmetic over the harmonic mean of the powers: 0.2 dB.
_UNEVEN_POWER = 1.5


@functools.lru_cache(256)
def hopeless_snr_db(rate: float) -> float:
    return shannon_snr_db(rate) - _HOPELESS_DB


@functools.lru_cache(64)
def without_growth(code: ShapedCode) -> ShapedCode:
    """For every try but the last, which alone may pay for the longest list."""
    fixed = code.with_lists(code.list_size)
    return code if fixed == code else fixed


class Demodulator:
    """A payload's symbols and their channel. Decoding gives it its `payload` and `crc_ok`.

    `head` is the preamble and the header, as they were sent.
    """

    def __init__(
        self, equaliser: Equaliser, head: np.ndarray, header: Header, code: ShapedCode
    ) -> None:
        self.head, self.header, self.code = head, header, code
        self.frames = frame_count(code, header.payload_bytes)
        self.payload, self.crc_ok = b"", False
        self.pilots = burst.known_symbols(head, burst.burst_symbols(code, header.payload_bytes))
        self._equaliser = equaliser
        self._ok: np.ndarray | None = None  # each codeword's CRC, once there is a second pass
        self._demodulate(self.pilots)
        self.snr_db_by_pilots = self.snr_db  # decoding may revise `snr_db`

    def with_equaliser(self, equaliser: Equaliser) -> "Demodulator":
        return Demodulator(equaliser, self.head, self.header, self.code)

    def _demodulate(self, known: burst.Known) -> None:
        self._equalised, self.channel = self._equaliser(known)
        self._known = known
        symbols, snr = estimate_data(self._equalised, self.channel, burst.HEAD_SYMBOLS)
        self.symbols = symbols[: self.frames * self.code.n // 2]
        self.snr_db = 10 * math.log10(snr)

    def scaled_codewords(self) -> np.ndarray:
        """What `decode_scaled` takes."""
        return burst.to_codewords(self.symbols, self.frames, self.code.mmse_gain(self.snr_db))

    def decode(self, decoded: Decoded | None = None) -> None:
        """Decode unless that is done or hopeless, and try again on the codewords that fail."""
        if self.snr_db <= hopeless_snr_db(self.code.rate):
            return
        self._data, ok = decoded or without_growth(self.code).decode_scaled(self.scaled_codewords())
        if self._accept() or ok is None:
            return
        self._ok, self._learnt = ok, np.zeros(self.frames, bool)
        self._sent = np.zeros((self.frames, self.code.n), np.float32)
        if ok.any():
            # A sender may choose any codeword that carries its data: only the decided points serve.
            self._sent[ok] = without_growth(self.code).nearest(self.scaled_codewords()[ok])[0]
        if not self._try_weighted(without_growth(self.code)):
            self._learn()

    def try_longest_list(self) -> None:
        """The last try, for a burst that `decode` left damaged."""
        if self._ok is None or without_growth(self.code) == self.code:
            return
        if not self._try(self.code, self._uneven_variances()):
            self._learn()

    def promise(self) -> tuple[int, float]:
        """Greater for the likelier of two demodulators to decode a burst."""
        return -1 if self._ok is None else int(self._ok.sum()), self.snr_db

    def _learn(self) -> None:
        """The good codewords join the pilots, which then follow the channel far more closely."""
        ok, code = self._ok, without_growth(self.code)
        assert ok is not None
        for _ in range(_MAX_RETRIES):
            if ok.all() or not (ok & ~self._learnt).any():
                return
            self._learnt = ok.copy()
            self._demodulate(_with_codewords(self.pilots, self._sent, ok))
            if self._try(code) or self._try_weighted(code):
                return

    def _accept(self) -> bool:
        header = self.header
        self.payload, self.crc_ok = from_frames(self._data, header.to_bytes(), header.payload_bytes)
        return self.crc_ok

    def _try(self, code: ShapedCode, variances: np.ndarray | None = None) -> bool:
        """Decode the failed codewords again, given the noise at each of the burst's symbols."""
        assert self._ok is not None
        failed = ~self._ok
        if not failed.any():
            return False
        if variances is None:
            result = code.nearest(self.scaled_codewords()[failed])
        else:
            unbiased = self._equalised * self.channel.gain.conj() * (1 / self._gain_powers())
            unbiased[burst.PREAMBLE_SYMBOLS :] *= burst.scrambler(len(unbiased)).conj()
            symbols, own = (burst.payload_part(x, len(self.symbols)) for x in (unbiased, variances))
            result = code.nearest(
                burst.to_codewords(symbols, self.frames)[failed],
                noise_variance=burst.by_codeword(own, self.frames)[failed].repeat(2, axis=1),
            )
        self._sent[failed], (self._data[failed], self._ok[failed]) = result
        return self._accept()

    def _gain_powers(self) -> np.ndarray:
        return np.abs(self.channel.gain) ** 2 + np.float32(1e-12)

    def _uneven_variances(self) -> np.ndarray | None:
        """Each symbol's noise over its gain, or None if both are too even to matter."""
        powers, noise = self._gain_powers(), local_noise(self._equalised, self.channel, self._known)
        if noise is not None:
            return noise / powers
        return self.channel.noise / powers if powers.max() > _UNEVEN_POWER * powers.min() else None

    def _try_weighted(self, code: ShapedCode) -> bool:
        variances = self._uneven_variances()
        return variances is not None and self._try(code, variances)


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
