"""The receiver's input: a stream cut anywhere becomes numbered, finite samples."""

import numpy as np

from ..kernels.dsp.filters import copy_usable

_SMALLEST_CAPACITY = 1 << 16


class SampleBuffer:
    """The samples numbered from `first` up to `end`. Silence precedes sample 0."""

    def __init__(self, silence: int, antennas: int = 1) -> None:
        self.first, self.end, self.antennas = -silence, 0, antennas
        self._origin = self.first  # the number of the store's first column
        self._store = np.zeros((antennas, _SMALLEST_CAPACITY + silence), np.complex64)
        self._lent = False

    def extend(self, count: int) -> np.ndarray:
        """Add `count` samples, and return the first antenna's for the caller to fill."""
        held, capacity = self.end - self.first, self._store.shape[1]
        wanted = max(_SMALLEST_CAPACITY, 2 * held + count + count // 8)
        if self.end + count - self._origin > capacity or capacity > 16 * wanted:
            kept = self._store[:, self.first - self._origin : self.end - self._origin]
            if self._lent or not held + held // 2 + count <= capacity <= 4 * wanted:
                self._store, self._lent = np.empty((self.antennas, wanted), np.complex64), False
            self._store[:, :held] = kept
            self._origin = self.first
        self.end += count
        return self.between(self.end - count, self.end)

    def append_usable(self, samples: np.ndarray) -> None:
        """`samples` are (count,) or (antennas, count), and each row is contiguous."""
        self.extend(samples.shape[-1])
        columns = slice(self.end - samples.shape[-1] - self._origin, self.end - self._origin)
        for row, store in zip(samples.reshape(self.antennas, -1), self._store):
            copy_usable(row.view(np.float32), store[columns].view(np.float32))

    def between(self, first: int, end: int) -> np.ndarray:
        """A view of the first antenna's, which lasts until the next `extend`."""
        if not self.first <= first <= end <= self.end:
            raise IndexError(f"samples {first} to {end} are not in {self.first} to {self.end}")
        return self._store[0, first - self._origin : end - self._origin]

    def whole(self, keep: bool = False) -> tuple[np.ndarray, int]:
        """The array (antennas, capacity) that holds the samples, and the number of its first.

        With `keep`, those that it holds are never overwritten, so another thread may read them.
        """
        self._lent |= keep
        return self._store, self._origin

    def forget_before(self, first: int) -> None:
        self.first = max(self.first, min(first, self.end))
