"""Samples over ZeroMQ, in the messages of gr-zeromq's stream blocks: raw complex64, no tags.

The sender binds a PUSH socket and the receiver connects. The sockets are used directly, because a
flowgraph would cut bursts into several messages and add its buffers' delay.
"""

import contextlib
import fcntl
import os
import stat
import struct
import termios
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from .streams import NO_SAMPLES, POLL_SECONDS, Operator, Sink, Source

MAX_MESSAGE_SAMPLES = 1 << 18
_MAX_RECEIVED_BYTES = 1 << 28
_QUEUED_MESSAGES = 32  # at each end
_RECONNECT_MS = 20
_PATIENCE_SECONDS = 2.0  # before the user is told what the wait is for
_CATCH_UP_SECONDS = 0.1  # a paced sender that was held up makes good no more than this
_SAMPLE_BYTES = 8


@contextlib.contextmanager
def _opening(context: Any, address: str) -> Iterator[None]:
    try:
        if not address.startswith(("ipc://", "tcp://")):
            raise ValueError(
                f"zmq:{address} is not a ZeroMQ address; "
                "use zmq:tcp://127.0.0.1:5555 or zmq:ipc:///tmp/air"
            )
        yield
    except (ValueError, zmq.ZMQError) as error:
        context.destroy(0)
        if isinstance(error, ValueError):
            raise
        raise OSError(f"cannot open zmq:{address}: {zmq.strerror(error.errno)}") from None


class ZeromqSource(Source):
    """Reads a PUSH or a PUB socket, which may be bound later, or closed and bound again."""

    def __init__(self, address: str, sample_rate: float | None, antennas: int = 1) -> None:
        super().__init__(sample_rate)
        self.antennas = antennas
        self._address, self._context, self._poller = address, zmq.Context(), zmq.Poller()
        with _opening(self._context, address):
            for pattern in (zmq.PULL, zmq.SUB):  # the handshake refuses the one that does not fit
                socket = self._context.socket(pattern)
                socket.rcvhwm, socket.maxmsgsize = _QUEUED_MESSAGES, _MAX_RECEIVED_BYTES
                socket.reconnect_ivl = _RECONNECT_MS
                if pattern == zmq.SUB:
                    socket.subscribe(b"")
                socket.connect(address)
                self._poller.register(socket, zmq.POLLIN)

    def read(self, timeout: float = POLL_SECONDS) -> np.ndarray:
        if not (ready := self._poller.poll(np.ceil(1000 * max(timeout, 0)))):
            return NO_SAMPLES
        message = ready[0][0].recv_multipart()[-1]  # a PUB Sink's key comes first
        if len(message) % _SAMPLE_BYTES:
            raise ValueError(
                f"zmq:{self._address} sent {len(message)} bytes, which are not complex64 samples; "
                "set the sink's type to complex and its Pass Tags to No"
            )
        return np.frombuffer(message, np.complex64).copy()

    def close(self) -> None:
        self._context.destroy(0)


