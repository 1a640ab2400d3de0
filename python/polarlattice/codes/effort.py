"""Bound the work that growing lists may take, and count the frames that went without them."""

import contextvars
import math
import threading
from typing import Any

_IN_FORCE: contextvars.ContextVar[tuple["Effort", ...]] = contextvars.ContextVar(
    "effort", default=()
)
_COUNTING = threading.Lock()


class Effort:
    """Limits on the lists beyond a code's `list_size`, for this thread's decoding inside `with`.

    `longest_list` caps their size. `seconds` is an allowance of CPU time: they draw it down and
    stop at zero, so a live receiver tops it up as time passes. Results are deterministic only
    while it is infinite. Both may be set at any time. When nested, all limits hold.

    `skipped` counts the failed frames that these limits denied their longest list, and `hopeless`
    those that the decoder gave up because they looked like noise.

    >>> code = pl.preset(1024, 2)
    >>> noise = np.random.default_rng(0).standard_normal((10, code.n))
    >>> with Effort(longest_list=8) as effort:
    ...     failed = int((~code.decode(noise).ok).sum())
    >>> failed, effort.skipped + effort.hopeless
    (10, 10)
    """

    def __init__(self, longest_list: int | None = None, seconds: float = math.inf) -> None:
        self.longest_list, self.seconds = longest_list, seconds
        self.skipped = self.hopeless = 0

    def __enter__(self) -> "Effort":
        _IN_FORCE.set((*_IN_FORCE.get(), self))
        return self

    def __exit__(self, *error: Any) -> None:
        _IN_FORCE.set(_IN_FORCE.get()[:-1])


class Limits:
    """The efforts in force where this was made; the decoder's own threads share it."""

    def __init__(self) -> None:
        self._efforts = set(_IN_FORCE.get())

    def longest_list(self, wanted: int) -> int:
        caps = [e.longest_list for e in self._efforts if e.longest_list is not None]
        return min([wanted, *caps])

    def has_time(self) -> bool:
        return all(effort.seconds > 0 for effort in self._efforts)

    def record(self, seconds: float = 0.0, skipped: int = 0, hopeless: int = 0) -> None:
        with _COUNTING:
            for effort in self._efforts:
                effort.seconds -= seconds
                effort.skipped += skipped
                effort.hopeless += hopeless
