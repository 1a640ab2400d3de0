"""Listening for files: when to go on, and when to stop."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ..modem import Packet
from ..transfer.inbox import Inbox
from .packets import Listener
from .streams import POLL_SECONDS

QUIET_SECONDS = 5.0
_MAX_BACKLOG_SAMPLES = 1 << 20
_NEXT_FILE_SECONDS = 0.3  # a file that follows at once is not cut off


@dataclass(frozen=True)
class Patience:
    """How long to listen to a stream that has no known end."""

    wait: float | None = None  # seconds, for the first packet
    timeout: float | None = None  # after the latest
    all_files: bool = False  # go on when the files so far are whole


def receive_files(
    listener: Listener, inbox: Inbox, patience: Patience, cancelled: Callable[[], bool]
) -> Iterator[list[Packet]]:
    """Fill the inbox, and yield the bursts of each read. A file on disk is read to its end."""
    endless = listener.source.total_samples is None
    timeout = patience.timeout
    if timeout is None:
        timeout = QUIET_SECONDS if listener.source.live and not patience.all_files else math.inf
    deadline = time.monotonic() + (math.inf if patience.wait is None else patience.wait)
    backlog = 0
    while (packets := listener.read(0 if cancelled() else POLL_SECONDS)) is not None:
        wanted = _keep(packets, inbox)
        yield packets
        if wanted:
            done = inbox.complete and not patience.all_files
            deadline = time.monotonic() + (min(timeout, _NEXT_FILE_SECONDS) if done else timeout)
        if stopping := cancelled():
            # What had arrived before Ctrl-C may still wait in a pipe or a queue.
            backlog += len(listener.latest_samples)
            stopping = not len(listener.latest_samples) or backlog > _MAX_BACKLOG_SAMPLES
        if stopping or (endless and time.monotonic() > deadline):
            _keep(packets := listener.flush(), inbox)
            yield packets


def _keep(packets: list[Packet], inbox: Inbox) -> int:
    return sum(inbox.add(packet.payload) for packet in packets if packet.crc_ok)
