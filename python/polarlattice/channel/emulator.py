"""A channel on a running stream, as the command and the block both drive it."""

import threading
from typing import Any

import numpy as np

from .model import Channel
from .settings import Settings

CALIBRATION_SAMPLES = 1 << 21
_NOTHING = np.zeros(0, np.complex64)


class Emulator:
    """`feed` it each piece of a stream, and then `finish`. Any thread may `change` it.

    To `calibrate`, it holds back the start of the stream until it has measured it, so that a
    recording's noise is even from sample 0.

    >>> emulator = Emulator(Settings("EVA", 5e6, snr_db=20, antennas=2), calibrate=True)
    >>> emulator.feed(np.ones(1000)).shape, emulator.finish().shape
    ((2, 0), (2, 1028))
    """

    def __init__(self, settings: Settings, calibrate: bool = False) -> None:
        # The kernels are compiled or loaded now, so that a live stream does not wait for them.
        Channel("EVA", 1e6, 1, 1, cfo_hz=1, clock_offset_ppm=1).apply(np.ones(2048))
        self.channel = Channel(**vars(settings))
        self._calibrates, self._lock = calibrate, threading.Lock()
        self.restart()

    def restart(self) -> None:
        """Begin a new stream, with the present settings."""
        with self._lock:
            self.channel = Channel(**vars(self.channel.settings))
            self.samples_in = self.samples_out = 0
            self._held: list[np.ndarray] | None = [_NOTHING] if self._calibrates else None

    def change(self, **settings: Any) -> None:
        """Change settings from the next sample on. If one is refused, none changes."""
        with self._lock:
            self.channel.change(**settings)

    def feed(self, samples: np.ndarray) -> np.ndarray:
        """The output that is ready, which has a row for each antenna if there are several."""
        if np.ndim(samples) != 1:
            raise ValueError(
                f"a channel takes one antenna's samples, and these are {len(samples)}'s"
            )
        with self._lock:
            self.samples_in += len(samples)
            if self._held is not None:
                self._held.append(np.array(samples))
                samples = self._release() if self.samples_in >= CALIBRATION_SAMPLES else _NOTHING
            return self._counted(self.channel.feed(samples))

    def finish(self) -> np.ndarray:
        """The rest of the output, with its last echoes."""
        with self._lock:
            rest = self.channel.feed(self._release())
            if self.samples_in:
                rest = np.concatenate([rest, self.channel.flush()], axis=-1)
            return self._counted(rest)

    def response(self, frequencies_hz: np.ndarray) -> np.ndarray:
        """The present gain at each frequency, with a row for each antenna."""
        with self._lock:
            return np.atleast_2d(self.channel.response(frequencies_hz))

    def _release(self) -> np.ndarray:
        start, self._held = np.concatenate(self._held or [_NOTHING]), None
        self.channel.calibrate(start[:CALIBRATION_SAMPLES])
        return start

    def _counted(self, samples: np.ndarray) -> np.ndarray:
        self.samples_out += samples.shape[-1]
        return samples