class ZeromqSink(Sink):
    """Sends each write as one message, or as several in a row beyond MAX_MESSAGE_SAMPLES.

    It waits for the first receiver, and for a slow one. Once a receiver has come and gone,
    samples are dropped until the next comes. A `lossy` sink never waits, and a `paced` one sends
    each message when its first sample is due.
    """

    def __init__(
        self, address: str, sample_rate: float | None, operator: Operator, paced: bool, lossy: bool
    ) -> None:
        super().__init__(sample_rate)
        self.counts["dropped_samples"] = 0
        self._address, self._operator, self._lossy = address, operator, lossy
        self._pace = sample_rate if paced else None
        self._due = -np.inf
        self._had_receiver = self._warned = False
        self._connections: set[int] = set()
        self._context = zmq.Context()
        with _opening(self._context, address):
            _refuse_replacing_a_file(address)
            self._socket = self._context.socket(zmq.PUSH)
            self._socket.sndhwm = _QUEUED_MESSAGES
            events = zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED
            self._monitor = self._socket.get_monitor_socket(events)
            self._socket.bind(address)
        self._socket_file = _socket_file(address)

    def _write(self, samples: np.ndarray) -> None:
        while (early := self._due - time.monotonic()) > 0 and not self._operator.cancelled():
            time.sleep(min(early, POLL_SECONDS))
        first = not self._had_receiver
        for start in range(0, len(samples), MAX_MESSAGE_SAMPLES):
            piece = samples[start : start + MAX_MESSAGE_SAMPLES]
            if not self._send(piece):
                self.counts["dropped_samples"] += len(piece)
        if self._pace:
            earliest = time.monotonic() - (0 if first else _CATCH_UP_SECONDS)
            self._due = max(self._due, earliest) + len(samples) / self._pace

    def _send(self, message: Any) -> bool:
        began = time.monotonic()
        while True:
            self._follow_connections()
            with contextlib.suppress(zmq.Again):
                self._socket.send(message, zmq.NOBLOCK)
                self._had_receiver = True
                return True
            deserted = self._had_receiver and not self._connections
            if self._lossy or deserted or self._operator.cancelled():
                return False
            waited = time.monotonic() - began
            if waited > _PATIENCE_SECONDS and not (self._had_receiver or self._warned):
                self._warned = True
                self._operator.warn(
                    f"waiting for a receiver at zmq:{self._address}, such as a ZMQ PULL Source"
                )
            self._socket.poll(round(1000 * POLL_SECONDS), zmq.POLLOUT)

    def _follow_connections(self) -> None:
        while int(self._monitor.get(zmq.EVENTS)) & zmq.POLLIN:
            event = recv_monitor_message(self._monitor)
            if event["event"] == zmq.EVENT_ACCEPTED:
                self._connections.add(int(event["value"]))
            else:
                self._connections.discard(int(event["value"]))

    def drain(self) -> None:
        # Lingering is not enough: over ipc, a receiver whose queue is full discards what is still
        # in the kernel when the sender hangs up. An empty message, which receivers pass over,
        # shows when ZeroMQ's own queue is empty.
        marker = zmq.Frame(b"", track=True, copy=False)
        left = marker.tracker
        queued = self._had_receiver and self._send(marker)
        del marker
        deadline = time.monotonic() + (_PATIENCE_SECONDS if self._lossy else np.inf)
        idle_polls = 0
        while queued and idle_polls < 3 and time.monotonic() < deadline:
            if self._operator.cancelled():
                return
            time.sleep(0.005)
            self._follow_connections()
            idle = left is not None and left.done and not any(map(_unread, self._connections))
            idle_polls = idle_polls + 1 if idle else 0

    def close(self) -> None:
        self._socket.disable_monitor()
        self._context.destroy(linger=100)
        if self._socket_file and self._socket_file == _socket_file(self._address):
            with contextlib.suppress(OSError):
                os.unlink(self._socket_file[0])


def _unread(connection: int) -> bool:
    """Whether the kernel still holds bytes sent on this socket, where it tells."""
    try:
        return bool(struct.unpack("i", fcntl.ioctl(connection, termios.TIOCOUTQ, bytes(4)))[0])
    except OSError:
        return False


def _socket_file(address: str) -> tuple[str, int, int] | None:
    """An ipc address's path, and what tells our socket there from a later sender's."""
    path = address.removeprefix("ipc://")
    try:
        status = os.lstat(path)
    except OSError:
        return None
    return (path, status.st_ino, status.st_ctime_ns) if path != address else None


def _refuse_replacing_a_file(address: str) -> None:
    """ZeroMQ deletes whatever has the path that it binds."""
    path = address.removeprefix("ipc://")
    if path != address and os.path.lexists(path) and not stat.S_ISSOCK(os.lstat(path).st_mode):
        raise ValueError(f"{path} exists and is not a socket; choose another path for zmq:ipc://")
