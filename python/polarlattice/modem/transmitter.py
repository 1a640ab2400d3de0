"""Packets to bursts of samples."""

from collections.abc import Iterable

import numpy as np

from .. import checks
from ..codes.shaped import ShapedCode
from ..kernels.dsp.peaks import limit_peak
from .header import SEQUENCE_MODULUS, Header, code_number
from .waveform import Waveform
from .waveforms import chosen_waveform

DEFAULT_RMS = 0.25


class Transmitter:
    """Makes bursts with one code: of `waveform`, or single carrier at `sps` samples a symbol.

    Their root mean square is `rms`. Their PAPR is about 10 dB, and the default leaves 15 dB of
    room in I and in Q. A burst that would still pass ±1 is scaled down whole, not clipped.

    >>> from gnuradio import polarlattice as pl
    >>> Transmitter(pl.preset(1024, 2)).burst(bytes(1500)).shape
    (7488,)
    """

    def __init__(
        self,
        code: ShapedCode,
        sps: float = 2,
        rms: float = DEFAULT_RMS,
        waveform: Waveform | None = None,
    ) -> None:
        self._code_number = code_number(code)
        self.code = code
        self.waveform = chosen_waveform(sps, waveform)
        self.sps = self.waveform.sps
        self.rms = checks.real("rms", rms, 1e-6, 1)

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
        contents = [part if type(part) is bytes else _as_bytes(part) for part in payloads]
        first = checks.whole("sequence", sequence, 0)
        for size in dict.fromkeys(map(len, contents)):
            self._check_size(size)
        headers = [
            Header(self._code_number, len(content), number % SEQUENCE_MODULUS)
            for number, content in enumerate(contents, first)
        ]
        bursts = self.waveform.modulate(self.code, headers, contents, self.rms) if headers else []
        for samples in bursts:
            limit_peak(samples.view(np.float32))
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


def _as_bytes(payload: bytes) -> bytes:
    try:
        view = memoryview(payload)
    except TypeError:
        view = None
    if view is None or view.itemsize != 1:
        kind = getattr(payload, "dtype", type(payload).__name__)
        raise TypeError(f"the payload is of type {kind}; give bytes or a uint8 array")
    return view.tobytes()
