"""A recording of any format: what it says of itself, and its samples in bounded pieces."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from .datatypes import to_complex

CHUNK_BYTES = 1 << 21
MAX_CHANNELS = 64

Warn = Callable[[str], None]
Append = Callable[[np.ndarray], object]


@dataclass(frozen=True)
class Recording:
    """`open_recording` makes one. It holds no file open, but for a pipe with a header."""

    path: Path  # of the file with the samples
    component: np.dtype  # the stored type of I and of Q
    data_bytes: int | None  # None for a pipe or a compressed file
    pieces: Callable[[], Iterator[bytes]] = field(repr=False)  # the samples' bytes, cut anywhere
    sample_rate: float | None = None
    frequency_hz: float | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)  # of our SigMF extension
    first_sample: int = 0  # SigMF's core:offset: the number of the first sample
    warnings: tuple[str, ...] = ()
    channels: int | None = None  # interleaved in the file, or None if the format does not say
    wanted_antennas: int | None = None  # read only the first so many
    gain: int = 1  # that brings values which do not fill their type to full scale
    is_pipe: bool = False  # it is read as it arrives, and only once

    @property
    def antennas(self) -> int:
        return self.wanted_antennas or self.channels or 1

    @property
    def _width(self) -> int:
        """Bytes for one sample of every channel."""
        return 2 * self.component.itemsize * (self.channels or self.antennas)

    @property
    def samples(self) -> int | None:
        """How many whole samples each antenna has, or None if that is not known."""
        return None if self.data_bytes is None else self.data_bytes // self._width

    def chunks(self, warn: Warn) -> Iterator[np.ndarray]:
        """The samples as complex64, of shape (antennas, count) if there are several antennas.

        A pipe gives an array of no samples each time that it falls idle.
        """
        for warning in self.warnings:
            warn(warning)
        width, spare = self._width, b""
        try:
            for piece in self.pieces():
                raw = spare + piece
                whole = len(raw) - len(raw) % width
                spare = raw[whole:]
                if whole or not piece:
                    yield self._by_antenna(to_complex(memoryview(raw)[:whole], self.component))
        except EOFError:
            warn(f"{self.path} is cut short, and was read as far as it goes")
            return
        if spare:
            warn(f"{self.path} ends mid-sample; its last {len(spare)} bytes are not used")

    def _by_antenna(self, samples: np.ndarray) -> np.ndarray:
        if self.gain != 1:
            samples *= self.gain
        rows = samples.reshape(-1, self.channels or self.antennas).T
        return np.ascontiguousarray(rows[0] if self.antennas == 1 else rows[: self.antennas])


def read_span(file: IO[bytes], size: int) -> Iterator[bytes]:
    """The next `size` bytes, which the file was known to hold."""
    while size > 0:
        if not (piece := file.read(min(size, CHUNK_BYTES))):
            raise OSError("the recording became shorter while it was being read")
        size -= len(piece)
        yield piece


def file_span(path: Path, start: int, size: int) -> Iterator[bytes]:
    with open(path, "rb") as file:
        file.seek(start)
        yield from read_span(file, size)


def cut_short(format: str, stated: int, present: int, salvage: bool) -> str:
    """Refuse a header that promises more than there is, or with `salvage` return a warning."""
    fault = f"its header states {stated} bytes of samples, but only {present} follow"
    if not salvage:
        raise ValueError(f"{fault}; if the file was cut, --format {format} reads what is there")
    return fault
