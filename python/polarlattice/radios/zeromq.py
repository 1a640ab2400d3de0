"""Samples over ZeroMQ, in the messages of gr-zeromq's stream blocks: raw complex64, no tags.

The sender binds, as a PUSH Sink does, and receivers connect. The sockets are used directly,
because a flowgraph would cut bursts into several messages and add its buffers' delay.
"""

import contextlib
import math
import os
import stat
import struct
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import zmq

from .streams import NO_SAMPLES, POLL_SECONDS, Operator, Sink, Source
from .zeromq_peers import Peers

MAX_MESSAGE_SAMPLES = 1 << 18
_MAX_RECEIVED_BYTES = 1 << 28
_QUEUED_MESSAGES = 32  # at each end
_RECONNECT_MS = 20
_PATIENCE_SECONDS = 2.0  # before the user is told what the wait is for
_CATCH_UP_SECONDS = 0.1  # a paced sender that was held up makes good no more than this
_GATHER_SECONDS = 0.25  # in which every receiver that was already waiting has tried again
_TICK_SECONDS = 0.002
_SAMPLE_BYTES = 8
_REQUEST = [b"", struct.pack("=I", MAX_MESSAGE_SAMPLES)]  # to a REP Sink, for up to so many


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
    """Reads a PUSH, PUB or REP socket, which may be bound later, or closed and bound again."""

    def __init__(self, address: str, sample_rate: float | None, antennas: int = 1) -> None:
        super().__init__(sample_rate)
        self.antennas, self._ask_at = antennas, 0.0
        self._spare: np.ndarray = NO_SAMPLES
        self._address, self._context, self._poller = address, zmq.Context(), zmq.Poller()
        with _opening(self._context, address):
            # The handshake refuses those that do not fit.
            self._connect(zmq.PULL)
            self._connect(zmq.SUB).subscribe(b"")
            self._asking = self._connect(zmq.DEALER)  # unlike REQ, it outlives a lost answer

    def _connect(self, pattern: int) -> Any:
        socket = self._context.socket(pattern)
        socket.rcvhwm, socket.maxmsgsize = _QUEUED_MESSAGES, _MAX_RECEIVED_BYTES
        socket.reconnect_ivl = _RECONNECT_MS
        if pattern == zmq.DEALER:
            socket.sndhwm = 2
        socket.connect(self._address)
        self._poller.register(socket, zmq.POLLIN)
        return socket

    def read(self, timeout: float = POLL_SECONDS) -> np.ndarray:
        if time.monotonic() >= self._ask_at:
            self._ask_at = time.monotonic() + POLL_SECONDS
            with contextlib.suppress(zmq.Again):
                self._asking.send_multipart(_REQUEST, zmq.NOBLOCK)
        ready = self._poller.poll(math.ceil(1000 * max(timeout, 0)))
        if ready and ready[0][0] is self._asking:
            self._ask_at = 0.0
        message = ready[0][0].recv_multipart()[-1] if ready else b""  # a PUB Sink's key comes first
        if len(message) % _SAMPLE_BYTES:
            raise ValueError(
                f"zmq:{self._address} sent {len(message)} bytes, which are not complex64 samples; "
                "set the sink's type to complex and its Pass Tags to No"
            )
        samples = np.concatenate([self._spare, np.frombuffer(message, np.complex64)])
        if self.antennas == 1:
            return samples
        whole, self._spare = np.split(samples, [len(samples) - len(samples) % self.antennas])
        return np.ascontiguousarray(whole.reshape(-1, self.antennas).T)

    def close(self) -> None:
        self._context.destroy(0)


class ZeromqSink(Sink):
    """Sends each write to every receiver, as one message or as several beyond MAX_MESSAGE_SAMPLES.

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
        self._had_receiver = False
        self._warnings: set[str] = set()
        self._bound_at, self._misfit_since = time.monotonic(), np.inf
        self._context = zmq.Context()
        with _opening(self._context, address):
            _refuse_replacing_a_file(address)
            self._peers = Peers(self._context, address, _QUEUED_MESSAGES)
        self._socket_file = _socket_file(address)

    def _write(self, samples: np.ndarray) -> None:
        while (early := self._due - time.monotonic()) > 0 and not self._operator.cancelled():
            time.sleep(min(early, POLL_SECONDS))
        first = not self._had_receiver
        if first and not self._lossy:
            self._wait_for_receivers()
        instants = np.ascontiguousarray(samples.T)  # the antennas interleaved
        for start in range(0, len(instants), MAX_MESSAGE_SAMPLES):
            piece = instants[start : start + MAX_MESSAGE_SAMPLES]
            if not self._send(piece):
                self.counts["dropped_samples"] += len(piece)
        if self._pace:
            earliest = time.monotonic() - (0 if first else _CATCH_UP_SECONDS)
            self._due = max(self._due, earliest) + len(instants) / self._pace

    def _receivers(self, wait_seconds: float = 0.0) -> list[bytes]:
        self._peers.poll(wait_seconds)
        receivers, now = self._peers.of_kind("PULL"), time.monotonic()
        # Our own source tries a SUB socket beside its PULL socket.
        others = {"SUB": len(receivers), "REQ": 0}
        misfits = [kind for kind, most in others.items() if len(self._peers.of_kind(kind)) > most]
        self._misfit_since = min(self._misfit_since, now) if misfits else np.inf
        if now - self._misfit_since > _GATHER_SECONDS:
            self._warn(f"a ZMQ {misfits[0]} Source gets nothing from {{}}; use a ZMQ PULL Source")
        return receivers

    def _warn(self, template: str) -> None:
        if template not in self._warnings:
            self._warnings.add(template)
            self._operator.warn(template.format(f"zmq:{self._address}"))

    def _wait_for_receivers(self) -> None:
        began = time.monotonic()
        while not self._operator.cancelled():
            has_any = self._receivers(5 * _TICK_SECONDS)
            if has_any and time.monotonic() > self._bound_at + _GATHER_SECONDS:
                return
            if not has_any and time.monotonic() - began > _PATIENCE_SECONDS:
                self._warn("waiting for a receiver at {}, such as a ZMQ PULL Source")

    def _send(self, message: np.ndarray) -> bool:
        """Whether there are receivers, and all that are still there took it."""
        if not (waiting := self._receivers()):
            return False
        self._had_receiver = True
        while waiting := self._peers.offer(message, waiting):
            if self._lossy or self._operator.cancelled():
                return False
            present = self._receivers(_TICK_SECONDS)
            if not (waiting := [name for name in waiting if name in present]):
                return bool(present)
        return True

    def drain(self) -> None:
        # Lingering is not enough: over ipc, a receiver whose queue is full discards what is still
        # in the kernel when the sender hangs up. A marker shows when ZeroMQ's own queue is empty.
        deadline = time.monotonic() + (_PATIENCE_SECONDS if self._lossy else np.inf)
        markers: dict[bytes, Any] = dict.fromkeys(self._receivers())
        idle_polls = 0
        while idle_polls < 3 and time.monotonic() < deadline and not self._operator.cancelled():
            present = markers.keys() & self._receivers(2 * _TICK_SECONDS)
            markers = {name: markers[name] or self._peers.mark(name) for name in present}
            is_idle = all(
                marker and marker.done and not self._peers.has_unread(name)
                for name, marker in markers.items()
            )
            idle_polls = idle_polls + 1 if is_idle else 0

    def close(self) -> None:
        self._context.destroy(linger=100)
        if self._socket_file and self._socket_file == _socket_file(self._address):
            with contextlib.suppress(OSError):
                os.unlink(self._socket_file[0])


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
