"""The running of a command: its loop, its signals, and keeping what arrived whatever ends it."""

import contextlib
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from .console import warn

if TYPE_CHECKING:
    from ..radios.streams import Operator

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_STUCK_SECONDS = 5.0  # after which a step that was to be the last is interrupted
_MOST_THREADS = 4  # one thread finds the bursts, and cannot keep more busy


def usable_threads() -> int:
    """For the modem: one for each core that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, _MOST_THREADS)


@contextlib.contextmanager
def _handling(handler: Any) -> Iterator[None]:
    under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    numbers = [number for number in _STOP_SIGNALS if number != signal.SIGHUP or not under_nohup]
    previous = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, old)


class Run:
    """A context around the whole of a command: opening, `loop`, saving and reporting.

    Before `loop`, Ctrl-C, SIGTERM and SIGHUP interrupt at once. From then on the first of them
    only sets `stopping`, so that no step is cut in half. `grace_seconds` later the loop and every
    wait of a stream are cancelled. A second signal interrupts, and so does the first if a step is
    stuck. What made the loop fail is raised when the context ends, after the results are saved.
    """

    def __init__(self, grace_seconds: float = 0.0) -> None:
        self.stopping = False
        self.failure: BaseException | None = None
        self._grace_seconds, self._cancel_at = grace_seconds, math.inf
        self._has_begun = False
        self._loop_ended = threading.Event()
        self._handlers = _handling(self._on_signal)

    def __enter__(self) -> "Run":
        self._handlers.__enter__()
        return self

    def __exit__(self, *error: object) -> None:
        self._handlers.__exit__(None, None, None)
        if self.failure is not None:
            raise self.failure  # in place of any error that followed from it

    @property
    def operator(self) -> "Operator":
        from ..radios.streams import Operator

        return Operator(warn, self.cancelled)

    def cancelled(self) -> bool:
        return time.monotonic() >= self._cancel_at

    def loop(self, steps: Iterable[object], keep: Callable[[], object] = lambda: True) -> None:
        """Take the steps until they end, fail or are cancelled.

        If they did not end and `keep()` is false, raise now, which discards unfinished files.
        """
        self._has_begun = True
        self.attempt(lambda: self._take(iter(steps)))
        if (self.failure or self.stopping) and not keep():
            raise self.failure or KeyboardInterrupt

    def attempt(self, step: Callable[[], object]) -> None:
        """Take a step whose failure must not keep the results from being saved."""
        try:
            step()
        except (Exception, KeyboardInterrupt) as error:
            self.failure = self.failure or error
            self._cancel_at = -math.inf  # nothing waits for a stream that may be the cause

    def _take(self, steps: Iterator[object]) -> None:
        try:
            for _ in steps:
                if self.cancelled():
                    return
        finally:
            self._loop_ended.set()
            if isinstance(steps, Generator):  # so that its own clean-up is not left for later
                steps.close()

    def _on_signal(self, number: int, frame: object) -> None:
        if self.stopping or not self._has_begun:
            self._cancel_at = -math.inf
            raise KeyboardInterrupt
        self.stopping = True
        self._cancel_at = min(self._cancel_at, time.monotonic() + self._grace_seconds)
        threading.Thread(target=self._interrupt_if_stuck, args=[number], daemon=True).start()

    def _interrupt_if_stuck(self, number: int) -> None:
        if not self._loop_ended.wait(self._grace_seconds + _STUCK_SECONDS):
            signal.pthread_kill(threading.main_thread().ident or 0, number)
