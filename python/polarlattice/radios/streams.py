"""What every IN and OUT offers: `Source` and `Sink`, on arrays of complex64 samples.

The samples of several antennas have the shape (antennas, count).
"""

import abc
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..recordings.recording import Recording

NO_SAMPLES = np.zeros(0, np.complex64)
POLL_SECONDS = 0.05


@dataclass(frozen=True)
class Operator:
    """The user of a stream, who is warned, and who can cancel any wait."""

    warn: Callable[[str], None]
    cancelled: Callable[[], bool] = lambda: False


class Source(abc.ABC):
    """Samples as they arrive."""

    live = True  # it has no end, and does not wait for its reader
    is_radio = False
    is_file = False  # it ends, and can be read again
    antennas = 1
    total_samples: int | None = None
    first_sample = 0  # the number that a recording gives its first sample

    def __init__(self, sample_rate: float | None) -> None:
        self.sample_rate = sample_rate
        self.settings: Mapping[str, Any] = {}  # what a recording says of its signal
        self.counts: dict[str, int] = {}

    @abc.abstractmethod
    def read(self, timeout: float = POLL_SECONDS) -> np.ndarray | None:
        """The next samples, an empty array if none come in `timeout` seconds, or None at the end.

        A pipe may give an empty array sooner. An OSError says that a radio has failed.
        """

    def close(self) -> None:  # noqa: B027
        """Release the device or the socket."""


class Sink(abc.ABC):
    """Takes samples, and holds back a writer that is faster than it."""

    live = True
    is_radio = False

    def __init__(self, sample_rate: float | None) -> None:
        self.sample_rate = sample_rate
        self.samples = 0  # written so far, dropped or not
        self.counts: dict[str, int] = {}

    def write(self, samples: np.ndarray) -> None:
        """Send at once, as one burst. The array must not be changed afterwards."""
        if np.size(samples):
            self._write(np.ascontiguousarray(samples, np.complex64))
            self.samples += np.shape(samples)[-1]

    @abc.abstractmethod
    def _write(self, samples: np.ndarray) -> None: ...

    def drain(self) -> None:  # noqa: B027
        """Wait until everything written has left. Nothing may be written after this."""

    def close(self) -> None:  # noqa: B027
        """Release the device or the socket, without waiting."""


class RecordingSource(Source):
    """The chunks of a file or a pipe."""

    live = False

    def __init__(self, recording: Recording, sample_rate: float | None, operator: Operator) -> None:
        super().__init__(sample_rate or recording.sample_rate)
        self.total_samples, self.first_sample = recording.samples, recording.first_sample
        self.antennas, self.settings = recording.antennas, recording.settings
        self.is_file = not recording.is_pipe
        self._chunks = recording.chunks(operator.warn)

    def read(self, timeout: float = POLL_SECONDS) -> np.ndarray | None:
        return next(self._chunks, None)


class RecordingSink(Sink):
    """Appends to a file."""

    live = False

    def __init__(self, append: Callable[[np.ndarray], object], sample_rate: float | None) -> None:
        super().__init__(sample_rate)
        self._append = append

    def _write(self, samples: np.ndarray) -> None:
        self._append(samples)
