"""Reports on standard error while something slow, such as compiling or designing, goes on.

Work that takes under a second prints nothing. POLARLATTICE_QUIET=1 turns the reports off.
"""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Iterator

_FIRST_REPORT_SECONDS = 1.0


class Task:
    """A kind of slow work. Its time adds up over many `running` spans, which may nest."""

    def __init__(self, title: str) -> None:
        self.title = title
        self.status = ""  # how far it has come
        self._seconds = 0.0
        self._due = _FIRST_REPORT_SECONDS
        self._outermost = threading.Lock()

    @contextlib.contextmanager
    def running(self) -> Iterator["Task"]:
        if os.environ.get("POLARLATTICE_QUIET") or not self._outermost.acquire(blocking=False):
            yield self
            return
        origin, finished = time.monotonic() - self._seconds, threading.Event()
        reporter = threading.Thread(target=self._report, args=(origin, finished), daemon=True)
        reporter.start()
        try:
            yield self
        finally:
            finished.set()
            reporter.join()
            self._seconds = time.monotonic() - origin
            self._outermost.release()

    def _report(self, origin: float, finished: threading.Event) -> None:
        while not finished.wait(origin + self._due - time.monotonic()):
            seconds = time.monotonic() - origin
            self._due = seconds + min(max(5, seconds / 3), 30)
            status = f": {self.status}" if self.status else ""
            with contextlib.suppress(OSError, ValueError, AttributeError):  # no standard error
                sys.stderr.write(f"gr-polarlattice: {self.title}{status} ({seconds:.0f} s)\n")
                sys.stderr.flush()
