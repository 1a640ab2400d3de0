"""How much waits between a transmitter and its radio's DAC, as far as the clock tells."""

import time
from collections.abc import Callable

LEAD_SECONDS = 0.1  # the delay of a continuous stream, and the stall of the host that it rides out
_CRYSTAL_ERROR = 1e-4
_LONGEST_QUEUE_SAMPLES = 1 << 22  # LimeSuite's
# Neither the clock nor back-pressure shows these. A HackRF hides the most: four USB transfers that
# it starts full of zeros, and two buffers of rounding, of 131072 samples each.
HIDDEN_SAMPLES = 1 << 20
CLOSING_ZEROS = _LONGEST_QUEUE_SAMPLES + HIDDEN_SAMPLES  # for a stream of unknown sample rate


class RadioQueue:
    """Drivers do not say how much they hold, but every radio plays in real time.

    The radio is taken to be a little fast, so that no crystal makes it run dry.

    >>> now = 0.0
    >>> queue = RadioQueue(1000, clock=lambda: now)
    >>> queue.add(500)
    >>> now = 0.45
    >>> round(queue.samples), queue.short_of(100), queue.deepest
    (50, 50, 500.0)
    """

    def __init__(self, sample_rate: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.sample_rate, self._clock = sample_rate, clock
        self.deepest = 0.0
        self._added, self._samples, self._counted_at = 0, 0.0, clock()

    @property
    def samples(self) -> float:
        played = (self._clock() - self._counted_at) * self.sample_rate * (1 + _CRYSTAL_ERROR)
        return max(self._samples - played, 0.0)

    def add(self, count: int) -> None:
        self._counted_at, self._samples = self._clock(), self.samples + count
        self._added += count
        self.deepest = max(self.deepest, self._samples)

    def short_of(self, level: float) -> int:
        return int(level - self.samples)

    def most_held(self) -> int:
        """When the radio has taken this many more, and its hidden samples, all before have left."""
        return int(self.deepest + min(2 * _CRYSTAL_ERROR * self._added, _LONGEST_QUEUE_SAMPLES))
