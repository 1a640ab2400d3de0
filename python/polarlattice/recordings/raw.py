"""Interleaved I and Q with no header, little-endian, in a file or a pipe."""

import contextlib
import functools
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..storage import PathLike, atomic_write
from .datatypes import component_of, to_bytes
from .formats import RAW_DATATYPES, STANDARD_STREAM
from .pipes import is_pipe, pipe_pieces
from .recording import Append, Recording, file_span

# gqrx_DATE_TIME_FREQUENCY_RATE_fc.raw
_GQRX_NAME = re.compile(r"_\d{8}_\d{6}_(\d{1,12})_(\d{1,12})_fc\.raw$", re.IGNORECASE)


def read(path: Path, format: str) -> Recording:
    component = component_of(RAW_DATATYPES[format])
    if is_pipe(path):
        return Recording(path, component, None, functools.partial(pipe_pieces, path))
    size = path.stat().st_size
    gqrx = _GQRX_NAME.search(path.name)
    frequency_hz, sample_rate = (float(gqrx[1]), float(gqrx[2]) or None) if gqrx else (None, None)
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
    with open_output(path) as file:

        def append(samples: np.ndarray) -> None:
            file.write(to_bytes(samples, component))
            if piped:
                file.flush()

        yield append
