"""Where a host's datagrams enter and leave the link: a TUN interface, UDP or a byte stream."""

import contextlib
import errno
import fcntl
import ipaddress
import os
import re
import select
import socket
import struct
import sys
from collections.abc import Callable
from typing import Any, Protocol

from .. import checks
from .frames import MAX_DATAGRAM_BYTES

MIN_MTU = 68
TUN_DEVICE = "/dev/net/tun"
_READ_BYTES = 1 << 16  # more than any datagram, so that none is cut short unnoticed
_DATAGRAMS_A_READ = 256  # so that a flood cannot keep the caller from its other work
_SOCKET_BUFFER_BYTES = 1 << 20  # for a key frame; the system may grant less
PIECE_BYTES = 7 * 188  # MPEG-TS packets, as video tools put them in a datagram
_PIECES_A_READ = 16

# From linux/if_tun.h, linux/if.h and linux/sockios.h.
_TUNSETIFF = 0x400454CA
_IFF_TUN, _IFF_NO_PI, _IFF_UP = 0x0001, 0x1000, 0x0001
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _SIOCSIFADDR, _SIOCSIFNETMASK = 0x8913, 0x8914, 0x8916, 0x891C
_SIOCSIFMTU = 0x8922
_IFREQ = struct.Struct("16s24s")
_IN6_IFREQ = struct.Struct("16sIi")


class Inlet(Protocol):
    name: str

    def fileno(self) -> int: ...

    def read(self) -> list[bytes] | None:
        """Once `fileno` is ready: the host's next datagrams, or None at their end."""


class Outlet(Protocol):
    name: str

    def write(self, datagram: bytes) -> bool:
        """Give the host a datagram, and say whether that worked."""


def _waiting(read_one: Callable[[], bytes]) -> list[bytes]:
    datagrams: list[bytes] = []
    with contextlib.suppress(BlockingIOError):
        while len(datagrams) < _DATAGRAMS_A_READ:
            datagrams.append(read_one())
    return datagrams


class ByteInlet:
    """A stream of bytes, cut at each multiple of PIECE_BYTES and wherever it pauses.

    A loss then takes whole packets out of an MPEG transport stream.
    """

    name = "standard input"

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._bytes = descriptor, 0

    def fileno(self) -> int:
        return self._descriptor

    def read(self) -> list[bytes] | None:
        begun = self._bytes % PIECE_BYTES
        data = os.read(self._descriptor, _PIECES_A_READ * PIECE_BYTES - begun)
        self._bytes += len(data)
        starts = range(-begun, len(data), PIECE_BYTES)
        return [data[max(start, 0) : start + PIECE_BYTES] for start in starts] if data else None


class ByteOutlet:
    """Datagrams end to end. It waits for a slow reader."""

    name = "standard output"

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def write(self, datagram: bytes) -> bool:
        while datagram:
            select.select([], [self._descriptor], [])  # whoever made it may have made it not block
            datagram = datagram[os.write(self._descriptor, datagram) :]
        return True


