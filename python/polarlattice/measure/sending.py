"""The packets of a run, in the order and the batches in which they are sent."""

import secrets
from collections.abc import Callable, Iterator, Sequence

from ..codes.shaped import ShapedCode
from .packets import MAX_COUNT, Stamp, cycle_of, make_packet

_FAREWELL_PACKETS = 3


def run_batches(
    codes: Sequence[ShapedCode],
    total: int,
    size: int,
    batch_size: int = 1,
    stopping: Callable[[], bool] = lambda: False,
) -> Iterator[tuple[list[bytes], ShapedCode]]:
    """Payloads and their code, for `total` packets or with 0 until `stopping`.

    Several codes take turns. Once `stopping`, a few last packets state the new total, so that the
    receiver does not count the rest as lost.
    """
    codes = sorted(codes, key=lambda code: code.rate)
    run, rates, number = secrets.randbits(32), cycle_of(code.rate for code in codes), 0
    while number < (end := total or MAX_COUNT):
        if stopping():
            total = end = min(end, number + max(_FAREWELL_PACKETS, len(codes)))
        numbers = range(number, min(number + (1 if rates else batch_size), end))
        payloads = [make_packet(Stamp(run, each, total, rates), size) for each in numbers]
        yield payloads, codes[number % len(codes)]
        number = numbers.stop
