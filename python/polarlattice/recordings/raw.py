"""Interleaved I and Q with no header, little-endian, in a file, compressed or not, or a pipe."""

import contextlib
import dataclasses
import functools
import itertools
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..storage import PathLike, atomic_write
from . import compression, wav
from .datatypes import component_of, to_bytes
from .formats import RAW_DATATYPES, STANDARD_STREAM, compression_by_name
from .pipes import is_pipe, pipe_pieces
from .recording import Append, Recording, Warn, file_span

# gqrx_DATE_TIME_FREQUENCY_RATE_fc.raw
_GQRX_NAME = re.compile(r"_\d{8}_\d{6}_(\d{1,12})_(\d{1,12})_fc\.raw(\.\w+)?$", re.IGNORECASE)


class _Pipe(Recording):
    """Opening it waits for nothing, so a WAV header is found only once it is being read."""

    def chunks(self, warn: Warn) -> Iterator[np.ndarray]:
        pieces, start = self.pieces(), b""
        for piece in pieces:
            if not wav.may_begin_with(start := start + piece):
                break
            if not piece:
                yield self._by_antenna(np.zeros(0, np.complex64))
        whole = itertools.chain([start] if start else [], pieces)
        if not wav.recognises(start):
            yield from Recording.chunks(dataclasses.replace(self, pieces=lambda: whole), warn)
            return
        inner = wav.read_pipe(self.path, whole)
        if inner.antennas != self.antennas:
            raise ValueError(
                f"{self.path} is WAV with {inner.antennas} antennas; give --format wav"
            )
        yield from inner.chunks(warn)


def read(path: Path, format: str, packed: str | None = None) -> Recording:
    """`packed` is the ending of its compression."""
    component = component_of(RAW_DATATYPES[format])
    if is_pipe(path):
        return _Pipe(path, component, None, functools.partial(pipe_pieces, path), is_pipe=True)
    gqrx = _GQRX_NAME.search(path.name)
    frequency_hz, sample_rate = (float(gqrx[1]), float(gqrx[2]) or None) if gqrx else (None, None)
    if packed:
        size, pieces = None, functools.partial(compression.pieces, path, packed)
    else:
        size = path.stat().st_size
        pieces = functools.partial(file_span, path, 0, size)
    return Recording(path, component, size, pieces, sample_rate, frequency_hz)


@contextlib.contextmanager
def open_output(path: PathLike) -> Iterator[BinaryIO]:
    """Standard output for "-", or else a file that takes its name only once it is whole."""
    if str(path) == STANDARD_STREAM:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with atomic_write(path) as file:
            yield file


@contextlib.contextmanager
def write(path: PathLike, format: str) -> Iterator[Append]:
    component, piped = component_of(RAW_DATATYPES[format]), is_pipe(path)
    ending = None if piped else compression_by_name(path)
    with open_output(path) as output, compression.compressing(output, ending) as file:

        def append(samples: np.ndarray) -> None:
            file.write(to_bytes(samples, component))
            if piped:
                file.flush()

        yield append
