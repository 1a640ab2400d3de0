"""Standard input, named pipes and devices, read as their bytes arrive."""

import contextlib
import io
import math
import os
import select
import sys
from collections.abc import Iterator

from ..storage import PathLike
from .formats import STANDARD_STREAM
from .recording import CHUNK_BYTES

IDLE_SECONDS = 0.02


def is_pipe(path: PathLike) -> bool:
    name = os.fspath(path)
    special = os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name))
    return name == STANDARD_STREAM or special


def pipe_pieces(path: PathLike) -> Iterator[bytes]:
    """What has arrived, at once, or b"" after `IDLE_SECONDS` of nothing.

    The caller thus gets a turn to see a timeout or Ctrl-C, and no byte waits in a buffer of ours.
    """
    if os.fspath(path) != STANDARD_STREAM:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # a plain open waits for a writer
        try:
            yield from _arrivals(descriptor)
        finally:
            os.close(descriptor)
        return
    try:
        descriptor = sys.stdin.buffer.fileno()
    except io.UnsupportedOperation:  # a program has put an object of its own there
        yield from iter(lambda: sys.stdin.buffer.read(CHUNK_BYTES), b"")
    else:
        yield from _arrivals(descriptor)


class PipeReader:
    """For a header at the start of a pipe: exact reads, which wait, and then the rest."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._held = pieces, b""

    def read(self, size: int) -> bytes:
        while len(self._held) < size and (piece := next(self._pieces, None)) is not None:
            self._held += piece
        data, self._held = self._held[:size], self._held[size:]
        return data

    def span(self, size: float = math.inf) -> Iterator[bytes]:
        """At most `size` bytes, as `pipe_pieces` gives them."""
        while size > 0 and (piece := self._held or next(self._pieces, None)) is not None:
            count = int(min(size, len(piece)))
            self._held, size = piece[count:], size - count
            yield piece[:count]


def _arrivals(descriptor: int) -> Iterator[bytes]:
    # Linux's default of 64 kB is 8 ms at 1 MS/s, and a slow packet would stall the recorder.
    with contextlib.suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, 1 << 20)  # the most that a user may ask for
    while True:
        if not select.select([descriptor], [], [], IDLE_SECONDS)[0]:
            yield b""
        elif piece := os.read(descriptor, CHUNK_BYTES):
            yield piece
        else:
            return
