"""Batches decoded side by side, with their packets kept in order."""

import contextvars
import functools
import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from .packet import Packet

MAX_THREADS = 64
_QUEUED, _MOST_ENTRIES = 4, 16  # jobs for each helper: unfinished, and not handed over

Job = Callable[[], list[Packet]]


@functools.cache
def _pool(process: int, helpers: int) -> ThreadPoolExecutor:
    """One for each process, since a fork leaves the threads behind."""
    return ThreadPoolExecutor(helpers, "polarlattice")


class Workers:
    """The caller is one of the `threads`: it takes a job itself when the others have enough."""

    def __init__(self, threads: int) -> None:
        self._helpers = threads - 1
        self._entries: deque[list[Packet] | tuple[Future[list[Packet]], Job]] = deque()

    def add(self, packets: list[Packet]) -> None:
        self._entries.append(packets)

    def start(self, job: Job) -> None:
        futures = [entry[0] for entry in self._entries if isinstance(entry, tuple)]
        unfinished = [future for future in futures if not future.done()]
        if len(unfinished) >= _QUEUED * self._helpers:
            self.add(job())
            if unfinished and len(self._entries) > _MOST_ENTRIES * self._helpers:
                unfinished[0].result()  # so that one slow batch cannot pile up the later ones
        else:
            job = functools.partial(contextvars.copy_context().run, job)  # with the effort in force
            self._entries.append((_pool(os.getpid(), self._helpers).submit(job), job))

    def collect(self, wait: bool) -> list[Packet]:
        """The packets of the jobs up to the first unfinished one, or with `wait` of all."""
        for i in reversed(range(len(self._entries) * wait)):
            if isinstance(entry := self._entries[i], tuple) and entry[0].cancel():
                self._entries[i] = entry[1]()
        packets: list[Packet] = []
        while self._entries:
            entry = self._entries[0]
            if isinstance(entry, tuple) and not (wait or entry[0].done()):
                break
            self._entries.popleft()
            packets += entry[0].result() if isinstance(entry, tuple) else entry
        return packets
