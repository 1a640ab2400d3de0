"""Raw samples to standard output or a named pipe, with no wait that cannot be cancelled."""

import errno
import io
import os
import select
import sys
import time
from pathlib import Path

import numpy as np

from .. import storage
from ..recordings.datatypes import component_of, to_bytes
from ..recordings.formats import RAW_DATATYPES, WRITTEN_DATATYPES, format_by_name
from .streams import POLL_SECONDS, Operator, Sink


def _format(name: str, format: str | None) -> str:
    return format or format_by_name(name) or "cf32"


def carries_raw_samples(name: str, format: str | None) -> bool:
    return _format(name, format) in RAW_DATATYPES


class PipeSink(Sink):
    """A named pipe is opened once it has a reader. Until then a `lossy` sink drops its samples."""

    live = False

    def __init__(
        self,
        name: str,
        format: str | None,
        datatype: str | None,
        sample_rate: float | None,
        operator: Operator,
        lossy: bool,
    ) -> None:
        super().__init__(sample_rate)
        format = _format(name, format)
        if datatype and WRITTEN_DATATYPES[datatype] != RAW_DATATYPES[format]:
            raise ValueError(f"{name} is raw {format}; give --format to write {datatype}")
        self.counts["dropped_samples"] = 0
        self._name, self._operator, self._lossy = name, operator, lossy
        self._component = component_of(RAW_DATATYPES[format])
        self._descriptor: int | None = None
        self._was_blocking = self._is_cut = self._is_captured = False
        try:
            self._try_opening()
        except io.UnsupportedOperation:  # a program has put an object of its own there
            self._is_captured = True

    def _try_opening(self) -> None:
        if storage.is_standard_output(self._name):
            sys.stdout.flush()
            self._descriptor = os.dup(sys.stdout.fileno())
        elif (inherited := storage.descriptor_named(self._name)) is not None:
            self._descriptor = os.dup(inherited)
        else:
            try:
                self._descriptor = os.open(self._name, os.O_WRONLY | os.O_NONBLOCK)
            except OSError as error:
                if error.errno == errno.ENXIO and Path(self._name).is_fifo():
                    return
                raise
        self._was_blocking = os.get_blocking(self._descriptor)
        os.set_blocking(self._descriptor, False)

    def _wait_for_reader(self) -> None:
        while self._descriptor is None:
            self._try_opening()
            if self._descriptor is not None or self._lossy or self._operator.cancelled():
                return
            time.sleep(POLL_SECONDS)

    def _write(self, samples: np.ndarray) -> None:
        rest = memoryview(to_bytes(samples.T, self._component))
        if self._is_captured:
            sys.stdout.buffer.write(rest)
            return
        self._wait_for_reader()
        width = len(rest) // samples.shape[-1]
        while len(rest) and self._descriptor is not None and not self._is_cut:
            try:
                rest = rest[os.write(self._descriptor, rest) :]
            except BlockingIOError:
                has_room = select.select([], [self._descriptor], [], POLL_SECONDS)[1]
                # The cut may lie inside a sample, so nothing can follow it.
                self._is_cut = not has_room and self._operator.cancelled()
        self.counts["dropped_samples"] += -(-len(rest) // width)

    def drain(self) -> None:
        if not self._is_captured:
            self._wait_for_reader()  # which would otherwise wait for ever for an empty stream

    def close(self) -> None:
        if self._descriptor is not None:
            os.set_blocking(self._descriptor, self._was_blocking)  # others may share the pipe
            os.close(self._descriptor)
