"""The receiver's input: a stream cut anywhere becomes numbered, finite samples."""

import numpy as np

from ..kernels.dsp.filters import copy_usable

_SMALLEST_CAPACITY = 1 << 16


class SampleBuffer:
    """The samples numbered from `first` up to `end`. Silence precedes sample 0."""

    def __init__(self, silence: int) -> None:
        self.first, self.end = -silence, 0
        self._origin = self.first  # the number of the store's first item
        self._store = np.zeros(_SMALLEST_CAPACITY + silence, np.complex64)

    def extend(self, count: int) -> np.ndarray:
        """Add `count` samples, and return them for the caller to fill."""
        held = self.end - self.first
        wanted = max(_SMALLEST_CAPACITY, 2 * held + count + count // 8)
        if self.end + count - self._origin > len(self._store) or len(self._store) > 16 * wanted:
            kept = self.between(self.first, self.end)
            if not held + held // 2 + count <= len(self._store) <= 4 * wanted:
                self._store = np.empty(wanted, np.complex64)
            self._store[: len(kept)] = kept
            self._origin = self.first
        self.end += count
        return self.between(self.end - count, self.end)

    def append_usable(self, samples: np.ndarray) -> None:
        copy_usable(samples.view(np.float32), self.extend(len(samples)).view(np.float32))

    def between(self, first: int, end: int) -> np.ndarray:
        """A view, which lasts until the next `extend`."""
        if not self.first <= first <= end <= self.end:
            raise IndexError(f"samples {first} to {end} are not in {self.first} to {self.end}")
        return self._store[first - self._origin : end - self._origin]

    def forget_before(self, first: int) -> None:
        self.first = max(self.first, min(first, self.end))
