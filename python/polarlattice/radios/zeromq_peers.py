"""The receivers of a bound address, each of which gets every message.

A PUSH socket would deal the messages out among them in turn. So this is a STREAM socket, which
addresses each connection, and to each it speaks as a PUSH socket: ZMTP 3.0, rfc.zeromq.org/spec/23.
"""

import contextlib
import dataclasses
import fcntl
import re
import struct
import termios
import time
from typing import Any

import zmq

_GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(64, b"\0")
_READY = b"\x04\x1a\x05READY\x0bSocket-Type\0\0\0\x04PUSH"
_SOCKET_TYPE = re.compile(rb"\x0bSocket-Type\0\0\0(?:\x03(\w{3})|\x04(\w{4})|\x06(\w{6}))", re.I)
_LONG_FRAME = struct.Struct(">BQ")
_MAX_HANDSHAKE_BYTES = 1 << 10
_POLL_SECONDS = 0.002
_NAME_FLAGS = int(zmq.NOBLOCK | zmq.SNDMORE)


@dataclasses.dataclass
class _Peer:
    said: bytes = b""
    kind: str = ""  # of its socket, once it has told
    descriptor: int = -1


class Peers:
    """Call `poll` often, since it answers those that connect."""

    def __init__(self, context: Any, address: str, queued_messages: int) -> None:
        self._socket = context.socket(zmq.STREAM)
        self._socket.sndhwm = queued_messages
        self._socket.bind(address)
        self._peers: dict[bytes, _Peer] = {}
        self._poll_at = 0.0

    def of_kind(self, kind: str) -> list[bytes]:
        return [name for name, peer in self._peers.items() if peer.kind == kind]

    def poll(self, seconds: float = 0.0) -> None:
        if not seconds and time.monotonic() < self._poll_at:
            return
        self._poll_at = time.monotonic() + _POLL_SECONDS
        if seconds:
            self._socket.poll(max(round(1000 * seconds), 1))
        while self._socket.get(zmq.EVENTS) & zmq.POLLIN:
            name, data = self._socket.recv(), self._socket.recv(copy=False)
            if len(data):
                self._hear(name, data)
            elif self._peers.pop(name, None) is None:  # an empty message opens, and one closes
                self._peers[name] = _Peer()
                self._send(name, _GREETING)

    def _hear(self, name: bytes, data: Any) -> None:
        if (peer := self._peers.get(name)) is None or peer.kind:
            return
        peer.said = (peer.said + data.bytes)[:_MAX_HANDSHAKE_BYTES]
        if match := _SOCKET_TYPE.search(peer.said):
            peer.kind, peer.descriptor = b"".join(match.groups(b"")).decode(), data.get(zmq.SRCFD)
            if peer.kind == "PULL":  # another is left waiting, or it would keep coming back
                self._send(name, _READY)

    def offer(self, message: Any, names: list[bytes]) -> list[bytes]:
        """Returns those whose queues had no room for it."""
        frame = b"".join([_LONG_FRAME.pack(2, memoryview(message).nbytes), message])
        return [name for name in names if not self._send(name, frame)]

    def mark(self, name: bytes) -> Any:
        """Queue an empty message, which receivers pass over. Returns its tracker, or None."""
        marker = zmq.Frame(b"\0\0", track=True, copy=False)
        return marker.tracker if self._send(name, marker) else None

    def _send(self, name: bytes, data: Any) -> bool:
        try:
            self._socket.send(name, _NAME_FLAGS)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            return False
        self._socket.send(data)
        return True

    def has_unread(self, name: bytes) -> bool:
        """Whether the kernel still holds bytes sent to this peer, where it tells."""
        with contextlib.suppress(OSError, ValueError):
            return any(fcntl.ioctl(self._peers[name].descriptor, termios.TIOCOUTQ, bytes(4)))
        return False
