"""How much time a live receiver may spend on frames that the first try lost."""

import contextlib
import time
from collections.abc import Iterator

from ..codes.effort import Effort

_IDLE_FACTOR = 3.0  # so that three quarters of the spare time is used
_BUSY_SHARE = 0.05  # a recording read at full speed leaves no spare time, and has no deadline
_MOST_SECONDS = 0.05  # a radio's buffers ride this out


class Pacer:
    """Earns an `Effort` its seconds from the time that the caller spends waiting for samples.

    Unless `live`, the effort has no limit.
    """

    def __init__(self, live: bool) -> None:
        self.effort, self._live = Effort(seconds=_MOST_SECONDS) if live else Effort(), live
        self._left_at = time.monotonic(), time.thread_time()

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        began, (wall, busy) = time.monotonic(), self._left_at
        self._earn(_IDLE_FACTOR * max(began - wall - abs(time.thread_time() - busy), 0))
        with self.effort:
            yield
        self._left_at = time.monotonic(), time.thread_time()
        self._earn(_BUSY_SHARE * (self._left_at[0] - began))

    def _earn(self, seconds: float) -> None:
        if self._live:
            self.effort.seconds = min(self.effort.seconds + seconds, _MOST_SECONDS)
