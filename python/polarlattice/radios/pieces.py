"""A source's samples in large pieces where many wait, and at once where few do."""

import queue
import threading
from collections.abc import Callable

import numpy as np

from .streams import Source

_PIECES_AHEAD = 2
_BACKLOG_SAMPLES = 1 << 16


class Pieces:
    """Joins what waits in `source`, up to about `most` samples, and shows it to `watch`.

    A file is read, converted and watched in a thread of its own, while the caller decodes.
    """

    def __init__(self, source: Source, most: int, watch: Callable[[np.ndarray], None]) -> None:
        self._source, self._most, self._watch = source, most, watch
        self._ending: list[Exception | None] = []  # it follows the samples that came before it
        self._ahead: queue.Queue[np.ndarray | Exception | None] = queue.Queue(_PIECES_AHEAD)
        self._reader: threading.Thread | None = None
        self._is_pipe = not (source.live or source.is_file)
        self._closed = False

    def read(self, timeout: float) -> np.ndarray | None:
        """As `Source.read`. Do not call it again after None or an error."""
        if not self._source.is_file:
            piece = self._gather(timeout)
        else:
            if self._reader is None:
                self._reader = threading.Thread(target=self._read_ahead, daemon=True)
                self._reader.start()
            piece = self._ahead.get()
        if isinstance(piece, Exception):
            raise piece
        return piece

    def _gather(self, timeout: float) -> np.ndarray | Exception | None:
        parts: list[np.ndarray] = []
        count = 0
        while count < self._most and not self._ending:
            try:
                samples = self._source.read(0 if parts else timeout)
            except Exception as error:
                self._ending.append(error)
                break
            if samples is None:
                self._ending.append(None)
            elif samples.size:
                self._watch(samples)
                parts.append(samples)
                count += samples.shape[-1]
                if self._is_pipe and samples.size < _BACKLOG_SAMPLES:
                    break  # another read of it would wait
            elif parts:
                break
            else:
                return samples
        if not parts:
            return self._ending[0]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def _read_ahead(self) -> None:
        while not self._closed:
            self._ahead.put(piece := self._gather(0))
            if not isinstance(piece, np.ndarray):
                return

    def close(self) -> None:
        self._closed = True
        while self._reader is not None and self._reader.is_alive():
            if self._ahead.full():
                self._ahead.get()
            self._reader.join(0.01)