class TunPort:
    """A Linux TUN interface. The kernel removes it when this process ends, however it ends.

    With an `address` such as "10.77.0.1/24" it is set up. Without one that is left to the user.
    """

    def __init__(self, name: str, address: str | None = None, mtu: int | None = None) -> None:
        if not re.fullmatch(r"\w[\w.-]{0,14}", name, re.ASCII):
            raise ValueError(f"{name!r} is not an interface name; use up to 15 letters and digits")
        if mtu is not None:
            checks.whole("mtu", mtu, MIN_MTU, MAX_DATAGRAM_BYTES)
        interface = None if address is None else _interface_address(address)
        if sys.platform != "linux":
            raise OSError(errno.ENOSYS, "TUN needs Linux")
        self.name = name
        self._descriptor = os.open(TUN_DEVICE, os.O_RDWR | os.O_NONBLOCK)
        try:
            self._request(self._descriptor, _TUNSETIFF, struct.pack("H", _IFF_TUN | _IFF_NO_PI))
            self._configure(interface, mtu)
        except BaseException:
            self.close()
            raise

    def _request(self, target: Any, request: int, value: bytes = b"") -> bytes:
        answer = fcntl.ioctl(target, request, _IFREQ.pack(self.name.encode(), value))
        return bytes(_IFREQ.unpack(answer)[1])

    def _configure(
        self, interface: ipaddress.IPv4Interface | ipaddress.IPv6Interface | None, mtu: int | None
    ) -> None:
        is_ipv6 = isinstance(interface, ipaddress.IPv6Interface)
        with socket.socket(socket.AF_INET6 if is_ipv6 else socket.AF_INET, socket.SOCK_DGRAM) as ip:
            if mtu is not None:
                self._request(ip, _SIOCSIFMTU, struct.pack("i", mtu))
            if interface is None:
                return
            if is_ipv6:
                prefix, index = interface.network.prefixlen, socket.if_nametoindex(self.name)
                fcntl.ioctl(ip, _SIOCSIFADDR, _IN6_IFREQ.pack(interface.packed, prefix, index))
            else:
                family = struct.pack("H2x", socket.AF_INET)
                self._request(ip, _SIOCSIFADDR, family + interface.packed)
                self._request(ip, _SIOCSIFNETMASK, family + interface.netmask.packed)
            [flags] = struct.unpack_from("H", self._request(ip, _SIOCGIFFLAGS))
            self._request(ip, _SIOCSIFFLAGS, struct.pack("H", flags | _IFF_UP))

    def fileno(self) -> int:
        return self._descriptor

    def read(self) -> list[bytes]:
        try:
            return _waiting(lambda: os.read(self._descriptor, _READ_BYTES))
        except OSError as error:
            raise OSError(f"the interface {self.name} is gone ({error.strerror})") from None

    def write(self, datagram: bytes) -> bool:
        try:
            return os.write(self._descriptor, datagram) > 0
        except OSError:  # it is not an IP packet, or the interface is down
            return False

    def close(self) -> None:
        os.close(self._descriptor)


def _interface_address(text: str) -> ipaddress.IPv4Interface | ipaddress.IPv6Interface:
    try:
        if "/" in text:
            return ipaddress.ip_interface(text)
    except ValueError:
        pass
    raise ValueError(f"{text!r} is not an address with a prefix length, such as 10.77.0.1/24")


class UdpPort:
    """Takes datagrams at `listen`, and sends the peer's to `forward`. It needs one of the two.

    With no `forward` they go to whoever sent here last. Both are "PORT", which is on 127.0.0.1, or
    "HOST:PORT".
    """

    def __init__(self, listen: str | None, forward: str | None = None) -> None:
        family: int = socket.AF_UNSPEC
        self._forward: Any = None
        self._last_sender = address = None
        if listen is not None:
            family, address = _udp_address(listen, family, lowest_port=0)
        if forward is not None:
            family, self._forward = _udp_address(forward, family)
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        try:
            if address:
                self._socket.bind(address)
        except OSError as error:
            self.close()
            raise OSError(f"cannot listen on UDP {listen}: {error.strerror}") from None
        with contextlib.suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BUFFER_BYTES)
        host, port = (self._socket.getsockname() if address else self._forward)[:2]
        self.name = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        if address and self._forward and self._forward[:2] == (host, port):
            self.close()
            raise ValueError(f"forwarding to {forward} would send it all back; use another port")

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self) -> list[bytes]:
        return _waiting(self._read_one)

    def _read_one(self) -> bytes:
        datagram, self._last_sender = self._socket.recvfrom(_READ_BYTES)
        return datagram

    def write(self, datagram: bytes) -> bool:
        if (target := self._forward or self._last_sender) is None:
            return False
        try:
            self._socket.sendto(datagram, target)
        except OSError:
            return False
        return True

    def close(self) -> None:
        self._socket.close()


def _udp_address(text: str, family: int, lowest_port: int = 1) -> tuple[int, Any]:
    host, _, port = text.rpartition(":")
    if not (re.fullmatch(r"[0-9]{1,5}", port) and lowest_port <= int(port) <= 0xFFFF):
        raise ValueError(f"{text!r} is not a UDP address; use PORT or HOST:PORT, up to port 65535")
    host = host.strip("[]") or ("::1" if family == socket.AF_INET6 else "127.0.0.1")
    try:
        found = socket.getaddrinfo(host, port, family, socket.SOCK_DGRAM)[0]
    except socket.gaierror as error:
        raise ValueError(f"cannot use the UDP address {text}: {error.strerror}") from None
    return found[0], found[4]
