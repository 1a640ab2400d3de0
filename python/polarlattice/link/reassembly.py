"""Fragments to whole datagrams, once and in order."""

from .frames import Fragment, MalformedFrame


class _Incoming:
    def __init__(self, size: int) -> None:
        self.data = bytearray(size)
        self.missing = (1 << size) - 1  # a bit for each byte, as fragments may overlap

    def add(self, offset: int, data: bytes) -> None:
        self.data[offset : offset + len(data)] = data
        self.missing &= ~(((1 << len(data)) - 1) << offset)


class Reassembler:
    """`expected` is the number of the next datagram to come out."""

    def __init__(self, expected: int = 0) -> None:
        self.expected = expected
        self._held: dict[int, _Incoming] = {}

    def take(self, floor: int, fragments: tuple[Fragment, ...]) -> list[bytes]:
        """The datagrams that a frame lets through. A malformed frame changes nothing.

        Nothing below `floor` is waited for any longer.
        """
        sizes: dict[int, int] = {}
        for place, size, _, _ in fragments:
            held = self._held.get(floor + place)
            if sizes.setdefault(place, len(held.data) if held else size) != size:
                raise MalformedFrame("two fragments disagree on their datagram's size")

        datagrams = []
        if floor > self.expected:
            passed = [self._held.pop(number) for number in sorted(self._held) if number < floor]
            datagrams = [bytes(incoming.data) for incoming in passed if not incoming.missing]
            self.expected = floor
        for place, size, offset, data in fragments:
            number = floor + place
            if number == self.expected and len(data) == size:
                datagrams.append(data)
                self._held.pop(number, None)
                self.expected += 1
            elif number >= self.expected:
                if number not in self._held:
                    self._held[number] = _Incoming(size)
                self._held[number].add(offset, data)
                self._release(datagrams)
        self._release(datagrams)
        return datagrams

    def _release(self, datagrams: list[bytes]) -> None:
        while (held := self._held.get(self.expected)) and not held.missing:
            datagrams.append(bytes(self._held.pop(self.expected).data))
            self.expected += 1
