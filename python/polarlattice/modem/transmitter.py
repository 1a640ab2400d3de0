"""Packets to bursts of samples."""

import bisect
import itertools
import math
import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from .. import checks
from ..codes.engine.batches import check_threads, side_by_side
from ..codes.shaped import ShapedCode
from ..kernels.dsp.peaks import limit_peak
from .header import SEQUENCE_MODULUS, Header, code_number
from .ofdm import peaks
from .ofdm.grid import layer_amplitudes
from .ofdm.waveform import Ofdm
from .waveform import Waveform
from .waveforms import chosen_waveform

DEFAULT_RMS = 0.25
PAPR_RANGE_DB = 3, 20
_PEAK = 0.95  # of the envelope, when the level rises; the rest is for the DAC's own filter
_TYPICAL_LAYERS = 6
_PIECE_SAMPLES = 1 << 17  # modulated in one go; more would leave the cache
_SHARED_SAMPLES = 1 << 14  # a shorter piece is not worth waking a thread for

# glibc hands free memory back to the system beyond twice the largest block that it has seen freed.
# Without this one, each batch that is sent or received would fault its arrays in again.
np.empty(30 << 20, np.uint8)


class _UnsetRms(float):
    """The default, which can be told from the same number when a caller gives it."""


_UNSET_RMS = _UnsetRms(DEFAULT_RMS)


def checked_papr_db(papr_db: float | str | None, waveform: Waveform | None) -> float | str | None:
    """None, "auto" or a float, if it goes with the waveform."""
    if papr_db is None:
        return None
    if not isinstance(waveform, Ofdm):
        raise ValueError(
            f"papr_db={papr_db!r} is for OFDM, which spreads the error of a cut peak over all its "
            "tones; on single carrier it would fall on a few symbols and lose the packet. "
            "Use OFDM, or leave the PAPR as it is"
        )
    if not isinstance(papr_db, str):
        return checks.real("papr_db", papr_db, *PAPR_RANGE_DB)
    if papr_db != "auto":
        raise ValueError(f'papr_db={papr_db!r} is unknown; use "auto", a number of dB, or None')
    return papr_db


class Transmitter:
    """Makes bursts with one code: of `waveform`, or single carrier at `sps` samples a symbol.

    Their root mean square is `rms`. Their PAPR is about 10 dB, and the default leaves 15 dB of
    room in I and in Q. A burst that would still pass ±1 is scaled down whole, not clipped.

    With OFDM, `papr_db` lowers the PAPR to that many dB, which adds `distortion_db` of error.
    "auto" takes the value that gives this code the most range for a given peak power. Unless `rms`
    is given, it then rises until the peaks are near full scale.

    `threads` share the work of `bursts`, and change no sample.

    >>> from gnuradio import polarlattice as pl
    >>> Transmitter(pl.preset(1024, 2)).burst(bytes(1500)).shape
    (7488,)
    >>> louder = Transmitter(pl.preset(1024, 2), waveform=Ofdm(), papr_db=6)
    >>> round(louder.rms, 2), round(louder.distortion_db)
    (0.48, -22)
    """

    def __init__(
        self,
        code: ShapedCode,
        sps: float = 2,
        rms: float = _UNSET_RMS,
        waveform: Waveform | None = None,
        papr_db: float | str | None = None,
        threads: int = 1,
    ) -> None:
        self._code_number = code_number(code)
        self.code = code
        self.waveform = chosen_waveform(sps, waveform)
        self.sps = self.waveform.sps
        self.rms = checks.real("rms", rms, 1e-6, 1)
        self.threads = check_threads(threads)
        self.papr_db = self._chosen_papr_db(checked_papr_db(papr_db, self.waveform))
        if self.papr_db is not None and rms is _UNSET_RMS:
            self.rms = max(_PEAK / 10 ** (max(self.papr_db, peaks.LOWEST_PAPR_DB) / 20), self.rms)

    def _chosen_papr_db(self, wanted: float | str | None) -> float | None:
        if wanted is None or not isinstance(self.waveform, Ofdm):
            return None
        weakest_layer = layer_amplitudes(_TYPICAL_LAYERS, self.waveform.tilt_db)[-1]
        needed_db = self.code.snr_db - 20 * math.log10(weakest_layer)
        if isinstance(wanted, str):
            return peaks.best_papr_db(needed_db)
        if -peaks.distortion_db(wanted) < needed_db:
            warnings.warn(
                f"papr_db={wanted:g} leaves an SNR of {-peaks.distortion_db(wanted):.0f} dB at "
                f"best, and rate {self.code.rate:g} needs {needed_db:.0f}; "
                f'use "auto", which is {peaks.best_papr_db(needed_db):g} here',
                RuntimeWarning,
                stacklevel=3,
            )
        return wanted

    @property
    def distortion_db(self) -> float:
        """The error that `papr_db` adds, over the signal. A receiver counts it as noise."""
        return -math.inf if self.papr_db is None else peaks.distortion_db(self.papr_db)

    @property
    def batch_samples(self) -> int:
        """`bursts` is at its fastest when one call makes about this many samples."""
        return self.threads * _PIECE_SAMPLES

    @property
    def max_payload_bytes(self) -> int:
        """65535, unless the rate is so low, or `sps` so high, that the burst would be too long."""
        return self.waveform.max_payload_bytes(self.code)

    def burst_samples(self, payload_bytes: int) -> int:
        """The length of the burst for a payload of this size, tails included."""
        self._check_size(payload_bytes)
        return self.waveform.burst_samples(self.code, payload_bytes)

    def burst(self, payload: bytes, sequence: int = 0) -> np.ndarray:
        """One whole burst as complex64. The sequence number is sent modulo 65536."""
        return self.bursts([payload], sequence)[0]

    def bursts(self, payloads: Iterable[bytes], sequence: int = 0) -> list[np.ndarray]:
        """A burst for each payload, numbered from `sequence`. It is faster than a call for each."""
        return list(self.stream(payloads, sequence))

    def stream(self, payloads: Iterable[bytes], sequence: int = 0) -> Iterator[np.ndarray]:
        """The same bursts in turn. Other threads make the later ones while the first are used."""
        contents = [part if type(part) is bytes else _as_bytes(part) for part in payloads]
        first = checks.whole("sequence", sequence, 0)
        lengths = {size: self.burst_samples(size) for size in dict.fromkeys(map(len, contents))}

        def piece(start: int, stop: int) -> list[np.ndarray]:
            return self._modulate(contents[start:stop], first + start)

        runs = _even_runs([lengths[len(content)] for content in contents], self.threads)
        return itertools.chain.from_iterable(side_by_side(piece, runs, self.threads))

    def _modulate(self, payloads: list[bytes], first: int) -> list[np.ndarray]:
        headers = [
            Header(self._code_number, len(payload), number % SEQUENCE_MODULUS)
            for number, payload in enumerate(payloads, first)
        ]
        if isinstance(self.waveform, Ofdm):  # it keeps within ±1 by itself, a batch at a time
            return self.waveform.modulate(self.code, headers, payloads, self.rms, self.papr_db)
        bursts = self.waveform.modulate(self.code, headers, payloads, self.rms)
        for samples in bursts:
            limit_peak(samples.view(np.float32).reshape(1, -1))
        return bursts

    def warm_up(self) -> None:
        """Compile or load the kernels now, so that the first burst does not wait for them."""
        self.burst(b"\0")

    def _check_size(self, payload_bytes: int) -> None:
        if not 1 <= checks.whole("payload_bytes", payload_bytes, 0) <= self.max_payload_bytes:
            raise ValueError(
                f"a payload of {payload_bytes} bytes does not fit a burst; "
                f"use 1 to {self.max_payload_bytes} bytes"
            )


def _even_runs(lengths: list[int], threads: int) -> list[tuple[int, int]]:
    """Cut bursts of these lengths into runs that fit the cache, as many for each thread."""
    ends = list(itertools.accumulate(lengths, initial=0))
    threads = min(threads, max(ends[-1] // _SHARED_SAMPLES, 1))
    count = threads * max(round(ends[-1] / (threads * _PIECE_SAMPLES)), 1)
    cuts = [bisect.bisect_left(ends, ends[-1] * i // count) for i in range(count + 1)]
    return list(itertools.pairwise(dict.fromkeys(cuts)))


def _as_bytes(payload: bytes) -> bytes:
    try:
        view = memoryview(payload)
    except TypeError:
        view = None
    if view is None or view.itemsize != 1:
        kind = getattr(payload, "dtype", type(payload).__name__)
        raise TypeError(f"the payload is of type {kind}; give bytes or a uint8 array")
    return view.tobytes()
